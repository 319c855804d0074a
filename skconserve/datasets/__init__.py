"""Trajectories of systems with known laws.

Every ``make_*`` function takes these arguments:

n_trajectories : int
    The number of runs, whose starts and parameters are drawn uniformly from a box.
duration, dt : float
    The length of each run, and the time between its rows.
integrator : str
    The method that steps from row to row; "accurate" leaves an error of about 1e-9.
noise : float
    The deviation of Gaussian noise on each state, as a share of that state's deviation.
random_state : int, RandomState or Generator
    The same value gives the same runs, whatever the noise.

Each returns a Bunch with:

frame : pandas.DataFrame of shape (n_rows, 2 + n_states + n_parameters)
    The columns "trajectory" and "t", the states, and the parameters.
roles : dict
    The estimators' arguments `time_column`, `trajectory_column`, `parameter_columns`,
    `angle_columns` and `point_columns`, which are also entries of the Bunch. A driven system has
    `input_columns` too, which come last in the frame and which `field` needs.
state_columns : list of str
    The names of the states.
n_laws : int
    The number of independent laws.
formulas : list of sympy.Expr
    The true laws.
laws, field : callable
    The true laws, shape (n_rows, len(formulas)), and the true velocity, shape (n_rows, n_states),
    of a frame, or of an array of the states followed by the parameters.
"""

from ._classics import make_damped_oscillator, make_double_pendulum, make_kepler, make_pendulum
from ._driven import make_robot_arm
from ._paper import (
    make_conservative_lorenz,
    make_harmonic_oscillator,
    make_henon_heiles,
    make_lotka_volterra,
    make_point_vortices,
)

__all__ = [
    "make_conservative_lorenz",
    "make_damped_oscillator",
    "make_double_pendulum",
    "make_harmonic_oscillator",
    "make_henon_heiles",
    "make_kepler",
    "make_lotka_volterra",
    "make_pendulum",
    "make_point_vortices",
    "make_robot_arm",
]

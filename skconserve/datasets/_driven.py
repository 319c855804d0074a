"""A machine with motors and friction."""

from __future__ import annotations

from typing import Any

import sympy
from sklearn.utils import Bunch

from ._system import System

_GRAVITY = 9.81


def make_robot_arm(
    *,
    n_trajectories: int = 3,
    duration: float = 20.0,
    dt: float = 0.01,
    integrator: str = "accurate",
    noise: float = 0.003,
    random_state: Any = None,
) -> Bunch:
    """Simulate the log of a two-link arm that hangs in a vertical plane. One balance.

    The states are the links' angles (a, b) from hanging down, and their rates (u, v), in radians
    and seconds. The inputs are the torques (tau1, tau2) on the links, in newton metres, which are
    sums of random waves. The links are uniform rods of 2.6 kg and 0.55 m, and of 1.7 kg and
    0.45 m. Both joints have viscous friction. `formulas` holds the energy in joules.

    Parameters
    ----------
    n_trajectories, duration, dt, noise, random_state
        See `skconserve.datasets`.
    integrator : {"accurate", "trapezoidal"}

    Returns
    -------
    data : Bunch
        See `skconserve.datasets`. Its `rates` holds the energy's rate of change, in watts.
    """
    a, b, u, v, tau1, tau2 = sympy.symbols("a b u v tau1 tau2")
    (m1, l1, c1), (m2, l2, c2) = (2.6, 0.55, 0.37), (1.7, 0.45, 0.06)
    upper, lower, coupling = (m1 / 3 + m2) * l1**2, m2 * l2**2 / 3, m2 * l1 * l2 / 2
    weights = _GRAVITY * (m1 / 2 + m2) * l1, _GRAVITY * m2 * l2 / 2
    cos, sin = coupling * sympy.cos(a - b), coupling * sympy.sin(a - b)
    first = tau1 - sin * v**2 - weights[0] * sympy.sin(a) - c1 * u + c2 * (v - u)
    second = tau2 + sin * u**2 - weights[1] * sympy.sin(b) - c2 * (v - u)
    kinetic = upper * u**2 / 2 + cos * u * v + lower * v**2 / 2
    determinant = upper * lower - cos**2
    system = System(
        starts={a: (-0.8, 0.8), b: (-0.8, 0.8), u: (-1, 1), v: (-1, 1)},
        velocity=[
            u,
            v,
            (lower * first - cos * second) / determinant,
            (upper * second - cos * first) / determinant,
        ],
        laws=[kinetic - weights[0] * sympy.cos(a) - weights[1] * sympy.cos(b)],
        schemes=("accurate", "trapezoidal"),
        drives={tau1: 3.0, tau2: 0.8},
    )
    data = system.sample(n_trajectories, duration, dt, integrator, noise, random_state)
    data.rates = [sympy.expand(tau1 * u + tau2 * v - c1 * u**2 - c2 * (v - u) ** 2)]
    return data

"""Systems beyond the paper: an angle, a square root, a leak, and no law at all."""

from __future__ import annotations

from typing import Any

import sympy
from sklearn.utils import Bunch

from .._estimators.arguments import check_number
from ._system import System


def make_pendulum(
    *,
    n_trajectories: int = 60,
    duration: float = 10.0,
    dt: float = 0.05,
    integrator: str = "accurate",
    noise: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate a pendulum (theta, omega) that swings or goes over the top. One law.

    Parameters
    ----------
    n_trajectories, duration, dt, noise, random_state
        See `skconserve.datasets`.
    integrator : {"accurate", "trapezoidal", "symplectic_euler"}

    Returns
    -------
    data : Bunch
        See `skconserve.datasets`.
    """
    theta, omega = sympy.symbols("theta omega")
    system = System(
        starts={theta: (-2.5, 2.5), omega: (-1.5, 1.5)},
        velocity=[omega, -sympy.sin(theta)],
        laws=[omega**2 / 2 - sympy.cos(theta)],
        angles=[theta],
    )
    return system.sample(n_trajectories, duration, dt, integrator, noise, random_state)


def make_kepler(
    *,
    n_trajectories: int = 100,
    duration: float = 15.0,
    dt: float = 0.05,
    integrator: str = "accurate",
    noise: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate bound orbits (x, y, vx, vy) around a unit mass. Three laws.

    Parameters
    ----------
    n_trajectories, duration, dt, noise, random_state
        See `skconserve.datasets`.
    integrator : {"accurate", "trapezoidal", "symplectic_euler"}

    Returns
    -------
    data : Bunch
        See `skconserve.datasets`.
    """
    x, y, vx, vy = sympy.symbols("x y vx vy")
    r, momentum = sympy.sqrt(x**2 + y**2), x * vy - y * vx
    system = System(
        starts={x: (0.85, 1.15), y: (-0.25, 0.25), vx: (-0.25, 0.25), vy: (0.85, 1.1)},
        velocity=[vx, vy, -x / r**3, -y / r**3],
        laws=[momentum, (vx**2 + vy**2) / 2 - 1 / r, vy * momentum - x / r],
        points=[(x, y)],
    )
    return system.sample(n_trajectories, duration, dt, integrator, noise, random_state)


def make_double_pendulum(
    friction: float = 0.03,
    *,
    n_trajectories: int = 5,
    duration: float = 12.0,
    dt: float = 0.01,
    integrator: str = "accurate",
    noise: float = 0.003,
    random_state: Any = None,
) -> Bunch:
    """Simulate a laboratory's double pendulum: a few runs, friction, and noisy sensors.

    The states are the arms' angles (a, b) from hanging down, and their rates (u, v), in radians
    and seconds. The arms are uniform rods of equal mass, 0.3 m and 0.24 m long. `formulas` holds
    the energy, which is a law only without friction.

    Parameters
    ----------
    friction : float, default=0.03
        The upper joint's drag, per second. The lower joint has a quarter of it.
    n_trajectories, duration, dt, noise, random_state
        See `skconserve.datasets`.
    integrator : {"accurate", "trapezoidal", "symplectic_euler"}

    Returns
    -------
    data : Bunch
        See `skconserve.datasets`.
    """
    a, b, u, v = sympy.symbols("a b u v")
    friction = check_number("friction", friction, 0)
    coupling, inertia, upper, lower = 0.3, 0.16, 36.7875, 9.81
    cos, sin = coupling * sympy.cos(a - b), coupling * sympy.sin(a - b)
    first = -sin * v**2 - upper * sympy.sin(a) - friction * (u - (v - u) / 4)
    second = sin * u**2 - lower * sympy.sin(b) - friction * (v - u) / 4
    determinant = inertia - cos**2
    energy = (
        u**2 + 2 * cos * u * v + inertia * v**2 - 2 * (upper * sympy.cos(a) + lower * sympy.cos(b))
    )
    system = System(
        starts={a: (0.5, 1.3), b: (-0.6, 1.2), u: (-0.5, 0.5), v: (-0.5, 0.5)},
        velocity=[
            u,
            v,
            (inertia * first - cos * second) / determinant,
            (second - cos * first) / determinant,
        ],
        laws=[energy],
    )
    data = system.sample(n_trajectories, duration, dt, integrator, noise, random_state)
    data.n_laws = int(friction == 0)
    return data


def make_damped_oscillator(
    damping: float = 0.1,
    *,
    n_trajectories: int = 60,
    duration: float = 15.0,
    dt: float = 0.05,
    integrator: str = "accurate",
    noise: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate an oscillator (q, p) with friction. No law.

    Parameters
    ----------
    damping : float, default=0.1
        The friction per unit of momentum; above 0.
    n_trajectories, duration, dt, noise, random_state
        See `skconserve.datasets`.
    integrator : {"accurate", "trapezoidal", "symplectic_euler"}

    Returns
    -------
    data : Bunch
        See `skconserve.datasets`.
    """
    q, p = sympy.symbols("q p")
    system = System(
        starts=dict.fromkeys([q, p], (-1, 1)),
        velocity=[p, -q - check_number("damping", damping, 1e-300) * p],
        laws=[],
    )
    return system.sample(n_trajectories, duration, dt, integrator, noise, random_state)

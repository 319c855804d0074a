"""The five systems of Arora et al., with the settings of their Table 1 as defaults."""

from __future__ import annotations

from itertools import combinations
from typing import Any

import numpy as np
import sympy
from sklearn.utils import Bunch

from .._estimators.arguments import check_number
from ._system import System


def make_harmonic_oscillator(
    *,
    n_trajectories: int = 200,
    duration: float = 1.0,
    dt: float = 0.01,
    integrator: str = "symplectic_euler",
    noise: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate oscillators (q, p) of many masses m and stiffnesses k. One law.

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
    q, p, m, k = sympy.symbols("q p m k")
    system = System(
        starts=dict.fromkeys([q, p], (-1, 1)),
        parameters=dict.fromkeys([m, k], (0.1, 1)),
        velocity=[p / m, -k * q],
        laws=[p**2 / (2 * m) + k * q**2 / 2],
    )
    return system.sample(n_trajectories, duration, dt, integrator, noise, random_state)


def make_henon_heiles(
    *,
    n_trajectories: int = 500,
    duration: float = 10.0,
    dt: float = 0.01,
    integrator: str = "symplectic_euler",
    noise: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate the Henon-Heiles system (q1, q2, p1, p2), below its escape energy. One law.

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
    q1, q2, p1, p2 = sympy.symbols("q1 q2 p1 p2")
    energy = (q1**2 + q2**2 + p1**2 + p2**2) / 2 + q1**2 * q2 - q2**3 / 3
    system = System(
        starts=dict.fromkeys([q1, q2], (-0.5, 0.5)) | dict.fromkeys([p1, p2], (-0.1, 0.1)),
        velocity=[p1, p2, -energy.diff(q1), -energy.diff(q2)],
        laws=[energy],
        highest=1 / 6,
    )
    return system.sample(n_trajectories, duration, dt, integrator, noise, random_state)


def make_conservative_lorenz(
    *,
    n_trajectories: int = 100,
    duration: float = 2.0,
    dt: float = 0.01,
    integrator: str = "trapezoidal",
    noise: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate the conservative Lorenz system (x, y, z) for many sigma and rho. Two laws.

    Parameters
    ----------
    n_trajectories, duration, dt, noise, random_state
        See `skconserve.datasets`.
    integrator : {"accurate", "trapezoidal"}

    Returns
    -------
    data : Bunch
        See `skconserve.datasets`.
    """
    x, y, z, sigma, rho = sympy.symbols("x y z sigma rho")
    system = System(
        starts={x: (-2, 2), y: (-2, 2), z: (0, 1)},
        parameters={sigma: (0.1, 4), rho: (0.1, 2)},
        velocity=[sigma * y, x * (rho - z), x * y],
        laws=[z - x**2 / (2 * sigma), (y**2 + z**2) / 2 - rho * z],
        schemes=("accurate", "trapezoidal"),
    )
    return system.sample(n_trajectories, duration, dt, integrator, noise, random_state)


def make_lotka_volterra(
    *,
    n_trajectories: int = 200,
    duration: float = 20.0,
    dt: float = 0.01,
    integrator: str = "conservative",
    noise: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate the three-species Lotka-Volterra system (x, y, z). Two laws.

    Parameters
    ----------
    n_trajectories, duration, dt, noise, random_state
        See `skconserve.datasets`.
    integrator : {"accurate", "trapezoidal", "conservative"}

    Returns
    -------
    data : Bunch
        See `skconserve.datasets`.
    """
    x, y, z = sympy.symbols("x y z")
    system = System(
        starts=dict.fromkeys([x, y, z], (0.1, 2)),
        velocity=[x * (y - z), y * (z - x), z * (x - y)],
        laws=[x + y + z, x * y * z],
        schemes=("accurate", "trapezoidal", "conservative"),
    )
    return system.sample(n_trajectories, duration, dt, integrator, noise, random_state)


def make_point_vortices(
    n_vortices: int = 2,
    *,
    n_trajectories: int = 65,
    duration: float = 150.0,
    dt: float = 0.05,
    integrator: str = "symplectic_euler",
    noise: float = 0.0,
    random_state: Any = None,
) -> Bunch:
    """Simulate point vortices (x1, x2, ..., y1, y2, ...) of many strengths (g1, g2, ...).

    Of the four laws in `formulas`, three are independent for two vortices, and all four for
    more. The vortices start in boxes around the origin, so two lie in opposite quadrants.

    Parameters
    ----------
    n_vortices : int, default=2
        From 2 to 30.
    n_trajectories, duration, dt, noise, random_state
        See `skconserve.datasets`.
    integrator : {"accurate", "trapezoidal", "symplectic_euler"}

    Returns
    -------
    data : Bunch
        See `skconserve.datasets`.
    """
    n = check_number("n_vortices", n_vortices, 2, 30, whole=True)
    x, y, g = (sympy.symbols(f"{name}1:{n + 1}") for name in "xyg")
    energy = -sum(
        g[i] * g[j] * sympy.log((x[i] - x[j]) ** 2 + (y[i] - y[j]) ** 2)
        for i, j in combinations(range(n), 2)
    ) / (4 * sympy.pi)

    def moment(of: Any) -> sympy.Expr:
        return sum(strength * value for strength, value in zip(g, of, strict=True))

    # A regular polygon would be an equilibrium, where the laws' gradients are dependent.
    radii = np.full(n, 0.75 * np.sqrt(n))
    if n > 2:
        radii *= 1 + np.linspace(-0.5, 0.5, n)
    centres = radii * np.exp(2j * np.pi * (1 / 8 + np.arange(n) / n))
    places = [*centres.real, *centres.imag]
    system = System(
        starts={c: (at - 0.25, at + 0.25) for c, at in zip(x + y, places, strict=True)},
        parameters=dict.fromkeys(g, (0.1, 5)),
        velocity=[
            *(energy.diff(y[i]) / g[i] for i in range(n)),
            *(-energy.diff(x[i]) / g[i] for i in range(n)),
        ],
        laws=[moment(x), moment(y), moment(a**2 + b**2 for a, b in zip(x, y, strict=True)), energy],
        points=list(zip(x, y, strict=True)),
    )
    return system.sample(n_trajectories, duration, dt, integrator, noise, random_state)

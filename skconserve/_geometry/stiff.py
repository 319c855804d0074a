"""Notice stiffness in explicit steps, and take implicit ones with SciPy's Radau method."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import DOP853, Radau

from .._common import TINY, Array
from .runge_kutta import Velocity

# The explicit step is stable up to 6.1, and a step size that stability limits hovers about that.
STABLE = 4.0
_LAST_STAGE = DOP853.B - DOP853.A[-1]
_SLACK = 100.0  # Radau's estimate is of third order, and its steps are of fifth


def stiffness(slopes: Array) -> Array:
    """Return each start's step size times the largest eigenvalue, by Hairer and Wanner's rule.

    The last two of the `slopes`, (stages, starts, states), belong to the same time.
    """
    apart = (_LAST_STAGE @ slopes[:-1].reshape(len(_LAST_STAGE), -1)).reshape(slopes.shape[1:])
    return np.abs(slopes[-1] - slopes[-2]).max(1) / (np.abs(apart).max(1) + TINY)


def implicit_steps(
    field: Velocity, z: Array, d: int, span: tuple[float, float], tolerance: float, longest: float
) -> Iterator[tuple[float, Array, Callable[[Array], Array]]]:
    """Yield each step's end time, its end row, and its rows as a function of times.

    z is one row, with d states. The steps stop short of the end of `span` if one fails.
    """

    def rows(states: Array) -> Array:
        full = np.empty((states.shape[1], len(z)))
        full[:, :d], full[:, d:] = states.T, z[d:]
        return full

    error = _SLACK * tolerance
    solver = Radau(
        lambda _, y: field(rows(y)).T,
        span[0],
        z[:d],
        span[1],
        rtol=error,
        atol=error,
        max_step=longest,
        vectorized=True,
    )
    while solver.status == "running":
        try:
            solver.step()
        except ValueError:  # the Jacobian is not finite
            return
        if solver.status != "failed":
            yield solver.t, rows(solver.y[:, None])[0], lambda t: rows(solver.dense_output()(t))

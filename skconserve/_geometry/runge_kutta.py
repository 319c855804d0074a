"""Dormand and Prince's eighth-order step with dense output, for a batch of step sizes.

The coefficients are SciPy's. Its own solver would give all starts one step size.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.integrate import DOP853

from .._common import Array

Velocity = Callable[[Array], Array]

_STAGES = [*(row[:k] for k, row in enumerate(DOP853.A) if k), DOP853.B]
_EXTRA = [row[:k] for k, row in enumerate(DOP853.A_EXTRA, start=len(_STAGES) + 1)]
_ERRORS = np.array([DOP853.E5, DOP853.E3])


def _stages(field: Velocity, z: Array, h: Array, slopes: Array, tableau: list[Array]) -> Array:
    """Fill in the next slopes, shape (stages, starts, states), and return the last point."""
    flat, (n, d) = slopes.reshape(len(slopes), -1), slopes.shape[1:]
    for weights in tableau:
        point = z.copy()
        point[:, :d] += h * (weights @ flat[: len(weights)]).reshape(n, d)
        slopes[len(weights)] = field(point)
    return point


def runge_kutta(field: Velocity, z: Array, velocity: Array, h: Array) -> tuple[Array, Array, Array]:
    """Return the end points, the stages' slopes (the last is the end's) and the local errors."""
    slopes = np.empty((len(_STAGES) + 1, *velocity.shape))
    slopes[0] = velocity
    end = _stages(field, z, h[:, None], slopes, _STAGES)
    fifth, third = (
        np.abs(_ERRORS @ slopes.reshape(len(slopes), -1)).reshape(2, *velocity.shape).max(2)
    )
    return end, slopes, np.abs(h) * fifth**2 / (np.hypot(fifth, third / 10) + 1e-300)


def dense_output(field: Velocity, z: Array, end: Array, slopes: Array, h: Array) -> Array:
    """Return the coefficients that `interpolate` takes, shape (7, starts, states)."""
    h, d = h[:, None], slopes.shape[2]
    first, last, move = slopes[0], slopes[-1], (end - z)[:, :d]
    slopes = np.concatenate([slopes, slopes[: len(_EXTRA)]])
    _stages(field, z, h, slopes, _EXTRA)
    high = h * (DOP853.D @ slopes.reshape(len(slopes), -1)).reshape(-1, *move.shape)
    return np.concatenate([[move, h * first - move, 2 * move - h * (first + last)], high])


def interpolate(coefficients: Array, step: Array, share: Array) -> Array:
    """Return the moves after these shares of the steps with these numbers."""
    total, factors = (
        np.zeros((len(step), coefficients.shape[2])),
        (share[:, None], 1 - share[:, None]),
    )
    for k, row in enumerate(coefficients[::-1]):
        total += row.take(step, axis=0)
        total *= factors[k % 2]
    return total

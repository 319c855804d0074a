"""The one-step methods that make the data. A field maps states (runs, states) to velocities."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common import Array

Map = Callable[[Array], Array]


def runge_kutta(field: Map, x: Array, dt: float) -> Array:
    """Return the next states by classical fourth-order substeps, exact to about 1e-9."""
    n = int(np.ceil(dt / 0.005 - 1e-9))
    for _ in range(n):
        slopes = [field(x)]
        for share in (0.5, 0.5, 1):
            slopes.append(field(x + share * dt / n * slopes[-1]))
        x = x + dt / n * np.average(slopes, axis=0, weights=[1, 2, 2, 1])
    return x


def symplectic_euler(field: Map, x: Array, dt: float) -> Array:
    """Return the next states, by the field at the old first half of them and the new second."""
    is_new = np.arange(x.shape[1]) >= x.shape[1] // 2
    return _fixed_point(lambda y: x + dt * field(np.where(is_new, y, x)), x)


def trapezoidal(field: Map, x: Array, dt: float) -> Array:
    """Return the next states, by the mean of the field at both ends of the step."""
    halfway = x + dt / 2 * field(x)
    return _fixed_point(lambda y: halfway + dt / 2 * field(y), x)


def average_vector_field(field: Map, x: Array, dt: float) -> Array:
    """Return the next states, by the field's mean along the step.

    Simpson's rule gives that mean, exactly for a quadratic field.

    For Lotka-Volterra this is a discrete gradient method, and keeps both laws.
    """
    start = field(x)
    return _fixed_point(lambda y: x + dt / 6 * (start + 4 * field((x + y) / 2) + field(y)), x)


def _fixed_point(update: Map, y: Array) -> Array:
    for _ in range(200):
        y, previous = update(y), y
        if np.abs(y - previous).max() <= 1e-15 * np.abs(y).max():
            return y
    raise ValueError("An implicit step did not converge. Use a smaller dt.")


SCHEMES = {
    "accurate": runge_kutta,
    "symplectic_euler": symplectic_euler,
    "trapezoidal": trapezoidal,
    "conservative": average_vector_field,
}

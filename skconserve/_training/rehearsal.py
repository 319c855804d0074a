"""Compare fields by simulating stretches of the held-out runs."""

from __future__ import annotations

import numpy as np

from .._data.preparation import Dataset
from .._functions.function import Function
from .._geometry.fields import Field, tangent_velocity
from .._geometry.integrator import runge_kutta

_STRETCHES = 100


def simulation_error(field: Field, laws: Function, dataset: Dataset) -> float:
    """Return the geometric mean of the stretches' errors, which a rare blow-up cannot own."""
    data = dataset.data.take(dataset.is_held)
    size = int(np.clip(dataset.sampling.rows_within(6), 2, min(np.median(data.lengths), 100)))
    first = data.window_starts(size, _STRETCHES)
    z, squares = data.inputs[first], np.zeros(len(first))

    def velocity(z: np.ndarray) -> np.ndarray:
        return tangent_velocity(field, laws, z)

    with np.errstate(all="ignore"):
        slope = velocity(z)
        for row in (first + k for k in range(1, size)):
            z, slope, _ = runge_kutta(velocity, z, slope, data.t[row] - data.t[row - 1])
            squares += ((z - data.inputs[row]) ** 2).sum(1)
    return float(np.exp(np.log(np.fmin(squares / size, 100) + 1e-30).mean() / 2))

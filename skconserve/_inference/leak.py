"""How fast a candidate changes: in its own units, and as a share of its size."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares

from .._common import TINY, Array
from .._data.sample import Sample
from .._data.trajectories import group_mean, group_sum
from .._functions.function import Function
from .residuals import Residuals
from .statistics import slopes

_UNITS = 8


def leak(law: Function, sample: Sample, has_rest: bool) -> tuple[float, float, float]:
    """Return the typical change per unit time, the share lost per unit time, and its error.

    The share is of the height above the value at rest, which no added constant can change.
    """
    own = Residuals.of(law, sample)
    rate = float(np.median(slopes(own.blocks, sample.t, sample.run, own.weights)))
    unit = sample.units(_UNITS)
    piece = np.unique(unit * len(sample) + sample.run, return_inverse=True)[1]
    change = slopes(own.blocks, sample.t, piece, own.weights)
    height = group_mean(own.blocks, piece) - (_rest_value(law, sample) if has_rest else 0.0)
    weights = np.sign(height) * (np.bincount(piece) - 1)
    owner = unit[np.searchsorted(piece, np.arange(len(height)))]
    lost, whole = (group_sum(weights * a, owner) for a in (-change, height))
    share, n = lost.sum() / (whole.sum() + TINY), len(lost)
    error = np.linalg.norm(lost - share * whole) / (whole.sum() + TINY) * (n / max(n - 1, 1)) ** 0.5
    return rate, float(share), float(error)


def _rest_value(law: Function, sample: Sample) -> float:
    """Return the value where the gradient vanishes amid the data, or else 0."""
    d, middle = sample.data.n_states, np.median(sample.centers, axis=0)
    size = np.linalg.norm(law.evaluate(sample.collocation_points[::20])[1], axis=2).mean() + TINY

    def point(states: Array) -> Array:
        return np.append(states, middle[d:])[None]

    def gradient(states: Array) -> Array:
        return np.nan_to_num(law.evaluate(point(states))[1][0, 0] / size, nan=1e3).clip(-1e3, 1e3)

    found = least_squares(gradient, middle[:d], max_nfev=15)
    return float(law.values(point(found.x))[0, 0]) if found.cost < 1e-8 else 0.0

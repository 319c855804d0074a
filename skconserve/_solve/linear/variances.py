"""The variance of each column's noise in each row, where it may grow with the value."""

from __future__ import annotations

import numpy as np

from ..._common import TINY, Array
from ..._data.noise import ORDER, divided_differences
from ..._data.sample import Sample
from ..._data.trajectories import spread_out, window_starts

_WINDOWS = 3000
_STEPS = 20
_SPIKE = 16.0  # variances; a larger squared difference is motion, or an outlier
_MOST_OVER_USUAL = 5.0  # the deviation on all rows, over that on the usual ones
_QUIETEST_ROW = 0.03  # of its column's mean variance; no row is trusted more than that
_QUIETEST_COLUMN = 0.05**2  # of the usual variance; one that seems quieter may have other errors


def noise_variances(sample: Sample, states: Array) -> Array:
    """Return the variance of one row's noise at some standardised states, (rows, states).

    It is ``a + b*|x| + c*x**2`` with none of the three below zero, which covers a sensor's noise,
    that of a count, and a share of the value.
    """
    sampling, data, zero = sample.sampling, sample.data, sample.scaling.offset
    first = window_starts(np.repeat(sample.stretch, sample.size), ORDER + 1)
    variances = np.broadcast_to(sampling.noise**2, states.shape)
    if len(first):
        first = first[spread_out(len(first), _WINDOWS)]
        middle = data.states[first + ORDER // 2 + np.arange(-1, 2)[:, None]].mean(0)
        squares = divided_differences(data, first, ORDER) ** 2
        weights = variance_components(squares, _powers(middle - zero))
        variances = np.einsum("knd,kd->nd", _powers(states - zero), weights)
        # Where all large values lie in a brief flare, their roughness is motion.
        most = (_MOST_OVER_USUAL * sampling.noise) ** 2
        variances = variances * np.minimum(most / (variances.mean(0) + TINY), 1)
    floor = np.maximum(_QUIETEST_ROW * variances.mean(0), _QUIETEST_COLUMN * sampling.level**2)
    return np.maximum(variances, floor)


def variance_components(squares: Array, parts: Array) -> Array:
    """Return the weights (parts, columns) of the likeliest variances of some Gaussian errors.

    `squares` has shape (rows, columns), and `parts` (parts, rows, columns). The steps multiply, so
    that no weight turns negative.
    """
    weights = squares.mean(0) / (len(parts) * parts.mean(1) + TINY**0.25)
    for _ in range(_STEPS):
        variances = np.einsum("knd,kd->nd", parts, weights) + TINY**0.25
        shares = parts / variances
        seen = np.einsum("knd,nd->kd", shares, np.minimum(squares / variances, _SPIKE))
        weights *= seen / (shares.sum(1) + TINY)
    return weights


def _powers(x: Array) -> Array:
    return np.stack([np.ones(x.shape), np.abs(x), x * x])

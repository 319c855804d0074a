"""The roughness of rows: the size of their differences, scaled to keep that of white noise.

A difference of order k vanishes on polynomials of a lower degree. So it holds the noise, and less
of a smooth motion the higher its order is. Every measure of noise along runs starts from these.
"""

from __future__ import annotations

from math import comb

import numpy as np

from .._common import Array, chunks
from .trajectories import window_starts

_EVEN = 1e-11  # of a window's span; windows whose times agree so well share their weights
_WINDOWS_AT_ONCE = 10_000
_KINK_ORDERS = 6, 10
_KINKED = 0.9  # the quantile that joins reach, and a single transient does not
_STILL_ROUGH = 0.3  # a wave keeps so much of its differences only at four rows a cycle


def differences(
    values: Array, first: Array, order: int, stride: int = 1, t: Array | None = None
) -> Array:
    """Return a difference for each window of ``order + 1`` rows that are `stride` rows apart.

    `values` has shape (rows,) or (rows, columns), and `first` holds each window's first row. With
    the rows' times `t` these are divided differences; without, the rows count as evenly spaced.
    The weights have unit length, so white noise of deviation s gives differences of deviation s.
    """
    offsets, parts = stride * np.arange(order + 1)[:, None], []
    for part in chunks(len(first), _WINDOWS_AT_ONCE):
        rows = first[part] + offsets
        weights = _binomial_weights(order) if t is None else _divided_weights(t[rows])
        if values.ndim > 1:
            weights = weights[..., None]
        total = weights[0] * values.take(rows[0], axis=0)
        for weight, at in zip(weights[1:], rows[1:], strict=True):
            total += weight * values.take(at, axis=0)
        parts.append(total)
    return np.concatenate(parts)


def _binomial_weights(order: int) -> Array:
    """Return the weights of evenly spaced rows, shape (order + 1, 1)."""
    weights = np.array([[(-1) ** k * comb(order, k)] for k in range(order + 1)])
    return weights / np.sqrt(comb(2 * order, order))


def _divided_weights(t: Array) -> Array:
    """Return the weights of rows at the times t (order + 1, windows), or one column for all."""
    t = (t - t[0]) / (t[-1] - t[0])
    if np.abs(t - t[:, :1]).max(initial=0) < _EVEN:
        t = t[:, :1]
    weights = np.array([1 / np.prod(np.delete(t, k, 0) - t[k], 0) for k in range(len(t))])
    return weights / np.linalg.norm(weights, axis=0)


def roughness(
    values: Array, group: Array, order: int, stride: int = 1, weights: Array | None = None
) -> float:
    """Return the root mean square of a series' differences within groups, or inf if it has none.

    A difference has the weight of its middle row.
    """
    first = window_starts(group, order * stride + 1)
    if not len(first):
        return np.inf
    if weights is not None:
        weights = weights[first + order * stride // 2]
    squares = differences(values, first, order, stride) ** 2
    return float(np.sqrt(np.average(squares, weights=weights)))


def jitter(values: Array, size: int, stretch: Array) -> Array:
    """Return the mean squared first difference of each block of `size` rows.

    That estimates the variance of white noise. A block of one row takes the differences to its
    neighbours in the same `stretch`, which is given per block.
    """
    if size > 1:
        first = window_starts(np.arange(len(values)) // size, 2)
        return (differences(values, first, 1) ** 2).reshape(-1, size - 1).mean(1)
    first = window_starts(stretch, 2)
    ends, squares = np.append(first, first + 1), np.tile(differences(values, first, 1) ** 2, 2)
    counts = np.bincount(ends, minlength=len(values))
    return np.bincount(ends, squares, len(values)) / counts.clip(1)


def kinks(values: Array, group: Array) -> float:
    """Return the roughness that the joins of a solver's steps leave all along a series, or 0.

    The differences of smooth motion keep shrinking as their order rises. Those of a join do not.
    """
    sizes = []
    for order in _KINK_ORDERS:
        if not len(first := window_starts(group, order + 1)):
            return 0.0
        sizes.append(float(np.quantile(np.abs(differences(values, first, order)), _KINKED)))
    return sizes[1] if sizes[1] > _STILL_ROUGH * sizes[0] else 0.0

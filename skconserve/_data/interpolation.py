"""Local polynomial regression in time, with an estimate of its own error."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common import TINY, Array, chunks
from .noise import robust_deviation
from .trajectories import Trajectories, spread_out

# Windows from nearly interpolating to smoothing well, and the degrees that are tried in each.
_SIZES, _DEGREES = (12, 16, 22, 30, 44), (1, 3, 5, 7, 9)
_SPARE = 2  # further degrees that estimate the error; in a symmetric window every other is zero
_SIGNIFICANT = 3.0  # deviations of the noise, beyond which such a term counts
_TRIALS = 1500  # measurements that are foretold from their neighbours
_CHUNK_ENTRIES = 100_000


class Stencil(NamedTuple):
    size: int
    degree: int


class Estimate(NamedTuple):
    values: Array
    gain: Array  # the noise in each value, over that of one measurement
    truncation: Array  # what a higher degree would add, beyond the noise


def orthonormal_polynomials(s: Array, weights: Array, degree: int) -> Array:
    """Return (windows, degree + 1, nodes): polynomials in s that are orthonormal in each window.

    This is Arnoldi's iteration. A node of weight 0 only has them evaluated.
    """
    q = np.zeros((len(s), degree + 1, s.shape[1]))
    n_nodes = np.count_nonzero(weights, axis=1)
    for k in range(degree + 1):
        new = s * q[:, k - 1] if k else np.ones(s.shape)
        for _ in range(2):  # once is not enough beside a far node
            new -= ((q[:, :k] @ (weights * new)[..., None]).transpose(0, 2, 1) @ q[:, :k])[:, 0]
        size = np.sqrt((weights * new**2).sum(1)) + TINY**0.5
        q[:, k] = new * np.where(k < n_nodes, 1 / size, 0)[:, None]
    return q


def interpolate(
    series: Trajectories, t: Array, after: Array, own: Array, stencil: Stencil, noise: float
) -> Estimate:
    """Return estimates of one state at times t, which lie just before the series' rows `after`.

    Where `own` names a row rather than -1, that measurement is moved along the local polynomial.
    The result then has its noise, and shares none with the results around it.
    """
    parts = []
    for part in chunks(len(t), _CHUNK_ENTRIES // stencil.size):
        rows, is_real = _windows(series, after[part], stencil.size)
        is_own = (rows == own[part, None]) & is_real
        q, weights = _basis(series.t[rows] - t[part, None], is_real, stencil.degree + _SPARE)
        x = series.inputs[rows, 0]
        reach = q[..., -1] - q[..., :-1].sum(2, where=is_own[:, None])
        filters = reach[..., None] * q[..., :-1] * weights[:, None]
        # A short run must spare a degree for the error too.
        degree = np.minimum(stencil.degree, is_real.sum(1) - 2)[:, None]
        is_used = np.arange(q.shape[1]) <= degree
        whole = is_own + filters.sum(1, where=is_used[..., None])
        terms = np.abs(filters @ (x - x[:, :1])[..., None])[..., 0]
        terms -= _SIGNIFICANT * noise * np.linalg.norm(filters, axis=2)
        truncation = terms.max(1, where=~is_used, initial=0)
        parts.append([(whole * x).sum(1), np.linalg.norm(whole, axis=1), truncation])
    return Estimate(*np.concatenate(parts, axis=1))


def best_stencil(series: Trajectories) -> Stencil:
    """Return the window and the degree that best foretell measurements from their neighbours."""
    left_out = series.window_starts(3) + 1
    left_out, misses = left_out[spread_out(len(left_out), _TRIALS)], dict[Stencil, Array]()
    for size in _SIZES if len(left_out) else ():
        rows, is_real = _windows(series, left_out, size + 1)
        is_real &= rows != left_out[:, None]
        q, weights = _basis(series.t[rows] - series.t[left_out, None], is_real, max(_DEGREES))
        x = series.inputs[rows, 0] - series.inputs[left_out]
        sums = np.cumsum((q[..., :-1] @ (weights * x)[..., None])[..., 0] * q[..., -1], axis=1)
        misses |= {Stencil(size, k): robust_deviation(sums[:, k]) for k in _DEGREES}
    return min(misses, key=misses.__getitem__, default=Stencil(_SIZES[0], 1))


def _windows(series: Trajectories, middle: Array, size: int) -> tuple[Array, Array]:
    """Return the rows around each middle one, and which of them its run has."""
    low = series.starts[series.run[middle]]
    high = low + series.lengths[series.run[middle]]
    rows = np.maximum(np.minimum(middle - size // 2, high - size), low)[:, None] + np.arange(size)
    return np.minimum(rows, high[:, None] - 1), rows < high[:, None]


def _basis(offsets: Array, is_real: Array, degree: int) -> tuple[Array, Array]:
    """Return the polynomials at the nodes and then at offset 0, and the nodes' weights."""
    distances = np.sort(np.where(is_real, np.abs(offsets), np.inf), axis=1)
    s = offsets / distances[np.arange(len(offsets)), (is_real.sum(1) - 1) // 2, None]
    # A node beyond a pause in the recording says nothing about the course here.
    weights = is_real / (1 + (s.clip(-1e6, 1e6) / 2) ** 2) ** (degree + 1)
    nodes, padded = (np.pad(a, ((0, 0), (0, 1))) for a in (s, weights))
    return orthonormal_polynomials(nodes, padded, degree), weights

"""Multi-step formulas that tie the field to the data without differencing noise."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import torch
from numpy.polynomial import legendre
from scipy.sparse import csr_array
from torch import Tensor
from torch.nn.functional import embedding_bag

from .._common import Array, chunks, solved
from .._compute import Compute
from .._data.noise import Sampling, divided_differences
from .._data.trajectories import Trajectories
from .._terms.basis import Basis
from .._terms.design import term_values

_CHUNK_ENTRIES = 1_000_000


@dataclass(frozen=True)
class WeakForm:
    """Equations ``sum_i weights[w, i] * f(points[index[w, i]]) = velocity[w]``, one per window w.

    Windows overlap, so they share their points.
    """

    points: Array  # (points, states + parameters)
    index: Array  # (windows, points of a window)
    weights: Array  # (windows, points of a window)
    velocity: Array  # (windows, states)
    gain: Array  # (windows,) how much of the noise reaches `velocity`
    row: Array  # (windows,) the middle row
    reliability: Array  # (windows,) lower where the motion is too fast for the rows
    span: int  # the rows of a window

    def __len__(self) -> int:
        return len(self.row)

    @cached_property
    def matrix(self) -> csr_array:
        """The weights of all points in each window, shape (windows, points)."""
        ends = np.arange(len(self) + 1) * self.index.shape[1]
        shape = len(self), len(self.points)
        return csr_array((self.weights.ravel(), self.index.ravel(), ends), shape=shape)

    def average(self, values: Array) -> Array:
        """Return each window's weighted sum of some values at the `points`."""
        return (self.weights[:, None] @ values.take(self.index, axis=0))[:, 0]

    def design(self, basis: Basis, compute: Compute) -> Tensor:
        """Return each term's weighted sum over each window, shape (terms, windows)."""
        if self.index.shape[1] == 1:
            return term_values(basis, self.points[self.index[:, 0]], compute)
        sums = []
        for part in chunks(len(self), _CHUNK_ENTRIES * len(self) // len(self.points) // len(basis)):
            some = self.take(part)
            values = term_values(basis, some.points, compute).T.contiguous()
            index, weights = compute.index(some.index), compute.tensor(some.weights)
            sums.append(embedding_bag(index, values, per_sample_weights=weights, mode="sum"))
        return torch.cat(sums).T

    def coarsen(self, most: int) -> WeakForm:
        """Return windows of at most `most` points, each the weighted mean of some neighbours."""
        edges = np.unique(np.arange(most) * self.weights.shape[1] // most)
        weights = np.add.reduceat(self.weights, edges, axis=1)
        sums = np.add.reduceat(self.points[self.index] * self.weights[..., None], edges, axis=1)
        points = (sums / weights[..., None]).reshape(weights.size, -1)
        index = np.arange(weights.size).reshape(weights.shape)
        return replace(self, points=points, index=index, weights=weights)

    def take(self, which: Array | slice) -> WeakForm:
        """Return some windows, with only the points that they use."""
        index = self.index[which]
        first = index.min(initial=len(self.points))
        is_used = np.bincount(index.ravel() - first) > 0
        return WeakForm(
            self.points[first + np.flatnonzero(is_used)],
            (np.cumsum(is_used) - 1)[index - first],
            self.weights[which],
            self.velocity[which],
            self.gain[which],
            self.row[which],
            self.reliability[which],
            self.span,
        )


def multistep_weights(s: Array, weights: Array, degree: int) -> Array:
    """Return the least ``a`` with ``sum a p(s) = sum weights p'(s)`` for polynomials p."""
    values = legendre.legvander(s, degree)
    slopes = values[..., :-1] @ legendre.legder(np.eye(degree + 1))
    q, r = np.linalg.qr(values)
    moments = np.einsum("wi,wik->wk", weights, slopes)[..., None]
    return (q @ solved(r.transpose(0, 2, 1), moments))[..., 0]


def weak_form(
    data: Trajectories, sampling: Sampling, reach: float, most: int, averages: bool = False
) -> WeakForm:
    """Return at most `most` equations; under noise each spans `reach` times a run's radius."""
    averages = averages or sampling.is_noisy or sampling.is_coarse
    size = int(np.clip(sampling.rows_within(reach), 7, 61)) if averages else 9
    size = min(size, max(int(np.median(data.lengths[data.run]) * 0.6), 2))
    rows = data.window_starts(size, most)[:, None] + np.arange(size)
    steps = np.diff(data.t[rows], axis=1)
    has_gap = steps.max(1) > 5 * np.median(steps, axis=1)
    rows = rows if has_gap.all() else rows[~has_gap]

    t = data.t[rows]
    half = (t[:, -1:] - t[:, :1]) / 2
    s = (t - t[:, :1]) / half - 1
    # Evenly spaced windows share one formula, which is worked out once.
    even = np.linspace(-1, 1, size)
    is_uneven = np.abs(s - even).max(1) > 1e-11
    s, pattern = np.vstack([even, s[is_uneven]]), np.cumsum(is_uneven) * is_uneven
    if averages or size < 5:
        weights = (1 - (s * size / (size + 1)) ** 2) ** 2 * np.gradient(s, axis=1)
        weights /= weights.sum(1, keepdims=True)
        used = slice(None)
    else:
        weights = np.broadcast_to(np.eye(size)[size // 2], s.shape)
        used = slice(size // 2, size // 2 + 1)
    a, weights = multistep_weights(s, weights, min(size - 1, 8))[pattern] / half, weights[pattern]
    z = data.inputs.take(rows, axis=0)
    velocity = (a[:, None] @ (z - z[:, :1]))[:, 0, : data.n_states]
    gain = np.linalg.norm(a, axis=1)
    reliability = np.ones(len(rows))
    if not averages and size > 4:
        truncation = (divided_differences(data, rows[:, 0], size - 1) ** 2).sum(1)
        reliability = 1 / (1 + truncation / (np.median(truncation) + 1e-24))
    middle = rows[:, size // 2]
    windows = WeakForm(
        data.inputs, rows[:, used], weights[:, used], velocity, gain, middle, reliability, size
    )
    relative = gain * half[:, 0]
    return windows.take(relative <= 4 * np.median(relative))  # bunched times amplify errors

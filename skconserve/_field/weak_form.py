"""Multi-step formulas that tie the field to the data without differencing noise."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial import legendre

from .._common import Array
from .._data.noise import Sampling, divided_differences
from .._data.trajectories import Trajectories


@dataclass(frozen=True)
class WeakForm:
    """Equations ``sum_i weights[w, i] * f(inputs[w, i]) = velocity[w]``, one per window w."""

    inputs: Array  # (windows, points, states + parameters)
    weights: Array  # (windows, points)
    velocity: Array  # (windows, states)
    gain: Array  # (windows,) how much of the noise reaches `velocity`
    row: Array  # (windows,) the middle row
    reliability: Array  # (windows,) lower where the motion is too fast for the rows
    spans: Array  # (windows,) the number of rows

    def __len__(self) -> int:
        return len(self.row)

    @property
    def span(self) -> int:
        return int(self.spans[0])

    @property
    def points(self) -> Array:
        return self.inputs.reshape(-1, self.inputs.shape[2])

    def average(self, values: Array) -> Array:
        """Weigh values at `points` into one per window."""
        return (self.weights[:, None] @ values.reshape(*self.weights.shape, -1))[:, 0]

    def coarsen(self, most: int) -> WeakForm:
        """Merge neighbouring points into at most `most`, each at its weighted mean."""
        edges = np.unique(np.arange(most) * self.weights.shape[1] // most)
        weights = np.add.reduceat(self.weights, edges, axis=1)
        inputs = np.add.reduceat(self.inputs * self.weights[..., None], edges, axis=1)
        return replace(self, inputs=inputs / weights[..., None], weights=weights)

    def take(self, which: Array | slice) -> WeakForm:
        return WeakForm(*(array[which] for array in vars(self).values()))


def multistep_weights(s: Array, weights: Array, degree: int) -> Array:
    """Return the least ``a`` with ``sum a p(s) = sum weights p'(s)`` for polynomials p."""
    values = legendre.legvander(s, degree)
    slopes = values[..., :-1] @ legendre.legder(np.eye(degree + 1))
    q, r = np.linalg.qr(values)
    moments = np.einsum("wi,wik->wk", weights, slopes)[..., None]
    return (q @ np.linalg.solve(r.transpose(0, 2, 1), moments))[..., 0]


def weak_form(data: Trajectories, sampling: Sampling, reach: float, most: int) -> WeakForm:
    """Build at most `most` equations; under noise each spans `reach` times a run's radius."""
    averages = sampling.is_noisy or sampling.is_coarse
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
    windows = WeakForm(
        z[:, used],
        weights[:, used],
        velocity,
        gain,
        rows[:, size // 2],
        reliability,
        np.full(len(rows), size),
    )
    relative = gain * half[:, 0]
    is_sound = relative <= 4 * np.median(relative)  # bunched times amplify errors
    return windows if is_sound.all() else windows.take(is_sound)

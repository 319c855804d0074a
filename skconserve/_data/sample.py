"""The rows on which laws are searched and judged."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import Array
from .noise import Sampling
from .preparation import Dataset, hold_out
from .trajectories import Trajectories, group_mean, spread_out

_MOST_RUNS = 2000
_MOST_PROBES = 3000
_BLOCK_REACH = 0.4  # of a run's radius; longer blocks would average real drift away


@dataclass(frozen=True)
class Sample:
    """Blocks of `size` consecutive rows.

    A law's mean over a block is its value on the run whatever the block spans, so averaging
    removes noise without any bias from the sampling.
    """

    data: Trajectories
    source: Array  # per run, its number in the data set
    size: int
    is_held: Array  # per block
    is_adjacent: Array  # per row: whether the next row followed it directly in the run
    sampling: Sampling

    @property
    def run(self) -> Array:
        return self.data.run[:: self.size]

    @cached_property
    def collocation(self) -> Array:
        """The blocks at which gradients are taken: at least a few of every run."""
        counts = self.data.lengths // self.size
        each = max(_MOST_PROBES // self.data.n_runs, 3)
        return per_run(counts, np.cumsum(counts) - counts, each)

    @cached_property
    def collocation_points(self) -> Array:
        return self.data.inputs[self.collocation * self.size + self.size // 2]

    @cached_property
    def metric(self) -> Array:
        """Per state, its share of the noise; measuring distance in it makes the fit unbiased."""
        variance = self.sampling.noise**2
        if not self.sampling.is_noisy:
            return np.ones_like(variance)
        return np.sqrt((variance / variance.mean() + 0.1) / 1.1)

    @property
    def freedom(self) -> int:
        """The number of independent equations that the training blocks give a law."""
        run = self.run[~self.is_held]
        return len(run) - len(np.unique(run))

    def run_weights(self, degree: int) -> Array:
        """Keep runs that are very long, or far out where polynomials explode, from dominating."""
        reach = group_mean((self.data.inputs**2).mean(1), self.data.run)
        excess = np.maximum(reach / (2 * np.median(reach) + 1e-12), 1)
        lengths = self.data.lengths
        return excess ** -float(max(degree - 1, 1)) / np.maximum(lengths / np.median(lengths), 1)


def draw_sample(dataset: Dataset, most: int | None) -> Sample:
    """Take about `most` blocks, spread over all runs, or else every block."""
    data, sampling, size = dataset.data, dataset.sampling, 1
    if sampling.is_noisy:
        size = int(
            np.clip(min(sampling.rows_within(_BLOCK_REACH), np.median(data.lengths) // 6), 1, 16)
        )
    runs = np.flatnonzero(data.lengths >= 2 * size)
    counts, starts, burst = data.lengths[runs] // size, data.starts[runs], size
    if most is not None:
        chosen = spread_out(len(runs), _MOST_RUNS)
        counts, starts = counts[chosen], starts[chosen]
        most = min(most, 5 * most // size)
        each = max(most // len(counts), 6)
        if size == 1 and sampling.level > 1e-5 and counts.max() > each:
            burst, counts = 2, counts // 2  # neighbours tell noise from drift
    else:
        each = counts.max()
    first = per_run(counts, starts, each, burst)
    rows = (first[:, None] + np.arange(burst)).ravel()
    taken = data.take(rows)
    is_adjacent = (np.diff(rows, append=-1) == 1) & (np.diff(taken.run, append=-1) == 0)
    source, is_held = data.run[rows[taken.starts]], dataset.is_held[rows[::size]]
    if is_held.all() or not is_held.any():  # all runs of one side were too short for a block
        is_held = hold_out(taken, np.random.default_rng(0))[::size]
    return Sample(taken, source, size, is_held, is_adjacent, sampling)


def per_run(counts: Array, starts: Array, each: int, stride: int = 1) -> Array:
    picks = {n: spread_out(n, each) * stride for n in np.unique(counts).tolist()}
    return np.concatenate([a + picks[n] for a, n in zip(starts, counts.tolist(), strict=True)])

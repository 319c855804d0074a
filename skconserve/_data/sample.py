"""The rows on which laws are searched and tested."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import hadamard

from .._common import Array
from .noise import Sampling
from .preparation import Dataset, hold_out
from .scaling import RESOLUTION, Scaling
from .trajectories import Trajectories, group_mean, spread_out

_MOST_COLLOCATION = 3000
_BLOCK_REACH = 0.4  # of a run's radius; a fit would favour terms that longer blocks average away
_TESTING_REACH = 1.0  # radii; such a block keeps 84% of a drift that comes twice a cycle
_DIRECTIONS = 4  # of a stencil; states that share one get random signs
_LONGEST_BLOCK = 16
_FEWEST_IN_ALL = 200
_FAR = 2.5  # times the usual reach; a few such runs would take half the knots of a curve
_FEWEST_IN_CORE = 8  # runs
_FEWEST_BLOCKS = 6  # of a run: fewer say little once its level is subtracted


@dataclass(frozen=True)
class Sample:
    """Blocks of `size` consecutive rows.

    A law's mean over a block is its value on the run whatever the block spans, so averaging
    removes noise without any bias from the sampling.
    """

    data: Trajectories
    size: int
    place: Array  # per block, the number of its first row in the data set
    is_held: Array  # per block
    sampling: Sampling
    scaling: Scaling

    def __len__(self) -> int:
        return len(self.place)

    @cached_property
    def run(self) -> Array:
        return self.data.run[:: self.size].copy()

    @cached_property
    def rows(self) -> Array:
        """The number of each row in the data set."""
        return (self.place[:, None] + np.arange(self.size)).ravel()

    @cached_property
    def counts(self) -> Array:
        return self.data.lengths // self.size

    @cached_property
    def t(self) -> Array:
        return self.means(self.data.t)

    @property
    def smoothing(self) -> int:
        return min(self.sampling.smoothing, self.size)

    @cached_property
    def centers(self) -> Array:
        """Where gradients are taken: each block's middle row, or a mean of rows in heavy noise."""
        if self.smoothing == 1:
            return self.data.inputs[self.size // 2 :: self.size]
        first = (self.size - self.smoothing + 1) // 2
        near, centers = slice(first, first + self.smoothing), self.data.inputs[first :: self.size]
        for _ in range(2):  # an angle's offsets are wrapped about the centre so far
            centers = centers + self.offsets(centers)[:, near].mean(1)
        return centers

    def offsets(self, centers: Array) -> Array:
        """Return each row less a point per block, (blocks, size, inputs), with angles wrapped."""
        offsets = self.data.inputs.reshape(len(self), self.size, -1) - centers[:, None]
        turns = 2 * np.pi / self.scaling.scale[angles := self.scaling.angles]
        offsets[..., angles] -= turns * np.round(offsets[..., angles] / turns)
        return offsets

    @cached_property
    def stencil(self) -> tuple[Array, Array]:
        """Points (blocks, points, inputs) and weights, whose sum is the bias that noise gives.

        The first point is the centre. Light noise needs none.
        """
        centers, d = self.centers[:, None], self.data.n_states
        if self.smoothing == 1:
            return centers[:, :0], np.zeros(0)
        deviations = self.sampling.noise * self.sampling.grain(self.centers[:, :d].T).T
        steps, weights = noise_stencil(deviations)
        return centers + np.pad(steps, ((0, 0), (0, 0), (0, centers.shape[2] - d))), weights

    @cached_property
    def stretch(self) -> Array:
        """Number the stretches of blocks that follow each other without a gap."""
        is_first = np.diff(self.place, prepend=0) != self.size
        return np.cumsum(is_first | (np.diff(self.run, prepend=-1) > 0)) - 1

    @cached_property
    def collocation(self) -> Array:
        """A limited number of blocks, with at least a few of every run."""
        each = max(_MOST_COLLOCATION // self.data.n_runs, 3)
        return per_run(self.counts, np.cumsum(self.counts) - self.counts, each)

    @cached_property
    def collocation_points(self) -> Array:
        return self.centers[self.collocation]

    @cached_property
    def metric(self) -> Array:
        """Per state, its share of the noise; measuring distance in it makes the fit unbiased."""
        return _shares(self.sampling.white_noise**2)

    @cached_property
    def motion(self) -> Array:
        """Per state, its share of the motion; in this metric a slow column is not nearly a law."""
        states, run = self.data.states, self.data.run
        return _shares((states - group_mean(states, run)[run]).var(0))

    @cached_property
    def noise(self) -> Array:
        """Each input's noise in the user's units, where it is known.

        A column that barely dips below zero shows its noise by that, however coarse the rows.
        """
        low, scale = self.scaling.low[: self.data.n_states], self.scaling.state_scale
        zero = RESOLUTION * scale
        dip = np.where((low <= zero) & (low > -0.05 * scale), zero + np.abs(low) / 2.5, 0)
        noise = np.maximum(self.sampling.white_noise * scale, dip)
        return np.pad(noise, (0, self.data.inputs.shape[1] - len(noise)))

    @cached_property
    def held_out(self) -> Sample:
        return self.take(self.is_held) if np.bincount(self.run, self.is_held).max() > 1 else self

    @property
    def freedom(self) -> int:
        """The number of independent equations that the blocks give a law."""
        return len(self) - self.data.n_runs

    def means(self, rows: Array) -> Array:
        """Return each block's mean of an array that has an entry per row."""
        return rows.reshape(len(self), self.size, *rows.shape[1:]).mean(1)

    def units(self, fewest: int) -> Array:
        """Number the parts whose errors are independent: runs or, of a few, long pieces."""
        origin = self.data.origin[self.run]
        counts = np.bincount(origin)
        pieces = np.ceil(fewest * counts / len(self) - 1e-9).astype(int).clip(1)
        pieces = pieces if len(counts) < fewest else np.ones_like(pieces)
        position = (np.arange(len(self)) - (np.cumsum(counts) - counts)[origin]) / counts[origin]
        unit = (np.cumsum(pieces) - pieces)[origin] + (position * pieces[origin]).astype(int)
        return np.unique(unit, return_inverse=True)[1]

    def take(self, is_kept: Array) -> Sample:
        """Return the marked blocks, except those that are then alone in their run."""
        is_kept = is_kept & (np.bincount(self.run, is_kept) > 1)[self.run]
        if is_kept.all():
            return self
        data = self.data.take(np.repeat(is_kept, self.size))
        return replace(self, data=data, place=self.place[is_kept], is_held=self.is_held[is_kept])

    def core(self) -> Sample:
        """Return the sample without the runs that go much further than most.

        A pendulum that goes over the top makes such a run.
        """
        states, starts = self.data.states, self.data.starts
        reach = np.maximum.reduceat(np.abs(states - np.median(states, axis=0)), starts)
        excess = (reach / (np.median(reach, axis=0) + RESOLUTION)).max(1)
        is_kept = excess <= max(_FAR, np.median(excess))
        return self.take(is_kept[self.run]) if is_kept.sum() >= _FEWEST_IN_CORE else self

    def run_weights(self, degree: int) -> Array:
        """Return a weight for each run, for a fit of polynomials of some degree.

        It is below 1 for a run that is very long, or far out where polynomials explode.
        """
        reach = group_mean((self.data.inputs**2).mean(1), self.data.run)
        excess = np.maximum(reach / (2 * np.median(reach) + 1e-12), 1)
        lengths = self.data.lengths
        return excess ** -float(max(degree - 1, 1)) / np.maximum(lengths / np.median(lengths), 1)


def noise_stencil(deviations: Array) -> tuple[Array, Array]:
    """Return steps (rows, points, states) and weights, for the mean shift of a function by noise.

    This is Gauss-Hermite quadrature along the rows of a Hadamard matrix, less the value itself.
    Taking it off a power leaves the Hermite polynomial, whose mean is the noiseless power.
    """
    n, d = deviations.shape
    k = min(1 << (d - 1).bit_length(), _DIRECTIONS)
    flips = np.random.default_rng(0).choice([-1.0, 1.0], (n, 1, d))
    steps = 3**0.5 * deviations[:, None] * flips * hadamard(k)[:, np.arange(d) % k]
    weights = np.append(-1 / 3, np.full(2 * k, 1 / (6 * k)))
    return np.concatenate([0 * steps[:, :1], steps, -steps], axis=1), weights


def _shares(variance: Array) -> Array:
    """Return deviations of mean square 1, none of them near zero."""
    if not variance.any():
        return np.ones_like(variance)
    return np.sqrt((variance / variance.mean() + 0.1) / 1.1)


def draw_sample(
    dataset: Dataset,
    blocks: int,
    rows: int,
    burst: int = 1,
    fewest: int = _FEWEST_BLOCKS,
    reach: float = _BLOCK_REACH,
    is_training: bool = False,
) -> Sample:
    """Return a sample of at most about so many blocks and rows, in stretches of `burst` blocks.

    Runs are left out so that each keeps `fewest` blocks, if it has them. Heavy noise lengthens
    the blocks, up to `reach` radii. A sample that `is_training` has none of the held-out runs.
    """
    data, sampling, size = dataset.data, dataset.sampling, 1
    if sampling.is_noisy:
        low, high = map(sampling.rows_within, (_BLOCK_REACH, reach))
        size = min(max(sampling.smoothing, low), high, np.median(data.lengths) // _FEWEST_BLOCKS)
        longest = max(_LONGEST_BLOCK, sampling.smoothing)
        size = int(np.clip(min(size, len(data) // _FEWEST_IN_ALL), 1, longest))
    blocks = min(blocks, rows // size)
    is_usable = data.lengths >= 2 * size
    is_seen = is_usable & ~dataset.is_held[data.starts]
    runs = np.flatnonzero(
        is_seen if is_training and dataset.holds_out and is_seen.any() else is_usable
    )
    runs = runs[
        spread_out(len(runs), blocks // int(min(fewest, np.median(data.lengths[runs]) // size)))
    ]
    counts = data.lengths[runs] // size
    each = max(_fair_share(counts, blocks), _FEWEST_BLOCKS)
    place = per_run(counts, data.starts[runs], each, size, burst)
    taken = data.take((place[:, None] + np.arange(size)).ravel())
    is_held = dataset.is_held[place]
    if is_held.all() or not is_held.any():  # all runs of one side were too short for a block
        is_held = hold_out(taken, np.random.default_rng(0))[::size]
    return Sample(taken, size, place, is_held, sampling, dataset.scaling)


def testing_sample(dataset: Dataset) -> Sample:
    """Return stretches of adjacent rows, which tell noise from drift."""
    return draw_sample(dataset, blocks=7500, rows=80_000, burst=25, fewest=60, reach=_TESTING_REACH)


def _fair_share(counts: Array, total: int) -> int:
    """Return the cap on each count that brings their sum down to `total`."""
    ordered = np.sort(counts)
    caps = (total - np.cumsum(ordered) + ordered) // np.arange(len(ordered), 0, -1)
    return int(caps[np.argmax(caps < ordered)]) if counts.sum() > total else int(ordered[-1])


def per_run(counts: Array, starts: Array, each: int, stride: int = 1, burst: int = 1) -> Array:
    """Return the first rows of up to `each` blocks of every run.

    A run has `counts` blocks of `stride` rows from its start. They are picked in stretches of
    `burst`.
    """
    picks = {n: _picks(n, each, burst) * stride for n in np.unique(counts).tolist()}
    return np.concatenate([a + picks[n] for a, n in zip(starts, counts.tolist(), strict=True)])


def _picks(n: int, most: int, burst: int) -> Array:
    """Return at most about `most` of range(n), in stretches of about `burst`.

    The stretches include both ends, where a transient or a leak shows most.
    """
    if burst == 1 or n <= most:
        return spread_out(n, most)
    n_stretches = max(most // burst, 3)
    length = most // n_stretches
    first = np.linspace(0, n - length, n_stretches).astype(int)
    return np.unique(first[:, None] + np.arange(length))

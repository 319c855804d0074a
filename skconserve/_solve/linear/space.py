"""The space of linear laws, which is the null space of the columns' changes.

With the changes X of the blocks, and the mean variances N of their noise, a law c solves

    X'X c = s**2 N c

with a drift s of about 1. Vectors here are ``y = sqrt(N) c``, so that this is one singular value
decomposition.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import TINY, Array
from ..._data.sample import Sample
from ..._data.statistics import SYSTEMATIC, autocorrelation, centered, n_effective
from ..._data.trajectories import group_mean
from .variances import noise_variances

FLOATING_POINT = 1e-13  # deviations; the drift that floating point leaves in an exact sum
_BELOW_NOISE = 0.5  # a lower drift is not the noise's, as where a column was computed from others
_GAP = 10.0  # between two drifts, beyond which they are not of one cause
_UNEVEN = 3.0  # by this factor, rounding can move one law more than another
_MISJUDGED = 0.02  # the error of the columns' estimated noise, besides that of chance
_SPOILT = 9.0  # times the median run's squared drift, from where a run's weight falls
_MEANS_PER_COLUMN = 10
_PASSES = 6
_SMALLEST_PART = 0.3  # of a unit vector, outside the space; one with more is not in it


@dataclass(frozen=True)
class Changes:
    """Some states' block means, whose sum under a law is the same throughout each run.

    The rows of a run's first block count one by one. A fast species settles there, and a mean would
    blur the only rows that tell it from the slow ones.
    """

    sample: Sample
    columns: Array
    has_one_level: bool = False  # whether the sum must also be the same on all runs

    @property
    def _size(self) -> int:
        """The rows of a usual mean: those of a block, unless many columns need more means."""
        most = len(self.sample.data) // (_MEANS_PER_COLUMN * len(self.columns) or 1)
        return int(np.clip(most, 1, self.sample.size))

    @cached_property
    def _first_rows(self) -> Array:
        data, size = self.sample.data, self.sample.size
        place = np.arange(len(data)) - data.starts[data.run]
        return np.flatnonzero((place < size) | (place % size % self._size == 0))

    @cached_property
    def blocks(self) -> Array:
        """The block of the sample that each mean lies in."""
        return self._first_rows // self.sample.size

    @cached_property
    def sizes(self) -> Array:
        """The number of rows in each mean."""
        return np.diff(self._first_rows, append=len(self.sample.data))

    @cached_property
    def group(self) -> Array:
        return self.sample.run[self.blocks] * (not self.has_one_level)

    @cached_property
    def means(self) -> Array:
        return np.add.reduceat(self.sample.data.states, self._first_rows) / self.sizes[:, None]

    @cached_property
    def variances(self) -> Array:
        """The variance of each mean's noise, (means, columns); 1 where there is none to tell."""
        if not self.sample.sampling.is_noisy:
            return np.ones((len(self.blocks), len(self.columns)))
        return noise_variances(self.sample, self.means)[:, self.columns] / self.sizes[:, None]

    @cached_property
    def magnitudes(self) -> Array:
        """The power of ten in which each column counts, which is 1 unless it is extreme."""
        units = self.sample.scaling.units
        return np.array(units)[self.columns] if units else np.ones(len(self.columns))

    @cached_property
    def scale(self) -> Array:
        """Each column's deviation in the user's units."""
        return self.sample.scaling.scale[self.columns] * self.magnitudes

    @property
    def unit(self) -> float:
        """The distance, in deviations of the states, that a drift of 1 stands for."""
        return self.sample.sampling.white_level / self._size**0.5 or 1.0

    @property
    def freedom(self) -> int:
        return len(self.group) - int(self.group[-1]) - 1

    def weighted(self, weights: Array, at: Array | slice = slice(None)) -> tuple[Array, Array]:
        """Return the weighted changes of some columns over their noise, and that noise."""
        noise = np.sqrt(weights @ self.variances[:, at] / len(weights))
        changes = centered(self.means[:, self.columns[at]], self.group, weights)
        return changes * np.sqrt(weights / self.freedom)[:, None] / noise, noise


@dataclass(frozen=True)
class NullSpace:
    """The first `rank` of some orthonormal `axes`, which are rows in the order of their drifts."""

    changes: Changes
    trust: Array  # per mean, the factor on its weight that is below 1 in a spoilt run
    noise: Array  # per column
    axes: Array
    drifts: Array
    rank: int
    equations: float  # that the blocks are worth
    worth: Array  # the same for each axis, of what they say on its part in a law
    is_noise: bool  # whether the laws' drift is that of the columns' noise

    @property
    def basis(self) -> Array:
        return self.axes[: self.rank]

    @cached_property
    def units(self) -> Array:
        """What turns coefficients in the user's units into a vector of this space."""
        return self.noise * self.changes.scale

    @cached_property
    def precision(self) -> Array:
        """R, such that ``|R y|**2`` is the chi-square of the claim that a unit vector y is a law.

        An axis counts by how far its drift exceeds the laws', so one that is nearly a law, as
        where a fast species follows a slow one, says little of the coefficients.
        """
        ratios = self.drifts / self.drifts[self.rank - 1]
        return (np.sqrt(self.worth) * (ratios - 1 / ratios).clip(0))[:, None] * self.axes

    @cached_property
    def errors(self) -> Array:
        """The standard error of each entry of a unit vector in the space."""
        sizes = np.linalg.norm(self.precision[self.rank :], axis=1).clip(1)
        errors = np.linalg.norm(self.axes[self.rank :] / sizes[:, None], axis=0)
        return np.maximum(errors, FLOATING_POINT / self.equations**0.5)

    def misfit(self, vector: Array) -> float:
        """Return the chi-square of the claim that a vector is a law."""
        return float(np.sum((self.precision @ vector) ** 2) / (vector @ vector))

    def within(self, vectors: Array) -> Array:
        """Return the projections of those rows that lie in the space."""
        vectors = vectors / (np.linalg.norm(vectors, axis=1, keepdims=True) + TINY)
        inside = vectors @ self.basis.T @ self.basis
        return inside[np.linalg.norm(inside, axis=1) ** 2 > 1 - _SMALLEST_PART**2]


def null_space(changes: Changes, start: int, limit: float) -> NullSpace | None:
    """Return the smallest space of like drifts with over `start` dimensions.

    None if the next axis drifts by more than `limit`, in deviations of the states. Each block is
    weighted by the noise that the laws have there, and a run that breaks them counts for less.
    """
    if start >= len(changes.columns):
        return None
    origin = changes.sample.data.origin[changes.sample.run[changes.blocks]]
    weights, trust = changes.sizes / changes.sizes.mean(), np.ones(len(origin))
    for k in range(_PASSES):
        x, noise = changes.weighted(weights * trust)
        space = _decomposed(changes, x, noise, trust, start, limit / changes.unit)
        laws = space.basis[start:]
        trust = _trust(((x @ laws.T) ** 2).sum(1) / trust + FLOATING_POINT**2 / len(x), origin)
        if (k or not space.is_noise) and np.abs(np.log(trust / space.trust)).max() < 1:
            break
        weights = 1 / (changes.variances @ ((laws / noise) ** 2).mean(0))
        weights /= weights.mean()
    return space if space.drifts[start] * changes.unit <= limit else None


def _decomposed(
    changes: Changes, x: Array, noise: Array, trust: Array, start: int, most: float
) -> NullSpace:
    """Return the space of the weighted changes x. Without noise, it ends below the drift `most`."""
    _, values, axes = np.linalg.svd(np.linalg.qr(x, mode="r"))
    drifts, axes = np.maximum(values[::-1], FLOATING_POINT / changes.unit), axes[::-1]
    is_noisy = changes.sample.sampling.is_noisy
    is_noise = bool(is_noisy and drifts[start] > _BELOW_NOISE)
    if is_noise:
        equations = _equations(x @ axes[start], changes, is_noise)
        n = count_alike(drifts[start:], equations)
    else:
        most = min(most, _BELOW_NOISE) if is_noisy else most
        n = count_before_gap(drifts[start:], most, 1 / changes.unit)
        equations = min(_equations(x @ axis, changes, is_noise) for axis in axes[start : start + n])
    # An axis that moves only where the laws' errors are large, as a radical's does, is worth less.
    shares = (x @ axes.T / drifts) ** 2
    inflation = len(x) * (shares.T @ shares[:, start : start + n]).max(1)
    worth = equations / np.maximum(inflation, 1)
    return NullSpace(changes, trust, noise, axes, drifts, start + n, equations, worth, is_noise)


def count_alike(drifts: Array, equations: float) -> int:
    """Return how many of some ascending drifts chance could have spread from one value.

    The singular values of k columns of noise lie within ``sqrt(k / equations)`` of their mean.
    Errors that are not quite white spread further, and a wide gap then shows where they end.
    """
    ends = (drifts[1:] > _GAP * drifts[:-1]) & (drifts[:-1] < _UNEVEN * drifts[0])
    if ends.any():
        return int(ends.argmax()) + 1
    spread = (np.sqrt(np.arange(len(drifts)) + 1) + 1) / np.sqrt(equations) + _MISJUDGED
    spread = np.minimum(spread, 0.5)
    return int(np.flatnonzero(drifts * (1 - spread) <= drifts[0] * (1 + spread))[-1]) + 1


def count_before_gap(drifts: Array, limit: float, motion: float) -> int:
    """Return how many of some ascending drifts precede the first wide gap, or else the widest.

    Only the first may exceed `limit`. After the last comes that of the `motion`.
    """
    gaps = np.append(drifts[1:], motion) / drifts
    return int(np.minimum(gaps[: max(np.sum(drifts <= limit), 1)], _GAP).argmax()) + 1


def _equations(residual: Array, changes: Changes, is_noise: bool) -> float:
    """Return the number of independent equations that a law's residuals are worth."""
    n, rho = changes.freedom, autocorrelation(residual, changes.sample.stretch[changes.blocks])
    if not is_noise:
        return n_effective(n, rho)
    return max(n * (1 - rho) / (1 + rho), min(SYSTEMATIC, n))


def _trust(squares: Array, run: Array) -> Array:
    """Return a factor per block that keeps a run's mean square near the median run's."""
    own = group_mean(squares, run)
    return np.minimum(_SPOILT * np.median(own) / (own + TINY), 1)[run] ** 2

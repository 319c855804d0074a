"""The one model of the noise in a law's distances from its level sets.

Along a run, the distance is a drift plus autoregressive noise, ``e[k] = rho * e[k-1] + white``,
with a correlation rho from 0 to 0.9. A drift is smooth, so second differences hold only the noise.
Over a stride of m rows they show this share of its variance:

    1 - 4/3 * rho**m + 1/3 * rho**(2*m)

Roughness at one stride thus bounds the noise, and at two strides it gives rho. The states' own
roughness bounds it again. The fit's test and the score (`drift`) and `check` (`breaks`) each ask
their own question of this model.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._common import TINY, Array
from .._data.noise import ALIASED, AS_LARGE, ORDER, SAMPLES, divided_differences
from .._data.roughness import differences, roughness
from .._data.statistics import unexplained_share
from .._data.trajectories import Trajectories, group_mean, window_starts
from .._tolerances import MOST_CORRELATION
from .regressors import smooth_basis

FEWEST_ROWS = 16  # among fewer, a median of second differences is too unsure
_STRIDE = 4  # rows; roughness over so many shows how noise correlates
_CORRELATIONS = np.linspace(0, MOST_CORRELATION, 46)  # at which the model is tabulated
_ROOM = 1.05  # on a bound, since the roughness that it rests on is an estimate
_SPIKE = 5.0  # deviations of the noise
_TRIMS = 3  # a jump raises the mean that it is cut against, so once is not enough
_RATIO_ERROR = 5.0  # twice the standard error of a ratio of roughnesses, on one row
_MEDIAN_SIZE = 0.6745  # of a standard normal number
_PAIRS, _PAIRS_PER_TERM, _MOST_TERMS = 2000, 6, 120  # of the regression on the row before


def visible_share(correlation: Array | float, stride: float) -> Array | float:
    """Return the share of the noise's variance that shows in second differences over `stride`."""
    return 1 - 4 / 3 * correlation**stride + correlation ** (2 * stride) / 3


def implied_correlation(ratio: float, stride: float) -> float:
    """Return the correlation at which the squared roughness grows by `ratio` from 1 to `stride`.

    At an infinite stride, the squared roughness is the whole variance.
    """
    ratios = visible_share(_CORRELATIONS, stride) / visible_share(_CORRELATIONS, 1)
    return float(np.interp(ratio, ratios, _CORRELATIONS))


def variance_inflation(correlation: float) -> float:
    """Return the variance of the noise's mean over many rows, over that of white noise's mean."""
    return (1 + correlation) / (1 - correlation)


def most_per_roughness(stride: int = 1) -> float:
    """Return the largest deviation of noise whose roughness over `stride` rows is 1."""
    return _ROOM / float(np.sqrt(visible_share(MOST_CORRELATION, stride)))


class Noise(NamedTuple):
    """The model as estimated on some runs, which share its correlation."""

    squares: Array  # per row, an estimate of its variance
    size: Array  # per run, its deviation
    freedom: Array  # per run, the degrees of freedom of that estimate
    correlation: float


@dataclass(frozen=True)
class Distances:
    """One law's signed distance from a level set, on rows that are in order of time in each `run`.

    `weights` are the rows' sample weights, which count in what is pooled over all runs.
    """

    values: Array
    run: Array
    weights: Array | None = None

    @cached_property
    def roughness(self) -> float:
        """The size of second differences on all runs, which is the deviation of white noise."""
        return roughness(self.values, self.run, 2, weights=self.weights)

    @cached_property
    def largest_noise(self) -> float:
        """The largest deviation that noise of this roughness can have, on all runs together.

        Spikes count, as they do in the scatter that this is compared with.
        """
        slow = roughness(self.values, self.run, 2, _STRIDE, self.weights)
        return min(most_per_roughness() * self.roughness, most_per_roughness(_STRIDE) * slow)

    def shown_noise(self) -> Array:
        """Return the largest deviation that each run shows to be noise; 0 if it is too short.

        It rests on the median second difference, to which neither a jump nor a ramp adds.
        """
        first, counts = window_starts(self.run, 3), np.bincount(self.run)
        sizes = pd.Series(np.abs(differences(self.values, first, 2)))
        medians = sizes.groupby(self.run[first]).median().reindex(range(len(counts))).to_numpy()
        return np.where(counts < FEWEST_ROWS, 0, most_per_roughness() * medians / _MEDIAN_SIZE)

    def noise(self, bound: Array) -> Noise:
        """Return the noise of each run, which is at most its `bound`. A jump is no part of it.

        The correlation is an upper confidence limit, since a low one would raise false alarms.
        """
        run, counts = self.run, np.bincount(self.run)
        squares, variance = self._trimmed_squares(1)
        is_long = (counts > 3 * _STRIDE) & (variance > 0)
        correlation = MOST_CORRELATION
        if is_long.any():
            ratio = np.median(self._trimmed_squares(_STRIDE)[1][is_long] / variance[is_long])
            ratio *= 1 + _RATIO_ERROR / np.sqrt(counts[is_long].sum())
            correlation = implied_correlation(ratio, _STRIDE)
        size = np.where(counts > 2, np.sqrt(variance / visible_share(correlation, 1)), np.inf)
        # Second differences overlap, so each is worth half a row. A bound is no estimate.
        freedom = np.where(size < bound, (counts - 2) / 2, np.inf).clip(1)
        size = np.minimum(size, bound)
        shares = np.where(variance[run] > 0, squares / (variance[run] + TINY), 1)
        return Noise(shares * size[run] ** 2, size, freedom, correlation)

    def without_spikes(self) -> Distances:
        """Return a copy in which a row that lies far from both its neighbours is between them."""
        values, run, counts = self.values, self.run, np.bincount(self.run)
        rows, is_long = np.arange(len(run)), counts[run] > 3
        # A run's first or last row has one neighbour, which stands for both.
        is_first, is_last = np.diff(run, prepend=-1) != 0, np.diff(run, append=-1) != 0
        before = values.take(np.where(is_first, rows + 1, rows - 1), mode="clip")
        after = values.take(np.where(is_last, rows - 1, rows + 1), mode="clip")
        middle = np.median([before, values, after], axis=0)
        is_spike = (values - middle) ** 2 > _SPIKE**2 * self._trimmed_squares(1)[1][run]
        return replace(self, values=np.where(is_spike & is_long, middle, values))

    def _trimmed_squares(self, stride: int) -> tuple[Array, Array]:
        """Return each row's squared second difference, with jumps cut down, and each run's mean.

        A row that is too near an end of its run to have one gets the mean.
        """
        first, n_runs = window_starts(self.run, 2 * stride + 1), self.run[-1] + 1
        sizes, run = np.abs(differences(self.values, first, 2, stride)), self.run[first]
        for _ in range(_TRIMS):
            sizes = np.minimum(sizes, _SPIKE * group_mean(sizes, run, n_runs)[run])
        means = group_mean(sizes**2, run, n_runs)
        squares = means[self.run]
        squares[first + stride] = sizes**2
        return squares, means


def state_noise_bound(data: Trajectories) -> float:
    """Return the largest deviation that the noise of any standardised state can have.

    One bound comes from the states' roughness. Another comes from what each row leaves open of
    the next, and serves where the rows are far apart, as those of a map are.
    """
    order = int(min(ORDER, data.lengths.max() - 1))
    rough = divided_differences(data, data.window_starts(order + 1, SAMPLES), order)
    bound = most_per_roughness() * np.sqrt(np.mean(rough**2, axis=0))
    first = data.window_starts(2, _PAIRS)
    z, steps = data.inputs[first], data.states[first + 1] - data.states[first]
    design = np.hstack([z, *smooth_basis(z, min(len(z) // _PAIRS_PER_TERM, _MOST_TERMS))])
    if (spare := len(z) - design.shape[1]) > len(z) / 2:
        innovation = unexplained_share(steps, design) * (steps**2).sum(0) / spare
        bound = np.minimum(bound, _ROOM * np.sqrt(innovation / (1 - MOST_CORRELATION**2)))
    return float(bound.max())


def run_noise_bounds(data: Trajectories, is_smooth: bool) -> Array:
    """Return that bound for each run: the calmer runs' bound, or its own if its noise is white.

    Only where the motion `is_smooth` can a run's own roughness be put down to noise.
    """
    lower, rough = (_run_roughness(data, order) for order in (ORDER - 2, ORDER))
    bound = state_noise_bound(data.take((rough <= np.median(rough))[data.run]))
    if not is_smooth:
        return np.full(data.n_runs, bound)
    is_white = (rough > AS_LARGE * lower) & (rough < ALIASED)
    return np.maximum(bound, np.where(is_white, most_per_roughness() * rough, 0))


def _run_roughness(data: Trajectories, order: int) -> Array:
    """Return the root mean square difference of each run's roughest state; 0 if it is too short."""
    first = data.window_starts(order + 1)
    if not len(first):
        return np.zeros(data.n_runs)
    squares = divided_differences(data, first, order) ** 2
    return np.sqrt(group_mean(squares, data.run[first], data.n_runs).max(1))

"""Whether a law keeps its level on each run by itself, and from when it does not.

These are the questions Leak and Rest of the conservation test, asked of one run at a time. All
functions take a row's distance from the level set and the number of its run, in order of time.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import fdtri, stdtrit

from .._common import TINY, Array
from .._data.roughness import differences
from .._data.statistics import centered
from .._data.trajectories import group_mean, group_sum, window_starts
from .._tolerances import FLOOR, MARGIN

_STRIDE = 4  # rows; roughness over so many shows how noise correlates
_CORRELATIONS = np.linspace(0, 0.9, 46)  # from row to row, up to what the fit's test allows
_SPIKE = 5.0  # deviations of the noise
_TRIMS = 3  # a jump raises the mean that it is cut against, so once is not enough
_RAMP = 6.0  # the chi-square by which a ramp must beat a step, since it blames earlier rows
_MODEL = 1.5  # times the estimated noise; real noise is not quite autoregressive
_RATIO_ERROR = 5.0  # twice the standard error of a ratio of roughnesses, on one row
FEWEST_ROWS = 16  # among fewer, a median of second differences is too unsure
_MEDIAN_SIZE = 0.6745  # of a standard normal number
_CORRELATED = 4.0  # times its roughness, for noise that correlates by 0.9 from row to row
_ALIKE, _CHANCE = 1.5, 3.0  # times the fit's drift, and the standard errors of a scatter
_OF_MOTION = 0.3  # on random numbers any function drifts by about as much as they move


class Noise(NamedTuple):
    squares: Array  # per row, an estimate of its variance
    size: Array  # per run
    freedom: Array  # of that estimate
    correlation: float


def _neighbours(run: Array, stride: int) -> tuple[Array, Array, Array]:
    """Return the rows so far before and after, reflected at a run's ends, and which have both."""
    counts, rows = np.bincount(run), np.arange(len(run))
    first = (np.cumsum(counts) - counts)[run]
    last = first + counts[run] - 1
    before, after = rows - stride, rows + stride
    is_inner = (before >= first) & (after <= last)
    before, after = np.where(before < first, after, before), np.where(after > last, before, after)
    return before.clip(first, last), after.clip(first, last), is_inner


def _roughness(distance: Array, run: Array, stride: int) -> tuple[Array, Array]:
    """Return squared second differences, as white noise's and without jumps, and their means."""
    first = window_starts(run, 2 * stride + 1)
    squares, is_inner = np.zeros(len(run)), np.zeros(len(run), bool)
    squares[first + stride] = differences(distance, first, 2, stride) ** 2
    is_inner[first + stride] = True
    counts = group_sum(is_inner * 1.0, run).clip(1)
    for _ in range(_TRIMS):
        squares = np.minimum(squares, (_SPIKE * group_sum(squares**0.5, run) / counts)[run] ** 2)
    means = group_sum(squares, run) / counts
    return np.where(is_inner, squares, means[run]), means


def without_spikes(distance: Array, run: Array) -> Array:
    """Put a row that lies far from both its neighbours between them: one row breaks no law."""
    before, after, _ = _neighbours(run, 1)
    middle = np.median([distance[before], distance, distance[after]], axis=0)
    is_spike = (distance - middle) ** 2 > _SPIKE**2 * _roughness(distance, run, 1)[1][run]
    return np.where(is_spike & (np.bincount(run) > 3)[run], middle, distance)


def _share_seen(correlation: Array | float, stride: int) -> Array | float:
    """The share of autoregressive noise's variance that shows in second differences."""
    return 1 - 4 / 3 * correlation**stride + correlation ** (2 * stride) / 3


def measure_noise(distance: Array, run: Array, bound: Array) -> Noise:
    """Each run has its own size of noise, up to `bound`. They share its correlation."""
    counts = np.bincount(run)
    (squares, rough), slow = _roughness(distance, run, 1), _roughness(distance, run, _STRIDE)[1]
    is_long = (counts > 3 * _STRIDE) & (rough > 0)
    ratio = np.median(slow[is_long] / rough[is_long]) if is_long.any() else np.inf
    ratio *= 1 + _RATIO_ERROR / max(int(counts @ is_long), 1) ** 0.5
    known = _share_seen(_CORRELATIONS, _STRIDE) / _share_seen(_CORRELATIONS, 1)
    correlation = float(np.interp(ratio, known, _CORRELATIONS))
    size = np.where(counts > 2, np.sqrt(rough / _share_seen(correlation, 1)), np.inf)
    # Second differences overlap, so each is worth half a row. A bound is no estimate.
    freedom = np.where(size < bound, (counts - 2) / 2, np.inf).clip(1)
    size = np.minimum(size, bound)
    shares = np.where(rough[run] > 0, squares / (rough[run] + TINY), 1)
    return Noise(shares * size[run] ** 2, size, freedom, correlation)


def _running(values: Array, run: Array) -> Array:
    """Sum from the start of each run."""
    sums, counts = np.cumsum(values), np.bincount(run)
    return sums - (sums - values)[np.cumsum(counts) - counts][run]


def _unit(distance: Array, run: Array) -> tuple[Array, Array]:
    """Centre and scale each run, so that a wild one costs the others no digits."""
    change = centered(distance, run)
    size = np.sqrt(group_mean(change**2, run)) + TINY**0.5
    return change / size[run], size


def excess(distance: Array, run: Array, noise: Noise, level: float, floors: Array) -> Array:
    """Return each run's largest shift of level, or its scatter, over what chance allows.

    The shift is tried after every row, which is the CUSUM test. `level` is the chance of any
    false alarm, and `floors` are the shift and the scatter that need no noise as an excuse.
    """
    counts, rho = np.bincount(run), noise.correlation
    change, scatter = _unit(distance, run)
    n, k = counts[run], _running(np.ones(len(run)), run)
    rest = (n - k).clip(1)
    shift = np.abs(_running(change, run)) / np.sqrt(k * rest) * scatter[run] * (k < n)
    # Noise can be larger at one end of a run, which a shift near that end must allow for.
    early = _running(noise.squares / (noise.size[run] ** 2 + TINY), run)
    late = early[np.cumsum(counts) - 1][run] - early
    local = np.maximum((early / k * rest + late / rest * k) / n, 1)
    error = noise.size[run] * np.sqrt(local * np.minimum((1 + rho) / (1 - rho) / n, 1))
    sigmas = -stdtrit(noise.freedom.clip(max=1e6), level / 4 / len(run))
    limit = np.hypot(sigmas[run] * error, np.maximum(floors[0], MARGIN * noise.size)[run])
    shifts = np.maximum.reduceat(shift / limit, np.cumsum(counts) - counts)

    independent = (counts * (1 - rho**2) / (1 + rho**2)).clip(1)
    chance = fdtri(independent, noise.freedom.clip(max=1e6), 1 - level / 2 / len(counts))
    widest = np.hypot(np.maximum(np.sqrt(chance), _MODEL) * noise.size, floors[1])
    return np.maximum(shifts, scatter / widest)


def plain_noise(distance: Array, run: Array) -> Array:
    """Return the largest scatter that each run shows to be noise; 0 if it is too short for that.

    It rests on the median second difference, to which neither a jump nor a ramp adds.
    """
    before, after, is_inner = _neighbours(run, 1)
    sizes = pd.Series(np.abs(distance[before] - 2 * distance + distance[after]) / 6**0.5)
    medians = sizes.where(is_inner).groupby(run).median().to_numpy() / _MEDIAN_SIZE
    return np.where(np.bincount(run) < FEWEST_ROWS, 0, _CORRELATED * medians)


def is_white(states: Array, run: Array) -> Array:
    """Mark the runs that are long enough to show that no row resembles the next two."""
    change, counts = centered(states, run), np.bincount(run)
    squares = group_sum((change**2).sum(1), run)
    products = [
        np.bincount(run[k:], (change[k:] * change[:-k]).sum(1) * (run[k:] == run[:-k]), len(counts))
        for k in (1, 2)
    ]
    return (np.abs(products).max(0) * np.sqrt(counts) < _CHANCE * squares) & (counts >= FEWEST_ROWS)


def most_telling(usual: float, counts: Array, errors: Array, motion: Array) -> Array:
    """Return the largest drift with which each span still shows that a law holds.

    That is the `usual` drift of the fit, with what chance adds over `counts` rows. Known `errors`
    may add more, but only up to a share of the `motion`, which is a typical state's deviation.
    """
    like_the_fit = np.hypot(usual * (_ALIKE + _CHANCE / np.sqrt(counts)), FLOOR)
    return np.maximum(like_the_fit, np.minimum(errors, _OF_MOTION * np.minimum(motion, 1)))


def onsets(distance: Array, t: Array, run: Array, visible: Array) -> Array:
    """Return when each run leaves its level: where a step or a ramp fits best.

    Only the rows up to the first change beyond `visible` count, since later ones can do anything.
    """
    counts = np.bincount(run)
    first = np.cumsum(counts) - counts
    is_off = np.abs(distance - distance[first][run]) > visible[run]
    is_early = _running(is_off * 1.0, run) - is_off < 1
    t, run, change = t[is_early], run[is_early], _unit(distance[is_early], run[is_early])[0]
    counts = np.bincount(run)
    first, last = np.cumsum(counts) - counts, np.cumsum(counts) - 1
    s = (t - t[first][run]) / (t[last] - t[first] + TINY)[run]

    def later(values: Array) -> Array:
        sums = _running(values, run)
        return sums[last][run] - sums

    n, rest, step, total = counts[run], later(np.ones(len(s))), later(change), later(s)
    rise = total - s * rest
    spread = later(s**2) - 2 * s * total + s**2 * rest - rise**2 / n
    ramp = (later(s * change) - s * step) ** 2 / spread.clip(1e-12)
    step = step**2 * n / ((n - rest) * rest.clip(1))
    unexplained = 1 - np.maximum.reduceat(np.maximum(step, ramp), first) / counts
    gain = np.where(rest > 0, np.maximum(step, ramp - _RAMP * unexplained[run]), -1)
    best = np.flatnonzero(gain == np.maximum.reduceat(gain, first)[run])
    return t[best[run[best].searchsorted(np.arange(len(counts)))]]

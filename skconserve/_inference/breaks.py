"""Whether a law keeps its level on each run by itself, and from when it does not.

These are the questions Leak and Rest of the conservation test, asked of one run at a time, with
the noise of `noise_model`. Rows are in order of time, and `run` numbers the run of each.
"""

from __future__ import annotations

import numpy as np
from scipy.special import fdtri, stdtrit

from .._common import TINY, Array
from .._data.statistics import centered
from .._data.trajectories import group_mean, group_sum, window_starts
from .._tolerances import FLOOR, MARGIN
from .noise_model import FEWEST_ROWS, Distances, Noise, variance_inflation

_RAMP = 6.0  # the chi-square by which a ramp must beat a step, since it blames earlier rows
_MODEL = 1.5  # times the estimated noise; real noise is not quite autoregressive
_MOST_FREEDOM = 1e6  # stands for infinitely many degrees of freedom
_ALIKE, _CHANCE = 1.5, 3.0  # times the fit's drift, and the standard errors of a scatter
_OF_MOTION = 0.3  # on random numbers any function drifts by about as much as they move


def _running(values: Array, run: Array) -> Array:
    """Return the cumulative sums from the start of each run."""
    sums, counts = np.cumsum(values), np.bincount(run)
    return sums - (sums - values)[np.cumsum(counts) - counts][run]


def _standardised(distance: Array, run: Array) -> tuple[Array, Array]:
    """Return each run with mean 0 and deviation 1, and the runs' deviations.

    A wild run then costs the others no digits in a cumulative sum.
    """
    change = centered(distance, run)
    size = np.sqrt(group_mean(change**2, run)) + TINY**0.5
    return change / size[run], size


def excess(distances: Distances, noise: Noise, level: float, floors: Array) -> Array:
    """Return each run's shift of level or its scatter over their limits, whichever is larger.

    A value above 1 shows a drift. `level` is the chance of any false alarm. `floors`, of shape
    (2, runs), are the shift and the scatter that need no noise as an excuse.
    """
    return np.maximum(
        _cusum_test(distances, noise, level / 2, floors[0]),
        _f_test(distances, noise, level / 2, floors[1]),
    )


def _cusum_test(distances: Distances, noise: Noise, level: float, floor: Array) -> Array:
    """Return each run's largest shift of level over its limit. One is tried after every row."""
    run, counts = distances.run, np.bincount(distances.run)
    change, scatter = _standardised(distances.values, run)
    n, n_before = counts[run], _running(np.ones(len(run)), run)
    n_after = (n - n_before).clip(1)
    shift = np.abs(_running(change, run)) / np.sqrt(n_before * n_after) * scatter[run]
    shift[n_before == n] = 0
    # Noise can be larger at one end of a run, which a shift near that end must allow for.
    early = _running(noise.squares / (noise.size[run] ** 2 + TINY), run)
    late = early[np.cumsum(counts) - 1][run] - early
    local = np.maximum((early / n_before * n_after + late / n_after * n_before) / n, 1)
    averaged = np.minimum(variance_inflation(noise.correlation) / n, 1)
    error = noise.size[run] * np.sqrt(local * averaged)
    width = -stdtrit(noise.freedom.clip(max=_MOST_FREEDOM), level / 2 / len(run))
    limit = np.hypot(width[run] * error, np.maximum(floor, MARGIN * noise.size)[run])
    return np.maximum.reduceat(shift / limit, np.cumsum(counts) - counts)


def _f_test(distances: Distances, noise: Noise, level: float, floor: Array) -> Array:
    """Return each run's scatter over the largest that its noise gives by chance."""
    counts, scatter = np.bincount(distances.run), _standardised(distances.values, distances.run)[1]
    # The squares of autoregressive noise correlate by the square of its own correlation.
    independent = (counts / variance_inflation(noise.correlation**2)).clip(1)
    chance = fdtri(independent, noise.freedom.clip(max=_MOST_FREEDOM), 1 - level / len(counts))
    return scatter / np.hypot(np.maximum(np.sqrt(chance), _MODEL) * noise.size, floor)


def is_white(states: Array, run: Array) -> Array:
    """Mark the runs that are long enough to show that no row resembles the next two."""
    change, counts = centered(states, run), np.bincount(run)
    squares, largest = group_sum((change**2).sum(1), run), np.zeros(len(counts))
    for lag in (1, 2):
        first = window_starts(run, lag + 1)
        products = np.einsum("nd,nd->n", change[lag:], change[:-lag])[first]
        largest = np.maximum(largest, np.abs(group_sum(products, run[first], len(counts))))
    return (largest * np.sqrt(counts) < _CHANCE * squares) & (counts >= FEWEST_ROWS)


def most_telling(usual: float, counts: Array, errors: Array, motion: Array) -> Array:
    """Return the largest drift with which each span still shows that a law holds.

    That is the `usual` drift of the fit, with what chance adds over `counts` rows. Known `errors`
    may add more, but only up to a share of the `motion`, which is a typical state's deviation.
    """
    like_the_fit = np.hypot(usual * (_ALIKE + _CHANCE / np.sqrt(counts)), FLOOR)
    return np.maximum(like_the_fit, np.minimum(errors, _OF_MOTION * np.minimum(motion, 1)))


def onsets(distances: Distances, t: Array, visible: Array) -> Array:
    """Return when each run leaves its level: where a step or a ramp fits best.

    Only the rows up to the first change beyond `visible` count, since later ones can do anything.
    """
    distance, run = distances.values, distances.run
    counts = np.bincount(run)
    first = np.cumsum(counts) - counts
    is_off = np.abs(distance - distance[first][run]) > visible[run]
    n_off_before = _running(is_off, run) - is_off
    is_early = n_off_before == 0
    t, run = t[is_early], run[is_early]
    change = _standardised(distance[is_early], run)[0]
    counts = np.bincount(run)
    first, last = np.cumsum(counts) - counts, np.cumsum(counts) - 1
    s = (t - t[first][run]) / (t[last] - t[first] + TINY)[run]

    def later(values: Array) -> Array:
        """Return for each row the sum over the later rows of its run."""
        sums = _running(values, run)
        return sums[last][run] - sums

    # For a change after each row: the squares that a step explains, and a ramp in the time s.
    n, rest, step, total = counts[run], later(np.ones(len(s))), later(change), later(s)
    rise = total - s * rest
    spread = later(s**2) - 2 * s * total + s**2 * rest - rise**2 / n
    ramp = (later(s * change) - s * step) ** 2 / spread.clip(1e-12)
    step = step**2 * n / ((n - rest) * rest.clip(1))
    unexplained = 1 - np.maximum.reduceat(np.maximum(step, ramp), first) / counts
    gain = np.where(rest > 0, np.maximum(step, ramp - _RAMP * unexplained[run]), -1)
    best = np.flatnonzero(gain == np.maximum.reduceat(gain, first)[run])
    return t[best[run[best].searchsorted(np.arange(len(counts)))]]

"""Measure noise and motion along trajectories."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._common import TINY, Array
from .roughness import differences
from .trajectories import Trajectories, group_mean, spread_out

ORDER = 6
SAMPLES = 20_000
AS_LARGE = 0.7  # two estimates of the same noise are closer than this ratio
# A sinusoid that is fast enough to pass for white noise has differences above this size.
ALIASED = 0.5
_KINK_STRIDE = 0.5  # radii from row to row, which is twelve rows a cycle
_FAR_APART = 0.3  # the same for twenty rows a cycle
MOST_OUTLIERS = 0.03  # of the rows; more are a feature of the data
_FEWEST_FOR_A_PROFILE = 200  # differences
_UNEVEN = 50.0  # the chi-square of a noise profile that counts; overlapping differences inflate it
_LIGHT = 0.05  # noise that leaves a gradient sound, and shifts a curved term by about 1e-3
_QUIETEST = 0.1  # of the usual variance; no row is trusted more than that
_FEWEST_READINGS, _ON_THE_SCALE = 20, 0.01  # changes, all so near to multiples of the least
ROUNDING = 1e-6  # noise below this share of a state's deviation is treated as none


@dataclass(frozen=True)
class Sampling:
    """How well the runs are observed, in standardised units."""

    noise: Array  # per state; where motion is too fast for the samples, an upper bound
    is_resolved: bool  # whether `noise` is an estimate and not just a bound
    stride: float  # distance moved per row, without the noise
    gyration: float  # distance of a typical row from the mean of its run
    path: float  # length of a typical run
    step: float  # typical time between rows
    profile: Array | None = None  # see `noise_profile`
    slow_noise: float = np.inf  # the most that noise can drift by, if that is known
    is_mixing: bool = False  # whether the runs are known to forget their starts many times over

    @property
    def level(self) -> float:
        return float(np.sqrt(np.mean(self.noise**2)))

    @property
    def is_noisy(self) -> bool:
        return self.is_resolved and self.level > ROUNDING

    @property
    def shows_kinks(self) -> bool:
        """Whether a solver's joins can be told from noise, and from the harmonics of the motion."""
        return not self.is_noisy and self.stride < _KINK_STRIDE * self.gyration

    @property
    def is_sparse(self) -> bool:
        """Whether the rows are so far apart that a misfit is as rough as noise."""
        return self.stride > _FAR_APART * self.gyration

    @property
    def white_noise(self) -> Array:
        """Each state's noise if it could be told from the motion and from rounding, and else 0."""
        return self.noise if self.is_noisy else np.zeros(len(self.noise))

    @property
    def white_level(self) -> float:
        """The root mean square of `white_noise`."""
        return self.level if self.is_noisy else 0.0

    @property
    def smoothing(self) -> int:
        """The number of rows whose mean has only light noise."""
        return max(int((self.white_level / _LIGHT) ** 2), 1)

    def grain(self, states: Array) -> Array:
        """Return the noise at some states, over its usual size; both are (states, rows)."""
        if self.profile is None:
            return np.ones(states.shape)
        variance = polyval(states, self.profile[..., None], tensor=False)
        return np.sqrt(np.maximum(variance, _QUIETEST))

    @property
    def is_coarse(self) -> bool:
        """Whether the state moves so far between rows that its velocity cannot be recovered."""
        return max(self.stride, self.level) > self.gyration or self.noise.max() > ALIASED

    @property
    def period(self) -> float:
        """The time in which a run would go once round a circle of its own radius."""
        return 2 * np.pi * self.step * self.gyration / max(self.stride, 1e-9 * self.gyration, TINY)

    def rows_within(self, distance: float) -> int:
        """Return the number of rows over which a run moves by `distance` radii."""
        return int(distance * self.gyration / max(self.stride, 1e-9 * self.gyration, TINY))


def divided_differences(data: Trajectories, first: Array, order: int) -> Array:
    """Return the states' `differences` in the windows that start at `first`: (windows, states)."""
    return differences(data.inputs, first, order, t=data.t)[:, : data.n_states]


def robust_deviation(values: Array) -> Array:
    """Return each column's root mean square, less values far beyond its upper quartile."""
    size = np.abs(values)
    is_usual = size <= 4 * np.quantile(size, 0.75, axis=0)
    return np.sqrt(np.where(is_usual, size**2, 0).sum(0) / is_usual.sum(0))


def measure_sampling(data: Trajectories, is_smooth: bool = True) -> Sampling:
    """Return the noise and the motion of standardised runs.

    Only where the motion `is_smooth` can roughness be put down to noise.
    """
    order = int(min(ORDER, np.median(data.lengths[data.run]) - 1))
    lower, noise = (_roughness(data, max(k, 1)) for k in (order - 2, order))
    # White noise is as large in one order of difference as in the next; motion keeps shrinking.
    is_resolved = order >= 4 and np.linalg.norm(noise) > AS_LARGE * np.linalg.norm(lower)
    is_resolved = is_resolved and is_smooth and noise.max() < ALIASED

    some = data.take(spread_out(len(data), max(5 * SAMPLES, 100 * data.n_runs)))
    offset = some.states - group_mean(some.states, some.run)[some.run]
    radius = group_mean(np.einsum("nd,nd->n", offset, offset), some.run)[some.lengths > 1]
    variance = float(np.sum(noise**2)) if is_resolved else 0.0
    stride = _stride(data, variance)
    if (
        is_resolved
        and stride > np.sqrt(np.median(radius)) / 2
        and _grows_with_the_gaps(data, order)
    ):
        is_resolved, variance, stride = False, 0.0, _stride(data, 0.0)
    gyration = np.sqrt(max(np.median(radius) - variance, 0))
    first = data.window_starts(2, SAMPLES)
    step = np.median(data.t[first + 1] - data.t[first])
    path = stride * (np.median(data.lengths) - 1)
    found = Sampling(noise, bool(is_resolved), stride, float(gyration), float(path), float(step))
    return replace(found, profile=noise_profile(data)) if found.is_noisy else found


def noise_profile(data: Trajectories) -> Array:
    """Return each state's noise variance over its mean, as a parabola in that state: (3, states).

    That covers noise which is a share of the value, or grows as a count's does. Where the rows
    show no such dependence, the parabola is flat.
    """
    first = data.window_starts(ORDER + 1, SAMPLES)
    profile = np.outer([1.0, 0.0, 0.0], np.ones(data.n_states))
    if len(first) < _FEWEST_FOR_A_PROFILE:
        return profile
    squares = divided_differences(data, first, ORDER) ** 2
    squares = np.minimum(squares, np.quantile(squares, 1 - MOST_OUTLIERS / 10, axis=0))
    for j in np.flatnonzero(squares.any(0)):
        y = squares[:, j] / squares[:, j].mean()
        design = np.vander(data.states[first + ORDER // 2, j], 3, increasing=True)
        c = np.linalg.lstsq(design, y, rcond=None)[0]
        if np.var(design @ c) > _UNEVEN * max(np.var(y) / len(y), _UNEVEN**-2):
            profile[:, j] = c
    return profile


def _roughness(data: Trajectories, order: int) -> Array:
    """Return the robust deviation of each state's differences of one order."""
    first = data.window_starts(order + 1, SAMPLES)
    return robust_deviation(divided_differences(data, first, order))


def _grows_with_the_gaps(data: Trajectories, order: int) -> bool:
    """Tell whether the rows are rougher where they lie further apart in time.

    Fast motion at uneven times is, although it is as rough in every order as noise.
    """
    first = data.window_starts(order + 1, SAMPLES)
    span = data.t[first + order] - data.t[first]
    is_wide = span > (1 + ROUNDING) * np.median(span)
    if not is_wide.any():
        return False
    rough = divided_differences(data, first, order)
    tight, wide = (np.linalg.norm(robust_deviation(rough[at])) for at in (~is_wide, is_wide))
    return bool(tight < AS_LARGE * wide)


def _stride(data: Trajectories, variance: float) -> float:
    """Return the mean distance per row, over the shortest lag at which motion outweighs noise."""
    lag = 1
    while True:
        first = data.window_starts(lag + 1, SAMPLES)
        squares = ((data.states[first + lag] - data.states[first]) ** 2).sum(1)
        distance = np.sqrt(np.maximum(squares - 2 * variance, 0))
        typical = float(np.minimum(distance, 3 * np.quantile(distance, 0.9)).mean())
        if typical**2 >= 8 * variance or 4 * lag >= np.median(data.lengths):
            return typical / lag
        lag *= 2


def reading_steps(data: Trajectories) -> Array:
    """Return the step of the scale on which each state was read, or 0 if it was not rounded."""
    first = data.window_starts(2, SAMPLES)
    changes = np.abs(data.states[first + 1] - data.states[first])
    changes = np.where(changes > ROUNDING, changes, np.nan)
    least = np.fmin.reduce(changes, axis=0, initial=np.inf)
    multiples = changes / least
    is_whole = ~(np.abs(multiples - multiples.round()) > _ON_THE_SCALE).any(0)
    return np.where(is_whole & (np.isfinite(changes).sum(0) >= _FEWEST_READINGS), least, 0.0)


def is_white(data: Trajectories, state: int) -> bool:
    """Tell whether a state and its square are uncorrelated from row to row."""
    first = data.window_starts(3, SAMPLES)
    x = data.states[first + np.arange(3)[:, None], state]
    with np.errstate(all="ignore"):
        correlations = [np.corrcoef(u)[0, 1:] for u in (x, x**2)] if len(first) > 3 else [1.0]
    return bool(np.abs(correlations).max() < 0.05 + 3 / np.sqrt(len(first) + 1))

"""Measure noise and motion along trajectories, and find isolated outliers."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._common import TINY, Array, chunks
from .trajectories import Trajectories, group_mean, spread_out

_ORDER = 6
_SAMPLES = 20_000
_AS_LARGE = 0.7  # two estimates of the same noise are closer than this ratio
_TALL = 0.05  # a lower spike counts only where its surroundings are very smooth
# A sinusoid that is fast enough to pass for white noise has differences above this size.
_ALIASED = 0.5
_MOST_OUTLIERS = 0.03  # of the rows; more are a feature of the data
_FEWEST_FOR_A_PROFILE = 200  # differences
_UNEVEN = 50.0  # the chi-square of a noise profile that counts; overlapping differences inflate it
_LIGHT = 0.05  # noise that leaves a gradient sound, and shifts a curved term by about 1e-3
_QUIETEST = 0.1  # of the usual variance; no row is trusted more than that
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

    @property
    def level(self) -> float:
        return float(np.sqrt(np.mean(self.noise**2)))

    @property
    def is_noisy(self) -> bool:
        return self.is_resolved and self.level > ROUNDING

    @property
    def white_level(self) -> float:
        return self.level * self.is_noisy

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
        return max(self.stride, self.level) > self.gyration or self.noise.max() > _ALIASED

    @property
    def period(self) -> float:
        """The time in which a run would go once round a circle of its own radius."""
        return 2 * np.pi * self.step * self.gyration / max(self.stride, 1e-9 * self.gyration, TINY)

    def rows_within(self, distance: float) -> int:
        return int(distance * self.gyration / max(self.stride, 1e-9 * self.gyration, TINY))


def divided_differences(data: Trajectories, first: Array, order: int) -> Array:
    """Return differences that vanish on polynomials below `order` and keep white noise's size."""
    parts: list[Any] = []
    for part in chunks(len(first), 10_000):
        rows = first[part] + np.arange(order + 1)[:, None]
        t = data.t[rows]
        t = (t - t[0]) / (t[-1] - t[0])
        if np.abs(t - t[:, :1]).max(initial=0) < 1e-11:  # even steps share their weights
            t = t[:, :1]
        weights = np.array([1 / np.prod(np.delete(t, i, 0) - t[i], 0) for i in range(order + 1)])
        weights /= np.linalg.norm(weights, axis=0)
        parts.append(
            sum(
                w[:, None] * data.inputs.take(r, axis=0) for w, r in zip(weights, rows, strict=True)
            )
        )
    return np.concatenate(parts)[:, : data.n_states]


def robust_deviation(values: Array) -> Array:
    """Return each column's root mean square, less values far beyond its upper quartile."""
    size = np.abs(values)
    is_usual = size <= 4 * np.quantile(size, 0.75, axis=0)
    return np.sqrt((size**2 * is_usual).sum(0) / is_usual.sum(0))


def measure_sampling(data: Trajectories, is_smooth: bool = True) -> Sampling:
    """Only where the motion `is_smooth` can roughness be put down to noise."""
    order = int(min(_ORDER, np.median(data.lengths[data.run]) - 1))
    lower, noise = (_roughness(data, max(k, 1)) for k in (order - 2, order))
    # White noise is as large in one order of difference as in the next; motion keeps shrinking.
    is_resolved = order >= 4 and np.linalg.norm(noise) > _AS_LARGE * np.linalg.norm(lower)
    is_resolved = is_resolved and is_smooth and noise.max() < _ALIASED

    some = data.take(spread_out(len(data), max(5 * _SAMPLES, 100 * data.n_runs)))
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
    first = data.window_starts(2, _SAMPLES)
    step = np.median(data.t[first + 1] - data.t[first])
    path = stride * (np.median(data.lengths) - 1)
    found = Sampling(noise, bool(is_resolved), stride, float(gyration), float(path), float(step))
    return replace(found, profile=noise_profile(data)) if found.is_noisy else found


def noise_profile(data: Trajectories) -> Array:
    """Fit each state's noise variance, over its mean, as a parabola in that state: (3, states).

    That covers noise which is a share of the value, or grows as a count's does. Where the rows
    show no such dependence, the parabola is flat.
    """
    first = data.window_starts(_ORDER + 1, _SAMPLES)
    profile = np.outer([1.0, 0.0, 0.0], np.ones(data.n_states))
    if len(first) < _FEWEST_FOR_A_PROFILE:
        return profile
    squares = divided_differences(data, first, _ORDER) ** 2
    squares = np.minimum(squares, np.quantile(squares, 1 - _MOST_OUTLIERS / 10, axis=0))
    for j in np.flatnonzero(squares.any(0)):
        y = squares[:, j] / squares[:, j].mean()
        design = np.vander(data.states[first + _ORDER // 2, j], 3, increasing=True)
        c = np.linalg.lstsq(design, y, rcond=None)[0]
        if np.var(design @ c) > _UNEVEN * max(np.var(y) / len(y), _UNEVEN**-2):
            profile[:, j] = c
    return profile


def _roughness(data: Trajectories, order: int) -> Array:
    first = data.window_starts(order + 1, _SAMPLES)
    return robust_deviation(divided_differences(data, first, order))


def _grows_with_the_gaps(data: Trajectories, order: int) -> bool:
    """At uneven times, fast motion is as rough in every order, but not over every span."""
    first = data.window_starts(order + 1, _SAMPLES)
    span = data.t[first + order] - data.t[first]
    is_wide = span > (1 + ROUNDING) * np.median(span)
    if not is_wide.any():
        return False
    differences = divided_differences(data, first, order)
    tight, wide = (np.linalg.norm(robust_deviation(differences[at])) for at in (~is_wide, is_wide))
    return bool(tight < _AS_LARGE * wide)


def _stride(data: Trajectories, variance: float) -> float:
    """Return the mean distance per row, over the shortest lag at which motion outweighs noise."""
    lag = 1
    while True:
        first = data.window_starts(lag + 1, _SAMPLES)
        squares = ((data.states[first + lag] - data.states[first]) ** 2).sum(1)
        distance = np.sqrt(np.maximum(squares - 2 * variance, 0))
        typical = float(np.minimum(distance, 3 * np.quantile(distance, 0.9)).mean())
        if typical**2 >= 8 * variance or 4 * lag >= np.median(data.lengths):
            return typical / lag
        lag *= 2


def find_rough_runs(data: Trajectories) -> Array:
    """Return the runs, a tenth at most, that are noise where the others are smooth."""
    first = data.window_starts(_ORDER + 1, 2 * _SAMPLES)
    runs, run = np.unique(data.run[first], return_inverse=True)
    if len(runs) < 5:
        return runs[:0]
    lower, size = (
        np.exp(group_mean(np.log(np.abs(divided_differences(data, first, k)).max(1) + 1e-12), run))
        for k in (_ORDER - 2, _ORDER)
    )
    is_rough = (size > max(10 * np.median(size), 0.01)) & (size > 0.7 * lower)
    return runs[is_rough] if is_rough.sum() <= max(len(runs) // 10, 1) else runs[:0]


def is_white(data: Trajectories, state: int) -> bool:
    """Tell whether a state and its square are uncorrelated from row to row."""
    first = data.window_starts(3, _SAMPLES)
    x = data.states[first + np.arange(3)[:, None], state]
    with np.errstate(all="ignore"):
        correlations = [np.corrcoef(u)[0, 1:] for u in (x, x**2)] if len(first) > 3 else [1.0]
    return bool(np.abs(correlations).max() < 0.05 + 3 / np.sqrt(len(first) + 1))


def find_outliers(data: Trajectories, noise: Array) -> Array:
    """Return a mask of the rows that break an otherwise smooth stretch of their run.

    A fast transient is none: the run stays broken without it, or many runs begin or end so.
    """
    is_outlier = np.zeros(len(data), bool)
    rest, index = data, np.arange(len(data))
    for _ in range(5):  # removing a spike uncovers its smaller neighbours
        spikes = index[_spikes(rest, noise)]
        if not len(spikes):
            break
        is_outlier[spikes] = True
        index = np.flatnonzero(~is_outlier)
        rest = data.take(index)
    if not is_outlier.any():
        return is_outlier
    is_new = np.diff(is_outlier, prepend=False) | (np.diff(data.run, prepend=-1) > 0)
    cluster = np.cumsum(is_new)
    is_outlier &= np.bincount(cluster)[cluster] <= _ORDER // 2 + 1
    is_outlier[np.isin(cluster, cluster[spikes])] = False
    for ends in (data.starts, data.starts + data.lengths - 1):
        if is_outlier[ends].sum() > data.n_runs // 4:
            is_outlier[np.isin(cluster, cluster[ends])] = False
    return is_outlier & (is_outlier.mean() <= _MOST_OUTLIERS)


def _spikes(data: Trajectories, noise: Array) -> Array:
    half, reach = _ORDER // 2, 12
    first = data.window_starts(_ORDER + 1)
    first = first[data.lengths[data.run[first]] > 2 * reach]
    if not len(first):
        return first
    span = data.t[first + _ORDER] - data.t[first]
    stretch = np.maximum(span / np.median(span), 1)[:, None] ** _ORDER  # gaps magnify motion
    scale = np.maximum(noise, 1e-5)
    signed = divided_differences(data, first, _ORDER)
    signed /= scale if stretch.max() < 2 else np.maximum(scale, 1e-5 * stretch)
    size, run = reduce(np.maximum, np.abs(signed.T)), data.run[first]
    suspects, found = np.flatnonzero(size > 6), []
    for part in chunks(len(suspects), 50_000):
        at = suspects[part]
        low, high = np.searchsorted(run, run[at]), np.searchsorted(run, run[at], "right") - 1
        around = np.clip(at - reach, low, np.maximum(high - 2 * reach, low))[:, None]
        around = np.minimum(around + np.arange(2 * reach + 1), high[:, None])
        usual = np.quantile(size[around], 0.25, axis=1)
        is_near = np.abs(around - at[:, None]) <= half
        is_peak = size[at] >= (size[around] * is_near).max(1)
        is_peak &= size[at] > 10 * usual
        # Fast motion makes peaks too, but a spike's differences alternate in sign.
        state = np.abs(signed[at]).argmax(1)
        height = size[at] * scale[state]
        is_peak &= (height > _TALL) | (size[at] > 3000 * usual)
        before, after = (
            signed[np.clip(at + lag, low, high), state] / signed[at, state] for lag in (-1, 1)
        )
        is_gross = (size[at] > 300 * usual) & (np.minimum(before, after) < -0.3)  # two close ones
        found.append(first[at[is_peak & (is_gross | (np.maximum(before, after) < -0.3))]] + half)
        for lag in range(half + 1):  # at a run's end the culprit is any of the outer rows
            found.append(first[at[is_peak & (at == low) & (after < 0.02)]] + half - lag)
            found.append(first[at[is_peak & (at == high) & (before < 0.02)]] + half + lag)
    return np.unique(np.concatenate(found))

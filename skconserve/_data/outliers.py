"""Find the runs and the rows that are unlike the rest."""

from __future__ import annotations

from functools import reduce

import numpy as np

from .._common import Array, chunks
from .drives import lone_jumps
from .noise import MOST_OUTLIERS, ORDER, SAMPLES, divided_differences
from .trajectories import Trajectories, group_mean, steps_within

_TALL = 0.05  # a lower spike counts only where its surroundings are very smooth
_NOTABLE = 6.0  # deviations of the noise
_LEAST_NOISE = 1e-5
_BEND = 5.0  # usual steps, by which a drive can change a step; a spike is taller
_MENDED = 0.1  # of a stretch's roughness, that may be left without its spike


def find_rough_runs(data: Trajectories) -> Array:
    """Return the runs, a tenth at most, that are noise where the others are smooth."""
    first = data.window_starts(ORDER + 1, 2 * SAMPLES)
    runs, run = np.unique(data.run[first], return_inverse=True)
    if len(runs) < 5:
        return runs[:0]
    lower, size = (
        np.exp(group_mean(np.log(np.abs(divided_differences(data, first, k)).max(1) + 1e-12), run))
        for k in (ORDER - 2, ORDER)
    )
    is_rough = (size > max(10 * np.median(size), 0.01)) & (size > 0.7 * lower)
    return runs[is_rough] if is_rough.sum() <= max(len(runs) // 10, 1) else runs[:0]


def find_outliers(data: Trajectories, noise: Array) -> Array:
    """Return a mask of the rows that break an otherwise smooth stretch of their run.

    A front or a fast transient is none: the run stays broken without it, or many runs begin
    or end so. Nor is the corner that a drive's jump leaves.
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
    is_outlier &= np.bincount(cluster)[cluster] <= ORDER // 2 + 1
    is_outlier[np.isin(cluster, cluster[spikes])] = False
    is_outlier[np.isin(cluster, cluster[is_outlier & _are_corners(data)])] = False
    for ends in (data.starts, data.starts + data.lengths - 1):
        if is_outlier[ends].sum() > data.n_runs // 4:
            is_outlier[np.isin(cluster, cluster[ends])] = False
    count = len(data)
    while 0 < len(rows := np.flatnonzero(is_outlier)) < count:  # each row put back can show a front
        count = len(rows)
        is_mended = _are_mended(data, is_outlier, np.bincount(cluster)[cluster[rows]], noise)
        is_outlier &= np.isin(cluster, cluster[rows[is_mended]])
    return is_outlier & (is_outlier.mean() <= MOST_OUTLIERS)


def _are_corners(data: Trajectories) -> Array:
    """Mark the rows beside a jump of a drive at which the states bend, but do not leap."""
    if data.drives is None:
        return np.zeros(len(data), bool)
    jumps = np.any([lone_jumps(drive, data.run) for drive in data.drives.T], axis=0)
    steps = steps_within(data.states, data.run)
    is_bend = (np.abs(np.diff(steps, axis=0)) < _BEND * steps.std(0) + _LEAST_NOISE).all(1)
    return np.pad((jumps[1:] | jumps[:-1]) & is_bend, 1)


def _are_mended(data: Trajectories, is_outlier: Array, gaps: Array, noise: Array) -> Array:
    """Tell for each marked row whether its stretch is smooth without the marked rows.

    A front or a corner lies in the rows around as well. But the longer a row's gap, the more of
    a front it hides.
    """
    rows, others = np.flatnonzero(is_outlier), np.flatnonzero(~is_outlier)
    rest, places = data.take(others), others.searchsorted(rows).clip(max=len(others) - 1)
    before, after = _roughest(data, rows, noise), _roughest(rest, places, noise)
    return after <= _MENDED * before / gaps


def _roughest(data: Trajectories, rows: Array, noise: Array) -> Array:
    """Return the largest difference that each row takes part in, beyond what noise explains."""
    run = data.run[rows, None]
    low, high = data.starts[run], (data.starts + data.lengths)[run] - ORDER - 1
    first = np.clip(rows[:, None] - np.arange(ORDER + 1), low, high).clip(0).ravel()
    sizes = np.abs(divided_differences(data, first, ORDER)) - _NOTABLE * noise
    return sizes.reshape(len(rows), -1).max(1).clip(0)


def _spikes(data: Trajectories, noise: Array) -> Array:
    """Return the rows at which the differences peak far above those around, as a spike's do."""
    half, reach = ORDER // 2, 12
    first = data.window_starts(ORDER + 1)
    first = first[data.lengths[data.run[first]] > 2 * reach]
    if not len(first):
        return first
    span = data.t[first + ORDER] - data.t[first]
    stretch = np.maximum(span / np.median(span), 1)[:, None] ** ORDER  # gaps magnify motion
    scale = np.maximum(noise, _LEAST_NOISE)
    signed = divided_differences(data, first, ORDER)
    signed /= scale if stretch.max() < 2 else np.maximum(scale, _LEAST_NOISE * stretch)
    size, run = reduce(np.maximum, np.abs(signed.T)), data.run[first]
    suspects, found = np.flatnonzero(size > _NOTABLE), []
    for part in chunks(len(suspects), 50_000):
        at = suspects[part]
        low, high = np.searchsorted(run, run[at]), np.searchsorted(run, run[at], "right") - 1
        around = np.clip(at - reach, low, np.maximum(high - 2 * reach, low))[:, None]
        around = np.minimum(around + np.arange(2 * reach + 1), high[:, None])
        usual = np.quantile(size[around], 0.25, axis=1)
        is_near = np.abs(around - at[:, None]) <= half
        is_peak = size[at] >= size[around].max(1, where=is_near, initial=0)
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

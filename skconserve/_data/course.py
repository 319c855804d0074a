"""The course of one state that was measured on only some rows."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._common import Array
from .interpolation import best_stencil, interpolate
from .noise import measure_sampling
from .outliers import find_outliers
from .scaling import UNIFORM_ANGLE
from .trajectories import Trajectories, group_mean

_LONG = 8  # times a state's usual gap; chance leaves one such in 3,000 at most
_OUTAGE = 4  # times the median gap; a longer one counts as this long in the usual gap
_ROUGH = 0.02  # deviations; at uneven gaps, fast motion can be as rough as this much noise
_BULK = 0.02, 0.5, 0.98  # quantiles; a spike beyond them must not set the deviation


@dataclass(frozen=True)
class Course:
    """One state's measurements, standardised; their `row` counts within `data`."""

    data: Trajectories
    series: Trajectories
    center: float
    scale: float
    noise: float
    spikes: Array  # the rows of measurements that were set aside

    @classmethod
    def of(cls, data: Trajectories, state: int, is_angle: bool) -> Course:
        """Return the course of one state, standardised and without its spikes."""
        x = data.inputs[:, [state]]
        series = replace(data, inputs=x, row=np.arange(len(x)), n_states=1)
        series = series.take(~np.isnan(x[:, 0]))
        if len(series) == series.n_runs:  # nothing lies between two measurements
            return cls(data, series, 0.0, 1.0, 0.0, series.row[:0])
        low, center, high = np.quantile(series.inputs, _BULK)
        scale = series.inputs.clip(low, high).std() or series.inputs.std() or 1.0
        scale = min(scale, UNIFORM_ANGLE) if is_angle else scale
        series = replace(series, inputs=(series.inputs - center) / scale)
        sampling = measure_sampling(series.take(series.lengths[series.run] > 1))
        is_spike = find_outliers(series, np.maximum(sampling.noise, _ROUGH))
        noise = sampling.level if sampling.is_resolved else 0.0
        return cls(data, series.take(~is_spike), center, scale, noise, series.row[is_spike])

    @cached_property
    def spacing(self) -> Array:
        """Per run of `data`, the usual number of rows from one measurement to the next."""
        rows = self.series.row
        at = np.flatnonzero(np.diff(self.series.run) == 0)
        gaps, run = rows[at + 1] - rows[at], self.data.run[rows[at]]
        median = pd.Series(gaps).groupby(run).transform("median").to_numpy()
        return group_mean(np.minimum(gaps, _OUTAGE * median), run, self.data.n_runs).clip(1)

    @cached_property
    def is_bridged(self) -> Array:
        """Per measurement, and once more at the end, whether a short gap leads up to it."""
        rows = self.series.row
        is_short = np.diff(rows) <= _LONG * self.spacing[self.data.run[rows[1:]]]
        return np.pad(is_short & (np.diff(self.series.run) == 0), 1)[: len(rows) + 1]

    @property
    def stretches(self) -> list[Array]:
        """The measured rows, split at the long gaps."""
        return np.split(self.series.row, np.flatnonzero(~self.is_bridged[1:-1]) + 1)

    def at(self, rows: Array, group: Array | None = None) -> tuple[Array, Array, Array]:
        """Return the values at some rows, or NaN in a long gap, with their noise and truncation.

        A missing value is the nearest measurement in its `group` of rows, moved to its time.
        """
        measured, t = self.series.row, self.data.t
        values, errors = np.full(len(rows), np.nan), np.zeros((2, len(rows)))
        after = measured.searchsorted(rows)
        is_known = np.append(measured, -1)[after] == rows
        values[is_known] = self.series.inputs[after[is_known], 0]
        if len(at := np.flatnonzero(~is_known & self.is_bridged[after])):
            rows, after, own = rows[at], after[at], np.full(len(at), -1)
            if group is not None:
                sides = measured[[after - 1, after]]
                away = np.where(group[sides] == group[rows], np.abs(t[sides] - t[rows]), np.inf)
                own = np.where(np.isinf(away).all(0), -1, after - 1 + away.argmin(0))
            found = interpolate(
                self.series, t[rows], after, own, best_stencil(self.series), self.noise
            )
            values[at], errors[:, at] = found.values, (found.gain * self.noise, found.truncation)
        return values, errors[0], errors[1]

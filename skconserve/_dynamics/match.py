"""How well some dynamics match the rows that they were learned from.

Both measures take every state as it is, with no filter, in deviations of its field or kind.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from .._common import Array
from .._data.preparation import Dataset
from .._data.roughness import differences
from .._data.trajectories import Trajectories
from .dynamics import UNRELIABLE
from .slopes import rate_weights, rows_of_rates, weights_of_steps
from .stepping import SteppedDynamics, schedules

_MEMBERS, _WINDOWS = 200_000, (3, 40)  # rows times members, and rows, whose rates are compared
_ROWS = 13  # that give a rate, unless their noise calls for more
_DEGREES = [12, 8, 4]  # of the polynomials in time
_ORDER = 6  # of the differences in time that show noise
_OF_NOISE = 0.5  # of a miss; if less of it is the rates' noise, they are smoothed no further
_STILL = 1e-9  # deviations; a smaller change from row to row is no motion to compare with
_PATHS = 3
_CLEAR = 15.0  # times the noise, that the states should change along a path
_BETTER = 2.0  # times; a wrong equation misses paths and rates about alike
_STEPS = 2**11  # along such a path, at most


def measured(dynamics: SteppedDynamics, dataset: Dataset) -> tuple[SteppedDynamics, float]:
    """Return the dynamics with their `path_error`, and their miss of the rows' rates.

    Paths excuse a poor match of the rates only if they are far better.
    """
    match = _Match(dynamics, dataset.data, dataset.drives.timings if dataset.drives else ())
    of_rates = match.field_error()
    if of_rates >= UNRELIABLE and _BETTER * (of_paths := match.least_path_error()) < of_rates:
        return replace(dynamics, path_error=of_paths), of_rates
    return dynamics, of_rates


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _share(miss: Array, whole: Array, least: float) -> float:
    """Return the ratio of the sizes, or infinity if the miss is undefined."""
    share = _size(miss) / max(_size(whole), least)
    return np.inf if np.isnan(share) else share


@dataclass(frozen=True)
class _Match:
    """Dynamics beside standardised runs, whose drives have these `timings`."""

    dynamics: SteppedDynamics
    data: Trajectories
    timings: tuple[str, ...]

    @property
    def _usual_length(self) -> int:
        return int(np.median(self.data.lengths[self.data.run]))

    def _changes(self, before: Array, after: Array) -> Array:
        """Return the changes of the states between two lists of rows."""
        return self.dynamics.changes(self.data.states[before], self.data.states[after])

    def _weighted(self, windows: Array, weights: Array) -> Array:
        """Return weighted sums of some rows. The weights add up to 0, so only the steps count."""
        steps = (self._changes(before, after) for before, after in pairwise(windows.T))
        pairs = zip(weights_of_steps(weights).T, steps, strict=True)
        return sum((weight[:, None] * step for weight, step in pairs), start=np.zeros(()))

    @cached_property
    def _noise(self) -> float:
        """The size of differences in time that keep that of white noise."""
        data, size = self.data, min(_ORDER + 1, self._usual_length)
        rows = (data.window_starts(size, _PATHS)[:, None] + np.arange(size)).ravel()
        # Summing the steps leaves out jumps round a box. Those between windows only shift one.
        states = np.cumsum(self._changes(np.append(rows[0], rows[:-1]), rows), axis=0)
        return _size(differences(states, np.arange(0, len(rows), size), size - 1, t=data.t[rows]))

    def _slopes(self, at: Array, size: int, degree: int) -> tuple[Array, Array]:
        """Return windows of `size` rows about some rows, and the weights of their slopes there."""
        data = self.data
        start = data.starts[data.run[at]]
        first = np.clip(at - size // 2, start, start + data.lengths[data.run[at]] - size)
        windows = first[:, None] + np.arange(size)
        return windows, rate_weights(data.t[windows], data.t[at], min(degree, size - 1))

    def field_error(self) -> float:
        """Return the miss of the function behind `vector_field`, as a share of the rows' rates.

        Those are slopes in time, smoothed further only while their noise is much of the miss.
        """
        data, size = self.data, min(_ROWS, self._usual_length)
        n_windows = int(np.clip(_MEMBERS // self.dynamics.n_members, *_WINDOWS))
        at = data.window_starts(size, n_windows) + size // 2
        longest, least, degrees = int(data.lengths[data.run[at]].min()), np.inf, _DEGREES
        asked = found = np.empty(0)
        while True:
            for degree in degrees:
                windows, weights = self._slopes(at, size, degree)
                rows = rows_of_rates(data, self.timings, at, windows, weights)
                if not np.array_equal(rows, asked):  # only a held drive changes with the window
                    asked, found = rows, self.dynamics.standard_rates(rows)
                rates, gain = self._weighted(windows, weights), _size(weights) * size**0.5
                least = min(least, _share(found - rates, rates, _STILL * gain))
                if not self._noise * gain > _OF_NOISE * _size(found - rates):
                    return least
            if size == longest:
                return least
            size, degrees = min(2 * size - 1, longest), _DEGREES[1:]

    def least_path_error(self) -> float:
        """Return the miss of simulations from a row to a later one, as a share of the change.

        That row is the next or, if noise hides so small a change, one that stands clear of it.
        """
        longest = self._usual_length - 1
        lag, error = 1, self._path_error(1)
        while lag < longest and _size(self._legs(lag)[1]) < _CLEAR * self._noise:
            lag = min(2 * lag, longest)
        if lag > 1 and UNRELIABLE <= _BETTER * error < np.inf:
            return min(error, self._path_error(lag))
        return error

    def _legs(self, lag: int) -> tuple[Array, Array]:
        """Return a few rows, and the changes from them to those a lag later."""
        first = self.data.window_starts(lag + 1, _PATHS)
        return first, self._changes(first, first + lag)

    def _path_error(self, lag: int) -> float:
        first, moves = self._legs(lag)
        try:
            ends = np.vstack([self._reached(row, lag) for row in first.tolist()])
        except ArithmeticError:
            return np.inf
        return _share(self.dynamics.changes(ends, self.data.states[first + lag]), moves, _STILL)

    def _reached(self, row: int, lag: int) -> Array:
        """Return the standardised states that a simulation from a row has, `lag` rows later."""
        data, scaling, d = self.data, self.dynamics.scaling, self.data.n_states
        rows = np.array([row, row + lag]) if data.drives is None else np.arange(row, row + lag + 1)
        t, drives = data.t[rows], None if data.drives is None else data.drives[rows]
        spans = [*schedules(scaling, data.inputs[row, d:], t, drives, self.timings)]
        x = scaling.restore(data.states[[row]])
        stepper = self.dynamics.stepper(np.hstack([x, spans[0](0.0)]), UNRELIABLE, _STEPS)
        for span, schedule in zip(np.diff(t).tolist(), spans, strict=True):
            x = stepper.advance(x, span, schedule)
        return (x - scaling.center[:d]) / scaling.state_scale

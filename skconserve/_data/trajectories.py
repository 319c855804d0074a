"""Rows grouped into runs and ordered in time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from .._common import Array


@dataclass(frozen=True)
class Trajectories:
    """Observations sorted by run, then time. Angles are unwrapped."""

    inputs: Array  # (rows, states + parameters)
    t: Array
    run: Array  # 0, 1, 2, ... without holes
    row: Array  # position in the user's table
    labels: Array  # the user's name of each run
    n_states: int
    drives: Array | None = None  # (rows, drives)

    def __len__(self) -> int:
        return len(self.t)

    @property
    def states(self) -> Array:
        return self.inputs[:, : self.n_states]

    @property
    def wide(self) -> Array:
        """The states, the parameters and then the drives, which is what a field reads."""
        return self.inputs if self.drives is None else np.hstack([self.inputs, self.drives])

    @property
    def n_runs(self) -> int:
        return len(self.labels)

    @cached_property
    def lengths(self) -> Array:
        return np.bincount(self.run, minlength=self.n_runs)

    @cached_property
    def starts(self) -> Array:
        return np.cumsum(self.lengths) - self.lengths

    @cached_property
    def origin(self) -> Array:
        """Per run, the number of the user's run that it was cut from."""
        return np.cumsum(np.append(False, self.labels[1:] != self.labels[:-1]))

    @property
    def duration(self) -> float:
        """That of a typical run."""
        return float(np.median(self.t[self.starts + self.lengths - 1] - self.t[self.starts]))

    @property
    def time_steps(self) -> Array:
        """Per row, the time since the row before; 0 at the start of a run."""
        return np.append(0.0, steps_within(self.t, self.run))

    def slices(self) -> list[slice]:
        """Return the rows of each run."""
        return [slice(a, a + n) for a, n in zip(self.starts, self.lengths, strict=True)]

    def label(self, run: int) -> Any:
        """Return the user's name of a run, as a Python value."""
        return self.labels[run : run + 1].tolist()[0]

    def take(self, rows: Array) -> Trajectories:
        """Return some rows, given in order, with the runs that remain numbered anew."""
        if rows.dtype == bool:
            rows = np.flatnonzero(rows)
        run = self.run[rows]
        is_first = np.diff(run, prepend=-1) > 0
        return Trajectories(
            self.inputs.take(rows, axis=0),
            self.t[rows],
            np.cumsum(is_first) - 1,
            self.row[rows],
            self.labels[run[is_first]],
            self.n_states,
            None if self.drives is None else self.drives[rows],
        )

    def with_drives_apart(self, n_states: int) -> Trajectories:
        """Return a copy in which the states after the first `n_states` are `drives`."""
        if n_states == self.n_states:
            return self
        states, drives, parameters = np.hsplit(self.inputs, [n_states, self.n_states])
        inputs = np.hstack([states, parameters])
        return replace(self, inputs=inputs, n_states=n_states, drives=drives)

    def cut(self, duration: float) -> Trajectories:
        """Return the runs cut into spans of `duration`, each of which becomes a run."""
        span = np.floor((self.t - self.t[self.starts][self.run]) / duration + 1e-9)
        is_first = (np.diff(self.run, prepend=-1) > 0) | (np.diff(span, prepend=-1) != 0)
        return replace(self, run=np.cumsum(is_first) - 1, labels=self.labels[self.run[is_first]])

    def window_starts(self, size: int, most: int | None = None) -> Array:
        """Return the first rows of stretches of `size` rows that lie within one run."""
        first = window_starts(self.run, size)
        return first if most is None else first[spread_out(len(first), most)]


def window_starts(group: Array, size: int) -> Array:
    """Return the first rows of all windows of `size` rows that lie within one group."""
    return np.flatnonzero(group[: max(len(group) - size + 1, 0)] == group[size - 1 :])


def steps_within(values: Array, group: Array) -> Array:
    """Return the changes from each row to the next, with zeros where another group begins."""
    steps = np.diff(values, axis=0)
    steps[np.diff(group) != 0] = 0
    return steps


def spread_out(n: int, most: int) -> Array:
    """Return at most `most` of `range(n)`, evenly but off any grid that could alias a period."""
    if n <= most:
        return np.arange(n)
    edges = np.arange(most + 1) * n // most
    jitter = np.arange(most) ** 2 * (np.sqrt(5) - 1) / 2 % 1
    return edges[:-1] + (jitter * np.diff(edges)).astype(int)


def group_sum(values: Array, group: Array, n_groups: int = 0) -> Array:
    """Return the sum of the rows of `values` in each group."""
    if values.ndim == 1:
        return np.bincount(group, values, n_groups)
    n = len(group)
    shape = max(n_groups, group.max() + 1), n
    return csc_array((np.ones(n), group, np.arange(n + 1)), shape=shape) @ values


def group_mean(values: Array, group: Array, n_groups: int = 0) -> Array:
    """Return the mean of the rows of `values` in each group; an empty group gets 0."""
    counts = np.maximum(np.bincount(group, minlength=n_groups), 1)
    return (group_sum(values, group, n_groups).T / counts).T

"""Rows grouped into runs and ordered in time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.sparse import csc_array

from .._common import Array
from .schema import Schema
from .table import Table

_ON_A_GRID, _NEAR_A_GRID = 1e-7, 0.12  # of a step; months differ by up to a tenth


@dataclass(frozen=True)
class Trajectories:
    """Observations sorted by run, then time. Angles are unwrapped."""

    inputs: Array  # (rows, states + parameters)
    t: Array
    run: Array  # 0, 1, 2, ... without holes
    row: Array  # position in the user's table
    labels: Array  # the user's name of each run
    n_states: int

    def __len__(self) -> int:
        return len(self.t)

    @property
    def states(self) -> Array:
        return self.inputs[:, : self.n_states]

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

    def slices(self) -> list[slice]:
        return [slice(a, a + n) for a, n in zip(self.starts, self.lengths, strict=True)]

    def label(self, run: int) -> Any:
        return self.labels[run : run + 1].tolist()[0]

    def take(self, rows: Array) -> Trajectories:
        """Keep some rows, given in order, and renumber the runs that remain."""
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
        )

    def cut(self, duration: float) -> Trajectories:
        """Cut the runs into spans of `duration`, each of which becomes a run."""
        span = np.floor((self.t - self.t[self.starts][self.run]) / duration + 1e-9)
        is_first = (np.diff(self.run, prepend=-1) > 0) | (np.diff(span, prepend=-1) != 0)
        return replace(self, run=np.cumsum(is_first) - 1, labels=self.labels[self.run[is_first]])

    def window_starts(self, size: int, most: int | None = None) -> Array:
        """Return the first rows of stretches of `size` rows that lie within one run."""
        n = max(len(self) - size + 1, 0)
        first = np.flatnonzero(self.run[:n] == self.run[size - 1 :])
        return first if most is None else first[spread_out(len(first), most)]


def spread_out(n: int, most: int) -> Array:
    """Pick at most `most` of `range(n)`, evenly but off any grid that could alias a period."""
    if n <= most:
        return np.arange(n)
    edges = np.arange(most + 1) * n // most
    jitter = np.arange(most) ** 2 * (np.sqrt(5) - 1) / 2 % 1
    return edges[:-1] + (jitter * np.diff(edges)).astype(int)


def group_sum(values: Array, group: Array, n_groups: int = 0) -> Array:
    """Add up the rows of `values` within each group."""
    if values.ndim == 1:
        return np.bincount(group, values, n_groups)
    n = len(group)
    shape = max(n_groups, group.max() + 1), n
    return csc_array((np.ones(n), group, np.arange(n + 1)), shape=shape) @ values


def group_mean(values: Array, group: Array, n_groups: int = 0) -> Array:
    """Average the rows of `values` within each group; an empty group gets 0."""
    counts = np.maximum(np.bincount(group, minlength=n_groups), 1)
    return (group_sum(values, group, n_groups).T / counts).T


def read_trajectories(table: Table, schema: Schema, owner: str) -> Trajectories:
    """Validate a table and sort it into runs, in the user's units."""
    table = schema.complete(table)
    where = schema.locate(table, owner)
    for place in map(where.__getitem__, schema.inputs):
        if len(table) > 1 and pd.isna(table.columns[place]).all():
            name = table.name(place)
            raise ValueError(f"{name} is empty: it holds NaN in every row. Drop that column.")
    for column in (schema.time, schema.trajectory):
        if column is not None and column not in where:
            raise ValueError(f"X lacks the column {schema.names[column]!r}, which is needed here.")
    inputs = schema.read_inputs(table, owner)
    run, labels = _runs(table, schema, where, owner)
    if schema.time is None:
        t = pd.Series(run).groupby(run).cumcount().to_numpy() * schema.dt
    else:
        t = table.seconds(where[schema.time])
        schema.check_finite(t, table.name(where[schema.time]), owner)

    order = np.lexsort((t, run))
    if schema.is_map:
        t = t.copy()
        t[order] = iterate_times(t[order], run[order])
    if schema.omit_missing:
        order = order[~(np.isnan(inputs).any(1) | np.isnan(t) | (run < 0))[order]]
        if not len(order):
            raise ValueError(
                "Every row of X has a missing value. Drop the columns with the most gaps."
            )
    data = Trajectories(inputs, t, run, np.arange(len(t)), labels, len(schema.states)).take(order)
    _check_times(data, schema)
    _check_parameters(data, schema)
    for angle in schema.angles:
        data.inputs[:, angle] = _unwrap(data.inputs[:, angle], data)
    return data


def iterate_times(t: Array, run: Array) -> Array:
    """Keep sorted times that lie on a grid, and otherwise count the iterates.

    Times near a grid, as those of years are, may skip iterates. Others, such as the times at
    which a path crosses a section, are one iterate apart.
    """
    gaps = np.diff(t)
    is_step = (np.diff(run) == 0) & (gaps > 0)
    if not is_step.any():
        return t
    steps = np.where(is_step, gaps / gaps[is_step].min(), 0)
    off = np.abs(steps - steps.round()).max()
    if off < _ON_A_GRID:
        return t
    counts = np.cumsum(np.append(0, steps.round() if off < _NEAR_A_GRID else is_step))
    return np.where(np.isnan(t), np.nan, counts - counts[run.searchsorted(run)])


def _runs(table: Table, schema: Schema, where: dict[int, int], owner: str) -> tuple[Array, Array]:
    if schema.trajectory is None:
        run = np.zeros(len(table), int) if table.piece is None else table.piece
        return run, np.arange(run[-1] + 1)
    column = where[schema.trajectory]
    # Sorted labels make the numbering, and so the fit, independent of the order of the rows.
    run, labels = pd.factorize(table.columns[column], sort=True)
    schema.check_finite(np.where(run < 0, np.nan, 0), table.name(column), owner)
    return run, np.asarray(labels)


def _check_times(data: Trajectories, schema: Schema) -> None:
    repeated = np.flatnonzero((np.diff(data.t) == 0) & (np.diff(data.run) == 0))
    if not len(repeated) or schema.time is None:
        return
    at = repeated[0]
    remedy = (
        "Is trajectory_column missing? It tells several runs apart."
        if schema.trajectory is None
        else f"Both are in run {data.label(data.run[at])!r}: remove or average repeats, or check "
        "that trajectory_column tells all runs apart."
    )
    raise ValueError(
        f"Repeated time in column {schema.names[schema.time]!r}: rows {data.row[at]} and "
        f"{data.row[at + 1]} have the same value. {remedy}"
    )


def _check_parameters(data: Trajectories, schema: Schema) -> None:
    for place in range(data.n_states, data.inputs.shape[1]):
        values = data.inputs[:, place]
        first = values[data.starts][data.run]
        changed = np.flatnonzero(np.abs(values - first) > 1e-12 * np.abs(first))
        if len(changed):
            at = changed[0]
            raise ValueError(
                f"The parameter {schema.input_names[place]!r} changes within run "
                f"{data.label(data.run[at])!r}, from {first[at]:.12g} to {values[at]:.12g} in row "
                f"{data.row[at]}. Take it out of parameter_columns if it is a state, or check "
                "trajectory_column."
            )


def _unwrap(angle: Array, data: Trajectories) -> Array:
    turns = np.cumsum(np.round(np.diff(angle, prepend=angle[0]) / (2 * np.pi)))
    return angle - 2 * np.pi * (turns - turns[data.starts][data.run])

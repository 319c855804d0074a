"""Validate a table, and sort its rows into runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from .._common import Array
from .gaps import filled, thinned
from .schema import Schema
from .table import Table
from .trajectories import Trajectories

_ON_A_GRID, _NEAR_A_GRID = 1e-7, 0.12  # of a step; months differ by up to a tenth
_SAME_TIME = 1e-14  # of a time's size; two clocks can round the same instant differently


def read_trajectories(table: Table, schema: Schema, owner: str) -> Trajectories:
    """Return the runs as whole rows, in the user's units."""
    joint = schema.with_drives
    data = thinned(read_rows(table, joint, owner)[0], joint).data
    return data.with_drives_apart(len(schema.states))


def read_driven_points(table: Table, schema: Schema, owner: str) -> Array:
    """Return every row's states, parameters and drives."""
    x, d = read_points(table, schema.with_drives, owner), len(schema.states)
    states, drives, parameters = np.hsplit(x, [d, d + len(schema.drives)])
    return np.hstack([states, parameters, drives])


def read_points(table: Table, schema: Schema, owner: str) -> Array:
    """Return every row's states and parameters, with short gaps bridged if the fit did that."""
    x = schema.read_inputs(table, owner)
    if not (schema.fills_gaps and np.isnan(x).any()):
        return x
    if {schema.time, schema.trajectory} - {None, *schema.locate(schema.complete(table), owner)}:
        return x  # without its time and its run, a row has no neighbours
    data, place = read_rows(table, schema, owner, may_lack_columns=True)
    return with_gaps_filled(x, at_rows(filled(data, schema)[0], place), place, schema)


def at_rows(values: Array, place: Array) -> Array:
    """Return values that are in the order of the runs in that of the table."""
    return np.where(place[:, None] < 0, np.nan, values[place])


def with_gaps_filled(x: Array, whole: Array, place: Array, schema: Schema) -> Array:
    """Return the table with its gaps filled, each angle wrapped as the measurement before it is."""
    order, whole = np.argsort(place, kind="stable"), whole.copy()
    for angle in schema.angles:
        turns = pd.Series((whole - x)[order, angle])
        whole[order, angle] -= turns.ffill().bfill().to_numpy()
    return np.where(np.isnan(x), whole, x)


def read_rows(
    table: Table, schema: Schema, owner: str, may_lack_columns: bool = False
) -> tuple[Trajectories, Array]:
    """Return the runs, with any gaps that are to be bridged, and each row's place in them or -1."""
    table = schema.complete(table)
    where = schema.locate(table, owner)
    for at in map(where.__getitem__, schema.inputs):
        column = table.columns[at]
        if len(table) > 1 and not may_lack_columns and pd.isna(column[0]) and pd.isna(column).all():
            name = table.name(at)
            raise ValueError(f"{name} is empty: it holds NaN in every row. Drop that column.")
    for role in (schema.time, schema.trajectory):
        if role is not None and role not in where:
            raise ValueError(f"X lacks the column {schema.names[role]!r}, which is needed here.")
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
        is_unusable = np.isnan(t) | (run < 0)
        if not schema.fills_gaps:
            is_unusable |= np.isnan(inputs).any(1)
        if not len(order := order[~is_unusable[order]]):
            raise ValueError(
                "Every row of X has a missing value. Drop the columns with the most gaps."
                + schema.gap_advice
            )
    data = Trajectories(inputs, t, run, np.arange(len(t)), labels, len(schema.states)).take(order)
    place = np.full(len(table), -1)
    place[order] = np.arange(len(order))
    if schema.fills_gaps:
        data, place[order] = _joined_in_time(_with_parameters_filled(data))
    _check_times(data, schema)
    _check_parameters(data, schema)
    for angle in schema.angles:
        is_known = ~np.isnan(data.inputs[:, angle])
        data.inputs[is_known, angle] = _unwrap(data.inputs[is_known, angle], data.run[is_known])
    return data, place


def _with_parameters_filled(data: Trajectories) -> Trajectories:
    """Return the runs with each setting on all rows, since it need be written only once."""
    given = pd.DataFrame(data.inputs[:, data.n_states :])
    if not given.isna().any(axis=None):
        return data
    whole = given.fillna(given.groupby(data.run).transform("first"))
    return replace(data, inputs=np.hstack([data.states, whole.to_numpy()]))


def _joined_in_time(data: Trajectories) -> tuple[Trajectories, Array]:
    """Make one row of those that hold different columns at one time; return each one's place."""
    is_new = np.append(True, np.diff(data.t) > _SAME_TIME * np.abs(data.t[1:]))
    is_new[data.starts] = True
    if not is_new.all():  # true repeats stay apart, for the error that names them
        counts = np.add.reduceat(~np.isnan(data.states), np.flatnonzero(is_new), dtype=int)
        is_new |= (counts.max(1) > 1)[np.cumsum(is_new) - 1]
    if is_new.all():
        return data, np.arange(len(data))
    inputs = np.fmax.reduceat(data.inputs, np.flatnonzero(is_new))
    return replace(data.take(is_new), inputs=inputs), np.cumsum(is_new) - 1


def iterate_times(t: Array, run: Array) -> Array:
    """Return the times if they are sorted and lie on a grid, and else a count of the iterates.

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
    is_rounded = labels.dtype.kind == "f" and (np.spacing(np.abs(labels)) > 1).any()
    if is_rounded and run.min() < 0 and column not in schema.parameters:
        raise ValueError(
            f"{table.name(column)} has a missing value, which has turned its long labels into "
            "floats, so that runs may have merged. Read that column with dtype='Int64' or str."
        )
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


def _unwrap(angle: Array, run: Array) -> Array:
    turns = np.cumsum(np.round(np.diff(angle, prepend=angle[:1]) / (2 * np.pi)))
    return angle - 2 * np.pi * (turns - turns[run.searchsorted(run)])

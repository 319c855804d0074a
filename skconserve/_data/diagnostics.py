"""Warnings about tables that can be read, but were probably not meant that way."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._common import Array
from .schema import Schema
from .table import Table
from .trajectories import Trajectories


def suspicions(table: Table, schema: Schema, data: Trajectories) -> Iterator[str]:
    """Yield a message for each sign of a misdeclared column; `data` is in the user's units."""
    yield from _scaled_columns(table, schema)
    is_step = np.diff(data.run) == 0
    jumps = {}
    for state, name in enumerate(schema.input_names[: data.n_states]):
        x = data.inputs[:, state]
        role = _hidden_role(x, data, is_step)
        if role:
            yield f"The state column {name!r} {role}"
        elif state in schema.angles:
            yield from _degrees(table, schema.states[state])
        else:
            jumps[name] = _jumps(x, data.t, is_step), x
    yield from _explain_jumps(jumps, data)


def _hidden_role(x: Array, data: Trajectories, is_step: Array) -> str | None:
    if np.ptp(x) == 0:
        return None
    is_whole = np.array_equal(x, np.round(x))
    change = np.diff(x)[is_step]
    if is_whole and (np.ptp(x - data.row) == 0 or np.mean(change == 1) > 0.9):
        return "looks like a row index or a clock. Drop it, or name it as time_column."
    rate = change / np.diff(data.t)[is_step]
    usual = np.median(rate)
    if usual > 0 and np.mean(np.abs(rate - usual) < 0.01 * usual) > 0.9:
        return "grows evenly, like a clock. If it is one, name it as time_column, or drop it."
    if not change.any():
        if not is_whole:
            return "is constant within each run. If it is a setting, add it to parameter_columns."
        return (
            "is constant within each run, like a run label. Drop it, or name it as "
            "trajectory_column or among parameter_columns."
        )
    if is_whole and np.count_nonzero(change) == len(np.unique(x)) - 1 < 0.2 * len(change):
        return "looks like a run label. If it is one, name it as trajectory_column."
    return None


def _jumps(x: Array, t: Array, is_step: Array) -> Array:
    """Return the rows after which x leaps, much faster than just before and after."""
    change = np.abs(np.diff(x)) * is_step
    at = np.flatnonzero(change[2:-2] > max(0.3 * x.std(), 8 * np.median(change))) + 2
    rate = change / np.where(is_step, np.diff(t), 1)
    nearby = np.max([rate[at + lag] for lag in (-2, -1, 1, 2)], axis=0)
    return at[rate[at] > np.maximum(6 * nearby, 3 * np.median(rate))]


def _explain_jumps(jumps: dict[str, tuple[Array, Array]], data: Trajectories) -> Iterator[str]:
    unexplained = []
    for name, (at, x) in jumps.items():
        if not len(at):
            continue
        size = np.median(np.abs(x[at + 1] - x[at]))
        if any(abs(size / turn - 1) < 0.12 and np.ptp(x) < 1.1 * turn for turn in (2 * np.pi, 360)):
            yield (
                f"Column {name!r} jumps by a full turn at row {data.row[at[0] + 1]}. If it is a "
                "wrapped angle, add it to angle_columns (in radians)."
            )
        else:
            unexplained.append((at[0], name))
    if unexplained:
        first, name = min(unexplained)
        yield (
            f"Column {name!r} jumps at row {data.row[first + 1]}, as if another run began there. "
            "If runs are stacked, tell them apart with trajectory_column."
        )


def _degrees(table: Table, column: int) -> Iterator[str]:
    x = table.numbers(column)
    if 20 < np.nanmax(np.abs(x)) <= 360 and np.nanmedian(np.abs(np.diff(x))) > np.pi / 2:
        yield f"{table.name(column)} may be in degrees, but angle_columns must be in radians."


def _scaled_columns(table: Table, schema: Schema) -> Iterator[str]:
    """Spot the marks of scikit-learn's scalers: mean 0 and deviation 1, or a range of 0 to 1."""
    for column, role in [(schema.time, "time_column"), (schema.trajectory, "trajectory_column")]:
        if column is None or table.columns[column].dtype.kind != "f":
            continue
        x = table.columns[column]
        is_standard = abs(x.mean()) < 1e-5 and abs(x.std() - 1) < 1e-5
        is_squeezed = all(
            np.allclose([values.min(), values.max()], [0, 1])
            for values in map(table.numbers, [column, *schema.states])
        )
        if (is_standard or is_squeezed) and not np.array_equal(x, np.round(x)):
            yield (
                f"{table.name(column)}, the {role}, looks as if a scaler has changed it. Scale "
                "only the states, with a ColumnTransformer that passes the other columns through."
            )

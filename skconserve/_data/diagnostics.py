"""Warnings about tables that can be read, but were probably not meant that way."""

from __future__ import annotations

import datetime
from collections.abc import Iterator

import numpy as np

from .._common import Array, listing
from .schema import Schema
from .table import Table
from .trajectories import Trajectories

_STIFF = 1 / 3  # of the leaps are announced in a stiff system; in stacked runs, few by chance


def suspicions(table: Table, schema: Schema, data: Trajectories) -> Iterator[str]:
    """Yield a message for each sign of a misdeclared column; `data` is in the user's units."""
    yield from _scaled_columns(table, schema)
    yield from _unused_index(table, schema)
    is_step = np.diff(data.run) == 0
    jumps = {}
    for state, name in enumerate(schema.input_names[: data.n_states]):
        x = data.inputs[:, state]
        role = _hidden_role(x, data, is_step, schema)
        if role:
            yield f"The state column {name!r} {role}"
        elif state in schema.angles:
            yield from _degrees(table, schema.states[state])
        elif not schema.is_map:
            jumps[name] = _jumps(x, data.t, is_step), x
    yield from _explain_jumps(jumps, data)


def _hidden_role(x: Array, data: Trajectories, is_step: Array, schema: Schema) -> str | None:
    """Return the end of a warning if a state looks like a clock, a label or a setting."""
    as_time = ", or name it as time_column" if schema.time is None else ""
    as_run = ", or name it as trajectory_column" if schema.trajectory is None else ""
    if np.ptp(x) == 0:
        return None
    is_whole = np.array_equal(x, np.round(x))
    change = np.diff(x)[is_step]
    if is_whole and (np.ptp(x - data.row) == 0 or np.mean(change == 1) > 0.9):
        return f"looks like a row index or a clock. Drop it{as_time}."
    rate = change / np.diff(data.t)[is_step]
    usual = np.median(rate)
    if usual > 0 and np.mean(np.abs(rate - usual) < 0.01 * usual) > 0.9:
        return f"grows evenly, like a clock. If it is one, drop it{as_time}."
    if not change.any():
        if not is_whole:
            return "is constant within each run. If it is a setting, add it to parameter_columns."
        return (
            "is constant within each run, like a run label. Add it to parameter_columns, "
            f"drop it{as_run}."
        )
    if is_whole and np.count_nonzero(change) == len(np.unique(x)) - 1 < 0.2 * len(change):
        return f"looks like a run label. If it is one, drop it{as_run}."
    return None


def _jumps(x: Array, t: Array, is_step: Array) -> Array:
    """Return the rows after which x leaps, much faster than just before and after."""
    change = np.where(is_step, np.abs(np.diff(x)), 0)
    at = np.flatnonzero(change[2:-2] > max(0.3 * x.std(), 8 * np.median(change))) + 2
    rate = change / np.where(is_step, np.diff(t), 1)
    nearby = np.max([rate[at + lag] for lag in (-2, -1, 1, 2)], axis=0)
    return at[rate[at] > np.maximum(6 * nearby, 3 * np.median(rate))]


def _is_announced(x: Array, at: Array, data: Trajectories) -> Array:
    """Tell for each leap whether x was gathering speed towards it ever faster, as in a front."""
    is_announced = at - data.starts[data.run[at]] < 3  # a fast transient needs no announcing
    for stride in (1, 2):  # the longer one outweighs more noise
        rows = at[:, None] - stride * np.arange(3, -1, -1)
        is_inside = rows[:, 0] >= data.starts[data.run[at]]
        rows = rows[is_inside]
        rates = np.diff(x[rows]) / np.diff(data.t[rows])
        rates *= np.sign(x[at + 1] - x[at])[is_inside, None]
        rises = np.column_stack([np.diff(rates, n)[:, -1] for n in range(3)])
        is_announced[is_inside] |= (rises > 0).all(1) & (rates[:, 0] > 0)
    return is_announced


def _wrapped_columns(jumps: dict[str, tuple[Array, Array]]) -> list[str]:
    """Return the columns whose jumps all have one size, which is their range and no full turn."""
    leaps = {name: np.abs(x[at + 1] - x[at]) for name, (at, x) in jumps.items() if len(at)}
    if len(leaps) < 2:
        return []
    side = np.median(np.concatenate([*leaps.values()]))
    sizes = np.concatenate([*leaps.values(), [np.ptp(jumps[name][1]) for name in leaps]])
    is_turn = any(abs(side / turn - 1) < 0.03 for turn in (2 * np.pi, 360)) and len(leaps) < 6
    if np.abs(sizes / side - 1).max() < 0.12 and not is_turn:
        return list(leaps)
    return []


def _explain_jumps(jumps: dict[str, tuple[Array, Array]], data: Trajectories) -> Iterator[str]:
    """Yield warnings on columns that jump: in a periodic box, by a turn, or between runs."""
    unexplained, is_announced = [], list[bool]()
    if wrapped := _wrapped_columns(jumps):
        yield (
            f"The columns {listing(wrapped, 3)} jump across their whole range. If they are "
            "positions in a periodic box, give its sides as box."
        )
        return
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
            is_announced += _is_announced(x, at, data).tolist()
    if unexplained and np.mean(is_announced) < _STIFF:
        first, name = min(unexplained)
        yield (
            f"Column {name!r} jumps at row {data.row[first + 1]}, as if another run began there. "
            + (
                "If runs are stacked, tell them apart with trajectory_column."
                if data.n_runs == 1
                else "If runs are stacked, give each its own label."
            )
        )


def _degrees(table: Table, column: int) -> Iterator[str]:
    x = table.numbers(column)
    x = x[~np.isnan(x)]
    if 20 < np.abs(x).max() <= 360 and np.median(np.abs(np.diff(x))) > np.pi / 2:
        yield f"{table.name(column)} may be in degrees, but angle_columns must be in radians."


def _unused_index(table: Table, schema: Schema) -> Iterator[str]:
    for name, values in table.levels.items() if schema.time is None and schema.dt == 1 else ():
        if values.dtype.kind in "mM" or isinstance(values[0], datetime.date | datetime.timedelta):
            how = f"Pass time_column={name!r}" if name else "Name it, and pass that as time_column"
            yield f"The index holds times, which are unused: one row is one unit of time. {how}."


def _scaled_columns(table: Table, schema: Schema) -> Iterator[str]:
    """Yield a warning if the time or the run has mean 0 and deviation 1, or a range of 0 to 1.

    Those are the marks of scikit-learn's scalers.
    """
    for column, role in [(schema.time, "time_column"), (schema.trajectory, "trajectory_column")]:
        if column is None or column in schema.parameters or table.columns[column].dtype.kind != "f":
            continue
        x = table.columns[column]
        is_standard = abs(x.mean()) < 1e-5 and abs(x.std() - 1) < 1e-5
        reals = (table.numbers(c) for c in [column, *schema.states] if not schema.is_complex(c))
        spans = [np.allclose([v.min(), v.max()], [0, 1]) for v in reals]
        if any(map(schema.is_complex, schema.states)):  # which no scaler takes
            spans.append(False)
        # Times that merely end at 1 are round numbers; those of a scaler seldom are.
        is_squeezed = all(spans) or (spans[0] and not np.allclose(x, x.round(5), rtol=0, atol=1e-9))
        if (is_standard or is_squeezed) and not np.array_equal(x, np.round(x)):
            yield (
                f"{table.name(column)}, the {role}, looks as if a scaler has changed it. Scale "
                "only the states, with a ColumnTransformer that passes the other columns through."
            )

"""Find the columns that an estimator's arguments name, and check their roles."""

from __future__ import annotations

import difflib
from collections import defaultdict
from typing import Any

import numpy as np

from .._common import MAX_GRID_VALUES, MAX_STATES, listing
from .schema import Schema
from .table import Table
from .times import to_seconds


def resolve_schema(table: Table, arguments: dict[str, Any]) -> Schema:
    """Return the schema that an estimator's data arguments give `table`."""
    width, table = (
        len(table.columns),
        table.with_levels(map(arguments.get, ("time_column", "trajectory_column"))),
    )
    dt, nan_policy = to_seconds(arguments.get("dt")), arguments.get("nan_policy", "raise")
    is_map = arguments.get("dynamics") == "map"
    if nan_policy not in ("raise", "omit", "interpolate"):
        raise ValueError(
            f"nan_policy must be 'raise', 'omit' or 'interpolate', not {nan_policy!r}."
        )
    if is_map and nan_policy == "interpolate":
        raise ValueError(
            "The iterates of a map have no smooth course to interpolate. Pass nan_policy='omit'."
        )
    time, trajectory = (
        None if arguments.get(role) is None else _position(table, arguments[role], role)
        for role in ("time_column", "trajectory_column")
    )
    if time is not None and dt is not None:
        raise ValueError("Pass time_column or dt, not both.")
    if dt is not None and not (
        isinstance(dt, int | float | np.integer | np.floating) and 0 < dt < np.inf
    ):
        raise ValueError(f"dt must be a positive number or timedelta, not {dt!r}.")
    if trajectory is not None and table.piece is not None:
        raise ValueError("A list or 3-D array is already split into runs: drop trajectory_column.")

    parameters = positions_of(table, arguments.get("parameter_columns"), "parameter_columns")
    # In a scan, a parameter's value is what tells the runs apart.
    label = None if trajectory in parameters else trajectory
    drives = positions_of(table, arguments.get("input_columns"), "input_columns")
    if drives and is_map:
        raise ValueError("dynamics='map' cannot take inputs. Drop input_columns, or use 'flow'.")
    taken = [column for column in (time, label, *parameters, *drives) if column is not None]
    for column in taken:
        if taken.count(column) > 1:
            raise ValueError(f"{table.name(column)} is given two roles. Name it only once.")
    states = [column for column in range(len(table.columns)) if column not in taken]
    if not states:
        raise ValueError("No state column is left: every column of X has another role.")
    may_be_wide, is_grid = "box" in arguments, arguments.get("grid_columns") is not None
    if (n := len(states) + len(parameters) + len(drives)) > MAX_GRID_VALUES and may_be_wide:
        raise ValueError(f"X has {n} values in a row; the limit is {MAX_GRID_VALUES}.")
    states, parameters, drives = (
        _with_parts(table, c, is_grid) for c in (states, parameters, drives)
    )
    if (n := len(states) + len(parameters) + len(drives)) > MAX_STATES and not may_be_wide:
        kinds = "states, parameters and inputs" if drives else "states and parameters"
        raise ValueError(
            f"X has {n} {kinds}; the limit is {MAX_STATES}. Rows must be observations: "
            "transpose X, or reduce it first."
        )
    places = defaultdict[int, list[int]](list)
    for place, column in enumerate(states):
        places[column].append(place)

    def among_states(keys: Any, role: str) -> list[int]:
        columns = positions_of(table, keys, role)
        for column in columns:
            if column in drives:
                raise ValueError(f"{table.name(column)} is given two roles. Name it only once.")
            if column not in places or columns.count(column) > 1:
                raise ValueError(f"{role} takes each state once, but got {table.name(column)}.")
            if role == "angle_columns" and table.is_complex(column):
                raise ValueError(f"{table.name(column)} is complex, so it cannot be an angle.")
        return [place for column in columns for place in places[column]]

    angles = among_states(arguments.get("angle_columns"), "angle_columns")
    groups = _as_list(arguments.get("point_columns"))
    points = [among_states(group, "point_columns") for group in groups]
    if any(np.ndim(group) != 1 for group in groups) or len(set(map(len, points))) > 1:
        raise ValueError(
            "point_columns takes one tuple of coordinates per point, all of one length, "
            f"such as [('x1', 'y1'), ('x2', 'y2')]; got {groups!r}."
        )
    if any(state in angles for point in points for state in point):
        raise ValueError("A column cannot be in both angle_columns and point_columns.")
    schema = Schema(
        table.labels,
        len(table.columns),
        time,
        trajectory,
        states,
        parameters,
        angles,
        points,
        float(dt or 1),
        nan_policy != "raise",
        len(table.columns) - width,
        is_map,
        nan_policy == "interpolate",
        drives,
    )
    if len(set(names := schema.with_drives.input_names)) < len(names):
        raise ValueError(
            f"{max(names, key=names.count)!r} names both a column and a part of a complex one. "
            "Rename or drop that column."
        )
    return schema


def _with_parts(table: Table, columns: list[int], is_declared: bool) -> list[int]:
    """Return the columns with each complex one twice, for its real and its imaginary part."""
    repeated = [column for column in columns for _ in range(1 + table.is_complex(column))]
    if table.labels is None and repeated != columns and not is_declared:
        # The first words are scikit-learn's, which its checks look for.
        raise ValueError(
            "Complex data not supported in a plain array. Pass a data frame, in which a complex "
            "column 'a' is the two states 'a_re' and 'a_im'."
        )
    return repeated


def _as_list(keys: Any) -> list[Any]:
    if keys is None:
        return []
    return [keys] if np.isscalar(keys) else list(keys)


def positions_of(table: Table, keys: Any, role: str) -> list[int]:
    return [_position(table, key, role) for key in _as_list(keys)]


def _position(table: Table, key: Any, role: str) -> int:
    labels, width = table.labels or [], len(table.columns)
    if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
        raise ValueError(f"{role} takes a column's label or position, not {key!r}.")
    key = key if isinstance(key, str) else int(key)
    if key in table.places:
        return table.places[key]
    if not isinstance(key, str):
        if -width <= key < width:
            return key % width
        raise ValueError(f"{role}={key} is out of range: X has {width} columns.")
    if not labels:
        raise ValueError(
            f"{role} names {key!r}, but X has no column names. Give a position, or pass a frame "
            "(in a pipeline, call set_output(transform='pandas') on the earlier steps)."
        )
    names = [str(label) for label in labels]
    padded = [place for place, name in enumerate(names) if name.strip() == key]
    if len(padded) == 1:  # "t, x" in a CSV header
        return padded[0]
    close = [name for name in names if name.split("__")[-1].strip().lower() == key.lower()]
    close += difflib.get_close_matches(key, names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    if not close and names[-1].startswith("Unnamed: "):  # pandas found too few names in that line
        hint = " Does the file's header stand below a title? Then read it with skiprows."
    if width == 1:
        hint = " X has a single column: was the file read with the right separator and header?"
    raise ValueError(
        f"{role} names {key!r}, which is not among the columns [{listing(labels, 30)}].{hint}"
    )

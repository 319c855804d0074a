"""Which column plays which role, and how later tables are matched to the one seen in fit."""

from __future__ import annotations

import difflib
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import MAX_STATES, Array, warn
from .table import Label, Table
from .times import to_seconds

_LARGEST = 1e150


@dataclass(frozen=True)
class Schema:
    """Roles by position in the training table; `angles` and `points` count within the states."""

    labels: list[Label] | None
    width: int
    time: int | None
    trajectory: int | None
    states: list[int]
    parameters: list[int]
    angles: list[int]
    points: list[list[int]]
    dt: float
    omit_missing: bool
    n_levels: int = 0  # the last so many columns were levels of an index
    is_map: bool = False  # whether each row is the next iterate of the one before

    def __post_init__(self) -> None:
        if self.width > MAX_STATES + 2 or len(self.labels or range(self.width)) != self.width:
            raise ValueError("the number of columns is out of bounds")

    @property
    def inputs(self) -> list[int]:
        """The columns that a law depends on: the states, then the parameters."""
        return self.states + self.parameters

    @property
    def is_named(self) -> bool:
        return _all_text(self.labels)

    @property
    def names(self) -> list[str]:
        """A name for every column of the training table."""
        labels = self.labels or list(range(self.width))
        names: list[str] = []
        for label in labels:
            name = label if isinstance(label, str) else f"x{label}"
            while name in names or (name != label and name in labels):
                name += "_"
            names.append(name)
        return names

    @property
    def feature_names(self) -> list[str]:
        return self.names[: self.width - self.n_levels]

    def complete(self, table: Table) -> Table:
        """Append the index levels that hold the time or the run."""
        roles = (self.time, self.trajectory) if self.labels else ()
        return table.with_levels(self.labels[c] for c in roles if c is not None and self.labels)

    @property
    def input_names(self) -> list[str]:
        names = self.names
        return [names[column] for column in self.inputs]

    def locate(self, table: Table, owner: str) -> dict[int, int]:
        """Map the training table's columns to those of `table`, which may lack time and run."""
        width, labels = len(table.columns), table.labels
        if labels is not None:
            # The labels of the training table, or the names that formulas give its columns.
            choices: list[list[Any]] = [self.labels or list(range(self.width)), self.names]
            for known in choices:
                if {known[c] for c in self.inputs} <= set(labels) <= set(known) and not (
                    self.is_named and self._is_shuffled(labels)
                ):
                    return {known.index(label): place for place, label in enumerate(labels)}
            if labels != list(range(width)):  # those are no labels, only pandas's positions
                if self.labels is not None and self.labels != list(range(self.width)):
                    raise ValueError(self._mismatch(labels))
                warn(f"X has labels, but {owner} was fitted without, so they are read by position.")
        if width in (self.width, self.width - self.n_levels):
            return {column: column for column in range(width)}
        if width == len(self.inputs):
            return {column: place for place, column in enumerate(sorted(self.inputs))}
        raise ValueError(
            f"X has {width} features, but {owner} is expecting {self.width} features as input. "
            f"Pass the columns seen in fit, or just {[self.names[c] for c in sorted(self.inputs)]}."
        )

    def _is_shuffled(self, labels: list[Label]) -> bool:
        """Like scikit-learn, insist on the order where no column has a role."""
        return len(self.states) == self.width and labels != self.labels

    def _mismatch(self, labels: list[Label]) -> str:
        known = self.labels or []
        unseen, missing = set(labels) - set(known), {known[c] for c in self.inputs} - set(labels)
        # The wording is scikit-learn's, which its users and its checks look for.
        problem = "".join(
            f"Feature names {title}:\n" + "".join(f"- {name}\n" for name in sorted(group, key=str))
            for title, group in [
                ("unseen at fit time", unseen),
                ("seen at fit time, yet now missing", missing),
            ]
            if group
        )
        problem = problem or "Feature names must be in the same order as they were in fit.\n"
        return f"The feature names should match those that were passed during fit.\n{problem}"

    def read_inputs(self, table: Table, owner: str) -> Array:
        """Return the states and parameters, shape (rows, states + parameters)."""
        where = self.locate(table, owner)
        values = np.empty((len(table), len(self.inputs)))
        for place, column in enumerate(self.inputs):
            values[:, place] = table.numbers(where[column])
            self.check_finite(values[:, place], table.name(where[column]), owner)
        return values

    def check_finite(self, values: Array, name: str, owner: str) -> None:
        if (is_huge := np.isfinite(values) & (np.abs(values) > _LARGEST)).any():
            raise ValueError(
                f"{name} holds {values[is_huge.argmax()]:g} in row {is_huge.argmax()}, whose "
                "square overflows. If it marks a missing value, make it NaN; otherwise change the "
                "unit."
            )
        bad = np.isinf(values) if self.omit_missing else ~np.isfinite(values)
        if not bad.any():
            return
        row = int(np.argmax(bad))
        if np.isinf(values[row]):
            raise ValueError(f"{name} holds infinity in row {row}. Correct or remove that row.")
        raise ValueError(
            f"{name} holds NaN (a missing value) in row {row}, and in {bad.sum() - 1} more rows. "
            + (
                "Fill them in, or drop such rows."
                if owner == "SVDRankTransformer"
                else "Fill them in, or pass nan_policy='omit' to skip such rows."
            )
        )


def resolve_schema(table: Table, arguments: dict[str, Any]) -> Schema:
    """Turn an estimator's data arguments into a schema for `table`."""
    width, table = (
        len(table.columns),
        table.with_levels(map(arguments.get, ("time_column", "trajectory_column"))),
    )
    dt, nan_policy = to_seconds(arguments.get("dt")), arguments.get("nan_policy", "raise")
    if nan_policy not in ("raise", "omit"):
        raise ValueError(f"nan_policy must be 'raise' or 'omit', not {nan_policy!r}.")
    time, trajectory = (
        None if arguments.get(role) is None else _position(table, arguments[role], role)
        for role in ("time_column", "trajectory_column")
    )
    if time is not None and dt is not None:
        raise ValueError("Pass time_column or dt, not both.")
    if dt is not None and not (isinstance(dt, int | float | np.number) and 0 < dt < np.inf):
        raise ValueError(f"dt must be a positive number or timedelta, not {dt!r}.")
    if trajectory is not None and table.piece is not None:
        raise ValueError("A list or 3-D array is already split into runs: drop trajectory_column.")

    parameters = _positions(table, arguments.get("parameter_columns"), "parameter_columns")
    # In a scan, a parameter's value is what tells the runs apart.
    label = None if trajectory in parameters else trajectory
    taken = [column for column in (time, label, *parameters) if column is not None]
    for column in taken:
        if taken.count(column) > 1:
            raise ValueError(f"{table.name(column)} is given two roles. Name it only once.")
    states = [column for column in range(len(table.columns)) if column not in taken]
    if not states:
        raise ValueError("No state column is left: every column of X has another role.")
    if len(states) + len(parameters) > MAX_STATES:
        raise ValueError(
            f"X has {len(states) + len(parameters)} states and parameters; the limit is "
            f"{MAX_STATES}. Rows must be observations: transpose X, or reduce it first."
        )

    def among_states(keys: Any, role: str) -> list[int]:
        columns = _positions(table, keys, role)
        for column in columns:
            if column not in states or columns.count(column) > 1:
                raise ValueError(f"{role} takes each state once, but got {table.name(column)}.")
        return [states.index(column) for column in columns]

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
    return Schema(
        table.labels,
        len(table.columns),
        time,
        trajectory,
        states,
        parameters,
        angles,
        points,
        float(dt or 1),
        nan_policy == "omit",
        len(table.columns) - width,
    )


def _all_text(labels: list[Label] | None) -> bool:
    return labels is not None and all(isinstance(label, str) for label in labels)


def _as_list(keys: Any) -> list[Any]:
    if keys is None:
        return []
    return [keys] if np.isscalar(keys) else list(keys)


def _positions(table: Table, keys: Any, role: str) -> list[int]:
    return [_position(table, key, role) for key in _as_list(keys)]


def _position(table: Table, key: Any, role: str) -> int:
    labels, width = table.labels or [], len(table.columns)
    if isinstance(key, bool) or not isinstance(key, str | int | np.integer):
        raise ValueError(f"{role} takes a column's label or position, not {key!r}.")
    key = key if isinstance(key, str) else int(key)
    if key in labels:
        return labels.index(key)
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
    if width == 1:
        hint = " X has a single column: was the file read with the right separator and header?"
    raise ValueError(f"{role} names {key!r}, which is not among the columns {labels}.{hint}")

"""Which column plays which role, and how later tables are matched to the one seen in fit."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._common import MAX_GRID_VALUES, Array, listing, warn
from .table import Label, Table

_LARGEST = 1e150
_LISTED = 30  # names in a message


@dataclass(frozen=True)
class Schema:
    """Roles by position in the training table; `angles` and `points` count within the states.

    A complex column stands twice among the states or parameters: for its real part, and then for
    its imaginary part.
    """

    labels: list[Label] | None
    width: int
    time: int | None
    trajectory: int | None
    states: list[int]
    parameters: list[int]
    angles: list[int]
    points: list[list[int]]
    dt: float
    omit_missing: bool  # whether missing values are allowed
    n_levels: int = 0  # the last so many columns were levels of an index
    is_map: bool = False  # whether each row is the next iterate of the one before
    fills_gaps: bool = False  # whether short gaps are bridged first
    drives: list[int] = field(default_factory=list)  # the user's `input_columns`

    def __post_init__(self) -> None:
        if self.width > MAX_GRID_VALUES + 2 or len(self.labels or range(self.width)) != self.width:
            raise ValueError("the number of columns is out of bounds")

    @property
    def inputs(self) -> list[int]:
        """The columns that a law depends on: the states, then the parameters."""
        return self.states + self.parameters

    @property
    def input_columns(self) -> list[int]:
        """The same columns, each once and in the table's order."""
        return sorted(set(self.inputs))

    @property
    def with_drives(self) -> Schema:
        """The schema that reads the drives as further states, since they too vary along a run."""
        return replace(self, states=self.states + self.drives, drives=[])

    @property
    def drive_names(self) -> list[str]:
        return _part_names(self.drives, self.names)

    @cached_property
    def _counts(self) -> Counter[int]:
        return Counter(self.inputs + self.drives)

    def is_complex(self, column: int) -> bool:
        return self._counts[column] > 1

    def joined(self, states: Array) -> Array:
        """Return values with each real and imaginary part in one column again, on the last axis."""
        first = np.flatnonzero(np.diff(self.states, prepend=-1))
        if len(first) == len(self.states):
            return states
        is_complex = np.diff(first, append=len(self.states)) > 1
        values = states[..., first].astype(complex)
        values.imag[..., is_complex] = states[..., first[is_complex] + 1]
        return values

    @property
    def is_named(self) -> bool:
        return _all_text(self.labels)

    @cached_property
    def names(self) -> list[str]:
        """A name for every column of the training table."""
        return _column_names(self.labels, self.width)

    @property
    def feature_names(self) -> list[str]:
        return self.names[: self.width - self.n_levels]

    def complete(self, table: Table) -> Table:
        """Return the table with the index levels that hold the time or the run as columns."""
        roles = (self.time, self.trajectory) if self.labels else ()
        return table.with_levels(self.labels[c] for c in roles if c is not None and self.labels)

    @property
    def input_names(self) -> list[str]:
        return _part_names(self.inputs, self.names)

    def locate(self, table: Table, owner: str) -> dict[int, int]:
        """Return where the training table's columns are in `table`, which may lack time and run."""
        width, labels = len(table.columns), table.labels
        if labels is not None:
            # The labels of the training table, or the names that formulas give its columns.
            choices: list[list[Any]] = [self.labels or list(range(self.width)), self.names]
            for known in choices:
                if {known[c] for c in self.inputs} <= set(labels) <= set(known) and not (
                    self.is_named and self._is_shuffled(labels)
                ):
                    column = {label: k for k, label in enumerate(known)}
                    return {column[label]: place for place, label in enumerate(labels)}
            if labels != list(range(width)):  # those are no labels, only pandas's positions
                if self.labels is not None and self.labels != list(range(self.width)):
                    raise ValueError(self._mismatch(labels))
                warn(f"X has labels, but {owner} was fitted without, so they are read by position.")
        if width in (self.width, self.width - self.n_levels):
            return {column: column for column in range(width)}
        for columns in (self.input_columns, self.with_drives.input_columns):
            if width == len(columns):
                return {column: place for place, column in enumerate(columns)}
        raise ValueError(
            f"X has {width} features, but {owner} is expecting {self.width} features as input. "
            "Pass the columns seen in fit, or just "
            f"[{listing([self.names[c] for c in self.input_columns], _LISTED)}]."
        )

    def _is_shuffled(self, labels: list[Label]) -> bool:
        """Like scikit-learn, insist on the order where no column has a role."""
        return len(set(self.states)) == self.width and labels != self.labels

    def _mismatch(self, labels: list[Label]) -> str:
        known = self.labels or []
        unseen, missing = set(labels) - set(known), {known[c] for c in self.inputs} - set(labels)
        # The wording is scikit-learn's, which its users and its checks look for.
        problem = "".join(
            f"Feature names {title}:\n"
            + "".join(f"- {name}\n" for name in sorted(group, key=str)[:_LISTED])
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
        place = 0
        for column in dict.fromkeys(self.inputs):
            at = where[column]
            parts = table.parts(at) if self.is_complex(column) else [table.numbers(at)]
            for part in parts:
                values[:, place], place = part, place + 1
        with np.errstate(over="ignore", invalid="ignore"):
            suspects = np.flatnonzero(~(np.einsum("nj,nj->j", values, values) < _LARGEST**2))
        for place in suspects.tolist():
            self.check_finite(values[:, place], table.name(where[self.inputs[place]]), owner)
        return values

    @property
    def gap_advice(self) -> str:
        text = " For columns that were measured at different times, pass nan_policy='interpolate'."
        return "" if self.is_map or self.fills_gaps else text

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
                else f"Fill them in, or pass nan_policy='omit' to skip such rows.{self.gap_advice}"
            )
        )


def _column_names(labels: list[Label] | None, width: int) -> list[str]:
    known = labels or list(range(width))
    names, taken = dict[str, None](), set(known)
    for label in known:
        name = label if isinstance(label, str) else f"x{label}"
        while name in names or (name != label and name in taken):
            name += "_"
        names[name] = None
    return list(names)


def _part_names(columns: list[int], names: list[str]) -> list[str]:
    counts = Counter(columns)
    return [names[c] + end for c, n in counts.items() for end in (("",), ("_re", "_im"))[n > 1]]


def _all_text(labels: list[Label] | None) -> bool:
    return labels is not None and all(isinstance(label, str) for label in labels)

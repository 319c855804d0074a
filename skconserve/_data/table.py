"""Read arrays, frames and lists of trajectories as one long table of columns."""

from __future__ import annotations

import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._common import Array, as_real, holds_complex
from .containers import as_frame, columns_of, index_levels, is_collection
from .times import elapsed

Label = str | int

_BLANKS = {"", "-", "--", "---", "?", ".", "na", "n/a", "n.a.", "nd", "n.d.", "null", "missing"}


@dataclass(frozen=True)
class Table:
    """Columns of any type. `piece` numbers the trajectories of a 3-D array or a list."""

    columns: list[Array]
    labels: list[Label] | None
    piece: Array | None = None
    levels: dict[Any, Array] = field(default_factory=dict)  # of a pandas index, by name

    def __len__(self) -> int:
        return len(self.columns[0])

    @cached_property
    def places(self) -> dict[Label, int]:
        """The first column with each label."""
        return {label: k for k, label in reversed([*enumerate(self.labels or [])])}

    def name(self, column: int) -> str:
        return f"column {self.labels[column] if self.labels else column!r}"

    def is_complex(self, column: int) -> bool:
        return holds_complex(self.columns[column])

    def parts(self, column: int) -> tuple[Array, Array]:
        """Return a column's real and imaginary parts; a value that lacks one lacks both."""
        values = self.columns[column]
        if not self.is_complex(column):
            values = self.numbers(column)
        elif values.dtype == object:
            values = self._parse(column, "Fix the value.", complex)
        values = np.where(np.isnan(values), complex(np.nan, np.nan), values.astype(complex))
        return values.real, values.imag

    def numbers(self, column: int) -> Array:
        """Return a column as floats, with NaN for missing values."""
        values = self.columns[column]
        if values.dtype.kind in "biuf":
            return values.astype(float, copy=False)
        if self.is_complex(column):
            real, imaginary = self.parts(column)
            return as_real(real + 1j * imaginary, self.name(column))
        if values.dtype.kind in "mM":
            raise ValueError(
                f"{self.name(column)} holds dates or durations. Name it as time_column, or drop it."
            )
        return self._parse(
            column,
            "Fix the value, drop the column, or name it as time_column or "
            "trajectory_column if that is what it is.",
        )

    def seconds(self, column: int) -> Array:
        """Return a time column as floats, counted from its first value."""
        values = self.columns[column]
        if (seconds := elapsed(values)) is not None:
            return seconds
        if values.dtype.kind in "OUS" and not self.is_complex(column):
            advice = "Fix the value. Write any dates in ISO 8601, or use pandas.to_datetime."
            return self._parse(column, advice)
        return self.numbers(column)

    def with_levels(self, keys: Iterable[Any]) -> Table:
        """Append the index levels with these names, unless a column has the name too."""
        labels = self.labels or []
        found = [k for k in keys if isinstance(k, str) and k in self.levels and k not in labels]
        if not found:
            return self
        columns = [*self.columns, *(self.levels[key] for key in found)]
        return replace(self, columns=columns, labels=[*labels, *found])

    def _parse(self, column: int, remedy: str, number: type = float) -> Array:
        values = self.columns[column].astype(object)
        values[pd.isna(values)] = np.nan
        try:
            return values.astype(number)
        except (TypeError, ValueError):
            for row, value in enumerate(values):
                try:
                    number(value)
                except (TypeError, ValueError) as error:
                    kind = TypeError if isinstance(value, dict | list | set) else ValueError
                    raise kind(
                        f"{self.name(column)} holds {value!r} in row {row}, which is not a "
                        f"number ({error}). {_remedy(value) or remedy}"
                    ) from None
            raise


def _remedy(value: Any) -> str | None:
    """Recognise the ways in which files spell numbers, and the lack of one."""
    text = value.strip() if isinstance(value, str) else "a word"
    if re.fullmatch(r"[-+]?\d*,\d+([eE][-+]?\d+)?", text):
        return "If that is a decimal comma, read the file with decimal=','."
    if re.fullmatch(r"\(?[-+\d.eE ]*\d[ij]\)?", text):
        return "If the column is complex, convert its text with .map(complex)."
    if text.lower() in _BLANKS:
        return f"If it marks a missing value, read the file with na_values=[{value!r}]."
    return None


def read_table(X: Any) -> Table:
    """Return the columns of X, without converting or copying them where possible."""
    if is_collection(X):
        return _concatenate([read_table(piece) for piece in X])
    frame = as_frame(X)
    if frame is not None:
        if 0 in frame.shape:
            raise ValueError(f"X is empty: it has shape {frame.shape}.")
        labels = [plain_label(label) for label in frame.columns]
        return Table(columns_of(frame), labels, None, index_levels(X))
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(complex if holds_complex(X.data) else float), np.nan)
    if isinstance(X, np.ndarray | list | tuple) and np.iscomplexobj(X):  # as `simulate` returns
        real, imaginary = (check_array(f(X), ensure_all_finite=False) for f in (np.real, np.imag))
        return Table(list((real + 1j * imaginary).T), None)
    return Table(list(check_array(X, dtype=None, ensure_all_finite=False).T), None)


def plain_label(label: Any) -> Label:
    return int(label) if isinstance(label, int | np.integer) else str(label)


def _concatenate(pieces: list[Table]) -> Table:
    if not pieces:
        raise ValueError("X is empty: it holds no trajectory.")
    first = pieces[0]
    for number, piece in enumerate(pieces):
        if piece.piece is not None:
            raise ValueError("X has more than 3 dimensions; pass (trajectories, steps, states).")
        if (piece.labels, len(piece.columns)) != (first.labels, len(first.columns)):
            raise ValueError(
                f"Trajectory {number} has columns {piece.labels or len(piece.columns)}, but "
                f"trajectory 0 has {first.labels or len(first.columns)}. Give all the same columns."
            )
    columns = [np.concatenate(parts) for parts in zip(*(p.columns for p in pieces), strict=True)]
    shared = [name for name in first.levels if all(name in piece.levels for piece in pieces)]
    levels = {name: np.concatenate([piece.levels[name] for piece in pieces]) for name in shared}
    return Table(
        columns, first.labels, np.repeat(np.arange(len(pieces)), list(map(len, pieces))), levels
    )

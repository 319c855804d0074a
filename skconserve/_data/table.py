"""Read arrays, frames and lists of trajectories as one long table of columns."""

from __future__ import annotations

import datetime
from dataclasses import dataclass
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd
from sklearn.utils import check_array

from .._common import Array

Label = str | int


@dataclass(frozen=True)
class Table:
    """Columns of any type. `piece` numbers the trajectories of a 3-D array or a list."""

    columns: list[Array]
    labels: list[Label] | None
    piece: Array | None = None

    def __len__(self) -> int:
        return len(self.columns[0])

    def name(self, column: int) -> str:
        return f"column {self.labels[column] if self.labels else column!r}"

    def numbers(self, column: int) -> Array:
        """Return a column as floats, with NaN for missing values."""
        values = self.columns[column]
        if values.dtype.kind in "biuf":
            return values.astype(float, copy=False)
        if values.dtype.kind == "c":
            raise ValueError(f"Complex data not supported: split {self.name(column)} in two.")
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
        first = int(np.argmax(~pd.isna(values)))
        if isinstance(values[first], datetime.date):
            values = pd.to_datetime(values, utc=True).tz_localize(None).to_numpy()
        elif isinstance(values[first], datetime.timedelta):
            values = pd.to_timedelta(values).to_numpy()
        if values.dtype.kind in "mM":
            return (values - values[first]) / np.timedelta64(1, "s")
        if values.dtype.kind in "iu":  # subtract first: floats cannot hold nanosecond stamps
            return (values - values.min()).astype(float)
        if values.dtype.kind in "OUS":
            return self._parse(column, "Convert dates first, with pandas.to_datetime for one.")
        return self.numbers(column)

    def _parse(self, column: int, remedy: str) -> Array:
        values = self.columns[column].astype(object)
        values[pd.isna(values)] = np.nan
        try:
            return values.astype(float)
        except (TypeError, ValueError):
            for row, value in enumerate(values):
                try:
                    float(value)
                except (TypeError, ValueError) as error:
                    kind = TypeError if isinstance(value, dict | list | set) else ValueError
                    raise kind(
                        f"{self.name(column)} holds {value!r} in row {row}, which is not a "
                        f"number ({error}). {remedy}"
                    ) from None
            raise


def as_frame(X: Any) -> nw.DataFrame[Any] | None:
    """Return a pandas or polars frame behind one interface, and None for anything else."""
    frame = nw.from_native(X, eager_only=True, pass_through=True)
    return frame if isinstance(frame, nw.DataFrame) else None


def is_collection(X: Any) -> bool:
    """Tell a 3-D array or a list of tables from a single table."""
    if isinstance(X, list | tuple):
        return len(X) > 0 and (as_frame(X[0]) is not None or np.ndim(X[0]) == 2)
    return getattr(X, "ndim", None) == 3


def read_table(X: Any) -> Table:
    """Return the columns of X, without converting or copying them where possible."""
    if is_collection(X):
        return _concatenate([read_table(piece) for piece in X])
    frame = as_frame(X)
    if frame is not None:
        if 0 in frame.shape:
            raise ValueError(f"X is empty: it has shape {frame.shape}.")
        labels = [_plain(label) for label in frame.columns]
        return Table([column.to_numpy() for column in frame.iter_columns()], labels)
    if isinstance(X, np.ma.MaskedArray):
        X = np.ma.filled(X.astype(float), np.nan)
    return Table(list(check_array(X, dtype=None, ensure_all_finite=False).T), None)


def _plain(label: Any) -> Label:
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
    return Table(columns, first.labels, np.repeat(np.arange(len(pieces)), list(map(len, pieces))))

"""Bring every kind of labelled data to a frame, so that none is read by position."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd

from .._common import MAX_STATES, Array


def is_record(row: Any) -> bool:
    """Tell whether something is one row with labels."""
    return isinstance(row, Mapping | pd.Series) or hasattr(row, "_asdict")


def as_dict(row: Any) -> dict[Any, Any]:
    return dict(row.items()) if isinstance(row, Mapping | pd.Series) else row._asdict()


def as_frame(X: Any) -> nw.DataFrame[Any] | None:
    """Return a table with labels behind one interface, and None for anything without."""
    if hasattr(X, "dims") and hasattr(X, "to_dataframe"):
        dataset = "X" if hasattr(X, "data_vars") else f"X.to_dataset(dim={X.dims[-1]!r})"
        raise TypeError(
            f"An xarray object with the dimensions {tuple(X.dims)} is not read by position. Make "
            f"a table of it, with a column per state: {dataset}.to_dataframe().reset_index()."
        )
    if isinstance(X, list | tuple) and len(X) and is_record(X[0]):
        X = _records(X)
    elif isinstance(X, np.ndarray) and X.dtype.names and X.ndim == 1:
        X = pd.DataFrame(X)
    frame = nw.from_native(X, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        frame = frame.collect()
    if isinstance(frame, nw.DataFrame):
        return frame
    if hasattr(X, "column_names") and hasattr(X, "to_pandas"):  # an Arrow record batch
        return nw.from_native(X.to_pandas())
    if hasattr(X, "columns"):
        raise TypeError(f"The labels of a {type(X).__name__} cannot be read. Pass a pandas frame.")
    return None


def _records(rows: Any) -> pd.DataFrame:
    if not all(map(is_record, rows)):
        raise TypeError("Some rows have labels and others have none. Give labels to all or none.")
    return pd.DataFrame([as_dict(row) for row in rows])


def is_collection(X: Any) -> bool:
    """Tell a 3-D array or a list of tables from a single table."""
    if any(
        getattr(part, "requires_grad", False) is True
        for part in [X, *(X[:1] if isinstance(X, list | tuple) else ())]
    ):
        raise TypeError(
            "X is a tensor that requires gradients, which an estimator cannot pass on. Use "
            "model.to_torch() to differentiate the laws, or pass X.detach() for their values."
        )
    if isinstance(X, list | tuple):
        return (
            len(X) > 0
            and not is_record(X[0])
            and (as_frame(X[0]) is not None or np.ndim(X[0]) == 2)
        )
    if isinstance(X, np.ndarray) and X.dtype.names:
        return X.ndim == 2
    return getattr(X, "ndim", None) == 3 and not hasattr(X, "dims")


def exact_values(column: Any) -> Array:
    """Return a column as an array. Floats could not hold long integers beside a missing value."""
    if not (column.dtype.is_integer() and column.null_count()):
        return column.to_numpy()
    values = np.full(len(column), np.nan, object)
    values[~column.is_null().to_numpy()] = column.drop_nulls().to_numpy().tolist()
    return values


def columns_of(frame: nw.DataFrame[Any]) -> list[Array]:
    """Return the columns of a frame as arrays.

    pandas is slow to hand them out one by one, so a wide frame's numbers come in blocks.
    """
    native, found = frame.to_native(), dict[int, Array]()
    if isinstance(native, pd.DataFrame) and native.shape[1] > MAX_STATES:
        kinds = native.dtypes.to_numpy()
        for kind in (k for k in set(kinds) if isinstance(k, np.dtype) and k.kind in "fc"):
            at = np.flatnonzero([k is kind or k == kind for k in kinds])
            found.update(zip(at.tolist(), native.iloc[:, at].to_numpy().T, strict=True))
    columns = enumerate(frame.columns)
    return [found[k] if k in found else exact_values(frame.get_column(name)) for k, name in columns]


def index_levels(X: Any) -> dict[Any, Array]:
    """Return the levels of a pandas index by name; one without a name stands under None."""
    if not isinstance(X, pd.DataFrame) or (
        isinstance(X.index, pd.RangeIndex) and X.index.name is None
    ):
        return {}
    levels = (pd.Series(X.index.get_level_values(k)) for k in range(X.index.nlevels))
    return {level.name: exact_values(nw.from_native(level, series_only=True)) for level in levels}


def converted(frame: nw.DataFrame[Any], library: str) -> Any:
    """Return a frame as one of "pandas" or "polars", with the types of its columns."""
    if library == "polars":
        return frame.to_polars()
    if frame.implementation.is_pandas():
        return frame.to_native()
    # The libraries' own way needs pyarrow, and makes floats of integers beside a missing value.
    return pd.DataFrame({column.name: _as_pandas(column) for column in frame.iter_columns()})


def _as_pandas(column: Any) -> pd.Series:
    if column.dtype.is_integer() and column.null_count():
        return pd.Series(column.to_list(), dtype=str(column.dtype))
    values = pd.Series(column.to_numpy())
    if zone := getattr(column.dtype, "time_zone", None):
        return values.dt.tz_localize("UTC").dt.tz_convert(zone)
    return values.astype("category") if column.dtype in (nw.Categorical, nw.Enum) else values

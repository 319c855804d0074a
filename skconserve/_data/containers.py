"""Bring every kind of labelled data to a frame, so that none is read by position."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
import pandas as pd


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
    if isinstance(X, list | tuple):
        return (
            len(X) > 0
            and not is_record(X[0])
            and (as_frame(X[0]) is not None or np.ndim(X[0]) == 2)
        )
    if isinstance(X, np.ndarray) and X.dtype.names:
        return X.ndim == 2
    return getattr(X, "ndim", None) == 3 and not hasattr(X, "dims")


def index_levels(X: Any) -> dict[Any, np.ndarray[Any, Any]]:
    """Return the levels of a pandas index by name; one without a name stands under None."""
    if not isinstance(X, pd.DataFrame) or (
        isinstance(X.index, pd.RangeIndex) and X.index.name is None
    ):
        return {}
    return {name: X.index.get_level_values(k).to_numpy() for k, name in enumerate(X.index.names)}

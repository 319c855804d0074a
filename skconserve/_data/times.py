"""Durations, dates and stamps as plain numbers."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._common import Array


def is_duration(value: Any) -> bool:
    return isinstance(value, np.timedelta64 | datetime.timedelta)


def to_seconds(value: Any) -> Any:
    """Return a duration in seconds, and anything else as it is."""
    return pd.Timedelta(value) / pd.Timedelta(1, "s") if is_duration(value) else value


def elapsed(values: Array) -> Array | None:
    """Count dates, durations, ISO 8601 text or integer stamps from their start; None for others."""
    if values.dtype.kind in "iu":  # subtract first: floats cannot hold nanosecond stamps
        wide = values.astype(np.int64 if values.dtype.kind == "i" else np.uint64)
        return (wide - wide.min()).astype(np.uint64).astype(float)
    is_known = ~pd.isna(values)
    first = int(is_known.argmax())
    if pd.api.types.infer_dtype(values[is_known]) == "integer":  # beside a missing value
        return (np.where(is_known, values, np.nan) - values[is_known].min()).astype(float)
    if isinstance(values[first], datetime.date):
        values = pd.to_datetime(values, utc=True).tz_localize(None).to_numpy()
    elif isinstance(values[first], datetime.timedelta):
        values = pd.to_timedelta(values).to_numpy()
    elif isinstance(values[first], str) and np.isnan(pd.to_numeric(values[first], errors="coerce")):
        dates = pd.to_datetime(values, format="ISO8601", utc=True, errors="coerce")
        if (dates.isna() & is_known).any():
            return None
        values = dates.tz_localize(None).to_numpy()
    if values.dtype.kind in "mM":
        return (values - values[first]) / np.timedelta64(1, "s")
    return None

"""The array type, the stated limits and two helpers that every layer needs."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

Array = np.ndarray[Any, Any]

MIN_ROWS = 8
MAX_STATES = 200
MAX_DEGREE = 20
MAX_TERMS = 6000
MAX_USER_TERMS = 500
MAX_TENSOR_COMPONENTS = 2000
MAX_TENSOR_ENTRIES = 250_000_000
MAX_WEIGHTS = 10_000_000

TINY = 1e-300
_INSIDE = ("skconserve.", "sklearn.", "torch.")


def chunks(n: int, size: int) -> Iterator[slice]:
    """Cover ``range(n)`` with slices; an empty range gets one, so results keep their shape."""
    size = max(size, 1)
    return (slice(start, start + size) for start in range(0, max(n, 1), size))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside this package, however deep the cause lies."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)

"""The array type, the stated limits and the few helpers that every layer needs."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Any, TypeVar
from weakref import WeakMethod

import numpy as np

Array = np.ndarray[Any, Any]
T = TypeVar("T")

MIN_ROWS = 8
MAX_STATES = 200
MAX_GRID_VALUES, MAX_ATOMS = 100_000, 2000
MAX_DEGREE = 20
MAX_TERMS = 6000
MAX_USER_TERMS = 500
MAX_TENSOR_COMPONENTS = 2000
MAX_TENSOR_ENTRIES = 250_000_000
MAX_ITERATES = 10_000_000
MAX_WEIGHTS = 10_000_000

TINY = 1e-300
_INSIDE = ("skconserve.", "sklearn.", "torch.")


def chunks(n: int, size: int) -> Iterator[slice]:
    """Return slices that cover ``range(n)``; an empty one gets a slice, so results keep a shape."""
    size = max(size, 1)
    return (slice(start, start + size) for start in range(0, max(n, 1), size))


def counted(n: int, noun: str) -> str:
    """Return a count with its noun, as in "1 run" and "2 runs"."""
    return f"{n} {noun}" if n == 1 else f"{n} {noun}s"


def listing(items: list[Any], most: int = 5) -> str:
    """Return the first few items as text, with an ellipsis for the rest."""
    return ", ".join(map(repr, items[:most])) + (", ..." if len(items) > most else "")


def as_real(values: Any, name: str) -> Array:
    """Return the values as floats, but refuse to drop an imaginary part as NumPy would."""
    array = np.asarray(values)
    if holds_complex(array):
        array = array.astype(complex)
        if (is_complex := np.abs(array.imag) > 0).any():
            raise ValueError(
                f"Complex data not supported: {name} holds {array[is_complex][0]}, but must be "
                "real. Pass its real part or its modulus, whichever you mean."
            )
        array = array.real
    return array.astype(float, copy=False)


def holds_complex(array: Array) -> bool:
    """Tell whether an array is of a complex type, or holds a complex object."""
    if array.dtype == object:
        kinds = set(map(type, array.flat))
        return any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return array.dtype.kind == "c"


def memoised(method: Callable[..., T], most: int | None) -> Callable[..., T]:
    """Return a bound method with a cache of its `most` latest results, for its owner to keep.

    The owner is held weakly: a cycle would keep its arrays until a rare full collection.
    """
    weak: Any = WeakMethod(method)
    return lru_cache(most)(lambda *arguments: weak()(*arguments))


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn at the first caller outside this package, however deep the cause lies."""
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_globals.get("__name__", "").startswith(_INSIDE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def ridge_inverse(gram: Array, ridge: float) -> Array:
    """Return the inverse of ``gram + ridge * identity``, even if rounding cancels the ridge."""
    try:
        return np.linalg.inv(gram + ridge * np.eye(len(gram)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(gram)
        return vectors / (values.clip(0) + ridge) @ vectors.T


def solved(matrix: Array, right: Array) -> Array:
    """Return the solutions of square systems, by least squares where one is singular."""
    try:
        return np.linalg.solve(matrix, right)
    except np.linalg.LinAlgError:
        return np.linalg.pinv(np.nan_to_num(matrix, posinf=0, neginf=0)) @ right


def per_axis(value: Any, n_axes: int, name: str) -> tuple[float, ...]:
    """Return an argument that is a positive number, or one for each axis, as one for each."""
    try:
        numbers = np.broadcast_to(np.asarray(value, float), n_axes)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not (np.isfinite(numbers).all() and numbers.min() > 0):
        raise ValueError(
            f"{name} must be a positive number, or one for each of {n_axes} axes; got {value!r}."
        )
    return tuple(numbers.tolist())

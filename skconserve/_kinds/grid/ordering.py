"""Tell whether another order or shape of a grid's columns would make its fields smooth."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..._common import Array
from ..._data.trajectories import Trajectories, spread_out
from .grid import Grid
from .survey import standard_fields

_VALUES, _ROWS = 50_000, (2, 12)  # rows times points, and rows, that are looked at
_ROUGH = 0.5  # the mean square of second differences over that of first ones; at a jump it is 2
_SMOOTHER = 5.0  # times, in the mean square of second differences
_FEWEST_POINTS = 4  # along an axis
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


class Order(NamedTuple):
    basis: str  # what the columns are sorted by; empty if they stay as declared
    shape: tuple[int, ...]


def smoother_order(grid: Grid, data: Trajectories, names: Sequence[str]) -> Order | None:
    """Return the plainest arrangement in which the fields are far smoother, if there is one."""
    x = data.inputs[spread_out(len(data), int(np.clip(_VALUES // grid.size, *_ROWS)))]
    x[:, grid.columns] = declared = standard_fields(grid, x)[0]
    bends, slopes = (_differences(declared, order) for order in (2, 1))
    if not (bends > _ROUGH * slopes).any():
        return None
    best, limit = None, bends.sum() / _SMOOTHER
    for basis, columns in _orders(grid.columns.reshape(len(grid.names), -1), names):
        fields = x[:, columns]
        roughness, shape = min(
            (_differences(fields.reshape(*fields.shape[:2], *shape), 2).sum(), shape)
            for shape in _shapes(columns.shape[1], len(grid.axes))
        )
        if roughness < limit:
            best, limit = Order(basis, shape), roughness / _SMOOTHER
    return best


def _differences(fields: Array, order: int) -> Array:
    """Return their mean square along each axis of (rows, fields, *grid)."""
    return np.array([np.mean(np.diff(fields, order, dim) ** 2) for dim in range(2, fields.ndim)])


def _orders(columns: Array, names: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """Yield each distinct order of the columns, which have the shape (fields, points)."""

    def by_numbers(column: int) -> list[str | float]:
        parts = _NUMBER.split(names[column])
        return [float(part) if k % 2 else part for k, part in enumerate(parts)]

    yield "", columns
    in_table = np.sort(columns)
    if not np.array_equal(in_table, columns):
        yield "the table", in_table
    by_name = np.array([sorted(own, key=by_numbers) for own in columns.tolist()])
    if not any(np.array_equal(by_name, other) for other in (columns, in_table)):
        yield "the numbers in their names, with 2 before 10", by_name


def _shapes(size: int, n_axes: int) -> Iterator[tuple[int, ...]]:
    if n_axes == 1:
        yield (size,)
        return
    for n in range(_FEWEST_POINTS, size // _FEWEST_POINTS ** (n_axes - 1) + 1):
        if not size % n:
            yield from ((n, *rest) for rest in _shapes(size // n, n_axes - 1))

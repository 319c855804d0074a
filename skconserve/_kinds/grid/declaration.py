"""Turn the arguments that declare a grid into one, or say what is wrong."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..._common import listing, per_axis
from ..._data.roles import positions_of
from ..._data.schema import Schema
from ..._data.table import Table
from .grid import Axis, Grid

_FEWEST_POINTS = 8  # along an axis
_MOST_FIELDS = 8


def declared_grid(table: Table, schema: Schema, fields: Any, spacing: Any) -> Grid:
    """Return the grid whose columns are named in `fields`, with all its ends joined."""
    if not (
        isinstance(fields, Mapping) and fields and all(isinstance(k, str) and k for k in fields)
    ):
        raise ValueError(
            "grid_columns takes a dict from each field's name to its columns, such as "
            f"{{'u': ['u0', 'u1', ...]}}; got a {type(fields).__name__}."
        )
    table, first = schema.complete(table), np.full(schema.width, -1)
    first[schema.states[::-1]] = np.arange(len(schema.states))[::-1]
    names, parts = list[str](), []
    for name, keys in fields.items():
        columns = _columns(table, name, keys)
        if (first[columns] < 0).any():
            raise ValueError(f"{table.name(columns[first[columns] < 0][0])} is given two roles.")
        is_complex = {schema.is_complex(column) for column in columns.ravel().tolist()}
        if len(is_complex) > 1:
            raise ValueError(f"The field {name!r} has real and complex columns. Make all complex.")
        own = [f"{name}_re", f"{name}_im"] if True in is_complex else [name]
        names += own
        parts += [first[columns] + k for k in range(len(own))]
        if parts[-1].shape != parts[0].shape:
            raise ValueError(
                f"The field {name!r} has the shape {parts[-1].shape}, but the first has "
                f"{parts[0].shape}. All fields must share one grid."
            )
    uses = np.bincount(np.ravel(parts), minlength=len(schema.states))
    if (uses != 1).any():
        column = table.name(schema.states[int(np.argmax(uses != 1))])
        if uses.max() > 1:
            column = table.name(schema.states[int(uses.argmax())])
            raise ValueError(f"grid_columns names {column} more than once.")
        raise ValueError(f"{column} has no role. Add it to grid_columns, or drop it.")
    if len(names) > _MOST_FIELDS or len(set(names)) < len(names):
        raise ValueError(
            f"grid_columns may have up to {_MOST_FIELDS} real fields of different names, with a "
            f"complex one as two; got {listing(names, 10)}."
        )
    steps = per_axis(spacing, parts[0].ndim, "spacing")
    return Grid(tuple(names), np.array(parts), tuple(map(Axis, parts[0].shape, steps)))


def _columns(table: Table, name: str, keys: Any) -> Any:
    grid = np.array(keys, dtype=object)
    if any(np.ndim(key) for key in grid.flat if not isinstance(key, str | int)):
        raise ValueError(f"The grid of {name!r} is ragged. Give all its rows the same length.")
    if not 1 <= grid.ndim <= 3 or min(grid.shape) < _FEWEST_POINTS:
        raise ValueError(
            f"The grid of {name!r} has the shape {grid.shape}. It needs one to three axes, each of "
            f"at least {_FEWEST_POINTS} points."
        )
    return np.reshape(positions_of(table, grid.ravel().tolist(), "grid_columns"), grid.shape)

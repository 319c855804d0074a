"""Turn the arguments that declare a grid or atoms into a medium, or say what is wrong."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from .._common import MAX_ATOMS, MAX_STATES, as_real, counted, listing
from .._data.roles import positions_of
from .._data.schema import Schema
from .._data.table import Table
from .._data.trajectories import Trajectories
from .._kinds.atoms.atoms import Atoms
from .._kinds.atoms.grouping import (
    by_names,
    check_box,
    closest_approach,
    groupings,
    paired,
    with_cutoff,
)
from .._kinds.grid.grid import Axis, Grid

_FEWEST_POINTS = 8  # along an axis
_MOST_FIELDS, _MOST_SPECIES = 8, 8
_SKEW = 1e-6  # of a cell's vector; a right angle in single precision leaves less across its axis
_APART = 0.05  # the share of closest neighbours by which groupings are compared
# What these arguments must be, since a sum over members cannot use them.
_UNUSED = {
    "parameter_columns": (None,),
    "input_columns": (None,),
    "angle_columns": (None,),
    "terms": (None,),
    "dynamics": ("flow",),
    "method": ("auto", "spectral"),
    "nan_policy": ("raise", "omit"),
}


def is_continuum(schema: Schema, arguments: dict[str, Any]) -> bool:
    declared = [k for k in ("grid_columns", "box", "species") if arguments[k] is not None]
    if len(declared) > 1 and "grid_columns" in declared:
        raise ValueError(f"grid_columns is for fields and {declared[1]} for atoms. Give one kind.")
    _sides(arguments["box"])  # to refuse a cell before any row is read
    n = len(schema.inputs) + len(schema.drives)
    if not declared and n <= MAX_STATES:
        return False
    if not (declared or schema.points or _has_atoms(schema)):
        kinds = "states, parameters and inputs" if schema.drives else "states and parameters"
        raise ValueError(
            f"X has {n} {kinds}; the limit is {MAX_STATES}. If they are a field on a grid, give "
            "grid_columns; if they are atoms, give box, species or point_columns. Otherwise rows "
            "must be observations: transpose X, or reduce it first."
        )
    for name, allowed in _UNUSED.items():
        value = arguments[name]
        is_empty = value is None or (not isinstance(value, str) and np.size(value) == 0)
        if not (is_empty or (isinstance(value, str) and value in allowed)):
            choices = " or ".join(map(repr, allowed))
            raise ValueError(
                f"Fields on a grid and atoms take no such {name}. Set it to {choices}."
            )
    return True


def _has_atoms(schema: Schema) -> bool:
    table = by_names(schema.input_names)
    return table is not None and table.shape[1] > 2


def _per_axis(value: Any, n_axes: int, name: str) -> tuple[float, ...]:
    try:
        numbers = np.broadcast_to(np.asarray(value, float), n_axes)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if not (np.isfinite(numbers).all() and numbers.min() > 0):
        raise ValueError(
            f"{name} must be a positive number, or one for each of {n_axes} axes; got {value!r}."
        )
    return tuple(numbers.tolist())


def _sides(box: Any) -> Any:
    """Return the sides of a cell whose rows are its vectors, and any other `box` as it is."""
    try:
        cell = as_real(box, "box")
    except (TypeError, ValueError):
        return box
    if cell.ndim < 2:
        return box
    if cell.shape not in [(k, k) for k in (1, 2, 3)] or not np.isfinite(cell).all():
        raise ValueError(
            "A cell in box must be one finite square matrix, whose rows are its one to three "
            f"vectors; got the shape {cell.shape}: {listing(cell.ravel().tolist(), 9)}."
        )
    lengths = np.abs(cell).max(1, keepdims=True)
    if not lengths.all() or np.linalg.matrix_rank(cell / lengths) < len(cell):
        raise ValueError(
            f"The cell {cell.tolist()} in box has no volume. Give a vector for each axis of the "
            "positions, or box=None for atoms in the open."
        )
    if np.sum(np.abs(cell) > _SKEW * lengths) > len(cell):
        raise ValueError(
            f"The cell {cell.tolist()} in box is skewed or turned. Only a rectangular box with its "
            "edges along the axes is supported."
        )
    return (np.abs(cell) * (np.abs(cell) == lengths)).sum(0).tolist()


def declared_grid(table: Table, schema: Schema, fields: Any, spacing: Any) -> Grid:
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
        names += [f"{name}_re", f"{name}_im"] if True in is_complex else [name]
        parts += [first[columns] + k for k in range(1 + (True in is_complex))]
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
    steps = _per_axis(spacing, parts[0].ndim, "spacing")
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


def declared_atoms(schema: Schema, data: Trajectories, box: Any, species: Any) -> tuple[Atoms, str]:
    """Also return what the grouping of the columns rests on."""
    names, d, box = schema.input_names, data.n_states, _sides(box)
    n_axes = np.size(box) if np.ndim(box) == 1 and 0 < np.size(box) <= 3 else None
    tables = [*groupings(names, schema.points, n_axes)]
    if not tables or len(set(schema.states)) < d or len(tables[0]) < 2:
        raise ValueError(
            f"The {d} states do not make up atoms, each with a real position and velocity. Drop "
            "other columns, and number the rest as in x3, y3, vx3, vy3, or give point_columns."
        )
    if species is not None:
        if isinstance(species, str | Mapping) or np.ndim(species) != 1:
            raise ValueError("species takes a list with a label for each atom.")
        if not (fitting := [table for table in tables if len(table) == len(species)]):
            raise ValueError(
                f"species has {counted(len(species), 'label')}, but X has {len(tables[0])} atoms. "
                "Give one label for each."
            )
        tables = fitting
    if (n := min(map(len, tables))) > MAX_ATOMS:
        raise ValueError(f"X has {n} atoms; the limit is {MAX_ATOMS}.")
    kinds = dict.fromkeys(map(str, [""] if species is None else species))
    if len(kinds) > _MOST_SPECIES:
        raise ValueError(
            f"species has {len(kinds)} different labels; the limit is {_MOST_SPECIES}."
        )
    labels = sorted(kinds)

    options: list[tuple[bool, float, int, Atoms]] = []
    for table in (table for table in tables if len(table) <= MAX_ATOMS):
        sides = () if box is None else _per_axis(box, table.shape[1] // 2, "box")
        table, follows = paired(table, data, sides)
        own = np.searchsorted(
            labels, [""] * len(table) if species is None else [*map(str, species)]
        )
        atoms = Atoms(table, own, tuple(labels), sides)
        # Only the true grouping keeps atoms out of each other's way.
        open_air = replace(atoms, box=())
        near, usual = (closest_approach(open_air, data, share) for share in (_APART, 0.5))
        options.append((follows > 0, near / (usual or 1), -len(options), atoms))
    atoms = max(options)[-1]
    if atoms.box:
        check_box(atoms, data)
    source = "" if schema.points else "names" if len(tables) == 1 else "order"
    return with_cutoff(atoms, data), source

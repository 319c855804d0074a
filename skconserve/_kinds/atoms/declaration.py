"""Turn the arguments that declare atoms into those, or say what is wrong."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..._common import MAX_ATOMS, as_real, counted, listing, per_axis
from ..._data.schema import Schema
from ..._data.trajectories import Trajectories
from .atoms import Atoms
from .grouping import by_names, check_box, closest_approach, groupings, paired, with_cutoff

_MOST_SPECIES = 8
_SKEW = 1e-6  # of a cell's vector; a right angle in single precision leaves less across its axis
_APART = 0.05  # the share of closest neighbours by which groupings are compared


def looks_like_atoms(schema: Schema) -> bool:
    """Tell whether the states are points, or have the names of positions and velocities."""
    table = by_names(schema.input_names[: len(schema.states)])
    return bool(schema.points) or (table is not None and table.shape[1] > 2)


def sides_of(box: Any) -> Any:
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


def declared_atoms(schema: Schema, data: Trajectories, box: Any, species: Any) -> tuple[Atoms, str]:
    """Return the atoms, and what the grouping of their columns rests on."""
    d, box = data.n_states, sides_of(box)
    names = schema.input_names[:d]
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
        sides = () if box is None else per_axis(box, table.shape[1] // 2, "box")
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

"""Choose the kind of data that the arguments declare, and read a table as that kind."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from .._common import MAX_STATES, warn
from .._data.preparation import prepare, whole_rows
from .._data.schema import Schema
from .._data.table import Table
from .._settings import Settings
from .atoms.declaration import declared_atoms, looks_like_atoms, sides_of
from .atoms.kind import Particles
from .atoms.notes import grouping
from .grid.declaration import declared_grid
from .grid.kind import Fields
from .grid.notes import of_order
from .grid.ordering import smoother_order
from .kind import Kind
from .sums.rows import Rows
from .table.table import PlainTable

# What these arguments must be, since a sum over members cannot use them.
_UNUSED = {
    "angle_columns": (None,),
    "dynamics": ("flow",),
    "method": ("auto", "spectral"),
    "nan_policy": ("raise", "omit"),
}


class Request(NamedTuple):
    """A table, with all that an estimator was told about it."""

    table: Table
    schema: Schema
    arguments: dict[str, Any]
    timings: Sequence[str]  # that the user gave the drives
    settings: Settings
    owner: str  # the estimator's name, for messages
    rng: np.random.Generator

    def seeded(self) -> Settings:
        """Return the settings, with the next seed of the estimator's stream."""
        return replace(self.settings, seed=int(self.rng.integers(2**31)))

    def rows(self) -> Rows:
        """Return the whole runs in the user's units, and warn of what was left out."""
        data, doubts, notes, _ = whole_rows(self.table, self.schema, self.owner)
        for doubt in doubts:
            warn(doubt)
        schema = self.schema
        return Rows(data, schema.input_names, schema.drive_names, self.timings, doubts + notes)


def reader_for(schema: Schema, arguments: dict[str, Any]) -> Callable[[Request], Kind]:
    """Return the function that reads the declared kind. No row is needed to refuse a wrong one."""
    declared = [k for k in ("grid_columns", "box", "species") if arguments[k] is not None]
    if len(declared) > 1 and "grid_columns" in declared:
        raise ValueError(f"grid_columns is for fields and {declared[1]} for atoms. Give one kind.")
    sides_of(arguments["box"])
    n = len(schema.inputs) + len(schema.drives)
    if not declared and n <= MAX_STATES:
        return _table
    if not (declared or looks_like_atoms(schema)):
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
    return _fields if "grid_columns" in declared else _atoms


def _table(request: Request) -> Kind:
    table, schema, _, timings, _, owner, rng = request
    dataset = prepare(table, schema, owner, rng, timings)
    return PlainTable.of(dataset, schema.input_names, request.seeded())


def _fields(request: Request) -> Kind:
    fields, spacing = (request.arguments[name] for name in ("grid_columns", "spacing"))
    grid = declared_grid(request.table, request.schema, fields, spacing)
    rows = request.rows()
    for doubt in (doubts := of_order(smoother_order(grid, rows.data, rows.names))):
        warn(doubt)
    return Fields.of(grid, replace(rows, notes=[*doubts, *rows.notes]), request.seeded())


def _atoms(request: Request) -> Kind:
    rows, (box, species) = request.rows(), (request.arguments[k] for k in ("box", "species"))
    atoms, source = declared_atoms(request.schema, rows.data, box, species)
    notes = [*rows.notes, *grouping(atoms, source, rows.names)]
    return Particles.of(atoms, replace(rows, notes=notes), request.seeded())

"""What a fit has read from a table of atoms."""

from __future__ import annotations

from collections.abc import Sequence

from ..._common import Array
from .atoms import Atoms


def grouping(atoms: Atoms, source: str, names: Sequence[str]) -> list[str]:
    position, velocity = (
        ", ".join(names[j] for j in part) for part in atoms.columns[0].reshape(2, -1)
    )
    text = (
        f"The columns were taken for {len(atoms.species)} atoms, by their {source}: the first is "
        f"at ({position}) with the velocity ({velocity}). If that is wrong, give point_columns."
    )
    return [text] if source else []


def of_atoms(atoms: Atoms, rows_needed: int) -> list[str]:
    notes = []
    if atoms.cutoff < float("inf"):
        notes.append(f"Atoms further apart than {atoms.cutoff:g} were taken not to interact.")
    if rows_needed:
        notes.append(f"No energy was sought: its potentials need {rows_needed} rows or more.")
    return notes


def of_paces(atoms: Atoms, paces: Array) -> list[str]:
    """Return a note on velocities that are not in the units of the positions and the time."""
    if (paces == 1).all():
        return []
    factors = [f"{pace:.6g}" for pace in paces]
    if len(paces) > 1:
        factors = [f"{f} ({label})" for f, label in zip(factors, atoms.labels, strict=True)]
    return [
        f"Positions change at {', '.join(factors)} times the velocities, which are thus momenta or "
        "in other units. simulate and vector_field allow for that."
    ]

"""What a fit of fields or atoms has read from its data, and how far it has searched."""

from __future__ import annotations

from collections.abc import Sequence

from .._continua.atoms import Atoms
from .._continua.grid import AXES, DEGREE, JOINED, REPEATED, Axis, Grid

_ENDS = {JOINED: "join", REPEATED: "join, with the first point repeated at the end"}


def _of_axis(axis: Axis, letter: str) -> str:
    text = f"Along {letter} the ends {_ENDS.get(axis.ends, 'do not join')}."
    if axis.is_periodic and 0 < axis.modes < axis.period // 2:
        return f"{text} Modes above {axis.modes} hold only noise, and derivatives leave them out."
    if not axis.is_periodic and axis.reach > DEGREE // 2:
        return f"{text} For the noise, each derivative spans {2 * axis.reach + 1} points."
    return text


def of_grid(grid: Grid, order: int, n_zeros: int, is_rigid: bool, is_saturated: bool) -> list[str]:
    notes = [" ".join(map(_of_axis, grid.axes, AXES))]
    if not all(axis.is_periodic for axis in grid.axes):
        notes[0] += " An integral is conserved only if nothing flows through an open end."
    if is_rigid:
        return [
            *notes,
            "No integral changes by more than the noise, as when a wave only travels. So no law "
            "can be told from any other integral. Add runs whose shape changes.",
        ]
    notes.append(
        "These runs show too few shapes to tell longer densities apart, so the search ended early. "
        "Add runs from other starts."
        if is_saturated
        else f"Densities were sought up to the order {order}, which counts their factors and their "
        "derivatives. An integrable equation has further laws without end."
    )
    if n_zeros:
        notes.append(f"By a symmetry of these runs {n_zeros} integrals vanish, and were left out.")
    return notes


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

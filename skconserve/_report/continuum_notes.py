"""What a fit of fields or atoms has read from its data, and how far it has searched."""

from __future__ import annotations

from collections.abc import Sequence

from .._common import Array
from .._kinds.atoms.atoms import Atoms
from .._kinds.grid.grid import AXES, DEGREE, JOINED, REPEATED, Axis, Grid
from .._kinds.grid.ordering import Order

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


def of_order(order: Order | None) -> list[str]:
    """Return the warning for columns that another order or shape would make smooth."""
    if order is None:
        return []
    how = f"in the shape {order.shape}" if len(order.shape) > 1 else ""
    if order.basis:
        how = f"in the order of {order.basis}" + (f", {how}" if how else "")
    return [
        "The field jumps between columns that grid_columns makes neighbours, so its derivatives "
        f"and its equation mean nothing. It would be smooth with the columns {how}."
    ]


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

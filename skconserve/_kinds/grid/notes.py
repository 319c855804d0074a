"""What a fit has read from a grid, and how far it has searched."""

from __future__ import annotations

from .grid import AXES, DEGREE, JOINED, REPEATED, Axis, Grid
from .ordering import Order

_ENDS = {JOINED: "join", REPEATED: "join, with the first point repeated at the end"}


def _of_axis(axis: Axis, letter: str) -> str:
    text = f"Along {letter} the ends {_ENDS.get(axis.ends, 'do not join')}."
    if axis.is_periodic and 0 < axis.modes < axis.period // 2:
        return f"{text} Modes above {axis.modes} hold only noise, and derivatives leave them out."
    if not axis.is_periodic and axis.reach > DEGREE // 2:
        return f"{text} For the noise, each derivative spans {2 * axis.reach + 1} points."
    return text


def of_ends(grid: Grid) -> list[str]:
    """Return the note on each axis's ends and noise."""
    notes = [" ".join(map(_of_axis, grid.axes, AXES))]
    if not all(axis.is_periodic for axis in grid.axes):
        notes[0] += " An integral is conserved only if nothing flows through an open end."
    return notes


def of_search(order: int, n_zeros: int, is_rigid: bool, is_saturated: bool) -> list[str]:
    """Return the notes on how far densities were sought, and on those that vanish."""
    if is_rigid:
        return [
            "No integral changes by more than the noise, as when a wave only travels. So no law "
            "can be told from any other integral. Add runs whose shape changes.",
        ]
    notes = [
        "These runs show too few shapes to tell longer densities apart, so the search ended early. "
        "Add runs from other starts."
        if is_saturated
        else f"Densities were sought up to the order {order}, which counts their factors and their "
        "derivatives. An integrable equation has further laws without end."
    ]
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

"""Which columns are an atom's position and velocity, and whether the box fits them."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._common import TINY, Array
from ..._data.trajectories import Trajectories, spread_out
from .atoms import NEIGHBOURS, Atoms

_NUMBER = re.compile(r"\d+")
_STEPS, _LOOKED_AT = 40, 6  # rows on which motion, and distances, are measured
_FOLLOWS = 0.3  # the correlation of a velocity with its position's step, even between far rows
_JUMP = 0.7  # of the range of the positions; only wrapping makes such a step
_MISFIT = 0.01  # of a side
_OVERLAP = 0.5  # of the closest approach of atoms on the same side of every wall


def by_names(names: Sequence[str]) -> Array | None:
    """Return a table (atoms, kinds) of places, if names such as x3 and vx3 fill one."""
    kinds: dict[str, dict[str, int]] = {}
    for place, name in enumerate(names):
        kinds.setdefault(_NUMBER.sub("", name), {})[" ".join(_NUMBER.findall(name))] = place
    first = next(iter(kinds.values()))
    is_full = len(kinds) * len(first) == len(names) > len(kinds) and len(kinds) in (2, 4, 6)
    if not (is_full and all(own.keys() == first.keys() for own in kinds.values())):
        return None
    in_order = sorted(kinds, key=lambda kind: "v" in kind.lower())
    return np.array([[kinds[kind][key] for kind in in_order] for key in first])


def groupings(names: Sequence[str], points: list[list[int]], n_axes: int | None) -> Iterator[Array]:
    """Yield the tables (atoms, positions and velocities) that the columns could make."""
    d, named = len(names), by_names(names)
    if points:
        positions = np.array(points)
        if 2 * positions.size == d:
            others = np.setdiff1d(np.arange(d), positions)
            yield np.hstack([positions, others[np.sort(positions, None).searchsorted(positions)]])
    elif named is not None:
        yield named
    for k in () if points or named is not None else [n_axes] if n_axes else (3, 2):
        if not d % (2 * k):
            yield np.hstack(list(np.arange(d).reshape(2, -1, k)))  # all positions come first
            yield np.arange(d).reshape(-1, 2 * k)  # atom by atom
            yield np.arange(d).reshape(2 * k, -1).T  # axis by axis


def paired(table: Array, data: Trajectories, box: Sequence[float]) -> tuple[Array, float]:
    """Return a table with its positions first and then their velocities, and their correlation."""
    first, k = data.window_starts(2, _STEPS), table.shape[1] // 2
    now, then = (data.states[rows][:, table].reshape(-1, 2 * k) for rows in (first, first + 1))
    steps, means = then - now, (then + now) / 2
    steps[np.abs(steps) >= min(box, default=np.inf) / 2] = 0  # jumps across the box say nothing
    steps, means = (a / (np.linalg.norm(a, axis=0) + TINY) for a in (steps, means - means.mean(0)))
    cosines = steps.T @ means
    positions = np.sort(np.argsort(-cosines.max(1))[:k])
    order = np.append(positions, cosines[positions].argmax(1))
    follows = float(cosines[positions].max(1).min())
    if follows > _FOLLOWS and len(set(order.tolist())) == 2 * k:
        return table[:, order], follows
    return table, 0.0


def closest_approach(atoms: Atoms, data: Trajectories, share: float = 0.0) -> float:
    """Return a quantile of the distances from atoms to their nearest neighbours."""
    rows = data.states[spread_out(len(data), _LOOKED_AT)][:, atoms.columns[:, : atoms.n_axes]]
    trees = map(atoms.tree, rows)
    return float(np.quantile([tree.query(tree.data, 2)[0][:, 1] for tree in trees], share))


def check_box(atoms: Atoms, data: Trajectories) -> None:
    """Raise unless wrapped positions jump by a side, and no atoms overlap in the box."""
    at = data.window_starts(2, max(2_000_000 // len(atoms.species), _STEPS))
    for axis, side in enumerate(atoms.box):
        now, then = (data.states[rows[:, None], atoms.columns[:, axis]] for rows in (at, at + 1))
        steps, extent = np.abs(then - now), np.ptp(now)
        is_jump, usual = steps > _JUMP * extent, np.median(steps)
        if is_jump.sum() > 2 and usual < (1 - _JUMP) / 10 * extent:
            shown = np.median(steps[is_jump]) + usual
            if abs(shown - side) > _MISFIT * side + 2 * usual:
                raise ValueError(
                    f"box gives {side:g} for axis {axis}, but the positions jump by about "
                    f"{shown:.3g} where they are wrapped. Give the sides in their unit."
                )
    wrapped, direct = (closest_approach(a, data) for a in (atoms, replace(atoms, box=())))
    if wrapped < _OVERLAP * direct:
        raise ValueError(
            f"box={list(atoms.box)} does not fit the positions: in it atoms come within "
            f"{wrapped:.2g} of each other, and otherwise only within {direct:.2g}. Give the sides "
            "in the unit of the positions."
        )


def with_cutoff(atoms: Atoms, data: Trajectories) -> Atoms:
    """Return many atoms with a cutoff, so that the work grows only like their number."""
    if len(atoms.species) <= 2 * NEIGHBOURS:
        return atoms
    tree = atoms.tree(data.states[-1][atoms.columns[:, : atoms.n_axes]])
    reach = np.median(tree.query(tree.data, [round(NEIGHBOURS ** (atoms.n_axes / 3)) + 1])[0])
    return replace(atoms, cutoff=float(f"{reach:.2g}"))

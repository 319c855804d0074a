"""How the columns of a wide table make up like sites: particles, masses or points of a grid."""

from __future__ import annotations

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._common import TINY, Array
from .neighbours import (
    Bond,
    directions,
    influences,
    rates_and_powers,
    strongest_bonds,
    velocity_columns,
    window_means,
)
from .noise import Sampling
from .scaling import Scaling
from .trajectories import Trajectories

Sites = tuple[tuple[int, ...], ...]  # the columns of each site, kind by kind

DIMENSIONS = (2, 3)  # of a point
_FEWEST_STATES = 9  # a smaller table is searched column by column
_FEWEST_SITES = 3
_MOST_KINDS = 4
_TURNS = 4 * np.pi  # a range of radians over which no curve of a few knots follows a wave
_PLANE = {"x", "y"}
_WORDS = re.compile(r"[A-Z]?[a-z]+|[A-Z]|\d+|[^A-Za-z\d]+")


@dataclass(frozen=True)
class Layout:
    """`velocities` is empty in a system of the first order. `source` is what grouped the sites."""

    positions: Sites
    velocities: Sites
    bonds: tuple[tuple[Bond, ...], ...]  # by direction, as places in `positions`
    labels: tuple[str, ...]  # of each kind of position, and then of velocity
    source: str = ""  # "names" or "order", if it is an assumption
    is_turning: bool = False  # whether the positions are angles that go round

    @property
    def n_kinds(self) -> int:
        return len(self.positions[0])


def find_layouts(
    data: Trajectories, sampling: Sampling, scaling: Scaling, names: Sequence[str]
) -> tuple[Layout, ...]:
    """Return the ways in which the states may be sites, the likeliest first."""
    moving = np.flatnonzero((scaling.high > scaling.low)[: data.n_states]).tolist()
    if len(moving) < _FEWEST_STATES:
        return ()
    rates, powers, noise = rates_and_powers(data, sampling)
    velocity = velocity_columns(rates, powers[..., 0], noise)
    # Most columns must be in pairs: one rate can follow one column in any system.
    velocity = velocity if 4 * len(velocity) > len(moving) else {}
    stems = {_stem([names[j] for j in side]) for side in (velocity, velocity.values()) if side}
    # In a swirl y passes for the velocity of x, and it may also be one.
    pairings = [velocity, {}] if stems == _PLANE else [velocity]
    layouts: list[Layout] = []
    for pairing in pairings:
        groupings = _groupings(list(pairing) or moving, bool(pairing), scaling, names)
        columns = sorted({j for sites, _ in groupings for site in sites for j in site})
        strength = np.zeros((data.n_states, data.n_states))
        driven = rates[:, [pairing.get(j, j) for j in columns]]
        strength[np.ix_(columns, columns)] = influences(driven, powers[:, columns])
        own = [_layout(sites, pairing, strength, names, source) for sites, source in groupings]
        if pairing and own[0].n_kinds == 1 and _may_turn(own[0], scaling):
            strength[np.ix_(columns, columns)] = _torques(driven, data, sampling, scaling, columns)
            rotors = _layout(own[0].positions, pairing, strength, names, "")
            if rotors.bonds or scaling.angles:
                own.insert(0, replace(rotors, is_turning=True))
        layouts += own
    return tuple(layouts)


def like_columns(layouts: Sequence[Layout]) -> list[list[int]]:
    """Return the positions of all bodies, and their velocities: columns that have one unit."""
    sides = (side for k in layouts if k.velocities for side in (k.positions, k.velocities))
    return [np.ravel(side).tolist() for side in sides]


def _may_turn(layout: Layout, scaling: Scaling) -> bool:
    at = np.ravel(layout.positions)
    return bool(
        np.isin(at, scaling.angles).all() or np.median((scaling.high - scaling.low)[at]) > _TURNS
    )


def _torques(
    rates: Array, data: Trajectories, sampling: Sampling, scaling: Scaling, columns: list[int]
) -> Array:
    """Return how well the sine of each difference of two angles explains one's acceleration."""
    angles = scaling.restore(data.states)[:, columns]
    waves = np.hstack([np.cos(angles), np.sin(angles)])
    turning = replace(data, inputs=waves, n_states=waves.shape[1])
    cos, sin = np.hsplit(window_means(turning, sampling), 2)
    rates = rates / (rates.std(0) + TINY)
    return np.abs((rates * cos).T @ sin - (rates * sin).T @ cos) / len(rates)


def _groupings(
    columns: list[int], are_positions: bool, scaling: Scaling, names: Sequence[str]
) -> list[tuple[Sites, str]]:
    """Return the ways to group columns into sites, each with what it assumes."""
    if len(scaling.points) >= _FEWEST_SITES:
        return [(tuple(map(tuple, scaling.points)), "")]
    if (named := sites_by_name(columns, names)) and len(named[0]) > 1:
        return [(named, "names")]
    ordered = sites_by_order(columns) if are_positions else []
    ordered = [sites for sites in ordered if len(sites) >= _FEWEST_SITES]
    return [(named or tuple((j,) for j in columns), ""), *((sites, "order") for sites in ordered)]


def _layout(
    sites: Sites, velocity: dict[int, int], strength: Array, names: Sequence[str], source: str
) -> Layout:
    has_all = all(j in velocity for site in sites for j in site)
    velocities = tuple(tuple(velocity[j] for j in site) for site in sites) if has_all else ()
    at = np.array(sites)
    between = np.sqrt((strength[at[:, :, None, None], at] ** 2).sum((1, 3)))
    bonds = tuple(map(tuple, directions(strongest_bonds(between))))
    kinds = [*zip(*sites, strict=True), *zip(*velocities, strict=True)]
    labels = [_stem([names[j] for j in kind]) for kind in kinds]
    if len(set(labels)) < len(labels) or "" in labels:
        axes = ["q"] if at.shape[1] == 1 else "xyzw"[: at.shape[1]]
        labels = [*axes, *(f"v{axis}".removesuffix("q") for axis in axes)][: len(kinds)]
    return Layout(sites, velocities, bonds, tuple(labels), source)


def _stem(names: Sequence[str]) -> str:
    """Return the words that all names have in common: vx, of vx0 and vx1."""
    words = [set(_WORDS.findall(name)) for name in names]
    shared = [w for w in _WORDS.findall(names[0]) if w.isalpha() and all(w in own for own in words)]
    return "_".join(shared)


def sites_by_name(columns: Sequence[int], names: Sequence[str]) -> Sites:
    """Group columns whose names share a number, as x3 and y3, or differ only in an axis.

    Returns nothing unless most columns fill a table of kinds by sites.
    """
    rules: list[Callable[[str], bool]] = [lambda w: w.lower() not in ("x", "y", "z"), str.isdigit]
    found: list[Sites] = [()]
    for is_key in rules:
        table: dict[str, dict[tuple[str, ...], int]] = {}
        for j in columns:
            words = _WORDS.findall(names[j])
            kind = "".join(word for word in words if not is_key(word))
            table.setdefault(kind, {})[tuple(filter(is_key, words))] = j
        keys = max(table.values(), key=len).keys()
        kinds = [table[kind] for kind in sorted(table) if table[kind].keys() == keys]
        is_most = 2 * len(kinds) * len(keys) > len(columns)
        if is_most and len(keys) >= _FEWEST_SITES and len(kinds) <= _MOST_KINDS:
            found.append(tuple(tuple(kind[key] for kind in kinds) for key in keys))
    return max(found, key=lambda sites: len(sites[0]) if sites else 0)


def sites_by_order(columns: Sequence[int]) -> list[Sites]:
    """Return the points that positions would be, if written point by point or axis by axis."""
    sizes = [n for n in DIMENSIONS if columns and not len(columns) % n]
    tables = [
        t for n in sizes for t in (np.reshape(columns, (-1, n)), np.reshape(columns, (n, -1)).T)
    ]
    return [tuple(map(tuple, table.tolist())) for table in tables]

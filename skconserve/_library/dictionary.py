"""Families of elementary functions that suit a table, for a pursuit to choose from.

Constants start on a grid that is set by the data's own extent, and are fitted later.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement, islice, permutations

import numpy as np

from .._common import Array
from .._data.scaling import Scaling
from .elementary import (
    EXPONENT,
    OFFSET,
    SCALE,
    Argument,
    Cosine,
    Elementary,
    Exponential,
    Logarithm,
    Power,
    Sine,
    Summand,
)
from .products import Product, product

Entry = tuple[str, Elementary]  # the name of a family, and a member

_WAVENUMBERS = (0.7, 1.3, 2.0, 2.8, 3.8, 5.0)  # radians per deviation of the argument
_RATES = (-1.5, -0.5, 0.5, 1.5)  # per deviation
_EXPONENTS = (-8.0, -3.0, -0.6, 0.4, 1.6)
_GAPS = (0.3, 1.5)  # deviations between the data and a singularity
_WIDTHS = (0.25, 1.5)  # of a softened distance, as shares of its mean square
_CORES = {"root": 0.5, "inverse root": -0.5, "inverse": -1.0}
_MOST_ARGUMENTS = 70  # of one shape; past this, only the likeliest are offered
_NEAR = 0.35  # of a deviation: noise can carry a positive column this far below zero


def families(scaling: Scaling, x: Array, columns: Sequence[int]) -> dict[str, list[Product]]:
    """Return the functions of some columns that are finite on most of the rows x, by family."""
    d = scaling.n_states
    plain = [j for j in columns if j not in scaling.angles]
    states, parameters = [j for j in plain if j < d], [j for j in plain if j >= d]
    angles = [j for j in columns if j in scaling.angles]
    found: dict[str, list[Product]] = defaultdict(list)
    with np.errstate(all="ignore"):
        entries = [
            *(e for j in states for e in _of_one_state(j, x)),
            *(e for a, b in _few(combinations(states, 2)) for e in _of_two_states(a, b, x)),
            *(e for j in states for k in parameters for e in _with_parameter(j, k, x)),
            *(e for ends in _distances(scaling, states) for e in _of_distance(*ends, x)),
        ]
    for name, feature in entries:
        found[name].append((feature,))
    for name, term in _harmonics(angles or [j for j in states if _may_be_angle(x[:, j])]):
        found[name].append(term)
    return dict(found)


def _few(groups: Iterator[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Keep the groups of the closest columns, since tables tend to list related ones together."""
    return sorted(groups, key=lambda group: max(group) - min(group))[:_MOST_ARGUMENTS]


def _may_be_angle(x: Array) -> bool:
    """In other units a sine of the bare column is either a straight line or mere noise."""
    return bool(0.02 < x.std() < 200)


def _harmonics(angles: list[int]) -> Iterator[tuple[str, Product]]:
    """Yield functions of period 2 pi."""
    waves = [kind(Argument.of(j)) for j in angles for kind in (Cosine, Sine)]
    yield from (("harmonic", (wave,)) for wave in waves)
    for wave in waves:
        yield "second harmonic", (replace(wave, argument=replace(wave.argument, scale=2.0)),)
    for a, b in _few(combinations(angles, 2)):
        for kind in (Cosine, Sine):
            yield "harmonic of a difference", (kind(Argument((Summand(a, b),))),)
            yield "harmonic of a sum", (kind(Argument((Summand(a), Summand(b)))),)
    for i, k in _few(combinations_with_replacement(range(len(waves)), 2)):
        yield "product of harmonics", product(waves[i], waves[k])


def _is_positive(u: Array) -> bool:
    return bool(u.min() > -_NEAR * u.std() and np.mean(u > 0) > 0.5)


def _waves(argument: Argument, x: Array, name: str, every: int = 1) -> Iterator[Entry]:
    u = argument.values(x)
    for number in _WAVENUMBERS[::every]:
        for kind in (Cosine, Sine):
            yield f"wave{name}", kind(replace(argument, scale=number / u.std()), free=(SCALE,))


def _exponentials(argument: Argument, x: Array, name: str) -> Iterator[Entry]:
    u = argument.values(x)
    for sign in (1.0, -1.0) if 0.1 < u.std() < 4 and np.abs(u).max() < 30 else ():
        yield f"unit exponential{name}", Exponential(replace(argument, scale=sign))
    for rate in _RATES if np.abs(u).max() < 100 * u.std() else ():
        scaled = replace(argument, scale=rate / u.std())
        yield (
            f"{'rising' if rate > 0 else 'falling'} exponential{name}",
            Exponential(scaled, free=(SCALE,)),
        )


def _powers(argument: Argument, name: str) -> Iterator[Entry]:
    yield f"logarithm{name}", Logarithm(argument)
    for title, exponent in _CORES.items():
        yield f"{title}{name}", Power(argument, exponent)


def _softened(square: Argument, x: Array, name: str) -> Iterator[Entry]:
    """Yield functions of a sum of squares that have no singularity."""
    mean = square.values(x).mean()
    for width in _WIDTHS:
        for title, feature in _powers(replace(square, offset=width * mean), name):
            yield f"softened {title}", replace(feature, free=(OFFSET,))
        bell = replace(square, scale=-0.3 / (width * mean))
        yield f"Gaussian{name}", Exponential(bell, free=(SCALE,))


def _of_one_state(j: int, x: Array) -> Iterator[Entry]:
    u, plain, square = x[:, j], Argument.of(j), Argument.squared_distance([j])
    yield from _waves(plain, x, "")
    for number in _WAVENUMBERS[::2]:
        for phase in (-0.8, 0.8, 2.4):
            wave = replace(
                plain, offset=phase - number * u.mean() / u.std(), scale=number / u.std()
            )
            yield "shifted wave", Cosine(wave, free=(OFFSET, SCALE))
    yield from _exponentials(plain, x, "")
    yield from _softened(square, x, " of a square")
    for sign in (1.0, -1.0):
        if _is_positive(sign * u):
            yield from _powers(replace(plain, scale=sign), "")
            yield "inverse square", Power(replace(plain, scale=sign), -2.0)
            for exponent in _EXPONENTS:
                yield (
                    f"{'rising' if exponent > 0 else 'falling'} power",
                    Power(replace(plain, scale=sign), exponent, free=(EXPONENT,)),
                )
        for gap in _GAPS:
            shifted = replace(plain, offset=gap * u.std() - (sign * u).min(), scale=sign)
            for title, feature in _powers(shifted, ""):
                yield f"shifted {title}", replace(feature, free=(OFFSET,))
    if _is_positive(u) and _is_positive(1 - u):  # a share, whose rest matters as much
        yield from _powers(replace(plain, offset=1.0, scale=-1.0), "")
    if not _is_positive(u) and not _is_positive(-u):
        yield "power of a modulus", Power(square, 1.3, free=(EXPONENT,))
        bounded = replace(square, offset=1.3 * (u**2).max(), scale=-1.0)
        for title, feature in _powers(bounded, ""):
            yield f"bounded {title}", replace(feature, free=(OFFSET,))


def _of_two_states(a: int, b: int, x: Array) -> Iterator[Entry]:
    difference, total = Argument((Summand(a, b),)), Argument((Summand(a), Summand(b)))
    if not min(difference.values(x).std(), total.values(x).std()) > 1e-6 * x[:, a].std():
        return
    yield from _waves(difference, x, " of a difference", every=2)
    yield from _exponentials(difference, x, " of a difference")
    yield from _exponentials(total, x, " of a sum")
    for argument in (total, difference, Argument((Summand(b, a),))):
        if (argument.values(x) > 0).all():
            yield from _powers(argument, " of a linear form")
            for exponent in _EXPONENTS[:2]:
                yield "falling power of a linear form", Power(argument, exponent, free=(EXPONENT,))
    yield from _softened(Argument.squared_distance([a], [b]), x, " of a squared difference")


def _with_parameter(j: int, k: int, x: Array) -> Iterator[Entry]:
    scaled = Argument((Summand(j, factor=k),))
    yield from _waves(scaled, x, " of a product")
    yield from _exponentials(scaled, x, " of a product")
    yield from _softened(Argument((Summand(j, degree=2, factor=k),)), x, " of a product")
    yield "harmonic with a phase", Cosine(Argument((Summand(j, k),)))
    for degrees in [(1, 1), (2, 1), (2, 2)]:
        argument = Argument((Summand(j, degree=degrees[0]), Summand(k, degree=degrees[1])))
        if (argument.values(x) > 0).all():
            yield from _powers(argument, " with a parameter")


def _distances(
    scaling: Scaling, states: list[int]
) -> list[tuple[str, Sequence[int], Sequence[int]]]:
    """List, by layout, the pairs of points that the columns might be; () is the origin."""
    if points := scaling.points:
        return [("", *ends) for ends in (*((p, ()) for p in points), *combinations(points, 2))]
    radii = [(group, ()) for n in (2, 3) for group in _few(combinations(states, n))]
    gaps: list[tuple[Sequence[int], Sequence[int]]] = []
    if len(states) <= 6:
        quadruples = permutations(states, 4)
        gaps += [((a, b), (c, e)) for a, b, c, e in quadruples if a < min(b, c) and b < e]
    layouts: list[tuple[str, Sequence[int], Sequence[int]]] = [("", *ends) for ends in gaps]
    for n in (2, 3):  # x1, y1, x2, y2, ... or x1, x2, ..., y1, y2, ...
        for block in (states, states[: len(states) // 2]):
            if len(block) % n == 0 and len(block) >= 2 * n:
                grids = np.reshape(block, (-1, n)), np.reshape(block, (n, -1)).T
                for order, grid in enumerate(grids):
                    pairs = combinations(map(tuple, grid.tolist()), 2)
                    layouts += [
                        (f" in layout {len(block)}, {order}", a, b)
                        for a, b in islice(pairs, _MOST_ARGUMENTS)
                    ]
    return [*(("", *ends) for ends in radii), *layouts]


def _of_distance(layout: str, a: Sequence[int], b: Sequence[int], x: Array) -> Iterator[Entry]:
    square, name = (
        Argument.squared_distance(a, b),
        f" of a {len(a)}-D {'gap' if b else 'radius'}{layout}",
    )
    sizes = [np.mean(s.base(x.T) ** 2) for s in square.summands]
    if not min(sizes) > 1e-4 * max(sizes):  # coordinates of one point share their unit
        return
    if (square.values(x) > 0).all():
        yield from _powers(square, name)
        for exponent in _EXPONENTS[:2]:
            yield f"falling power{name}", Power(square, exponent / 2, free=(EXPONENT,))
    if not b:
        yield from _softened(square, x, name)

"""The forms that can carry a curve, and the points from which their constants start.

A form is a column, a linear form, a distance, or a product or ratio of two columns. Each starts
on a grid in standardised columns, which knows no units, and also in the user's own frame.
A distance starts in the frame of earlier laws as well.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from itertools import combinations, permutations, product
from math import comb
from typing import Any

import numpy as np
import sympy

from ...._common import Array
from ...._data.scaling import Scaling
from ...._terms.features import Constant
from ...._terms.formula import Formula, column_symbol, constant_symbol
from .symmetry import Frame
from .vocabulary import Vocabulary

Group = tuple[int, ...]  # the columns of one form
Shape = tuple[tuple[int, ...], ...]  # per square of a distance, its places in the group

ELLIPSE: Shape = ((0, 1), (1,))  # any positive quadratic form in two columns
BALL: Shape = ((0,), (1,), (2,))
GAPS: dict[int, Shape] = {n: tuple((k, n + k) for k in range(n)) for n in (2, 3)}

_SLOPES = tuple(sign * s for s in (1.0, 0.5, 2.0, 0.2, 5.0) for sign in (-1, 1))
_CENTRES = (0.0, -1.2, 1.2, -2.8, 2.8)  # in deviations from the mean
_APART = 0.7  # deviations from one centre to each of two that may stand for it
_WEIGHTS = (1.0, 0.25, 4.0)
_MOST_GROUPS = 6000  # of one shape; of more, only those that extend a form in use are tried


@dataclass(frozen=True)
class Seeds:
    """Starts for one template: `values` has shape (starts, groups, constants), best guess first."""

    formula: sympy.Expr
    groups: Array
    values: Array
    units: Array  # (groups, constants)
    roles: tuple[str, ...]  # of the constants; {0}, {1}, ... stand for the group's columns
    dimension: int = 0  # of a distance

    @property
    def is_distance(self) -> bool:
        return self.dimension > 0

    @property
    def is_ridge(self) -> bool:
        return self.formula.is_Add

    def form(self, start: int, group: int, serial: str) -> Formula:
        columns = self.groups[group].tolist()
        numbers = zip(self.values[start, group], self.roles, self.units[group], strict=True)
        constants = (
            Constant(float(value), f"{role.format(*columns)}#{serial}", float(unit))
            for value, role, unit in numbers
        )
        return Formula(self.formula, tuple(columns), tuple(constants))


def of_columns(formula: sympy.Expr, columns: Sequence[int]) -> Seeds:
    n = len(columns)
    return Seeds(formula, np.reshape(columns, (n, 1)), np.zeros((1, n, 0)), np.zeros((n, 0)), ())


def ridges(groups: Array, frames: Sequence[Frame]) -> Seeds:
    """Return linear forms, ``u0 + c0 u1 + ...``, which start as differences in each frame."""
    n, scales = groups.shape[1] - 1, [frame.unit[groups] for frame in frames]
    ratios, signs = [s[:, :1] / s[:, 1:] for s in scales], list(product((-1.0, 1.0), repeat=n))
    units, values = ratios[-1], [-ratio for ratio in ratios]
    values += [s * ratios[0] for s in signs[1:]]
    values += [s * units for s in (_SLOPES if n == 1 else signs)[1:]]
    terms = (constant_symbol(k) * column_symbol(k + 1) for k in range(n))
    roles = tuple(f"slope {{0}} {{{k + 1}}}" for k in range(n))
    return Seeds(sympy.Add(column_symbol(0), *terms), groups, np.array(values), units, roles)


@cache
def _distance(shape: Shape) -> sympy.Expr:
    constants, squares = map(constant_symbol, range(3 * len(shape))), []
    for k, (first, *others) in enumerate(shape):
        line = column_symbol(first) + sum(next(constants) * column_symbol(j) for j in others)
        squares.append((line - next(constants)) ** 2 * (next(constants) if k else 1))
    return sympy.sqrt(sympy.Add(*squares))


def distances(shape: Shape, groups: Array, frames: Sequence[Frame]) -> Seeds:
    """Return roots of weighted sums of squares, each of one or two columns less a centre.

    They start in each of the frames, and an ellipse also on a grid about the last.
    """
    centres = sorted(product(_CENTRES, repeat=len(shape)), key=np.linalg.norm)
    grid = [(c, w) for c in centres for w in _WEIGHTS][1:] if shape == ELLIPSE else []
    starts = [(frame, centres[0], 1.0) for frame in frames] + [(frames[-1], *at) for at in grid]
    origin, unit = np.array([frame[:2] for frame, _, _ in starts])[:, :, groups].transpose(
        1, 3, 0, 2
    )
    offsets, weights = np.array([c for _, c, _ in starts]), np.array([[w] for _, _, w in starts])
    scale = frames[-1].unit[groups].T
    found: list[tuple[str, Array, Array]] = []  # each constant's role, unit and starts
    for k, (i, *others) in enumerate(shape):
        centre = origin[i] + offsets[:, k, None] * scale[i]
        for j in others:
            slope = 0 * unit[i] if shape == ELLIPSE else -unit[i] / unit[j]
            found.append((f"slope {{{i}}} {{{j}}}", scale[i] / scale[j], slope))
            centre = centre + slope * origin[j]
        found.append((f"centre {{{i}}}", scale[i], centre))
        if k:
            weight = weights * (unit[0] / unit[i]) ** 2
            found.append((f"weight {{0}} {{{i}}}", (scale[0] / scale[i]) ** 2 / 2, weight))
    roles, units, values = zip(*found, strict=True)
    return Seeds(
        _distance(shape), groups, np.dstack(values), np.transpose(units), roles, len(shape)
    )


def products(power: int, groups: Array, scaling: Scaling) -> Seeds:
    """Return ``(u0 - c0) * (u1 - c1)**power``, about zero or about the means."""
    (u, v), (a, b) = map(column_symbol, (0, 1)), map(constant_symbol, (0, 1))
    mean = scaling.center[groups]
    second = (0, 1) if power > 0 else (0,)  # a divisor stays about zero
    values = np.array([mean * mask for mask in product((0, 1), second)])
    formula, roles = (u - a) * (v - b) ** power, ("centre {0}", "centre {1}")
    return Seeds(formula, groups, values, scaling.scale[groups], roles)


def all_seeds(scaling: Scaling, words: Vocabulary, used: Sequence[Group]) -> Iterator[Seeds]:
    """Yield the forms in the plain columns and in the angles; `used` are the law's groups."""
    d, plain, frames = scaling.n_states, words.plain, words.frames
    states = [j for j in plain if j < d]

    def table(groups: Sequence[Group]) -> list[Array]:
        kept = [group for group in dict.fromkeys(groups) if min(group) < d]
        return [np.array(kept)] if kept else []

    yield from (
        of_columns(column_symbol(0), g[:, 0].tolist()) for g in table([(j,) for j in states])
    )
    for wave in (sympy.cos, sympy.sin) if scaling.angles else ():
        yield of_columns(wave(column_symbol(0)), scaling.angles)
    pairs, triples = list(combinations(plain, 2)), list(combinations(plain, 3))
    for groups in table(pairs):
        yield from (ridges(groups, frames), distances(ELLIPSE, groups, frames))
        yield products(1, groups, scaling)
    is_signed = scaling.low * scaling.high > 0
    for groups in table([pair for pair in permutations(plain, 2) if is_signed[pair[1]]]):
        yield products(-1, groups, scaling)
    for groups in table(triples):
        yield from (ridges(groups, frames), distances(BALL, groups, frames))
    for n, shape in GAPS.items():
        given = [(*a, *b) for a, b in combinations(scaling.points, 2) if len(a) == len(b) == n]
        yield from (distances(shape, g, frames) for g in table(given or _gaps(n, states, used)))


def fixed(function: Any, form: Formula) -> Formula:
    """Return a function of a form as it stands."""
    constants = tuple(Constant(c.value) for c in form.constants)
    return Formula(_applied(function, form.formula), form.places, constants)


@cache
def _applied(function: Any, form: sympy.Expr) -> sympy.Expr:
    return function(form)


def two_centres(distance: Formula) -> Iterator[list[Formula]]:
    """Yield, for each axis of a distance, two copies whose centres lie apart along it."""
    for centre in (c for c in distance.constants if c.role.startswith("centre")):
        pair = []
        for side in (-1, 1):
            new = {c.name: c._replace(name=f"{c.name}{side:+}") for c in distance.constants}
            value = centre.value + side * _APART * centre.unit
            pair.append(
                distance.with_constants(new | {centre.name: new[centre.name]._replace(value=value)})
            )
        yield pair


def _gaps(n: int, states: Sequence[int], used: Sequence[Group]) -> list[Group]:
    """List the ways in which some columns could be two points in n dimensions."""
    pairs = list(combinations(states, 2))
    if comb(len(pairs), n) <= _MOST_GROUPS * n:
        choices = list(combinations(pairs, n))
    else:
        ends = [(g[: n - 1], g[n - 1 :]) for g in used if len(g) == 2 * (n - 1)]
        choices = [(*zip(a, b, strict=True), pair) for a, b in ends for pair in pairs]
    groups = (tuple(j for end in zip(*choice, strict=True) for j in end) for choice in choices)
    return [group for group in groups if len(set(group)) == 2 * n]

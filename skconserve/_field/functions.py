"""Common functions with no fitted constant, for a field that its laws say nothing about."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations, combinations_with_replacement

import numpy as np
import sympy

from .._common import Array
from .._data.scaling import Scaling
from .._terms.formula import Formula, column_symbol, inverse, of_column, of_distance
from .._terms.products import Product, product

_EXPONENT = (0.1, 4.0)  # deviations between which an exponential is neither straight nor a spike
_POWERS = (sympy.log, sympy.sqrt, inverse, lambda u: 1 / sympy.sqrt(u))


def fixed_functions(scaling: Scaling, x: Array) -> list[Product]:
    """Return functions of one or two columns that are finite on the rows x."""
    d, (u, v) = scaling.n_states, map(column_symbol, range(2))
    varying = [j for j in range(x.shape[1]) if scaling.high[j] > scaling.low[j]]
    plain = [j for j in varying if j not in scaling.angles]
    states, pairs = [j for j in plain if j < d], [p for p in combinations(plain, 2) if p[0] < d]
    forms = [Formula(form, (j,)) for j in states for form in (u, -u, 1 - u)]
    forms += [Formula(form, pair) for pair in pairs for form in (u - v, v - u, u + v, -u - v)]
    found: list[Product] = []
    for form in forms:
        t = form.values(x)
        is_mild = _EXPONENT[0] < t.std() < _EXPONENT[1] and not form.formula.has(sympy.S.One)
        outer = [sympy.exp] * bool(is_mild) + [*_POWERS, lambda w: w**-2] * bool(t.min() > 0)
        found += [(Formula(f(form.formula), form.places),) for f in outer]
    found += [(Formula(f(u**2 + v**2), pair),) for pair in pairs for f in _POWERS]
    angles = scaling.angles or [j for j in states if scaling.may_be_angle(j)]
    found += _harmonics(angles)
    return [t for t in found if all(np.abs(f.values(x)).max() < 1e50 for f in t)]


def inverse_distances(scaling: Scaling, x: Array) -> list[Product]:
    """Return the factors of forces between two points in a plane, if there are few such pairs."""
    plain = [j for j in range(scaling.n_states) if j not in scaling.angles]
    pairs = (p for p in combinations(combinations(plain, 2), 2) if not {*p[0]} & {*p[1]})
    points = [tuple(zip(*pair, strict=True)) for pair in pairs] if len(plain) <= 4 else []
    found = [of_distance(f, *ends) for ends in points for f in (inverse, lambda s: s**-1.5)]
    return [(f,) for f in found if np.abs(f.values(x)).max() < 1e50]


def _harmonics(angles: list[int]) -> Iterator[Product]:
    (u, v), kinds = map(column_symbol, range(2)), (sympy.cos, sympy.sin)
    waves = [of_column(kind, j) for j in angles for kind in kinds]
    yield from ((wave,) for wave in waves)
    yield from ((Formula(kind(2 * u), (j,)),) for j in angles for kind in kinds)
    for pair in combinations(angles, 2):
        yield from ((Formula(kind(w), pair),) for w in (u - v, u + v) for kind in kinds)
    yield from (product(*both) for both in combinations_with_replacement(waves, 2))

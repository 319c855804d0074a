"""What a structure is built from, on one table."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from math import comb

import sympy

from ...._common import Array
from ...._terms.expansion import Expansion
from ...._terms.features import Constant, Feature, Identity
from ...._terms.formula import Formula, column_symbol, is_function, of_column
from ...._terms.nested import Library
from ...._terms.products import (
    Product,
    curves_of,
    free_constants,
    monomials,
    product,
    split,
    to_products,
    with_constants,
)
from ...._terms.totals import is_summed
from .symmetry import Frame, frames

_MOST_TERMS = 220  # of one kind
_HIGHEST_DEGREE = 4
_LONGEST_LAW = 20  # terms; the functions of a longer one only imitate something
_SIZES = sympy.Abs, lambda u: sympy.sqrt(sympy.Abs(u))
_NEAR_ZERO = 0.35  # of a deviation: noise can carry a positive column this far below zero


@dataclass(frozen=True)
class Vocabulary:
    variables: Sequence[Feature]  # of monomials
    plain: Sequence[int]  # the columns that forms may read
    frames: Sequence[Frame]  # in which distances start; the last is the standardised one
    base: Sequence[Product]  # the terms that every structure holds
    powers: Sequence[Product]  # of single plain states
    terms: Sequence[Product]  # those that it may take up
    factors: Sequence[Product]  # that may multiply a curve; the first is empty
    extras: Sequence[Sequence[Product]]  # sets of terms that may hold a law with no search
    corners: Sequence[Product]  # multiples of a size such as sqrt(|x|), which no spline follows


def make_vocabulary(
    library: Library,
    x: Array,
    speeds: Collection[int],
    offered: Sequence[Product],
    laws: Sequence[Expansion],
) -> Vocabulary:
    """x holds rows in the user's units, and `laws` are the earlier ones. `speeds` are no angles."""
    scaling, items = library.features.scaling, library.features.items
    d = scaling.n_states
    variables = [
        replace(f, size=1.0, shift=f.shift if isinstance(f, Identity) else 0.0)
        for f in (items[k] for k in library.states + library.parameters)
    ]
    inverses = [replace(items[k], size=1.0, shift=0.0) for k in library.inverses]
    plain = [f.column for f in variables if isinstance(f, Identity)]
    states = [f for f in variables if isinstance(f, Identity) and f.column < d]

    def useful(terms: Sequence[Product]) -> list[Product]:
        return [t for t in terms if any(min(f.columns) < d for f in t) and not _repeats(t)]

    def multiples(
        parts: Sequence[Product], degree: int, frame: Sequence[Feature] = ()
    ) -> list[Product]:
        fitting = (k for k in range(degree + 1) if len(parts) * _count(variables, k) <= _MOST_TERMS)
        factors = monomials(frame or variables, max(fitting, default=0))
        return useful([product(*part, *factor) for part in parts for factor in factors])

    higher = [*multiples([()], _HIGHEST_DEGREE), *multiples([(f,) for f in inverses], 2)]
    amounts = [j for j in plain if j < d and x[:, j].min() > -_NEAR_ZERO * scaling.scale[j]]
    logarithms = [(of_column(sympy.log, j),) for j in amounts]
    angles = [j for j in plain if j < d and scaling.may_be_angle(j)]
    angles = scaling.angles or [j for j in angles if j not in speeds]
    # Waves assume the user's own frame, so the monomials that they compete with do too.
    unshifted = [replace(f, shift=0.0) for f in variables]
    degree = 2 if _count(variables, 2) <= _MOST_TERMS else 1
    base, own = (useful(monomials(frame, degree)) for frame in (variables, unshifted))
    known = multiples(_curved_parts(laws), 2)
    singles = [(of_column(f, j),) for j in angles for f in (sympy.cos, sympy.sin)]
    with_known = [*multiples([()], 3), *known] if known else []
    extras: list[tuple[Sequence[Product], Sequence[Product]]]
    extras = [(base, logarithms), (base, with_known), (own, _trigonometric(angles, unshifted))]
    if known and singles:
        extras.append((own, [*known, *singles]))
    signed = [j for j in plain if j < d and j not in amounts]
    corners = multiples([(of_column(f, j),) for j in signed for f in _SIZES], 2, unshifted)
    return Vocabulary(
        variables=variables,
        plain=plain,
        frames=frames(scaling, laws),
        base=base,
        powers=[(f,) * n for f in states for n in range(3, _HIGHEST_DEGREE + 1)],
        terms=[*higher, *known, *offered],
        factors=[(), *(t for t in monomials([*variables, *inverses], 2) if t and not _repeats(t))],
        extras=[[*quadratic, *more] for quadratic, more in extras if more],
        corners=[*own, *singles, *corners] if corners else [],
    )


def _trigonometric(angles: Sequence[int], variables: Sequence[Feature]) -> list[Product]:
    """Return quadratics whose coefficients are waves, of columns that could be in radians.

    On a few runs with friction, the pursuit's first guide is too poor to lead to them.
    """
    a, b = map(column_symbol, range(2))
    waves: list[Product] = [(of_column(f, j),) for j in angles for f in (sympy.cos, sympy.sin)]
    if comb(len(angles), 2) * _count(variables[2:], 2) > _MOST_TERMS:
        return waves if _count(variables, 2) <= _MOST_TERMS else []
    pairs = [product(*u, *v) for u, v in combinations(waves, 2) if u[0].columns != v[0].columns]
    inertias = [Formula(sympy.cos(a - b), pair) for pair in combinations(angles, 2)]
    for wave in inertias:
        others = [v for v in variables if v.columns[0] not in wave.columns]
        pairs += [product(*m, wave) for m in monomials(others, 2)]
    return waves + pairs


def _count(variables: Sequence[Feature], degree: int) -> int:
    return comb(len(variables) + degree, degree)


def _repeats(term: Product) -> bool:
    """The square of a sine is 1 less that of the cosine."""
    return any(is_function(f, sympy.sin) and term.count(f) > 1 for f in term)


def _curved_parts(laws: Sequence[Expansion]) -> list[Product]:
    """Return what is no monomial in the terms of some laws, with its constants fixed."""
    terms = [t for law in laws if len(law.basis) <= _LONGEST_LAW for t in to_products(law.basis)]
    parts = [split(term)[1] for term in terms if not (curves_of([term]) or is_summed(term))]
    fixed = {c.name: Constant(c.value) for c in free_constants(parts)}
    return list(dict.fromkeys(filter(None, with_constants(parts, fixed))))

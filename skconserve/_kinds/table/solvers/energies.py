"""The solvers for energies: of linked bodies, and of circuits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations

import sympy

from ...._terms.features import Feature, Identity
from ...._terms.formula import Formula, column_symbol, of_column
from ...._terms.products import Product, monomials, product
from ...._tolerances import DISTANCE_IF_LONG
from ..draft import Draft
from ..problem import Problem
from .linear import selected

_MOST_JOINTS = 3


def is_linkage(pairs: Mapping[int, int], problem: Problem) -> bool:
    """Tell whether the states are a few positions with their velocities, and any term may do."""
    is_open = problem.settings.degree is None and not problem.space.offered
    return (
        is_open
        and 1 < len(pairs) <= _MOST_JOINTS
        and 2 * len(pairs) == len(problem.sample.scaling.scale)
    )


def energies(pairs: Mapping[int, int], problem: Problem) -> Iterator[Draft]:
    """Yield the best few of the terms that the energy of links and springs has, or a momentum.

    With the rate terms free, a momentum and its products with positions come as near to a balance
    on small swings, and would lead a general search astray.
    """
    scaling = problem.sample.scaling
    angles = [q for q in pairs if scaling.may_be_angle(q)]
    a, b = map(column_symbol, range(2))
    waves: list[Feature] = [of_column(f, q) for q in angles for f in (sympy.cos, sympy.sin)]
    waves += [Formula(sympy.cos(w), p) for p in combinations(angles, 2) for w in (a - b, a + b)]
    places = [Identity(q) for q in pairs if q not in scaling.angles]
    inertias: list[Product] = [(), *zip(waves), *((q, q) for q in places)]
    squares = [t for t in monomials([*map(Identity, pairs.values())], 2) if len(t) == 2]
    terms = [product(*square, *inertia) for square in squares for inertia in inertias]
    terms += [*zip(waves), *monomials(places, 2)[1:], *((q,) * 4 for q in places)]
    terms += [(Formula((a - b) ** 4, (p.column, q.column)),) for p, q in combinations(places, 2)]
    yield from selected(problem, terms)
    momenta = [product(Identity(v), *inertia) for v in pairs.values() for inertia in inertias]
    yield from selected(problem, [*momenta, *zip(places)], problem.within(DISTANCE_IF_LONG))


def squares_about(origins: Sequence[float], problem: Problem) -> Iterator[Draft]:
    """Yield the best sum of squares of the states, each measured from its origin.

    A linear circuit has many quadratic balances, and only this one is an energy.
    """
    degree = problem.settings.degree
    if degree is None or degree >= 2:
        states = range(problem.sample.data.n_states)
        yield from selected(problem, [(Identity(j, shift=origins[j]),) * 2 for j in states])

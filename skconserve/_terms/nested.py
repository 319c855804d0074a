"""Nested libraries of polynomials and of the user's hints, from small to large."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import (
    combinations,
    islice,
    pairwise,
    product,
)
from math import comb

import numpy as np
import sympy

from .._common import MAX_TERMS, Array
from .._data.scaling import RESOLUTION, Scaling
from .._data.trajectories import spread_out
from .basis import Basis, Term
from .features import Feature, Features, Identity
from .formula import inverse, is_function, of_column, of_distance
from .monomials import up_to_degree

_MOST_TERMS = {2: 2000, 4: 1500, 14: 1000}  # up to each degree; low degrees are the likeliest
_HIGHEST_DEGREE = 14


@dataclass(frozen=True)
class Library:
    """All the features on offer, and their places by kind."""

    features: Features
    states: list[int]  # plain states, and sines and cosines of angles
    parameters: list[int]
    inverses: list[int]  # of positive parameters
    logarithms: list[int]  # of positive states
    distances: list[int]
    redundant: list[int]  # states that are linear in the others

    def basis(self, terms: Sequence[Term]) -> Basis:
        """Return the basis of some terms, lower degrees first."""
        return Basis.of(self.features, sorted(sorted(terms), key=len))

    def network_inputs(self, logarithms: bool = True) -> Features:
        """Return the features that a network reads."""
        chosen = self.logarithms if logarithms else []
        places = self.states + self.parameters + chosen + self.distances
        return Features(self.features.scaling, tuple(self.features.items[k] for k in places))

    @cached_property
    def _clashes(self) -> set[tuple[int, int]]:
        """The products that are ruled out: sin**2 is 1 - cos**2, and p / p is 1."""
        items = list(enumerate(self.features.items))
        return {(k, k) for k, item in items if is_function(item, sympy.sin)} | {
            (j, k)
            for j in self.parameters
            for k in self.inverses
            if items[j][1].columns == items[k][1].columns
        }

    def monomials(self, factors: Sequence[int], degree: int) -> Iterator[Term]:
        """Yield the products of up to `degree` factors, lower degrees first."""
        terms = up_to_degree(sorted(factors), degree)
        if not any(j in factors and k in factors for j, k in self._clashes):
            return terms
        return (term for term in terms if self._clashes.isdisjoint(combinations(term, 2)))


def make_library(
    scaling: Scaling, z: Array, redundant: Sequence[int], powers: Sequence[int]
) -> Library:
    """Return the features that suit the data z; distances come in `powers`, with 0 the logarithm.

    `redundant` states are only offered inside other functions, and not at all if most are.
    """
    d, x = scaling.n_states, scaling.restore(z[spread_out(len(z), 5000)])
    varies = scaling.high - scaling.low > 1e-15 * np.abs(scaling.center)
    # Over a narrow range a logarithm or an inverse is as good as a polynomial, and adds nothing.
    is_positive = (scaling.low > RESOLUTION * scaling.scale) & (scaling.high > 1.2 * scaling.low)
    plain = [j for j in range(d) if j not in scaling.angles and varies[j]]
    parameters = [j for j in range(d, len(varies)) if varies[j]]

    amounts = [j for j in plain if is_positive[j] and j not in copies(redundant, d)]

    def identity(j: int) -> Feature:
        return Identity(j, shift=float(scaling.center[j]), size=float(scaling.scale[j]))

    states: list[Feature] = []
    for j in np.flatnonzero(varies[:d]).tolist():
        if j in scaling.angles:
            states += [of_column(wave, j).standardised(x) for wave in (sympy.sin, sympy.cos)]
        elif j not in redundant:
            states.append(identity(j))
    points = [tuple(point) for point in scaling.points]
    ends = [*((point, ()) for point in points), *combinations(points, 2)]
    distances = [
        _distance(a, b, power).standardised(x)
        for a, b in ends
        if _stays_apart(scaling, z, a, b)
        for power in powers
    ]
    groups = [
        states,
        [identity(j) for j in parameters],
        [of_column(inverse, j).standardised(x) for j in parameters if is_positive[j]],
        [of_column(sympy.log, j).standardised(x) for j in amounts],
        distances,
    ]
    edges = np.cumsum([0, *map(len, groups)]).tolist()
    places = [list(range(a, b)) for a, b in pairwise(edges)]
    return Library(
        Features(scaling, tuple(f for group in groups for f in group)),
        *places,
        redundant=list(redundant),
    )  # type: ignore[misc]


def copies(redundant: Sequence[int], n_states: int) -> Sequence[int]:
    """Return the redundant states that no function reads: all if they are most, and else none."""
    return redundant if 2 * len(redundant) > n_states else ()


def _distance(a: Sequence[int], b: Sequence[int], power: int) -> Feature:
    return of_distance(lambda q: q ** sympy.Rational(power, 2) if power else sympy.log(q), a, b)


def _stays_apart(scaling: Scaling, z: Array, a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    def position(columns: tuple[int, ...]) -> Array:
        return scaling.center[list(columns)] + scaling.scale[list(columns)] * z[:, columns]

    return bool(np.any(position(a) - (position(b) if b else 0), axis=1).all())


def law_bases(library: Library, degree: int | None, freedom: int) -> list[Basis]:
    """Return nested bases for laws, given the number of equations that the rows hold."""
    variables = library.states + library.parameters
    if degree is None:
        recipes = [*_polynomials(library, variables), *_with_logarithms(library)]
    else:
        size = comb(len(variables) + degree, degree) - comb(
            len(library.parameters) + degree, degree
        )
        extra = len(library.distances) * comb(len(variables) + degree - 1, degree - 1)
        if size + extra > MAX_TERMS:
            raise ValueError(
                f"degree={degree} needs {size + extra} terms for these columns; the limit is "
                f"{MAX_TERMS}. Lower the degree, or use degree='auto'."
            )
        if degree > 1 and size > freedom:
            raise ValueError(
                f"degree={degree} needs {size} terms for these columns, but the rows give only "
                f"{freedom} equations. Lower the degree, add rows, or use degree='auto'."
            )
        recipes = [library.monomials(variables, k) for k in range(1, degree + 1)]
    recipes += _with_distances(library, variables, degree or 4)
    settings = set(library.parameters)
    useful = [(term for term in terms if not settings.issuperset(term)) for terms in recipes]
    return _build(
        library, useful, MAX_TERMS if degree else freedom // 3, MAX_TERMS if degree else None
    )


def field_bases(library: Library, most: int) -> list[Basis]:
    """Return nested bases for a vector field, each of up to `most` terms."""
    variables = library.states + library.parameters
    recipes = [*_polynomials(library, variables), *_with_distances(library, variables, 3)]
    if library.inverses:
        recipes += [library.monomials(variables + library.inverses, k) for k in range(2, 7)]
    return _build(library, recipes, most, None)


def readout_bases(library: Library, most: int) -> list[Basis]:
    """Return the bases for a function of laws and parameters."""
    variables = library.states + library.parameters
    extras = [[], library.inverses, library.logarithms]
    recipes = [library.monomials(variables + extra, k) for k in range(1, 8) for extra in extras]
    return _build(library, [*recipes, *_with_logarithms(library)], min(most, 200), None)


def _polynomials(library: Library, variables: list[int]) -> Iterator[Iterator[Term]]:
    """Yield full polynomials, and ones whose higher terms couple only one or two states."""
    for degree in range(1, _HIGHEST_DEGREE + 1):
        if degree <= 6 or degree % 2 == 0 or len(variables) > 4:
            yield library.monomials(variables, degree)
    for coupled, degrees in [(1, (4, 8, 14)), (2, (4, 6, 8, 10))]:
        if len(variables) > coupled + 1 or coupled == 1:
            yield from (_few_variables(library, variables, coupled, k) for k in degrees)


def _few_variables(library: Library, variables: list[int], n: int, degree: int) -> Iterator[Term]:
    yield from library.monomials(variables, 2)
    for group in combinations(variables, n):
        yield from library.monomials(group, degree)


def _with_logarithms(library: Library) -> Iterator[Iterator[Term]]:
    for degree in (1, 2, 3) if library.logarithms else ():
        factors = library.monomials(library.parameters, degree - 1)
        yield _joined(
            library, library.states + library.parameters, degree, library.logarithms, factors
        )


def _with_distances(library: Library, variables: list[int], top: int) -> Iterator[Iterator[Term]]:
    items = library.features.items
    powers = {k: items[k].formula.as_base_exp()[1] for k in library.distances}  # type: ignore
    families = [[k for k in powers if powers[k] == e] for e in sorted({*powers.values()})]
    if families:
        families.append(library.distances)
    for degree, family, partners in product(
        range(1, top + 1), families, (library.parameters, variables)
    ):
        yield _joined(library, variables, degree, family, library.monomials(partners, degree - 1))


def _joined(
    library: Library, variables: list[int], degree: int, extras: list[int], factors: Iterator[Term]
) -> Iterator[Term]:
    yield from library.monomials(variables, degree)
    yield from ((*term, extra) for term, extra in product(islice(factors, MAX_TERMS), extras))


def _build(
    library: Library, recipes: Sequence[Iterator[Term]], most: int, limit: int | None
) -> list[Basis]:
    """Return a basis for each distinct recipe that is small enough, and for the first."""
    found: dict[frozenset[Term], None] = {}
    for recipe in recipes:
        terms: set[Term] = set()
        cost = MAX_TERMS
        while batch := list(islice(recipe, 250)):
            terms.update(batch)
            degree = max(map(len, batch))
            cost = limit or min(cost, next(n for k, n in _MOST_TERMS.items() if degree <= k))
            if found and len(terms) > min(most, cost):
                break
        else:
            found[frozenset(terms)] = None
    return [library.basis(list(terms)) for terms in sorted(found, key=len) if terms]

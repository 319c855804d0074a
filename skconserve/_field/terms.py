"""The terms of a field: monomials, the laws' gradients, and common functions."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb

import numpy as np
import sympy

from .._common import Array
from .._data.scaling import Scaling
from .._solve.naming.grammar import EXP, INVERSE, SINGULAR, WAVES
from .._terms.expansion import Expansion
from .._terms.features import Constant, Feature, Identity
from .._terms.formula import Formula, column_symbol, inverse, is_function, of_distance
from .._terms.frames import written_feature
from .._terms.function import Function
from .._terms.nested import Library, copies
from .._terms.products import (
    Product,
    features_of,
    free_constants,
    monomials,
    product,
    to_products,
    with_constants,
)
from .._terms.totals import is_summed

_MOST_TERMS = 700
_MOST_MONOMIALS = 220
_MOST_FOR_PRODUCTS = 36  # variables, whose products of two are about `_MOST_TERMS`
_LONGEST_LAW = 40
_HIGHEST_POWER = 9
_MOST_FACTORS = 12
_MOST_ABOVE = 130  # terms of each kind that a numerator is chosen from
_EXPONENT = (0.1, 4.0)  # deviations between which an exponential is neither straight nor a spike
_HUGE = 1e50


def _variables(library: Library) -> list[Feature]:
    items = library.features.items
    return [
        written_feature(items[k], 3) for k in library.states + library.parameters + library.inverses
    ]


def _irreducible(variables: Sequence[Feature], degree: int) -> list[Product]:
    return [term for term in monomials(variables, degree) if not _cancels(term)]


def _cancels(term: Product) -> bool:
    """Tell whether a term holds both a parameter and its inverse."""
    inverted = {f.columns for f in term if is_function(f, inverse)}
    return any(isinstance(f, Identity) and f.columns in inverted for f in term)


def _curved_terms(laws: Sequence[Function]) -> list[Product]:
    formulas = [
        law for law in laws if isinstance(law, Expansion) and len(law.basis) <= _LONGEST_LAW
    ]
    terms = [t for law in formulas for t in to_products(law.basis) if not is_summed(t)]
    # The field takes the laws' constants as they are.
    terms = [*with_constants(terms, {c.name: Constant(c.value) for c in free_constants(terms)})]
    return list(dict.fromkeys(t for t in terms if not all(isinstance(f, Identity) for f in t)))


def gradient_factors(laws: Sequence[Function]) -> list[Product]:
    """Return what the laws' gradients are made of, besides monomials."""
    factors = []
    for term in _curved_terms(laws):
        curved = [f for f in term if not isinstance(f, Identity)]
        for k, feature in enumerate(curved):
            factors += [
                product(*curved[:k], *part, *curved[k + 1 :]) for part in feature.derivatives()
            ]
        if len(curved) < len(term):
            factors.append(product(*curved))
    return list(dict.fromkeys(factors))


def known_functions(laws: Sequence[Function]) -> frozenset[Feature]:
    """Return the functions in the laws and their gradients, which are paid for already."""
    features = features_of([*gradient_factors(laws), *_curved_terms(laws)])
    return frozenset(f for f in features if not isinstance(f, Identity))


@dataclass(frozen=True)
class Vocabulary:
    """The terms that ratios and named curves are combined with."""

    known: frozenset[Feature]
    small: list[Product]  # monomials of a low degree
    plain: list[Product]  # these and more, and multiples of the laws' factors
    numerators: list[Product]
    denominators: list[Product]


def vocabulary(library: Library, laws: Sequence[Function]) -> Vocabulary:
    """Return the terms for shortening the equations of a table with these laws."""
    variables, factors = _variables(library), gradient_factors(laws)[:_MOST_FACTORS]
    degree = max(k for k in (1, 2, 3, 4) if k == 1 or comb(len(variables) + k, k) <= _MOST_ABOVE)
    powers = [(v,) * k for v in variables for k in (3, 4)]
    plain = _irreducible(variables, min(degree, 3)) + _multiples(factors, variables, 2, _MOST_ABOVE)
    pairs = [product(*a, *b) for a, b in combinations(factors, 2)]
    above = [
        *plain,
        *_irreducible(variables, degree),
        *powers,
        *_multiples(pairs, variables, 2, _MOST_ABOVE),
    ]
    curved = [t for t in factors if all(isinstance(f, Formula) and not f.is_singular for f in t)]
    below = [*_irreducible(variables, 2)[1:], *powers, *curved, *(product(*t, *t) for t in curved)]
    lists = (_irreducible(variables, min(degree, 2)), plain, above, below)
    return Vocabulary(known_functions(laws), *(list(dict.fromkeys(terms)) for terms in lists))


def wide_library(library: Library) -> list[Product]:
    """Return all products of two columns, if they are too many for a sparse library."""
    variables = _variables(library)
    return _irreducible(variables, 2) if len(variables) > _MOST_FOR_PRODUCTS else []


def sparse_libraries(
    library: Library, laws: Sequence[Function], x: Array
) -> Iterator[list[Product]]:
    """Yield ever larger sets of terms for a sparse regression; x are rows in the user's units."""
    variables, scaling = _variables(library), library.features.scaling
    n = len(variables)
    top = max(
        k
        for k in range(1, 6)
        if k <= 1 + (n <= _MOST_FOR_PRODUCTS) or comb(n + k, k) <= _MOST_MONOMIALS
    )
    factors = gradient_factors(laws)
    terms = _irreducible(variables, min(top, 3)) + _multiples(factors, variables)
    formulas = [law for law in laws if isinstance(law, Expansion) and law.basis.is_polynomial]
    slopes = {
        (*t[:k], *t[k + 1 :]): None
        for law in formulas
        for t in to_products(law.basis)
        for k in range(len(t))
    }
    yield list(dict.fromkeys([*terms, *(slopes if len(slopes) <= _MOST_TERMS else ())]))
    if n <= 12:
        members = _plain_links(scaling, x, copies(library.redundant, scaling.n_states))
        pairs = [product(*a, *b) for a, b in combinations(factors[:_MOST_FACTORS], 2)]
        terms += _irreducible(variables, top) + _multiples(pairs, variables)
        terms += _multiples(_inverse_distances(scaling, x), variables)
        yield list(dict.fromkeys(terms + _multiples(members[:_MOST_TERMS], variables, 1)))


def _plain_links(scaling: Scaling, x: Array, unread: Sequence[int]) -> list[Product]:
    """Return the grammar's links with no fitted constant, of forms in one or two columns.

    They serve a field that its laws say nothing about. All are finite on the rows x.
    """
    d, (u, v) = scaling.n_states, map(column_symbol, range(2))
    varying = [j for j in range(x.shape[1]) if scaling.high[j] > scaling.low[j] and j not in unread]
    plain = [j for j in varying if j not in scaling.angles]
    states, pairs = [j for j in plain if j < d], [p for p in combinations(plain, 2) if p[0] < d]
    singular = [link for link in SINGULAR if not link.powers]
    forms = [Formula(form, (j,)) for j in states for form in (u, -u, 1 - u)]
    forms += [Formula(form, pair) for pair in pairs for form in (u - v, v - u, u + v, -u - v)]
    found: list[Formula] = []
    for form in forms:
        t, links = form.values(x), []
        if _EXPONENT[0] < t.std() < _EXPONENT[1] and not form.formula.has(sympy.S.One):
            links.append(EXP)
        if t.min() > 0:
            links += singular
        found += [Formula(link.plain(form.formula), form.places) for link in links]
    radial = [link.plain(u**2 + v**2) for link in singular if link.power >= -1]
    found += [Formula(shape, pair) for pair in pairs for shape in radial]
    angles = scaling.angles or [j for j in states if scaling.may_be_angle(j)]
    return _finite([*((f,) for f in found), *_harmonics(angles)], x)


def _harmonics(angles: Sequence[int]) -> list[Product]:
    """Return the waves up to the second order: as products, and as waves of sums."""
    u, v = map(column_symbol, range(2))
    links = [link for link in WAVES if not link.rates]
    first = [Formula(link.plain(u), (j,)) for j in angles for link in links]
    phases: list[tuple[sympy.Expr, tuple[int, ...]]] = [(2 * u, (j,)) for j in angles]
    phases += [(w, pair) for pair in combinations(angles, 2) for w in (u - v, u + v)]
    second = [Formula(link.plain(w), places) for w, places in phases for link in links]
    return [(wave,) for wave in first + second] + monomials(first, 2)[1 + len(first) :]


def _inverse_distances(scaling: Scaling, x: Array) -> list[Product]:
    """Return the factors of forces between two points in a plane, if there are few such pairs."""
    plain = [j for j in range(scaling.n_states) if j not in scaling.angles]
    if len(plain) > 4:
        return []
    pairs = (p for p in combinations(combinations(plain, 2), 2) if not {*p[0]} & {*p[1]})
    points = [tuple(zip(*pair, strict=True)) for pair in pairs]
    shapes = INVERSE.plain, lambda square: square**-1.5
    return _finite([(of_distance(shape, *ends),) for ends in points for shape in shapes], x)


def _finite(terms: Sequence[Product], x: Array) -> list[Product]:
    return [t for t in terms if all(np.abs(f.values(x)).max() < _HUGE for f in t)]


def series_library(library: Library, laws: Sequence[Function]) -> list[Product]:
    """Return terms for a field with a mass matrix to invert: a power series in what couples."""
    couplings = [
        f for t in _curved_terms(laws) for f in t if len(t) > 2 and not isinstance(f, Identity)
    ]
    plain = [v for v in _variables(library) if isinstance(v, Identity)]
    factors, coupled = gradient_factors(laws), {f.columns for t in _curved_terms(laws) for f in t}
    speeds = _irreducible([v for v in plain if not any(v.columns[0] in c for c in coupled)], 2)
    base = [product(*a, *m) for a in [(), *factors] for m in speeds]
    terms = [
        product(*t, *[f] * k)
        for f in dict.fromkeys(couplings)
        for k in range(_HIGHEST_POWER)
        for t in base
    ]
    return list(dict.fromkeys(terms)) if len(terms) <= _MOST_TERMS else []


def _multiples(
    factors: Sequence[Product],
    variables: Sequence[Feature],
    highest: int = 2,
    most: int = _MOST_TERMS,
) -> list[Product]:
    n = len(variables)
    degree = max(k for k in range(highest + 1) if k == 0 or len(factors) * comb(n + k, k) <= most)
    terms = (product(*factor, *m) for factor in factors for m in _irreducible(variables, degree))
    return [term for term in terms if not _cancels(term)]

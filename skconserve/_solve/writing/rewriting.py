"""Other ways to write one law: less earlier laws, as a product, or by an identity."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import sympy

from ..._data.statistics import SYSTEMATIC
from ..._terms.expansion import Expansion
from ..._terms.features import Feature, Identity
from ..._terms.formula import Formula, column_symbol, is_function
from ..._terms.products import (
    Product,
    curves_of,
    description_length,
    features_of,
    is_constant,
    monomials,
    product,
    to_products,
)
from ..quotient.objective import Fit, Objective
from ..quotient.projection import polish, solve
from ..quotient.pruning import shortest
from .origins import in_frame

Law = dict[Product, float]

_MOST_TERMS = 40
_MULTIPLIED = 4  # earlier laws whose products are tried
# Times the quotient: a multiple of an earlier law cancels much of a solver's error, and some noise.
_SAME_LAW, _SAME_LAW_IN_NOISE = 1000.0, 1.5
_CANCELS = 0.05  # a coefficient that falls to this share may be gone
_HIGHEST_POWER = 6  # of a product that stands for a sum of logarithms
_WHOLE = 0.1  # how far a ratio of coefficients may be from such a power


def reduced(objective: Objective, fit: Fit, earlier: Sequence[Expansion]) -> Fit:
    """Subtract multiples of earlier laws and of their products, and apply identities."""
    if len(fit.terms) > _MOST_TERMS or curves_of(fit.terms):
        return fit
    earlier = [k for k in earlier if len(k.basis) <= _MOST_TERMS]
    fit = _less_earlier(objective, fit, earlier, 2)
    if any(k.basis.is_linear for k in earlier):  # whose square is written about zero
        fit = _less_earlier(objective, fit, earlier, 1)
    for feature in features_of(fit.terms):
        for options in _equivalents(feature):
            is_there = any(feature in term for term in fit.terms)
            fit = (
                _better(objective, fit, _replaced(fit.terms, feature, options)) if is_there else fit
            )
    sums = [combined for term in fit.terms for combined in _sums_of_angles(term)]
    return _better(objective, fit, sums) if sums != list(fit.terms) else fit


def _less_earlier(objective: Objective, fit: Fit, earlier: Sequence[Expansion], least: int) -> Fit:
    """A multiple of an earlier law can hide in an origin, so the columns get that law's origins.

    They are read off its terms of at least `least` factors.
    """
    laws = [dict(zip(to_products(k.basis), k.coefficients[:, 0], strict=True)) for k in earlier]
    features = features_of([*fit.terms, *(t for law in laws for t in law if len(t) >= least)])
    frame = {f.column: replace(f, name="") for f in features if isinstance(f, Identity)}
    laws += [_multiplied(a, b) for a, b in combinations_with_replacement(laws[:_MULTIPLIED], 2)]
    slack = _SAME_LAW_IN_NOISE if objective.information > SYSTEMATIC else _SAME_LAW
    found, limit = in_frame(fit, frame), slack * fit.quotient + objective.floor
    if set(found.terms) == set(fit.terms):
        found = fit
    for other in laws if len(found.terms) <= _MOST_TERMS else ():
        law = dict(zip(found.terms, found.coefficients, strict=True))
        supports = [_cancelled(law, other, term) for term in law if term in other]
        best = min(filter(None, supports), key=description_length, default=found.terms)
        if description_length(best) < found.length:
            rival = _refitted(objective, best)
            found = rival if rival.quotient < limit else found
    return found if found.length < fit.length else fit


def _better(objective: Objective, fit: Fit, terms: Sequence[Product]) -> Fit:
    return min(fit, _refitted(objective, terms), key=objective.score)


def _refitted(objective: Objective, terms: Sequence[Product]) -> Fit:
    return shortest(objective, polish(objective, solve(objective, list(dict.fromkeys(terms)))))


def _multiplied(a: Law, b: Law) -> Law:
    result: Law = defaultdict(float)
    for first, u in a.items():
        for second, v in b.items():
            result[product(*first, *second)] += u * v
    return result


def _cancelled(law: Law, other: Law, term: Product) -> tuple[Product, ...]:
    """Return the terms that are left once a multiple of `other` has removed one."""
    multiple = law[term] / other[term]
    left = {t: law.get(t, 0) - multiple * other.get(t, 0) for t in law | other}
    return tuple(t for t, c in left.items() if abs(c) > _CANCELS * abs(law.get(t, 0)))


def _equivalents(feature: Feature) -> Iterator[Sequence[Product]]:
    """Yield sets of products that span a feature, but for a constant."""
    if not isinstance(feature, Formula) or feature.is_offered:
        return
    base, exponent = feature.formula.as_base_exp()
    for even, odd in (sympy.cos, sympy.sin), (sympy.cosh, sympy.sinh):
        if (base.func, exponent) in ((even, 1), (even, 2), (odd, 2)):
            half = base.args[0] * exponent / 2
            others = (f for f in (even(2 * half), odd(half) ** 2, even(half) ** 2))
            yield from ([(replace(feature, formula=f),)] for f in others if f != feature.formula)
    columns = [*map(column_symbol, range(len(feature.places)))]
    if feature.formula.is_polynomial(*columns):
        degree = sympy.Poly(feature.formula, *columns).total_degree()
        yield from [monomials([*map(Identity, feature.places)], degree)] if degree <= 2 else ()


def _replaced(terms: Sequence[Product], old: Feature, new: Sequence[Product]) -> list[Product]:
    found: list[Product] = []
    for term in terms:
        rest = [f for f in term if f != old]
        found += [product(*rest, *part) for part in (*new, ())] if term.count(old) == 1 else [term]
    return [term for term in found if not is_constant(term)]


def exponentiated(fit: Fit) -> Product:
    """Return x*y**2 for log(x) + 2*log(y), since a product holds for any sign; else nothing."""
    logs = [t[0] for t in fit.terms if len(t) == 1 and isinstance(t[0], Formula)]
    if sum(isinstance(f.formula, sympy.log) for f in logs) < len(fit.terms):
        return ()
    ratios = fit.coefficients / fit.coefficients[abs(fit.coefficients).argmin()]
    # What cannot vanish belongs in the denominator.
    is_safe = [
        bool(f.expression([*map(column_symbol, range(max(f.places) + 1))]).args[0].is_positive)
        for f in logs
    ]
    ratios *= -1 if ratios.min() < 0 < ratios @ is_safe else 1
    for exact in (ratios * n for n in range(1, _HIGHEST_POWER // 2)):
        powers = np.round(exact).astype(int).tolist()
        if sum(map(abs, powers)) <= _HIGHEST_POWER and max(abs(exact - powers)) < _WHOLE:
            return product(*(g for f, n in zip(logs, powers, strict=True) for g in _power(f, n)))
    return ()


def _power(logarithm: Formula, n: int) -> Product:
    inner = logarithm.formula.args[0]
    if inner == column_symbol(0) and n > 0:
        return (Identity(logarithm.places[0]),) * n
    return (replace(logarithm, formula=inner**n),)


def _sums_of_angles(term: Product) -> list[Product]:
    """Return cos(x - y) and cos(x + y) for cos(x)*cos(y), and likewise."""
    waves = [f for f in term if is_function(f, sympy.sin) or is_function(f, sympy.cos)]
    if len(waves) != 2 or waves[0].columns == waves[1].columns:
        return [term]
    kind = sympy.sin if sum(is_function(f, sympy.sin) for f in waves) == 1 else sympy.cos
    places, (u, v) = tuple(sorted(f.columns[0] for f in waves)), map(column_symbol, range(2))
    rest = [f for f in term if f not in waves]
    return [product(*rest, Formula(kind(angle), places)) for angle in (u - v, u + v)]

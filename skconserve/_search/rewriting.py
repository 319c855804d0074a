"""Other ways to write one law: less earlier laws, through identities, or as its logarithm."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations_with_replacement
from math import pi

from .._functions.expansion import Expansion
from .._library.elementary import Argument, Cosine, Exponential, Logarithm, Power, Sine, Summand
from .._library.features import Identity
from .._library.products import (
    Product,
    description_length,
    features_of,
    product,
    substitute,
    to_products,
)
from .elimination import shortest
from .objective import Fit, Objective

Law = dict[Product, float]

_MOST_TERMS = 40
_CANCELS = 0.05  # a coefficient that falls to this share may be gone


def reduced(objective: Objective, fit: Fit, earlier: Sequence[Expansion]) -> Fit:
    """Subtract multiples of earlier laws and of their products, and apply identities of sines."""
    if len(fit.terms) > _MOST_TERMS:
        return fit
    laws = [
        dict(zip(to_products(law.basis), law.coefficients[:, 0], strict=True))
        for law in earlier
        if len(law.basis) <= _MOST_TERMS
    ]
    laws += [_multiplied(a, b) for a, b in combinations_with_replacement(laws[:4], 2)]
    for other in laws:
        law = dict(zip(fit.terms, fit.coefficients, strict=True))
        supports = [_cancelled(law, other, term) for term in law if term in other]
        best = min(filter(None, supports), key=description_length, default=fit.terms)
        if description_length(best) < description_length(fit.terms):
            fit = _better(objective, fit, best)
    if (terms := _least_phases(fit.terms)) != fit.terms:
        fit = objective.solve(terms, fit.weights)
    if monomial := _exponentiated(fit):
        fit = _better(objective, fit, [monomial])
    for rewritten in list(_through_identities(fit.terms)):
        fit = _better(objective, fit, rewritten)
    return fit


def logarithm(terms: Sequence[Product]) -> list[Product]:
    """Return the terms of the logarithm of a law such as x*exp(-x - y); none for any other."""
    if len(terms) > 1 or not any(isinstance(f, Exponential) for f in terms[0]):
        return []
    found: list[Product] = []
    for f in terms[0]:
        if isinstance(f, Exponential):
            found += [
                (Identity(j),) * n
                for s in f.argument.summands
                for j in s.columns
                for n in {1, s.degree}
            ]
        elif isinstance(f, Identity | Power):
            plain = Argument((Summand(f.columns[0]),), -f.shift)
            found.append((Logarithm(f.argument if isinstance(f, Power) else plain),))
        else:
            return []
    return list(dict.fromkeys(found))


def _better(objective: Objective, fit: Fit, terms: Sequence[Product]) -> Fit:
    rival = shortest(objective, objective.solve(list(dict.fromkeys(terms)), fit.weights))
    return rival if rival.score(fit.information) < fit.score(fit.information) else fit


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


def _exponentiated(fit: Fit) -> Product:
    """Return x*y**2 for log(x) + 2*log(y), since a monomial holds for any sign."""
    logs = [t[0] for t in fit.terms if t == (Logarithm(Argument.of(t[0].columns[0])),)]
    ratios = fit.coefficients / fit.coefficients[abs(fit.coefficients).argmin()]
    for powers in (ratios * n for n in (1, 2, 3)) if len(logs) == len(fit.terms) else ():
        if powers.min() > 0 and powers.sum() < 8.5 and abs(powers - powers.round()).max() < 0.1:
            pairs = zip(logs, powers.round().astype(int), strict=True)
            return product(*(Identity(f.columns[0]) for f, n in pairs for _ in range(n)))
    return ()


def _least_phases(terms: Sequence[Product]) -> tuple[Product, ...]:
    """Take whole half turns out of each wave's phase; they only change a sign."""
    waves = [f for f in features_of(terms) if isinstance(f, Sine | Cosine)]
    phases = [f.argument.offset - pi * round(f.argument.offset / pi) for f in waves]
    moved = (
        replace(f, argument=replace(f.argument, offset=p))
        for f, p in zip(waves, phases, strict=True)
    )
    return substitute(terms, dict(zip(waves, moved, strict=True)))


def _through_identities(terms: Sequence[Product]) -> Iterator[list[Product]]:
    """Yield the terms with sin(x)**2 for cos(2*x), or with cos(x - y) for products of waves."""
    for f in features_of(terms):
        if isinstance(f, Cosine) and f.argument.scale == 2:
            for half in (kind(replace(f.argument, scale=1.0)) for kind in (Sine, Cosine)):
                yield [product(*(g for g in t if g != f), *[half] * 2 * t.count(f)) for t in terms]
    sums = [combined for term in terms for combined in _sums_of_angles(term)]
    if sums != list(terms):
        yield sums


def _sums_of_angles(term: Product) -> list[Product]:
    waves = [
        f for f in term if isinstance(f, Sine | Cosine) and f.argument == Argument.of(f.columns[0])
    ]
    if len(waves) != 2 or waves[0].columns == waves[1].columns:
        return [term]
    a, b = sorted(wave.columns[0] for wave in waves)
    kind = Cosine if type(waves[0]) is type(waves[1]) else Sine
    rest = [f for f in term if f not in waves]
    arguments = Argument((Summand(a, b),)), Argument((Summand(a), Summand(b)))
    return [product(*rest, kind(argument)) for argument in arguments]

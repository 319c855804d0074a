"""Give the members of a sum weights of their own: masses, charges, the stiffness of each bond."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import comb

import numpy as np
import torch
from scipy.spatial.distance import squareform

from ...._common import Array
from ...._data.statistics import SYSTEMATIC
from ...._solve.quotient.objective import Fit, Objective
from ...._solve.quotient.projection import Jacobian, least_squares, polish, resolve
from ...._solve.resolution import LEAP, ROWS_PER_NUMBER
from ...._terms.features import Constant, Feature
from ...._terms.products import Product, curves_of, features_of, product, substitute
from ...._terms.totals import Weights
from .vocabulary import Family, inverse_distance

_UNIT = 4.0  # of a weight; a law is nearly linear in them, so a step may be long
_STEPS = 30
_NEGLIGIBLE = 0.1  # of the mean weight
_MASS, _SITE, _PAIR = "weight mass", "weight site", "weight pair"


def fixed_weights(numbers: Array) -> Weights:
    return Weights((*map(Constant, numbers.tolist()),))


def with_masses(terms: Sequence[Product], masses: Array | None) -> list[Product]:
    """Return terms of a site, times its mass if the masses are known to differ."""
    return [term if masses is None else product(*term, fixed_weights(masses)) for term in terms]


def free_weights(role: str, start: Array, is_paired: bool = False) -> Weights:
    """The first weight that is not near zero is 1, since the terms have their own coefficients."""
    lead = int(np.argmax(np.abs(start) >= _NEGLIGIBLE * np.abs(start).mean()))
    numbers = (start / start[lead]).tolist()
    constants = (
        Constant(w, "" if k == lead else f"{role}#{k}", _UNIT) for k, w in enumerate(numbers)
    )
    return Weights(tuple(constants), is_paired)


def can_weigh(objective: Objective, families: Sequence[Family]) -> bool:
    """Tell whether there are rows enough for a weight of each member of some families."""
    return 0 < ROWS_PER_NUMBER * sum(family.size for family in families) < objective.freedom


def weighted(fit: Fit, families: Sequence[Family], pair: Array | None = None) -> Fit:
    """Return a law whose families have free weights, which are ones but for a start for `pair`.

    A term that has weights already keeps them.
    """
    terms = list(fit.terms)
    for family in families:
        start = pair if family.role == "pair" and pair is not None else np.ones(family.size)
        weights = free_weights(f"weight {family.role}", start, family.is_paired)
        terms = [product(*term, weights) if family.has(term) else term for term in terms]
    return replace(fit, terms=tuple(terms))


def reweighed(objective: Objective, fit: Fit) -> Fit:
    """Return a law with the best weight for each member, given the shape of what it weighs.

    The law is linear in the weights, so one least-squares fit finds them, however they differ.
    Those that are products over pairs stay as they are.
    """
    sets = [w for w in _free_sets(fit.terms) if not w.is_paired]
    if not sets:
        return resolve(objective, fit)
    unknowns = [[Constant(1.0, f"{_role(w)}#{k}") for k in range(len(w.own))] for w in sets]
    named = (Weights(tuple(constants)) for constants in unknowns)
    terms = substitute(fit.terms, dict[Feature, Feature](zip(sets, named, strict=True)))
    members = objective.constant_design(replace(fit, terms=terms))
    rest = [k for k, term in enumerate(fit.terms) if not any(w in term for w in sets)]
    line = Jacobian.of(objective, fit)
    rows = [members[c.name][None] for constants in unknowns for c in constants]
    rows += [line.terms[rest], *(line.curves[g] for g in curves_of([fit.terms[k] for k in rest]))]
    solution = np.split(least_squares(torch.cat(rows))[0], np.cumsum([len(w.own) for w in sets]))
    changes: dict[Feature, Feature] = {
        w: free_weights(_role(w), numbers)
        for w, numbers in zip(sets, solution, strict=False)
        if np.abs(numbers).mean() > 0
    }
    return resolve(objective, replace(fit, terms=substitute(fit.terms, changes)))


def weighted_fits(
    objective: Objective, fit: Fit, families: Sequence[Family], masses: Array | None
) -> Iterator[Fit]:
    """Yield fits with ever more weights free: the masses, every family's, and each pair's own."""

    def fitted(base: Fit, free: Sequence[Family], pair: Array | None = None) -> Iterator[Fit]:
        if can_weigh(objective, free):
            start = resolve(objective, weighted(base, free, pair))
            yield polish(objective, reweighed(objective, start), _STEPS)

    free = [family for family in families if family.size > 1]
    for massive in fitted(fit, [family for family in free if family.role == "mass"]):
        yield massive
        fit = massive  # without the masses, the curves may have had any shape
    yield from fitted(fit, free)
    for pairs in (family for family in free if family.is_paired):
        if masses is not None:  # as in gravity, and between vortices
            yield from fitted(fit, free, pair=masses)
        # Charges of both signs cancel in a shared curve, so they are read off a fixed shape.
        shape = inverse_distance(pairs)
        terms = tuple(shape if pairs.has(term) else term for term in fit.terms)
        each = Family("pair", comb(pairs.size, 2), [*pairs.terms, shape])
        apart = [each if family is pairs else family for family in free]
        for rough in fitted(replace(fit, terms=terms), apart):
            (own,) = _free_sets([rough.terms[terms.index(shape)]])
            yield from fitted(fit, free, pair=factorised(own.numbers, pairs.size))
            yield from fitted(fit, apart, pair=own.numbers)


def factorised(products: Array, n: int) -> Array:
    """Return n numbers whose products in pairs are nearest to a multiple of those given."""
    matrix = squareform(np.nan_to_num(products))
    for _ in range(_STEPS):  # the squares are not given, and follow the factors
        values, vectors = np.linalg.eigh(matrix)
        k = np.abs(values).argmax()
        matrix[range(n), range(n)] = values[k] * vectors[:, k] ** 2
    return vectors[:, k]


def tied(objective: Objective, fit: Fit, masses: Array | None) -> Fit:
    """Return a law with each set of free weights replaced by the simplest that is not far worse.

    `masses` are the sites' weights in an earlier law.
    """
    limit = LEAP * (fit.quotient + objective.floor)
    for role in sorted(map(_role, _free_sets(fit.terms))):
        for terms in _simpler(fit.terms, role, masses):
            trial = polish(objective, resolve(objective, replace(fit, terms=terms)))
            # Smooth errors are worth too few equations to pay for a hundred weights, however true.
            if objective.information > SYSTEMATIC:
                is_enough = objective.score(trial) <= objective.score(fit)
            else:
                is_enough = trial.quotient < limit
            if is_enough:
                fit = trial
                break
    return fit


def _simpler(
    terms: Sequence[Product], role: str, masses: Array | None
) -> Iterator[tuple[Product, ...]]:
    """Yield the terms without the weights of one role, and then with fewer numbers in their place.

    Those are the masses, another term's weights for the same members, and a charge for each site.
    """
    sets = {_role(w): w for w in _free_sets(terms)}
    own = sets.pop(role)
    yield tuple(tuple(f for f in term if f != own) for term in terms)
    options: list[Weights] = []
    if role in (_MASS, _SITE, _PAIR):
        known = [] if masses is None else [fixed_weights(masses)]
        known += [sets[_MASS]] if _MASS in sets else []
        options += [replace(w, is_paired=role == _PAIR) for w in known]
    columns = next(term[0].columns for term in terms if own in term)
    options += [w for w in _free_sets([t for t in terms if t[0].columns == columns]) if w != own]
    if role == _PAIR and not own.is_paired:
        n = len(squareform(own.own))
        options += [free_weights(role, factorised(own.own, n), True)] if n < len(own.own) else []
    yield from (substitute(terms, {own: other}) for other in options)


def _free_sets(terms: Sequence[Product]) -> list[Weights]:
    return [f for f in features_of(terms) if isinstance(f, Weights) and f.fitted]


def _role(weights: Weights) -> str:
    return weights.fitted[0].role

"""Give the members of a sum weights of their own: masses, charges, the stiffness of each bond."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from math import comb

import numpy as np
from scipy.spatial.distance import squareform

from ...._common import Array
from ...._data.statistics import SYSTEMATIC
from ...._solve.quotient.objective import Fit, Objective
from ...._solve.quotient.projection import polish, resolve
from ...._solve.resolution import LEAP, ROWS_PER_NUMBER
from ...._terms.features import Constant
from ...._terms.products import features_of, product
from ...._terms.totals import Weights
from .vocabulary import Family, inverse_distance

_UNIT = 4.0  # of a weight; a law is nearly linear in them, so a step may be long
_STEPS = 30
_NEGLIGIBLE = 0.1  # of the median weight


def fixed_weights(numbers: Array) -> Weights:
    return Weights((*map(Constant, numbers.tolist()),))


def free_weights(family: Family, start: Array) -> Weights:
    """The first weight that is not near zero is 1, since the terms have their own coefficients."""
    lead = int(np.argmax(np.abs(start) >= _NEGLIGIBLE * np.median(np.abs(start))))
    numbers = (start / start[lead]).tolist()
    constants = (
        Constant(w, "" if k == lead else f"weight {family.role}#{k}", _UNIT)
        for k, w in enumerate(numbers)
    )
    return Weights(tuple(constants), family.is_paired)


def weighted_fits(
    objective: Objective, fit: Fit, families: Sequence[Family], masses: Array | None
) -> Iterator[Fit]:
    """Yield fits with ever more weights free: the masses, every family's, and each pair's own."""

    def fitted(base: Fit, free: Sequence[Family], **starts: Array) -> Iterator[Fit]:
        starts |= {} if masses is None else {"mass": masses}
        if free and ROWS_PER_NUMBER * sum(family.size for family in free) < objective.freedom:
            weights = [free_weights(f, starts.get(f.role, np.ones(f.size))) for f in free]
            yield polish(objective, resolve(objective, _weighted(base, free, weights)), _STEPS)

    free = [family for family in families if family.size > 1]
    yield from fitted(fit, [family for family in free if family.role == "mass"])
    yield from fitted(fit, free)
    for pairs in (family for family in free if family.is_paired):
        # Charges of both signs cancel in a shared curve, so they are read off a fixed shape.
        shape = inverse_distance(pairs)
        terms = tuple(shape if term[0].columns == shape[0].columns else term for term in fit.terms)
        each = replace(pairs, size=comb(pairs.size, 2), is_paired=False)
        apart = [each if family is pairs else family for family in free]
        for rough in fitted(replace(fit, terms=terms), apart):
            own = next(f for f in rough.terms[terms.index(shape)] if isinstance(f, Weights))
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


def _weighted(fit: Fit, families: Sequence[Family], weights: Sequence[Weights]) -> Fit:
    by_columns = {
        feature.columns: own
        for family, own in zip(families, weights, strict=True)
        for feature in features_of(family.terms)
    }
    found = [(term, by_columns.get(term[0].columns)) for term in fit.terms]
    return replace(fit, terms=tuple(product(*term, own) if own else term for term, own in found))


def evened(objective: Objective, fit: Fit) -> Fit:
    """Take each set of weights away again, unless the law is then far worse."""
    limit = fit.quotient + objective.floor
    for weights in (f for f in features_of(fit.terms) if isinstance(f, Weights)):
        serials = {c.role for c in weights.fitted}
        terms = (tuple(f for f in t if not serials & {c.role for c in f.fitted}) for t in fit.terms)
        trial = polish(objective, resolve(objective, replace(fit, terms=tuple(terms))))
        # Smooth errors are worth too few equations to pay for a hundred weights, however true.
        if objective.information > SYSTEMATIC:
            fit = min(trial, fit, key=objective.score)
        elif trial.quotient < LEAP * limit:
            fit = trial
    return fit

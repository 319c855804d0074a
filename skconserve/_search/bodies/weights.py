"""Give the members of a sum weights of their own: masses, charges, the stiffness of each bond."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._common import Array
from ..._library.features import Constant
from ..._library.products import features_of, product
from ..._library.totals import Weights
from ..quotient.objective import SYSTEMATIC, Fit, Objective
from ..quotient.projection import polish, resolve
from ..structure.resolution import LEAP, ROWS_PER_NUMBER
from .vocabulary import Family

_UNIT = 4.0  # of a weight; a law is nearly linear in them, so a step may be long
_STEPS = 30


def fixed_weights(numbers: Array) -> Weights:
    return Weights((*map(Constant, numbers.tolist()),))


def free_weights(family: Family, start: Array) -> Weights:
    """The first large weight is 1, since the terms have coefficients of their own."""
    lead = int(np.argmax(np.abs(start) >= np.median(np.abs(start))))
    numbers = (start / start[lead]).tolist()
    constants = (
        Constant(w, f"weight {family.role}#{k}" * (k != lead), _UNIT) for k, w in enumerate(numbers)
    )
    return Weights(tuple(constants), family.is_paired)


def weighted_fits(
    objective: Objective, fit: Fit, families: Sequence[Family], masses: Array | None
) -> Iterator[Fit]:
    """Yield a fit with the masses free, and then with every family's weights."""
    for free in [f for f in families if f.role == "mass"], [f for f in families if f.size > 1]:
        if free and ROWS_PER_NUMBER * sum(family.size for family in free) < objective.freedom:
            starts = [
                masses if masses is not None and f.role == "mass" else np.ones(f.size) for f in free
            ]
            trial = _with_weights(fit, free, starts)
            yield polish(objective, resolve(objective, trial), _STEPS)


def _with_weights(fit: Fit, families: Sequence[Family], starts: Sequence[Array]) -> Fit:
    weights = {
        feature.columns: free_weights(family, start)
        for family, start in zip(families, starts, strict=True)
        for feature in features_of(family.terms)
    }
    found = [(term, weights.get(term[0].columns)) for term in fit.terms]
    terms = (product(*term, own) if own else term for term, own in found)
    return replace(fit, terms=tuple(terms))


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

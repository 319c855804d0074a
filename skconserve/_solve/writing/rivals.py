"""The other formulas that the data would allow for a law."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._terms.features import Identity
from ..._terms.function import Function
from ..._terms.products import curves_of, features_of
from ..quotient.objective import EXACT, Fit, Objective
from ..quotient.projection import resolve
from .rounding import rounded

UNLIKE = 1.1  # the quotients of two laws differ by this factor through their weights alone
MOST_RIVALS = 4
_MOST_TERMS = 20  # of a formula that is worth writing


def rivals_of(objective: Objective, chosen: Fit, fits: Sequence[Fit]) -> tuple[Function, ...]:
    """Return the formulas that no other is both as short and as close as, or nearly so.

    The best polynomial is always among them.
    """
    front: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: (fit.length, fit.quotient)):
        is_plain = 0 < len(fit.terms) <= _MOST_TERMS and not curves_of(fit.terms)
        is_outdone = fit.length >= chosen.length and fit.quotient > UNLIKE * chosen.quotient
        is_same = not EXACT < fit.quotient < np.inf or _shape(fit) == _shape(chosen)
        is_closest = all(fit.quotient < other.quotient for other in front)
        if is_plain and is_closest and not (is_outdone or is_same):
            front.append(fit)
    series = [f for f in fits if _is_polynomial(f) and 0 < len(f.terms) <= _MOST_TERMS]
    series = [] if _is_polynomial(chosen) else sorted(series, key=objective.score)[:1]
    front = [*front[-MOST_RIVALS:], *(f for f in series if all(f is not g for g in front))]
    pairs = zip(map(objective.ground.guided, front), front, strict=True)
    return tuple(rounded(own, resolve(own, fit), leads=1).law for own, fit in pairs if own)


def _is_polynomial(fit: Fit) -> bool:
    return all(isinstance(feature, Identity) for feature in features_of(fit.terms))


def _shape(fit: Fit) -> set[tuple[object, ...]]:
    return {tuple(getattr(f, "formula", f.columns) for f in term) for term in fit.terms}

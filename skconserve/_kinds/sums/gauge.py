"""A law times any function of the parameters is a law too. This module leaves that factor out."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from ..._solve.quotient.objective import Ground
from ..._terms.products import Product
from .columns import SummedColumns
from .fitting import Sum, shortest_sum


def gauged_sum(ground: Ground, terms: Sequence[Product]) -> Sum | None:
    """Return the best few of some terms, of which one summand has a single factor.

    Left free, the common factor would vanish on the noisier runs, and the law could be anything
    there.
    """
    assert isinstance(ground.columns, SummedColumns)
    summand = ground.columns.summand

    def score(found: Sum) -> float:
        """Each is weighed by its own gradient, so that a common factor gains nothing."""
        objective = ground.guided(found.fit)
        if objective is None:
            return math.inf
        return objective.score(replace(found.fit, quotient=objective.distance))

    free = shortest_sum(ground, terms)
    summands = {summand(term) for term in free.fit.terms} if free else set()
    if free is None or len(summands) == len(free.fit.terms):
        return free
    own = [term for term in terms if summand(term) in summands]
    trials: list[Sum] = []
    for held in sorted(free.fit.terms, key=len):
        rest = [term for term in own if term == held or summand(term) != summand(held)]
        if found := shortest_sum(ground, rest):
            trials.append(found)
    return min(trials, key=score, default=None)

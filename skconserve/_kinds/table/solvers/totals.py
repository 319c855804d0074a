"""The total with small whole coefficients that comes nearest to a law."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._compute import to_numpy
from ...._solve.quotient.objective import Fit
from ...._solve.writing.balances import LARGEST, MOST_STATES, nearest_whole
from ...._solve.writing.rounding import standard_errors
from ...._terms.expansion import Expansion
from ...._terms.features import Identity
from ...._tolerances import DISTANCE_IF_LONG
from ...kind import Proposal
from ..problem import Problem


def whole_totals(problem: Problem) -> Iterator[Proposal]:
    """Yield a total that a fit would miss under noise.

    A fast species follows slower ones. That relation is then as steady as a law, and a fit mixes
    the two or takes the shorter. Whole numbers rule the mixtures out.
    """
    d = problem.sample.data.n_states
    if not (2 < d <= MOST_STATES and problem.sample.sampling.is_noisy and problem.space.bases):
        return
    terms, ground = [(Identity(j),) for j in range(d)], problem.ground(problem.space.narrow)
    objective = ground.guided(Fit(tuple(terms), np.ones(d), np.inf))
    if objective is None:
        return
    design, limit = to_numpy(objective.design(terms)), problem.within(DISTANCE_IF_LONG)
    changes = design[:, :-1] / design[:, -1].sum()
    c = nearest_whole(changes @ changes.T * objective.freedom / limit, np.ones(d))
    at = np.flatnonzero(c)
    if c.min() >= 0 and c.max() <= LARGEST and len(at) > 1 and objective.quotient(terms, c) < limit:
        law = Expansion(objective.columns.basis([terms[j] for j in at]), c[at, None])
        yield problem.proposal(law, values=c[at], errors=standard_errors(ground, law), place=0)

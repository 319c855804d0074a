"""The signs that a table's laws leak, so that their rates are worth seeking."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._inference import criteria
from ..._inference.balance import SPAN
from ..._inference.verdict import Candidate
from ..._terms.function import Function, gradients_of
from ..._tolerances import FEW_RUNS, LEAK
from ..kind import Tested
from .problem import Problem
from .solvers.linear import best_quadratic

_DRAINED = 0.3  # of a quadratic's drift; the rest can be a law's curvature, which it lacks
_TAKES_PART = 0.01  # of the mean squared slope, along each state


def may_leak(problem: Problem, tried: Sequence[Tested]) -> bool:
    """Tell whether the failed candidates could be explained by a leak.

    Friction would not have spared an earlier curved law, so after one only a plain trend counts.
    """
    if any(t.candidate.evidence.is_trend for t in tried) or is_drained(problem):
        return True
    is_thin = problem.is_flow_box or problem.sample.data.n_runs < FEW_RUNS
    is_suspect = is_thin or any(t.candidate.fails(criteria.LEAK) for t in tried)
    return is_suspect and problem.precision == np.inf


def is_plain_leak(c: Candidate) -> bool:
    """Tell whether a candidate leaks, and more terms could only hide that."""
    is_noise = not (c.evidence.is_smooth or c.fails(criteria.MISFIT))
    return c.fails(criteria.LEAK) and (c.evidence.is_trend or is_noise)


def is_drained(problem: Problem) -> bool:
    """Tell whether oscillations of all the states die out or grow, which a long formula hides."""
    data, sampling = problem.sample.data, problem.sample.sampling
    if problem.ledger or problem.precision < np.inf or problem.is_wide:
        return False
    if "drained" not in problem.memo:
        law = best_quadratic(problem) if data.duration >= sampling.period else None
        problem.memo["drained"] = law is not None and _drains_all(law, problem)
    return bool(problem.memo["drained"])


def _drains_all(law: Function, problem: Problem) -> bool:
    """Tell whether a function of all the states changes mostly by a leak."""
    e = problem.probe(law).evidence
    slopes = np.mean(gradients_of(law, problem.sample.collocation_points)[:, 0] ** 2, axis=0)
    is_leak = e.leak_lower > max(_DRAINED * SPAN * e.slow_upper, LEAK * e.gyration)
    is_leak &= e.slow < e.gyration / 2  # or its level sets have nothing to do with the motion
    return bool(is_leak and slopes.min() > _TAKES_PART * slopes.mean())

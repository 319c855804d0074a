"""Which drafts are worth a test, and which tables a search for structure."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain

from ..._solve.quotient.objective import EXACT
from ..._terms.features import Identity
from ..._terms.formula import Formula
from ..._terms.products import count_numbers, curves_of, features_of, free_constants, most_constants
from ..._tolerances import DISTANCE, FLOOR, YARDSTICK_IF_SOLVER
from .draft import Draft
from .drafting import ranked
from .problem import Problem
from .solvers.linear import lowest_quotient

LOOSE = YARDSTICK_IF_SOLVER * FLOOR  # the drift that a loose integrator leaves in a simple law
_HOPELESS = 0.4  # of a run's radius per state; a law leaves some polynomial closer than this
_HOPELESS_LATER = 0.2  # the same on the level sets of a curved law, which are smaller
_TESTED = 3  # of the drafts, the best first


def may_have_structure(problem: Problem) -> bool:
    sampling = problem.sample.sampling
    if problem.settings.degree is not None or problem.is_wide or problem.is_brief:
        return False
    hopeless = _HOPELESS if problem.is_linear_so_far else _HOPELESS_LATER
    limit = (hopeless * sampling.gyration) ** 2 / len(sampling.noise) + sampling.white_level**2
    is_loose = problem.space.supplies is not None and bool(problem.earlier)
    limit = min(limit, problem.near) if is_loose else limit
    return problem.is_ample and lowest_quotient(problem) < limit


def is_evident(problem: Problem, draft: Draft) -> bool:
    """Tell whether a formula is exact, or too simple to be the series of another."""
    terms = draft.fit.terms
    is_quadratic = all(len(t) <= 2 and all(isinstance(f, Identity) for f in t) for t in terms)
    is_nested = any(isinstance(f, Formula) and f.n_calls > 1 for f in features_of(terms))
    is_bent = is_nested or curves_of(terms) or free_constants(terms)
    is_simple = (is_quadratic or len(terms) <= 2) and not is_bent
    is_linear = is_quadratic and max(map(len, terms)) == 1
    limit = problem.within(DISTANCE if is_linear else 2 * LOOSE)
    return draft.objective.distance < (limit if is_simple else EXACT)


def shortlist(problem: Problem, drafts: Sequence[Draft]) -> list[Draft]:
    """Return the best draft, and after it the next few that come near to a law."""
    is_frugal = problem.seeks_leak or problem.is_flow_box or problem.is_one_run
    is_frugal |= all(draft.objective.distance > problem.within(DISTANCE) for draft in drafts)
    best = ranked(drafts, is_frugal)
    best = _hopeful_first(problem, best)[:_TESTED]
    # Curves follow the law itself, where a long polynomial could mix in a near invariant.
    curved = (d for d in drafts if curves_of(d.fit.terms) and all(d is not b for b in best))
    # A score can prefer a short imitation, which the test refutes, to the closest formula.
    closest = sorted(drafts, key=lambda d: d.objective.distance)[:1]
    last = [d for d in closest if all(d is not b for b in best) and _is_brief(problem, d)]
    others = [*best[1:], *(() if is_frugal else chain(last, curved))]
    return best[:1] + [draft for draft in others if draft.objective.distance < problem.near]


def _is_brief(problem: Problem, draft: Draft) -> bool:
    most = 2 * most_constants(len(problem.sample.scaling.scale))
    return not curves_of(draft.fit.terms) and count_numbers(draft.fit.terms) <= most


def _hopeful_first(problem: Problem, drafts: Sequence[Draft]) -> list[Draft]:
    """Put short formulas that could be laws before those that are ranked high for brevity alone."""
    most = most_constants(len(problem.sample.scaling.scale))

    def is_hopeful(draft: Draft) -> bool:
        return draft.objective.distance < problem.reach and count_numbers(draft.fit.terms) <= most

    if not drafts or drafts[0].objective.distance < problem.near:
        return list(drafts)
    return sorted(drafts, key=is_hopeful, reverse=True)

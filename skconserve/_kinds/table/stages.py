"""The ways to look for a law in a table, and when each of them applies."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._geometry.rank import added_sine
from ..._inference import criteria
from ..._inference.verdict import Verdict, split_laws
from ..._terms.function import gradients_of, stack
from ..._tolerances import MANY_RUNS
from ..kind import Proposal, Stage, Tested, best_first
from .formulas import all_formulas, is_clean, plain_formulas
from .leaks import is_plain_leak, may_leak
from .problem import Problem
from .rates.search import balances, losses
from .solvers.flexible import PROMISING, flexible_fits, promising
from .solvers.linear import best_quadratic, lowest_quotient
from .solvers.networks import networks

_SAME = 0.15  # the sine between the level sets of two forms of one quantity


def table_stages(problem: Problem) -> Iterator[Stage]:
    """Yield the stages for one law. Each is chosen after the earlier ones have been tested."""
    tried, space = problem.search.tried, problem.space
    if space.dataset.is_driven and (ledger := space.ledger):
        for rate in (c.rate for c in problem.search.known if c.rate and c.holds):
            ledger = ledger.at(rate.origins)
        yield Stage("a law that the inputs leave alone", lambda: _conserved(problem))
        yield Stage("a balance", lambda: _proposals(balances(problem.with_rates(ledger))))
        best = next((t.candidate for t in best_first(tried)), None)
        if best is None or best.is_steady or best.rate or best.verdict is Verdict.REJECTED:
            return
    yield Stage("a short formula", lambda: _undisguised(problem, all_formulas(problem)))
    if not (problem.search.has_law or space.dataset.is_driven) and may_leak(problem, tried):
        yield Stage("the rate of a loss", lambda: _undisguised(problem, losses(problem)))

    if any(is_clean(t.candidate) for t in tried) or not _may_be_flexible(problem, tried):
        return
    short = min((t.candidate.evidence.slow for t in tried if t.candidate.holds), default=np.inf)
    yield Stage("a long formula", lambda: flexible_fits(problem), refines=True)
    best = min((t.candidate for t in tried), key=lambda c: c.evidence.slow, default=None)
    # Where more terms gained nothing on a short law, what is left is the data's own error.
    has_gained = best is not None and best.evidence.slow <= short / 2
    if best and has_gained and not is_clean(best) and _may_be_flexible(problem, tried):
        law = best.law
        yield Stage("a network", lambda: networks(problem, law), refines=True)


def at_hand(problem: Problem) -> list[Proposal]:
    """Return all that was tested before the time ran out, or a quadratic if one is needed."""
    search = problem.search
    if search.needs_one and not search.log and (law := best_quadratic(problem)):
        return [Proposal(law)]
    return _undisguised(problem, [*search.log.values()])


def _proposals(tried: Iterable[Tested]) -> list[Proposal]:
    return [trial.proposal for trial in tried]


def _conserved(problem: Problem) -> list[Proposal]:
    """Return the plain formulas that hold with no rate."""
    found = plain_formulas(problem)
    return _proposals(t for t in found if t.candidate.is_conserved or t.candidate.is_constraint)


def _undisguised(problem: Problem, tried: Iterable[Tested]) -> list[Proposal]:
    """Return each proposal or, if it holds only by blurring the fault of a shorter one, that."""
    final = [problem.search.test(trial.proposal) for trial in tried]
    return [_shorter_form(problem, t) if t.candidate.is_conserved else t.proposal for t in final]


def _shorter_form(problem: Problem, trial: Tested) -> Proposal:
    long, exact = trial.candidate, split_laws(problem.search.known)[0]
    for other in problem.search.log.values():
        short, e = other.candidate, other.candidate.evidence
        faults = [criteria.LEAK]
        # On few rows a curved formula gains by chance, so a plain total speaks for it.
        if e.is_linear and not problem.is_ample:
            faults.append(criteria.POWER)
        is_shorter = e.n_constants < long.evidence.n_constants and e.slow < 2 * long.evidence.slow
        if is_shorter and short.fails(*faults) and short.fails_only(*faults):
            laws = stack([*exact, short.law, long.law], problem.sample.scaling)
            gradients = np.nan_to_num(gradients_of(laws, problem.sample.collocation_points))
            if added_sine(gradients) < _SAME:
                return other.proposal
    return trial.proposal


def _may_be_flexible(problem: Problem, tried: Sequence[Tested]) -> bool:
    """Tell whether a long fit was asked for, or could count where a short one came near."""
    if problem.settings.degree is not None or not tried:
        return True
    e = min((t.candidate.evidence for t in tried), key=lambda e: e.slow)
    is_leaking = any(is_plain_leak(t.candidate) or t.candidate.rate for t in tried)
    nearest = min(e.slow, lowest_quotient(problem) ** 0.5)
    is_near = nearest < max(4 * promising(problem), PROMISING)
    return is_near and e.n_runs >= MANY_RUNS and not (problem.is_flow_box or is_leaking)

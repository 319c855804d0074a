"""Find a stored quantity and its rate. The search is the usual one, with the rate terms free."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ._functions.expansion import Expansion
from ._functions.function import Function
from ._inference import criteria
from ._inference.books import balance_test
from ._inference.ledger import Ledger
from ._inference.rates import Rate
from ._inference.verdict import Candidate, Verdict
from ._library.features import Identity
from ._library.products import features_of, to_products
from ._library.totals import is_summed
from ._search.drafting import drafted, written
from ._search.problem import Books, Problem
from ._search.proposal import Draft, Proposal
from ._search.quotient.objective import Fit
from ._search.quotient.projection import settle
from ._search.solvers.decay import decaying_integrals
from ._search.solvers.energies import energies, is_linkage
from ._search.solvers.linear import lowest_quotient
from ._search.writing.origins import in_frame
from ._trials import (
    Judge,
    Tested,
    any_holds,
    best_first,
    formulas,
    may_leak,
    plain_formulas,
    polynomials,
    tested_drafts,
    trials,
)

Solve = Callable[[Problem, "BalanceJudge"], list[Tested]]

_NEAR = 0.015  # radii; a polynomial comes so near to a balance that a function would meet


@dataclass(frozen=True)
class BalanceJudge(Judge):
    """The test of a balance, on a sample of the ledger's spans."""

    ledger: Ledger

    @classmethod
    def of(cls, judge: Judge, books: Books) -> BalanceJudge:
        log = judge.log if books.ledger.dataset.drives else []  # else nothing is balanced
        return cls(
            books.sample, judge.earlier, judge.standard, books.ledger, watch=judge.watch, log=log
        )

    def _test(self, proposal: Proposal) -> Candidate:
        law, errors = proposal.law, proposal.errors
        if not isinstance(law, Expansion):
            return super()._test(proposal)
        lead = None if errors is None else int(np.argmin(errors))
        return balance_test(law, lead, self.ledger, self.sample, self.earlier, self.standard)


def driven_trials(problem: Problem, judge: Judge) -> list[Tested]:
    """Return what was tested, the best first. A law that the drives leave alone is conserved."""
    if (books := problem.space.books) is None:
        return trials(problem, judge)
    auditor, judge = BalanceJudge.of(judge, books), judge.unlogged

    def is_unfed(trial: Tested) -> bool:
        """One drive keeps a run near a thin set, on which some curved formula is always flat."""
        c = trial.candidate
        is_flat = c.is_constraint and not c.evidence.is_linear
        return not (is_flat or _is_fed(auditor(trial.proposal).candidate))

    if plain := [t for t in plain_formulas(problem, judge) if any_holds([t]) and is_unfed(t)]:
        return plain
    tried = _searched(replace(problem, space=books.space, sample=books.sample), auditor, True)
    if tried and not _is_fed(best := tried[0].candidate):
        alone = judge(tried[0].proposal)
        if any_holds([alone]) and is_unfed(alone):
            return [alone]
        if not best.rate and best.verdict is not Verdict.REJECTED:
            return [t for t in trials(problem, judge) if not any_holds([t]) or is_unfed(t)]
    return tried


def free_trials(problem: Problem, judge: Judge) -> list[Tested]:
    """Without drives nothing is balanced, but what friction drains gets its rate."""
    tried = trials(problem, judge)
    if (
        any_holds(tried)
        or not may_leak(problem, judge, tried)
        or (books := problem.space.books) is None
    ):
        return tried
    judge.watch.begin("seeking the rate of a loss")
    own = replace(problem, space=books.space, sample=books.sample)
    auditor = BalanceJudge.of(judge, books)
    found = [auditor(t.proposal) for t in tried[:1] if _is_close(t.candidate)]
    if found and not _is_mode(found[0].candidate):
        linked = [] if problem.earlier else _energies(own, auditor)
        first = next((t for t in linked if _is_plain_energy(t.candidate)), found[0])
        found = [_refitted(own, auditor, first)]
    if not any_holds(found) and all(c.rate or c.holds or c.is_constraint for c in judge.earlier):
        # The whole search is for friction that is too heavy for any candidate to have come close.
        is_heavy = not (found or problem.earlier) and lowest_quotient(own) < own.within(_NEAR)
        found = _searched(replace(own, is_brief=not books.ledger.pairs), auditor, is_heavy)
    leaking = [drained(judge(t.proposal), t) for t in found[:1] if t.candidate.holds]
    return [t for t in leaking if not any_holds([t])] + tried


def drained(trial: Tested, books: Tested) -> Tested:
    """Give a candidate the rate that accounts for its change. No loss is then too large."""
    c, rate = trial.candidate, books.candidate.rate
    if not (rate and rate.accounts):
        return trial
    if c.verdict is Verdict.REJECTED and c.fails(
        criteria.LEAK, criteria.MISFIT, criteria.REST, criteria.TOL
    ):
        checks = tuple(k for k in c.checks if k.criterion is not criteria.STEADINESS)
        c = replace(c, verdict=Verdict.APPROXIMATE, checks=checks)
    return replace(trial, candidate=replace(c, rate=rate))


def _is_close(c: Candidate) -> bool:
    return c.verdict is Verdict.APPROXIMATE and c.evidence.is_short


def _is_mode(c: Candidate) -> bool:
    """Normal modes share the terms of their rates, so that a further fit would mix them."""
    basis = c.law.basis if isinstance(c.law, Expansion) else None
    is_form = basis is not None and basis.is_polynomial and basis.degree == 2
    return c.holds and is_form and c.evidence.n_states > 2


def _is_fed(c: Candidate) -> bool:
    """Tell whether a drive enters a candidate's rate."""
    features = c.rate.terms.basis.features.items if c.rate else ()
    return any(max(feature.columns) >= c.evidence.n_inputs for feature in features)


def _searched(problem: Problem, judge: BalanceJudge, is_whole: bool) -> list[Tested]:
    """Decay in proportion to a law is offered second, since a linear system has many such laws."""
    tried = _past_rows(problem, judge, _energies) if is_whole else []
    if is_whole and not any(_is_plain_energy(t.candidate) for t in tried):
        tried = _past_rows(problem, judge, formulas) + tried
    if not any_holds(tried) and (decays := decaying_integrals(problem, judge.ledger)).size:
        space = problem.space.supplied_by(np.hstack([judge.ledger.integrals, decays]))
        tried += _past_rows(replace(problem, space=space), judge, polynomials)
    tried = best_first(tried)
    stored = [t for t in tried if not t.candidate.fails(criteria.STORAGE)]
    tried = stored if stored or judge.earlier else tried
    return [*(_refitted(problem, judge, t) for t in tried[:1]), *tried[1:]]


def _energies(problem: Problem, judge: BalanceJudge) -> list[Tested]:
    """With all rate terms free, one link's own energy fits too.

    So only each joint's own power and friction are free at first, and then the terms that it took.
    """
    ledger, solvers = judge.ledger, [partial(energies, judge.ledger.pairs)]
    if not is_linkage(ledger.pairs, problem):
        return []
    read = (
        {j for f in term for j in f.columns if j < 2 * len(ledger.pairs)} for term in ledger.terms
    )
    is_own = [len(states) <= 1 and states.isdisjoint(ledger.pairs) for states in read]
    joints = replace(problem, space=problem.space.supplied_by(ledger.integrals[:, is_own]))
    tried = tested_drafts(joints, judge, solvers)
    if tried and (best := tried[0].candidate).rate and not best.fails(criteria.STORAGE):
        return (
            tested_drafts(_with_rate(problem, ledger, best.law, best.rate), judge, solvers) + tried
        )
    return tried


def _with_rate(problem: Problem, ledger: Ledger, law: Function, rate: Rate) -> Problem:
    """Free only the terms of one rate."""
    supplies = ledger.of_terms(to_products(rate.terms.basis))
    supplies = np.hstack([supplies, ledger.integrate(law)]) if rate.decay else supplies
    return replace(problem, space=problem.space.supplied_by(supplies))


def _is_plain_energy(c: Candidate) -> bool:
    """With more terms than an inertia and a force for each link and joint, it may be a series."""
    return (
        c.holds and isinstance(c.law, Expansion) and len(c.law.basis) <= 2 * c.evidence.n_states - 2
    )


def _past_rows(problem: Problem, judge: BalanceJudge, solve: Solve) -> list[Tested]:
    """A plain function whose rate only restates the equations must not hide a balance."""
    tried: list[Tested] = []
    while len(problem.earlier) < problem.sample.data.n_states:
        tried += (latest := solve(problem, judge))
        rows = (t.candidate for t in latest if t.candidate.fails(criteria.STORAGE))
        row = next((c for c in rows if c.fails_only(criteria.STORAGE)), None)
        if any_holds(latest) or row is None:
            break
        problem = replace(problem, earlier=(*problem.earlier, row.law))
        solve = plain_formulas if solve is formulas and not row.evidence.is_linear else solve
    return tried


def _refitted(problem: Problem, judge: BalanceJudge, trial: Tested) -> Tested:
    """Fit a formula again with only the terms of its own rate free, which fixes more digits."""
    law, rate = trial.candidate.law, trial.candidate.rate
    if rate is None or not isinstance(law, Expansion) or is_summed(law.basis.features.items):
        return trial
    if trial.candidate.fails(criteria.STORAGE, criteria.INDEPENDENCE, criteria.DOMAIN):
        return trial
    own = _with_rate(problem, judge.ledger, law, rate)
    fit = Fit(to_products(law.basis), law.coefficients[:, 0], np.inf)
    even = None if trial.candidate.holds else _even(fit, set(judge.ledger.pairs.values()))
    if even and (state := settle(problem.ground(problem.space.narrow), even)):
        plain = _tested(problem, judge, Draft(*state))
        if plain and plain.candidate.rate and plain.candidate.rate.accounts:
            return plain
    again = _tested(own, judge, drafted(own, fit))
    is_no_worse = again and again.candidate.verdict.rank <= trial.candidate.verdict.rank
    return again if again and is_no_worse else trial


def _even(fit: Fit, speeds: Collection[int]) -> Fit | None:
    """Return an energy without its parts that are odd in a velocity, if it has any.

    They follow the small ways in which real friction differs from every short formula.
    """
    frame = {f.column: f for f in features_of(fit.terms) if isinstance(f, Identity)}
    whole = in_frame(fit, frame | {j: Identity(j) for j in speeds})
    odd = {(v,) for v in map(Identity, speeds) if (v, v) in whole.terms}
    at = [k for k, term in enumerate(whole.terms) if term not in odd]
    terms = tuple(whole.terms[k] for k in at)
    return Fit(terms, whole.coefficients[at], np.inf) if len(at) < len(whole.terms) else None


def _tested(problem: Problem, judge: Judge, draft: Draft | None) -> Tested | None:
    proposal = draft and written(problem, draft)
    return judge(replace(proposal, place=0)) if proposal else None

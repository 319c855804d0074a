"""Find a stored quantity and its rate. The search is the usual one, with the rate terms free."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from itertools import chain

import numpy as np

from ._inference import criteria
from ._inference.ledger import Ledger
from ._inference.rest import equilibrium
from ._inference.verdict import Candidate, Verdict
from ._kinds.table.problem import Books, Problem
from ._kinds.table.solvers.decay import decaying_integrals
from ._kinds.table.solvers.energies import energies, is_linkage, squares_about
from ._kinds.table.solvers.linear import lowest_quotient, plain_laws
from ._recentring import brevity, recentred
from ._refitting import BalanceJudge, refitted, with_rate
from ._terms.expansion import Expansion
from ._terms.products import to_products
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

Solve = Callable[[Problem, BalanceJudge], list[Tested]]

_MOVED = 0.01  # deviations; a search finds its way from origins that are off by less
_NEAR = 0.015  # radii; a polynomial comes so near to a balance that a function would meet


def driven_trials(problem: Problem, judge: Judge) -> list[Tested]:
    """Return what was tested, the best first. A law that the drives leave alone is conserved."""
    if (books := problem.space.books) is None:
        return trials(problem, judge)
    for earlier in (c.rate for c in judge.earlier if c.rate and c.holds):
        books = books.at(earlier.origins)
    auditor, judge = BalanceJudge.of(judge, books), judge.unlogged

    def is_unfed(trial: Tested) -> bool:
        """One drive keeps a run near a thin set, on which some curved formula is always flat."""
        c = trial.candidate
        is_flat = c.is_constraint and not c.evidence.is_linear
        return not (is_flat or _is_fed(auditor(trial.proposal).candidate))

    if plain := [t for t in plain_formulas(problem, judge) if any_holds([t]) and is_unfed(t)]:
        return plain
    tried = _searched(replace(problem, space=books.space, sample=books.sample), auditor, True)
    if not (any_holds(tried) and _is_plain_balance(tried[0].candidate, books.ledger)):
        others = _about_rest(problem, auditor, books)
        tried = sorted(tried[:1] + others, key=brevity) + tried[1:]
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
        found = [refitted(own, auditor, first)]
    if not any_holds(found) and all(c.rate or c.holds or c.is_constraint for c in judge.earlier):
        # Under friction the closest candidate can be a series, so the whole search has a turn too.
        is_near = not problem.earlier and lowest_quotient(own) < own.within(_NEAR)
        found = _searched(replace(own, is_brief=not books.ledger.pairs), auditor, is_near)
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
    best = (recentred(problem, judge, refitted(problem, judge, t)) for t in tried[:1])
    return [*best, *tried[1:]]


def _is_plain_balance(c: Candidate, ledger: Ledger) -> bool:
    """Tell whether no other origins of the states could shorten a balance."""
    if c.evidence.is_linear or not (c.rate and isinstance(c.law, Expansion)):
        return True
    terms = to_products(c.law.basis) + to_products(c.rate.terms.basis)
    plain = (term[0] for term in terms if len(term) == 1)
    shifted = (f for f in c.law.basis.features.items if f.shift)
    return not any(f.columns[0] in ledger.flows for f in chain(plain, shifted))


def _about_rest(problem: Problem, judge: BalanceJudge, books: Books) -> list[Tested]:
    """Return the best balance about the system's rest, from which a biased circuit's counts."""
    ledger = books.ledger
    rest = equilibrium(ledger.dataset, ledger.rules.rule, ledger.origins, ledger.flows)
    moves = np.abs(np.subtract(rest, ledger.origins)) / ledger.dataset.wide_scaling.scale
    if not moves.max() > _MOVED:
        return []
    books = books.at(rest)
    problem, judge = replace(problem, space=books.space, sample=books.sample), judge.at(rest)
    tried = tested_drafts(problem, judge, [partial(squares_about, rest), plain_laws])
    tried = [t for t in tried if not t.candidate.evidence.is_linear]
    return [recentred(problem, judge, refitted(problem, judge, t)) for t in best_first(tried)[:1]]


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
            tested_drafts(with_rate(problem, ledger, best.law, best.rate), judge, solvers) + tried
        )
    return tried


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

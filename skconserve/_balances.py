"""Find a stored quantity and its rate. The search is the usual one, with the rate terms free."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, compress

import numpy as np

from ._functions.expansion import Expansion
from ._functions.function import Function
from ._inference import criteria
from ._inference.books import balance_test
from ._inference.ledger import Ledger
from ._inference.origins import centred_as, drives_in, fitted_origins, stand_ins
from ._inference.rates import Rate
from ._inference.rest import equilibrium
from ._inference.verdict import Candidate, Verdict
from ._library.features import Identity
from ._library.products import PER_TERM, Product, features_of, term_length, to_basis, to_products
from ._library.rates import shifted_columns, with_origins
from ._library.totals import is_summed
from ._search.drafting import drafted, written
from ._search.problem import Books, Problem
from ._search.proposal import Draft, Proposal
from ._search.quotient.objective import Fit
from ._search.quotient.projection import settle
from ._search.solvers.decay import decaying_integrals
from ._search.solvers.energies import energies, is_linkage, squares_about
from ._search.solvers.linear import lowest_quotient, plain_laws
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

_NO_WORSE = 1.2  # times the drift; two forms of one quantity differ so much by their weights
_MOVED = 0.01  # deviations; a search finds its way from origins that are off by less
_NEAR = 0.015  # radii; a polynomial comes so near to a balance that a function would meet


@dataclass(frozen=True)
class BalanceJudge(Judge):
    """The test of a balance, on a sample of the ledger's spans."""

    ledger: Ledger

    @classmethod
    def of(cls, judge: Judge, books: Books) -> BalanceJudge:
        log = judge.log if books.ledger.dataset.is_driven else []  # else nothing is balanced
        return cls(
            books.sample, judge.earlier, judge.standard, books.ledger, watch=judge.watch, log=log
        )

    def at(self, origins: Sequence[float]) -> BalanceJudge:
        return replace(self, ledger=self.ledger.at(origins))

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
        tried = sorted(tried[:1] + others, key=_brevity) + tried[1:]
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
        space = problem.space.supplied_by(np.hstack([judge.ledger.supplies, decays]))
        tried += _past_rows(replace(problem, space=space), judge, polynomials)
    tried = best_first(tried)
    stored = [t for t in tried if not t.candidate.fails(criteria.STORAGE)]
    tried = stored if stored or judge.earlier else tried
    best = (_recentred(problem, judge, _refitted(problem, judge, t)) for t in tried[:1])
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
    return [_recentred(problem, judge, _refitted(problem, judge, t)) for t in best_first(tried)[:1]]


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
    """Free only the terms of one rate, measured from the ledger's origins."""
    supplies = ledger.of_terms(with_origins(to_products(rate.terms.basis), ledger.origins))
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


def _recentred(problem: Problem, judge: BalanceJudge, trial: Tested) -> Tested:
    """Return the shortest form of a balance, over the origins that its drives may have."""
    c = trial.candidate
    if not (c.rate and isinstance(c.law, Expansion)) or is_summed(c.law.basis.features.items):
        return trial
    if c.fails(criteria.INDEPENDENCE, criteria.DOMAIN):
        return trial
    forms = _with_other_origins(problem, judge, trial, c.law, c.rate)
    rivals = [t for t in forms if _may_replace(t.candidate, c, judge.ledger)]
    return min([trial, *rivals], key=_brevity)


def _with_other_origins(
    problem: Problem, judge: BalanceJudge, trial: Tested, law: Expansion, rate: Rate
) -> Iterator[Tested]:
    """Yield the balance with its origins fitted, and with those of its drives at zero."""
    ledger, terms = judge.ledger, to_products(rate.terms.basis)
    if not (drives := drives_in(terms, ledger)):
        return
    forms = [trial]
    for fit in _without_stand_ins(law, terms, judge):
        guide = Expansion(to_basis(fit.terms, judge.sample.scaling), fit.coefficients[:, None])
        moved = centred_as(guide, ledger)
        moved = moved.at(fitted_origins(guide, rate, terms, moved, judge.sample))
        if moved.origins == ledger.origins and len(fit.terms) == len(law.basis):
            continue
        own = _with_rate(problem, moved, guide, rate)
        draft = drafted(own, fit)
        if draft and (proposal := written(own, draft)) and isinstance(proposal.law, Expansion):
            origins = centred_as(proposal.law, moved).origins
            forms.append(judge.at(origins)(replace(proposal, place=0)))
    yield from forms[1:]
    for form in forms:
        origins = form.candidate.rate.origins if form.candidate.rate else ()
        if any(x for j, x in enumerate(origins) if j in drives):
            yield judge.at([x * (j not in drives) for j, x in enumerate(origins)])(form.proposal)


def _without_stand_ins(law: Expansion, terms: Sequence[Product], judge: BalanceJudge) -> list[Fit]:
    """Return a law without what stands in for an origin of the rate's terms, or else as it is.

    Such a term can hide in a shifted square, so the law is also multiplied out.
    """
    whole, found = Fit(to_products(law.basis), law.coefficients[:, 0], np.inf), []
    plain = in_frame(whole, {j: Identity(j) for j in shifted_columns(whole.terms)})
    for fit in {fit.terms: fit for fit in (plain, whole)}.values():
        is_kept = ~stand_ins(fit.terms, terms, judge.ledger, judge.sample)
        if is_kept.any() and not is_kept.all():
            found.append(
                Fit(tuple(compress(fit.terms, is_kept)), fit.coefficients[is_kept], np.inf)
            )
    is_shifted = plain.terms != whole.terms
    return [*found, whole] if is_shifted or not found else found


def _may_replace(new: Candidate, old: Candidate, ledger: Ledger) -> bool:
    """Tell whether a balance in other origins is as good as the old one, and as natural.

    An origin that the column never reaches makes the law steep, which flatters its drift. So the
    balance must hold without it. And it does not displace a zero that the column passes through.
    """
    if not (new.rate and old.rate):
        return False
    scaling, before, after = ledger.dataset.wide_scaling, old.rate.origins, new.rate.origins
    for j in np.flatnonzero(np.not_equal(before, after)):
        is_reached = scaling.low[j] <= after[j] <= scaling.high[j]
        if not (is_reached or (old.holds and before[j])):
            return False
    return new.holds or new.evidence.slow < _NO_WORSE * old.evidence.slow


def _brevity(trial: Tested) -> tuple[int, float]:
    """Return the rank of a balance's verdict, and the length of its formula and its rate."""
    c = trial.candidate
    if not (c.rate and isinstance(c.law, Expansion)):
        return c.verdict.rank, np.inf
    length = 0.0
    for terms in (to_products(c.law.basis), to_products(c.rate.terms.basis)):
        origins = {f for f in features_of(terms) if isinstance(f, Identity) and f.shift}
        length += sum(map(term_length, terms)) + PER_TERM * len(origins)
    return c.verdict.rank, length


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

"""Test a balance, and fit it again with only the terms of its own rate free."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ._inference import criteria
from ._inference.books import balance_test
from ._inference.ledger import Ledger
from ._inference.rates import Rate
from ._inference.verdict import Candidate
from ._kinds.table.drafting import drafted, written
from ._kinds.table.problem import Books, Problem
from ._kinds.table.proposal import Draft, Proposal
from ._solve.quotient.objective import Fit
from ._solve.quotient.projection import settle
from ._solve.writing.origins import in_frame
from ._terms.expansion import Expansion
from ._terms.features import Identity
from ._terms.function import Function
from ._terms.products import features_of, to_products
from ._terms.rates import with_origins
from ._terms.totals import is_summed
from ._trials import Judge, Tested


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


def with_rate(problem: Problem, ledger: Ledger, law: Function, rate: Rate) -> Problem:
    """Free only the terms of one rate, measured from the ledger's origins."""
    supplies = ledger.of_terms(with_origins(to_products(rate.terms.basis), ledger.origins))
    supplies = np.hstack([supplies, ledger.integrate(law)]) if rate.decay else supplies
    return replace(problem, space=problem.space.supplied_by(supplies))


def refitted(problem: Problem, judge: BalanceJudge, trial: Tested) -> Tested:
    """Fit a formula again with only the terms of its own rate free, which fixes more digits."""
    law, rate = trial.candidate.law, trial.candidate.rate
    if rate is None or not isinstance(law, Expansion) or is_summed(law.basis.features.items):
        return trial
    if trial.candidate.fails(criteria.STORAGE, criteria.INDEPENDENCE, criteria.DOMAIN):
        return trial
    own = with_rate(problem, judge.ledger, law, rate)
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

"""Fit a balance again with only the terms of its own rate free."""

from __future__ import annotations

from collections.abc import Collection

import numpy as np

from ...._inference import criteria
from ...._inference.ledger import Ledger
from ...._inference.rates import Rate
from ...._solve.quotient.objective import Fit
from ...._solve.quotient.projection import settle
from ...._solve.quotient.pruning import shortest
from ...._solve.writing.origins import in_frame
from ...._terms.expansion import Expansion
from ...._terms.features import Identity
from ...._terms.function import Function
from ...._terms.products import features_of, to_products
from ...._terms.rates import with_origins
from ...._terms.totals import is_summed
from ...kind import Tested
from ..draft import Draft
from ..drafting import drafted, written
from ..problem import Problem


def with_rate(problem: Problem, ledger: Ledger, law: Function, rate: Rate) -> Problem:
    """Return the problem with only one rate's terms free, measured from the ledger's origins."""
    supplies = ledger.of_terms(with_origins(to_products(rate.terms.basis), ledger.origins))
    if rate.decay:
        supplies = np.hstack([supplies, ledger.integrate(law)])
    return problem.with_rates(ledger, supplies)


def refitted(problem: Problem, trial: Tested) -> Tested:
    """Return a formula fitted with only the terms of its own rate free, which fixes more digits."""
    law, rate, ledger = trial.candidate.law, trial.candidate.rate, problem.ledger
    if not (ledger and rate is not None and isinstance(law, Expansion)):
        return trial
    is_void = trial.candidate.fails(criteria.INDEPENDENCE, criteria.DOMAIN)
    if is_void or is_summed(law.basis.features.items):
        return trial
    fit = Fit(to_products(law.basis), law.coefficients[:, 0], np.inf)
    even = None if trial.candidate.holds else _even(fit, set(ledger.pairs.values()))
    if even and (state := settle(problem.ground(problem.space.narrow), even)):
        plain = _tested(problem, Draft(state[0], shortest(*state)))
        if plain and plain.candidate.rate and plain.candidate.rate.accounts >= rate.accounts:
            return plain
    if trial.candidate.fails(criteria.STORAGE):
        return trial
    own = with_rate(problem, ledger, law, rate)
    again = _tested(own, drafted(own, fit))
    is_no_worse = again and again.candidate.verdict.rank <= trial.candidate.verdict.rank
    return again if again and is_no_worse else trial


def _even(fit: Fit, speeds: Collection[int]) -> Fit | None:
    """Return an energy without its parts that are odd in the velocities, if it has any.

    They follow the small ways in which real friction differs from every short formula.
    """
    frame = {f.column: f for f in features_of(fit.terms) if isinstance(f, Identity)}
    whole = in_frame(fit, frame | {j: Identity(j) for j in speeds})
    squared = [v for v in map(Identity, speeds) if (v, v) in whole.terms]
    at = [k for k, term in enumerate(whole.terms) if sum(map(term.count, squared)) % 2 == 0]
    terms = tuple(whole.terms[k] for k in at)
    return Fit(terms, whole.coefficients[at], np.inf) if len(at) < len(whole.terms) else None


def _tested(problem: Problem, draft: Draft | None) -> Tested | None:
    proposal = draft and written(problem, draft)
    return problem.test(proposal) if proposal else None

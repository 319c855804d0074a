"""Write a balance from the origins of its inputs that make it shortest."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import compress

import numpy as np

from ...._inference import criteria
from ...._inference.ledger import Ledger
from ...._inference.origins import (
    centred_as,
    drives_in,
    fitted_origins,
    stand_ins,
    without_steady_torques,
)
from ...._inference.rates import Rate
from ...._inference.verdict import Candidate
from ...._solve.quotient.objective import Fit
from ...._solve.writing.origins import in_frame
from ...._terms.expansion import Expansion
from ...._terms.features import Identity
from ...._terms.products import PER_TERM, Product, features_of, term_length, to_basis, to_products
from ...._terms.rates import shifted_columns
from ...._terms.totals import is_summed
from ...kind import Tested
from ..drafting import drafted, written
from ..problem import Problem
from .refitting import with_rate

_NO_WORSE = 1.2  # times the drift; two forms of one quantity differ so much by their weights


def recentred(problem: Problem, trial: Tested) -> Tested:
    """Return the shortest form of a balance, over the origins that its drives may have."""
    c, ledger = trial.candidate, problem.ledger
    if not (ledger and c.rate and isinstance(c.law, Expansion)):
        return trial
    if c.fails(criteria.INDEPENDENCE, criteria.DOMAIN) or is_summed(c.law.basis.features.items):
        return trial
    forms = _with_other_origins(
        problem, ledger, trial, c.law, without_steady_torques(c.rate, ledger)
    )
    rivals = [t for t in forms if _may_replace(t.candidate, c, ledger)]
    return min([trial, *rivals], key=brevity)


def _with_other_origins(
    problem: Problem, ledger: Ledger, trial: Tested, law: Expansion, rate: Rate
) -> Iterator[Tested]:
    """Yield the balance with its origins fitted, and with those of its drives at zero."""
    terms = to_products(rate.terms.basis)
    if not (drives := drives_in(terms, ledger)):
        return
    forms = [trial]
    for fit in _without_stand_ins(law, terms, ledger):
        guide = Expansion(to_basis(fit.terms, ledger.sample.scaling), fit.coefficients[:, None])
        moved = centred_as(guide, ledger)
        moved = moved.at(fitted_origins(guide, rate, terms, moved, ledger.sample))
        if moved.origins == ledger.origins and len(fit.terms) == len(law.basis):
            continue
        own = with_rate(problem, moved, guide, rate)
        draft = drafted(own, fit)
        if draft and (proposal := written(own, draft)) and isinstance(proposal.law, Expansion):
            origins = centred_as(proposal.law, moved).origins
            forms.append(problem.test(replace(proposal, origins=origins)))
    yield from forms[1:]
    for form in forms:
        origins = form.candidate.rate.origins if form.candidate.rate else ()
        at_zero = tuple(0.0 if j in drives else x for j, x in enumerate(origins))
        if at_zero != origins:
            yield problem.test(replace(form.proposal, origins=at_zero))


def _without_stand_ins(law: Expansion, terms: Sequence[Product], ledger: Ledger) -> list[Fit]:
    """Return a law without what stands in for an origin of the rate's terms, or else as it is.

    Such a term can hide in a shifted square, so the law is also multiplied out.
    """
    whole, found = Fit(to_products(law.basis), law.coefficients[:, 0], np.inf), []
    plain = in_frame(whole, {j: Identity(j) for j in shifted_columns(whole.terms)})
    for fit in {fit.terms: fit for fit in (plain, whole)}.values():
        is_kept = ~stand_ins(fit.terms, terms, ledger, ledger.sample)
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
    if old.holds and len(new.rate) > len(old.rate):  # an origin needs no further loss or supply
        return False
    scaling, before, after = ledger.dataset.wide_scaling, old.rate.origins, new.rate.origins
    for j in np.flatnonzero(np.not_equal(before, after)):
        is_reached = scaling.low[j] <= after[j] <= scaling.high[j]
        if not (is_reached or (old.holds and before[j])):
            return False
    return new.holds or new.evidence.slow < _NO_WORSE * old.evidence.slow


def brevity(trial: Tested) -> tuple[int, float]:
    """Return the rank of a balance's verdict, and the length of its formula and its rate."""
    c = trial.candidate
    if not (c.rate and isinstance(c.law, Expansion)):
        return c.verdict.rank, np.inf
    length = 0.0
    for terms in (to_products(c.law.basis), to_products(c.rate.terms.basis)):
        origins = {f for f in features_of(terms) if isinstance(f, Identity) and f.shift}
        length += sum(map(term_length, terms)) + PER_TERM * len(origins)
    return c.verdict.rank, length

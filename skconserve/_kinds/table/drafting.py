"""From a solver's fit to a proposal: shorten it, rank it among the others, and write it."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..._solve.quotient.objective import EXACT, Fit, Objective
from ..._solve.quotient.projection import FOLDED, from_scratch, polish, resolve, settle
from ..._solve.quotient.pruning import shortest
from ..._solve.quotient.rayleigh import LEAST_PROJECTED_SHARE
from ..._solve.residuals import Residuals
from ..._solve.resolution import judge_of_terms
from ..._solve.writing.constants import precedents_of, tidied, with_natural_constants
from ..._solve.writing.origins import recentred, unshifted
from ..._solve.writing.rewriting import exponentiated, reduced
from ..._solve.writing.rivals import MOST_RIVALS, UNLIKE, rivals_of
from ..._solve.writing.rounding import rounded
from ..._terms.features import Identity
from ..._terms.function import Function
from ..._terms.products import curves_of, features_of
from ..._tolerances import FLOOR, OWN_CHANGE
from ..kind import Proposal
from .draft import Draft, Structure
from .problem import Problem

_MOST_TERMS = 20  # of a law that is refitted on all rows
_REDUCIBLE = 60  # terms; elimination is slow on more, and leaves no short law
_SUPPLE = 4.0  # free curves can come this much closer than the law, by shifting its weights
_CONVERGED = 1e-4  # the share of the quotient that a last step may still gain


def unnamed(
    problem: Problem, objective: Objective, fit: Fit, named: Callable[[bool], Iterable[Draft]]
) -> Structure:
    def bare() -> Draft | None:
        return drafted(problem, shortest(objective, polish(objective, fit), [()]))

    columns = objective.columns
    is_used = np.isin(np.arange(len(columns.sample)), columns.blocks[objective.is_used])
    return Structure(objective.law(fit), columns.sample.take(is_used), named, bare)


def drafted(problem: Problem, fit: Fit, rivals: Sequence[Fit] = ()) -> Draft | None:
    """Put a fit into its shortest form; None if it is no new law."""
    ground = problem.ground(problem.space.columns(len(fit.terms)))
    if (state := settle(ground, fit, passes=0)) is None:
        return None
    objective, fit = state
    if len(fit.terms) > _REDUCIBLE and fit.quotient > EXACT**0.5:
        return Draft(objective, fit)
    known = precedents_of(problem.formulas)
    fit = with_natural_constants(objective, polish(objective, fit), known)
    fit = shortest(objective, recentred(objective, resolve(objective, tidied(fit)), known))
    if problem.is_flow_box and not curves_of(fit.terms):  # where a small term can hide a leak
        fit = shortest(objective.frugal(), fit)
    fit = tidied(with_natural_constants(objective, unshifted(fit), known))
    fit = reduced(objective, fit, problem.kindred)
    state = settle(ground, fit, passes=0)
    if state and (monomial := exponentiated(fit)):
        other = from_scratch(ground, [monomial])
        state = other if other and other[1].quotient < 4 * fit.quotient + EXACT else state
    return (
        Draft(*state, tuple(rivals)) if state and state[0].share > LEAST_PROJECTED_SHARE else None
    )


def is_repeat(draft: Draft, earlier: Sequence[Draft]) -> bool:
    """Tell whether another solver has given the same terms, as close and with as many rivals."""
    return any(
        set(draft.fit.terms) == set(other.fit.terms)
        and other.fit.quotient < UNLIKE * draft.fit.quotient + EXACT
        and len(other.rivals) >= len(draft.rivals)
        for other in earlier
    )


def closer_names(problem: Problem, draft: Draft) -> Iterator[Draft]:
    """Yield the other names of a law that fit better, the shortest first.

    A score counts correlated noise as few equations, and can then prefer a name that is refuted.
    """
    limit = draft.fit.quotient / UNLIKE
    fits = [fit for fit in draft.rivals if fit.quotient < limit and not curves_of(fit.terms)]
    found = (drafted(problem, fit) for fit in sorted(fits, key=lambda f: f.length)[:MOST_RIVALS])
    yield from sorted(
        (d for d in found if d and d.fit.quotient < limit), key=lambda d: d.fit.length
    )


def ranked(drafts: Sequence[Draft], is_frugal: bool) -> list[Draft]:
    """Order drafts by their description length, with the closest one as the guide.

    Where a small term can absorb a slow leak, `is_frugal` asks a longer formula to be far better.
    """
    if len(drafts) < 2:
        return list(drafts)
    leader = min(
        drafts, key=lambda d: d.objective.distance * (_SUPPLE if curves_of(d.fit.terms) else 1)
    )
    objective = leader.objective.frugal() if is_frugal else leader.objective

    def score(draft: Draft) -> tuple[bool, float]:
        own = UNLIKE * leader.fit.quotient * draft.objective.distance / objective.distance
        fit = draft.fit
        is_covered = not (objective.is_used & ~objective.ground.defined(fit.terms).ravel()).any()
        guided = resolve(objective, fit).quotient if is_covered else np.inf
        is_bent = any(_only_bends(draft, other) for other in drafts)
        quotient = np.clip(guided, own / UNLIKE**2, own) / _noise_gain(draft)
        return is_bent, objective.merit(replace(fit, quotient=quotient))

    return sorted(drafts, key=score)


def _noise_gain(draft: Draft) -> float:
    """Return the factor by which heavy noise raises a quotient, merely for its curvature."""
    columns = draft.objective.columns
    if columns.sample.smoothing == 1:
        return 1.0
    law = draft.objective.law(draft.fit)
    return float(np.nan_to_num(np.mean(Residuals.of(law, columns.sample).gain), nan=1.0))


def _only_bends(draft: Draft, plain: Draft) -> bool:
    """What a few more terms remove below the discretisation floor is an integrator's error.

    That error can have an exact formula too, but is then far smaller.
    """
    floor = FLOOR if draft.fit.quotient > EXACT else FLOOR / 5
    return plain.objective.distance < floor**2 and set(plain.fit.terms) < set(draft.fit.terms)


def _only_marks_the_run(problem: Problem, objective: Objective, fit: Fit) -> bool:
    """Tell whether a formula is steady on one run merely because it vanishes where the rows are.

    Free curves can do that, a function of one rounded sum, a product of amounts that are never
    large together, and the square of anything that is nearly steady.
    """
    features = features_of(fit.terms)
    if all(len(term) == 1 for term in fit.terms) and all(isinstance(f, Identity) for f in features):
        return False
    law = objective.law(fit)
    if curves_of(fit.terms) or problem.lists_readings(law):
        return True
    if objective.bend(fit) > FOLDED:
        return True
    values = objective.columns.term(fit.terms[0]).rows
    return len(fit.terms) == 1 and bool(np.nanstd(values) > OWN_CHANGE * abs(np.nanmean(values)))


def written(problem: Problem, draft: Draft, others: Sequence[Draft] = ()) -> Proposal | None:
    """Round a draft, after a fit to all rows if noise or a free curve calls for that.

    A term that only followed the noise of the search's rows is then idle, and goes.
    """
    if draft.proposal:
        return draft.proposal
    space, objective, fit = problem.space, draft.objective, draft.fit
    if problem.is_one_run and _only_marks_the_run(problem, objective, fit):
        return None
    is_noisy = space.dataset.sampling.level**2 > fit.quotient / 100 and fit.quotient > EXACT
    has_more = len(objective.columns.sample.data) < 0.8 * len(space.dataset.data)
    has_more |= space.dataset.holds_out
    fit = polish(objective, fit, gain=_CONVERGED)
    frozen: Function | None = None
    # A curve must cover the whole range of the data.
    if (is_noisy or curves_of(fit.terms)) and has_more and len(fit.terms) <= _MOST_TERMS:
        frozen = objective.law(fit)
        if (state := settle(problem.ground(space.final), fit, passes=1)) is None:
            return None
        objective, fit = state
        fit = polish(objective, shortest(judge_of_terms(objective, fit), fit))
        fit = tidied(with_natural_constants(objective, fit, precedents_of(problem.formulas)))
        fit = polish(objective, fit, gain=_CONVERGED)
    # A curve that folds at each run's level hides any leak.
    if curves_of(fit.terms) and objective.bend(fit) > FOLDED:
        return None
    result = rounded(objective, fit, speeds=space.speeds)
    fits = [*draft.rivals, *(other.fit for other in others if other is not draft)]
    rivals = rivals_of(draft.objective, draft.fit, fits)
    frozen = (frozen or result.law) if space.holds_out else None
    return problem.proposal(**vars(result), rivals=rivals, place=0, frozen=frozen)

"""For one law, which solver runs when. Solvers only propose, and never see a verdict."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from .._inference.criteria import Criterion
from .._inference.evidence import most_constants
from .._inference.tolerances import DISTANCE, FLOOR, MANY_RUNS, MARGIN, YARDSTICK_IF_SOLVER
from .._inference.verdict import Candidate
from .._library.features import Identity
from .._library.products import count_numbers, curves_of
from .bodies.workspace import with_shared_terms
from .drafting import closer_names, ranked, written
from .problem import Problem
from .proposal import Draft, Proposal, Tested
from .quotient.objective import EXACT
from .solvers.flexible import PROMISING, flexible_fits, promising
from .solvers.linear import linear_laws, lowest_quotient, plain_laws, rough_laws
from .solvers.modes import leaking_modes
from .solvers.networks import networks
from .solvers.shared import shared_laws
from .solvers.structured import structured_laws

Solver = Callable[[Problem], Iterator[Draft]]
Solvers = Callable[[Problem, Sequence[Candidate]], Iterable[Solver]]

_FEWEST_EQUATIONS = 100  # fewer could not pay for a choice among thousands of forms
_HOPELESS = 0.4  # of a run's radius per state; a law leaves some polynomial closer than this
_LOOSE = YARDSTICK_IF_SOLVER * FLOOR  # the drift that a loose integrator leaves in a simple law
_BARELY = 2.0  # what a constant gains along arcs, even without a law
_TESTED = 3  # of the drafts, the best first
_WORTH_THE_LENGTH = 10  # times less drift, for a long candidate to replace a short one


def trials(problem: Problem) -> list[Tested]:
    """Test proposals, from the cheapest solver on, until one holds; return the best first."""
    tried = _formulas(problem, problem)
    if not _any_holds(tried) and _may_leak(problem, tried) and problem.space.leaking:
        tried = _leaking(problem) + tried
    if not any(_is_clean(t.candidate) for t in tried) and _may_be_flexible(problem, tried):
        short = [t.candidate.evidence.slow for t in tried if t.candidate.is_conserved]
        tried += [_test(problem, proposal) for proposal in flexible_fits(problem)]
        best = min(tried, key=lambda t: t.candidate.evidence.slow, default=None)
        # Where more terms gained nothing on a short law, what is left is the data's own error.
        has_gained = best and best.candidate.evidence.slow <= min(short, default=np.inf) / 2
        if (
            best
            and has_gained
            and not _is_clean(best.candidate)
            and _may_be_flexible(problem, tried)
        ):
            tried += [_test(problem, p) for p in networks(problem, best.candidate.law)]
    return _best_first(tried)


def _leaking(problem: Problem) -> list[Tested]:
    """With a slope in every window, no term is spent on hiding a leak."""
    problems = [replace(problem, space=space) for space in problem.space.leaking]
    # Over a short window a beat passes for a leak too, so modes are sought over long ones first.
    modes = (_tested(p, problem, lambda *_: [leaking_modes]) for p in reversed(problems))
    return next(filter(None, modes), None) or _formulas(problems[0], problem)


def _test(problem: Problem, proposal: Proposal) -> Tested:
    return Tested(proposal, problem.test(proposal.law))


def _formulas(problem: Problem, judge: Problem) -> list[Tested]:
    """Among many like sites, a law is sought as a sum over them before column by column."""
    shared: list[Tested] = []
    is_ample = problem.sample.freedom >= _FEWEST_EQUATIONS
    if problem.space.dataset.layouts and is_ample and not problem.space.offered:
        if _any_holds(linear := _tested(problem, judge, lambda *_: [linear_laws])):
            return linear
        shared = _tested(with_shared_terms(problem), judge, lambda *_: [shared_laws])
        if any(_is_clean(t.candidate) for t in shared):
            return shared
    return _tested(problem, judge, _solvers) + shared


def _tested(problem: Problem, judge: Problem, solvers: Solvers) -> list[Tested]:
    """Gather drafts until one settles the matter, and else test the best of them."""
    drafts: list[Draft] = []
    simple: list[Candidate] = []
    for solver in solvers(problem, simple):
        for draft in solver(problem):
            drafts.append(draft)
            if _may_settle(problem, draft) and (proposal := written(problem, draft, drafts)):
                trial = _test(judge, replace(proposal, place=0))
                if _settles(draft, trial.candidate) and not _hides_a_leak(trial.candidate, simple):
                    return [trial]
                simple.append(trial.candidate)
    is_frugal = problem.space.leaks or problem.is_flow_box or problem.is_one_run
    is_frugal |= all(draft.objective.distance > problem.within(DISTANCE) for draft in drafts)
    tried: list[Tested] = []
    best = ranked(drafts, is_frugal)
    if not problem.space.leaks:  # what is no law even roughly cannot stand in for a longer one
        best = _hopeful_first(problem, best)
    best = best[: 1 if problem.space.leaks else _TESTED]
    # Curves follow the law itself, where a long polynomial could mix in a near invariant.
    curved = (draft for draft in drafts if curves_of(draft.fit.terms) and not is_frugal)
    for place, draft in enumerate([*best, *(d for d in curved if all(d is not b for b in best))]):
        is_worth = not place or draft.objective.distance < problem.near
        names = chain([draft], closer_names(problem, draft) if not place else ())
        for name in names if is_worth else ():
            if not (proposal := written(problem, name, drafts)):
                break
            trial = _test(judge, replace(proposal, place=place))
            is_wanted = name is draft or trial.candidate.is_conserved
            tried += [trial] * (is_wanted and not _hides_a_leak(trial.candidate, simple))
            if not _is_misnamed(trial.candidate):
                break
        if _any_holds(tried):
            break
    return tried


def _hopeful_first(problem: Problem, drafts: Sequence[Draft]) -> list[Draft]:
    """Put short formulas that could be laws before those that are ranked high for brevity alone."""
    most = most_constants(len(problem.sample.scaling.scale))

    def is_hopeful(draft: Draft) -> bool:
        return draft.objective.distance < problem.reach and count_numbers(draft.fit.terms) <= most

    if not drafts or drafts[0].objective.distance < problem.near:
        return list(drafts)
    return sorted(drafts, key=is_hopeful, reverse=True)


def _solvers(problem: Problem, simple: Sequence[Candidate]) -> Iterator[Solver]:
    """`simple` gathers the simple formulas that have been tested meanwhile."""
    yield plain_laws
    sample, sampling = problem.sample, problem.sample.sampling
    is_open = problem.settings.degree is None and not problem.is_wide
    # What is left of a simple law that holds this well is an integrator's error.
    held = (c.evidence for c in simple if c.is_conserved)
    is_open &= not any(e.is_smooth and e.slow < _LOOSE for e in held)
    is_open &= not problem.is_past_the_laws
    limit = (_HOPELESS * sampling.gyration) ** 2 / len(sampling.noise) + sampling.white_level**2
    limit = min(limit, problem.near) if problem.space.leaks else limit
    if is_open and sample.freedom >= _FEWEST_EQUATIONS and lowest_quotient(problem) < limit:
        yield structured_laws
    yield rough_laws


def _may_settle(problem: Problem, draft: Draft) -> bool:
    """Tell whether a formula is exact, or too simple to be the series of another."""
    terms = draft.fit.terms
    is_quadratic = all(len(t) <= 2 and all(isinstance(f, Identity) for f in t) for t in terms)
    is_simple = (is_quadratic or len(terms) <= 2) and not curves_of(terms)
    is_linear = is_quadratic and max(map(len, terms)) == 1
    limit = problem.within(DISTANCE if is_linear else 2 * _LOOSE)
    return draft.objective.distance < (limit if is_simple else EXACT)


def _settles(draft: Draft, c: Candidate) -> bool:
    """Tell whether nothing but the data's own errors is left."""
    e = c.evidence
    if draft.objective.distance < EXACT or not (c.is_conserved or c.is_constraint):
        return draft.objective.distance < EXACT and not c.fails(Criterion.INDEPENDENCE)
    # A misfit that a few rows own has a lower limit of zero, but only noise can excuse it.
    return e.is_linear or (e.slow_lower if e.noise else e.slow) <= max(MARGIN * e.noise, FLOOR / 5)


def _hides_a_leak(c: Candidate, simple: Sequence[Candidate]) -> bool:
    """Along arcs, a further constant takes up the leak that a plainer formula shows in noise."""
    e, leaks = c.evidence, {Criterion.TREND, Criterion.STATE}
    plainer = (k for k in simple if k.evidence.n_constants < e.n_constants and k.fails(*leaks))
    near = (k for k in plainer if k.evidence.slow < _BARELY * e.slow_upper)
    is_bent = c.is_conserved and e.rigidity < 1 / _BARELY and not e.is_smooth
    # Along arcs, Distance counts the leak too.
    return is_bent and any(k.fails_only(*leaks, Criterion.DISTANCE) for k in near)


def _is_misnamed(c: Candidate) -> bool:
    """Tell whether noise is all that is left, but for a small misfit that depends on the state."""
    is_near = c.fails_only(Criterion.STATE, Criterion.DISTANCE)  # the misfit adds to both
    return c.fails(Criterion.STATE) and is_near and not c.evidence.is_smooth


def _any_holds(tried: Sequence[Tested]) -> bool:
    return any(t.candidate.is_conserved or t.candidate.is_constraint for t in tried)


def _is_clean(c: Candidate) -> bool:
    """A smooth error with no trend may be a solver's, or one that a longer formula removes."""
    e = c.evidence
    may_be_misfit = e.is_smooth and e.slow > FLOOR and e.trend < e.slow / 2
    return c.is_constraint or (c.is_conserved and not may_be_misfit)


def _may_leak(problem: Problem, tried: Sequence[Tested]) -> bool:
    candidates = [t.candidate for t in tried]
    has_trend = any(c.fails(Criterion.TREND) or _is_trend(c) for c in candidates)
    is_first = not any(c.is_conserved and not c.evidence.is_linear for c in problem.earlier)
    return has_trend or (is_first and problem.is_flow_box)


def _is_trend(c: Candidate) -> bool:
    return c.evidence.trend > c.evidence.slow / 2


def _is_leak(c: Candidate) -> bool:
    """Where the rest of the change is noise, more terms could only hide a trend."""
    is_noise = not (c.evidence.is_smooth or c.fails(Criterion.STATE))
    return c.fails(Criterion.TREND) and (_is_trend(c) or is_noise)


def _may_be_flexible(problem: Problem, tried: Sequence[Tested]) -> bool:
    """Tell whether a long fit was asked for, or could count where a short one came near."""
    if problem.settings.degree is not None or not tried:
        return True
    e = min((t.candidate.evidence for t in tried), key=lambda e: e.slow)
    is_leaking = any(_is_leak(t.candidate) for t in tried)
    is_near = e.slow < max(4 * promising(problem), PROMISING)
    return is_near and e.n_runs >= MANY_RUNS and not (problem.is_flow_box or is_leaking)


def _best_first(tried: list[Tested]) -> list[Tested]:
    """Order by verdict, and then by brevity; a long fit must be far better to come first."""
    short = [t.candidate.evidence.slow for t in tried if t.proposal.place < np.inf]

    def merit(trial: Tested) -> tuple[int, bool, float, float]:
        c, place = trial.candidate, trial.proposal.place
        drift = c.evidence.slow_upper
        is_far_better = place == np.inf and _WORTH_THE_LENGTH * drift < min(short, default=0)
        return (
            0 if c.is_constraint else c.verdict.rank,
            not is_far_better,
            place,
            drift * (place == np.inf),
        )

    return sorted(tried, key=merit)

"""Find one law: take proposals from the cheapest solver on, and test them until one holds."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import TypeVar

import numpy as np

from ._data.sample import Sample
from ._geometry.rank import added_sine
from ._inference import criteria
from ._inference.balance import SPAN
from ._inference.verdict import Candidate, Standard, conservation_test, split_laws
from ._kinds.table.drafting import closer_names, is_repeat, written
from ._kinds.table.problem import Problem
from ._kinds.table.proposal import Draft, Proposal, Structure
from ._kinds.table.shortlist import LOOSE, is_evident, may_have_structure, shortlist
from ._kinds.table.sites.workspace import with_shared_terms
from ._kinds.table.solvers.flexible import PROMISING, flexible_fits, promising
from ._kinds.table.solvers.linear import (
    best_quadratic,
    linear_laws,
    plain_laws,
    quadratic_laws,
    rough_laws,
)
from ._kinds.table.solvers.modes import leaking_modes
from ._kinds.table.solvers.networks import networks
from ._kinds.table.solvers.shared import shared_laws
from ._kinds.table.solvers.structured import structured_laws
from ._kinds.table.solvers.totals import whole_totals
from ._solve.quotient.objective import EXACT
from ._terms.function import Function, gradients_of, stack
from ._tolerances import FEW_RUNS, FLOOR, LEAK, MANY_RUNS, MARGIN
from ._watch import Watch

J = TypeVar("J", bound="Judge")
Solver = Callable[[Problem], Iterator[Draft | Structure]]

_WORTH_THE_LENGTH = 10  # times less drift, for a long candidate to replace a short one
_NAMEABLE = 1.5  # times a limit; the loose ends of a free curve add so much to its drift
_UNRELATED = 0.05  # of the variance; where the state explains less, no further term could pay
_DRAINED = 0.3  # of a quadratic's drift; the rest can be a law's curvature, which it lacks
_SAME = 0.15  # the sine between the level sets of two forms of one quantity
_TAKES_PART = 0.01  # of the mean squared slope, along each state


@dataclass(frozen=True)
class Tested:
    proposal: Proposal
    candidate: Candidate


@dataclass(frozen=True)
class Judge:
    """The conservation test on one sample, beside the earlier candidates."""

    sample: Sample
    earlier: tuple[Candidate, ...]
    standard: Standard
    watch: Watch = field(default_factory=Watch, kw_only=True)
    log: list[Tested] = field(default_factory=list, kw_only=True)  # for when time runs out

    def __call__(self, proposal: Proposal) -> Tested:
        self.watch.tick()
        self.log.append(trial := Tested(proposal, self._test(proposal)))
        self.watch.saw(trial.candidate.evidence.drift)
        return trial

    def _test(self, proposal: Proposal) -> Candidate:
        return conservation_test(proposal.law, self.sample, self.earlier, self.standard)

    @property
    def unlogged(self: J) -> J:
        """For a function that is only a probe, or whose verdict needs a second opinion."""
        return replace(self, log=[])


def trials(problem: Problem, judge: Judge) -> list[Tested]:
    """Return what was tested, the best first."""
    tried = formulas(problem, judge)
    if not any_holds(tried) and may_leak(problem, judge, tried) and problem.space.leaking:
        tried = _leaking(problem, judge) + tried
    tried = [_undisguised(problem, judge, trial) for trial in tried]
    if not any(_is_clean(t.candidate) for t in tried) and _may_be_flexible(problem, tried):
        short = [t.candidate.evidence.slow for t in tried if t.candidate.is_conserved]
        tried += map(judge, flexible_fits(problem))
        best = min((t.candidate for t in tried), key=lambda c: c.evidence.slow, default=None)
        # Where more terms gained nothing on a short law, what is left is the data's own error.
        has_gained = best and best.evidence.slow <= min(short, default=np.inf) / 2
        if best and has_gained and not _is_clean(best) and _may_be_flexible(problem, tried):
            tried += map(judge, networks(problem, best.law))
    return best_first(tried)


def _undisguised(problem: Problem, judge: Judge, trial: Tested) -> Tested:
    """Return a shorter form of the same quantity, if this one passes only by blurring its fault."""
    long, exact = trial.candidate, split_laws(judge.earlier)[0]
    for other in judge.log if long.holds else ():
        short, e = other.candidate, other.candidate.evidence
        # On few rows a curved formula gains by chance, so a plain total speaks for it.
        faults = [criteria.LEAK, criteria.POWER][: 1 + (e.is_linear and not problem.is_ample)]
        is_shorter = e.n_constants < long.evidence.n_constants and e.slow < 2 * long.evidence.slow
        if is_shorter and short.fails(*faults) and short.fails_only(*faults):
            laws = stack([*exact, short.law, long.law], judge.sample.scaling)
            gradients = np.nan_to_num(gradients_of(laws, judge.sample.collocation_points))
            if added_sine(gradients) < _SAME:
                return other
    return trial


def interrupted(problem: Problem, judge: Judge, needs_one: bool) -> list[Tested]:
    """Return what was tested before the time ran out. If one is needed, a quadratic is quick."""
    if needs_one and not judge.log and (law := best_quadratic(problem)):
        judge(Proposal(law))
    return [t for t in best_first(judge.log) if needs_one or any_holds([t])]


def _leaking(problem: Problem, judge: Judge) -> list[Tested]:
    """With a slope in every window, no term is spent on hiding a leak."""
    problems = [replace(problem, space=space) for space in problem.space.leaking]
    # Over a short window a beat passes for a leak too, so modes are sought over long ones first.
    modes = (tested_drafts(p, judge, [leaking_modes]) for p in reversed(problems))
    return next(filter(None, modes), None) or formulas(problems[0], judge)


def plain_formulas(problem: Problem, judge: Judge) -> list[Tested]:
    return tested_drafts(problem, judge, [plain_laws])


def polynomials(problem: Problem, judge: Judge) -> list[Tested]:
    return tested_drafts(problem, judge, [quadratic_laws])


def formulas(problem: Problem, judge: Judge) -> list[Tested]:
    """Among many like sites, a law is sought as a sum over them before column by column."""
    shared: list[Tested] = []
    if problem.space.dataset.layouts and problem.is_ample and not problem.space.offered:
        if any_holds(linear := tested_drafts(problem, judge, [linear_laws])):
            return linear
        shared = tested_drafts(with_shared_terms(problem), judge, [shared_laws])
        if any(_is_clean(t.candidate) for t in shared):
            return shared
    return tested_drafts(problem, judge, [plain_laws, structured_laws, rough_laws]) + shared


def tested_drafts(problem: Problem, judge: Judge, solvers: Sequence[Solver]) -> list[Tested]:
    """Gather drafts until one settles the matter, and else test the best of them."""
    drafts: list[Draft] = []
    simple: list[Tested] = []
    curves: list[Structure] = []
    for solver in solvers:
        if solver is structured_laws and (
            any(_is_plain(t.candidate) for t in simple) or not may_have_structure(problem)
        ):
            continue
        if solver in (structured_laws, rough_laws) and is_drained(problem, judge):
            break
        for draft in _named(problem, judge, solver(problem), curves):
            if is_repeat(draft, drafts):
                continue
            drafts.append(draft)
            if is_evident(problem, draft) and (proposal := written(problem, draft, drafts)):
                trial = judge(replace(proposal, place=0))
                if _settles(draft, trial.candidate):
                    return [trial]
                simple.append(trial)
        has_relation = solver is plain_laws and any(t.candidate.evidence.is_linear for t in simple)
        if has_relation and any_holds(totals := [*map(judge, whole_totals(problem))]):
            return totals
    tried: list[Tested] = []
    for place, draft in enumerate(shortlist(problem, drafts)):
        for name in chain([draft], closer_names(problem, draft) if not place else ()):
            if not (proposal := written(problem, name, drafts)):
                break
            trial = judge(replace(proposal, place=place))
            tried += [trial] * (name is draft or trial.candidate.holds)
            if not _is_misnamed(trial.candidate):
                break
        # Along arcs, a formula that ranks lower could only bend to a leak that has been shown.
        if any_holds(tried) or (problem.is_flow_box and any(map(_shows_leak, tried))):
            break
    is_leaking = any(_is_leak(t.candidate) for t in (*simple, *tried))  # a curve could bend to it
    if curves and not (any_holds(tried) or is_leaking) and (bare := curves[-1].bare()):
        tried += (judge(proposal) for proposal in filter(None, [written(problem, bare, drafts)]))
    # On so few rows a curved formula gains by chance, so it must hold to displace a plain total.
    return [t for t in simple if t.candidate.evidence.is_linear and not problem.is_ample] + tried


def _shows_leak(trial: Tested) -> bool:
    c = trial.candidate
    return c.fails_only(criteria.LEAK) and not c.evidence.is_linear


def _named(
    problem: Problem, judge: Judge, found: Iterable[Draft | Structure], held: list[Structure]
) -> Iterator[Draft]:
    """Test free curves before they are named: no name holds better than its curve does.

    Those that pass are added to `held`.
    """
    for item in found:
        if isinstance(item, Draft):
            yield item
            continue
        c = replace(judge.unlogged, sample=item.sample)(Proposal(item.law)).candidate
        held += [item] * c.holds
        steadiness = next(k for k in c.checks if k.criterion is criteria.STEADINESS)
        if steadiness.statistic <= _NAMEABLE * steadiness.limit:
            # A long name could pass only where a long formula can, or by being exact.
            may_be_long = not c.fails(criteria.LENGTH) or c.evidence.error < FLOOR
            judge.watch.begin("naming a curve")
            yield from item.named(may_be_long and not problem.space.leaks)


def _settles(draft: Draft, c: Candidate) -> bool:
    """Tell whether nothing but the data's own errors is left."""
    e = c.evidence
    if draft.objective.distance < EXACT or not (c.holds or c.is_constraint):
        return draft.objective.distance < EXACT and not c.fails(criteria.INDEPENDENCE)
    if e.is_linear or (e.share < _UNRELATED and e.slow <= e.allowance and not e.is_smooth):
        return True
    # A misfit that a few rows own has a lower limit of zero, but only noise can excuse it.
    return (e.slow_lower if e.noise else e.slow) <= max(MARGIN * e.noise, FLOOR / 5)


def _is_plain(c: Candidate) -> bool:
    """What is left of a simple law that holds this well is the data's error."""
    return c.holds and c.evidence.slow < LOOSE and c.evidence.is_smooth


def _is_misnamed(c: Candidate) -> bool:
    """Tell whether noise is all that is left, but for a small misfit that depends on the state."""
    is_near = c.fails_only(criteria.MISFIT, criteria.POWER)  # the misfit adds to both
    return c.fails(criteria.MISFIT) and is_near and not c.evidence.is_smooth


def any_holds(tried: Sequence[Tested]) -> bool:
    return any(t.candidate.holds or t.candidate.is_constraint for t in tried)


def _is_clean(c: Candidate) -> bool:
    """A smooth error with no trend may be a solver's, or one that a longer formula removes."""
    e = c.evidence
    may_be_misfit = e.is_smooth and e.slow > FLOOR and not _is_trend(c)
    return c.is_constraint or (c.holds and not may_be_misfit)


def is_drained(problem: Problem, judge: Judge) -> bool:
    """Tell whether oscillations of all the states die out or grow, which a long formula hides."""
    space = problem.space
    if space.leaks or space.supplies is not None or problem.precision < np.inf or problem.is_wide:
        return False
    if "drained" not in problem.memo:
        laws = (best_quadratic(replace(problem, space=windows)) for windows in space.leaking[:1])
        law = next(laws, None)
        problem.memo["drained"] = law is not None and _drains_all(law, judge.unlogged)
    return bool(problem.memo["drained"])


def _drains_all(law: Function, judge: Judge) -> bool:
    e, z = judge(Proposal(law)).candidate.evidence, judge.sample.collocation_points
    slopes = np.mean(gradients_of(law, z)[:, 0] ** 2, axis=0)
    is_leak = e.leak_lower > max(_DRAINED * SPAN * e.slow_upper, LEAK * e.gyration)
    is_leak &= e.slow < e.gyration / 2  # or its level sets have nothing to do with the motion
    return bool(is_leak and slopes.min() > _TAKES_PART * slopes.mean())


def may_leak(problem: Problem, judge: Judge, tried: Sequence[Tested]) -> bool:
    """Friction would not have spared an earlier curved law, so then only a plain trend counts."""
    is_suspect = problem.is_flow_box or problem.sample.data.n_runs < FEW_RUNS
    is_suspect |= any(t.candidate.fails(criteria.LEAK) for t in tried)
    is_suspect &= problem.precision == np.inf
    return is_suspect or any(_is_trend(t.candidate) for t in tried) or is_drained(problem, judge)


def _is_trend(c: Candidate) -> bool:
    return c.evidence.trend > c.evidence.slow / 2


def _is_leak(c: Candidate) -> bool:
    """Where the rest of the change is noise, more terms could only hide a trend."""
    is_noise = not (c.evidence.is_smooth or c.fails(criteria.MISFIT))
    return c.fails(criteria.LEAK) and (_is_trend(c) or is_noise)


def _may_be_flexible(problem: Problem, tried: Sequence[Tested]) -> bool:
    """Tell whether a long fit was asked for, or could count where a short one came near."""
    if problem.settings.degree is not None or not tried:
        return True
    e = min((t.candidate.evidence for t in tried), key=lambda e: e.slow)
    is_leaking = any(_is_leak(t.candidate) for t in tried)
    is_near = e.slow < max(4 * promising(problem), PROMISING)
    return is_near and e.n_runs >= MANY_RUNS and not (problem.is_flow_box or is_leaking)


def best_first(tried: list[Tested]) -> list[Tested]:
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

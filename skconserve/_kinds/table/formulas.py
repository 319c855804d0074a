"""Gather the solvers' drafts of a short formula, and pick those that are worth a test."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._inference import criteria
from ..._inference.verdict import Candidate
from ..._solve.quotient.objective import EXACT
from ..._tolerances import FLOOR, MARGIN
from ..kind import Tested, any_steady
from .draft import Draft, Structure
from .drafting import closer_names, is_repeat, written
from .leaks import is_drained, is_plain_leak
from .problem import Problem
from .shortlist import LOOSE, is_evident, may_have_structure, shortlist
from .sites.workspace import with_shared_terms
from .solvers.linear import plain_laws, rough_laws
from .solvers.shared import shared_laws
from .solvers.structured import structured_laws
from .solvers.totals import linear_laws

_NAMEABLE = 1.5  # times a limit; the loose ends of a free curve add so much to its drift
_UNRELATED = 0.05  # of the variance; where the state explains less, no further term could pay


def all_formulas(problem: Problem) -> list[Tested]:
    """Return the best short formulas of all solvers, with their tests.

    Among many like sites, a law is sought as a sum over them before column by column.
    """
    if any_steady(linear := linear_laws(problem)):
        return linear[-1:]
    shared: list[Tested] = []
    if problem.space.dataset.layouts and problem.is_ample and not problem.space.offered:
        summed = with_shared_terms(problem)
        shared = best_of(summed, shared_laws(summed))
        if any(is_clean(t.candidate) for t in shared):
            return shared
    drafts = _plain_drafts(problem)
    if drafts.is_open and not is_drained(problem):
        if not drafts.has_plain_law and may_have_structure(problem):
            drafts.add(structured_laws(problem))
        drafts.add(rough_laws(problem))
    return drafts.best() + shared


def plain_formulas(problem: Problem) -> list[Tested]:
    """Return the best of the formulas that need no search for structure, with their tests."""
    if any_steady(linear := linear_laws(problem)):
        return linear[-1:]
    return _plain_drafts(problem).best()


def best_of(problem: Problem, found: Iterable[Draft | Structure]) -> list[Tested]:
    """Return the best of one solver's formulas, with their tests."""
    drafts = _Drafts(problem)
    drafts.add(found)
    return drafts.best()


def _plain_drafts(problem: Problem) -> _Drafts:
    drafts = _Drafts(problem)
    drafts.add(plain_laws(problem))
    return drafts


class _Drafts:
    """The drafts of one law. A simple or exact one is tested at once, and may settle the matter."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._drafts: list[Draft] = []
        self._curves: list[Structure] = []  # those that hold, before they are named
        self.evident: list[Tested] = []
        self.settled: list[Tested] = []

    @property
    def is_open(self) -> bool:
        return not self.settled

    @property
    def has_plain_law(self) -> bool:
        """Whether a simple law holds so well that the rest is the data's error."""
        found = (t.candidate for t in self.evident if t.candidate.holds)
        return any(c.evidence.slow < LOOSE and c.evidence.is_smooth for c in found)

    def add(self, found: Iterable[Draft | Structure]) -> None:
        """Take a solver's drafts, up to the first that settles the matter."""
        problem = self._problem
        for draft in self._named(found) if self.is_open else ():
            if is_repeat(draft, self._drafts):
                continue
            self._drafts.append(draft)
            if is_evident(problem, draft) and (proposal := written(problem, draft, self._drafts)):
                trial = problem.test(proposal)
                if _settles(draft, trial.candidate):
                    self.settled = [trial]
                    return
                self.evident.append(trial)

    def _named(self, found: Iterable[Draft | Structure]) -> Iterator[Draft]:
        """Yield drafts, with names for those free curves that come near to holding.

        No name holds better than its curve does, and naming is slow.
        """
        for item in found:
            if isinstance(item, Draft):
                yield item
                continue
            c = self._problem.probe(item.law, item.sample)
            if c.holds:
                self._curves.append(item)
            steadiness = criteria.steadiness(c.evidence)
            if steadiness.statistic <= _NAMEABLE * steadiness.limit:
                self._problem.settings.watch.begin("naming a curve")
                # A long name could pass only where a long formula can, or by being exact.
                yield from item.named(not c.fails(criteria.EXTENT) or c.evidence.error < FLOOR)

    def best(self) -> list[Tested]:
        """Return the drafts that are worth a test, from the best to the first that holds."""
        if self.settled:
            return self.settled
        problem, tried = self._problem, list[Tested]()
        for place, draft in enumerate(shortlist(problem, self._drafts)):
            tried += self._under_each_name(draft, place)
            # Along arcs, a formula that ranks lower could only bend to a leak that has been shown.
            if any_steady(tried) or (problem.is_flow_box and any(map(_only_leaks, tried))):
                break
        is_leaking = any(is_plain_leak(t.candidate) for t in (*self.evident, *tried))
        if self._curves and not any_steady(tried) and not is_leaking:  # a curve bends to a leak
            bare = self._curves[-1].bare()
            if bare and (proposal := written(problem, bare, self._drafts)):
                tried.append(problem.test(replace(proposal, place=np.inf)))
        if problem.is_ample:
            return tried
        # On so few rows a curved formula gains by chance, so it must hold to displace a total.
        return [t for t in self.evident if t.candidate.evidence.is_linear] + tried

    def _under_each_name(self, draft: Draft, place: int) -> Iterator[Tested]:
        """Yield a draft's test. If the best draft seems misnamed, yield a name that holds too."""
        problem = self._problem
        for name in chain([draft], closer_names(problem, draft) if place == 0 else ()):
            if not (proposal := written(problem, name, self._drafts)):
                return
            trial = problem.test(replace(proposal, place=place))
            if name is draft or trial.candidate.holds:
                yield trial
            if not is_misnamed(trial.candidate):
                return


def _only_leaks(trial: Tested) -> bool:
    """Tell whether a curved formula fails no criterion but that of a leak."""
    return trial.candidate.fails_only(criteria.LEAK) and not trial.candidate.evidence.is_linear


def _settles(draft: Draft, c: Candidate) -> bool:
    """Tell whether nothing but the data's own errors is left."""
    e = c.evidence
    if draft.objective.distance < EXACT:
        return not c.fails(criteria.INDEPENDENCE)
    if not c.is_steady:
        return False
    if e.is_linear or (e.share < _UNRELATED and e.slow <= e.allowance and not e.is_smooth):
        return True
    # A misfit that a few rows own has a lower limit of zero, but only noise can excuse it.
    return (e.slow_lower if e.noise else e.slow) <= max(MARGIN * e.noise, FLOOR / 5)


def is_misnamed(c: Candidate) -> bool:
    """Tell whether noise is all that is left, but for a small misfit that depends on the state."""
    is_near = c.fails_only(criteria.MISFIT, criteria.POWER)  # the misfit adds to both
    return c.fails(criteria.MISFIT) and is_near and not c.evidence.is_smooth


def is_clean(c: Candidate) -> bool:
    """Tell whether a candidate holds, and has no error that a longer formula might remove."""
    e = c.evidence
    may_be_misfit = e.is_smooth and e.slow > FLOOR and not e.is_trend
    return c.is_constraint or (c.holds and not may_be_misfit)

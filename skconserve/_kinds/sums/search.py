"""The stages of a kind whose laws are sums: one for each library, and again for a leak."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Protocol

import numpy as np

from ..._inference import criteria
from ..._inference.verdict import Candidate, Verdict
from ..._settings import Settings
from ..._solve.quotient.objective import Fit, Ground
from ..._solve.quotient.projection import solve
from ..._solve.quotient.pruning import sparse_law
from ..._terms.expansion import Expansion
from ..._terms.function import Function
from ..._terms.products import Product
from ..._terms.splines import Spline
from ..._tolerances import DISTANCE_IF_LONG, FLOOR
from ..kind import Origins, Proposal, Search, Stage, Tested
from .columns import SummedColumns
from .fitting import NEAR, Library, Sum, named, refitted, with_curves, written
from .gauge import gauged_sum

_GAIN = 10.0  # in the quotient, for curves to displace plain terms
_CLEAN = (FLOOR / 30) ** 2  # a quotient that leaves no room for a curve
_FAR = 0.2  # a drift; where a loss's terms leave so much, no curve has mended it
_BRIEF = 4  # terms of a failed sum that is still worth a look


class Summed(Protocol):
    """What the search needs of a `SummedKind`."""

    settings: Settings

    def all_libraries(self) -> Iterator[Library]:
        """Yield the libraries with the user's terms, and with the parameters as factors."""

    def ground(
        self,
        known: Sequence[Function],
        origins: Origins | None,
        window: float | None,
        curves: Sequence[Spline] = (),
        is_training: bool = True,
    ) -> Ground | None:
        """Return the quotient beside some laws; None if a rate is wanted and cannot be had."""

    def defined(self, terms: Sequence[Product]) -> list[Product]:
        """Return the terms that can be summed on all rows."""

    def crossing(self, law: Expansion, rate: Expansion | None, is_exact: bool) -> float | None:
        """Return how far the equation of motion leaves a law's level sets, over the limit."""


@dataclass
class History:
    """What the search for one law leaves to that for the next."""

    failed: list[Candidate] = field(default_factory=list)  # shown to be no laws
    set_aside: list[Function] = field(default_factory=list)  # steady, but they say nothing
    first: int = 0  # the library that gave the last law; earlier ones are spent
    sources: dict[int, int] = field(default_factory=dict)  # of each proposed law, by its id

    def accept(self, law: Function) -> None:
        self.first = self.sources.get(id(law), self.first)


def summed_stages(kind: Summed, history: History, search: Search) -> Iterator[Stage]:
    """Yield the stages for one more law. After a candidate that has not passed, there are none."""
    if not (search.needs_one or all(map(_has_passed, search.known))):
        return
    is_driven = search.kind.dataset.is_driven
    libraries = enumerate(kind.all_libraries())
    yield from _Pass(kind, history, search, () if is_driven else None).stages(libraries)
    # Friction would not have spared a curved law.
    is_spared = any(c.holds and not c.evidence.is_linear for c in search.known)
    if not (search.has_law or is_spared or is_driven or kind.settings.watch.has_cut):
        # Of all that leaks, the energy's rate says most.
        energy_first = sorted(enumerate(kind.all_libraries()), key=lambda pair: not pair[1].guide)
        for stage in _Pass(kind, history, search, ()).stages(energy_first):
            if not any(trial.candidate.rate for trial in search.tried):
                yield stage._replace(title=f"the rate of {stage.title}")


@dataclass
class _Pass:
    """One pass through the libraries, with the rate terms free unless `origins` is None."""

    kind: Summed
    history: History
    search: Search
    origins: Origins | None
    _tested: dict[frozenset[Product], Tested] = field(default_factory=dict)

    def stages(self, libraries: Iterable[tuple[int, Library]]) -> Iterator[Stage]:
        """Yield a stage for each numbered library that is not spent, until one gives a law."""
        search = self.search
        for place, library in libraries:
            is_late = self.kind.settings.watch.has_cut and (search.tried or not search.needs_one)
            if search.has_law or is_late:
                return
            is_spent = library.guide and any(_has_curves(c.law) for c in search.known)
            if place >= self.history.first and not is_spent:
                yield Stage(library.title, partial(self._proposals, place, library))

    def _proposals(self, place: int, library: Library) -> Iterator[Proposal]:
        """Yield a library's best sum if it passes, and else those that are worth a report."""
        settings = self.kind.settings
        wants_all = self.search.needs_one or settings.tol or settings.window
        for trial in self._best_sums(library):
            c = trial.candidate
            self.history.sources[id(c.law)] = place
            if not (c.is_steady or c.fails(criteria.INDEPENDENCE)):
                self.history.failed.append(c)
            is_energy = bool(library.guide) and _has_curves(c.law)
            is_telling = self.origins is None and (wants_all or is_energy or _tells(c))
            # A first balance is shown even if it fails, since another timing may mend it.
            has_rate = c.rate and (c.rate.accounts or not any(k.rate for k in self.search.known))
            if c.is_steady or has_rate or is_telling:
                yield trial.proposal

    def _best_sums(self, library: Library) -> list[Tested]:
        """Return the sum that passes, or else all that were tried.

        One that passes and yet says nothing is set aside, and the library is searched beside it.
        """
        for _ in library.terms:
            tried = [*self._sums(library)]
            passed = next((t for t in tried if _has_passed(t.candidate)), None)
            if passed is None:
                return tried
            if not _says_nothing(passed.candidate):
                return [passed]
            self.history.set_aside.append(passed.candidate.law)
            self._tested.clear()
        return []

    @property
    def _known(self) -> list[Function]:
        return [*(c.law for c in self.search.known), *self.history.set_aside]

    def _sums(self, library: Library) -> Iterator[Tested]:
        """Yield the tests of sums with curves, if those are needed, and then of the plain sum."""
        terms = self.kind.defined(library.terms)
        ground = self.kind.ground(self._known, self.origins, self.search.window)
        if ground is None:
            return
        terms = [term for term in terms if ground.is_new(term)]
        has_room = 0 < len(terms) < ground.columns.sample.freedom
        if not (plain := has_room and gauged_sum(ground, terms)):
            return
        is_loss = self.origins is not None and not self.search.kind.dataset.is_driven
        is_far = plain.fit.quotient > _FAR**2 + 2 * plain.objective.noise
        if is_loss and is_far and not library.guide:
            return
        # A larger library often has the same best sum as the last.
        if (key := frozenset(plain.fit.terms)) not in self._tested:
            self._tested[key] = self._test(plain)
        trial = self._tested[key]
        if trial.candidate.holds and self._lacks_terms(plain):
            return
        is_clean = plain.fit.quotient < _CLEAN + 2 * plain.objective.noise
        is_settled = is_clean and _has_passed(trial.candidate)
        for curves in () if is_settled or any(map(_has_curves, self._known)) else library.curves():
            if curved := self._with_curves(library, terms, curves, plain, trial):
                yield curved
                if _has_passed(curved.candidate):
                    return
        yield trial

    def _test(self, found: Sum, curves: Sequence[Spline] = ()) -> Tested:
        """Return the test of a sum. If runs were held out, its numbers are then fitted to all."""
        search, frozen = self.search, None
        if search.kind.dataset.holds_out and self.origins is None:
            ground = self.kind.ground(self._known, None, search.window, curves, is_training=False)
            frozen = found.objective.law(found.fit)
            found = refitted(found, ground) if ground else found
        return search.test(replace(written(found, self.origins), frozen=frozen))

    def _lacks_terms(self, found: Sum) -> bool:
        """Tell whether a sum only begins a law, whose other terms are in a later library.

        Noise, or the errors of an integral, can excuse what it leaves over. What further terms
        remove below the floor is a solver's error.
        """
        objective, fit = found.objective, found.fit
        if fit.quotient < FLOOR**2:
            return False
        assert isinstance(objective.columns, SummedColumns)
        multipliers = {*map(objective.columns.multiplier, fit.terms)}
        *_, last = self.kind.all_libraries()
        terms = [term for term in last.terms if objective.columns.multiplier(term) in multipliers]
        terms = [term for term in self.kind.defined(terms) if objective.ground.is_new(term)]
        if not set(fit.terms) < set(terms):
            return False
        longer = sparse_law(objective, terms)
        if not set(fit.terms) < set(longer.terms) or objective.score(longer) > objective.score(fit):
            return False
        # The mixture of two laws is a little steadier than either.
        added = [term for term in longer.terms if term not in fit.terms]
        return solve(objective, added).quotient > _GAIN * fit.quotient

    def _with_curves(
        self,
        library: Library,
        terms: Sequence[Product],
        curves: Sequence[Spline],
        plain: Sum,
        trial: Tested,
    ) -> Tested | None:
        """Return the test of the best sum with some curves, if it beats the plain one's `trial`."""
        search, watch = self.search, self.kind.settings.watch
        watch.begin("fitting free curves")
        ground = self.kind.ground(self._known, self.origins, search.window, curves)
        guide = Fit(tuple(library.guide), np.ones(len(library.guide)), np.inf)
        objective = ground and ground.guided(guide if library.guide else plain.fit)
        if not (free := objective and with_curves(objective, terms, curves)):
            return None
        is_needed = bool(library.guide) and not _has_passed(trial.candidate)
        if not (is_needed or _GAIN * free.fit.quotient < plain.fit.quotient):
            return None

        unnamed = self._test(free, curves)
        c = unnamed.candidate.with_rate or unnamed.candidate
        # A name has fewer numbers, and mends nothing else. A guided sum is reported in any case.
        is_only_long = c.fails_only(criteria.EXTENT, criteria.CHANCE)
        could_hold = is_only_long or _has_passed(unnamed.candidate)
        if c.fails(criteria.STORAGE) or not (could_hold or library.guide):
            return None
        assert isinstance(c.law, Expansion)
        is_crossed = c.rate is None and (self.kind.crossing(c.law, None, True) or 0) > 1
        if is_crossed or not c.evidence.slow < DISTANCE_IF_LONG:
            return unnamed if library.guide else None
        watch.begin("naming a curve")
        name = self._test(named(free, plain), curves)
        is_no_worse = _has_passed(name.candidate) or not _has_passed(unnamed.candidate)
        return name if is_no_worse else unnamed


def _has_passed(c: Candidate) -> bool:
    """Tell whether a sum is steady on the runs, by itself or beside a rate."""
    return c.is_steady or _is_refuted(c) or bool(c.rate and c.rate.accounts)


def _is_refuted(c: Candidate) -> bool:
    """Tell whether a sum is steady on the runs only, or its rate merely restates an equation."""
    faults = criteria.STORAGE, criteria.FRESH
    return not c.is_steady and any(
        k.fails(*faults) and k.fails_only(*faults) for k in (c, c.with_rate or c)
    )


def _says_nothing(c: Candidate) -> bool:
    """Tell whether a sum that has passed is no use as a candidate.

    One of several curved terms that is the same on all runs is merely flat where they are. On one
    run, that is so only if the run does not turn.
    """
    assert isinstance(c.law, Expansion)
    is_flat = c.is_idle and not (c.evidence.is_linear or len(c.law.basis) == 1)
    is_flat &= c.evidence.n_runs > 1 or criteria.flatness(c.evidence) > 1
    return is_flat or _is_refuted(c)


def _has_curves(law: Function) -> bool:
    """Tell whether a law holds a free curve, or a name that was found for one."""
    assert isinstance(law, Expansion)
    factors = (f for total in law.basis.features.items if total.is_summed for f in total.parts)
    return any(not (f.is_linear or getattr(f, "is_offered", False)) for f in factors)


def _tells(c: Candidate) -> bool:
    """Tell whether a failed sum says something, and is not merely the slowest of many."""
    is_near = c.fails(criteria.LEAK) or c.evidence.slow < NEAR
    is_chosen = c.evidence.n_constants < _BRIEF or c.evidence.is_held_out
    return c.verdict is Verdict.REJECTED or (is_chosen and is_near)

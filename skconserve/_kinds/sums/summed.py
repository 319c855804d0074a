"""The base of every kind of data whose laws are sums over members."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from ..._common import Array
from ..._data.preparation import Dataset, cut_into_windows
from ..._data.sample import draw_sample, testing_sample
from ..._data.scaling import Scaling
from ..._data.statistics import centered
from ..._data.trajectories import spread_out
from ..._dynamics.dynamics import Dynamics, NoEquations
from ..._field.learning import FieldFit
from ..._inference import criteria
from ..._inference.evidence import Evidence
from ..._inference.excitation import with_drives_examined
from ..._inference.ledger import Ledger
from ..._inference.verdict import Candidate, Standard, Verdict
from ..._settings import Settings
from ..._solve.quotient.objective import Fit, Ground
from ..._terms.expansion import Expansion
from ..._terms.features import Identity
from ..._terms.function import Function, stack
from ..._terms.members import Key, Members
from ..._terms.products import Product, product
from ..._terms.rates import parameter_factors
from ..._terms.splines import Spline
from ..._terms.totals import Total
from ..._tolerances import DISTANCE_IF_LONG, FLOOR, SEARCH_COST
from ..kind import Balance, Origins, Proposal, Search, Stage, Tested
from .columns import SummedColumns
from .fitting import NEAR, Library, Sum, named, shortest_sum, with_curves, written
from .projection import ProjectedTestbed, Projection
from .sums import Sums
from .user_terms import read_summands
from .variables import Variables, moved

_MOVING = 3  # states that a projection shows beside the sums
_BLOCKS, _ROWS = 4000, 40_000  # on which formulas compete
_STORAGE_ROWS = 12  # of the states themselves, on which a loss must keep its sign
_GAIN = 10.0  # in the quotient, for curves to displace plain terms
_CLEAN = (FLOOR / 30) ** 2  # a quotient that leaves no room for a curve
_BRIEF = 4  # terms of a failed sum that is still worth a look


class SummedKind(ABC):
    """A `Kind` that is given by its terms.

    A subclass lists the terms of laws in `libraries` and those of rates in `rate_terms`, and
    learns the `dynamics`. The search, the user's terms, parameters and drives come from here.

    Parameters
    ----------
    members : Members
        What the laws are summed over.
    dataset : Dataset
        The rows, in a scaling that like columns share.
    names : list of str
        Those of the states and parameters.
    settings : Settings
        The user's arguments.
    """

    noise: float | None = None  # of the standardised states, if the members show it
    floor: float = FLOOR  # the drift that the solvers of such data leave

    def __init__(
        self, members: Members, dataset: Dataset, names: list[str], settings: Settings
    ) -> None:
        self.names, self.settings, self._given = names, settings, dataset
        self.scaling: Scaling = dataset.scaling
        self.variables = Variables(members)
        self.sums = Sums(members, dataset.data, dataset.scaling, settings.compute)
        self.constraints: Sequence[Tested] = ()
        self._restart()

    def _restart(self) -> None:
        self.failed: list[Candidate] = []  # all that were shown to be no law
        self._set_aside: list[Function] = []  # steady, but no laws
        self._first = 0  # the library that gave the last law
        self._sources: dict[int, int] = {}  # the library of each proposed law, by the law's id

    @abstractmethod
    def libraries(self) -> Iterator[Library]:
        """Yield the sets of terms in which laws are sought, the plainest first."""

    def dynamics(
        self, kept: Sequence[Function], hints: Sequence[Function], balances: Sequence[Balance]
    ) -> FieldFit[Dynamics]:
        """Return the equations of motion, as `Kind.dynamics` does. By default there are none.

        A kind that has a function for the rates returns
        ``FieldFit(*measured(RateFunction(function, scaling=dataset.wide_scaling), dataset))``.
        """
        return FieldFit(NoEquations(), np.inf)

    def rate_terms(self) -> tuple[Sequence[Product], Sequence[Product]]:
        """Return the summands that a drive may multiply in a rate, and those of losses."""
        return (), ()

    def symbols(self) -> Sequence[dict[str, Key]]:
        """Return the variables that the user's terms may hold, by name.

        There is one dict for each group of members over which those terms are summed.
        """
        return ()

    @property
    def moving(self) -> Array:
        """The states that show the motion, and do not wrap round."""
        return np.array(self.variables.members.states)

    def lead(self, terms: Sequence[Product], lively: Sequence[int]) -> tuple[int, float] | None:
        """Return the term that fixes a law's scale by custom, with its coefficient, if one does."""
        return None

    def is_kept_by_dynamics(self, law: Expansion) -> bool:
        """Tell whether a sum that is steady on the runs is so beside them too, as far as known."""
        return True

    def surprise(self, law: Expansion, image: Expansion, evidence: Evidence) -> float:
        """Return the evidence against chance. A lone term has needed no search."""
        return evidence.surprise + (SEARCH_COST if len(law.basis) == 1 else 0.0)

    def notes(self, found: Sequence[Tested], field_error: float) -> list[str]:
        return []

    def standard(self, law: Function) -> Standard:
        return Standard(self.settings.threshold, floor=self.floor)

    @cached_property
    def dataset(self) -> Dataset:
        """The rows, with the timings of their drives."""
        if not self._given.drives:
            return self._given
        projection = self._projection(self._given, self._rate_totals)
        return replace(self._given, drives=with_drives_examined(projection.dataset).drives)

    def given(self, candidate: Candidate) -> SummedKind:
        self._first = self._sources.get(id(candidate.law), self._first)
        return self

    def with_timings(self, timings: tuple[str, ...]) -> SummedKind:
        assert self.dataset.drives is not None
        other = copy(self)
        other.dataset = replace(self.dataset, drives=replace(self.dataset.drives, timings=timings))
        other._restart()
        return other

    def testbed(
        self, laws: Sequence[Function], origins: Origins | None, window: float | None
    ) -> ProjectedTestbed:
        has_rate = origins is not None or self.dataset.is_driven
        features = (
            f for law in laws if isinstance(law, Expansion) for f in law.basis.features.items
        )
        totals = [f for f in features if isinstance(f, Total)]
        projection = self._projection(
            self.dataset, totals + (self._rate_totals if has_rate else [])
        )
        dataset, ledger = projection.dataset, None
        if has_rate:
            terms = [projection.term_image(term) for term in self._rate_products]
            ledger = Ledger.of(dataset, self.settings.window, terms)
        if window:
            dataset = cut_into_windows(dataset, window)
        data = self.dataset.data
        return ProjectedTestbed(
            dataset,
            testing_sample(dataset),
            ledger,
            projection=projection,
            states=data.take(spread_out(len(data), _STORAGE_ROWS)).wide,
            surprise_of=self.surprise,
        )

    def _projection(self, dataset: Dataset, totals: Sequence[Total]) -> Projection:
        return Projection(dataset, self.sums, [*dict.fromkeys(totals)], self._motion, self.noise)

    @cached_property
    def _motion(self) -> Array:
        """A few of the livelier states, on the rows that are summed."""
        data, rows = self._given.data, self.sums.rows
        states = self.moving[spread_out(len(self.moving), 20 * _MOVING)]
        z = data.inputs[np.ix_(rows, states)]
        livelier = np.argsort(centered(z, data.run[rows]).std(0))[len(states) // 2 :]
        return z[:, livelier[spread_out(len(livelier), _MOVING)]]

    @cached_property
    def parameter_factors(self) -> list[Product]:
        """What may multiply a term: nothing, a parameter that varies, or its inverse."""
        columns = range(self.scaling.n_states, len(self.scaling.scale))
        places = {j: self.variables.column(j).column for j in columns}
        return [(), *((moved(f, places),) for f in parameter_factors(self.scaling, columns))]

    @cached_property
    def _rate_summands(self) -> tuple[list[Product], list[Product]]:
        """The sums that a drive may multiply, with the empty one, and the losses and a source."""
        supplies, losses = self.rate_terms()
        losses = [product(*p, *term) for p in self.parameter_factors for term in losses]
        summed = self.variables.summed
        return [(), *map(summed, supplies)], [(), *map(summed, losses)]

    @property
    def _rate_totals(self) -> list[Total]:
        supplies, losses = self._rate_summands
        terms = supplies + losses if self._given.drives else losses
        return [f for term in terms for f in term if isinstance(f, Total)]

    @property
    def _rate_products(self) -> list[Product]:
        (supplies, losses), drives = self._rate_summands, self.dataset.drives
        redundant = enumerate(drives.is_redundant if drives else (), start=len(self.scaling.scale))
        acting = [Identity(j) for j, is_redundant in redundant if not is_redundant]
        return [(drive, *term) for drive in acting for term in supplies] + losses

    @cached_property
    def offered(self) -> list[Product]:
        """The user's terms."""
        return read_summands(
            self.symbols(), self.variables, self.dataset, self.names, self.settings
        )

    def stages(self, search: Search) -> Iterator[Stage]:
        """Yield a stage for each library from that of the last law on, and again for a leak."""
        if not (search.needs_one or all(c.is_steady for c in search.known)):
            return
        is_driven = self.dataset.is_driven
        yield from self._each_library(search, () if is_driven else None)
        tested = [trial.candidate for trial in search.log.values()]
        is_leaking = any(c.fails(criteria.LEAK) and c.evidence.is_trend for c in tested)
        # Friction would not have spared a curved law.
        is_spared = any(c.holds and not c.evidence.is_linear for c in search.known)
        is_over = is_driven or search.has_law or self.settings.watch.has_cut
        if is_leaking and not (is_spared or is_over):
            for stage in self._each_library(search, ()):
                if not any(t.candidate.rate for t in search.tried):
                    yield stage._replace(title=f"the rate of {stage.title}")

    def _with_offered(self) -> Iterator[Library]:
        """Yield the user's terms alone, and then each library with them.

        With a degree of 0, a library keeps only the terms that a law is sure to hold.
        """
        if self.offered:
            yield Library("a sum of your terms", self.offered)
        for library in self.libraries():
            terms = library.guide if self.settings.degree == 0 else library.terms
            if terms:
                yield replace(library, terms=[*dict.fromkeys([*terms, *self.offered])])

    def _each_library(self, search: Search, origins: Origins | None) -> Iterator[Stage]:
        for k, library in enumerate(self._with_offered()):
            if search.has_law or (self.settings.watch.has_cut and search.log):
                return
            is_spent = library.guide and any(_has_curves(c.law) for c in search.known)
            if k >= self._first and not is_spent:
                yield Stage(library.title, partial(self._proposals, search, k, library, origins))

    def _proposals(
        self, search: Search, place: int, library: Library, origins: Origins | None
    ) -> Iterator[Proposal]:
        """Yield the best sum of a library, past any that is steady and yet says nothing."""
        bed = self.testbed([], origins, search.window)
        if origins is not None and bed.ledger is None and not self.dataset.is_driven:
            return
        for _ in library.terms:
            tried = [*self._sums(search, library, bed, origins)]
            steady = next((t for t in tried if _has_passed(t.candidate)), None)
            if steady is None or not self._says_nothing(steady.candidate):
                break
            self._set_aside.append(steady.proposal.law)
        else:
            return
        is_lenient = search.needs_one or self.settings.tol or self.settings.window
        for trial in [steady] if steady else tried:
            c, self._sources[id(trial.proposal.law)] = trial.candidate, place
            if not (c.is_steady or c.fails(criteria.INDEPENDENCE)):
                self.failed.append(c)
            is_whole = bool(library.guide) and trial.proposal.place == 0
            if c.is_steady or c.rate or (origins is None and (is_lenient or is_whole or _tells(c))):
                yield trial.proposal

    def _says_nothing(self, c: Candidate) -> bool:
        """Tell whether a steady sum is an accident of these runs, or only restates the equations.

        A sum of several curved terms that is the same on all runs is merely flat where they are.
        """
        assert isinstance(c.law, Expansion)
        if (c.with_rate or c).fails(criteria.STORAGE) and not c.is_steady:
            return True
        if c.is_idle and not (c.evidence.is_linear or len(c.law.basis) == 1):
            return True
        return c.with_rate is None and c.rate is None and not self.is_kept_by_dynamics(c.law)

    def _sums(
        self, search: Search, library: Library, bed: ProjectedTestbed, origins: Origins | None
    ) -> Iterator[Tested]:
        """Yield the tests of a library's best plain sum, and of sums with curves if it fails."""
        terms = [product(*p, *term) for p in self.parameter_factors for term in library.terms]
        terms = self.defined(terms)
        ground = self._ground(search, bed, ())
        terms = [term for term in terms if ground.is_new(term)]
        if not 0 < len(terms) < ground.columns.sample.freedom:
            return
        plain = shortest_sum(ground, terms)
        if plain is None:
            return
        trial = search.test(written(plain, origins))
        is_clean = plain.fit.quotient < _CLEAN + 2 * (self.noise or 0.0) ** 2
        has_curves = any(map(_has_curves, [*(c.law for c in search.known), *self._set_aside]))
        if not (has_curves or (is_clean and _has_passed(trial.candidate))):
            for curves in library.curves():
                curved = self._curved(search, library, bed, terms, curves, plain, trial)
                if curved is not None:
                    yield curved
                    if _has_passed(curved.candidate):
                        return
        yield trial

    def _curved(
        self,
        search: Search,
        library: Library,
        bed: ProjectedTestbed,
        terms: Sequence[Product],
        curves: Sequence[Spline],
        plain: Sum,
        trial: Tested,
    ) -> Tested | None:
        """Return the test of the best sum with some curves, if it beats the plain one's `trial`."""
        self.settings.watch.begin("fitting free curves")
        variables, origins = self.variables.by_place, trial.proposal.origins
        self.sums.prepare([], {variables[g.label]: np.unique(g.knots) for g in curves})
        ground = self._ground(search, bed, curves)
        guide = Fit(tuple(library.guide), np.ones(len(library.guide)), np.inf)
        objective = ground.guided(guide if library.guide else plain.fit)
        free = objective and with_curves(objective, terms, curves)
        if not free:
            return None
        is_needed = bool(library.guide) and not _has_passed(trial.candidate)
        if not (is_needed or _GAIN * free.fit.quotient < plain.fit.quotient):
            return None
        unnamed = search.test(written(free, origins))
        c = unnamed.candidate.with_rate or unnamed.candidate
        # A name has fewer numbers, and mends nothing else. A guided sum is reported in any case.
        could_hold = _has_passed(unnamed.candidate) or c.fails_only(
            criteria.LENGTH, criteria.CHANCE
        )
        if c.fails(criteria.STORAGE) or not (could_hold or library.guide):
            return None
        if not c.evidence.slow < DISTANCE_IF_LONG or self._says_nothing(unnamed.candidate):
            return unnamed if library.guide else None
        self.settings.watch.begin("naming a curve")
        name = search.test(written(named(free, plain), origins))
        is_better = _has_passed(name.candidate) or not _has_passed(unnamed.candidate)
        return name if is_better else unnamed

    def defined(self, terms: Sequence[Product]) -> list[Product]:
        """Return the terms that are finite on all rows, and whose squares do not overflow."""
        summed = [*map(self.variables.summed, terms)]
        self.sums.prepare(f for term in summed for f in term if isinstance(f, Total))
        sizes = (
            np.sum(self.sums.values(t) ** 2) + np.sum(self.sums.gradient(t) ** 2) for t in summed
        )
        return [term for term, size in zip(terms, sizes, strict=True) if size < np.inf]

    def _ground(self, search: Search, bed: ProjectedTestbed, curves: Sequence[Spline]) -> Ground:
        """Return the quotient beside the known laws, with the testbed's rate terms free."""
        ledger = bed.ledger
        sample = draw_sample(ledger.dataset if ledger else bed.dataset, _BLOCKS, _ROWS)
        columns = SummedColumns(sample, self.sums, self.variables, self.scaling, curves, self.lead)
        known = stack([*(c.law for c in search.known), *self._set_aside], self.scaling)
        supplies = sample.means(ledger.integrals[sample.rows]) if ledger else None
        metric = np.ones((self.scaling.n_states, 1))
        return Ground(columns, known, metric, self.settings.compute, False, supplies)


def _has_passed(c: Candidate) -> bool:
    """Tell whether a sum is steady, or would be beside its rate, if only that meant anything."""
    balance = c.with_rate or c
    is_exact = balance.fails(criteria.STORAGE) and balance.fails_only(criteria.STORAGE)
    return c.is_steady or is_exact or bool(c.rate and c.rate.accounts)


def _has_curves(law: Function) -> bool:
    """Tell whether a law holds a free curve, or a name that was found for one."""
    assert isinstance(law, Expansion)
    factors = (f for total in law.basis.features.items if total.is_summed for f in total.parts)
    return any(not (f.is_linear or getattr(f, "is_offered", False)) for f in factors)


def _tells(c: Candidate) -> bool:
    """Tell whether a failed sum says something, and is not merely the slowest of many."""
    is_brief = c.evidence.n_constants < _BRIEF
    is_near = c.fails(criteria.LEAK) or c.evidence.slow < NEAR
    return c.verdict is Verdict.REJECTED or (is_brief and is_near)

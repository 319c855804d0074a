"""The base of every kind of data whose laws are sums over members."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from copy import copy
from dataclasses import replace
from functools import cached_property
from itertools import chain, compress

import numpy as np

from ..._common import Array
from ..._data.preparation import Dataset, cut_into_windows
from ..._data.sample import Sample, draw_sample, testing_sample
from ..._data.scaling import Scaling
from ..._data.statistics import centered
from ..._data.trajectories import Trajectories, spread_out
from ..._dynamics.dynamics import Dynamics, NoEquations
from ..._field.learning import FieldFit
from ..._inference.evidence import Evidence
from ..._inference.excitation import with_drives_examined
from ..._inference.ledger import Ledger
from ..._inference.levels import some_rows
from ..._inference.verdict import Candidate, Standard
from ..._settings import Settings
from ..._solve.quotient.objective import Ground
from ..._terms.expansion import Expansion
from ..._terms.features import Identity
from ..._terms.function import Function, stack
from ..._terms.members import Key, Members
from ..._terms.products import Product, product
from ..._terms.rates import parameter_factors
from ..._terms.splines import Spline
from ..._terms.summands import Span
from ..._terms.totals import Total
from ..._tolerances import SEARCH_COST
from ..kind import Balance, Origins, Search, Stage, Tested
from .columns import SummedColumns
from .fitting import Library
from .origins import at_origins, origins_in, with_fitted_origins
from .projection import ProjectedTestbed, Projection
from .search import History, summed_stages
from .sums import Sums
from .user_terms import read_summands, span_of
from .variables import Variables, moved

_MOVING = 3  # states that a projection shows beside the sums
_BLOCKS, _ROWS = 4000, 40_000  # on which formulas compete


class SummedKind(ABC):
    """A `Kind` that is given by its terms.

    A subclass lists the terms of laws in `libraries` and those of rates in `rate_terms`, and
    may learn the `dynamics`. The search, the user's terms, parameters and drives come from here.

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

    def __init__(
        self, members: Members, dataset: Dataset, names: list[str], settings: Settings
    ) -> None:
        self.names, self.settings, self._given = names, settings, dataset
        self.scaling: Scaling = dataset.scaling
        self.variables = Variables(members)
        is_held = dataset.is_held if dataset.holds_out else None
        self.sums = Sums(members, dataset.data, dataset.scaling, settings.compute, is_held)
        self.constraints: Sequence[Tested] = ()
        self._restart()

    def _restart(self) -> None:
        self.history = History()
        self._origins: dict[int, float] = {}  # of the drives, as the balances have shown them
        self._samples: dict[
            tuple[Origins | None, float | None, bool], tuple[Sample, Ledger | None]
        ] = {}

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

    def span(self, key: Key) -> Span:
        """Return a variable's lowest and highest value, on some rows if there are many."""
        return span_of(self.variables.members, key, self._given)

    @property
    def moving(self) -> Array:
        """The states that show the motion, and do not wrap round."""
        return np.array(self.variables.members.states)

    def lead(self, terms: Sequence[Product], lively: Sequence[int]) -> tuple[int, float] | None:
        """Return the term that fixes a law's scale by custom, with its coefficient, if one does."""
        return None

    def timings(self, dataset: Dataset) -> tuple[str, ...]:
        """Return how the drives acted between the rows, as far as is known before any balance."""
        return dataset.timings

    def crossing(self, law: Expansion, rate: Expansion | None, is_exact: bool) -> float | None:
        """Return what `Testbed.crossing` does. By default no equation has a say."""
        return None

    def surprise(self, law: Expansion, rate: Expansion | None, evidence: Evidence) -> float:
        """Return the evidence against chance. A lone term has needed no search."""
        return evidence.surprise + (SEARCH_COST if len(law.basis) == 1 else 0.0)

    def notes(self, found: Sequence[Tested], field_error: float) -> list[str]:
        return []

    def standard(self, law: Function) -> Standard:
        """Return what is asked of a law."""
        return Standard(self.settings.threshold)

    @cached_property
    def dataset(self) -> Dataset:
        """The rows, with their drives examined."""
        if not (drives := self._given.drives):
            return self._given
        projection = self._projection(self._given, self._rate_totals)
        examined = with_drives_examined(projection.dataset).drives or drives
        # The projection has no equations of its own, so its choice of the timings means nothing.
        dataset = replace(self._given, drives=replace(examined, timings=drives.timings))
        return dataset.with_timings(self.timings(dataset))

    def given(self, candidate: Candidate) -> SummedKind:
        self.history.accept(candidate.law)
        if candidate.holds and candidate.rate:
            self._origins |= origins_in(candidate.rate, len(self.scaling.scale))
            self._samples.clear()
        return self

    def with_timings(self, timings: tuple[str, ...]) -> SummedKind:
        other = copy(self)
        other.dataset = self.dataset.with_timings(timings)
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
        if ledger and dataset.is_driven:
            ledger = at_origins(ledger, self._origins)
            if laws and isinstance(law := laws[-1], Expansion) and law.basis.is_linear:
                ledger = with_fitted_origins(ledger, projection.image(law))
        if window:
            dataset = cut_into_windows(dataset, window)
        return ProjectedTestbed(
            dataset,
            testing_sample(dataset),
            ledger,
            projection=projection,
            states=self._some,
            surprise_of=self.surprise,
            crossing_of=self.crossing,
        )

    @cached_property
    def _some(self) -> Trajectories:
        return some_rows(self.dataset.data)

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
        return summed_stages(self, self.history, search)

    def all_libraries(self) -> Iterator[Library]:
        """Yield the user's terms alone, and then each library with them.

        Each comes a second time with the parameters as factors, since a law times a function of
        the parameters is no better law. With a degree of 0, a library keeps only the terms that a
        law is sure to hold.
        """
        libraries: Iterable[Library] = self.libraries()
        if self.settings.degree == 0:
            libraries = (replace(own, terms=own.guide) for own in libraries if own.guide)
        if self.offered:
            libraries = chain([Library("a sum of your terms", ())], libraries)
        for library in libraries:
            terms = [*dict.fromkeys([*library.terms, *self.offered])]
            yield replace(library, terms=terms)
            if len(self.parameter_factors) > 1:
                products = [product(*p, *term) for p in self.parameter_factors for term in terms]
                yield replace(library, terms=[*dict.fromkeys(products)])

    def defined(self, terms: Sequence[Product]) -> list[Product]:
        """Return the terms that are finite on all rows, and whose squares do not overflow."""
        summed = [*map(self.variables.summed, terms)]
        self.sums.prepare(f for term in summed for f in term if isinstance(f, Total))

        def is_finite(term: Product) -> bool:
            parts = self.sums.values(term), self.sums.gradient(term)
            return all(np.vdot(part, part) < np.inf for part in parts)

        return list(compress(terms, map(is_finite, summed)))

    def ground(
        self,
        known: Sequence[Function],
        origins: Origins | None,
        window: float | None,
        curves: Sequence[Spline] = (),
        is_training: bool = True,
    ) -> Ground | None:
        """Return the quotient beside some laws, with the rate terms free if `origins` are given.

        It is None if a leak's rate is sought, and the rows are too far apart for that. One that
        `is_training` lacks the held-out runs.
        """
        if (key := (origins, window, is_training)) not in self._samples:
            bed = self.testbed([], origins, window)
            dataset = bed.ledger.dataset if bed.ledger else bed.dataset
            self._samples[key] = (
                draw_sample(dataset, _BLOCKS, _ROWS, is_training=is_training),
                bed.ledger,
            )
        sample, ledger = self._samples[key]
        if origins is not None and ledger is None and not self.dataset.is_driven:
            return None
        self.sums.prepare(
            [], {self.variables.by_place[g.label]: np.unique(g.knots) for g in curves}
        )
        columns = SummedColumns(sample, self.sums, self.variables, self.scaling, curves, self.lead)
        supplies = sample.means(ledger.integrals[sample.rows]) if ledger else None
        metric, compute = np.ones((self.scaling.n_states, 1)), self.settings.compute
        return Ground(columns, stack(known, self.scaling), metric, compute, False, supplies)

"""The kind of data in which every column is a quantity of its own."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..._data.layout import find_layouts, like_columns
from ..._data.preparation import Dataset, cut_into_windows, without_runs
from ..._data.sample import Sample, testing_sample
from ..._data.scaling import Scaling
from ..._dynamics.dynamics import Dynamics
from ..._dynamics.ode import Ode
from ..._field.learning import FieldFit, learn_field
from ..._inference.excitation import with_drives_examined
from ..._inference.fresh import Frozen
from ..._inference.ledger import Ledger
from ..._inference.redundancy import condensed
from ..._inference.testbed import Testbed
from ..._inference.verdict import Candidate, Standard, Verdict, judge
from ..._settings import Settings
from ..._solve.residuals import Residuals, reliable_rows
from ..._terms.expansion import Expansion
from ..._terms.function import Function
from ..._terms.nested import Library, make_library
from ..._terms.products import Product, features_of
from ..._terms.user_terms import read_terms
from ..kind import Balance, Origins, Search, Stage, Tested
from .notes import grid_notes, layout_notes, map_notes
from .problem import Problem, Workspace
from .solvers.constraints import linear_constraints, redundant_states
from .stages import at_hand, table_stages

_OVERSTATED = 3.0  # times the noise that a law shows, beyond which the estimate was motion


@dataclass(frozen=True)
class PlainTable:
    """A `Kind`. Its `dataset` lacks the rows on which the laws found so far do not hold."""

    dataset: Dataset
    scaling: Scaling
    settings: Settings
    names: list[str]
    offered: Sequence[Product] = ()  # the user's terms
    constraints: Sequence[Tested] = ()
    redundant: Sequence[int] = ()  # as many states, which the others then determine

    @classmethod
    def of(cls, dataset: Dataset, names: list[str], settings: Settings) -> PlainTable:
        """Return a prepared table with the user's terms, its like sites and its constraints."""
        dataset, given = with_drives_examined(dataset), dataset.scaling
        if settings.init == "search" and settings.degree is None:
            layouts = find_layouts(dataset.data, dataset.sampling, given.working(), names)
            dataset = replace(dataset, layouts=layouts)
        dataset = replace(dataset, scaling=given.working(like_columns(dataset.layouts)))
        data, scaling, offered = dataset.data, dataset.scaling, []
        if settings.terms and settings.init == "search":
            x = scaling.restore(data.inputs).clip(scaling.low, scaling.high)
            units = np.broadcast_to(np.array(scaling.units or 1.0), len(names))
            constants = dict(settings.constants)
            offered = read_terms(settings.terms, constants, names, x, data.n_states, units)
        return cls(dataset, given, settings, names, offered)._with_constraints()

    def _with_constraints(self) -> PlainTable:
        """Return the table with the linear relations that hold in every row."""
        dataset, found, watch = self.dataset, list[Tested](), self.settings.watch

        def test(law: Function) -> Candidate:
            watch.tick()
            return self.tested(law, (), self.standard().of_user(self.settings))

        if self.settings.degree != 0:
            with watch.limited():
                found += linear_constraints(self.whole, test, watch.tick)
        if not (found := found[: dataset.data.n_states - 1]):
            return self
        redundant = redundant_states(found, self.whole)
        # Copies of a few columns are no like sites. A column that never moves belongs to none.
        n_still = sum(trial.candidate.evidence.is_lone for trial in found)
        if 2 * len(found) - n_still > dataset.data.n_states:
            dataset = replace(dataset, layouts=())
        return replace(self, dataset=dataset, constraints=found, redundant=redundant)

    @cached_property
    def library(self) -> Library:
        dataset = self.dataset
        return make_library(dataset.scaling, dataset.data.inputs, self.redundant, powers=(1, -1, 0))

    @cached_property
    def whole(self) -> Sample:
        """The rows on which laws are tested, as whole runs."""
        return testing_sample(self.dataset)

    @cached_property
    def _few_constraints(self) -> list[Function]:
        """Constraints that stand for all of them, beside any formula that the search can write."""
        features = (*self.library.features.items, *features_of(self.offered))
        read = {j for f in features for j in f.columns if j < self.dataset.data.n_states}
        return condensed([trial.candidate.law for trial in self.constraints], read, self.whole)

    @cached_property
    def space(self) -> Workspace:
        return Workspace(self.dataset, self.library, self.offered, self.settings)

    @cached_property
    def _in_windows(self) -> PlainTable:
        assert self.settings.window is not None
        return replace(self, dataset=cut_into_windows(self.dataset, self.settings.window))

    @cached_property
    def _ledgers(self) -> dict[Origins, Ledger]:
        return {}

    def tested(
        self, law: Function, earlier: Sequence[Tested], standard: Standard, is_frozen: bool = False
    ) -> Candidate:
        """Return the verdict on a function that no stage has proposed, and that has no rate.

        It `is_frozen` if it was fitted without the held-out runs.
        """
        table = self._in_windows if standard.is_windowed else self
        known = [trial.candidate for trial in earlier]
        bed = Testbed(table.dataset, table.whole)
        return judge(law, bed, known, standard, frozen=Frozen(law, bed) if is_frozen else None)

    def problem(self, search: Search) -> Problem:
        """Return what the solvers are given in a search."""
        known, table = search.known, self._in_windows if search.window else self
        constraints = {id(trial.candidate) for trial in self.constraints}
        curved = [c.evidence for c in known if c.holds and not c.evidence.is_linear]
        return Problem(
            search,
            table.space,
            table.whole,
            earlier=(*self._few_constraints, *(c.law for c in known if id(c) not in constraints)),
            formulas=tuple(c.law for c in known if isinstance(c.law, Expansion) and not c.is_idle),
            precision=max((e.slow_upper for e in curved), default=np.inf),
            # Once the best candidate left is only approximate, a wide search finds mere imitations.
            is_brief=not all(c.is_steady for c in known),
        )

    def stages(self, search: Search) -> Iterator[Stage]:
        problem = self.problem(search)
        if self.settings.watch.has_cut:
            yield Stage("what is at hand", lambda: at_hand(problem))
        else:
            yield from table_stages(problem)

    def testbed(
        self, laws: Sequence[Function], origins: Origins | None, window: float | None
    ) -> Testbed:
        table = self._in_windows if window else self
        ledger = self.space.ledger if origins is not None or self.dataset.is_driven else None
        if ledger and origins:
            ledger = self._ledgers.setdefault(origins, ledger.at(origins))
        return Testbed(table.dataset, table.whole, ledger)

    def standard(self, law: Function | None = None) -> Standard:
        return Standard(self.settings.threshold)

    def given(self, candidate: Candidate) -> PlainTable:
        """Return the table without the runs that break a law, and the rows that it leaves out."""
        if not candidate.is_conserved:
            return self
        dataset = without_runs(self.dataset, candidate.evidence.outliers)
        dataset = dataset.take(reliable_rows(candidate.law, dataset.data.inputs, self.whole.noise))
        dataset = _with_noise_shown(dataset, candidate, self.whole)
        return self if dataset is self.dataset else replace(self, dataset=dataset)

    def with_timings(self, timings: tuple[str, ...]) -> PlainTable:
        return replace(self, dataset=self.dataset.with_timings(timings))

    def dynamics(
        self, kept: Sequence[Function], hints: Sequence[Function], balances: Sequence[Balance]
    ) -> FieldFit[Dynamics]:
        redundant = list(self.redundant)
        fit = learn_field(self.dataset, redundant, kept, hints, self.settings, self.names, balances)
        return replace(fit, field=Ode(fit.field))

    def notes(self, found: Sequence[Tested], field_error: float) -> list[str]:
        shown = [t.candidate.law for t in found if t.candidate.verdict is not Verdict.REJECTED]
        notes = layout_notes(shown, self.dataset.layouts, self.names)
        return notes + map_notes(self.dataset, field_error) + grid_notes(self.dataset)


def _with_noise_shown(dataset: Dataset, c: Candidate, sample: Sample) -> Dataset:
    """Return the data set with no more noise than a curved law's jitter shows.

    Between rows that are far apart, fast motion passes for noise.
    """
    sampling = dataset.sampling
    if c.evidence.is_linear or not (sampling.is_noisy and sampling.is_sparse):
        return dataset
    own = Residuals.of(c.law, sample)
    if not _OVERSTATED * (share := own.noise_shown) < 1:
        return dataset
    noise = np.where(own.gradient.any(0), share, 1) * sampling.noise
    return replace(dataset, sampling=replace(sampling, noise=noise))

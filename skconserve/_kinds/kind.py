"""What the loop asks of a kind of data, and what it hands to one."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np

from .._common import Array
from .._data.preparation import Dataset
from .._data.scaling import Scaling
from .._dynamics.dynamics import Dynamics
from .._field.learning import FieldFit
from .._inference.fresh import Frozen
from .._inference.testbed import Testbed
from .._inference.verdict import Candidate, Standard, Verdict, judge
from .._settings import Settings
from .._solve.writing.rounding import Estimate
from .._terms.expansion import Expansion
from .._terms.function import Function

Origins = tuple[float, ...]  # from which the terms of a rate measure each column
Balance = tuple[Expansion, Expansion]  # a stored quantity, and its rate

_WORTH_THE_LENGTH = 10  # times less drift, for a long candidate to come before a short one


@dataclass(frozen=True, eq=False)
class Proposal:
    """A function that may be a law, with what is known of its numbers."""

    law: Function
    values: Array | None = None  # of a formula's coefficients, before rounding
    errors: Array | None = None
    constants: tuple[Estimate, ...] = ()  # the user's
    bands: tuple[Array, ...] = ()  # each free curve's standard error at its nodes
    place: float = float("inf")  # of a short formula among the others, from 0
    rivals: tuple[Function, ...] = ()
    losses: list[float] = field(default_factory=list)  # of a network's training
    origins: Origins | None = None  # None if no rate is sought; empty for the usual ones
    frozen: Function | None = None  # as it was chosen and fitted without the held-out runs

    @property
    def lead(self) -> int | None:
        """The term whose coefficient was held, and so has no error."""
        return None if self.errors is None else int(np.argmin(self.errors))


@dataclass(frozen=True)
class Tested:
    """A proposal with its verdict."""

    __test__ = False  # for pytest, which goes by the name

    proposal: Proposal
    candidate: Candidate


class Stage(NamedTuple):
    """One way to look for a law. The loop skips it once a law is found, unless it `refines`."""

    title: str
    propose: Callable[[], Iterable[Proposal]]
    refines: bool = False


class Kind(Protocol):
    """A kind of data, such as a table or a field on a grid, with one data set of that kind.

    Most kinds are a set of terms, and need only subclass `sums.SummedKind`.
    """

    @property
    def dataset(self) -> Dataset:
        """The standardised rows."""

    @property
    def scaling(self) -> Scaling:
        """That of `dataset`, in the user's own units."""

    @property
    def settings(self) -> Settings:
        """The user's arguments."""

    @property
    def constraints(self) -> Sequence[Tested]:
        """The relations that are known before any search."""

    def stages(self, search: Search) -> Iterator[Stage]:
        """Yield the ways to look for one more law, the cheapest first.

        The loop runs each before it asks for the next, so `search.tried` shows how they fared.
        Once `max_time` has cut the search, it asks again for whatever can be had at once.
        """

    def testbed(
        self, laws: Sequence[Function], origins: Origins | None, window: float | None
    ) -> Testbed:
        """Return the rows on which to test some laws, in windows of that length if one is given.

        It has rate terms if `origins` are given or the data are driven, where the rows allow it.
        """

    def standard(self, law: Function) -> Standard:
        """Return what is asked of a law, unless the user gives `tol` or `window`."""

    def given(self, candidate: Candidate) -> Kind:
        """Return the kind in which to go on, once a candidate has been accepted."""

    def with_timings(self, timings: tuple[str, ...]) -> Kind:
        """Return the kind as it was before any search, with other timings of its drives."""

    def dynamics(
        self, kept: Sequence[Function], hints: Sequence[Function], balances: Sequence[Balance]
    ) -> FieldFit[Dynamics]:
        """Return the equations of motion, which keep some laws and follow some balances.

        `hints` are all the functions whose terms those equations are likely to share.
        """

    def notes(self, found: Sequence[Tested], field_error: float) -> list[str]:
        """Return what `summary` is to say of the data."""


@dataclass(frozen=True)
class Search:
    """The search for one more law, beside the `known` candidates.

    It uses the default standard, so that `tol` only chooses among the same candidates. With a
    `window`, the runs are cut into pieces of that length.
    """

    kind: Kind
    known: tuple[Candidate, ...] = ()
    window: float | None = None
    tried: list[Tested] = field(default_factory=list)  # what the stages have proposed
    log: dict[Proposal, Tested] = field(default_factory=dict)  # that, and what they looked at

    @property
    def has_law(self) -> bool:
        return any_steady(self.tried)

    @property
    def needs_one(self) -> bool:
        """Whether the user has asked for more laws than are known, conserved or not."""
        settings = self.kind.settings
        return sum(not c.is_idle for c in self.known) < (settings.n_laws or settings.fewest)

    def test(self, proposal: Proposal) -> Tested:
        """Return a proposal with its verdict. A stage may ask before it yields, at no cost."""
        if proposal not in self.log:
            watch = self.kind.settings.watch
            watch.tick()
            self.log[proposal] = self.held_to(self.kind.standard(proposal.law), proposal)
            watch.saw(self.log[proposal].candidate.evidence.drift)
        return self.log[proposal]

    def held_to(self, standard: Standard, proposal: Proposal) -> Tested:
        """Return a proposal with its verdict under some standard."""
        laws = [*(c.law for c in self.known), proposal.law]
        window = self.kind.settings.window if standard.is_windowed else self.window
        bed = self.kind.testbed(laws, proposal.origins, window)
        frozen = None
        if proposal.frozen is not None and bed.dataset.holds_out:
            both = self.kind.testbed([proposal.frozen, proposal.law], None, window)
            frozen = Frozen(proposal.frozen, both)
        return Tested(
            proposal, judge(proposal.law, bed, self.known, standard, proposal.lead, frozen)
        )


def any_steady(tried: Iterable[Tested]) -> bool:
    """Tell whether some candidate is a law or a constraint."""
    return any(trial.candidate.is_steady for trial in tried)


def best_first(tried: Iterable[Tested]) -> list[Tested]:
    """Return candidates in the order of their verdicts, and then of their brevity.

    Of those that leak, one whose rate is known comes first, and then one that was fitted beside
    rate terms, since it has no terms that only hide the leak. A long fit must be far steadier than
    every short one to come before them.
    """
    tried = list(tried)
    short = [t.candidate.evidence.slow for t in tried if t.proposal.place < np.inf]

    def merit(trial: Tested) -> tuple[int, bool, bool, float, float]:
        c, place = trial.candidate, trial.proposal.place
        rank = 0 if c.is_constraint else c.verdict.rank
        is_explained = c.verdict is Verdict.APPROXIMATE and bool(c.rate and c.rate.accounts)
        if place < np.inf:
            return rank, not is_explained, True, place, float(trial.proposal.origins is None)
        drift = c.evidence.slow_upper
        is_far_better = _WORTH_THE_LENGTH * drift < min(short, default=0)
        return rank, not is_explained, not is_far_better, place, drift

    return sorted(tried, key=merit)

"""The rows on which a law is tested."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

from .._common import Array
from .._data.preparation import Dataset
from .._data.sample import Sample
from .._data.trajectories import Trajectories
from .._terms.expansion import Expansion
from .._terms.function import Function
from .._terms.products import Product
from .evidence import Evidence
from .freedom import term_values
from .ledger import Ledger
from .levels import some_rows

F = TypeVar("F", bound=Function)


@dataclass(frozen=True)
class Testbed:
    """A sample of a data set and, if the law may have a rate, the terms that it may have.

    Here the columns are the states themselves. Where those are too many, a subclass projects them
    on a few coordinates, and translates each formula to those and back.
    """

    __test__ = False  # for pytest, which goes by the name

    dataset: Dataset
    sample: Sample
    ledger: Ledger | None = None

    def image(self, law: F) -> F:
        """Return a function of the states as one of this table's columns."""
        return law

    def original(self, formula: Expansion) -> Expansion:
        """Return a formula in this table's columns as one in the states."""
        return formula

    def term_values(self, terms: Sequence[Product], sample: Sample) -> Array:
        """Return terms in the states on the blocks of a sample, shape (blocks, terms)."""
        return term_values(terms, sample)

    def surprise(self, law: Function, rate: Expansion | None, evidence: Evidence) -> float:
        """Return the evidence against chance for a law and any rate. Here the rows hold it all."""
        return evidence.surprise

    def crossing(self, law: Function, rate: Expansion | None, is_exact: bool) -> float | None:
        """Return how far a learned equation leaves a law's level sets, as a share of the limit.

        A law that need not be exact may do so about as much as on the runs. Here no equation is
        known before the laws, so the result is None.
        """
        return None

    @property
    def some(self) -> Trajectories:
        """A few rows of the states themselves, from all parts of a few runs."""
        return some_rows(self.sample.data)

    @property
    def rows(self) -> Array:
        """Some rows of the standardised states, parameters and drives themselves."""
        sample = self.ledger.sample if self.ledger else self.sample
        return sample.data.wide[:: sample.size]

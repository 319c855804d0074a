"""Short spans of the runs, with the time integrals of all the terms that a rate may have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._common import Array
from .._data.neighbours import is_pure_position, rates_and_powers, velocity_columns
from .._data.preparation import Dataset, cut_into_spans, hold_out, is_under_way, some_spans
from .._data.quadrature import Integrals
from .._data.sample import Sample, testing_sample
from .._terms.expansion import Expansion
from .._terms.function import Function, values_of
from .._terms.products import Product, to_basis
from .._terms.rates import rate_terms, with_origins
from .rest import first_origins

_ROWS, _NUMBERS = 24_000, 400_000  # more would fix no further digit that a rate's model deserves
_ROWS_PER_TERM, _MOST_TERMS = 12, 120


@dataclass(frozen=True)
class Ledger:
    dataset: Dataset  # each of whose runs is a span
    pairs: dict[int, int]  # the velocity of each position
    positions: Sequence[int]  # those of them that have no decay of their own
    origins: tuple[float, ...]  # from which the terms measure each column
    rules: Integrals
    sample: Sample  # on which balances are tested
    offered: Sequence[Product] | None = None  # in place of the terms of a table's columns

    @classmethod
    def of(
        cls, dataset: Dataset, window: float | None, offered: Sequence[Product] | None = None
    ) -> Ledger | None:
        """Return None where the rows are too few, or too far apart, for integrals."""
        if dataset.is_map or dataset.sampling.is_coarse:
            return None
        data, sampling = dataset.data, dataset.sampling
        n_rows = min(_ROWS, _NUMBERS / data.wide.shape[1])
        moving = data.take(is_under_way(data)) if dataset.is_driven else data
        if (spans := some_spans(cut_into_spans(moving, sampling, window), n_rows)) is None:
            return None
        pairs, pure = _velocities(dataset) if offered is None else ({}, [])
        is_held = hold_out(spans, np.random.default_rng(0))
        dataset = replace(dataset, data=spans, is_held=is_held, has_own_runs=False)
        rules = Integrals(spans, dataset.timings, sampling.white_noise)
        origins = first_origins(dataset, {q: pairs[q] for q in pure}, rules.rule)
        ledger = cls(dataset, pairs, pure, origins, rules, testing_sample(dataset), offered)
        return ledger if ledger.terms else None

    @property
    def speeds(self) -> list[int]:
        """The velocities of `positions`."""
        return [self.pairs[q] for q in self.positions]

    @property
    def flows(self) -> list[int]:
        """The other states, such as currents and amounts, but for angles."""
        known = {*self.positions, *self.speeds, *self.dataset.scaling.angles}
        return [j for j in range(self.dataset.data.n_states) if j not in known]

    def at(self, origins: Sequence[float]) -> Ledger:
        """Return the same spans, with terms that measure the columns from other origins."""
        return self if tuple(origins) == self.origins else replace(self, origins=tuple(origins))

    @cached_property
    def terms(self) -> list[Product]:
        if self.offered is not None:
            first_drive = self.dataset.data.inputs.shape[1]
            return with_origins(self.offered, [0.0] * first_drive + [*self.origins[first_drive:]])
        spans, scaling = self.dataset.data, self.dataset.wide_scaling
        x, most = scaling.restore(spans.wide), min(len(spans) // _ROWS_PER_TERM, _MOST_TERMS)
        n_drives = len(self.dataset.timings)
        return rate_terms(scaling, x, self.origins, n_drives, self.pairs, self.positions, most)

    @cached_property
    def integrals(self) -> Array:
        """Those of `terms`, shape (rows, terms)."""
        return self.of_terms(self.terms)

    def of_terms(self, terms: Sequence[Product]) -> Array:
        basis = to_basis(terms, self.dataset.wide_scaling)
        return self.integrate(Expansion(basis, np.eye(len(terms))))

    def integrate(self, function: Function) -> Array:
        """Return the integrals from the start of each span, shape (rows, outputs)."""
        return self.rules.rule.integrals(partial(values_of, function))

    def errors(self, rate: Function) -> Array:
        """Return how a rate's integral changes with a lower order, and with the noise doubled."""
        return self.rules.errors(partial(values_of, rate))


def _velocities(dataset: Dataset) -> tuple[dict[int, int], list[int]]:
    """Return the velocity of each position, and the positions that have no decay of their own."""
    rates, powers, noise = rates_and_powers(dataset.data, dataset.sampling)
    means = powers[..., 0]
    pairs = velocity_columns(rates, means, noise)
    return pairs, [q for q, v in pairs.items() if is_pure_position(rates[:, q], *means.T[[v, q]])]

"""Short spans of the runs, with the time integrals of all the terms that a rate may have."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from .._common import Array
from .._data.neighbours import is_pure_position, rates_and_powers, velocity_columns
from .._data.noise import ORDER, SAMPLES, divided_differences, robust_deviation
from .._data.preparation import Dataset, cut_into_spans, hold_out
from .._data.quadrature import DEGREE, Quadrature
from .._data.trajectories import spread_out
from .._functions.expansion import Expansion
from .._functions.function import Function, values_of
from .._library.products import Product, to_basis
from .._library.rates import rate_terms

_ROWS, _NUMBERS = 24_000, 400_000  # more would fix no further digit that a rate's model deserves
_FEWEST_ROWS = 4  # of a span
_ROWS_PER_TERM, _MOST_TERMS = 12, 120
_ROUGHEST = 0.1  # of a drive's deviation; what is rougher from row to row is signal


@dataclass(frozen=True)
class Ledger:
    dataset: Dataset  # each of whose runs is a span
    terms: Sequence[Product]
    pairs: dict[int, int]  # the velocity of each position
    speeds: Sequence[int]  # those of the positions that have no decay of their own

    @classmethod
    def of(cls, dataset: Dataset, window: float | None = None) -> Ledger | None:
        """Return None where the rows are too few, or too far apart, for integrals."""
        if dataset.is_map or dataset.sampling.is_coarse:
            return None
        spans = cut_into_spans(dataset.data, dataset.sampling, window)
        long = np.flatnonzero(spans.lengths >= _FEWEST_ROWS)
        if not len(long):
            return None
        rows = min(_ROWS, _NUMBERS / spans.wide.shape[1])
        most = max(int(rows / spans.lengths[long].mean()), 1)
        spans = spans.take(np.isin(spans.run, long[spread_out(len(long), most)]))
        rates, powers, noise = rates_and_powers(dataset.data, dataset.sampling)
        means = powers[..., 0]
        pairs = velocity_columns(rates, means, noise)
        pure = [q for q, v in pairs.items() if is_pure_position(rates[:, q], *means.T[[v, q]])]
        scaling, n_drives = dataset.wide_scaling, len(dataset.drives.names) if dataset.drives else 0
        x, most = scaling.restore(spans.wide), min(len(spans) // _ROWS_PER_TERM, _MOST_TERMS)
        terms = rate_terms(scaling, x, n_drives, pairs, pure, most)
        is_held = hold_out(spans, np.random.default_rng(0))
        dataset, speeds = replace(dataset, data=spans, is_held=is_held), [pairs[q] for q in pure]
        return cls(dataset, terms, pairs, speeds) if terms else None

    @cached_property
    def integrals(self) -> Array:
        """Those of `terms`, shape (rows, terms)."""
        return self.of_terms(self.terms)

    def of_terms(self, terms: Sequence[Product]) -> Array:
        basis = to_basis(terms, self.dataset.wide_scaling)
        return self.integrate(Expansion(basis, np.eye(len(terms))))

    def integrate(self, function: Function) -> Array:
        """Return the integrals from the start of each span, shape (rows, outputs)."""
        return self._rules[0].integrals(partial(values_of, function))

    def errors(self, rate: Function) -> Array:
        """Return how a rate's integral changes with a lower order, and with the noise doubled."""
        own, *others = (rule.integrals(partial(values_of, rate)) for rule in self._rules)
        return np.hstack(others) - own

    @cached_property
    def _rules(self) -> list[Quadrature]:
        data, drives, sampling = self.dataset.data, self.dataset.drives, self.dataset.sampling
        rule = partial(Quadrature.of, is_held=drives.is_held if drives else ())
        d, rng = data.n_states, np.random.default_rng(0)
        noise = np.pad(sampling.noise * sampling.is_noisy, (0, data.inputs.shape[1] - d))
        shaken = replace(data, inputs=data.inputs + noise * rng.normal(size=data.inputs.shape))
        if data.drives is not None and len(first := data.window_starts(ORDER + 1, SAMPLES)):
            alone = replace(data, inputs=data.drives, n_states=data.drives.shape[1])
            noise = robust_deviation(divided_differences(alone, first, ORDER))
            errors = noise * (noise < _ROUGHEST) * rng.normal(size=data.drives.shape)
            shaken = replace(shaken, drives=data.drives + errors)
        return [rule(data), rule(data, degree=DEGREE - 2), rule(shaken)]

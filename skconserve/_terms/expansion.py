"""Linear combinations of the terms of a basis."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from math import prod

import numpy as np

from .._common import Array
from .basis import Basis, Term
from .features import Features
from .modules.parts import Polynomial
from .modules.quantities import Inputs, Quantity, applied, binary_unit


@dataclass(frozen=True)
class Expansion:
    """Linear combinations of a basis, with `coefficients` of shape (terms, outputs)."""

    basis: Basis
    coefficients: Array

    def __post_init__(self) -> None:
        if self.coefficients.ndim != 2 or len(self.coefficients) != len(self.basis):
            raise ValueError("the coefficients do not match the basis")

    @property
    def n_outputs(self) -> int:
        return self.coefficients.shape[1]

    @property
    def width(self) -> int:
        return (
            self.basis.plan.size + len(self.basis.features) * self.basis.features.scaling.n_states
        )

    def mix(self, matrix: Array) -> Expansion:
        return Expansion(self.basis, self.coefficients @ matrix)

    def apart(self) -> Expansion:
        """Return the terms of the first output, each with its coefficient, as outputs."""
        return Expansion(self.basis, np.diag(self.coefficients[:, 0]))

    @cached_property
    def _readout(self) -> Array:
        """The map from the table to the outputs, then to their derivatives by each feature."""
        plan = self.basis.plan
        matrix = np.zeros((plan.size, 1 + len(plan.partials), self.n_outputs))
        matrix[plan.rows, 0] = self.coefficients
        for feature, (terms, quotients, powers) in enumerate(plan.partials):
            matrix[quotients, 1 + feature] = powers[:, None] * self.coefficients[terms]
        return matrix.reshape(plan.size, -1)

    def _table(self, features: Array) -> Array:
        plan = self.basis.plan
        table = np.empty((plan.size, features.shape[1]))
        table[0] = 1
        for rows, parents, factors in plan.levels:
            np.multiply(table.take(parents, 0), features.take(factors, 0), out=table[rows])
        return table

    def values(self, z: Array) -> Array:
        table = self._table(self.basis.features.values(z))
        readout = self._readout[:, : self.n_outputs]
        if self.n_outputs == 1 or self.basis.is_polynomial or np.isfinite(table.sum()):
            return table.T @ readout
        # An output stays defined where only another's terms are not.
        is_bad = ~np.isfinite(table)
        return np.where(is_bad.T @ (readout != 0), np.nan, np.where(is_bad, 0, table).T @ readout)

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        return self.basis.features.chained(z, self._of_features)

    def _of_features(self, features: Array) -> tuple[Array, Array]:
        """Return the outputs, and their derivatives by the features: (rows, features, outputs)."""
        out = self._table(features).T @ self._readout
        out = out.reshape(len(out), 1 + len(features), self.n_outputs)
        return out[:, 0], out[:, 1:]

    def quantity(self, inputs: Inputs) -> Quantity:
        """Return the first output as a part of a Torch module."""
        features = self.basis.features
        inputs = features.in_own_units(inputs)
        # One part computes all the sums, and an offset would need a step of its own.
        sums = [f for f in features.items if f.is_summed and not f.shift]
        others = [f for f in features.items if f not in sums]
        parts = [f.shifted(inputs) for f in others]
        units = [part.unit for part in parts]
        if sums:
            part, own = sums[0].together(sums).quantities(inputs)
            parts, units = [*parts, part], units + own
        places = [[*others, *sums].index(f) for f in features.items]
        sizes = [units[k] / f.size for k, f in zip(places, features.items, strict=True)]
        weights = self.coefficients[:, 0] * [prod(sizes[k] for k in t) for t in self.basis.terms]
        if not any(self.basis.terms):
            return Quantity(float(weights.sum()))
        terms = [[places[k] for k in term] for term in self.basis.terms]
        unit = binary_unit(np.abs(weights).max())
        return applied(Polynomial(terms, len(units), weights / unit), parts, unit)


def add_expansions(expansions: Sequence[Expansion]) -> Expansion:
    """Add expansions over one shared basis, so that common terms are evaluated once."""
    items = tuple(dict.fromkeys(f for e in expansions for f in e.basis.features.items))
    total: dict[Term, Array] = {}
    for expansion in expansions:
        place = [items.index(feature) for feature in expansion.basis.features.items]
        for term, row in zip(expansion.basis.terms, expansion.coefficients, strict=True):
            shared = tuple(sorted(place[factor] for factor in term))
            total[shared] = total.get(shared, 0) + row
    basis = Basis(Features(expansions[-1].basis.features.scaling, items), tuple(total))
    coefficients = np.reshape(list(total.values()), (len(total), expansions[0].n_outputs))
    return Expansion(basis, coefficients)

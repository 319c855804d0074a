"""Products of features, and linear combinations of them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import MAX_DEGREE, Array
from .features import Features

Term = tuple[int, ...]  # the features multiplied, in ascending order: (0, 0, 2) is u0**2 * u2


@dataclass(frozen=True)
class Plan:
    """How to build the terms and their derivatives with one multiplication each.

    The table of products starts with the constant 1 and is ordered by degree.
    """

    size: int
    levels: list[tuple[slice, Array, Array]]  # rows = table[parents] * features[factors]
    rows: Array  # where each term stands in the table
    partials: list[tuple[Array, Array, Array]]  # per feature: terms, their quotients, powers


@dataclass(frozen=True)
class Basis:
    """A list of terms over some features."""

    features: Features
    terms: tuple[Term, ...]

    def __post_init__(self) -> None:
        if self.degree > MAX_DEGREE:
            raise ValueError(f"a term's degree exceeds the limit of {MAX_DEGREE}")

    @classmethod
    def of(cls, features: Features, terms: Sequence[Term]) -> Basis:
        """Return the basis of `terms`, over only the features that they use."""
        used = sorted(set().union(*terms))
        if used != list(range(len(used))):
            place = {factor: k for k, factor in enumerate(used)}
            terms = [tuple(map(place.__getitem__, term)) for term in terms]
        return cls(Features(features.scaling, tuple(features.items[f] for f in used)), tuple(terms))

    def __len__(self) -> int:
        return len(self.terms)

    @cached_property
    def degree(self) -> int:
        return max(map(len, self.terms), default=0)

    @cached_property
    def state_degree(self) -> int:
        """The degree in the states, whatever the parameters do."""
        d = self.features.scaling.n_states
        is_state = [feature.columns[0] < d for feature in self.features.items]
        return max((sum(map(is_state.__getitem__, term)) for term in self.terms), default=0)

    @property
    def is_linear(self) -> bool:
        return self.state_degree <= 1 and all(f.kind == "identity" for f in self.features.items)

    def has(self, kind: str) -> bool:
        return any(feature.kind == kind for feature in self.features.items)

    def subset(self, which: Sequence[int] | Array) -> Basis:
        return Basis.of(self.features, [self.terms[k] for k in which])

    @cached_property
    def plan(self) -> Plan:
        quotients = [
            (factor, k, _without(term, factor), term.count(factor))
            for k, term in enumerate(self.terms)
            for factor in set(term)
        ]
        needed = {(), *self.terms, *(quotient for _, _, quotient, _ in quotients)}
        closure = {term[:n] for term in needed for n in range(len(term) + 1)}
        table = sorted(closure, key=lambda term: (len(term), term))
        row = {term: k for k, term in enumerate(table)}
        levels = []
        for degree in range(1, self.degree + 1):
            level = [term for term in table if len(term) == degree]
            parents, factors = np.array([(row[term[:-1]], term[-1]) for term in level]).T
            levels.append((slice(row[level[0]], row[level[-1]] + 1), parents, factors))
        links = np.array([(f, k, row[q], n) for f, k, q, n in quotients], int).reshape(-1, 4)
        partials = [links[links[:, 0] == f].T for f in range(len(self.features))]
        rows = np.array([row[term] for term in self.terms], int)
        return Plan(len(table), levels, rows, [(p[1], p[2], p[3]) for p in partials])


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
        return self._table(self.basis.features.values(z)).T @ self._readout[:, : self.n_outputs]

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        features, jacobian = self.basis.features.evaluate(z)
        out = self._table(features).T @ self._readout
        out = out.reshape(len(z), 1 + len(features), self.n_outputs)
        return out[:, 0], out[:, 1:].transpose(0, 2, 1) @ jacobian


def add_expansions(expansions: Sequence[Expansion]) -> Expansion:
    """Add expansions over one shared basis, so that common terms are evaluated once."""
    items = tuple(dict.fromkeys(f for e in expansions for f in e.basis.features.items))
    total: dict[Term, Array] = {}
    for expansion in expansions:
        place = [items.index(feature) for feature in expansion.basis.features.items]
        for term, row in zip(expansion.basis.terms, expansion.coefficients, strict=True):
            shared = tuple(sorted(place[factor] for factor in term))
            total[shared] = total.get(shared, 0) + row
    basis = Basis(Features(expansions[0].basis.features.scaling, items), tuple(total))
    coefficients = np.reshape(list(total.values()), (len(total), expansions[0].n_outputs))
    return Expansion(basis, coefficients)


def _without(term: Term, factor: int) -> Term:
    at = term.index(factor)
    return term[:at] + term[at + 1 :]

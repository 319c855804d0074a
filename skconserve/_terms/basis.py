"""Products of features."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._common import MAX_DEGREE, Array
from .features import Features, Identity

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


@dataclass(frozen=True, eq=False)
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
        is_state = [min(feature.outer_columns) < d for feature in self.features.items]
        return max((sum(map(is_state.__getitem__, term)) for term in self.terms), default=0)

    @property
    def is_linear(self) -> bool:
        return self.state_degree <= 1 and all(f.is_linear for f in self.features.items)

    @property
    def is_polynomial(self) -> bool:
        return all(isinstance(feature, Identity) for feature in self.features.items)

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


def _without(term: Term, factor: int) -> Term:
    at = term.index(factor)
    return term[:at] + term[at + 1 :]

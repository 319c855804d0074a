"""A term that is summed over like members: sites, bonds or pairs."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import prod

import numpy as np
import sympy
from scipy.sparse import csr_array

from .._common import Array, chunks
from .features import Constant, Feature
from .formula import Formula
from .numbers import to_sympy

_CHUNK_ENTRIES = 50_000  # rows times members that stay in the processor's cache


@dataclass(frozen=True)
class Variable:
    """A number that each member has, such as a pair's distance: `form` of the member's columns.

    A summand's features read it as the column `place`.
    """

    place: int
    label: str
    noun: str  # what a member is called; no noun is needed for the system as a whole
    members: tuple[tuple[int, ...], ...]
    form: Formula
    span: tuple[float, float] = (0.0, 0.0)  # of its values on the data

    def __post_init__(self) -> None:
        if {len(member) for member in self.members} != {len(self.form.places)}:
            raise ValueError("the members of a sum do not match its formula")

    @cached_property
    def _table(self) -> Array:
        return np.array(self.members).T.copy()

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return tuple(np.unique(self._table).tolist())

    @cached_property
    def _incidence(self) -> csr_array:
        at = np.searchsorted(self.columns, self._table.ravel())
        return csr_array((np.ones(len(at)), (at, np.arange(len(at)))))

    def _arguments(self, x: Array) -> Array:
        return np.stack([x.take(at, axis=1).ravel() for at in self._table]).T

    def values(self, x: Array) -> Array:
        """Return shape (rows, members)."""
        return self.form.values(self._arguments(x)).reshape(len(x), len(self.members))

    def jacobian(self, x: Array) -> Array:
        """Return the derivatives by each member's own columns, (own columns, members, rows)."""
        slopes = self.form.jacobian(self._arguments(x)).T
        shape = len(self._table), len(x), len(self.members)
        return np.ascontiguousarray(slopes.reshape(shape).transpose(0, 2, 1))

    def pulled_back(self, slope: Array, jacobian: Array) -> Array:
        """Turn derivatives by the variable, (rows, members), into ones by `columns`, by column."""
        return self._incidence @ (jacobian * slope.T).reshape(self._table.size, len(slope))

    def rate(self, direction: Array, jacobian: Array) -> Array:
        """Return the derivative along a direction (columns of x, rows), as (rows, members)."""
        return (direction[self._table] * jacobian).sum(0).T

    def as_table(self, values: Array) -> Array:
        """Return values as rows that a feature can read, without a copy."""
        return np.broadcast_to(values.reshape(-1, 1), (values.size, self.place + 1))

    def read(self, feature: Feature, values: Array) -> Array:
        return (feature.values(self.as_table(values)) - feature.shift).reshape(values.shape)

    def slope(self, feature: Feature, values: Array) -> Array:
        return feature.jacobian(self.as_table(values)).reshape(values.shape)

    def clearance(self, feature: Feature, values: Array, noise: Array) -> Array:
        """Return the least clearance among the members. Each end of a bond adds its noise."""
        own = np.sqrt(np.mean(noise[self._table] ** 2) * min(len(self._table), 2))
        found = feature.clearance(self.as_table(values), np.full(self.place + 1, own))
        return found.reshape(values.shape).min(1)

    def expressions(self, symbols: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        return [self.form.expression([symbols[j] for j in member]) for member in self.members]


@dataclass(frozen=True)
class Weights(Feature):
    """Each member's own factor, as a mass is. A pair's is the product of its two ends'."""

    constants: tuple[Constant, ...]
    is_paired: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        return ()

    @property
    def length(self) -> float:
        return 1.0

    @property
    def fitted(self) -> tuple[Constant, ...]:
        return tuple(c for c in self.constants if c.name)

    def with_constants(self, changes: Mapping[str, Constant]) -> Weights:
        if not any(c.name in changes for c in self.constants):
            return self
        return replace(self, constants=tuple(changes.get(c.name, c) for c in self.constants))

    @cached_property
    def own(self) -> Array:
        return np.array([c.value for c in self.constants])

    @cached_property
    def numbers(self) -> Array:
        """One for each member."""
        first, second = np.triu_indices(len(self.own), 1)
        return self.own[first] * self.own[second] if self.is_paired else self.own

    def slopes(self) -> Array:
        """Return the derivatives of `numbers` by `constants`, (members, constants)."""
        own, units = self.own[:, None], np.eye(len(self.own))
        if not self.is_paired:
            return units
        first, second = np.triu_indices(len(own), 1)
        return units[first] * own[second] + units[second] * own[first]

    def expressions(self) -> list[sympy.Expr]:
        own = [to_sympy(c.value) for c in self.constants]
        pairs = zip(*np.triu_indices(len(own), 1), strict=True)
        return [own[i] * own[j] for i, j in pairs] if self.is_paired else own

    def values(self, x: Array) -> Array:
        raise TypeError("weights have values only within a sum")

    jacobian = values

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Symbol("w")


@dataclass(frozen=True)
class Total(Feature):
    """The sum over members of a product of `factors`, each of which reads one of `variables`."""

    variables: tuple[Variable, ...]
    factors: tuple[Feature, ...]
    weights: Weights | None = None

    def __post_init__(self) -> None:
        counts = {len(v.members) for v in self.variables}
        counts |= {len(self.weights.numbers)} if self.weights else set()
        places = {(v.place,) for v in self.variables}
        if len(counts) != 1 or {f.columns for f in self.factors} != places:
            raise ValueError("the parts of a sum do not match")

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return tuple(sorted({j for v in self.variables for j in v.columns}))

    @property
    def n_members(self) -> int:
        return len(self.variables[0].members)

    @property
    def parts(self) -> tuple[Feature, ...]:
        return (*self.factors, self.weights) if self.weights else self.factors

    @property
    def length(self) -> float:
        return sum(f.length for f in set(self.parts))

    @property
    def fitted(self) -> tuple[Constant, ...]:
        return tuple(c for f in self.parts for c in f.fitted)

    @property
    def is_singular(self) -> bool:
        return any(f.is_singular for f in self.factors)

    def variable_of(self, factor: Feature) -> Variable:
        return next(v for v in self.variables if (v.place,) == factor.columns)

    @cached_property
    def _numbers(self) -> Array:
        return self.weights.numbers if self.weights else np.ones(self.n_members)

    @cached_property
    def _places(self) -> list[Array]:
        return [np.searchsorted(self.columns, v.columns) for v in self.variables]

    def _chunks(self, x: Array) -> list[Array]:
        return [x[part] for part in chunks(len(x), _CHUNK_ENTRIES // self.n_members)]

    def _factors(self, x: Array) -> tuple[dict[int, Array], list[Array]]:
        found = {v.place: v.values(x) for v in self.variables}
        return found, [self.variable_of(f).read(f, found[f.columns[0]]) for f in self.factors]

    def values(self, x: Array) -> Array:
        return np.concatenate([prod(self._factors(p)[1]) @ self._numbers for p in self._chunks(x)])

    def jacobian(self, x: Array) -> Array:
        return np.hstack([*map(self._slopes, self._chunks(x))]).T

    def _slopes(self, x: Array) -> Array:
        (found, factors), total = self._factors(x), np.zeros((len(self.columns), len(x)))
        for v, at in zip(self.variables, self._places, strict=True):
            slope = sum(
                prod([*factors[:k], *factors[k + 1 :]], start=v.slope(f, found[v.place]))
                for k, f in enumerate(self.factors)
                if f.columns == (v.place,)
            )
            total[at] += v.pulled_back(slope * self._numbers, v.jacobian(x))
        return total

    def clearance(self, x: Array, noise: Array) -> Array:
        least = super().clearance(x, noise)
        for f in (f for f in self.factors if f.is_singular):
            v = self.variable_of(f)
            found = [v.clearance(f, v.values(part), noise) for part in self._chunks(x)]
            least = np.fmin(least, np.concatenate(found))
        return least

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        found = {v.place: v.expressions(symbols) for v in self.variables}
        weights = self.weights.expressions() if self.weights else [1] * self.n_members
        summands = []
        for m, weight in enumerate(weights):
            own = [found[j][m] if j in found else None for j in range(max(found) + 1)]
            factors = (f.expression(own) - to_sympy(f.shift) for f in self.factors)
            summands.append(sympy.Mul(weight, *factors))
        return sympy.Add(*summands)


def is_summed(term: Sequence[Feature]) -> bool:
    return any(isinstance(feature, Total) for feature in term)

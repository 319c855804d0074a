"""What all functions of the state share, and ways to combine them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from .._common import Array, chunks
from .._data.scaling import Scaling
from .basis import Basis
from .expansion import Expansion, add_expansions
from .features import Feature, Features
from .flow import Flow
from .network import Network

_CHUNK_ENTRIES = 400_000  # intermediate arrays of this size stay in the processor's cache
_LOOKED_AT = 100  # rows


class Function(Protocol):
    """A map from standardised inputs z, shape (rows, states + parameters), to some outputs."""

    @property
    def n_outputs(self) -> int: ...

    @property
    def width(self) -> int:
        """About how many numbers one row occupies during evaluation."""

    def values(self, z: Array) -> Array:
        """Return shape (rows, outputs)."""

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """Return the values and their gradients by the states, (rows, outputs, states)."""

    def mix(self, matrix: Array) -> Function:
        """Return the function whose values are ``values @ matrix``."""


@dataclass(frozen=True)
class Sum:
    """The sum of functions with the same outputs."""

    parts: tuple[Function, ...]

    @property
    def n_outputs(self) -> int:
        return self.parts[0].n_outputs

    @property
    def width(self) -> int:
        return max(part.width for part in self.parts)

    def mix(self, matrix: Array) -> Sum:
        return Sum(tuple(part.mix(matrix) for part in self.parts))

    def values(self, z: Array) -> Array:
        return sum((part.values(z) for part in self.parts[1:]), self.parts[0].values(z))

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        values, gradients = zip(*(part.evaluate(z) for part in self.parts), strict=True)
        return sum(values[1:], values[0]), sum(gradients[1:], gradients[0])


@dataclass(frozen=True)
class Composition:
    """An expansion whose "states" are the values of `parts`; the parameters pass through."""

    outer: Expansion
    parts: tuple[Function, ...]
    scaling: Scaling

    @cached_property
    def inner(self) -> Function:
        return stack(self.parts, self.scaling)

    @property
    def n_outputs(self) -> int:
        return self.outer.n_outputs

    @property
    def width(self) -> int:
        return self.outer.width + self.inner.width

    def mix(self, matrix: Array) -> Composition:
        return Composition(self.outer.mix(matrix), self.parts, self.scaling)

    def _arguments(self, inner: Array, z: Array) -> Array:
        parameters = self.scaling.restore(z)[:, self.scaling.n_states :]
        return self.outer.basis.features.scaling.standardise(np.hstack([inner, parameters]))

    def values(self, z: Array) -> Array:
        return self.outer.values(self._arguments(self.inner.values(z), z))

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        inner, gradients = self.inner.evaluate(z)
        values, slopes = self.outer.evaluate(self._arguments(inner, z))
        return values, slopes / self.outer.basis.features.scaling.state_scale @ gradients


def stack(functions: Sequence[Function], scaling: Scaling) -> Function:
    """Join functions of one output each into one function, sharing what work they can."""
    n = len(functions)
    expansions = [Expansion(Basis(Features(scaling, ()), ()), np.zeros((0, n)))]
    others = []
    for function, row in zip(functions, np.eye(n), strict=True):
        placed = function.mix(row[None])
        for part in placed.parts if isinstance(placed, Sum) else [placed]:
            if isinstance(part, Expansion):
                expansions.append(part)
            else:
                others.append(part)
    if others and len(expansions) == 1:
        return Sum(tuple(others))
    return Sum((add_expansions(expansions), *others)) if others else add_expansions(expansions)


def features_in(function: Function, opens_sums: bool = True) -> list[Feature]:
    """List the features that a function is built from, with a sum's factors or the sum itself."""
    if isinstance(function, Sum | Composition):
        return [feature for part in function.parts for feature in features_in(part, opens_sums)]
    if isinstance(function, Flow):
        return features_in(function.law, opens_sums)
    if isinstance(function, Expansion) and not opens_sums:
        return list(function.basis.features.items)
    if isinstance(function, Expansion):
        return [part for feature in function.basis.features.items for part in feature.parts]
    return list(function.features.items) if isinstance(function, Network) else []


def row_chunks(function: Function, n_rows: int) -> list[slice]:
    """Return slices of rows that are few enough to be evaluated at once."""
    return list(chunks(n_rows, max(_CHUNK_ENTRIES // function.width, 64)))


def values_of(function: Function, z: Array) -> Array:
    """Return shape (rows, outputs), in chunks so that memory does not grow with the basis."""
    return np.concatenate([function.values(z[part]) for part in row_chunks(function, len(z))])


def gradients_of(function: Function, z: Array) -> Array:
    """Return the gradients by the standardised states, shape (rows, outputs, states)."""
    return np.concatenate([function.evaluate(z[part])[1] for part in row_chunks(function, len(z))])


def typical_slope(function: Function, z: Array) -> float:
    """Return the median length of the gradient."""
    return float(np.nanmedian(np.linalg.norm(gradients_of(function, z), axis=2)))


def states_in(function: Function, z: Array) -> Array:
    """Return the states that a function changes with, on some of the rows z."""
    gradients = gradients_of(function, z[:: max(len(z) // _LOOKED_AT, 1)])
    return np.flatnonzero(np.nan_to_num(gradients).any((0, 1)))

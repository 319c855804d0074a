"""What a feature is, and how several are evaluated together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import sympy

from .._common import Array
from .._data.scaling import Scaling


@dataclass(frozen=True)
class Feature(ABC):
    """``(g - shift) / size``, with g a function of some columns in the user's units.

    A new kind is a subclass, and a record in `_io/records.py`.
    """

    shift: float = field(default=0.0, kw_only=True)
    size: float = field(default=1.0, kw_only=True)

    @property
    @abstractmethod
    def columns(self) -> tuple[int, ...]:
        """The columns that g depends on, each once."""

    @property
    @abstractmethod
    def length(self) -> float:
        """About how many symbols it takes to write g."""

    @abstractmethod
    def values(self, x: Array) -> Array:
        """Return g, shape (rows,)."""

    @abstractmethod
    def jacobian(self, x: Array) -> Array:
        """Return the derivatives of g by `columns`, shape (rows, columns)."""

    @abstractmethod
    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        """Return g, given a symbol for every column."""

    def derivatives(self) -> list[tuple[Feature, ...]]:
        """Return products of features that, times monomials, make up the derivatives of g."""
        return []

    @property
    def is_singular(self) -> bool:
        """Whether the domain has an edge, across which noise can carry a row."""
        return False

    def clearance(self, x: Array, noise: Array) -> Array:
        """Return how far inside the domain each row lies, in deviations of the noise."""
        return np.full(len(x), np.inf)

    def standardised(self, x: Array) -> Feature:
        g = self.values(x)
        return replace(self, shift=float(g.mean()), size=float(g.std()) or 1.0)


@dataclass(frozen=True)
class Identity(Feature):
    """A column itself."""

    column: int

    @property
    def columns(self) -> tuple[int, ...]:
        return (self.column,)

    @property
    def length(self) -> float:
        return 1.0

    def values(self, x: Array) -> Array:
        return x[:, self.column]

    def jacobian(self, x: Array) -> Array:
        return np.ones((len(x), 1))

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        return symbols[self.column]


@dataclass(frozen=True)
class Features:
    """Several features, evaluated at standardised inputs z of shape (rows, inputs)."""

    scaling: Scaling
    items: tuple[Feature, ...]

    def __post_init__(self) -> None:
        if not all(0 <= j < len(self.scaling.scale) for f in self.items for j in f.columns):
            raise ValueError("a feature uses a column that does not exist")

    def __len__(self) -> int:
        return len(self.items)

    @cached_property
    def _affine(self) -> tuple[Array, Array, list[int]]:
        """Identity features come straight from z, so a large offset costs no digits."""
        center, scale = self.scaling.center, self.scaling.scale
        matrix, offset, curved = np.zeros((len(self), len(scale))), np.zeros((len(self), 1)), []
        for place, feature in enumerate(self.items):
            if isinstance(feature, Identity):
                matrix[place, feature.column] = scale[feature.column] / feature.size
                offset[place] = (center[feature.column] - feature.shift) / feature.size
            else:
                curved.append(place)
        return matrix, offset, curved

    def values(self, z: Array) -> Array:
        """Return the features, shape (features, rows)."""
        return self._evaluate(z, False)[0]

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """Return the features and their Jacobian by the states, (rows or 1, features, states)."""
        return self._evaluate(z, True)

    def _evaluate(self, z: Array, differentiate: bool) -> tuple[Array, Array]:
        matrix, offset, curved = self._affine
        first = [feature.columns[0] for feature in self.items]
        values = z.T[first] * matrix[range(len(first)), first][:, None] + offset
        jacobian = matrix[None]
        if curved:
            x = self.scaling.restore(z)
            jacobian = np.repeat(jacobian, len(z), axis=0) if differentiate else jacobian
            for place in curved:
                feature = self.items[place]
                values[place] = (feature.values(x) - feature.shift) / feature.size
                if differentiate:
                    columns = list(feature.columns)
                    stretch = self.scaling.scale[columns] / feature.size
                    jacobian[:, place, columns] = feature.jacobian(x) * stretch
        return values, jacobian[:, :, : self.scaling.n_states]

"""What a feature is, and how several are evaluated together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from .._common import Array
from .._data.scaling import Scaling


class Constant(NamedTuple):
    """A number in a formula. It is fitted if it has a name, and one name is one number."""

    value: float
    name: str = ""  # "role#serial"; the role starts with a word such as "centre" or "rate"
    unit: float = 1.0  # a change of this size alters the formula markedly

    @property
    def role(self) -> str:
        return self.name.rpartition("#")[0]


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
    def parts(self) -> tuple[Feature, ...]:
        """The factors of what a sum over members adds up; any other feature is its own."""
        return (self,)

    @property
    def fitted(self) -> tuple[Constant, ...]:
        """The constants inside g that are fitted, and not given."""
        return ()

    def with_constants(self, changes: Mapping[str, Constant]) -> Feature:
        """Replace fitted constants, by name."""
        return self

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
    """A column itself. With a `name`, its shift is a fitted constant."""

    column: int
    name: str = field(default="", kw_only=True, compare=False)
    unit: float = field(default=1.0, kw_only=True, compare=False)

    @property
    def fitted(self) -> tuple[Constant, ...]:
        return (Constant(self.shift, self.name, self.unit),) if self.name else ()

    def with_constants(self, changes: Mapping[str, Constant]) -> Identity:
        new = changes.get(self.name)
        return replace(self, shift=new.value, name=new.name) if new else self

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
    """Several features, evaluated at standardised inputs z of shape (rows, inputs).

    Further columns of z, such as drives, are not read.
    """

    scaling: Scaling
    items: tuple[Feature, ...]

    def __post_init__(self) -> None:
        if not all(0 <= j < len(self.scaling.scale) for f in self.items for j in f.columns):
            raise ValueError("a feature uses a column that does not exist")

    def __len__(self) -> int:
        return len(self.items)

    @cached_property
    def _affine(self) -> tuple[Array, Array, Array]:
        """Per feature, a column of z, its stretch and an offset; the last two are 0 if curved.

        Identity features come straight from z, so a large offset costs no digits.
        """
        column = np.array([f.columns[0] for f in self.items], int)
        shift = np.array([f.shift for f in self.items])
        factor = np.array([isinstance(f, Identity) / f.size for f in self.items])
        stretch, offset = self.scaling.scale[column], self.scaling.center[column] - shift
        return column, (stretch * factor)[:, None], (offset * factor)[:, None]

    @cached_property
    def _linear_part(self) -> Array:
        column, stretch, _ = self._affine
        return (np.eye(len(self.scaling.scale))[column] * stretch)[None]

    @cached_property
    def _curved(self) -> list[tuple[int, Feature, list[int], Array]]:
        """Each other feature, after its place, with its columns and their stretches."""
        return [
            (place, f, list(f.columns), self.scaling.scale[list(f.columns)] / f.size)
            for place, f in enumerate(self.items)
            if not isinstance(f, Identity)
        ]

    def values(self, z: Array) -> Array:
        """Return the features, shape (features, rows)."""
        return self._evaluate(z, False)[0]

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """Return the features and their Jacobian by the states, (rows or 1, features, states)."""
        return self._evaluate(z, True)

    def _evaluate(self, z: Array, differentiate: bool) -> tuple[Array, Array]:
        column, stretch, offset = self._affine
        values, jacobian = z.T[column] * stretch + offset, self._linear_part
        if self._curved:
            x = self.scaling.restore(z[:, : len(self.scaling.scale)])
            jacobian = np.repeat(jacobian, len(z), axis=0) if differentiate else jacobian
            for place, feature, columns, stretches in self._curved:
                values[place] = (feature.values(x) - feature.shift) / feature.size
                if differentiate:
                    jacobian[:, place, columns] = feature.jacobian(x) * stretches
        return values, jacobian[:, :, : self.scaling.n_states]

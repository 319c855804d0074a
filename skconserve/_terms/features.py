"""What a feature is, and how several are evaluated together."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
import sympy

from .._common import Array
from .._data.scaling import Scaling
from .modules.quantities import Inputs, Quantity, total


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

    is_summed: ClassVar[bool] = False  # over members; such features are evaluated `together`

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

    @abstractmethod
    def quantity(self, inputs: Inputs) -> Quantity:
        """Return g as a part of a Torch module."""

    def shifted(self, inputs: Inputs) -> Quantity:
        """Return g less the shift, as a part of a Torch module."""
        return total([self.quantity(inputs), Quantity(-float(self.shift))])

    @staticmethod
    def together(features: Sequence[Any]) -> Batch:
        """Return what evaluates several features that are summed, and shares their work."""
        raise NotImplementedError

    @property
    def outer_columns(self) -> tuple[int, ...]:
        """Some of `columns`, among them the lowest and the highest."""
        return self.columns

    @property
    def order(self) -> tuple[Any, ...]:
        """What the factors of a product are sorted by: columns, formulas, curves and then sums."""
        return 3, self.columns, []

    @property
    def is_linear(self) -> bool:
        """Whether g is a column, or the sum of a variable that is linear in the states."""
        return False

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
    def order(self) -> tuple[Any, ...]:
        return 0, self.columns, self.shift

    @property
    def is_linear(self) -> bool:
        return True

    @property
    def length(self) -> float:
        return 1.0

    def values(self, x: Array) -> Array:
        return x[:, self.column]

    def jacobian(self, x: Array) -> Array:
        return np.ones((len(x), 1))

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        return symbols[self.column]

    def quantity(self, inputs: Inputs) -> Quantity:
        return inputs(self.column)


class Evaluation(Protocol):
    """Some features on some rows in the user's units, without their shifts and sizes."""

    @property
    def values(self) -> Array:
        """Shape (features, rows)."""

    def gradient(self, coefficients: Array) -> Array:
        """Return the gradient, (rows, columns), of their sum with coefficients (rows, features)."""


class Batch(Protocol):
    """Features that share their work, and have too many columns for a Jacobian of each."""

    def chunks(self, n_rows: int) -> list[slice]:
        """Return slices of rows that are few enough to be evaluated at once."""

    def on(self, x: Array) -> Evaluation:
        """Return the features on rows x in the user's units."""

    def quantities(self, inputs: Inputs) -> tuple[Quantity, list[float]]:
        """Return one part that computes the list of all the features, and the unit of each."""


class _Split(NamedTuple):
    """Features that are summed over members, apart from the others, each after their places."""

    summed: list[int]
    batch: Batch
    shifts: Array
    sizes: Array
    plain: list[int]
    rest: Features


# From features, (features, rows), to outputs and their derivatives: (rows, features, outputs).
Outer = Callable[[Array], tuple[Array, Array]]


@dataclass(frozen=True)
class Features:
    """Several features, evaluated at standardised inputs z of shape (rows, inputs).

    Further columns of z, such as drives, are not read.
    """

    scaling: Scaling
    items: tuple[Feature, ...]

    def __post_init__(self) -> None:
        if not all(0 <= j < len(self.scaling.scale) for f in self.items for j in f.outer_columns):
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
        factor = np.array([1 / f.size if isinstance(f, Identity) else 0.0 for f in self.items])
        stretch, offset = self.scaling.scale[column], self.scaling.center[column] - shift
        return column, (stretch * factor)[:, None], (offset * factor)[:, None]

    @cached_property
    def _linear_part(self) -> Array:
        column, stretch, _ = self._affine
        jacobian = np.zeros((1, len(self), len(self.scaling.scale)))
        jacobian[0, np.arange(len(self)), column] = stretch[:, 0]
        return jacobian

    @cached_property
    def _curved(self) -> list[tuple[int, Feature, list[int], Array]]:
        """Each other feature, after its place, with its columns and their stretches."""
        return [
            (place, f, list(f.columns), self.scaling.scale[list(f.columns)] / f.size)
            for place, f in enumerate(self.items)
            if not isinstance(f, Identity)
        ]

    @cached_property
    def _split(self) -> _Split | None:
        """None if no feature is a sum over members."""
        if not (sums := [f for f in self.items if f.is_summed]):
            return None
        summed = [k for k, f in enumerate(self.items) if f.is_summed]
        plain = [k for k, f in enumerate(self.items) if not f.is_summed]
        shifts, sizes = np.array([(f.shift, f.size) for f in sums]).T
        rest = Features(self.scaling, tuple(self.items[k] for k in plain))
        return _Split(summed, sums[0].together(sums), shifts, sizes, plain, rest)

    def values(self, z: Array) -> Array:
        """Return the features, shape (features, rows)."""
        if not (split := self._split):
            return self._evaluate(z, False)[0]
        values = np.empty((len(self), len(z)))
        values[split.plain] = split.rest.values(z)
        for part in split.batch.chunks(len(z)):
            values[split.summed, part] = self._sums(split, z[part])[0]
        return values

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """Return the features and their Jacobian by the states, (rows or 1, features, states)."""
        if not self._split:
            return self._evaluate(z, True)
        units = np.eye(len(self))[None]
        values, jacobian = self.chained(z, lambda u: (u.T, units.repeat(u.shape[1], 0)))
        return values.T, jacobian

    def chained(self, z: Array, outer: Outer) -> tuple[Array, Array]:
        """Return functions of the features, (rows, outputs), and their gradients by the states.

        The sums over members are differentiated once for each output, and not each by itself.
        """
        if not (split := self._split):
            values, jacobian = self._evaluate(z, True)
            outputs, slopes = outer(values)
            return outputs, _times(slopes, jacobian)
        parts = [self._chained(split, z[part], outer) for part in split.batch.chunks(len(z))]
        outputs, gradients = map(np.concatenate, zip(*parts, strict=True))
        return outputs, gradients

    def _chained(self, split: _Split, z: Array, outer: Outer) -> tuple[Array, Array]:
        values, d = np.empty((len(self), len(z))), self.scaling.n_states
        values[split.plain], jacobian = split.rest.evaluate(z)
        values[split.summed], sums = self._sums(split, z)
        outputs, slopes = outer(values)
        gradients = _times(slopes[:, split.plain], jacobian)
        for k, own in enumerate(slopes[:, split.summed].transpose(2, 0, 1) / split.sizes):
            if own.any():
                gradients[:, k] += sums.gradient(own)[:, :d] * self.scaling.state_scale
        return outputs, gradients

    def _sums(self, split: _Split, z: Array) -> tuple[Array, Evaluation]:
        """Return the features that are summed, (features, rows), and what differentiates them."""
        sums = split.batch.on(self.scaling.restore(z[:, : len(self.scaling.scale)]))
        return (sums.values - split.shifts[:, None]) / split.sizes[:, None], sums

    def in_own_units(self, inputs: Inputs) -> Inputs:
        """Return columns in the user's units as the features read them."""
        if not self.scaling.units:
            return inputs
        units = [inputs.units[j] / unit for j, unit in enumerate(self.scaling.units)]
        return Inputs(np.array(units), inputs.samples)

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


def _times(slopes: Array, jacobian: Array) -> Array:
    """Apply the chain rule to (rows, features, outputs) and (rows or 1, features, states)."""
    if len(jacobian) == 1:  # one product for all rows
        return np.tensordot(slopes, jacobian[0], (1, 0))
    return slopes.transpose(0, 2, 1) @ jacobian

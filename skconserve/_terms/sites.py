"""Members that are listed with their columns: like sites, their bonds and their pairs."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy
import torch
from scipy.sparse import csr_array
from torch import Tensor, nn

from .._common import Array, counted
from .formula import Formula, column_symbol
from .members import Key, Members, TorchForm, placed
from .modules.parts import Frozen, Gathered
from .modules.quantities import Inputs, Quantity, nested
from .notation import Word
from .summands import Summand

_COLUMN = Formula(column_symbol(0), (0,))


@dataclass(frozen=True)
class Sites(Members):
    """Members with one variable, whose key is (): `form` of each member's columns in `table`.

    `kind` is what one of them is called. The system as a whole is one member of no kind.
    """

    is_listed = True

    name: str
    kind: str
    table: tuple[tuple[int, ...], ...]
    form: Formula = _COLUMN

    def __post_init__(self) -> None:
        if {len(member) for member in self.table} != {len(self.form.places)}:
            raise ValueError("the members of a sum do not match its formula")

    def __hash__(self) -> int:
        return hash((self.name, self.size, self.table[0], self.table[-1]))

    @property
    def size(self) -> int:
        return len(self.table)

    @cached_property
    def places(self) -> Array:
        """`table` as an array, shape (own columns, members)."""
        return np.array(self.table).T.copy()

    @cached_property
    def states(self) -> tuple[int, ...]:
        return tuple(np.unique(self.places).tolist())

    @cached_property
    def _incidence(self) -> csr_array:
        at = np.searchsorted(self.states, self.places.ravel())
        return csr_array((np.ones(len(at)), (at, np.arange(len(at)))))

    def _arguments(self, x: Array) -> Array:
        return np.stack([x.take(at, axis=1).ravel() for at in self.places]).T

    def values(self, x: Array) -> Array:
        """Return the variable, shape (rows, members)."""
        return self.form.values(self._arguments(x)).reshape(len(x), self.size)

    def jacobian(self, x: Array) -> Array:
        """Return the derivatives by each member's own columns, (own columns, members, rows)."""
        slopes = self.form.jacobian(self._arguments(x)).T
        shape = len(self.places), len(x), self.size
        return np.ascontiguousarray(slopes.reshape(shape).transpose(0, 2, 1))

    def pulled_back(self, slope: Array, jacobian: Array) -> Array:
        """Return derivatives by `states`, (states, rows), from those by the variable."""
        return self._incidence @ (jacobian * slope.T).reshape(self.places.size, len(slope))

    def rate(self, direction: Array, jacobian: Array) -> Array:
        """Return the derivative along a direction (columns of x, rows), as (rows, members)."""
        return (direction[self.places] * jacobian).sum(0).T

    def reading(self, x: Array) -> _Reading:
        return _Reading(self, x)

    def view(self, x: Tensor) -> _View:
        own = dict(enumerate(x[:, placed(self.places, x)].unbind(1)))
        return _View(Summand((self.form,), tuple((k, (0.0, 0.0)) for k in own)).tensor(own))

    def torch_form(self, inputs: Inputs) -> TorchForm:
        own = {k: _gathered(inputs, places) for k, places in enumerate(self.places)}
        unit, part, _ = nested(own, self.form.quantity)
        assert part is not None
        return TorchForm(_Viewer(part), lambda _: unit)

    def group(self, key: Key) -> Hashable:
        """Return the kind, or else the table, since bonds of two directions are not the same."""
        return self.kind if self.kind in ("site", "") else self.table

    def is_linear(self, key: Key) -> bool:
        return self.form.is_of_first_degree

    def noise(self, key: Key, noise: Array) -> float:
        """Return the noise of a column, or of a difference if a member has two ends."""
        return float(np.sqrt(np.mean(noise[self.places] ** 2) * min(len(self.places), 2)))

    def label(self, key: Key) -> str:
        return self.name

    @property
    def spellings(self) -> list[str]:
        return [self.name]

    def noun(self, key: Key) -> str:
        return self.kind

    def in_words(self, key: Key) -> str:
        return counted(self.size, self.kind)

    def symbol(self, key: Key, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        return Word(self.name if self.kind else f"sum({self.name})")

    def each(self, key: Key, symbols: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        return [self.form.expression([symbols[j] for j in member]) for member in self.table]

    def brief(self, key: Key, summand: sympy.Expr) -> sympy.Expr:
        return super().brief(key, summand) if self.kind else summand


class Repeated(Sites):
    """One column of the row, such as a parameter, which every member of a sum reads alike."""

    def __init__(self, column: int) -> None:
        super().__init__("", "", ((column,),))

    @property
    def column(self) -> int:
        return self.table[0][0]

    def symbol(self, key: Key, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        return symbols[self.column]


class _Reading:
    def __init__(self, sites: Sites, x: Array) -> None:
        self._sites, self._x, self._values = sites, x, sites.values(x)

    @cached_property
    def _jacobian(self) -> Array:
        return self._sites.jacobian(self._x)

    def variable(self, key: Key) -> Array:
        return self._values

    def weights(self, key: Key) -> Array:
        return np.ones(self._sites.size)

    def pull_back(self, slopes: Mapping[Key, Array], gradient: Array) -> None:
        gradient[:, self._sites.states] += self._sites.pulled_back(slopes[()], self._jacobian).T


class _View(NamedTuple):
    values: Tensor

    def variable(self, key: Key) -> Tensor:
        return self.values

    def weights(self, key: Key) -> Tensor:
        return self.values.new_ones(())


class _Viewer(Frozen):
    """Returns the view whose variable is the value of `part`."""

    def __init__(self, part: nn.Module) -> None:
        super().__init__()
        self.part = part

    def forward(self, x: Tensor) -> _View:
        return _View(self.part(lambda places: x[..., places]))


def _gathered(inputs: Inputs, places: Array) -> Quantity:
    """Return some columns along a last axis, in one unit."""
    units = np.array([inputs.units[j] for j in places])
    part = Gathered(places=places, weights=units / units.max())
    sample = torch.stack([inputs.samples[j] for j in places], -1) * part.weights
    return Quantity(float(units.max()), part, sample)

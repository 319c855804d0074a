"""What a law adds up over the points of a grid, over atoms or over their pairs, in Torch."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Any, NamedTuple, Protocol

import numpy as np
import torch
from scipy.interpolate import BSpline, PPoly
from torch import Tensor, nn

from .._common import Array
from .._terms.features import Feature
from .._terms.splines import Spline
from .._torch.features import shifted
from .._torch.quantities import SAMPLE_ROWS, Quantity, column, product, total

Key = tuple[int, ...]  # what a medium calls one variable of its members
Arrays = Mapping[str, Any]  # those of a medium, or tensors in their place


class View(Protocol):
    """Some rows of a medium."""

    def variable(self, key: Key) -> Tensor:
        """Return shape (rows, members)."""

    def total(self, values: Tensor) -> Tensor:
        """Add up the members of each row."""

    def argument(self, key: Key) -> tuple[Tensor, Tensor]:
        """Return what a curve reads, shape (rows, members), and weights that broadcast to it."""


class Medium(Protocol):
    @property
    def size(self) -> int:
        """About how many members a row has."""

    @property
    def arrays(self) -> dict[str, Array]:
        """The numbers that a view needs."""

    def is_square(self, key: Key) -> bool:
        """Tell whether a variable is itself quadratic in the states."""

    def view(self, x: Tensor, arrays: Arrays | None = None) -> View:
        """x has shape (rows, states). A module passes its own tensors as `arrays`."""

    def reduced(self, units: Array) -> Reduced:
        """Return the medium for states that are counted in `units`, which like columns share."""


class Reduced(NamedTuple):
    """A medium without dimensions, and the units of what its views return."""

    medium: Medium
    form: Any  # all that a view reads from it besides the arrays
    variable_unit: Callable[[Key], float]
    argument_unit: Callable[[Key], float]
    measure: float  # the unit of a member's weight


def placed(array: Array | Tensor, like: Tensor) -> Tensor:
    """Return an array on a tensor's device and, unless it holds places, in its precision."""
    if isinstance(array, Tensor):
        return array
    return like.new_tensor(array, dtype=like.dtype if array.dtype.kind == "f" else torch.int64)


def curve_sums(view: View, key: Key, curve: Callable[[Tensor], Tensor]) -> Tensor:
    """Return the sum of a function of one variable, shape (rows, 1)."""
    t, weights = view.argument(key)
    return (curve(t) * weights).sum(1, keepdim=True)


@dataclass(frozen=True)
class Monomial:
    factors: tuple[Key, ...]

    def sums(self, view: View) -> Tensor:
        first, *others = map(view.variable, self.factors)
        return view.total(prod(others, start=first))[:, None]


@dataclass(frozen=True)
class Shape:
    """A function of one variable: the product of `factors`, less an `offset`."""

    key: Key
    factors: tuple[Feature, ...]
    span: tuple[float, float]  # of that variable in the data
    offset: float = 0.0

    def curve(self, t: Array) -> Array:
        parts = (f.values(t[:, None]) - f.shift for f in self.factors)
        return prod(parts, start=np.ones(len(t))) - self.offset

    def quantity(self, unit: float | None = None) -> Quantity:
        """Return the function of column 0, which holds the variable in `unit` or as it is."""
        sample = torch.from_numpy(np.linspace(*self.span, SAMPLE_ROWS))

        def variable(_: int) -> Quantity:
            return (
                column(0, 1.0, sample) if unit is None else total([column(0, unit, sample / unit)])
            )

        factors = product([shifted(f, variable) for f in self.factors])
        return total([factors, Quantity(-self.offset)])

    def of(self, t: Tensor) -> Tensor:
        part, unit = _module(self, t.device, t.dtype)
        return unit * part(lambda _: t)

    def sums(self, view: View) -> Tensor:
        return curve_sums(view, self.key, self.of)


@dataclass(frozen=True)
class Splines:
    """All the B-splines of a curve that is still to be fitted, each as a column."""

    key: Key
    blank: Spline
    n_fixed: int  # coefficients at the far end that are held at 0
    span: tuple[float, float]  # of the data, which the knots may exceed

    def shape(self, coefficients: Array) -> Shape:
        blank = self.blank
        curve = Spline(blank.argument, blank.knots, tuple(coefficients.tolist()))
        return Shape(self.key, (curve,), self.span)

    def sums(self, view: View) -> Tensor:
        """Sum the powers within each interval, so that the work does not grow with the knots."""
        t, weights = view.argument(self.key)
        breaks, powers = (t.new_tensor(a) for a in _pieces(self.blank))
        piece = torch.searchsorted(breaks[1:-1].contiguous(), t.detach().contiguous())
        moments, offset, power = [], t - breaks.take(piece), weights.expand_as(t)
        for _ in powers:
            moments.append(t.new_zeros(len(t), len(breaks) - 1).scatter_add(1, piece, power))
            power = power * offset
        return torch.einsum("krp,kpc->rc", torch.stack(moments), powers)


Term = Monomial | Shape | Splines


@lru_cache(64)
@torch.inference_mode(False)
def _module(shape: Shape, device: torch.device, dtype: torch.dtype) -> tuple[nn.Module, float]:
    """Return the part and the unit that `Shape.of` uses. No user's module ever reaches them."""
    unit, part, _ = shape.quantity()
    assert part is not None
    return part.to(device, dtype), unit


@lru_cache(16)
def _pieces(blank: Spline) -> tuple[Array, Array]:
    """Return the breaks, and each B-spline's rising powers: (powers, intervals, B-splines)."""
    knots, is_wide = np.array(blank.knots), np.diff(blank.knots) > 0
    units = (BSpline(knots, unit, blank.degree) for unit in np.eye(len(blank.coefficients)))
    return np.unique(knots), np.dstack([PPoly.from_spline(u).c[::-1, is_wide] for u in units])


def sums(medium: Medium, terms: Sequence[Term], x: Tensor) -> Tensor:
    """Return each term's sum over the members, shape (rows, columns)."""
    view = medium.view(x)
    return torch.cat([term.sums(view) for term in terms], dim=1)

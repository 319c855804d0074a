"""What a law adds up over the points of a grid, over atoms or over their pairs, in Torch."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from math import prod
from typing import Protocol

import numpy as np
import torch
from scipy.interpolate import BSpline, PPoly
from torch import Tensor, nn

from .._common import Array
from .._library.features import Feature
from .._library.splines import Spline
from .._torch.features import feature_module

Key = tuple[int, ...]  # what a medium calls one variable of its members


class View(Protocol):
    """Some rows of a medium."""

    def variable(self, key: Key) -> Tensor:
        """Return shape (rows, members)."""

    def total(self, values: Tensor) -> Tensor:
        """Add up the members of each row."""

    def argument(self, key: Key) -> tuple[Tensor, Tensor, Tensor]:
        """Return what a curve reads, as flat values, their rows and their weights."""


class Medium(Protocol):
    @property
    def size(self) -> int:
        """About how many members a row has."""

    def is_square(self, key: Key) -> bool:
        """Tell whether a variable is itself quadratic in the states."""

    def view(self, x: Tensor) -> View:
        """x has shape (rows, states), in the user's units."""


@dataclass(frozen=True)
class Monomial:
    factors: tuple[Key, ...]

    def sums(self, view: View, n_rows: int) -> Tensor:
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

    def of(self, t: Tensor) -> Tensor:
        parts = (_module(f, t.device, t.dtype)(lambda _: t) - f.shift for f in self.factors)
        return prod(parts, start=torch.ones_like(t)) - self.offset

    def sums(self, view: View, n_rows: int) -> Tensor:
        t, row, weights = view.argument(self.key)
        return t.new_zeros(n_rows).index_add(0, row, self.of(t) * weights)[:, None]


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

    def sums(self, view: View, n_rows: int) -> Tensor:
        """Sum the powers within each interval, so that the work does not grow with the knots."""
        t, row, weights = view.argument(self.key)
        breaks, powers = (t.new_tensor(a) for a in _pieces(self.blank))
        piece = torch.searchsorted(breaks[1:-1].contiguous(), t.detach())
        place, offset = row * (len(breaks) - 1) + piece, t - breaks[piece]
        moments, power = [], weights.expand_as(t)
        for _ in powers:
            moments.append(t.new_zeros(n_rows * (len(breaks) - 1)).index_add(0, place, power))
            power = power * offset
        return torch.einsum(
            "krp,kpc->rc", torch.stack(moments).view(len(powers), n_rows, -1), powers
        )


Term = Monomial | Shape | Splines


@lru_cache(64)
def _module(feature: Feature, device: torch.device, dtype: torch.dtype) -> nn.Module:
    with torch.inference_mode(False):
        return feature_module(feature).to(device, dtype)


@lru_cache(16)
def _pieces(blank: Spline) -> tuple[Array, Array]:
    """Return the breaks, and each B-spline's rising powers: (powers, intervals, B-splines)."""
    knots, is_wide = np.array(blank.knots), np.diff(blank.knots) > 0
    units = (BSpline(knots, unit, blank.degree) for unit in np.eye(len(blank.coefficients)))
    return np.unique(knots), np.dstack([PPoly.from_spline(u).c[::-1, is_wide] for u in units])


def sums(medium: Medium, terms: Sequence[Term], x: Tensor) -> Tensor:
    """Return each term's sum over the members, shape (rows, columns)."""
    view = medium.view(x)
    return torch.cat([term.sums(view, len(x)) for term in terms], dim=1)

"""A partial differential equation."""

from __future__ import annotations

from dataclasses import dataclass
from math import prod

import torch
from torch import Tensor

from ..._common import Array
from ..._continua.terms import Monomial, Shape
from .grid import Grid, GridView


@dataclass(frozen=True, eq=False)
class Equation:
    """Each field's rate is its column of `coefficients` times the `terms`.

    `grid` differentiates as the laws do. `walls` is for simulations: its ends are the boundary
    conditions, or open where the data met none, and its `modes` are those that the data need.
    """

    grid: Grid
    walls: Grid
    terms: tuple[Monomial | Shape, ...]
    coefficients: Array

    def __post_init__(self) -> None:
        if self.coefficients.shape != (len(self.terms), len(self.grid.names)):
            raise ValueError("the coefficients do not match the terms")

    def rates(self, view: GridView, which: list[int]) -> Tensor:
        """Return the sum of some of the terms, shape (rows, fields, *grid)."""
        total = torch.zeros_like(view.fields).flatten(2)
        for k in which:
            total += (
                total.new_tensor(self.coefficients[k, :, None])
                * local(self.terms[k], view)[:, None]
            )
        return total.view_as(view.fields)

    def velocity(self, x: Tensor) -> Tensor:
        return self.grid.rows(self.rates(self.grid.view(x), [*range(len(self.terms))]))


def local(term: Monomial | Shape, view: GridView) -> Tensor:
    """Return a term at every point, shape (rows, points)."""
    if isinstance(term, Shape):
        return term.of(view.variable(term.key))
    ones = torch.ones_like(view.fields[:, 0]).flatten(1)
    return prod(map(view.variable, term.factors), start=ones)

"""A partial differential equation."""

from __future__ import annotations

from dataclasses import dataclass

import sympy
import torch
from torch import Tensor

from ..._common import Array
from ..._terms.numbers import to_sympy
from ..._terms.totals import Total
from ..._terms.whole import unwrapped
from .grid import Grid, GridView


@dataclass(frozen=True, eq=False)
class Equation:
    """Each field's rate is its column of `coefficients` times the densities of the `terms`.

    `grid` differentiates as the laws do. `walls` is for simulations: its ends are the boundary
    conditions, or open where the data met none, and its `modes` are those that the data need.
    """

    grid: Grid
    walls: Grid
    terms: tuple[Total, ...]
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
        """Return the rates of the states, shape (rows, states)."""
        return self.grid.rows(self.rates(self.grid.view(x), [*range(len(self.terms))]))

    def sides(self) -> list[sympy.Expr]:
        """Return each field's rate as a formula."""
        terms = [term.summand.expression(term.symbols(())) for term in self.terms]
        rates = (zip(map(to_sympy, c), terms, strict=True) for c in self.coefficients.T.tolist())
        return [unwrapped(sympy.Add(*(c * term for c, term in rate))) for rate in rates]


def local(term: Total, view: GridView) -> Tensor:
    """Return a term's density at every point, shape (rows, points)."""
    return term.local(lambda variable: view.variable(variable.key))

"""A partial differential equation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import sympy
import torch
from torch import Tensor

from ..._common import Array, warn
from ..._data.trajectories import spread_out
from ..._dynamics.dynamics import UNRELIABLE, Formulas, Simulation, System
from ..._dynamics.stepping import SteppedDynamics, Stepper, multiplier
from ..._terms.numbers import to_sympy
from ..._terms.products import Product
from ..._terms.sites import Repeated
from ..._terms.totals import Total, Variable
from ..._terms.whole import unwrapped
from .grid import AXES, OPEN, Grid, GridView
from .mesh import white_part
from .stepper import AdaptiveStepper

_ROUGH, _LOOKED_AT = 1e-5, 8  # deviations of noise that can spoil rates, and the rows looked at


@dataclass(frozen=True, eq=False)
class Equation(SteppedDynamics):
    """Each field's rate is the sum over k of ``coefficients[k, field] * factors[k] * terms[k]``.

    A term stands for its density, and its factors are features of the parameters and drives.
    `grid` differentiates as the laws do. `walls` is for simulations: its ends are the boundary
    conditions, or open where the data met none, and its `modes` are those that the data need.
    """

    grid: Grid
    walls: Grid
    terms: tuple[Total, ...]
    factors: tuple[Product, ...]
    coefficients: Array
    n_drives: int = 0

    def __post_init__(self) -> None:
        shape = len(self.terms), len(self.grid.names)
        if self.coefficients.shape != shape or len(self.factors) != len(self.terms):
            raise ValueError("the coefficients do not match the terms")

    @property
    def n_members(self) -> int:
        return self.grid.size

    @cached_property
    def linear_terms(self) -> list[int]:
        """The terms that are linear in the fields, with coefficients that no drive changes."""
        first_drive, found = len(self.scaling.scale) - self.n_drives, []
        for k, (term, factors) in enumerate(zip(self.terms, self.factors, strict=True)):
            is_driven = any(j >= first_drive for factor in factors for j in factor.columns)
            if term.is_linear and not (term.factors[0].shift or is_driven):
                found.append(k)
        return found

    def coefficients_of(self, k: int, settings: Array) -> Array:
        """Return a term's coefficients under some parameters and drives, (rows or 1, fields)."""
        if not self.factors[k]:
            return self.coefficients[None, k]
        in_front = multiplier(self.factors[k], settings, self.scaling.n_states)
        return in_front[:, None] * self.coefficients[k]

    def sum_of_terms(self, view: GridView, settings: Array, which: Iterable[int]) -> Tensor:
        """Return the part of the rates that some terms give, shape (rows, fields, *grid)."""
        total = torch.zeros_like(view.fields).flatten(2)
        for k in which:
            density = local(self.terms[k], view, settings, self.scaling.n_states)
            total += (
                total.new_tensor(self.coefficients_of(k, settings)[..., None]) * density[:, None]
            )
        return total.view_as(view.fields)

    def rates(self, x: Array) -> Array:
        view, settings = self.grid.view(torch.from_numpy(x)), x[:, self.scaling.n_states :]
        return self.grid.rows(self.sum_of_terms(view, settings, range(len(self.terms)))).numpy()

    def stepper(self, x: Array, error: float, most: int) -> Stepper:
        return AdaptiveStepper(self, x, error, most)

    def paths(self, system: System, simulation: Simulation) -> Array:
        for letter, axis in zip(AXES, self.walls.axes, strict=False):
            if axis.ends == OPEN and not simulation.is_quiet:
                warn(
                    f"Along {letter} the data's ends were neither all still nor all flat. This "
                    "simulation reflects the field there, so it is wrong wherever the ends matter."
                )
        return super().paths(system, simulation)

    def is_rough(self, z: Array) -> bool:
        fields = z[spread_out(len(z), _LOOKED_AT)][:, self.grid.columns]
        return any(white_part(fields, dim) > _ROUGH for dim in range(2, fields.ndim))

    def describe(self, system: System) -> str:
        text = super().describe(system)
        if self.error(system.field_error) < UNRELIABLE:
            return text
        return f"{text} Check that grid_columns has the grid's own shape and order."

    def formulas(self, names: Sequence[str]) -> Formulas:
        d = self.scaling.n_states
        columns: Any = {j: sympy.Symbol(name) for j, name in enumerate(names[d:], start=d)}
        terms = []
        for term, factors in zip(self.terms, self.factors, strict=True):
            in_front = (f.expression(columns) - to_sympy(f.shift) for f in factors)
            terms.append(sympy.Mul(*in_front, term.summand.expression(term.symbols(columns))))
        sides = []
        for name, own in zip(self.grid.names, self.coefficients.T.tolist(), strict=True):
            parts = (to_sympy(c) * term for c, term in zip(own, terms, strict=True))
            sides.append((name, unwrapped(sympy.Add(*parts))))
        return Formulas(sides, [*self.grid.spellings, *names[d:]])


def local(term: Total, view: GridView, settings: Array, n_states: int) -> Tensor:
    """Return a density at every point, (rows, points), given the columns after the states."""

    def variable(v: Variable[Any]) -> Tensor:
        if isinstance(v.members, Repeated):
            return view.fields.new_tensor(settings[:, [v.members.column - n_states]])
        return view.variable(v.key)

    return term.local(variable)

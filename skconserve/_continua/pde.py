"""A partial differential equation, and how it is solved."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache, cached_property
from math import pi, prod

import numpy as np
import torch
from torch import Tensor

from .._common import Array
from .grid import HELD, Grid, GridView
from .survey import spectrum
from .terms import Monomial, Shape

_FINEST = 2**16  # steps between two outputs
_ROOM = 8, 32  # times the highest mode of the start, and further modes, for the field to sharpen
_FAINT = 1e-24  # of the strongest mode's power


@dataclass(frozen=True, eq=False)
class Equation:
    """Each field's rate is its column of `coefficients` times the `terms`.

    `grid` differentiates as the laws do, and `walls` with the boundary conditions.
    """

    grid: Grid
    walls: Grid
    terms: tuple[Monomial | Shape, ...]
    coefficients: Array

    def __post_init__(self) -> None:
        if self.coefficients.shape != (len(self.terms), len(self.grid.names)):
            raise ValueError("the coefficients do not match the terms")

    def _rates(self, view: GridView, which: list[int]) -> Tensor:
        total = torch.zeros_like(view.fields).flatten(2)
        for k in which:
            total += (
                total.new_tensor(self.coefficients[k, :, None])
                * local(self.terms[k], view)[:, None]
            )
        return total.view_as(view.fields)

    def velocity(self, x: Tensor) -> Tensor:
        return self.grid.rows(self._rates(self.grid.view(x), [*range(len(self.terms))]))

    def stepper(self, x: Tensor, tolerance: float) -> Stepper:
        return Stepper(self, x, tolerance)


def local(term: Monomial | Shape, view: GridView) -> Tensor:
    """Return a term at every point, shape (rows, points)."""
    if isinstance(term, Shape):
        return term.of(view.variable(term.key))
    ones = torch.ones_like(view.fields[:, 0]).flatten(1)
    return prod(map(view.variable, term.factors), start=ones)


class Stepper:
    """Lawson's fourth-order method, which takes the linear terms of a periodic grid exactly.

    Steps are halved until two of them agree with one of twice the size.
    """

    def __init__(self, equation: Equation, x: Tensor, tolerance: float) -> None:
        self._equation, self._tolerance, self._step = equation, tolerance, np.inf
        axes = tuple(replace(axis, modes=0) for axis in equation.walls.axes)
        self._grid, self._start = replace(equation.walls, axes=axes), x
        self._is_periodic = all(axis.is_periodic for axis in axes)
        is_linear = [isinstance(t, Monomial) and len(t.factors) == 1 for t in equation.terms]
        self._linear = [k for k, flag in enumerate(is_linear) if flag and self._is_periodic]
        self._rest = [k for k in range(len(is_linear)) if k not in self._linear]
        self._dims = tuple(range(2, 2 + len(axes)))
        self._exponential = cache(self._exponential_of)

    @cached_property
    def _modes(self) -> list[Array]:
        *first, last = (axis.period for axis in self._grid.axes)
        modes = [*(np.fft.fftfreq(n, 1 / n) for n in first), np.fft.rfftfreq(last, 1 / last)]
        return list(np.meshgrid(*modes, indexing="ij"))

    @cached_property
    def _mask(self) -> Tensor:
        """Leave out the top third, where products alias, and empty modes that limit the step."""
        fields, is_kept = self._grid.view(self._start).fields.numpy(), np.array(True)
        for dim, (axis, modes) in enumerate(
            zip(self._equation.grid.axes, self._modes, strict=True)
        ):
            lines = np.moveaxis(fields, dim + 2, -1).reshape(-1, axis.period)
            power = spectrum(lines, True)
            highest = axis.modes or np.flatnonzero(power >= _FAINT * power.max()).max()
            most = min(axis.period // 3, _ROOM[0] * highest + _ROOM[1])
            is_kept = is_kept & (np.abs(modes) <= most)
        return torch.from_numpy(is_kept)

    def _exponential_of(self, h: float) -> Tensor:
        equation, axes = self._equation, self._grid.axes
        n = len(equation.grid.names)
        matrix = np.zeros((*self._modes[0].shape, n, n), complex)
        for k in self._linear:
            field, *orders = equation.terms[k].factors[0]  # type: ignore[misc]
            waves = (
                2j * pi * m / (a.period * a.spacing) for a, m in zip(axes, self._modes, strict=True)
            )
            symbol = prod(w**order for w, order in zip(waves, orders, strict=True))
            matrix[..., field] += np.multiply.outer(symbol, equation.coefficients[k])
        return torch.linalg.matrix_exp(torch.from_numpy(h * matrix))

    def _carried(self, w: Tensor, h: float) -> Tensor:
        if not self._linear:
            return w
        return (self._exponential(h) * w.movedim(1, -1)[..., None, :]).sum(-1).movedim(-1, 1)

    def _into(self, fields: Tensor) -> Tensor:
        return (
            torch.fft.rfftn(fields, dim=self._dims, norm="ortho") if self._is_periodic else fields
        )

    def _back(self, w: Tensor) -> Tensor:
        shape = [axis.period for axis in self._grid.axes]
        return torch.fft.irfftn(w, shape, self._dims, norm="ortho") if self._is_periodic else w

    def _rate(self, w: Tensor) -> Tensor:
        if self._is_periodic:
            view = GridView(self._grid, self._back(w * self._mask))
            return self._into(self._equation._rates(view, self._rest)) * self._mask
        rates = self._equation._rates(GridView(self._grid, w), self._rest)
        for dim, axis in enumerate(self._grid.axes, start=2):
            if axis.ends == HELD:
                rates.index_fill_(dim, torch.tensor([0, axis.length - 1], device=w.device), 0)
        return rates

    def _lawson(self, w: Tensor, first: Tensor, h: float) -> Tensor:
        def half(a: Tensor) -> Tensor:
            return self._carried(a, h / 2)

        middle, first = half(w), half(first)
        second = self._rate(middle + h / 2 * first)
        third = self._rate(middle + h / 2 * second)
        fourth = self._rate(half(middle + h * third))
        return half(middle + h / 6 * (first + 2 * second + 2 * third)) + h / 6 * fourth

    def advance(self, x: Tensor, span: float) -> Tensor:
        w, done = self._into(self._grid.view(x).fields), 0
        size = _FINEST >> int(np.clip(np.ceil(np.log2(abs(span) / self._step + 1e-300)), 0, 16))
        while done < _FINEST:
            h, first = float(f"{span * size / _FINEST:.13g}"), self._rate(w)
            halfway = self._lawson(w, first, h / 2)
            fine, rough = (
                self._lawson(halfway, self._rate(halfway), h / 2),
                self._lawson(w, first, h),
            )
            error = float((fine - rough).norm() / (w.norm() + 1e-300)) / 15 / self._tolerance
            if error <= 1:
                w, done, self._step = fine, done + size, abs(h) * (1 + (error < 1 / 50))
                size *= 1 + (error < 1 / 50 and not done % (2 * size))
            elif not (size := size // 2):
                raise ArithmeticError("the field blows up, or is too stiff for its grid")
        return self._grid.rows(self._back(w))

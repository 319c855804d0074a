"""Lawson's fourth-order method, which takes the linear terms of a periodic grid exactly."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from math import pi, prod
from typing import TYPE_CHECKING

import numpy as np
import torch
from torch import Tensor

from ..._common import Array, memoised
from ..._dynamics.stepping import Schedule, delayed
from .grid import HELD, Axis, GridView

if TYPE_CHECKING:
    from .pde import Equation


class Lawson:
    """An equation on some axes. Its state w is the fields or, on periodic axes, their modes.

    `settings` are the parameters and drives at some time, shape (1, those). Only the parameters
    count here, as they do not change.
    """

    def __init__(self, equation: Equation, axes: Sequence[Axis], settings: Array) -> None:
        self.axes = tuple(replace(axis, modes=0) for axis in axes)
        shape = (len(equation.grid.names), *(axis.length for axis in axes))
        columns = np.arange(prod(shape)).reshape(shape)
        self._equation = equation
        self._grid = replace(equation.grid, columns=columns, axes=self.axes)
        self._is_periodic = all(axis.is_periodic for axis in axes)
        self._linear = equation.linear_terms if self._is_periodic else []
        self._rest = [k for k in range(len(equation.terms)) if k not in self._linear]
        self._coefficients = {k: equation.coefficients_of(k, settings)[0] for k in self._linear}
        self._dims = tuple(range(2, 2 + len(axes)))
        self._exponential = memoised(self._exponential_of, 32)

    @cached_property
    def _modes(self) -> list[Array]:
        *first, last = (axis.period for axis in self.axes)
        modes = [*(np.fft.fftfreq(n, 1 / n) for n in first), np.fft.rfftfreq(last, 1 / last)]
        return [m.round() for m in np.meshgrid(*modes, indexing="ij")]

    @cached_property
    def _masks(self) -> tuple[Tensor, Tensor]:
        """The modes that products read, and those that they feed.

        Products alias in the top third, so that is left out. But a mesh that is coarser than the
        grid is fed there, which shows when it must be refined.
        """
        reads, feeds = [], []
        for axis, full, modes in zip(self.axes, self._equation.grid.axes, self._modes, strict=True):
            reads.append(np.abs(modes) <= axis.period // 3)
            feeds.append(reads[-1] | (axis.period < full.period))
        return torch.from_numpy(np.all(reads, 0)), torch.from_numpy(np.all(feeds, 0))

    def _exponential_of(self, h: float) -> Tensor:
        equation, n = self._equation, len(self._grid.names)
        matrix = np.zeros((*self._modes[0].shape, n, n), complex)
        for k in self._linear:
            field, *orders = equation.terms[k].key
            symbols = (symbol(*own) for own in zip(self.axes, self._modes, orders, strict=True))
            matrix[..., field] += np.multiply.outer(prod(symbols), self._coefficients[k])
        return torch.linalg.matrix_exp(torch.from_numpy(h * matrix))

    def _carried(self, w: Tensor, h: float) -> Tensor:
        if not self._linear:
            return w
        return (self._exponential(h) * w.movedim(1, -1)[..., None, :]).sum(-1).movedim(-1, 1)

    def into(self, fields: Tensor) -> Tensor:
        """Return the state w of some fields."""
        return (
            torch.fft.rfftn(fields, dim=self._dims, norm="ortho") if self._is_periodic else fields
        )

    def back(self, w: Tensor) -> Tensor:
        """Return the fields of a state w."""
        shape = [axis.period for axis in self.axes]
        return torch.fft.irfftn(w, shape, self._dims, norm="ortho") if self._is_periodic else w

    def _rate(self, w: Tensor, settings: Array) -> Tensor:
        if self._is_periodic:
            reads, feeds = self._masks
            view = GridView(self._grid, self.back(w * reads))
            return self.into(self._equation.sum_of_terms(view, settings, self._rest)) * feeds
        rates = self._equation.sum_of_terms(GridView(self._grid, w), settings, self._rest)
        for dim, axis in enumerate(self.axes, start=2):
            if axis.ends == HELD:
                rates.index_fill_(dim, torch.tensor([0, axis.length - 1], device=w.device), 0)
        return rates

    def _step(self, w: Tensor, first: Tensor, h: float, schedule: Schedule) -> Tensor:
        def half(a: Tensor) -> Tensor:
            return self._carried(a, h / 2)

        middle, first = half(w), half(first)
        halfway = schedule(h / 2)
        second = self._rate(middle + h / 2 * first, halfway)
        third = self._rate(middle + h / 2 * second, halfway)
        fourth = self._rate(half(middle + h * third), schedule(h))
        return half(middle + h / 6 * (first + 2 * second + 2 * third)) + h / 6 * fourth

    def step(self, w: Tensor, h: float, schedule: Schedule) -> tuple[Tensor, Array]:
        """Return the state after two half steps, and about the error of each field at a point."""
        first, later = self._rate(w, schedule(0.0)), delayed(schedule, h / 2)
        halfway, rough = self._step(w, first, h / 2, schedule), self._step(w, first, h, schedule)
        fine = self._step(halfway, self._rate(halfway, later(0.0)), h / 2, later)
        errors = torch.linalg.vector_norm(fine - rough, dim=self._dims).numpy() / 15
        return fine, errors / prod(axis.period for axis in self.axes) ** 0.5


def symbol(axis: Axis, modes: Array, order: int) -> Array:
    """Return what a derivative multiplies each mode by.

    The Nyquist mode is a cosine, whose odd derivatives vanish at every point.
    """
    waves = (2j * pi * modes / (axis.period * axis.spacing)) ** order
    return np.where(2 * np.abs(modes) == axis.period, 0, waves) if order % 2 else waves

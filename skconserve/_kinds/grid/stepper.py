"""Solve an equation with steps, and on a mesh, that are as fine as the field needs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import torch

from ..._common import Array
from ..._dynamics.stepping import Schedule, Stepper, delayed
from .grid import HELD, MIRRORED, OPEN
from .lawson import Lawson
from .mesh import coarsened, halved, losses, points_needed, resampled

if TYPE_CHECKING:
    from .pde import Equation

_TOLERANCES = 1e-9, 1e-6  # of a step
_FINER = 1e5  # times, than the stated error; much of that is the data's, and not the equation's
_COARSER = 100  # times that, which half the mesh may leave out; the whole mesh leaves far less
_NOISE = 1e-3, 0.2  # of a start; between them, ten times the equation's error may be noise
_AT_REST = 1e-4  # of the data's deviation; a smaller field is measured against that
_STRIDE = 8  # steps between two looks at the mesh
_UNRESOLVED = 0.03  # of the field, in waves of four points or fewer


class AdaptiveStepper(Stepper):
    """Steps are halved until two of them agree with one of twice the size.

    The mesh is doubled whenever the field sharpens, until it is the grid itself. If the field
    outgrows that too, the path is in `doubt`. x is the first row, with its parameters and drives,
    and `error` the equation's, as a share of the rates. No step is shorter than a `most`-th of a
    span.
    """

    def __init__(self, equation: Equation, x: Array, error: float, most: int) -> None:
        self._most, self._settings = most, x[:, equation.scaling.n_states :]
        self._equation, self._step, self._is_unresolved = equation, np.inf, False
        self._tolerance = float(np.clip(error / _FINER, *_TOLERANCES))
        self._scale = equation.scaling.scale[equation.grid.distinct].mean(self._dims)
        self._axes = [
            replace(axis, ends=MIRRORED) if axis.ends == OPEN else axis
            for axis in equation.walls.axes
        ]
        fields, noise = self._fields(x), float(np.clip(10 * error, *_NOISE))
        relative, accuracy = self._relative(fields), _COARSER * self._tolerance
        points = [
            points_needed(relative, axis, dim, accuracy, noise)
            for dim, axis in enumerate(self._axes, start=2)
        ]
        self._method = self._on(points)
        self._roughness = self._finest_parts(resampled(fields, self._axes, self._method.axes))

    @property
    def _dims(self) -> tuple[int, ...]:
        return tuple(range(-len(self._equation.grid.axes), 0))

    def _fields(self, x: Array) -> Array:
        return self._equation.grid.view(torch.from_numpy(x)).fields.numpy()

    def _rows(self, fields: Array) -> Array:
        return self._equation.grid.rows(torch.from_numpy(fields)).numpy()

    def _sizes(self, fields: Array) -> Array:
        return fields.std(self._dims) + _AT_REST * self._scale

    def _relative(self, fields: Array) -> Array:
        return fields / np.expand_dims(self._sizes(fields), self._dims)

    def _on(self, points: Sequence[int]) -> Lawson:
        return Lawson(self._equation, [*map(coarsened, self._axes, points)], self._settings)

    def _finest_parts(self, fields: Array) -> Array:
        """Return, for each axis, the share of the fields that half the mesh would leave out."""
        relative, axes = self._relative(fields), enumerate(self._method.axes, start=2)
        return np.array([losses(relative, axis, dim)(halved(axis).period) for dim, axis in axes])

    def _points_for(self, fields: Array) -> list[int]:
        """Return the mesh that fields on the present one call for."""
        growth, points = self._finest_parts(fields) - 2 * self._roughness, []
        for grown, own, axis in zip(growth, self._method.axes, self._axes, strict=True):
            wanted = 2 * own.period if grown > _COARSER * self._tolerance else own.period
            points.append(wanted if 2 * wanted <= axis.period else axis.period)
            self._is_unresolved |= bool(own.period == axis.period and grown > _UNRESOLVED)
        return points

    def doubt(self, x: Array) -> str | None:
        return "the field has become too sharp for its grid" if self._is_unresolved else None

    def advance(self, x: Array, span: float, schedule: Schedule) -> Array:
        fields, done = resampled(self._fields(x), self._axes, self._method.axes), 0
        while done < self._most:
            reached, further = self._stride(fields, span, done, schedule)
            axes, points = self._method.axes, self._points_for(reached)
            if points == [axis.period for axis in axes]:
                fields, done = reached, further
            else:
                self._method = self._on(points)
                fields = resampled(fields, axes, self._method.axes)
        return self._rows(resampled(fields, self._method.axes, self._axes))

    def _stride(
        self, fields: Array, span: float, done: int, schedule: Schedule
    ) -> tuple[Array, int]:
        """Return the fields a few steps on, and how many `most`-ths of the span are `done` then."""
        w, taken, most = self._method.into(torch.from_numpy(fields)), 0, self._most
        sizes = self._sizes(fields)
        while done < most and taken < _STRIDE:
            size = most
            while size > 1 and (done % size or abs(span) * size / most > self._step * (1 + 1e-9)):
                size //= 2
            h = float(f"{span * size / most:.13g}")
            reached, errors = self._method.step(w, h, delayed(schedule, span * done / most))
            error = np.max(errors / sizes)
            if error <= self._tolerance:
                w, done, taken = reached, done + size, taken + 1
                if error < self._tolerance / 50:
                    self._step = max(self._step, 2 * abs(h))
            elif size == 1:
                raise ArithmeticError("the field blows up, or is too stiff for its grid")
            else:
                self._step = abs(h) / 2
        return self._method.back(w).numpy(), done

    def allowed(self, directions: Array) -> Array:
        """Return the parts of some directions that the mesh resolves, and that move no held end."""
        half = [*map(halved, self._method.axes)]
        fields = resampled(resampled(self._fields(directions), self._axes, half), half, self._axes)
        for dim, axis in enumerate(self._axes, start=2):
            if axis.ends == HELD:
                ends = fields.take(0, dim), fields.take(-1, dim)
                fields = fields - np.linspace(*ends, axis.length, axis=dim)
        return self._rows(fields)

"""Fields on a regular grid, and their derivatives."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from math import factorial, pi

import numpy as np
import torch
from torch import Tensor

from .._common import Array
from .terms import Key

JOINED, REPEATED, OPEN, HELD, MIRRORED = "joined", "repeated", "open", "held", "mirrored"
AXES = "xyz"
DEGREE = 8  # of the polynomials that differentiate where the ends do not join
_WIDE = 64  # points of a stencil, beyond which an FFT is the quicker


@dataclass(frozen=True)
class Axis:
    """Where the ends join, derivatives are spectral; else they are those of local polynomials.

    A `REPEATED` axis joins, and its last point is its first again. An `OPEN` one is extrapolated.
    The last two kinds are boundary conditions, under which a simulation reflects the field.
    """

    length: int
    spacing: float
    ends: str = JOINED
    modes: int = 0  # the highest that derivatives keep; 0 for all
    reach: int = DEGREE // 2  # points on either side of a local polynomial
    end_weight: float = 0.5  # in an integral; 1 where the points are the centres of cells

    @property
    def is_periodic(self) -> bool:
        return self.ends in (JOINED, REPEATED)

    @property
    def period(self) -> int:
        return self.length - (self.ends == REPEATED)

    @property
    def weights(self) -> Array:
        weights = np.full(self.period, self.spacing)
        weights[[0, -1]] *= 1 if self.is_periodic else self.end_weight
        return weights

    def derivative(self, u: Tensor, order: int, dim: int) -> Tensor:
        """With the order 0, only leave the noise out."""
        u = u.movedim(dim, -1)
        if self.is_periodic and (order or self.modes):
            mode = torch.arange(self.period // 2 + 1, device=u.device, dtype=u.dtype)
            size = (2 * pi / self.period / self.spacing * mode) ** order
            size = size * (mode <= (self.modes or self.period))
            u = torch.fft.irfft(torch.fft.rfft(u) * (size * 1j**order), self.period)
        elif order:
            reads, writes, stencil = (u.new_tensor(a) for a in _stencil(self, order))
            before, after = (v[..., : len(reads)] @ reads @ writes for v in (u, u.flip(-1)))
            u = _correlated(torch.cat([before.flip(-1), u, after], -1), stencil)
        return u.movedim(-1, dim)


def _correlated(u: Tensor, weights: Tensor) -> Tensor:
    """Return the weighted sums of all stretches along the last axis; of long ones, by FFT."""
    n, width = u.shape[-1], weights.shape[0]
    if width <= _WIDE:
        return reduce(torch.add, (weights[k] * u[..., k : k + n - width + 1] for k in range(width)))
    size = 1 << (n - 1).bit_length()
    modes = torch.fft.rfft(u, size) * torch.fft.rfft(weights.flip(0), size)
    return torch.fft.irfft(modes, size)[..., width - 1 : n]


@lru_cache(64)
def _stencil(axis: Axis, order: int) -> tuple[Array, Array, Array]:
    """Return two factors that make the points beyond an end, and the central weights."""
    reach = axis.reach
    degree, at = min(DEGREE, 2 * reach), np.arange(-reach, reach + 1) / reach
    fit = np.linalg.pinv(np.vander(at, degree + 1, increasing=True))
    beyond = np.vander(-1 - np.arange(1, reach + 1) / reach, degree + 1, increasing=True)
    reads, writes = fit.T, beyond.T
    if axis.ends == HELD:
        reads, writes = 2 * np.eye(len(at), 1) - np.eye(len(at), reach, -1), np.eye(reach)
    elif axis.ends == MIRRORED:
        reads, writes = np.eye(len(at), reach, -(axis.end_weight < 1)), np.eye(reach)
    return reads, writes, fit[order] * factorial(order) / (reach * axis.spacing) ** order


@dataclass(frozen=True, eq=False)
class Grid:
    """`columns` holds each real field's places among the states, shape (fields, *grid).

    A variable's key is its field, and then the order of its derivative along each axis.
    """

    names: tuple[str, ...]
    columns: Array
    axes: tuple[Axis, ...]

    def __post_init__(self) -> None:
        if self.columns.shape != (len(self.names), *(axis.length for axis in self.axes)):
            raise ValueError("the columns do not match the grid")

    @property
    def size(self) -> int:
        return self.columns.size

    @cached_property
    def distinct(self) -> Array:
        """`columns` without the points that repeat others."""
        return self.columns[(slice(None), *(slice(axis.period) for axis in self.axes))].copy()

    def label(self, key: Key) -> str:
        index = "".join(letter * n for letter, n in zip(AXES, key[1:], strict=False))
        return self.names[key[0]] + f"_{index}" * bool(index)

    def is_square(self, key: Key) -> bool:
        return False

    def view(self, x: Tensor) -> GridView:
        return GridView(self, x[:, torch.tensor(self.distinct, device=x.device)])

    def rows(self, fields: Tensor) -> Tensor:
        """Turn (rows, fields, *grid) back into states."""
        for dim, axis in enumerate(self.axes, start=2):
            fields = torch.cat([fields, fields.narrow(dim, 0, axis.length - axis.period)], dim)
        order = torch.tensor(np.argsort(self.columns, axis=None), device=fields.device)
        return fields.flatten(1)[:, order]


class GridView:
    def __init__(self, grid: Grid, fields: Tensor) -> None:
        self._grid, self.fields, self._known = grid, fields, dict[Key, Tensor]()

    @cached_property
    def _weights(self) -> Tensor:
        weights = reduce(np.multiply.outer, (axis.weights for axis in self._grid.axes))
        return self.fields.new_tensor(weights.ravel())

    def variable(self, key: Key) -> Tensor:
        if key not in self._known:
            u = self.fields[:, key[0]]
            for dim, axis in enumerate(self._grid.axes if any(key[1:]) else (), start=1):
                u = axis.derivative(u, key[dim], dim)
            self._known[key] = u.flatten(1)
        return self._known[key]

    def total(self, values: Tensor) -> Tensor:
        return values @ self._weights

    def argument(self, key: Key) -> tuple[Tensor, Tensor, Tensor]:
        u = self.variable(key)
        row = torch.arange(len(u), device=u.device).repeat_interleave(u.shape[1])
        return u.reshape(-1), row, self._weights.repeat(len(u))

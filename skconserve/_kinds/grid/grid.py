"""Fields on a regular grid, and their derivatives."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from math import factorial, pi, prod

import numpy as np
import torch
from torch import Tensor

from ..._common import Array
from ..._continua.terms import Arrays, Key, Reduced, placed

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
        weights = np.full(self.period, float(self.spacing))
        weights[[0, -1]] *= 1 if self.is_periodic else self.end_weight
        return weights

    def derivative(
        self, u: Tensor, order: int, dim: int, stencil: Array | Tensor | None = None
    ) -> Tensor:
        """With the order 0, only leave the noise out. `stencil` stands in for the axis's own."""
        u = u.movedim(dim, -1)
        if self.is_periodic and (order or self.modes):
            # An odd derivative of the Nyquist mode is 0 on the grid, but would be imaginary here.
            highest = min(self.modes or self.period, (self.period - order % 2) // 2)
            mode = torch.arange(self.period // 2 + 1, device=u.device, dtype=u.dtype)
            size = (2 * pi / self.period / self.spacing * mode) ** order * (mode <= highest)
            u = torch.fft.irfft(torch.fft.rfft(u) * (size * 1j**order), self.period)
        elif order:
            fit = placed(_stencil(self) if stencil is None else stencil, u)
            weights = fit[:, order] * (factorial(order) / (self.reach * self.spacing) ** order)
            before, after = (self._beyond(v, fit) for v in (u, u.flip(-1)))
            u = self._correlated(torch.cat([before.flip(-1), u, after], -1), weights)
        return u.movedim(-1, dim)

    def _beyond(self, u: Tensor, fit: Tensor) -> Tensor:
        """Return the `reach` values before the first point of the last axis, the nearest first."""
        reach = self.reach
        if self.ends == HELD:
            return 2 * u[..., :1] - u[..., 1 : reach + 1]
        if self.ends == MIRRORED:
            return u[..., 1 : reach + 1] if self.end_weight < 1 else u[..., :reach]
        at = -1 - torch.arange(1, reach + 1, device=u.device, dtype=u.dtype) / reach
        powers = torch.stack([at**k for k in range(min(DEGREE, 2 * reach) + 1)])
        return u[..., : 2 * reach + 1] @ fit @ powers

    def _correlated(self, padded: Tensor, weights: Tensor) -> Tensor:
        """Return the weighted sum about each point of the last axis; if it is wide, by FFT."""
        n, width = self.length, 2 * self.reach + 1
        if width <= _WIDE:
            return reduce(torch.add, (weights[k] * padded[..., k : k + n] for k in range(width)))
        size = 1 << (n + width).bit_length()
        modes = torch.fft.rfft(padded, size) * torch.fft.rfft(weights.flip(0), size)
        return torch.fft.irfft(modes, size)[..., width - 1 : width - 1 + n]


@lru_cache(64)
def _stencil(axis: Axis) -> Array:
    """Return what turns the points of a local polynomial into its coefficients, (points, powers).

    Its variable runs from -1 to 1 over those points.
    """
    at = np.arange(-axis.reach, axis.reach + 1) / axis.reach
    return np.linalg.pinv(np.vander(at, min(DEGREE, 2 * axis.reach) + 1, increasing=True)).T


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

    @cached_property
    def arrays(self) -> dict[str, Array]:
        weights = reduce(np.multiply.outer, (axis.weights for axis in self.axes))
        stencils = {
            f"stencil{k}": _stencil(a) for k, a in enumerate(self.axes) if not a.is_periodic
        }
        return {"places": self.distinct, "volumes": weights.ravel(), **stencils}

    def label(self, key: Key) -> str:
        index = "".join(letter * n for letter, n in zip(AXES, key[1:], strict=False))
        return self.names[key[0]] + f"_{index}" * bool(index)

    def is_square(self, key: Key) -> bool:
        return False

    def view(self, x: Tensor, arrays: Arrays | None = None) -> GridView:
        return GridView(self, x[:, placed((arrays or self.arrays)["places"], x)], arrays)

    def reduced(self, units: Array) -> Reduced:
        """Lengths are counted in steps."""
        steps = np.array([axis.spacing for axis in self.axes], float)
        axes = tuple(replace(axis, spacing=1.0) for axis in self.axes)

        def unit(key: Key) -> float:
            return float(units[self.columns[key[0]].flat[0]] / np.prod(steps ** key[1:]))

        return Reduced(replace(self, axes=axes), axes, unit, unit, prod(steps))

    def rows(self, fields: Tensor) -> Tensor:
        """Turn (rows, fields, *grid) back into states."""
        for dim, axis in enumerate(self.axes, start=2):
            fields = torch.cat([fields, fields.narrow(dim, 0, axis.length - axis.period)], dim)
        order = torch.tensor(np.argsort(self.columns, axis=None), device=fields.device)
        return fields.flatten(1)[:, order]


class GridView:
    def __init__(self, grid: Grid, fields: Tensor, arrays: Arrays | None = None) -> None:
        self._axes, self._arrays = grid.axes, arrays or grid.arrays
        self.fields = fields
        self._known: dict[Key, Tensor] = {}
        self._volumes: Tensor | None = None

    def _weights(self) -> Tensor:
        if self._volumes is None:
            self._volumes = placed(self._arrays["volumes"], self.fields)
        return self._volumes

    def variable(self, key: Key) -> Tensor:
        if key not in self._known:
            u = self.fields[:, key[0]]
            for k, axis in enumerate(self._axes if any(key[1:]) else ()):
                u = axis.derivative(u, key[k + 1], k + 1, self._arrays.get(f"stencil{k}"))
            self._known[key] = u.flatten(1)
        return self._known[key]

    def total(self, values: Tensor) -> Tensor:
        return values @ self._weights()

    def argument(self, key: Key) -> tuple[Tensor, Tensor]:
        return self.variable(key), self._weights()

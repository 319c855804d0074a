"""Fields on a regular grid, and their derivatives."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, reduce
from itertools import combinations_with_replacement
from math import factorial, pi, prod

import numpy as np
import sympy
import torch
from torch import Tensor

from ..._common import Array
from ..._terms.integrals import FieldIntegral, with_cases_inside
from ..._terms.members import AXES, Arrays, Key, Members, TorchForm, placed, shared_units
from ..._terms.modules.quantities import Inputs
from ..._terms.modules.sums import Viewer
from ..._terms.notation import IntegralOf, Word, unused_letters
from ..._terms.numbers import to_sympy
from ..._terms.whole import unwrapped

JOINED, REPEATED, OPEN, HELD, MIRRORED = "joined", "repeated", "open", "held", "mirrored"

DEGREE = 8  # of the polynomials that differentiate where the ends do not join
_NAMED = 6  # derivatives, up to which a field's names are kept apart in print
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
        """The number of distinct points."""
        return self.length - 1 if self.ends == REPEATED else self.length

    @property
    def _is_centred(self) -> bool:
        """Whether the axis reaches half a step beyond its first point and its last."""
        return not self.is_periodic and self.end_weight == 1

    @property
    def extent(self) -> float:
        """The length that an integral runs over, from 0."""
        if self.is_periodic or self._is_centred:
            return self.spacing * self.period
        return self.spacing * (self.period - 1)

    def coordinates(self, like: Tensor) -> Tensor:
        """Return the places of the distinct points, on the device of another tensor."""
        steps = torch.arange(self.period, device=like.device, dtype=like.dtype)
        return self.spacing * (steps + 0.5 if self._is_centred else steps)

    @property
    def weights(self) -> Array:
        """What each distinct point counts in an integral."""
        weights = np.full(self.period, float(self.spacing))
        if not self.is_periodic:
            weights[[0, -1]] *= self.end_weight
        return weights

    def derivative(
        self, u: Tensor, order: int, dim: int, stencil: Array | Tensor | None = None
    ) -> Tensor:
        """Return a derivative of u along `dim`, or with the order 0 just u without its noise.

        `stencil` stands in for the axis's own.
        """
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
class Grid(Members):
    """`columns` holds each real field's places among the states, shape (fields, *grid).

    A variable's key is its field, and then the order of its derivative along each axis. The
    coordinates are numbered after the fields.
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
        """The numbers that a view needs, by name."""
        weights = reduce(np.multiply.outer, (axis.weights for axis in self.axes))
        stencils = {
            f"stencil{k}": _stencil(a) for k, a in enumerate(self.axes) if not a.is_periodic
        }
        return {"places": self.distinct, "volumes": weights.ravel(), **stencils}

    @cached_property
    def states(self) -> tuple[int, ...]:
        return tuple(np.sort(self.columns, axis=None).tolist())

    def field(self, k: int) -> Key:
        """Return the key of a field itself."""
        return (k, *[0] * len(self.axes))

    def coordinate(self, axis: int) -> Key:
        """Return the key of the place along an axis, which runs from 0 to its `extent`."""
        return self.field(len(self.names) + axis)

    def is_linear(self, key: Key) -> bool:
        return key[0] < len(self.names)

    def view(self, x: Tensor, arrays: Arrays | None = None) -> GridView:
        """Return the fields on rows x. A module passes its own tensors as `arrays`."""
        return GridView(self, x[:, placed((arrays or self.arrays)["places"], x)], arrays)

    def torch_form(self, inputs: Inputs) -> TorchForm:
        """Return the grid as a part of a module, which counts lengths in steps."""
        steps = np.array([axis.spacing for axis in self.axes], float)
        units = shared_units(inputs.units, list(self.columns))
        by_variable = [*(units[field.flat[0]] for field in self.columns), *steps]
        grid = replace(self, axes=tuple(replace(axis, spacing=1.0) for axis in self.axes))

        def unit(key: Key) -> float:
            return float(by_variable[key[0]] / np.prod(steps ** key[1:]))

        viewer = Viewer(grid, grid.axes, inputs.units / units, grid.arrays)
        return TorchForm(viewer, unit, prod(steps))

    @property
    def axis_names(self) -> list[str]:
        """The names x, y and z, or another where a field has that one."""
        return [next(unused_letters(axis, self.names)) for axis in AXES[: len(self.axes)]]

    def label(self, key: Key) -> str:
        name = [*self.names, *self.axis_names][key[0]]
        index = "".join(letter * n for letter, n in zip(AXES, key[1:], strict=False))
        return f"{name}_{index}" if index else name

    @property
    def spellings(self) -> list[str]:
        axes, orders = AXES[: len(self.axes)], range(1, _NAMED + 1)
        indices = ["".join(own) for n in orders for own in combinations_with_replacement(axes, n)]
        return [*self.names, *(f"{name}_{index}" for name in self.names for index in indices)]

    def noun(self, key: Key) -> str:
        return "point"

    def caption(self, key: Key) -> str:
        return "density"

    def whole(self, key: Key, summand: sympy.Expr, own: Collection[sympy.Symbol]) -> sympy.Expr:
        pairs = zip(self.axis_names, self.axes, strict=True)
        limits = ((sympy.Symbol(name), 0, to_sympy(axis.extent)) for name, axis in pairs)
        return FieldIntegral(unwrapped(with_cases_inside(summand)), *limits)

    def brief(self, key: Key, summand: sympy.Expr) -> sympy.Expr:
        return IntegralOf(Word(" ".join(self.axis_names)), summand)

    def entry(self, key: Key, summand: sympy.Expr) -> sympy.Expr:
        """Return the density alone."""
        return summand

    def rows(self, fields: Tensor) -> Tensor:
        """Return the states, shape (rows, states), of fields of shape (rows, fields, *grid)."""
        for dim, axis in enumerate(self.axes, start=2):
            fields = torch.cat([fields, fields.narrow(dim, 0, axis.length - axis.period)], dim)
        order = torch.tensor(np.argsort(self.columns, axis=None), device=fields.device)
        return fields.flatten(1)[:, order]


class GridView:
    """It holds `fields`, shape (rows, fields, *grid), and each derivative that was asked for."""

    def __init__(self, grid: Grid, fields: Tensor, arrays: Arrays | None = None) -> None:
        self._axes, self._arrays = grid.axes, arrays or grid.arrays
        self.fields, self._n_fields = fields, len(grid.names)
        self._known: dict[Key, Tensor] = {}
        self._volumes: Tensor | None = None

    def weights(self, key: Key) -> Tensor:
        """Return each point's volume."""
        if self._volumes is None:
            self._volumes = placed(self._arrays["volumes"], self.fields)
        return self._volumes

    def variable(self, key: Key) -> Tensor:
        if key not in self._known:
            is_field = key[0] < self._n_fields
            found = self._derivative(key) if is_field else self._coordinate(key[0] - self._n_fields)
            self._known[key] = found.flatten(1)
        return self._known[key]

    def _derivative(self, key: Key) -> Tensor:
        u = self.fields[:, key[0]]
        if any(key[1:]):
            for k, axis in enumerate(self._axes):
                u = axis.derivative(u, key[k + 1], k + 1, self._arrays.get(f"stencil{k}"))
        return u

    def _coordinate(self, k: int) -> Tensor:
        shape = [-1 if j == k else 1 for j in range(len(self._axes))]
        return self._axes[k].coordinates(self.fields).reshape(shape).expand_as(self.fields[:, 0])

"""The steps of a law's arithmetic. Each holds its numbers as buffers, and the rest as a `form`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import torch
from scipy.interpolate import PPoly
from torch import Tensor, nn
from torch.nn.functional import silu

from ..._common import Array

Columns = Callable[[Any], Tensor]  # from a place, or a tensor of places, to the values there


class Frozen(nn.Module):
    """Holds copies of arrays as buffers, which follow a change of device or precision.

    Two of one class and one `form` compute the same from the same buffers. A buffer named
    "weights" multiplies, so it must not underflow.
    """

    def __init__(self, form: Any = "", **arrays: Any) -> None:
        super().__init__()
        self.form = form
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(np.array(array, order="C"), device="cpu"))

    def extra_repr(self) -> str:
        return str(self.form)

    def __getattr__(self, name: str) -> Any:  # only so that buffers have no narrower type
        return super().__getattr__(name)


class Column(Frozen):
    """The column whose place is the `form`."""

    def forward(self, columns: Columns) -> Tensor:
        return columns(self.form)


class Gathered(Frozen):
    """The columns at `places`, times `weights`, along a last axis."""

    def forward(self, columns: Columns) -> Tensor:
        return columns(self.places) * self.weights


class Number(Frozen):
    def forward(self, columns: Columns) -> Tensor:
        return self.value


class Step(Frozen):
    """A function of the values of its `parts`."""

    parts: nn.ModuleList

    def combine(self, *values: Tensor) -> Tensor:
        raise NotImplementedError

    def forward(self, columns: Columns) -> Tensor:
        return self.combine(*[part(columns) for part in self.parts])


class Linear(Step):
    """The sum of `weights` times the parts, plus an `offset`."""

    def combine(self, *values: Tensor) -> Tensor:
        total = self.offset
        for k, value in enumerate(values):
            total = torch.addcmul(total, self.weights[k], value)
        return total


class Call(Step):
    """The function of Torch that the `form` names. One of two arguments is folded over more."""

    def combine(self, *values: Tensor) -> Tensor:
        function = getattr(torch, self.form)
        return reduce(function, values) if len(values) > 1 else function(*values)


class Power(Step):
    """Its exponent is the `form`."""

    def combine(self, *values: Tensor) -> Tensor:
        return values[0] ** self.form


class Cases(Step):
    """The second part where the first holds, and else the third."""

    def combine(self, *values: Tensor) -> Tensor:
        is_first, first, second = values
        return torch.where(is_first, first, second)

    def forward(self, columns: Columns) -> Tensor:
        def only(where: Tensor) -> Columns:
            """Where a branch is not taken it may be undefined, and must pass no gradient."""
            return lambda place: torch.where(where, columns(place), columns(place).detach())

        condition, first, second = self.parts
        is_first = condition(columns)
        return self.combine(is_first, first(only(is_first)), second(only(~is_first)))


class Curve(Step):
    """A piecewise polynomial that goes on as a straight line at both ends."""

    def __init__(self, pieces: PPoly) -> None:
        is_wide, ends = np.diff(pieces.x) > 0, pieces.x[[0, -1]]
        inner = np.pad(pieces.c[:, is_wide], ((max(2 - len(pieces.c), 0), 0), (0, 0)))
        pieces, lines = PPoly(inner, np.unique(pieces.x)), np.zeros((len(inner), 2))
        lines[-2:] = pieces(ends, 1), pieces(ends)
        super().__init__(
            len(inner) - 1,
            breaks=pieces.x,
            origins=np.append(ends[0], pieces.x),
            powers=np.hstack([lines[:, :1], inner, lines[:, 1:]]),
        )

    def combine(self, *values: Tensor) -> Tensor:
        t = values[0].reshape(-1)
        packed = t.detach().clone(memory_format=torch.contiguous_format)  # also under vmap
        piece = torch.searchsorted(self.breaks, packed, right=True)
        total, *others = [row.gather(0, piece) for row in self.powers.unbind()]
        offset = t - self.origins.gather(0, piece)
        for coefficient in others:
            total = torch.addcmul(coefficient, total, offset)
        return total.reshape_as(values[0])


class Polynomial(Step):
    """The sum of `weights` times products of the parts' values, each of which `terms` lists.

    A part may give a list of values.
    """

    def __init__(self, terms: Sequence[Sequence[int]], n_values: int, weights: Array) -> None:
        factors = np.full((max(map(len, terms)), len(terms)), n_values)  # the place of a 1
        for k, term in enumerate(terms):
            factors[: len(term), k] = term
        super().__init__(factors=factors, weights=weights)

    def combine(self, *values: Any) -> Tensor:
        flat = [v for value in values for v in (value if isinstance(value, list) else [value])]
        table = torch.stack([*flat, torch.ones_like(flat[0])], -1)
        terms = reduce(torch.mul, [table.index_select(-1, row) for row in self.factors.unbind()])
        return (terms * self.weights).sum(-1)


class Layers(Step):
    """A SiLU network with one output. The last row of each layer is its bias."""

    def __init__(self, layers: Sequence[Array]) -> None:
        super().__init__(len(layers), **{f"layer{k}": layer for k, layer in enumerate(layers)})

    def combine(self, *values: Tensor) -> Tensor:
        h = torch.stack(values, -1)
        for k in range(self.form):
            layer = getattr(self, f"layer{k}")
            h = (silu(h) if k else h) @ layer[:-1] + layer[-1]
        return h.squeeze(-1)


class Nested(Step):
    """Its `outer` part reads the values of the others as columns, at the places in `form`."""

    def __init__(self, outer: nn.Module, places: Sequence[int]) -> None:
        super().__init__(tuple(places))
        self.outer = outer

    def combine(self, *values: Tensor) -> Tensor:
        return self.outer(lambda place: values[self.form.index(place)])

"""Features as modules. Each reads its columns through a function of their places."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from scipy.interpolate import PPoly
from torch import Tensor, nn

from .._library.features import Feature, Features, Identity
from .._library.formula import Formula, column_symbol, constant_symbol
from .._library.splines import Spline
from .._library.totals import Total
from .expressions import evaluate

Columns = Callable[[Any], Tensor]


class Frozen(nn.Module):
    """Holds copies of arrays as buffers, which follow a change of device or precision."""

    def __init__(self, **arrays: Any) -> None:
        super().__init__()
        for name, array in arrays.items():
            self.register_buffer(name, torch.tensor(np.array(array, order="C"), device="cpu"))

    def __getattr__(self, name: str) -> Any:  # only so that buffers have no narrower type
        return super().__getattr__(name)


class _Column(nn.Module):
    def __init__(self, feature: Identity) -> None:
        super().__init__()
        self.place = feature.column

    def forward(self, column: Columns) -> Tensor:
        return column(self.place)


class _Formula(Frozen):
    def __init__(self, feature: Formula) -> None:
        super().__init__(constants=[float(c.value) for c in feature.constants])
        self.formula, self.places = feature.formula, feature.places

    def forward(self, column: Columns) -> Tensor:
        values = {column_symbol(k): column(j) for k, j in enumerate(self.places)}
        values |= {constant_symbol(k): c for k, c in enumerate(self.constants)}
        return evaluate(self.formula, values).expand_as(column(self.places[0]))


class Curve(Frozen):
    """A piecewise polynomial that goes on as a straight line at both ends."""

    def __init__(self, pieces: PPoly) -> None:
        is_wide, ends = np.diff(pieces.x) > 0, pieces.x[[0, -1]]
        pieces = PPoly(pieces.c[:, is_wide], np.unique(pieces.x))
        lines = np.zeros((len(pieces.c) + 1, 2))
        lines[-2:] = pieces(ends, 1), pieces(ends)
        inner = np.pad(pieces.c, ((1, 0), (0, 0)))
        super().__init__(
            breaks=pieces.x,
            origins=np.append(ends[0], pieces.x),
            powers=np.hstack([lines[:, :1], inner, lines[:, 1:]]),
        )

    def forward(self, t: Tensor) -> Tensor:
        piece = torch.searchsorted(self.breaks, t.detach().contiguous(), right=True)
        offset, total = t - self.origins[piece], self.powers[0][piece]
        for row in self.powers[1:]:
            total = total * offset + row[piece]
        return total


class _Spline(nn.Module):
    def __init__(self, feature: Spline) -> None:
        super().__init__()
        self.argument, self.curve = _Formula(feature.argument), Curve(feature.polynomials())

    def forward(self, column: Columns) -> Tensor:
        return self.curve(self.argument(column))


class _Total(Frozen):
    def __init__(self, total: Total) -> None:
        members = {f"members{k}": np.array(v.members).T for k, v in enumerate(total.variables)}
        weights = total.weights.numbers.astype(float) if total.weights else np.ones(total.n_members)
        super().__init__(weights=weights, **members)
        self.places = [v.place for v in total.variables]
        self.forms = nn.ModuleList(_Formula(v.form) for v in total.variables)
        self.factors = nn.ModuleList(map(feature_module, total.factors))
        self.shifts = [float(f.shift) for f in total.factors]

    def forward(self, column: Columns) -> Tensor:
        variables = {
            place: form([*map(column, getattr(self, f"members{k}"))].__getitem__)
            for k, (place, form) in enumerate(zip(self.places, self.forms, strict=True))
        }
        summands = self.weights
        for factor, shift in zip(self.factors, self.shifts, strict=True):
            summands = summands * (factor(variables.__getitem__) - shift)
        return summands.sum(-1)


def feature_module(feature: Feature) -> nn.Module:
    kinds: dict[type, Any] = {Identity: _Column, Formula: _Formula, Spline: _Spline, Total: _Total}
    return kinds[type(feature)](feature)


class FeatureModule(Frozen):
    """From standardised inputs (..., inputs) to (..., features)."""

    def __init__(self, features: Features) -> None:
        shifts, sizes = np.reshape([(f.shift, f.size) for f in features.items], (-1, 2)).T * 1.0
        center, scale = features.scaling.center, features.scaling.scale
        super().__init__(center=center, scale=scale, shifts=shifts, sizes=sizes)
        self.items = nn.ModuleList(map(feature_module, features.items))

    def forward(self, z: Tensor) -> Tensor:
        x = self.center + self.scale * z
        found = []
        for item, shift in zip(self.items, self.shifts, strict=True):
            if isinstance(item, _Column):  # from z, so that a large offset costs no digits
                j = item.place
                found.append(self.scale[j] * z[..., j] + (self.center[j] - shift))
            else:
                found.append(item(lambda j: x[..., j]) - shift)
        return torch.stack(found, -1) / self.sizes if found else z[..., :0]

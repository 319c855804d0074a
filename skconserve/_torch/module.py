"""A model's laws as one module, from the user's columns to their values."""

from __future__ import annotations

from copy import deepcopy
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad, silu

from .._continua.law import Extensive
from .._data.schema import Schema
from .._functions.expansion import Expansion
from .._functions.function import Composition, Function, Sum
from .._functions.network import Network
from .._model import Model
from .features import FeatureModule, Frozen


class _Expansion(Frozen):
    def __init__(self, law: Expansion) -> None:
        basis = law.basis
        factors = np.full((max(basis.degree, 1), len(basis)), len(basis.features))  # of 1
        for k, term in enumerate(basis.terms):
            factors[: len(term), k] = term
        super().__init__(factors=factors, coefficients=law.coefficients * 1.0)
        self.features = FeatureModule(basis.features)

    def forward(self, z: Tensor) -> Tensor:
        features = pad(self.features(z), (0, 1), value=1.0)
        terms = features[..., self.factors[0]]
        for row in self.factors[1:]:
            terms = terms * features[..., row]
        return terms @ self.coefficients


class _Network(Frozen):
    def __init__(self, law: Network) -> None:
        super().__init__(**{f"layer{k}": layer for k, layer in enumerate(law.layers)})
        self.features = FeatureModule(law.features)

    def forward(self, z: Tensor) -> Tensor:
        h = self.features(z)
        for k, layer in enumerate(self.buffers(recurse=False)):
            h = (silu(h) if k else h) @ layer[:-1] + layer[-1]
        return h


class _Sum(nn.Module):
    def __init__(self, law: Sum) -> None:
        super().__init__()
        self.parts = nn.ModuleList(map(_module, law.parts))

    def forward(self, z: Tensor) -> Tensor:
        return torch.stack([part(z) for part in self.parts]).sum(0)


class _Composition(Frozen):
    def __init__(self, law: Composition) -> None:
        d, own = law.scaling.n_states, law.outer.basis.features.scaling
        super().__init__(
            center=law.scaling.center[d:],
            scale=law.scaling.scale[d:],
            mean=own.center,
            size=own.scale,
        )
        self.n_states, self.outer = d, _Expansion(law.outer)
        self.parts = nn.ModuleList(map(_module, law.parts))

    def forward(self, z: Tensor) -> Tensor:
        parameters = self.center + self.scale * z[..., self.n_states :]
        inner = torch.cat([*(part(z) for part in self.parts), parameters], -1)
        return self.outer((inner - self.mean) / self.size)


class _Extensive(Frozen):
    def __init__(self, law: Extensive) -> None:
        super().__init__(center=law.scaling.center, scale=law.scaling.scale)
        self.law = deepcopy(law)

    def forward(self, z: Tensor) -> Tensor:
        x = (self.center + self.scale * z).reshape(-1, z.shape[-1])
        return self.law.of(x).view(*z.shape[:-1], 1) * self.law.weights[0]


def _module(law: Function) -> nn.Module:
    kinds: dict[type, Any] = {
        Expansion: _Expansion,
        Network: _Network,
        Sum: _Sum,
        Extensive: _Extensive,
        Composition: _Composition,
    }
    return kinds[type(law)](law)


class LawModule(Frozen):
    """The values of fitted laws, from shape (..., columns) to (..., laws)."""

    def __init__(self, model: Model, schema: Schema) -> None:
        in_table = np.argsort(schema.inputs, kind="stable")
        scaling = model.scaling
        super().__init__(order=np.argsort(in_table), center=scaling.center, scale=scaling.scale)
        self.columns = [model.names[j] for j in in_table]
        self.laws = nn.ModuleList(map(_module, model.outputs))

    def forward(self, x: Tensor) -> Tensor:
        if x.shape[-1:] != (len(self.columns),) or x.is_complex():
            raise ValueError(
                f"The last axis must hold the {len(self.columns)} real numbers in module.columns, "
                f"but the tensor has the shape {tuple(x.shape)} and the type {x.dtype}."
            )
        z = (x[..., self.order] - self.center) / self.scale
        return torch.cat([z[..., :0], *(law(z.to(self.scale.dtype)) for law in self.laws)], -1)

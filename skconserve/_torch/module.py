"""A model's laws as one module, from the user's columns to their values."""

from __future__ import annotations

from collections.abc import Mapping
from hashlib import sha256
from math import prod
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._common import TINY, Array
from .._continua.law import Extensive
from .._data.schema import Schema
from .._model import Model
from .._terms.expansion import Expansion
from .._terms.features import Features
from .._terms.function import Composition, Function, Sum
from .._terms.network import Network
from .features import shifted
from .parts import Frozen, Layers, Polynomial
from .quantities import (
    SAMPLE_ROWS,
    Inputs,
    Quantity,
    applied,
    binary_unit,
    column,
    in_unit,
    nested,
    total,
)
from .sums import sum_over_members

_SINGLE = torch.finfo(torch.float32)
_MARGIN = 1e3  # at both ends of that range, for values above and below their unit


def _features(features: Features, inputs: Inputs) -> list[Quantity]:
    units = features.scaling.units

    def own(j: int) -> Quantity:
        return inputs(j).times(1 / units[j]) if units else inputs(j)

    return [shifted(feature, own).times(1 / feature.size) for feature in features.items]


def _expansion(law: Expansion, inputs: Inputs) -> Quantity:
    features, terms = _features(law.basis.features, inputs), law.basis.terms
    weights = law.coefficients[:, 0] * [prod(features[k].unit for k in term) for term in terms]
    if not any(terms):
        return Quantity(float(weights.sum()))
    unit = binary_unit(np.abs(weights).max())
    return applied(Polynomial(terms, len(features), weights / unit), features, unit)


def _network(law: Network, inputs: Inputs) -> Quantity:
    *hidden, last = law.layers
    unit, features = binary_unit(np.abs(last).max()), _features(law.features, inputs)
    return applied(Layers([*hidden, last / unit]), [*map(in_unit, features)], unit)


def _law(law: Function, inputs: Inputs, units: Array) -> Quantity:
    """Return a function with one output, of columns that `inputs` counts in `units`."""
    if isinstance(law, Expansion):
        return _expansion(law, inputs)
    if isinstance(law, Network):
        return _network(law, inputs)
    if isinstance(law, Extensive):
        return sum_over_members(law, units)
    assert isinstance(law, Sum | Composition)
    parts = [_law(part, inputs, units) for part in law.parts]
    if isinstance(law, Sum):
        return total(parts)
    parameters = map(inputs, range(law.scaling.n_states, len(units)))
    return nested([*parts, *parameters], lambda inner: _expansion(law.outer, inner))


class LawModule(Frozen):
    """The values of fitted laws, from shape (..., columns) to (..., laws)."""

    @torch.inference_mode(False)
    def __init__(self, model: Model, schema: Schema) -> None:
        in_table, scaling = np.argsort(schema.inputs, kind="stable"), model.scaling
        units = binary_unit(np.maximum(scaling.scale, np.abs(scaling.center)))
        z = np.random.default_rng(0).normal(size=(SAMPLE_ROWS, len(units)))
        sample = torch.from_numpy(scaling.restore(z).clip(scaling.low, scaling.high) / units)

        def inputs(j: int) -> Quantity:
            return column(j, units[j], sample[:, j])

        with np.errstate(all="ignore"):
            laws = [_law(law, inputs, units) for law in model.outputs]
        laws = [law if law.part else in_unit(law, binary_unit(law.unit)) for law in laws]
        super().__init__(
            order=np.argsort(in_table), units=units[in_table], weights=[law.unit for law in laws]
        )
        self.columns = [model.names[j] for j in in_table]
        self.laws = nn.ModuleList(law.part for law in laws)  # type: ignore[misc]
        self._needs_double = _exceeds_single_precision(self)
        if self._needs_double:  # this stays 0 once the buffers have been in single precision
            self.register_buffer("witness", self.units.new_tensor(TINY))
        self._fingerprint = _fingerprint(self, self.columns)
        self.register_buffer("fingerprint", self.order.new_tensor(self._fingerprint))
        self.register_load_state_dict_pre_hook(_refuse_another_form)

    def forward(self, x: Tensor) -> Tensor:
        self._check(x)
        device = x.device.type
        if device != "meta" and torch.is_autocast_enabled(device):
            with torch.autocast(device, enabled=False):  # half precision has too few digits
                return self._values(x)
        return self._values(x)

    def _values(self, x: Tensor) -> Tensor:
        rows = (x / self.units).reshape(-1, len(self.columns)).to(self.units.dtype)
        rows = rows.index_select(1, self.order)
        # A comparison with NaN would pick some branch, and a search for neighbours find none.
        zero_or_nan = 0 * rows.sum(1)
        values = [law(lambda j: rows[..., j]) + zero_or_nan for law in self.laws]
        first = x.narrow(-1, 0, 1)  # a trace that takes its shape holds for any number of axes
        values = [v.reshape_as(first) for v in values] or [first.narrow(-1, 0, 0)]
        return torch.cat(values, -1).to(self.units.dtype) * self.weights

    def _check(self, x: Tensor) -> None:
        """A trace can record no test of a shape, and an export none of a value."""
        is_tracing, dtype = torch.jit.is_tracing(), self.units.dtype
        if x.is_complex() or (not is_tracing and x.shape[-1:] != (len(self.columns),)):
            raise ValueError(
                f"The last axis must hold the {len(self.columns)} real numbers in module.columns, "
                f"but the tensor has the shape {tuple(x.shape)} and the type {x.dtype}."
            )
        if dtype not in (torch.float32, torch.float64):
            raise ValueError(
                f"The terms of a law cancel, for which {dtype} has too few digits. Call to_torch() "
                "again, and keep the module in single or double precision."
            )
        if not self._needs_double:
            return
        is_readable = not (is_tracing or torch.compiler.is_compiling() or x.is_meta)
        if dtype != torch.float64 or (is_readable and self.witness == 0):
            raise ValueError(
                "In these units the law has numbers beyond the range of single precision, which "
                "loses them. Call to_torch() again and keep the module in double precision, or "
                "fit in units nearer to 1."
            )


def _exceeds_single_precision(module: nn.Module) -> bool:
    """Tell whether a buffer would overflow, or one that scales other numbers would underflow."""
    for name, buffer in module.named_buffers():
        sizes = np.abs(buffer.numpy(), dtype=float)
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        least = _MARGIN * _SINGLE.tiny if name.endswith(("weights", "units")) else 0.0
        if np.any((sizes < least) | (sizes > _SINGLE.max / _MARGIN)):
            return True
    return False


def _fingerprint(module: nn.Module, columns: list[str]) -> list[int]:
    """Return a hash of all that makes up a law besides the values of its buffers."""
    forms = [(name, type(m).__name__, m.extra_repr()) for name, m in module.named_modules()]
    shapes = [(name, tuple(buffer.shape)) for name, buffer in module.named_buffers()]
    return list(sha256(repr(([*map(str, columns)], forms, shapes)).encode()).digest())


def _refuse_another_form(module: LawModule, state: Mapping[str, Any], prefix: str, *_: Any) -> None:
    """Raise before anything is loaded, unless the state is a whole law of the module's form."""
    is_given = [prefix + name in state for name, _ in module.named_buffers()]
    if any(is_given) and not (
        all(is_given) and state[prefix + "fingerprint"].tolist() == module._fingerprint
    ):
        raise RuntimeError(
            "The state dict does not hold a whole law with this module's columns and formulas, so "
            "its numbers would mean something else here. Call to_torch() on the model that it "
            "came from; skconserve.save stores that model."
        )

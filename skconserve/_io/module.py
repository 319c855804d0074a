"""A model's laws as one module, from the user's columns to their values."""

from __future__ import annotations

from collections.abc import Mapping
from hashlib import sha256
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from .._common import TINY
from .._data.schema import Schema
from .._model import Model
from .._terms.expansion import Expansion
from .._terms.function import Composition, Function, Sum
from .._terms.modules.parts import Frozen
from .._terms.modules.quantities import (
    SAMPLE_ROWS,
    Inputs,
    Quantity,
    binary_unit,
    in_unit,
    nested,
    total,
)
from .._terms.network import Network

_SINGLE = torch.finfo(torch.float32)
_MARGIN = 1e3  # at both ends of that range, for values above and below their unit


def _law(law: Function, inputs: Inputs) -> Quantity:
    """Return a function with one output as a part."""
    if isinstance(law, Expansion | Network):
        return law.quantity(inputs)
    assert isinstance(law, Sum | Composition)
    parts = [_law(part, inputs) for part in law.parts]
    if isinstance(law, Sum):
        return total(parts)
    parameters = map(inputs, range(law.scaling.n_states, len(inputs.units)))
    return nested(dict(enumerate([*parts, *parameters])), law.outer.quantity)


class LawModule(Frozen):
    """The values of fitted laws, from shape (..., columns) to (..., laws)."""

    @torch.inference_mode(False)
    def __init__(self, model: Model, schema: Schema) -> None:
        in_table, scaling = np.argsort(schema.inputs, kind="stable"), model.scaling
        units = binary_unit(np.maximum(scaling.scale, np.abs(scaling.center)))
        z = np.random.default_rng(0).normal(size=(SAMPLE_ROWS, len(units)))
        sample = torch.from_numpy(scaling.restore(z).clip(scaling.low, scaling.high) / units)
        with np.errstate(all="ignore"):
            laws = [_law(law, Inputs(units, sample.T)) for law in model.outputs]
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

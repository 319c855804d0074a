"""Functions that Torch lacks. SciPy evaluates them on the CPU, and SymPy differentiates them."""

from __future__ import annotations

from functools import lru_cache
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor
from torch.fx.experimental.proxy_tensor import get_proxy_mode

from ..._common import listing
from ..._compute import to_numpy
from ..evaluation import Compiled, compiled, derivative
from .parts import Step


class Special(Step):
    """The `form` is an expression and its symbols, for which the parts stand."""

    def extra_repr(self) -> str:
        return sympy.srepr(self.form)

    def combine(self, *values: Tensor) -> Tensor:
        if torch.compiler.is_dynamo_compiling():
            return torch.compiler.disable(_value)(self.form, *values)
        return _value(self.form, *values)


Form = tuple[sympy.Expr, tuple[sympy.Symbol, ...]]


def _value(form: Form, *inputs: Tensor) -> Tensor:
    return _InSciPy.apply(*form, *torch.broadcast_tensors(*inputs))


@lru_cache(256)
def _compiled(expression: sympy.Expr, symbols: tuple[sympy.Symbol, ...]) -> Compiled:
    return compiled([expression], symbols)


_derivative = lru_cache(256)(derivative)


@lru_cache(256)
def _differential(expression: sympy.Expr, symbols: tuple[sympy.Symbol, ...]) -> Form:
    """Return the first-order change, of the symbols and then of their changes."""
    changes = [sympy.Symbol(f"d{len(symbols)}_{k}", real=True) for k in range(len(symbols))]
    parts = (_derivative(expression, s) * d for s, d in zip(symbols, changes, strict=True))
    return sympy.Add(*parts), (*symbols, *changes)


class _InSciPy(torch.autograd.Function):
    """An expression of tensors of one shape."""

    @staticmethod
    def forward(expression: sympy.Expr, symbols: Any, *inputs: Tensor) -> Tensor:
        if get_proxy_mode() is not None:  # the graph would hold this call's result as a constant
            calls = sorted({type(call).__name__ for call in expression.atoms(sympy.Function)})
            raise RuntimeError(
                f"SciPy computes the term with {listing(calls)}, so this law cannot be exported "
                "or recorded as a graph. Call the module as it is, or write that term with "
                "functions that Torch has."
            )
        with np.errstate(all="ignore"):
            (result,) = _compiled(expression, symbols)(*map(to_numpy, inputs))
        return inputs[0].new_tensor(np.broadcast_to(result, inputs[0].shape))

    @staticmethod
    def setup_context(ctx: Any, inputs: Any, output: Tensor) -> None:
        ctx.expression, ctx.symbols, *tensors = inputs
        ctx.save_for_backward(*tensors)
        ctx.save_for_forward(*tensors)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        def slope(symbol: sympy.Symbol) -> Tensor:
            return _value((_derivative(ctx.expression, symbol), ctx.symbols), *ctx.saved_tensors)

        pairs = zip(ctx.symbols, ctx.needs_input_grad[2:], strict=True)
        return None, None, *(outer[0] * slope(s) if is_needed else None for s, is_needed in pairs)

    @staticmethod
    def jvp(ctx: Any, *tangents: Any) -> Tensor:
        """Torch's own operations would hide from a second forward derivative here."""
        form = _differential(ctx.expression, ctx.symbols)
        return _value(form, *ctx.saved_tensors, *tangents[2:])

    @staticmethod
    def vmap(info: Any, in_dims: Any, *arguments: Any) -> tuple[Tensor, int]:
        pairs = zip(arguments[2:], in_dims[2:], strict=True)
        inputs = (x[None] if dim is None else x.movedim(dim, 0) for x, dim in pairs)
        return _value(arguments[:2], *inputs), 0

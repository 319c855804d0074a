"""Evaluate SymPy expressions on tensors, so that autograd can follow."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache, reduce
from typing import Any

import sympy
import torch
from torch import Tensor

from .._compute import to_numpy
from .._library.evaluation import Compiled, compiled, derivative

Values = Mapping[sympy.Symbol, Tensor]

_SAME_NAME = "sin cos tan asin acos atan atan2 sinh cosh tanh asinh acosh atanh exp log erf sign"
_FUNCTIONS: dict[Any, Callable[..., Tensor]] = {
    **{getattr(sympy, name): getattr(torch, name) for name in _SAME_NAME.split()},
    sympy.Abs: torch.abs,
    sympy.Not: torch.logical_not,
    sympy.Eq: torch.eq,
    sympy.Ne: torch.ne,
    sympy.Lt: torch.lt,
    sympy.Le: torch.le,
    sympy.Gt: torch.gt,
    sympy.Ge: torch.ge,
}
_FOLDED: dict[Any, Callable[[Tensor, Tensor], Tensor]] = {
    sympy.Add: torch.add,
    sympy.Mul: torch.mul,
    sympy.Max: torch.maximum,
    sympy.Min: torch.minimum,
    sympy.And: torch.logical_and,
    sympy.Or: torch.logical_or,
}


def evaluate(node: Any, values: Values) -> Tensor:
    """Return an expression's value; the first of `values` gives the device and the precision."""
    if node in values:
        return values[node]
    if node.is_number:
        return next(iter(values.values())).new_full((), float(node))
    if node.is_Pow:
        base, exponent = node.args
        return evaluate(base, values) ** (
            float(exponent) if exponent.is_number else evaluate(exponent, values)
        )
    if node.func in _FOLDED:
        return reduce(_FOLDED[node.func], (evaluate(part, values) for part in node.args))
    if node.func in _FUNCTIONS:
        return _FUNCTIONS[node.func](*(evaluate(part, values) for part in node.args))
    if isinstance(node, sympy.Piecewise):
        return _cases(node.args, values)
    symbols = tuple(sorted(node.free_symbols, key=str))
    return _Special.apply(node, symbols, *torch.broadcast_tensors(*map(values.get, symbols)))


def _cases(cases: Any, values: Values) -> Tensor:
    if not cases:
        return evaluate(sympy.Float(0), values) * torch.nan
    (branch, condition), *others = cases
    if condition == sympy.true:
        return evaluate(branch, values)
    is_taken = evaluate(condition, values)

    def only(where: Tensor) -> Values:
        """A branch may be undefined where it is not taken, which must not reach the gradient."""
        return {symbol: torch.where(where, x, x.detach()) for symbol, x in values.items()}

    return torch.where(is_taken, evaluate(branch, only(is_taken)), _cases(others, only(~is_taken)))


@lru_cache(256)
def _compiled(node: sympy.Expr, symbols: tuple[sympy.Symbol, ...]) -> Compiled:
    return compiled([node], symbols)


class _Special(torch.autograd.Function):
    """A function that Torch lacks. SciPy evaluates it on the CPU, and SymPy differentiates it."""

    @staticmethod
    def forward(ctx: Any, node: sympy.Expr, symbols: Any, *inputs: Tensor) -> Tensor:
        ctx.node, ctx.symbols = node, symbols
        ctx.save_for_backward(*inputs)
        (result,) = _compiled(node, symbols)(*map(to_numpy, inputs))
        return inputs[0].new_tensor(result)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor | None, ...]:
        values = dict(zip(ctx.symbols, ctx.saved_tensors, strict=True))
        slopes = (
            outer[0] * evaluate(derivative(ctx.node, symbol), values) if is_needed else None
            for symbol, is_needed in zip(ctx.symbols, ctx.needs_input_grad[2:], strict=True)
        )
        return None, None, *slopes

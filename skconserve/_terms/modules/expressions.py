"""SymPy expressions as quantities, so that autograd can follow."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import sympy

from .parts import Call, Cases, Number, Power
from .quantities import Quantity, applied, binary_unit, in_unit, positive, product, total
from .special import Special

Symbols = Mapping[sympy.Symbol, Callable[[], Quantity]]  # each makes a new part

# These take pure numbers, and have the same name in Torch.
_PURE = "sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh exp erf erfc floor"
_PURE_NAMES = {getattr(sympy, name): name for name in _PURE.split()} | {sympy.ceiling: "ceil"}
# These take arguments in any one unit, and return that unit to the power 1 or 0.
_HOMOGENEOUS = {
    sympy.Abs: ("abs", 1),
    sympy.Max: ("maximum", 1),
    sympy.Min: ("minimum", 1),
    sympy.sign: ("sign", 0),
    sympy.atan2: ("atan2", 0),
    sympy.Eq: ("eq", 0),
    sympy.Ne: ("ne", 0),
    sympy.Lt: ("lt", 0),
    sympy.Le: ("le", 0),
    sympy.Gt: ("gt", 0),
    sympy.Ge: ("ge", 0),
}
_LOGICAL = {sympy.And: "logical_and", sympy.Or: "logical_or", sympy.Not: "logical_not"}
_RECIPROCALS = {
    sympy.sec: "cos",
    sympy.csc: "sin",
    sympy.cot: "tan",
    sympy.sech: "cosh",
    sympy.csch: "sinh",
    sympy.coth: "tanh",
}
_KNOWN = {sympy.Add, sympy.Mul, sympy.Pow, sympy.log, *_PURE_NAMES, *_HOMOGENEOUS, *_RECIPROCALS}


def quantity_of(node: Any, symbols: Symbols) -> Quantity:
    """Return an expression as a quantity. A symbol for a constant makes one without a part."""
    if node in symbols:
        return symbols[node]()
    if node.is_number:
        return Quantity(float(node) if node.is_extended_real else np.nan)
    if node in (sympy.true, sympy.false):
        truth = Number(value=bool(node))
        return Quantity(1.0, truth, truth.value)
    if isinstance(node, sympy.Piecewise):
        return _cases(node.args, symbols)
    if isinstance(node, sympy.Heaviside):
        return quantity_of(node.rewrite(sympy.Piecewise, deep=False), symbols)
    if isinstance(node, sympy.ITE | sympy.Xor):
        return quantity_of(node.to_nnf(), symbols)
    if node.func in _LOGICAL:
        return applied(Call(_LOGICAL[node.func]), [quantity_of(a, symbols) for a in node.args])
    if node.func not in _KNOWN or (node.has(sympy.I) and not node.is_Relational):
        own = tuple(sorted(node.free_symbols, key=str))
        return applied(Special((node, own)), [in_unit(symbols[s]()) for s in own])
    return _function(node, [quantity_of(part, symbols) for part in node.args])


def _function(node: Any, arguments: list[Quantity]) -> Quantity:
    kind = node.func
    if not node.is_Relational and all(a.part is None for a in arguments):
        return quantity_of(kind(*(sympy.Float(a.unit) for a in arguments)), {})
    if kind is sympy.Add:
        return total(arguments)
    if kind is sympy.Mul:
        return product(arguments)
    if kind is sympy.Pow:
        return _power(arguments[0], arguments[1], is_fitted=not node.exp.is_number)
    if kind is sympy.log:
        argument = positive(arguments[0])
        return total([applied(Call("log"), [argument]), Quantity(np.log(argument.unit))])
    if kind in _HOMOGENEOUS:
        name, degree = _HOMOGENEOUS[kind]
        unit = binary_unit(max((abs(a.unit) for a in arguments if a.part), default=1.0))
        return applied(Call(name), [in_unit(a, unit) for a in arguments], unit**degree)
    if kind in _RECIPROCALS:
        return applied(Power(-1.0), [applied(Call(_RECIPROCALS[kind]), [in_unit(arguments[0])])])
    return applied(Call(_PURE_NAMES[kind]), [in_unit(arguments[0])])


def _power(base: Quantity, exponent: Quantity, is_fitted: bool) -> Quantity:
    if exponent.part is not None:
        return applied(Call("pow"), [in_unit(base), in_unit(exponent)])
    base = positive(base)
    unit = np.power(base.unit, exponent.unit)
    if is_fitted:
        return applied(Call("pow"), [base, in_unit(exponent)], unit)
    return applied(Power(exponent.unit), [base], unit)


def _cases(cases: Any, symbols: Symbols) -> Quantity:
    if not cases:
        return Quantity(np.nan)
    (branch, condition), *others = cases
    if condition == sympy.true:
        return quantity_of(branch, symbols)
    branches = quantity_of(branch, symbols), _cases(others, symbols)
    unit = binary_unit(np.nan_to_num(np.abs([b.unit for b in branches]), posinf=0).max())
    parts = quantity_of(condition, symbols), *(in_unit(b, unit) for b in branches)
    return applied(Cases(), parts, unit)

"""SymPy expressions as nested lists, which can be read back without running code."""

from __future__ import annotations

from typing import Any

import sympy

_OPERATIONS = """
    Add Mul Pow Abs sign Min Max Heaviside exp log LambertW
    sin cos tan cot sec csc sinc asin acos atan atan2 acot asec acsc
    sinh cosh tanh coth sech csch asinh acosh atanh acoth asech acsch
    erf erfc gamma loggamma besselj bessely besseli besselk elliptic_k elliptic_e Ei Si Ci
    Piecewise And Or Not Equality Unequality StrictLessThan LessThan StrictGreaterThan GreaterThan
""".split()  # noqa: SIM905
_CONSTANTS = {"pi": sympy.pi, "E": sympy.E, "True": sympy.true}


def to_tree(expression: sympy.Basic) -> list[Any]:
    name = type(expression).__name__
    if isinstance(expression, sympy.Symbol):
        return ["Symbol", expression.name]
    if isinstance(expression, sympy.Rational):
        return ["Rational", expression.p, expression.q]
    if isinstance(expression, sympy.Float):
        return ["Float", float(expression)]
    if expression in _CONSTANTS.values():
        return [str(expression)]
    if name not in (*_OPERATIONS, "ExprCondPair"):
        raise TypeError(
            f"An expression with {name} cannot be saved. Rewrite it with elementary functions."
        )
    return [name, *map(to_tree, expression.args)]


def from_tree(tree: list[Any]) -> sympy.Expr:
    """Rebuild an expression without parsing text or evaluating anything."""
    name, *parts = tree
    if name == "Symbol":
        return sympy.Symbol(str(parts[0]))
    if name == "Rational":
        return sympy.Rational(int(parts[0]), int(parts[1]))
    if name == "Float":
        return sympy.Float(float(parts[0]))
    if name == "ExprCondPair":
        return tuple(map(from_tree, parts))
    if name in _OPERATIONS:
        return getattr(sympy, name)(*map(from_tree, parts), evaluate=False)
    return _CONSTANTS[name]

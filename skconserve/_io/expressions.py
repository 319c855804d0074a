"""SymPy expressions as nested lists, which can be read back without running code."""

from __future__ import annotations

from typing import Any

import sympy
from sympy import functions

_STRUCTURE = """
    Add Mul Pow And Or Not Equality Unequality StrictLessThan LessThan StrictGreaterThan GreaterThan
""".split()  # noqa: SIM905
_FUNCTIONS = [name for name in functions.__all__ if isinstance(getattr(functions, name), type)]
_OPERATIONS = {
    name: getattr(sympy, name, None) or getattr(functions, name) for name in _STRUCTURE + _FUNCTIONS
}
_NUMBERS = ["pi", "E", "I", "oo", "nan", "EulerGamma", "Catalan", "GoldenRatio"]
_CONSTANTS = {name: getattr(sympy, name) for name in _NUMBERS}
_CONSTANTS |= {"True": sympy.true, "False": sympy.false, "-oo": -sympy.oo}
_TUPLES = ("ExprCondPair", "Tuple", "TupleArg")


def to_tree(expression: sympy.Basic) -> list[Any]:
    """Return an expression as a list: the name of its head, and then its arguments."""
    name = type(expression).__name__
    if isinstance(expression, sympy.Symbol):
        return ["Symbol", expression.name]
    if isinstance(expression, sympy.Rational):
        return ["Rational", expression.p, expression.q]
    if isinstance(expression, sympy.Float):
        return ["Float", float(expression)]
    if expression in _CONSTANTS.values():
        return [str(expression)]
    if name not in _TUPLES and _OPERATIONS.get(name) is not type(expression):
        raise TypeError(
            f"An expression with {name} cannot be saved. Rewrite it with SymPy's own functions."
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
    if name in _TUPLES:
        return tuple(map(from_tree, parts))
    if name in _OPERATIONS:
        return _OPERATIONS[name](*map(from_tree, parts), evaluate=False)
    return _CONSTANTS[name]

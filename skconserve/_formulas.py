"""Turn expansions into SymPy expressions. Names become symbols directly and are never parsed."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction

import sympy

from ._functions.expansion import Expansion
from ._functions.function import Composition, Function
from ._library.features import Feature


def formula(law: Function, names: Sequence[str]) -> sympy.Expr | None:
    """Return the expression of a function with one output, or None if it holds a network."""
    return _formula(law, [sympy.Symbol(name) for name in names])


def abridged(law: Function, names: Sequence[str], longest: int = 12) -> str:
    """Return a formula short enough for one line of a terminal."""
    if isinstance(law, Expansion) and len(law.basis) > longest:
        return f"(a formula of {len(law.basis)} terms, degree {law.basis.degree})"
    expression = formula(law, names)
    if expression is None:
        return "(a network)"
    return str(expression.xreplace({n: sympy.Float(n, 5) for n in expression.atoms(sympy.Float)}))


def _formula(law: Function, inputs: list[sympy.Expr]) -> sympy.Expr | None:
    if isinstance(law, Composition):
        inner = [_formula(part, inputs) for part in law.parts]
        if any(part is None for part in inner):
            return None
        return _formula(law.outer, inner + inputs[law.scaling.n_states :])
    if not isinstance(law, Expansion):
        return None
    factors = [_feature(feature, inputs) for feature in law.basis.features.items]
    return sympy.Add(
        *(
            sympy.Mul(_number(c), *(factors[f] for f in term))
            for term, c in zip(law.basis.terms, law.coefficients[:, 0], strict=True)
        )
    )


def _feature(feature: Feature, inputs: list[sympy.Expr]) -> sympy.Expr:
    u = [inputs[column] for column in feature.columns]
    if feature.other:
        u = [a - inputs[column] for a, column in zip(u, feature.other, strict=True)]
    if feature.kind == "distance":
        g = sum(a**2 for a in u) ** sympy.Rational(feature.power, 2)
    elif feature.kind == "log_distance":
        g = sympy.log(sum(a**2 for a in u)) / 2
    elif feature.kind == "inverse":
        g = 1 / u[0]
    else:
        g = {"sin": sympy.sin, "cos": sympy.cos, "log": sympy.log}.get(feature.kind, sympy.Id)(u[0])
    return (g - _number(feature.shift)) / _number(feature.size)


def _number(value: float) -> sympy.Expr:
    for denominator in (1, 2, 3, 4, 6):
        simple = Fraction(round(value * denominator), denominator)
        if float(simple) == value and abs(value) < 1e15:
            return sympy.Rational(simple.numerator, simple.denominator)
    return sympy.Float(float(value))

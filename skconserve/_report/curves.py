"""A law's free curves, by name: g(r), with what r is and where it is known."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy

from .._common import Array
from .._terms.expansion import Expansion
from .._terms.function import Function
from .._terms.numbers import to_sympy
from .._terms.products import curves_of, opened, to_products
from .._terms.splines import Spline
from .._terms.totals import Total, Variable
from .sums import member_symbols, summand, totals_in, unused_letters


class NamedCurve(NamedTuple):
    curve: Spline
    call: sympy.Expr  # such as g(r)
    argument: sympy.Expr  # what r stands for


def named_curves(law: Function, inputs: Sequence[sympy.Expr]) -> list[NamedCurve]:
    """Name a law's curves and their arguments with letters that no column has."""
    if not isinstance(law, Expansion):
        return []
    taken = {symbol.name for column in inputs for symbol in column.free_symbols}
    functions, variables, found = unused_letters("ghf", taken), unused_letters("rsw", taken), []
    totals = totals_in(law)
    for curve in curves_of(opened(to_products(law.basis))):
        total = next((total for total in totals if curve in total.factors), None)
        argument = curve.argument.expression(member_symbols(total.variables) if total else inputs)
        variable = argument if argument.is_Symbol else sympy.Symbol(next(variables))
        found.append(NamedCurve(curve, sympy.Function(next(functions))(variable), argument))
    return found


def shared_functions(law: Function) -> list[tuple[Variable, sympy.Expr, Callable[[Array], Array]]]:
    """Return what a law adds up, in closed form, for each variable of a pair, a bond or a site.

    Each comes as its variable, its formula and its values; pairs are first, and then bonds.
    """
    terms: dict[Variable, list[tuple[float, Total]]] = {}
    coefficients = law.coefficients[:, 0].tolist() if isinstance(law, Expansion) else []
    for c, total in zip(coefficients, totals_in(law), strict=False):
        if len(total.variables) == 1 and total.variables[0].noun:
            terms.setdefault(total.variables[0], []).append((c, total))
    return [
        (v, sympy.Add(*(to_sympy(c) * summand(t, {}) for c, t in own)), partial(_added, v, own))
        for v, own in sorted(terms.items(), key=lambda item: _rank(item[0]))
        if not curves_of(total.factors for _, total in own)
    ]


def _rank(variable: Variable) -> tuple[bool, bool]:
    return variable.noun != "pair", variable.noun != "bond"


def _added(variable: Variable, terms: Sequence[tuple[float, Total]], t: Array) -> Array:
    parts = (c * np.prod([variable.read(f, t) for f in total.factors], 0) for c, total in terms)
    return sum(parts, np.zeros(len(t)))

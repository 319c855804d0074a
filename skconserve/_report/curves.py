"""A law's free curves, by name: g(r), with what r is and where it is known."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import chain, count
from typing import NamedTuple

import sympy

from .._functions.expansion import Expansion
from .._functions.function import Function
from .._library.products import curves_of, opened, to_products
from .._library.splines import Spline
from .sums import member_symbols, totals_in


class NamedCurve(NamedTuple):
    curve: Spline
    call: sympy.Expr  # such as g(r)
    argument: sympy.Expr  # what r stands for


def named_curves(law: Function, inputs: Sequence[sympy.Expr]) -> list[NamedCurve]:
    """Name a law's curves and their arguments with letters that no column has."""
    if not isinstance(law, Expansion):
        return []
    taken = {symbol.name for column in inputs for symbol in column.free_symbols}
    functions, variables, found = _letters("ghf", taken), _letters("rsw", taken), []
    totals = totals_in(law)
    for curve in curves_of(opened(to_products(law.basis))):
        total = next((total for total in totals if curve in total.factors), None)
        argument = curve.argument.expression(member_symbols(total.variables) if total else inputs)
        variable = argument if argument.is_Symbol else sympy.Symbol(next(variables))
        found.append(NamedCurve(curve, sympy.Function(next(functions))(variable), argument))
    return found


def _letters(first: str, taken: set[str]) -> Iterator[str]:
    names = chain(first, (f"{first[0]}{k}" for k in count(1)))
    return (name for name in names if name not in taken)

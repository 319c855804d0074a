"""Keep a shifted column whole in an expression, where SymPy would multiply it out."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import sympy


class Whole(sympy.Function):
    """A part of an expression that SymPy must not multiply out, since it would overflow."""

    def _eval_is_extended_real(self) -> bool | None:
        return self.args[0].is_extended_real


def unwrapped(node: sympy.Expr) -> sympy.Expr:
    """Write the parts that were kept whole in their places, and evaluate nothing."""
    if not node.has(Whole):
        return node
    parts = [*map(unwrapped, node.args)]
    if isinstance(node, Whole):
        return parts[0]
    if node.is_Mul and len(parts) == 2 and parts[0].is_negative and parts[0] != -1:
        # Printers take the sign off such a pair by multiplying it out.
        parts = [sympy.S.NegativeOne, sympy.Mul(-parts[0], parts[1], evaluate=False)]
    try:
        return node.func(*parts, evaluate=False)
    except TypeError:  # integrals, sums and containers evaluate nothing, and take no such word
        return node.func(*parts)


def filled(node: Any, values: Mapping[sympy.Symbol, sympy.Expr]) -> sympy.Expr:
    """Substitute, but keep a multiple of a shifted column whole: 2*(x - 1000.3)."""
    if not node.args:
        return values.get(node, node)
    parts = [filled(part, values) for part in node.args]
    if isinstance(node, sympy.Abs):  # which SymPy could not differentiate by a plain symbol
        return sympy.sqrt(parts[0] ** 2)
    if isinstance(node, sympy.exp) and parts[0].as_coeff_Mul()[1].as_coeff_Add()[0]:
        return sympy.exp(Whole(parts[0]))  # or the shift would become a huge factor
    shifted = [p for p in parts if p.is_Add and p.as_coeff_Add()[0]]
    if node.is_Mul and len(shifted) == 1:
        factor = sympy.Mul(*(p for p in parts if p is not shifted[0]))
        if factor.is_Number and abs(factor) not in (0, 1):
            return sympy.Mul(factor, shifted[0], evaluate=False)
    return node.func(*parts)

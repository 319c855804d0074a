"""A law's curves: the free ones by name, as g(r), and the functions that its members share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import sympy

from .._common import Array
from .._terms.expansion import Expansion
from .._terms.function import Function
from .._terms.members import Members
from .._terms.notation import unused_letters
from .._terms.numbers import to_sympy
from .._terms.products import curves_of, opened, to_products
from .._terms.splines import Spline
from .._terms.totals import Total, Variable
from .columns import ColumnSymbols
from .sums import totals_in


class NamedCurve(NamedTuple):
    curve: Spline
    call: sympy.Expr  # such as g(r)
    argument: sympy.Expr  # what r stands for
    variable: Variable[Members] | None  # if the curve is summed, and that is its whole argument

    @property
    def caption(self) -> str:
        return self.variable.caption if self.variable else ""

    @property
    def span(self) -> tuple[float, float]:
        """Where the curve is known. The knots of pairs of atoms reach beyond the data."""
        if self.variable and self.caption and self.variable.has_span:
            return self.variable.span
        return self.curve.span

    def sampled(self, n: int) -> tuple[Array, Array]:
        """Return n points over the span, and the values there, which vanish at any cutoff."""
        t = np.linspace(*self.span, n) if self.caption else self.curve.nodes(n)
        if self.variable and (cutoff := self.variable.cutoff) < np.inf:
            return t, self.curve.curve(t) - self.curve.curve(np.array([cutoff]))
        return t, self.curve.curve(t)


def named_curves(law: Function, inputs: ColumnSymbols) -> list[NamedCurve]:
    """Return a law's free curves, named with letters that no column and no variable has."""
    if not isinstance(law, Expansion):
        return []
    totals = totals_in(law)
    taken = {*inputs.names, *(name for total in totals for name in total.members.spellings)}
    functions, letters, found = unused_letters("ghf", taken), unused_letters("rsw", taken), []
    for curve in curves_of(opened(to_products(law.basis))):
        variable = None
        if total := next((total for total in totals if curve in total.factors), None):
            argument = curve.argument.expression(total.symbols(inputs))
            if curve.argument.is_column:
                variable = next(v for v in total.variables if (v.place,) == curve.columns)
        else:
            argument = curve.argument.expression(inputs)
        symbol = argument if argument.is_Symbol else sympy.Symbol(next(letters))
        found.append(NamedCurve(curve, sympy.Function(next(functions))(symbol), argument, variable))
    return found


class SharedFunction(NamedTuple):
    """All that a law adds up of one variable alone, as coefficients and totals."""

    variable: Variable[Members]
    terms: Sequence[tuple[float, Total]]

    @property
    def formula(self) -> sympy.Expr:
        return sympy.Add(
            *(to_sympy(c) * t.summand.expression(t.symbols(())) for c, t in self.terms)
        )

    @property
    def is_captioned(self) -> bool:
        """Whether it is shown under its members' caption. A polynomial is not worth that."""
        is_polynomial = all(total.summand.is_monomial for _, total in self.terms)
        return bool(self.variable.caption) and (self.variable.noun == "pair" or not is_polynomial)

    def sampled(self, n: int) -> tuple[Array, Array]:
        """Return n points over the variable's span, and the values there."""
        t, values = np.linspace(*self.variable.span, n), np.zeros(n)
        for c, total in self.terms:
            values += c * total.summand.values({total.own[0].place: t})
        return t, values


def shared_functions(law: Function) -> list[SharedFunction]:
    """Return the closed forms that a law adds up: of pairs, of bonds, and then of other members."""
    if not isinstance(law, Expansion):
        return []
    by_variable: dict[object, list[tuple[float, Total]]] = {}
    for c, term in zip(law.coefficients[:, 0].tolist(), to_products(law.basis), strict=True):
        if len(term) == 1 and isinstance(total := term[0], Total) and len(total.variables) == 1:
            by_variable.setdefault((total.members, total.key), []).append((c, total))
    found = []
    for terms in by_variable.values():
        known = [t.own[0] for _, t in terms if t.own[0].has_span and t.own[0].noun]
        if known and not curves_of(total.factors for _, total in terms):
            found.append(SharedFunction(known[0], terms))
    return sorted(found, key=_rank)


def _rank(function: SharedFunction) -> tuple[bool, bool, bool]:
    noun = function.variable.noun
    return noun != "pair", noun != "bond", not function.is_captioned

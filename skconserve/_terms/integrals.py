"""SymPy expressions for what varies from point to point of a grid, or from atom to atom.

SymPy takes a plain symbol under an integral for a constant, and lifts the cases of a Piecewise out
of any integral or sum. Either would turn a law into another quantity.
"""

from __future__ import annotations

from collections.abc import Collection
from typing import Any, NoReturn

import sympy

from .whole import unwrapped


class FieldIntegral(sympy.Integral):
    """An integral in which every symbol, such as u or u_x, varies along the axes.

    Once functions of the axes have been put in for all of them, it is a plain Integral.
    """

    is_Function = True  # so `factor_terms` works within it, and moves nothing in front of it

    def __new__(cls, density: Any, *limits: Any, **assumptions: Any) -> sympy.Expr:
        integral = super().__new__(cls, density, *limits, **assumptions)
        if integral.function.free_symbols <= set(integral.variables):
            return sympy.Integral(*integral.args)
        return integral

    def __eq__(self, other: object) -> bool:
        return isinstance(other, sympy.Integral) and self.args == other.args

    # It equals the Integral that it looks like, but hashes apart from it. Otherwise SymPy's cache
    # would answer with results for that one, in which the field is a constant.
    __hash__ = sympy.Integral.__hash__

    def doit(self, **hints: Any) -> sympy.Expr:
        density = self.function.doit(**hints) if hints.get("deep", True) else self.function
        integral = self.func(density, *self.limits)
        return integral if isinstance(integral, FieldIntegral) else integral.doit(**hints)

    def _eval_simplify(self, **options: Any) -> sympy.Expr:
        return self.func(sympy.simplify(self.function, **options), *self.limits)

    def _eval_factor(self, **hints: Any) -> sympy.Expr:
        return self.func(self.function.factor(**hints), *self.limits)

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise ValueError(
            "This integral depends on a whole field. Work on its density, which is its attribute "
            "`function`; or first put in a function of the axes for each symbol, with `subs`. If "
            "only constants are left, `sympy.Integral(*integral.args)` says so."
        )

    # Each of these would give every symbol one value for all points. The last are for `lambdify`.
    as_sum = transform = principal_value = _eval_nseries = _eval_lseries = _refuse
    _eval_as_leading_term = _numpycode = _mpmathcode = _pythoncode = _refuse


class Piecewise(sympy.Expr):
    """The cases of a curve, which stay under their sum or integral.

    Printers and `lambdify` go by the name of a class, so they take it for SymPy's own.
    """

    is_commutative = True

    def __new__(cls, *cases: Any) -> sympy.Expr:
        plain = sympy.Piecewise(*cases, evaluate=False)
        if any(case.cond.free_symbols for case in plain.args):
            return super().__new__(cls, *plain.args)
        return sympy.Piecewise(*cases)

    def _eval_derivative(self, symbol: sympy.Expr) -> sympy.Expr:
        return self.func(*((value.diff(symbol), where) for value, where in self.args))

    def _eval_simplify(self, **_: Any) -> sympy.Expr:
        return self

    def _eval_rewrite(self, rule: Any, args: Any, **_: Any) -> sympy.Expr | None:
        return sympy.Piecewise(*args, evaluate=False) if rule is sympy.Piecewise else None


def with_cases_inside(summand: sympy.Expr) -> sympy.Expr:
    """Return a summand or a density whose cases SymPy will leave where they are."""
    return summand.replace(sympy.Piecewise, Piecewise)


def indexed_sum(
    summand: sympy.Expr, own: Collection[sympy.Symbol], mark: str, n: int | sympy.Symbol
) -> sympy.Expr:
    """Return the Sum over n members, whose `own` symbols are marked and indexed, as v_Ar[i]."""
    i = sympy.Symbol("i", integer=True)
    indexed = {symbol: sympy.IndexedBase(symbol.name + mark)[i] for symbol in own}
    return sympy.Sum(unwrapped(with_cases_inside(summand).xreplace(indexed)), (i, 0, n - 1))

"""Features in closed form: a SymPy template, the columns that it reads, and its constants."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property, lru_cache, partial, reduce
from typing import Any

import numpy as np
import sympy

from .._common import TINY, Array
from .evaluation import Compiled, compiled, derivative
from .features import Constant, Feature
from .modules.expressions import quantity_of
from .modules.quantities import Inputs, Quantity
from .numbers import to_sympy
from .whole import filled

# Symbols that it takes to write a function, and a square or a number other than 0 and 1.
PER_CALL, PER_DETAIL = 1.75, 0.5
PER_REPEAT = 4.0  # a column in two factors, as in x*sin(x), is rare
_OFFERED = 0.5  # the user chose such a term, so it was not picked from thousands
_TEMPLATES = 4096  # that stay compiled


@cache
def column_symbol(k: int) -> sympy.Symbol:
    """Return the symbol of a template's k-th column."""
    return sympy.Symbol(f"u{k}", real=True)


@cache
def constant_symbol(k: int) -> sympy.Symbol:
    """Return the symbol of a template's k-th constant."""
    return sympy.Symbol(f"c{k}", real=True)


def with_real_symbols(expression: sympy.Expr) -> sympy.Expr:
    """Return an expression with every symbol taken to be real."""
    return expression.xreplace(
        {s: sympy.Symbol(s.name, real=True) for s in expression.free_symbols}
    )


class Template:
    """What is worked out once for an expression, whatever its columns and constants."""

    def __init__(self, expression: sympy.Expr, n_columns: int, n_constants: int) -> None:
        self._expression, self._columns = expression, [*map(column_symbol, range(n_columns))]
        self._symbols = [*self._columns, *map(constant_symbol, range(n_constants))]
        if not expression.free_symbols <= set(self._symbols):
            raise ValueError("a formula has symbols that stand for nothing")
        powers = [p for p in expression.atoms(sympy.Pow) if p.base.has(*self._columns)]
        whole = [p for p in powers if p.exp.is_Integer and p.exp > 0]
        calls = expression.atoms(sympy.Function)
        self.n_calls = len(calls) + len(powers) - len(whole)
        self.length = PER_CALL * self.n_calls
        self.length += n_columns + PER_DETAIL * len(whole)
        leaves = [*sympy.preorder_traversal(expression)]
        if min(map(leaves.count, self._columns), default=0) > 1:
            self.length += PER_REPEAT
        logarithms = [call.args[0] for call in calls if isinstance(call, sympy.log)]
        self.edges = sorted({p.base for p in powers if p not in whole} | {*logarithms}, key=str)
        self.has_cases = expression.has(sympy.Piecewise, sympy.Heaviside)

    @cached_property
    def values(self) -> Compiled:
        return compiled([self._expression], self._symbols)

    @cached_property
    def jacobian(self) -> Compiled:
        return compiled(self._slopes, self._symbols)

    @cached_property
    def margins(self) -> list[Template]:
        """The parts that must stay positive."""
        counts = len(self._columns), len(self._symbols) - len(self._columns)
        return [template(edge, *counts) for edge in self.edges]

    @cached_property
    def _slopes(self) -> list[sympy.Expr]:
        return [derivative(self._expression, u) for u in self._columns]

    @cached_property
    def is_of_first_degree(self) -> bool:
        return not any(slope.has(*self._columns) for slope in self._slopes)

    @cached_property
    def slope_factors(self) -> list[sympy.Expr]:
        """What the derivatives are made of, besides polynomials."""
        terms = (t for slope in self._slopes for t in _summands(slope, self._columns))
        return list(dict.fromkeys(term for term in terms if term != 1))


def _summands(expression: sympy.Expr, columns: Sequence[sympy.Symbol]) -> list[sympy.Expr]:
    """Multiply out sums, and leave out every factor that is a polynomial."""
    if expression.is_polynomial(*columns):
        return [sympy.S.One]
    if not (expression.is_Add or expression.is_Mul):
        return [expression]
    parts = [_summands(part, columns) for part in expression.args]
    if expression.is_Add:
        return [term for part in parts for term in part]
    return reduce(lambda left, right: [a * b for a in left for b in right], parts)


template = lru_cache(_TEMPLATES)(Template)


@dataclass(frozen=True)
class Formula(Feature):
    """An expression in u0, u1, ..., the columns in `places`, and in c0, c1, ..., the constants."""

    formula: sympy.Expr
    places: tuple[int, ...]
    constants: tuple[Constant, ...] = ()
    is_offered: bool = False  # by the user, in `terms`

    def __post_init__(self) -> None:
        self._template  # noqa: B018  (it checks the symbols)

    @property
    def _template(self) -> Template:
        return template(self.formula, len(self.places), len(self.constants))

    @property
    def columns(self) -> tuple[int, ...]:
        return self.places

    @property
    def order(self) -> tuple[Any, ...]:
        return 1, self.places, self.formula.sort_key(), self.constants

    @property
    def is_of_first_degree(self) -> bool:
        return self._template.is_of_first_degree

    @property
    def is_column(self) -> bool:
        return bool(self.formula == column_symbol(0))

    @property
    def length(self) -> float:
        numbers = sum(abs(c.value) not in (0, 1) for c in self.constants)
        return _OFFERED if self.is_offered else self._template.length + PER_DETAIL * numbers

    @property
    def n_calls(self) -> int:
        """The number of its functions, and of its powers that are not whole."""
        return self._template.n_calls

    @property
    def fitted(self) -> tuple[Constant, ...]:
        return tuple(c for c in self.constants if c.name)

    @property
    def is_singular(self) -> bool:
        return bool(self._template.edges) and not self.is_offered

    def with_constants(self, changes: Mapping[str, Constant]) -> Formula:
        if not any(c.name in changes for c in self.constants):
            return self
        return replace(self, constants=tuple(changes.get(c.name, c) for c in self.constants))

    def simplified(self) -> Formula:
        """Write fixed constants of 0, 1 or -1 into the formula, and drop what it then lacks."""
        numbers = {
            constant_symbol(k): sympy.Integer(int(c.value))
            for k, c in enumerate(self.constants)
            if not c.name and c.value in (0, 1, -1)
        }
        formula = self.formula.xreplace(numbers)
        places = [k for k in range(len(self.places)) if formula.has(column_symbol(k))]
        if not (numbers and places):
            return self
        kept = [k for k in range(len(self.constants)) if formula.has(constant_symbol(k))]
        names = {column_symbol(k): column_symbol(i) for i, k in enumerate(places)}
        names |= {constant_symbol(k): constant_symbol(i) for i, k in enumerate(kept)}
        return replace(
            self,
            formula=formula.xreplace(names),
            places=tuple(self.places[k] for k in places),
            constants=tuple(self.constants[k] for k in kept),
        )

    def _call(self, function: Compiled, x: Array) -> Array:
        results = function(*(x[:, j] for j in self.places), *(c.value for c in self.constants))
        table = np.empty((len(results), len(x)))
        for row, result in zip(table, results, strict=True):
            row[:] = result
        if self._template.has_cases:  # a comparison with NaN would pick some branch
            table[:, np.isnan(x[:, self.places]).any(1)] = np.nan
        return table

    def values(self, x: Array) -> Array:
        return self._call(self._template.values, x)[0]

    def jacobian(self, x: Array) -> Array:
        return self._call(self._template.jacobian, x).T

    def clearance(self, x: Array, noise: Array) -> Array:
        clearance, variances = super().clearance(x, noise), noise[list(self.places)] ** 2
        for margin in self._template.margins if self.is_singular else ():
            blur = np.sqrt(variances @ self._call(margin.jacobian, x) ** 2) if noise.any() else 0
            depth = self._call(margin.values, x)[0] / (blur + TINY**0.5)
            clearance = np.fmin(clearance, depth)
        return clearance

    def derivatives(self) -> list[tuple[Feature, ...]]:
        fixed = tuple(Constant(c.value) for c in self.constants)
        return [
            (Formula(factor, self.places, fixed, self.is_offered),)
            for factor in self._template.slope_factors
        ]

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        values = {column_symbol(k): symbols[j] for k, j in enumerate(self.places)}
        values |= {constant_symbol(k): to_sympy(c.value) for k, c in enumerate(self.constants)}
        return self.formula.xreplace(values) if self.is_offered else filled(self.formula, values)

    def quantity(self, inputs: Inputs) -> Quantity:
        symbols = {column_symbol(k): partial(inputs, j) for k, j in enumerate(self.places)}
        for k, constant in enumerate(self.constants):
            symbols[constant_symbol(k)] = partial(Quantity, float(constant.value))
        return quantity_of(self.formula, symbols)


def of_column(function: Any, column: int) -> Formula:
    """Return a function such as `sympy.cos` of one column."""
    return Formula(function(column_symbol(0)), (column,))


def inverse(u: sympy.Expr) -> sympy.Expr:
    return 1 / u


def is_function(feature: Feature, function: Any) -> bool:
    """Tell whether a feature is just that function of one column."""
    return isinstance(feature, Formula) and feature.formula == function(column_symbol(0))


def of_distance(function: Any, point: Sequence[int], other: Sequence[int] = ()) -> Formula:
    """Return a function of the squared distance from `other`, or from the origin."""
    n = len(point)
    offsets = [column_symbol(k) - (column_symbol(n + k) if other else 0) for k in range(n)]
    return Formula(function(sympy.Add(*(u**2 for u in offsets))), (*point, *other))

"""The user's own terms, as features."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from .._common import MAX_DEGREE, Array
from .features import Feature, Identity
from .guesses import compile_expression
from .products import Product, product

_SMOOTH = {sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.exp, sympy.log}


def _placeholders(n: int) -> list[sympy.Symbol]:
    return [sympy.Symbol(f"u{k}") for k in range(n)]


@dataclass(frozen=True)
class UserTerm(Feature):
    """An expression in u0, u1, ..., which stand for the columns in `places`."""

    formula: sympy.Expr
    places: tuple[int, ...]

    def __post_init__(self) -> None:
        if not self.formula.free_symbols <= set(_placeholders(len(self.places))):
            raise ValueError("a term has symbols that stand for no column")

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the compiled functions, which a worker cannot receive."""
        return {name: value for name, value in vars(self).items() if name != "_compiled"}

    @property
    def columns(self) -> tuple[int, ...]:
        return self.places

    @property
    def length(self) -> float:
        return 0.5  # the user chose it, so it was not picked from thousands

    @cached_property
    def _compiled(self) -> list[Callable[[Array], Array]]:
        real = {s: sympy.Symbol(s.name, real=True) for s in _placeholders(len(self.places))}
        formula, names = self.formula.xreplace(real), [s.name for s in real]
        return [compile_expression(e, names) for e in (formula, *map(formula.diff, real.values()))]

    def values(self, x: Array) -> Array:
        return self._compiled[0](x[:, self.places]).astype(float)

    def jacobian(self, x: Array) -> Array:
        return np.column_stack([f(x[:, self.places]) for f in self._compiled[1:]]).astype(float)

    def derivatives(self) -> list[tuple[Feature, ...]]:
        slopes = (self.formula.diff(s).as_coeff_Mul()[1] for s in _placeholders(len(self.places)))
        kinds = {type(f) for f in self.formula.atoms(sympy.Function)} | _SMOOTH
        # A derivative is offered only if it is as plain as the term, and so can be stored.
        plain = [
            s
            for s in slopes
            if {type(f) for f in s.atoms(sympy.Function, sympy.Derivative)} <= kinds
        ]
        return [(UserTerm(slope, self.places),) for slope in plain if slope.free_symbols]

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        chosen = [symbols[j] for j in self.places]
        return self.formula.xreplace(dict(zip(_placeholders(len(chosen)), chosen, strict=True)))


def read_terms(terms: Sequence[sympy.Expr], names: list[str], x: Array, d: int) -> list[Product]:
    """Check expressions against the rows x of the d states and the parameters."""
    products = []
    for term in terms:
        if unknown := sorted({s.name for s in term.free_symbols} - set(names)):
            raise ValueError(
                f"The term {term} uses {unknown}, but the states and parameters are {names}. "
                "Name the symbols after those columns."
            )
        if not any(names.index(s.name) < d for s in term.free_symbols):
            raise ValueError(
                f"The term {term} depends on no state, so it cannot change along a run. "
                "Multiply it by a state, or drop it."
            )
        products.append(_factors(term.as_coeff_Mul()[1], names))
        for feature in set(products[-1]):
            _check_finite(term, feature, names, x)
    return list(dict.fromkeys(products))


def _factors(term: sympy.Expr, names: list[str]) -> Product:
    powers = term.as_powers_dict()
    if all(b.is_Symbol and n in range(1, MAX_DEGREE // len(powers)) for b, n in powers.items()):
        return product(
            *(Identity(names.index(b.name)) for b, n in powers.items() for _ in range(n))
        )
    places = sorted({names.index(s.name) for s in term.free_symbols})
    neutral = dict(zip((names[j] for j in places), _placeholders(len(places)), strict=True))
    return (UserTerm(term.xreplace({s: neutral[s.name] for s in term.free_symbols}), (*places,)),)


def _check_finite(term: sympy.Expr, feature: Feature, names: list[str], x: Array) -> None:
    try:
        with np.errstate(all="ignore"):
            is_bad = ~np.isfinite(feature.values(x) + feature.jacobian(x).sum(1))
    except (NameError, NotImplementedError, TypeError, ValueError) as error:
        raise ValueError(
            f"The term {term}, or its derivative, cannot be evaluated ({error}). Rewrite it with "
            "elementary functions."
        ) from error
    if is_bad.any():
        where = {names[j]: float(x[is_bad.argmax(), j]) for j in feature.columns}
        raise ValueError(
            f"The term {term}, or its derivative, is not finite at {where}. Rewrite the term, or "
            "remove such rows."
        )

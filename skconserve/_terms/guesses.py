"""The user's own candidates: SymPy expressions, or callables on an array of rows."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from .._common import Array, as_real
from .evaluation import compiled, derivative

Rows = Callable[[Array], Any]


def compile_expression(expression: sympy.Expr, names: Sequence[str], by: str | None = None) -> Rows:
    """Return an expression, or its derivative `by` a name, as a function of rows of `names`.

    No name reaches the generated code.
    """
    unknown = sorted({s.name for s in expression.free_symbols} - set(names))
    if unknown or expression.atoms(AppliedUndef):
        raise ValueError(
            f"{expression} uses {unknown or 'an undefined function'}, but the states and "
            f"parameters are {list(names)}. Name the symbols after those columns."
        )
    dummies = {name: sympy.Dummy(real=True) for name in names}
    neutral = expression.xreplace({s: dummies[s.name] for s in expression.free_symbols})
    if by is not None:
        neutral = derivative(neutral, dummies[by])
    function = compiled([neutral], list(dummies.values()))
    return lambda rows: np.broadcast_to(function(*rows.T)[0], len(rows))


class Guesses:
    """Candidates as functions of rows with the columns `names`."""

    def __init__(self, guesses: Any, names: Sequence[str]) -> None:
        is_list = isinstance(guesses, list | tuple) and len(guesses) > 0
        if not is_list or not all(isinstance(g, sympy.Expr) or callable(g) for g in guesses):
            raise TypeError(
                "Expected a list of SymPy expressions or of callables on an array of rows, but got "
                f"{guesses!r}. Text is not evaluated: build expressions with sympy.symbols."
            )
        self._guesses, self._names = guesses, names
        self._functions = [
            compile_expression(g, names) if isinstance(g, sympy.Expr) else g for g in guesses
        ]

    def values(self, rows: Array) -> Array:
        """Return shape (rows, candidates)."""
        return np.column_stack([_call(f, rows, k) for k, f in enumerate(self._functions)])

    def gradients(self, rows: Array, columns: Sequence[int], scale: Array) -> Array:
        """Differentiate by `columns`, of sizes `scale`; return (rows, candidates, columns)."""
        result = np.empty((len(rows), len(self._guesses), len(columns)))
        for k, guess in enumerate(self._guesses):
            for j, column in enumerate(columns):
                if isinstance(guess, sympy.Expr):
                    slope = compile_expression(guess, self._names, by=self._names[column])
                    result[:, k, j] = _call(slope, rows, k)
                else:
                    result[:, k, j] = _central_difference(guess, rows, column, scale[j], k)
        return result


def _central_difference(function: Rows, rows: Array, column: int, scale: float, k: int) -> Array:
    size = np.abs(rows[:, column])
    # A short step near zero keeps a logarithm or a root inside its domain.
    step = 6e-6 * np.clip(size, 1e-3 * scale, scale) + 1e-13 * size
    ahead, behind = rows.copy(), rows.copy()
    ahead[:, column] += step
    behind[:, column] -= step
    return (_call(function, ahead, k) - _call(function, behind, k)) / (ahead - behind)[:, column]


def _call(function: Rows, rows: Array, k: int) -> Array:
    with np.errstate(all="ignore"):
        values = as_real(function(rows), f"the result of candidate {k}")
    if values.ndim and values.shape not in [(len(rows),), (len(rows), 1)]:
        raise ValueError(
            f"Candidate {k} must return one value per row, but for rows of shape {rows.shape} it "
            f"returned shape {values.shape}. Index columns as rows[:, 0]."
        )
    values = np.broadcast_to(values.ravel(), len(rows))
    is_bad = ~np.isfinite(values) & ~np.isnan(rows).any(1)
    if is_bad.any():
        raise ValueError(
            f"Candidate {k}, or its gradient, is not finite at {rows[is_bad.argmax()].tolist()}. "
            "Remove such rows, or rewrite the candidate."
        )
    return values

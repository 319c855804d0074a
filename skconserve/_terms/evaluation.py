"""SymPy expressions as functions of arrays, with their derivatives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial, reduce
from typing import Any

import numpy as np
import sympy
from scipy import special
from sympy.printing.numpy import SciPyPrinter

from .._common import Array

Compiled = Callable[..., list[Any]]

# SciPy has these under other names, and SymPy's printer does not know them.
_SPECIAL: dict[str, Callable[..., Any]] = {
    "elliptic_k": special.ellipk,
    "elliptic_f": special.ellipkinc,
    "elliptic_e": lambda *u: (special.ellipe if len(u) == 1 else special.ellipeinc)(*u),
}
# SymPy 1.13 stacks the arguments of these, which fails on an array beside a number.
_EXTREMES = {
    sympy.Max: (sympy.Function("largest"), np.maximum),
    sympy.Min: (sympy.Function("smallest"), np.minimum),
}
_STEP = 1e-6  # relative, for a central difference in doubles
_COMPLEX = 1e-12  # an imaginary part above this share is no rounding error


def compiled(expressions: Sequence[sympy.Expr], symbols: Sequence[sympy.Symbol]) -> Compiled:
    """Return a function from an array per symbol to a real array, or a number, per expression."""
    calls: set[tuple[Any, int]]
    calls = {(type(f), len(f.args)) for e in expressions for f in e.atoms(sympy.Function)}
    slow = {kind.__name__: kind for kind, n in calls if not _is_vectorised(kind, n)}
    extra = {name: _SPECIAL.get(name, partial(_one_by_one, kind)) for name, kind in slow.items()}
    for kind, (stand_in, pairwise) in _EXTREMES.items():
        expressions = [e.replace(kind, stand_in) if e.has(kind) else e for e in expressions]
        extra[stand_in.__name__] = partial(_folded, pairwise)
    function = sympy.lambdify(
        symbols, list(expressions), [extra, "scipy", "numpy"], cse=True, docstring_limit=0
    )
    return lambda *columns: [_real(result) for result in function(*columns)]


def derivative(expression: sympy.Expr, symbol: sympy.Symbol) -> sympy.Expr:
    """Differentiate away from jumps, and by a central difference where SymPy has no rule."""
    slope = expression.diff(symbol).replace(sympy.DiracDelta, lambda *_: sympy.S.Zero)
    if not slope.has(sympy.Derivative, sympy.Subs):
        return slope
    step = _STEP * (abs(symbol) + _STEP)
    ahead, behind = (expression.xreplace({symbol: symbol + s}) for s in (step, -step))
    return (ahead - behind) / (2 * step)


@cache
def _is_vectorised(kind: Any, n_arguments: int) -> bool:
    """Tell whether SymPy translates a function to one of NumPy's or SciPy's."""
    try:
        call = kind(*sympy.symbols(f"u:{n_arguments}"), evaluate=False)
        return not SciPyPrinter({"strict": True}).doprint(call).startswith("math.")
    except NotImplementedError:
        return False
    except (TypeError, ValueError):  # its arguments are no numbers, as those of Piecewise
        return True


def _folded(pairwise: Callable[[Any, Any], Any], *arguments: Any) -> Any:
    return reduce(pairwise, arguments)


def _one_by_one(kind: Any, *arguments: Array) -> Array:
    def value(*numbers: float) -> complex:
        try:
            return complex(kind(*numbers).evalf())
        except (TypeError, ValueError, ArithmeticError):  # a pole, or NaN
            return np.nan

    return np.vectorize(value, otypes=[complex])(*arguments)


def _real(values: Any) -> Any:
    if not np.iscomplexobj(values):
        return values
    return np.where(np.abs(values.imag) <= _COMPLEX * np.abs(values), values.real, np.nan)

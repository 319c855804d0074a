"""The user's own terms, as features."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from .._common import MAX_DEGREE, Array, warn
from .._data.trajectories import spread_out
from .features import Constant, Identity
from .formula import Formula, column_symbol, constant_symbol
from .products import Product, product

USER = "user"  # the role of a constant that the user has named
_ROWS = 3000  # on which terms are compared with each other
_FLAT = 1e-9  # of a term's size: a change below this is rounding


def read_terms(
    terms: Sequence[sympy.Expr],
    constants: Mapping[str, float],
    names: list[str],
    x: Array,
    d: int,
    units: Array,
) -> list[Product]:
    """Check expressions against the rows x of the d states and the parameters, given in `units`.

    Terms that do not vary on these rows are left out, with a warning.
    """
    _check_symbols(terms, constants, names, d)
    products = [_factors(term.as_coeff_Mul()[1], constants, names, units) for term in terms]
    rows = spread_out(len(x), _ROWS)
    values = np.array(
        [_values(term, p, names, x, units)[rows] for term, p in zip(terms, products, strict=True)]
    )
    size = np.abs(values).max(1, keepdims=True)
    values = (values - values.mean(1, keepdims=True)) / np.where(size > 0, size, 1)
    is_flat = np.abs(values).max(1) <= _FLAT
    _say(terms, is_flat, "constant on the data, and left out")
    _say(terms, _is_redundant(values) & ~is_flat, "a sum of earlier terms on the data")
    return list(dict.fromkeys(p for p, flat in zip(products, is_flat, strict=True) if not flat))


def _check_symbols(
    terms: Sequence[sympy.Expr], constants: Mapping[str, float], names: list[str], d: int
) -> None:
    if taken := sorted(set(constants) & set(names)):
        raise ValueError(f"constants names {taken}, which are columns of X. Rename the constants.")
    for term in terms:
        used = {s.name for s in term.free_symbols}
        if unknown := sorted(used - {*names, *constants}):
            raise ValueError(
                f"The term {term} uses {unknown}, but the states and parameters are {names}. "
                "Name the symbols after those columns, or list them in constants."
            )
        if used.isdisjoint(names[:d]):
            raise ValueError(
                f"The term {term} depends on no state, so it cannot change along a run. "
                "Multiply it by a state, or drop it."
            )


def _factors(
    term: sympy.Expr, constants: Mapping[str, float], names: list[str], units: Array
) -> Product:
    used, powers = {s.name for s in term.free_symbols}, term.as_powers_dict()
    whole = range(1, MAX_DEGREE // len(powers))
    if used <= set(names) and all(b.is_Symbol and n in whole for b, n in powers.items()):
        return product(
            *(Identity(names.index(b.name)) for b, n in powers.items() for _ in range(int(n)))
        )
    places, own = sorted(map(names.index, used & set(names))), sorted(used & set(constants))
    neutral = {name: constant_symbol(k) for k, name in enumerate(own)}
    for k, j in enumerate(places):
        neutral[names[j]] = column_symbol(k) * (1 if units[j] == 1 else units[j])
    numbers = (Constant(constants[n], f"{USER}#{n}", abs(constants[n]) or 1.0) for n in own)
    formula = term.xreplace({s: neutral[s.name] for s in term.free_symbols})
    return (Formula(formula, tuple(places), tuple(numbers), is_offered=True),)


def _values(term: sympy.Expr, factors: Product, names: list[str], x: Array, units: Array) -> Array:
    try:
        values = np.prod([f.values(x) for f in factors], axis=0)
        is_bad = ~np.isfinite(values + factors[0].jacobian(x).sum(1))
    except (NameError, NotImplementedError, TypeError, ValueError) as error:
        raise ValueError(
            f"The term {term}, or its derivative, cannot be evaluated ({error}). Rewrite it with "
            "other functions."
        ) from error
    if is_bad.any():
        row = x[is_bad.argmax()] * units
        where = {names[j]: float(row[j]) for f in factors for j in f.columns}
        raise ValueError(
            f"The term {term}, or its derivative, is not finite at {where}. Rewrite the term, or "
            "remove such rows."
        )
    return values


def _is_redundant(values: Array) -> Array:
    """Mark each row of `values` that lies in the span of those before it."""
    frame, is_spanned = np.zeros(values.shape), np.zeros(len(values), bool)
    for k, row in enumerate(values):
        rest = row - frame[:k] @ row @ frame[:k]
        rest -= frame[:k] @ rest @ frame[:k]
        is_spanned[k] = np.linalg.norm(rest) <= _FLAT * np.linalg.norm(row)
        frame[k] = 0 if is_spanned[k] else rest / np.linalg.norm(rest)
    return is_spanned


def _say(terms: Sequence[sympy.Expr], is_meant: Array, fault: str, most: int = 10) -> None:
    if meant := [str(term) for term, flag in zip(terms, is_meant, strict=True) if flag]:
        more = f" and {len(meant) - most} more" if len(meant) > most else ""
        warn(f"Each of these terms is {fault}: {', '.join(meant[:most])}{more}.")

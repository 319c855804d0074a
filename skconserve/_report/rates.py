"""A candidate's rate of change: its terms, their table, and the whole as one expression."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from .._common import Array
from .._terms.numbers import to_sympy
from .._terms.whole import unwrapped
from .coefficients import Row, table_of
from .columns import input_symbols
from .findings import Finding
from .formulas import brief_calls, formula, term_factors

_LAW = sympy.Symbol("itself")


def rate_estimates(finding: Finding, names: Sequence[str], is_brief: bool = False) -> list[Row]:
    """Return each term with its unrounded coefficient and its error. `names` include the drives."""
    if not (rate := finding.balance):
        return []
    basis, inputs = rate.terms.basis, input_symbols(rate.terms, names)
    factors = term_factors(basis, inputs, brief_calls(basis, inputs, (), lambda _: is_brief))
    terms = [unwrapped(sympy.Mul(*term)) for term in factors]
    if rate.decay:
        terms.append(_LAW if is_brief else formula(finding.law, names))
    return [*zip(terms, rate.values.tolist(), rate.errors.tolist(), strict=True)]


def written_rate(finding: Finding, names: Sequence[str]) -> list[sympy.Expr]:
    """Return the rate's rounded terms, what supplies before what drains."""
    rows, rate = rate_estimates(finding, names, is_brief=True), finding.balance
    numbers = np.append(rate.terms.coefficients, rate.decay).tolist() if rate else []
    pairs = sorted(zip(numbers, rows, strict=False), key=lambda pair: pair[0] < 0)
    return [to_sympy(c) * term for c, (term, _, _) in pairs]


def rate_table(findings: Sequence[Finding], names: Sequence[str]) -> dict[str, Array]:
    """Return `rates_`: the rates that account for a change, of laws that are not conserved."""
    shown = [f.balance and f.balance.accounts and not f.is_conserved for f in findings]
    return table_of(
        [rate_estimates(f, names) if s else [] for f, s in zip(findings, shown, strict=True)]
    )

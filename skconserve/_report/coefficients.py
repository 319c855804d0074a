"""The table of terms, coefficients and standard errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from .._common import Array
from .._continua.law import Extensive
from .._terms.expansion import Expansion
from .._terms.whole import unwrapped
from .continua import brief_terms
from .curves import named_curves
from .findings import Finding
from .formulas import input_symbols, term_factors

Row = tuple[sympy.Expr, float, float]


def estimates(finding: Finding, names: Sequence[str], is_brief: bool = False) -> list[Row]:
    """Return each term with its unrounded coefficient and its error, and then the constants."""
    law = finding.law
    if isinstance(law, Extensive) and finding.values is not None and finding.errors is not None:
        return [
            *zip(brief_terms(law), finding.values.tolist(), finding.errors.tolist(), strict=True)
        ]
    if not isinstance(law, Expansion):
        return []
    values = law.coefficients[:, 0] if finding.values is None else finding.values
    errors = np.full(len(values), np.nan) if finding.errors is None else finding.errors
    rows = []
    inputs = input_symbols(law, names)
    factors = term_factors(law.basis, inputs, named_curves(law, inputs), is_brief)
    for term, value, error in zip(factors, values, errors, strict=True):
        number, rest = sympy.Mul(*term).as_coeff_Mul()  # SymPy pulls signs out of some functions
        rows.append(
            (unwrapped(rest), float(value * float(number)), float(error * abs(float(number))))
        )
    return rows + [(sympy.Symbol(name), value, error) for name, value, error in finding.constants]


def coefficient_table(findings: Sequence[Finding], names: Sequence[str]) -> dict[str, Array]:
    return table_of([estimates(finding, names) for finding in findings])


def table_of(candidates: Sequence[Sequence[Row]]) -> dict[str, Array]:
    rows = [(k, *row) for k, own in enumerate(candidates) for row in own]
    kinds = {"candidate": int, "term": object, "value": float, "standard_error": float}
    return {
        key: np.fromiter((row[place] for row in rows), kind)
        for place, (key, kind) in enumerate(kinds.items())
    }

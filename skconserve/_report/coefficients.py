"""The table of terms, coefficients and standard errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import sympy

from .._common import Array
from .._terms.expansion import Expansion
from .._terms.features import Feature
from .._terms.products import to_products
from .._terms.totals import Total
from .._terms.whole import unwrapped
from .columns import ColumnSymbols, input_symbols
from .curves import named_curves
from .findings import Finding
from .formulas import brief_calls, term_factors
from .sums import brief_summand, totals_in, weight_letters

Row = tuple[sympy.Expr, float, float]


def estimates(finding: Finding, names: Sequence[str], is_brief: bool = False) -> list[Row]:
    """Return each term with its unrounded coefficient and its error, and then the constants."""
    law = finding.law
    if not isinstance(law, Expansion):
        return []
    values = law.coefficients[:, 0] if finding.values is None else finding.values
    errors = np.full(len(values), np.nan) if finding.errors is None else finding.errors
    rows = []
    inputs = input_symbols(law, names)
    factors = term_factors(law.basis, inputs, _entries(law, inputs, is_brief))
    for term, value, error in zip(factors, values, errors, strict=True):
        number, rest = sympy.Mul(*term).as_coeff_Mul()  # SymPy pulls signs out of some functions
        rows.append(
            (unwrapped(rest), float(value * float(number)), float(error * abs(float(number))))
        )
    return rows + [(sympy.Symbol(name), value, error) for name, value, error in finding.constants]


def _entries(law: Expansion, inputs: ColumnSymbols, is_brief: bool) -> dict[Feature, sympy.Expr]:
    """Return the features that the table does not write out: curves, and sums in brief."""
    curves, letters = named_curves(law, inputs), weight_letters(totals_in(law))
    calls = brief_calls(law.basis, inputs, curves, lambda t: is_brief or not t.members.is_listed)
    # A density can stand for its integral only where the law is linear in that.
    products = ([f for f in term if f.is_summed] for term in to_products(law.basis))
    multiplied = {f for sums in products if len(sums) > 1 for f in sums}
    for total in (f for f in calls if isinstance(f, Total) and not (f.shift or f in multiplied)):
        summand = brief_summand([(1.0, total)], inputs, calls, letters)
        calls[total] = total.members.entry(total.key, summand)
    return calls


def coefficient_table(findings: Sequence[Finding], names: Sequence[str]) -> dict[str, Array]:
    """Return `coefficients_`."""
    return table_of([estimates(finding, names) for finding in findings])


def table_of(candidates: Sequence[Sequence[Row]]) -> dict[str, Array]:
    """Return the rows of several candidates as one table, by column."""
    rows = [(k, *row) for k, own in enumerate(candidates) for row in own]
    kinds = {"candidate": int, "term": object, "value": float, "standard_error": float}
    return {
        key: np.fromiter((row[place] for row in rows), kind)
        for place, (key, kind) in enumerate(kinds.items())
    }

"""What is said of a fit, in text and in a notebook alike."""

from __future__ import annotations

from collections.abc import Iterator
from math import floor, log10

import numpy as np
import sympy

from .._common import counted
from .._functions.expansion import Expansion
from .._functions.function import features_in
from .._inference.verdict import Verdict
from .._library.splines import Spline
from .._model import UNRELIABLE, Model
from .advice import advice
from .coefficients import Row, estimates
from .equations import plain_sides
from .findings import Discovery, Finding
from .rates import rate_estimates

PROJECTED = "less the part that would change the laws, which equations_ spells out"

COLOURS = {
    "conserved": "#22793a",
    "balanced": "#1f6aa5",
    "approximate": "#a85a00",
    "rejected": "#b3312d",
    "constraint": "#666666",
}

_MOST_TERMS, _MOST_OPERATIONS = 12, 30
_NOTABLE = 1e-7  # a smaller relative error is that of arithmetic


def headline(discovery: Discovery) -> str:
    n = sum(finding.is_kept for finding in discovery.findings)
    over = f", over windows of {discovery.window:g}" if discovery.window else ""
    return (
        f"{counted(n, 'law')} kept, from {counted(discovery.n_runs, 'run')} "
        f"({discovery.n_rows} rows, {counted(len(discovery.noise), 'state')}){over}."
    )


def paragraphs(discovery: Discovery) -> list[str]:
    return [*advice(discovery), *discovery.notes, _field(discovery)]


def with_error(value: float, error: float) -> str:
    """Write both to the second digit of the error."""
    places = 1 - floor(log10(error))
    if 0 <= places <= 8:
        return f"{value:.{places}f} +/- {error:.{places}f}"
    digits = max(floor(log10(max(abs(value), error))) + places, 0)
    return f"{value:.{digits}e} +/- {error:.1e}"


def with_signs(text: str) -> str:
    """Use the real sign for an error bar, where the output is no terminal."""
    return text.replace(" +/- ", " \N{PLUS-MINUS SIGN} ")


def leak_text(share: float, error: float) -> str:
    amount = with_error(100 * abs(share), 100 * max(error, _NOTABLE * abs(share)))
    return f"it {'leaks' if share > 0 else 'gains'} {amount} % per unit time"


def remarks(f: Finding) -> Iterator[str]:
    check = None if f.is_idle else f.failure
    if check:
        figures = f"{check.statistic:.2g}, limit {check.limit:.2g}"
        yield f"{f.reason} ({check.criterion.statistic}: {figures})"
    elif f.verdict is Verdict.APPROXIMATE:
        yield f"{f.reason}; {f.rate:+.2g} per unit time"
    elif not f.holds:
        yield f.reason
    if f.leak:
        yield leak_text(*f.leak)
    if f.is_approximant and f.verdict is not Verdict.REJECTED:
        yield "an approximant, valid over the data only"


def error_bars(f: Finding, names: list[str]) -> list[tuple[str, sympy.Expr]]:
    """Return each coefficient with its error, and its term, if they are few and not exact."""
    is_shown = f.errors is not None and len(f.errors) <= _MOST_TERMS
    return _with_errors(estimates(f, names, is_brief=True) if is_shown else [])


def rate_error_bars(f: Finding, names: list[str]) -> list[tuple[str, sympy.Expr]]:
    return _with_errors(rate_estimates(f, names, is_brief=True))


def rate_words(f: Finding) -> str:
    return (
        "changes at the rate" if f.balance and f.balance.accounts else "changes roughly at the rate"
    )


def _with_errors(rows: list[Row]) -> list[tuple[str, sympy.Expr]]:
    if not any(error > _NOTABLE * abs(value) for _, value, error in rows):
        return []
    return [(with_error(v, e) if 0 < e < 1e100 else f"{v:g} (fixed)", term) for term, v, e in rows]


def _field(discovery: Discovery) -> str:
    error = discovery.model.field_error
    if error >= UNRELIABLE:
        return "The field could not be learned well: do not rely on simulate."
    if discovery.model.is_map:
        return f"The map matches held-out iterates to {error:.1e} of their spread, noise included."
    return f"The field matches held-out velocities to {error:.1e} of their size, noise included."


def short_equations(model: Model) -> list[tuple[str, sympy.Expr]]:
    """Return each state with its right-hand side, if all are short and worth reading."""
    field = model.field.function
    has_curve = any(isinstance(feature, Spline) for feature in features_in(field))
    if not isinstance(field, Expansion) or not model.field_error < UNRELIABLE or has_curve:
        return []
    counts = np.count_nonzero(field.coefficients, axis=0)
    if len(counts) > _MOST_TERMS or counts.max() > _MOST_TERMS * 2 // 3:
        return []
    sides = plain_sides(model) or []
    is_short = all(sympy.count_ops(side) <= _MOST_OPERATIONS for side in sides)
    return list(zip(model.names, sides, strict=False)) if is_short else []

"""What is said of a fit, in text and in a notebook alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from math import exp, floor, log10

import numpy as np
import sympy

from .._common import counted
from .._dynamics.dynamics import Formulas
from .._geometry.fields import Field
from .._inference.verdict import Verdict
from .._model import Model
from .._terms.expansion import Expansion
from .._terms.function import features_in
from .._terms.splines import Spline
from .advice import advice
from .coefficients import Row, estimates
from .equations import plain_formulas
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
_OF_A_KIND = 3  # constraints that are shown; twice as many of any other kind
_MOST_GROWTH = 700.0  # exp overflows beyond it
_NOTABLE = 1e-7  # a smaller relative error is that of arithmetic


def headline(discovery: Discovery) -> str:
    """Return the first line: how many laws were kept, and from what data."""
    n = sum(finding.is_kept for finding in discovery.findings)
    over = f", over windows of {discovery.window:g}" if discovery.window else ""
    return (
        f"{counted(n, 'law')} kept, from {counted(discovery.n_runs, 'run')} "
        f"({discovery.n_rows} rows, {counted(len(discovery.noise), 'state')}){over}."
    )


def paragraphs(discovery: Discovery) -> list[str]:
    """Return what follows the candidates: advice, notes and the field's match."""
    model = discovery.model
    return [*advice(discovery), *discovery.notes, model.dynamics.describe(model.system)]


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


def change_over_a_run(share: float, duration: float) -> str:
    """Say what a loss of this share per unit time comes to."""
    left = exp(min(-share * duration, _MOST_GROWTH))
    if left > 2:
        return f"it grows {float(f'{left:.2g}'):g} times over a run"
    amount = "over 99" if left < 0.01 else f"{float(f'{100 * abs(1 - left):.2g}'):g}"
    return f"it {'loses' if share > 0 else 'gains'} {amount}% over a run"


def leak_text(share: float, error: float, duration: float | None) -> str:
    """A percentage means nothing where the unit of time is longer than the quantity lasts."""
    error = max(error, _NOTABLE * abs(share))
    amount = with_error(100 * abs(share), 100 * error)
    rate = f"it {'leaks' if share > 0 else 'gains'} {amount} % per unit time"
    if abs(share) >= 1:
        kind = "decays" if share > 0 else "grows"
        rate = f"it {kind} at the rate {with_error(abs(share), error)} per unit time"
    return f"{change_over_a_run(share, duration)}; {rate}" if duration else rate


def remarks(f: Finding, duration: float | None) -> Iterator[str]:
    """Yield what is said under a candidate: why it fails, its leak, and a caution."""
    check = None if f.is_idle or f.wanders else f.failure
    if check:
        excess = check.statistic / check.limit if check.limit else np.inf
        figure = f": {float(f'{excess:.2g}'):g} times its limit" if 1.05 < excess < 1e4 else ""
        yield f"{f.reason} (the test of {check.criterion.name}{figure})"
    elif not f.holds:
        yield f.reason
    if f.leak:
        yield leak_text(*f.leak, duration)
    if f.is_approximant and f.verdict is not Verdict.REJECTED:
        yield "the formula is an approximation, valid over the data only"


def by_interest(findings: Sequence[Finding]) -> tuple[list[int], list[int], list[int]]:
    """Return the places of those to show, of further ones of their kinds, and of mere junk."""
    shown, further, junk = list[int](), list[int](), list[int]()
    seen = Counter[tuple[str, bool]]()
    for place, f in enumerate(findings):
        seen[key := (f.kind, f.is_constraint)] += 1
        most = _OF_A_KIND if f.is_idle else 2 * _OF_A_KIND
        if not f.is_notable:
            junk.append(place)
        elif seen[key] <= most or (f.is_kept and not f.is_constraint):
            shown.append(place)
        else:
            further.append(place)
    return shown, further, junk


def error_bars(f: Finding, names: list[str]) -> list[tuple[str, sympy.Expr]]:
    """Return each coefficient with its error, and its term, if they are few and not exact."""
    is_shown = f.errors is not None and len(f.errors) <= _MOST_TERMS
    return _with_errors(estimates(f, names, is_brief=True) if is_shown else [])


def rate_error_bars(f: Finding, names: list[str]) -> list[tuple[str, sympy.Expr]]:
    """Return each coefficient of a rate with its error, and its term, unless all are exact."""
    return _with_errors(rate_estimates(f, names, is_brief=True))


def rate_words(f: Finding) -> str:
    """Return the words that introduce a candidate's rate."""
    return (
        "changes at the rate" if f.balance and f.balance.accounts else "changes roughly at the rate"
    )


def _with_errors(rows: list[Row]) -> list[tuple[str, sympy.Expr]]:
    if not any(error > _NOTABLE * abs(value) for _, value, error in rows):
        return []
    return [(with_error(v, e) if 0 < e < 1e100 else f"{v:g} (fixed)", term) for term, v, e in rows]


def short_equations(model: Model) -> Formulas:
    """Return the equations if all are short and worth reading, and otherwise none of them."""
    is_worth_writing = model.is_reliable and (model.field is None or _is_sparse(model.field))
    formulas = plain_formulas(model) if is_worth_writing else None
    if formulas and all(sympy.count_ops(s) <= _MOST_OPERATIONS for _, s in formulas.sides):
        return formulas
    return Formulas([], [])


def _is_sparse(field: Field) -> bool:
    """Tell whether a field has few equations, each of a few terms and without a free curve."""
    function = field.function
    has_curve = any(isinstance(feature, Spline) for feature in features_in(function))
    if not isinstance(function, Expansion) or has_curve:
        return False
    counts = np.count_nonzero(function.coefficients, axis=0)
    return bool(len(counts) <= _MOST_TERMS and counts.max() <= _MOST_TERMS * 2 // 3)

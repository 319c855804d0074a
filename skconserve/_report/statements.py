"""What is said of a fit, in text and in a notebook alike."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from math import exp, floor, log10

import numpy as np
import sympy

from .._common import counted
from .._continua.model import ContinuumModel
from .._inference.verdict import Verdict
from .._kinds.grid.pde import Equation
from .._model import UNRELIABLE, Model
from .._terms.expansion import Expansion
from .._terms.function import features_in
from .._terms.splines import Spline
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


def _continuum_field(model: ContinuumModel) -> str:
    rates = f"The equations match the data's rates to {model.field_error:.1e} of their size"
    if model.field_error < UNRELIABLE:
        return f"{rates}, noise included."
    if model.path_error < UNRELIABLE:
        return (
            f"{rates} only, as the rows are too noisy or too far apart for derivatives. Short "
            f"simulations match the rows to {model.path_error:.1e} of their change."
        )
    text = (
        "The field could not be learned well: do not rely on simulate or vector_field. The "
        f"equations {model.miss}."
    )
    if isinstance(model.rule, Equation):
        return f"{text} Check that grid_columns has the grid's own shape and order."
    return text


def _field(discovery: Discovery) -> str:
    if isinstance(discovery.model, ContinuumModel):
        return _continuum_field(discovery.model)
    error = discovery.model.field_error
    if error >= UNRELIABLE:
        return "The field could not be learned well: do not rely on simulate."
    if discovery.model.is_map:
        return f"The map matches held-out iterates to {error:.1e} of their spread, noise included."
    return f"The field matches held-out velocities to {error:.1e} of their size, noise included."


def short_equations(model: Model) -> list[tuple[str, sympy.Expr]]:
    """Return each state with its right-hand side, if all are short and worth reading."""
    field = model.field.function
    if isinstance(model, ContinuumModel) and isinstance(model.rule, Equation):
        sides = plain_sides(model) or []
        is_short = all(sympy.count_ops(side) <= _MOST_OPERATIONS for side in sides)
        if not (is_short and model.error < UNRELIABLE):
            return []
        return list(zip(model.rule.grid.names, sides, strict=True))
    has_curve = any(isinstance(feature, Spline) for feature in features_in(field))
    if not isinstance(field, Expansion) or not model.field_error < UNRELIABLE or has_curve:
        return []
    counts = np.count_nonzero(field.coefficients, axis=0)
    if len(counts) > _MOST_TERMS or counts.max() > _MOST_TERMS * 2 // 3:
        return []
    sides = plain_sides(model) or []
    is_short = all(sympy.count_ops(side) <= _MOST_OPERATIONS for side in sides)
    return list(zip(model.names, sides, strict=False)) if is_short else []

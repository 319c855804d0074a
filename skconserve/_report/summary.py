"""Say in plain text what a fit found, and how far to trust it."""

from __future__ import annotations

import textwrap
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
from .coefficients import estimates
from .equations import plain_sides
from .findings import Discovery, Finding
from .formulas import abridged, as_text

_WIDTH = 88
_INDENT = " " * 17
_MOST_TERMS = 12
_NOTABLE = 1e-7  # a smaller relative error is that of arithmetic


def summarise(discovery: Discovery) -> str:
    n = sum(finding.is_kept for finding in discovery.findings)
    over = f", over windows of {discovery.window:g}" if discovery.window else ""
    lines = [
        f"{counted(n, 'law')} kept, from {counted(discovery.n_runs, 'run')} "
        f"({discovery.n_rows} rows, {counted(len(discovery.noise), 'state')}){over}."
    ]
    if discovery.findings:
        lines += ["", *_table(discovery)]
    for paragraph in (*advice(discovery), *discovery.notes, _field(discovery)):
        lines += ["", *_wrapped(paragraph)]
    lines += _equations(discovery.model)
    # Column names are the user's text, and must not steer the terminal.
    return "\n".join(
        "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines
    )


def with_error(value: float, error: float) -> str:
    """Write both to the second digit of the error."""
    places = 1 - floor(log10(error))
    if 0 <= places <= 8:
        return f"{value:.{places}f} +/- {error:.{places}f}"
    digits = max(floor(log10(max(abs(value), error))) + places, 0)
    return f"{value:.{digits}e} +/- {error:.1e}"


def leak_text(share: float, error: float) -> str:
    amount = with_error(100 * abs(share), 100 * max(error, _NOTABLE * abs(share)))
    return f"it {'leaks' if share > 0 else 'gains'} {amount} % per unit time"


def _wrapped(text: str, indent: str = "") -> list[str]:
    options = {"initial_indent": indent, "subsequent_indent": indent}
    return textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **options)  # type: ignore[arg-type]


def _table(discovery: Discovery) -> Iterator[str]:
    yield f"{'':4}{'verdict':13}{'drift':9}{'noise':9}{'spread':8}{'form':15}formula"
    for k, f in enumerate(discovery.findings, start=1):
        text = abridged(f.law, discovery.model.names)
        text += "" if f.value is None else f" = {f.value:.6g}"
        yield (
            f"{f'I{k}' if f.is_kept else '':4}{'constraint' if f.is_idle else f.verdict.value:13}"
            f"{f.drift:<9.1e}{f.noise_floor:<9.1e}{f.spread:<8.2f}{f.form:15}{text}"
        )
        for remark in _remarks(f):
            yield from _wrapped(remark, _INDENT)
        if f.is_kept or f.verdict is not Verdict.REJECTED:
            yield from _error_bars(f, discovery.model.names)
    yield ""
    yield "Drift (along held-out runs) and spread (between runs) are in standard deviations."


def _remarks(f: Finding) -> Iterator[str]:
    check = None if f.is_idle else f.failure
    if check:
        figures = f"{check.statistic:.2g}, limit {check.limit:.2g}"
        yield f"{f.reason} ({check.criterion.statistic}: {figures})"
    elif f.verdict is Verdict.APPROXIMATE:
        yield f"{f.reason}; {f.rate:+.2g} per unit time"
    elif not f.is_conserved:
        yield f.reason
    if f.leak:
        yield leak_text(*f.leak)
    if f.is_approximant and f.verdict is not Verdict.REJECTED:
        yield "an approximant, valid over the data only"


def _error_bars(f: Finding, names: list[str]) -> Iterator[str]:
    is_shown = f.errors is not None and len(f.errors) <= _MOST_TERMS
    rows = estimates(f, names, is_brief=True) if is_shown else []
    if any(error > _NOTABLE * abs(value) for _, value, error in rows):
        numbers = [with_error(v, e) if 0 < e < 1e100 else f"{v:g} (fixed)" for _, v, e in rows]
        width = max(map(len, numbers))
        for number, (term, _, _) in zip(numbers, rows, strict=True):
            yield f"{_INDENT}{number:>{width}}  {as_text(term)}"


def _field(discovery: Discovery) -> str:
    error = discovery.model.field_error
    if error >= UNRELIABLE:
        return "The field could not be learned well: do not rely on simulate."
    if discovery.model.is_map:
        return f"The map matches held-out iterates to {error:.1e} of their spread, noise included."
    return f"The field matches held-out velocities to {error:.1e} of their size, noise included."


def _equations(model: Model) -> Iterator[str]:
    """Show the equations if they are short, and worth reading."""
    field = model.field.function
    has_curve = any(isinstance(feature, Spline) for feature in features_in(field))
    if isinstance(field, Expansion) and model.field_error < UNRELIABLE and not has_curve:
        counts = np.count_nonzero(field.coefficients, axis=0)
        if len(counts) <= _MOST_TERMS and counts.max() <= _MOST_TERMS * 2 // 3:
            left = "next {}" if model.is_map else "d{}/dt"
            for name, side in zip(model.names, plain_sides(model) or (), strict=False):
                yield f"    {left.format(as_text(sympy.Symbol(name)))} = {as_text(side)}"
            if model.is_projected:
                yield "    less the part that would change the laws, which equations_ spells out"

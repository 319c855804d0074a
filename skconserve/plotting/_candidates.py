"""A candidate's own values along the runs."""

from __future__ import annotations

import textwrap
from typing import Any

import numpy as np
import sympy

from .._functions.function import Function
from .._report.findings import Finding
from .._report.formulas import abridged, formula, printable
from .._report.mathml import GREEK, PLAIN_NAME
from .._report.statements import COLOURS, leak_text, with_signs
from .._report.traces import Trace
from ._axes import literal, pyplot

_LONGEST = 80  # characters of a formula that is typeset
_THIN_SPACE = r"\,"  # between factors, or vx times y would read as vxy
_WIDEST = 4.6  # inches of a title; a longer formula gets smaller type
_LINE = 54  # characters of text that fit over a panel


def typeset(law: Function, names: list[str]) -> str:
    """Return a short formula as mathematics. Only plain names enter it; other text stays text."""
    text = abridged(law, names)
    written = None if text.startswith("(a ") or len(text) > _LONGEST else formula(law, names)
    if written is not None and all(PLAIN_NAME.fullmatch(s.name) for s in written.free_symbols):
        short = written.xreplace(
            {n: sympy.Float(f"{float(n):.5g}") for n in written.atoms(sympy.Float)}
        )
        spelt = {symbol: _latex_name(symbol.name) for symbol in short.free_symbols}
        options = {"fold_short_frac": True, "mul_symbol": _THIN_SPACE, "symbol_names": spelt}
        latex = f"${sympy.latex(short, **options)}$"
        pyplot()
        from matplotlib.mathtext import MathTextParser

        try:
            MathTextParser("path").parse(latex)
        except ValueError:  # matplotlib knows only part of LaTeX
            pass
        else:
            return latex
    return literal(textwrap.fill(printable(text), _LINE, max_lines=3, placeholder=" ..."))


def _latex_name(name: str) -> str:
    """Spell a plain name as a notebook does. SymPy would read xmag as |x|, and chat as c-hat."""
    base, number, word = PLAIN_NAME.findall(name)[0]
    base = GREEK.get(base, base if len(base) == 1 else rf"\mathrm{{{base}}}")
    if word == "dot":
        return rf"\dot{{{base}}}"
    return rf"{base}_{{\mathrm{{{number or word}}}}}" if number or word else base


def set_title(ax: Any, title: str, pad: float = 4) -> None:
    text = ax.set_title(title, pad=pad, va="bottom")
    inches = text.get_window_extent().width / ax.figure.dpi
    text.set_fontsize(text.get_fontsize() * min(_WIDEST / inches, 1))


def draw_candidate(
    ax: Any, finding: Finding, title: str, trace: Trace, is_net: bool = False
) -> None:
    for number, (t, values) in enumerate(zip(trace.t, trace.values, strict=True)):
        ax.plot(t, values, color=f"C{number}", linewidth=1)
        is_defined = np.isfinite(values)
        if finding.leak and len(np.unique(t[is_defined])) > 3:
            trend = np.polynomial.Polynomial.fit(t[is_defined], values[is_defined], 2)
            ax.plot(t, trend(t), "--", color="black", linewidth=0.6)
    lines = textwrap.wrap(_verdict(finding), _LINE)
    ax.annotate(
        "\n".join(lines),
        (0.5, 1),
        (0, 5),
        "axes fraction",
        "offset points",
        ha="center",
        va="bottom",
        color=COLOURS[finding.kind],
    )
    set_title(ax, title, pad=8 + 12 * len(lines))
    ax.set(
        xlabel="time since the start",
        ylabel="value, less what its rate adds" if is_net else "value along each run",
    )
    ax.set_ylim(trace.low, trace.high)
    ax.ticklabel_format(axis="y", useOffset=False)


def _verdict(finding: Finding) -> str:
    if finding.leak:
        return f"{finding.kind}: {with_signs(leak_text(*finding.leak))}"
    if finding.is_conserved:
        return "conserved" + f"; its form is {finding.form}" * bool(finding.form)
    return f"{finding.kind}: {finding.reason}"

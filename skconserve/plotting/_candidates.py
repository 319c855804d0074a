"""A candidate's own values along the runs."""

from __future__ import annotations

import re
import textwrap
from typing import Any

import numpy as np

from .._report.findings import Finding
from .._report.formulas import abridged, printable
from .._report.latex import as_latex
from .._report.statements import COLOURS, leak_text, with_signs
from .._report.traces import Trace
from .._terms.function import Function
from ._axes import literal, pyplot

_LONGEST = 240  # characters of a formula that is typeset
_MOST_LINES = 2  # the formula, and what its first letter stands for
_WIDEST = 4.6  # inches of a title; a longer formula gets smaller type
_WIDEST_MATH = 400  # points at the default size; a wider formula would shrink out of sight
_LINE = 54  # characters of text that fit over a panel
_ESCAPED = re.compile(r"\\text\{[^}]*\\")  # matplotlib reads no commands within text


def typeset(law: Function, names: list[str]) -> str:
    """Return a formula as mathematics, in lines. A name that needs escaping makes it plain text."""
    text = abridged(law, names)
    is_short = not text.startswith("(a ") and len(text) <= _LONGEST
    if is_short and not _ESCAPED.search(latex := as_latex(law, names)):
        lines = latex.split(r"\text{,  }")
        latex = "\n".join(f"${line}$" for line in lines[:_MOST_LINES])
        pyplot()
        from matplotlib.mathtext import MathTextParser

        try:
            width = max(MathTextParser("path").parse(line).width for line in latex.splitlines())
        except ValueError:  # matplotlib knows only part of LaTeX
            pass
        else:
            if width < _WIDEST_MATH:
                return latex
    return literal(textwrap.fill(printable(text), _LINE, max_lines=3, placeholder=" ..."))


def set_title(ax: Any, title: str, pad: float = 4) -> None:
    text = ax.set_title(title, pad=pad, va="bottom")
    inches = text.get_window_extent().width / ax.figure.dpi
    text.set_fontsize(text.get_fontsize() * min(_WIDEST / inches, 1))


def draw_candidate(
    ax: Any, finding: Finding, title: str, trace: Trace, duration: float | None, is_net: bool
) -> None:
    for number, (t, values) in enumerate(zip(trace.t, trace.values, strict=True)):
        ax.plot(t, values, color=f"C{number}", linewidth=1)
        is_defined = np.isfinite(values)
        if finding.leak and len(np.unique(t[is_defined])) > 3:
            trend = np.polynomial.Polynomial.fit(t[is_defined], values[is_defined], 2)
            ax.plot(t, trend(t), "--", color="black", linewidth=0.6)
    lines = verdict_lines(finding, duration)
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


def verdict_lines(finding: Finding, duration: float | None) -> list[str]:
    """Return a candidate's verdict with its leak or its reason, in lines that fit over a panel."""
    return textwrap.wrap(_verdict(finding, duration), _LINE)


def _verdict(finding: Finding, duration: float | None) -> str:
    if finding.leak:
        return f"{finding.kind}: {with_signs(leak_text(*finding.leak, duration))}"
    if finding.is_conserved:
        return f"conserved; its form is {finding.form}" if finding.form else "conserved"
    return f"{finding.kind}: {finding.reason}"

"""A candidate's own values along the runs."""

from __future__ import annotations

import re
import textwrap
from typing import Any

import numpy as np
import sympy

from .._data.trajectories import Trajectories, spread_out
from .._functions.function import Function, values_of
from .._report.findings import Discovery
from .._report.formulas import abridged, formula
from .._report.summary import leak_text
from ._axes import literal, pyplot

_MOST_CANDIDATES = 4
_MOST_RUNS = 10
_MOST_POINTS = 2000
_LONGEST = 80  # characters of a formula that is typeset


def shown_candidates(discovery: Discovery) -> list[int]:
    return list(range(min(len(discovery.findings), _MOST_CANDIDATES)))


def typeset(law: Function, names: list[str]) -> str:
    """Return a short formula as mathematics. Only plain names enter it; other text stays text."""
    text = abridged(law, names)
    written = None if text.startswith("(a ") or len(text) > _LONGEST else formula(law, names)
    if written is not None and all(re.fullmatch("[A-Za-z][A-Za-z0-9]*", name) for name in names):
        short = written.xreplace(
            {n: sympy.Float(f"{float(n):.5g}") for n in written.atoms(sympy.Float)}
        )
        latex = f"${sympy.latex(short, fold_short_frac=True)}$"
        pyplot()
        from matplotlib.mathtext import MathTextParser

        try:
            MathTextParser("path").parse(latex)
        except ValueError:  # matplotlib knows only part of LaTeX
            pass
        else:
            return latex
    return literal(textwrap.shorten(text, 60, placeholder=" ..."))


def draw_candidate(ax: Any, discovery: Discovery, place: int, data: Trajectories) -> None:
    finding, model = discovery.findings[place], discovery.model
    slices = data.slices()
    for number, k in enumerate(spread_out(data.n_runs, _MOST_RUNS)):
        rows = slices[k].start + spread_out(data.lengths[k], _MOST_POINTS)
        with np.errstate(all="ignore"):
            values = values_of(finding.law, model.scaling.standardise(data.inputs[rows]))[:, 0]
        t = data.t[rows] - data.t[slices[k].start]
        ax.plot(t, values, color=f"C{number}", linewidth=0.8, alpha=0.6)
        is_defined = np.isfinite(values)
        if finding.leak and is_defined.sum() > 3:
            trend = np.polynomial.Polynomial.fit(t[is_defined], values[is_defined], 2)
            ax.plot(t, trend(t), "--", color="black", linewidth=0.8)
    kind = "constraint" if finding.is_idle else finding.verdict.value
    leak = f": {leak_text(*finding.leak)}" if finding.leak else ""
    ax.set_title(f"{typeset(finding.law, model.names)}\n{kind}{leak}", fontsize="medium")
    ax.set(xlabel="time since the start", ylabel="value along each run")

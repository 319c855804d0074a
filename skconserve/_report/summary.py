"""Say in plain text what a fit found, and how far to trust it."""

from __future__ import annotations

import textwrap
from collections import Counter
from collections.abc import Iterator

import sympy

from .._common import counted
from .._inference.verdict import Verdict
from .._model import Model
from .findings import Discovery
from .formulas import READOUT, abridged, as_text, printable, readouts
from .rates import written_rate
from .statements import (
    PROJECTED,
    by_interest,
    error_bars,
    headline,
    paragraphs,
    rate_error_bars,
    rate_words,
    remarks,
    short_equations,
)

_WIDTH = 88
_JUNK = 20  # characters of a rejected formula that is worth naming
_INDENT = " " * 17


def summarise(discovery: Discovery) -> str:
    """Return the text of `summary`."""
    lines = [headline(discovery)]
    if discovery.findings:
        lines += ["", *_table(discovery)]
    for law in readouts(discovery.model):
        lines += ["", f"{READOUT}  {abridged(law, discovery.model.names)}"]
    for paragraph in paragraphs(discovery):
        lines += ["", *_wrapped(paragraph)]
    lines += _equations(discovery.model)
    return "\n".join(map(printable, lines))


def _wrapped(text: str, indent: str = "") -> list[str]:
    options = {"initial_indent": indent, "subsequent_indent": indent}
    return textwrap.wrap(text, _WIDTH, break_long_words=False, break_on_hyphens=False, **options)  # type: ignore[arg-type]


def _table(discovery: Discovery) -> Iterator[str]:
    findings = discovery.findings
    shown, further, junk = by_interest(findings)
    if shown:
        yield from _entries(discovery, shown)
    for kind, n in Counter(findings[k].kind for k in further).items():
        what = counted(n, "more constraint" if kind == "constraint" else f"more {kind} candidate")
        yield f"    ... and {what}, in candidates_"
    for f in map(findings.__getitem__, junk[:1]):
        text = abridged(f.law, discovery.model.names)
        text = f" ({text})" if len(text) <= _JUNK and text[0] != "(" else ""
        which = "    The next" if shown else "The best"
        yield f"{which} candidate{text} was rejected: {f.reason}."
    if shown:
        yield ""
        yield "Drift (along held-out runs) and spread (between runs) are in standard deviations."
    if discovery.model.is_driven and any(f.balance for f in findings):
        yield "Beside a rate, they are those of what the rate leaves over, on short spans."


def _entries(discovery: Discovery, places: list[int]) -> Iterator[str]:
    yield f"{'':4}{'verdict':13}{'drift':9}{'noise':9}{'spread':8}{'form':15}formula"
    for k in places:
        f = discovery.findings[k]
        text = abridged(f.law, discovery.model.names)
        text += "" if f.value is None else f" = {f.value:.6g}"
        yield (
            f"{f'I{k + 1}' if f.is_kept else '':4}{f.kind:13}"
            f"{f.drift:<9.1e}{f.noise_floor:<9.1e}{f.spread:<8.2f}{f.form:15}{text}"
        )
        if f.is_idle and discovery.n_runs > 1:  # one paragraph explains them all
            continue
        for remark in remarks(f, discovery.duration):
            yield from _wrapped(remark, _INDENT)
        if f.is_kept or f.verdict is not Verdict.REJECTED:
            yield from _estimates(error_bars(f, discovery.model.names))
        if f.balance:
            names = discovery.model.wide_names
            yield f"{_INDENT}{rate_words(f)}  {as_text(*written_rate(f, names))}"
            yield from _estimates(rate_error_bars(f, names))


def _estimates(rows: list[tuple[str, sympy.Expr]]) -> Iterator[str]:
    width = max((len(number) for number, _ in rows), default=0)
    return (f"{_INDENT}{number:>{width}}  {as_text(term)}" for number, term in rows)


def _equations(model: Model) -> Iterator[str]:
    left, equations = "next {}" if model.is_map else "d{}/dt", short_equations(model).sides
    for name, side in equations:
        yield f"    {left.format(as_text(sympy.Symbol(name)))} = {as_text(side)}"
    if equations and model.is_projected:
        yield f"    {PROJECTED}"

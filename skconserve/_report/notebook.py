"""What a fit found, as HTML for a notebook. It holds no script, and loads nothing."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import partial

import sympy

from .._common import counted
from .._terms.function import Function
from .findings import Discovery, Finding
from .forms import MEANINGS
from .formulas import READOUT, abridged, readouts
from .mathml import as_html, as_mathml
from .names import Names
from .rates import written_rate
from .sparkline import sparkline
from .statements import (
    COLOURS,
    PROJECTED,
    by_interest,
    error_bars,
    headline,
    paragraphs,
    rate_error_bars,
    rate_words,
    remarks,
    short_equations,
    with_signs,
)

Writer = Callable[..., str]  # of the sum of some expressions

NO_RUNS = "A stored model holds no runs. To draw them, pass the table: plot_overview(model, X)."

_MOST_OPEN = 8  # candidates; further ones are folded away

# Text keeps the page's colour and all else is grey or opaque, so any theme will do.
_STYLE = """
.skc {max-width: 62em; margin-bottom: 0.8em; line-height: 1.4; text-align: left}
.skc p {margin: 0.4em 0}
.skc-card {margin: 0.6em 0; padding: 0.6em 0.9em; border: 1px solid #8886; border-radius: 6px}
.skc-body {display: flex; flex-wrap: wrap; gap: 0.4em 1.5em; justify-content: space-between}
.skc-body > div {flex: 1 1 20em; min-width: 0}
.skc-formula {margin: 0.5em 0; padding: 0.2em 0; font-size: 1.2em; overflow: auto hidden}
.skc math {margin: 0.15em 0}
.skc math {font-family: "Latin Modern Math", "STIX Two Math", "Cambria Math", math}
.skc-verdict {padding: 0.1em 0.6em; border-radius: 1em; color: #fff}
.skc-verdict + span {margin-left: 0.4em}
.skc-aside {opacity: 0.75; font-size: 0.9em}
.skc table {margin: 0.3em 0; border-collapse: collapse; color: inherit; font-size: 0.9em}
.skc table td, .skc table th {padding: 0.1em 1.2em 0.1em 0; text-align: left}
.skc-failed {font-weight: bold}
.skc summary {display: list-item; cursor: pointer}
.skc svg {flex: none; overflow: visible; font-size: 11px}
.skc svg rect {fill: none; stroke: #8888}
.skc svg path {fill: none; stroke-width: 1.2}
.skc svg text {fill: currentColor; opacity: 0.75}
""" + "".join(f".skc-{kind} {{background: {colour}}}\n" for kind, colour in COLOURS.items())


def report(discovery: Discovery) -> str:
    """Return the HTML that a notebook shows for a fit."""
    names, findings = discovery.model.wide_names, discovery.findings
    shown, further, junk = by_interest(findings)
    shown, further = shown[:_MOST_OPEN], sorted(shown[_MOST_OPEN:] + further)

    def cards(places: list[int]) -> list[str]:
        return [_card(findings[k], k + 1, names, discovery.duration) for k in places]

    lacks_runs = bool(findings) and not any(f.trace for f in findings)
    parts = [
        f"<p><strong>{as_html(headline(discovery))}</strong></p>",
        f'<p class="skc-aside">{NO_RUNS}</p>' if lacks_runs else "",
        *cards(shown),
        _folded(counted(len(further), "further candidate"), cards(further)),
        _folded(counted(len(junk), "rejected candidate"), cards(junk)),
        *(_readout(law, names) for law in readouts(discovery.model)),
        *map(_paragraph, paragraphs(discovery)),
        _equations(discovery),
    ]
    return f'<style>{_STYLE}</style><div class="skc">{"".join(parts)}</div>'


def _card(f: Finding, number: int, names: list[str], duration: float | None) -> str:
    write = partial(as_mathml, names=Names.of(f.law, names))
    name = f"<strong>I{number}</strong> " if f.is_kept else ""
    form = ""
    if f.form and f.is_notable:
        form = f" The form is <strong>{as_html(f.form)}</strong>: {MEANINGS.get(f.form, '')}."
    value = "" if f.value is None else f" = {f.value:.6g}"
    rows = [(write(term), with_signs(size)) for size, term in error_bars(f, names)]
    figures = (
        f"Drift {f.drift:.1e}, of which noise {f.noise_floor:.1e}; spread between runs "
        f"{f.spread:.2f}. All in standard deviations of the states."
    )
    text = [
        f'<p>{name}<span class="skc-verdict skc-{f.kind}">{f.kind}</span>'
        f'<span class="skc-aside">{form}</span></p>',
        f'<div class="skc-formula">{abridged(f.law, names, write)}{value}</div>',
        *(_paragraph(f"{remark[:1].upper()}{remark[1:]}.") for remark in remarks(f, duration)),
        _table(["Term", "Coefficient"], rows),
        _rate(f, names, write),
    ]
    plot = sparkline(f.trace) if f.trace else ""
    return (
        f'<div class="skc-card"><div class="skc-body"><div>{"".join(text)}</div>{plot}</div>'
        f'<p class="skc-aside">{figures}</p>{_rivals(f, names, write)}{_criteria(f)}</div>'
    )


def _readout(law: Function, names: list[str]) -> str:
    written = abridged(law, names, partial(as_mathml, names=Names.of(law, names)))
    return f'<p>{READOUT}</p><div class="skc-formula">{written}</div>'


def _rate(f: Finding, names: list[str], write: Writer) -> str:
    if not f.balance:
        return ""
    rows = [(write(term), with_signs(size)) for size, term in rate_error_bars(f, names)]
    written = f'<div class="skc-formula">{write(*written_rate(f, names))}</div>'
    return f"<p>It {rate_words(f)}</p>{written}{_table(['Term', 'Coefficient'], rows)}"


def _rivals(f: Finding, names: list[str], write: Writer) -> str:
    others = {abridged(law, names, write): drift for law, drift in f.rivals[1:]}
    rows = [(written, f"{drift:.1e}") for written, drift in others.items()]
    return _folded(counted(len(rows), "rival formula"), [_table(["Formula", "Drift"], rows)])


def _criteria(f: Finding) -> str:
    rows = [
        (
            as_html(c.criterion.name),
            as_html(c.criterion.statistic),
            f"{c.statistic:.2g}",
            f"{c.limit:.2g}",
            f'<span class="skc-{c.outcome.name.lower()}">{c.outcome.value}</span>',
        )
        for c in f.checks
    ]
    title = f"Criteria: {sum(c.has_failed for c in f.checks) or 'none'} of {len(rows)} failed"
    return _folded(title, [_table(["Criterion", "Statistic", "Value", "Limit", "Outcome"], rows)])


def _equations(discovery: Discovery) -> str:
    model, lines = discovery.model, []
    sides, spellings = short_equations(model)
    write = partial(as_mathml, names=Names(spellings))
    for name, side in sides:
        state = write(sympy.Symbol(name))
        left = f"next {state}" if model.is_map else f"d{state}/d{as_mathml(sympy.Symbol('t'))}"
        lines.append(f"<p>{left} = {write(side)}</p>")
    if lines and model.is_projected:
        lines.append(_paragraph(PROJECTED))
    return _folded("Equations", lines)


def _paragraph(text: str) -> str:
    return f"<p>{with_signs(as_html(text))}</p>"


def _table(titles: Sequence[str], rows: Sequence[Iterable[str]]) -> str:
    head = "".join(f"<th>{title}</th>" for title in titles)
    body = "".join(f"<tr>{''.join(f'<td>{cell}</td>' for cell in row)}</tr>" for row in rows)
    return f"<table><tr>{head}</tr>{body}</table>" if rows else ""


def _folded(title: str, parts: Sequence[str]) -> str:
    content = "".join(parts)
    return f"<details><summary>{title}</summary>{content}</details>" if content else ""

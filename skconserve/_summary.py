"""Say in plain text what a fit found, and how far to trust it."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator

from ._data.preparation import FEWEST_TO_HOLD_OUT
from ._findings import Discovery, Finding
from ._formulas import abridged
from ._inference.verdict import APPROXIMATE, CONSERVED

_WIDTH = 88


def summarise(discovery: Discovery) -> str:
    n = sum(finding.is_kept for finding in discovery.findings)
    over = f", over windows of {discovery.window:g}" if discovery.window else ""
    lines = [
        f"{_counted(n, 'law')} kept, from {_counted(discovery.n_runs, 'run')} "
        f"({discovery.n_rows} rows, {_counted(len(discovery.noise), 'state')}){over}."
    ]
    if discovery.findings:
        lines += ["", *_table(discovery)]
    for paragraph in (*_advice(discovery), _field(discovery), *discovery.notes):
        lines += [
            "",
            *textwrap.wrap(paragraph, _WIDTH, break_long_words=False, break_on_hyphens=False),
        ]
    # Column names are the user's text, and must not steer the terminal.
    return "\n".join(
        "".join(c if c.isprintable() else ascii(c)[1:-1] for c in line) for line in lines
    )


def _counted(n: int, noun: str) -> str:
    return f"{n} {noun}{'s' * (n != 1)}"


def _is_idle(finding: Finding) -> bool:
    return finding.is_constraint and finding.verdict != CONSERVED


def _table(discovery: Discovery) -> Iterator[str]:
    yield f"{'':4}{'verdict':13}{'drift':9}{'noise':9}{'spread':8}formula"
    for k, f in enumerate(discovery.findings, start=1):
        text = abridged(f.law, discovery.model.names)
        text += "" if f.value is None else f" = {f.value:.6g}"
        yield (
            f"{f'I{k}' if f.is_kept else '':4}{'constraint' if _is_idle(f) else f.verdict:13}"
            f"{f.drift:<9.1e}{f.noise_floor:<9.1e}{f.spread:<8.2f}{text}"
        )
        if f.verdict == APPROXIMATE:
            yield f"{'':17}{f.reason}; {f.rate:+.2g} per unit time"
        elif f.verdict != CONSERVED:
            yield f"{'':17}{f.reason}"
    yield ""
    yield "Drift (along held-out runs) and spread (between runs) are in standard deviations."


def _advice(discovery: Discovery) -> Iterator[str]:
    findings = discovery.findings
    conserved = [f for f in findings if f.verdict == CONSERVED]
    close = [f for f in findings if f.verdict == APPROXIMATE and not f.is_kept]
    if discovery.n_runs == 1:
        yield (
            "X holds one trajectory, so what it shows are constraints on that trajectory, which "
            "an attractor would give too. Add runs from other starts, with trajectory_column."
        )
    elif discovery.n_runs < FEWEST_TO_HOLD_OUT and conserved:
        yield "No whole run could be held out, so the laws may hold on these few runs only."
    if any(map(_is_idle, findings)):
        yield (
            "A constraint has the same value in every run with the same parameters, as a fixed "
            "total, a constant or duplicated column, or an attractor has. "
            "It is not counted as a law."
        )
    if any(f.is_kept and f.verdict != CONSERVED for f in findings):
        yield "Not every law kept is conserved: see the verdicts."
    if (bound := max((f.drift_bound for f in conserved), default=0)) > 1e-3:
        yield f"A slow drift below {bound:.1g} would not have shown in these data."
    if close:
        tol = float(f"{1.1 * max(f.drift for f in close):.2g}")
        count = sum(f.is_kept for f in findings) + len(close)
        yield (
            f"{'' if conserved else 'No law is exact. '}{_counted(len(close), 'candidate')} "
            f"{'is' if len(close) == 1 else 'are'} close to conserved. To keep "
            f"{'it' if len(close) == 1 else 'them'}, set tol={tol:g} or n_laws={count}; for a slow "
            "leak, set window to a span of time over which it is small."
        )
    elif len(discovery.noise) == 1:
        yield "One state cannot have a law. If it is a position, add VelocityEstimator first."
    elif not any(f.is_kept for f in findings):
        yield (
            "Nothing is conserved. If the system leaks slowly, set window to a shorter span of "
            "time; if the columns are positions only, add their velocities with VelocityEstimator."
        )


def _field(discovery: Discovery) -> str:
    error = discovery.model.field_error
    if error >= 0.3:
        return "The field could not be learned well: do not rely on simulate."
    return f"The field matches held-out velocities to {error:.1e} of their size, noise included."

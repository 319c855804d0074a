"""The overview of a fit: its answer, and then the panels that say something about it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from .._common import counted, warn
from .._data.trajectories import Trajectories
from .._dynamics.dynamics import UNRELIABLE
from .._estimators.lookup import final_laws, read_runs
from .._inference.verdict import Verdict
from .._report.columns import input_symbols
from .._report.curves import named_curves, shared_functions
from .._report.findings import Discovery, Finding
from .._report.notebook import NO_RUNS
from .._report.statements import COLOURS
from .._report.sums import totals_in
from .._report.traces import trace_of
from .._terms.expansion import Expansion
from .._terms.function import Function
from ._axes import pyplot
from ._balance import BalanceDisplay, books_of
from ._candidates import draw_candidate, set_title, typeset, verdict_lines
from ._curve import CurveDisplay
from ._simulation import SimulationDisplay, simulated

Panel = Callable[[Any], Any]

_MOST_CANDIDATES = 4
_PAIRED = 100  # terms that a pair potential is worth
_POINTS = 1500  # of a run
_ROUNDING = 1e-16
_LEGEND = 0.25  # of the range of the drifts, that is left free above them
_PANEL, _LINE = (5.6, 3.7), 0.25  # inches, of a panel and of a further line over one


def plot_overview(estimator: Any, X: Any = None) -> Any:
    """Draw what a fit found: the count, and up to four candidates along the runs.

    Further panels come only where they say something: a free curve or a pair potential; each
    candidate's drift against its noise, if there are more than are drawn; and a simulation, if
    the field can be relied on. A candidate that is not kept, does not leak and is no constraint
    is drawn only if there is no better one. Given X, a quantity that a drive feeds is drawn with
    its books along the first run.

    Parameters
    ----------
    estimator : estimator or Pipeline
        A fitted discoverer or regressor.
    X : array-like or frame of shape (n_rows, n_columns), default=None
        Trajectories to draw the candidates along, and to simulate the first of. Without them,
        a few training runs are drawn. A saved or pickled model holds none, so it needs X for that,
        and otherwise shows its formulas, verdicts and drifts.

    Returns
    -------
    figure : matplotlib Figure
    """
    model, X = final_laws(estimator, X)
    discovery, data = model._result, None if X is None else read_runs(model, X)
    panels = list(_candidates(discovery, data))
    lacks_runs = data is None and not panels and bool(discovery.findings)
    listed, lines = _notable(discovery) or ([0] if lacks_runs else []), list[str]()
    if undrawn := [k for k in listed if k not in _drawn(discovery)[: len(panels)]]:
        named = undrawn if len(undrawn) <= _MOST_CANDIDATES else []
        lines = _captions(discovery, named or (_drawn(discovery) if lacks_runs else []), lacks_runs)
        panels.append(partial(_draw_drifts, discovery=discovery, listed=listed, lines=lines))
    panels += [*_curves(model), *([] if data is None else _simulation(model, data))]
    columns = 2 if len(panels) == 4 else min(len(panels), 3)
    rows = -(-len(panels) // max(columns, 1))
    size = _PANEL[0] * max(columns, 1.2), _PANEL[1] * rows + 0.5 + _LINE * len(lines)
    figure = pyplot().figure(figsize=size, layout="constrained")
    figure.get_layout_engine().set(hspace=0.06, wspace=0.05, h_pad=0.08)
    figure.suptitle(_answer(discovery), fontsize="x-large", fontweight="bold", wrap=True)
    if lacks_runs:
        figure.supxlabel(NO_RUNS, fontsize="medium", style="italic", wrap=True)
    for place, draw in enumerate(panels, start=1):
        draw(figure.add_subplot(rows, columns, place))
    return figure


def _answer(discovery: Discovery) -> str:
    findings = discovery.findings
    close = [f for f in findings if f.verdict is Verdict.APPROXIMATE]
    n_leaking = sum(f.leak is not None for f in close)
    counts = {
        "conserved": sum(f.is_conserved for f in findings),
        "balanced": sum(f.verdict is Verdict.BALANCED for f in findings),
        "conserved but for a leak": n_leaking,
    }
    laws = [
        f"{n} {'quantity is' if n == 1 else 'quantities are'} {how}"
        for how, n in counts.items()
        if n
    ]
    others = {
        "approximate candidate": len(close) - n_leaking,
        "constraint": sum(f.is_idle and f.verdict is Verdict.REJECTED for f in findings),
    }
    first, *rest = laws or ["No law is certain" if close else "Nothing is conserved"]
    if discovery.n_runs == 1:
        first += " along one run"
    if discovery.window:
        first += f" over windows of {discovery.window:g}"
    return "; ".join([first, *rest, *(counted(n, kind) for kind, n in others.items() if n)])


def _notable(discovery: Discovery) -> list[int]:
    """Beside laws, a candidate that is only approximate is mostly an imitation, unless it leaks."""
    findings = discovery.findings
    laws = [k for k, f in enumerate(findings) if f.is_kept or f.leak or f.balance or f.wanders]
    plain = [k for k, f in enumerate(findings) if k in laws or f.is_constraint]
    return plain if laws else [k for k, f in enumerate(findings) if f.is_notable]


def _drawn(discovery: Discovery) -> list[int]:
    """Of many laws, momenta and totals are the least news, and an energy is the most."""

    def dullness(place: int) -> tuple[bool, int]:
        f = discovery.findings[place]
        if not isinstance(f.law, Expansion):
            return f.is_idle, 0
        news = 0 if f.law.basis.is_linear else len(f.law.basis)
        if _has_pairs(f.law) or _n_captioned(f.law, discovery.model.names):
            news += _PAIRED
        return f.is_idle, -news

    findings, ranked = discovery.findings, sorted(_notable(discovery), key=dullness)
    ranked = [k for k in ranked if not _is_momentum_of_atoms(findings[k])] or ranked[:1]
    plain = [k for k in ranked if findings[k].is_idle or _is_fixed_total(findings[k])]
    ranked = [k for k in ranked if k not in plain] + plain[:1]  # one constraint stands for all
    return sorted(ranked[:_MOST_CANDIDATES])


def _is_momentum_of_atoms(finding: Finding) -> bool:
    """Tell whether it is a plain sum of velocities, which any solver keeps, and mostly at 0."""
    law = finding.law
    nouns = {total.own[0].noun for total in totals_in(law)}
    return nouns == {"atom"} and isinstance(law, Expansion) and law.basis.is_linear


def _is_fixed_total(finding: Finding) -> bool:
    """Tell whether it is a sum of columns with one value in all runs, as a momentum often is."""
    law = finding.law
    return finding.is_constraint and isinstance(law, Expansion) and law.basis.is_linear


def _has_pairs(law: Function) -> bool:
    return any(v.noun == "pair" for total in totals_in(law) for v in total.variables)


def _n_captioned(law: Function, names: list[str]) -> int:
    """Return how many of a law's curves have captions, and can share one panel. They come first."""
    free = named_curves(law, input_symbols(law, names))
    return sum(bool(c.caption) for c in free) + sum(f.is_captioned for f in shared_functions(law))


def _candidates(discovery: Discovery, data: Trajectories | None) -> Iterator[Panel]:
    model, findings = discovery.model, discovery.findings
    runs = data and replace(data, inputs=model.scaling.standardise(data.inputs))
    for place in _drawn(discovery) or range(len(findings))[:1]:
        f = findings[place]
        is_net = bool(model.is_driven and f.balance)
        if is_net and data:
            yield BalanceDisplay(*books_of(discovery, place, data.take(data.run == 0))).plot
        elif trace := trace_of(f.law, runs, _POINTS) if runs else f.trace:
            title = "The steadiest quantity that was found"
            if f.is_notable:
                title = typeset(f.law, model.names)
            if f.is_kept:
                title = f"I{place + 1} = {title}"
            options: dict[str, Any] = {"duration": discovery.duration, "is_net": is_net}
            yield partial(draw_candidate, finding=f, title=title, trace=trace, **options)


def _curves(model: Any) -> Iterator[Panel]:
    """Yield the first curve of the first candidate that has one."""
    discovery = model._result
    for place in _notable(discovery):
        law = discovery.findings[place].law
        if n := _n_captioned(law, discovery.model.names):
            yield partial(_draw_potentials, model=model, place=place, n=n)
            return
        is_free = bool(named_curves(law, input_symbols(law, discovery.model.names)))
        if is_free or any(f.variable.noun == "pair" for f in shared_functions(law)):
            title = "The curve that has no name" if is_free else "What each pair adds"
            yield partial(_draw_curve, model=model, place=place, title=title)
            return


def _draw_curve(ax: Any, model: Any, place: int, title: str) -> None:
    CurveDisplay.from_estimator(model, law=place, ax=ax).ax_.set_title(title)


def _draw_potentials(ax: Any, model: Any, place: int, n: int) -> None:
    for curve in range(n):
        CurveDisplay.from_estimator(model, law=place, curve=curve, ax=ax)
    ax.set(title="What each member adds", ylabel="")


def _simulation(model: Any, data: Trajectories) -> Iterator[Panel]:
    fitted = model._result.model
    if fitted.field is None:  # two of very many states would show nothing, and take long
        return
    if fitted.field_error < UNRELIABLE:
        shown, kind = (
            ([0, 1], "phase") if data.n_states > 1 and data.drives is None else ([0], "time")
        )
        try:
            arguments = simulated(model, data, 0, shown)
        except (RuntimeError, ValueError) as error:  # the verdicts are worth seeing even then
            warn(f"The overview has no simulation: {error}")
        else:
            yield SimulationDisplay(*arguments, kind, is_map=model._schema.is_map).plot


def _captions(discovery: Discovery, places: list[int], with_verdicts: bool) -> list[str]:
    """Return the formulas of candidates that have no panel, and why some are not conserved."""
    lines = []
    for place in places:
        f = discovery.findings[place]
        if f.is_notable:
            lines.append(f"{place + 1}: {typeset(f.law, discovery.model.names)}")
        if with_verdicts and not (f.holds or f.is_idle):
            lines += verdict_lines(f, discovery.duration)
    return lines


def _draw_drifts(ax: Any, discovery: Discovery, listed: list[int], lines: list[str]) -> None:
    places = np.array(listed)
    findings = [discovery.findings[place] for place in places]
    drift, floor = np.maximum([(f.drift, f.noise_floor) for f in findings], _ROUNDING).T
    ax.vlines(places + 1, floor, drift, color="0.8", zorder=0)
    ax.plot(places + 1, floor, "_", color="black", markersize=16, label="noise")
    kinds = np.array([f.kind for f in findings])
    for kind in dict.fromkeys(kinds):
        at = kinds == kind
        ax.plot(places[at] + 1, drift[at], "o", color=COLOURS[kind], label=kind)
    low, high = floor.min() / 10, np.nan_to_num(drift, posinf=1).max()
    ax.set(yscale="log", ylim=(low, high * max(100, (high / low) ** _LEGEND)))
    ax.set(xticks=places[:: len(places) // 12 + 1] + 1, xlim=(0.4, places[-1] + 1.6))
    ax.set(xlabel="candidate", ylabel="drift, in standard deviations")
    set_title(ax, "\n".join(["Drift of each candidate", *lines]))
    ax.legend(loc="upper center", ncols=4, fontsize="small", handletextpad=0.3, columnspacing=1)

"""The overview of a fit."""

from __future__ import annotations

import textwrap
from itertools import zip_longest
from typing import Any

import numpy as np

from .._estimators.lookup import final_laws, read_runs
from .._report.findings import Discovery
from ._axes import literal, pyplot
from ._candidates import draw_candidate, shown_candidates, typeset
from ._conservation import ConservationErrorDisplay
from ._explained_ratio import ExplainedRatioDisplay
from ._simulation import SimulationDisplay

_COLOURS = {"conserved": "tab:green", "approximate": "tab:orange", "rejected": "tab:red"}
_ROUNDING = 1e-16


def plot_overview(estimator: Any, X: Any = None) -> Any:
    """Draw each candidate's drift against the noise floor, and the explained ratios.

    Parameters
    ----------
    estimator : estimator or Pipeline
        A fitted discoverer or regressor.
    X : array-like or frame of shape (n_rows, n_columns), default=None
        With trajectories, also draw the conservation error along them, a simulation, and
        each of the first candidates along the runs, with its leak.

    Returns
    -------
    figure : matplotlib Figure
    """
    model, X = final_laws(estimator, X)
    shown = [] if X is None else shown_candidates(model._result)
    rows = 1 if X is None else 2 + (len(shown) + 1) // 2
    figure, panels = pyplot().subplots(
        rows, 2, figsize=(11, 3.3 * rows), layout="constrained", squeeze=False
    )
    figure.get_layout_engine().set(hspace=0.08, wspace=0.05)
    _draw_drifts(panels[0, 0], model._result)
    ExplainedRatioDisplay.from_estimator(model, ax=panels[0, 1])
    if X is not None:
        ConservationErrorDisplay.from_estimator(model, X, ax=panels[1, 0])
        kind = "phase" if len(model.noise_) > 1 else "time"
        try:
            SimulationDisplay.from_estimator(model, X, kind=kind, ax=panels[1, 1])
        except RuntimeError as error:  # the verdicts are worth seeing even then
            panels[1, 1].text(
                0.5, 0.5, literal(textwrap.fill(str(error), 55)), ha="center", va="center"
            )
            panels[1, 1].set_axis_off()
        data = read_runs(model, X)
        for ax, place in zip_longest(panels[2:].ravel(), shown):
            if place is None:
                ax.remove()
            else:
                draw_candidate(ax, model._result, place, data)
    return figure


def _draw_drifts(ax: Any, discovery: Discovery) -> None:
    findings = discovery.findings
    places = np.arange(len(findings))
    drift, floor = (
        np.maximum([getattr(f, name) for f in findings], _ROUNDING)
        for name in ("drift", "noise_floor")
    )
    ax.hlines(places, floor, drift, color="0.8", zorder=0)
    ax.plot(floor, places, "|", color="black", markersize=16, label="noise floor")
    kinds = np.array(["constraint" if f.is_idle else f.verdict.value for f in findings])
    for kind, colour in (_COLOURS | {"constraint": "tab:gray"}).items():
        if kind in kinds:
            ax.plot(
                drift[kinds == kind],
                places[kinds == kind],
                "o",
                color=colour,
                markersize=9,
                label=kind,
            )
    for place, finding in enumerate(findings if len(findings) <= 8 else []):
        name = f"I{place + 1} = " if finding.is_kept else ""
        ax.text(
            0.02,
            place - 0.3,
            name + typeset(finding.law, discovery.model.names),
            transform=ax.get_yaxis_transform(),
            fontsize="small",
        )
    lowest = min(floor.min(initial=1e-2), drift.min(initial=1e-2))
    ax.set(
        xscale="log",
        xlim=(lowest / 5, max(3, 2 * drift.max(initial=0))),
        ylim=(max(len(findings), 2) - 0.5, -1.1),
        yticks=[],
    )
    ax.set(
        xlabel="held-out drift, in standard deviations of the states",
        title="Drift of each candidate",
    )
    ax.legend(
        loc="upper center",
        ncols=4,
        fontsize="small",
        markerscale=0.7,
        handletextpad=0.2,
        columnspacing=1,
    )

"""The conservation error along trajectories."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._checking import check_runs
from .._common import Array
from .._data.trajectories import spread_out
from .._estimators.lookup import final_laws, read_runs
from .._report.formulas import printable
from .._report.statements import COLOURS
from .._report.supplied import net_values, with_own_timings
from ..metrics import relative_conservation_error
from ._axes import axes, literal


class ConservationErrorDisplay:
    """How each law changes along observed runs, beyond what the rate of a balance accounts for.

    Parameters
    ----------
    times : list of ndarrays of shape (n_times,)
        One per run.
    errors : list of ndarrays of shape (n_times, n_laws)
    relative_to : {"spread", "start"}
    broken : dict, default=None
        For the place of each run that breaks a law: its label, and the time from which it does.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        times: list[Array],
        errors: list[Array],
        relative_to: str,
        broken: dict[int, tuple[Any, float]] | None = None,
    ) -> None:
        self.broken = broken or {}
        self.times = times
        self.errors = errors
        self.relative_to = relative_to

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        n_trajectories: int = 10,
        relative_to: str = "spread",
        ax: Any = None,
    ) -> ConservationErrorDisplay:
        """Plot the change of the laws since the start of each run, and mark the broken runs.

        Parameters
        ----------
        estimator : estimator or Pipeline
            A fitted discoverer or regressor.
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            Trajectories with the columns seen in `fit`.
        n_trajectories : int, default=10
            The most runs to show. Those that fail ``check`` get up to half of the places first.
        relative_to : {"spread", "start"}, default="spread"
            Divide by the law's deviation in training or, as the paper does, by its first value.
        ax : matplotlib Axes, default=None

        Returns
        -------
        display : ConservationErrorDisplay
        """
        if relative_to not in ("spread", "start"):
            raise ValueError(f"relative_to must be 'spread' or 'start', not {relative_to!r}.")
        model, X = final_laws(estimator, X)
        data, fitted = read_runs(model, X), model._result.model
        data = data.take(data.lengths[data.run] > 1) if data.lengths.max() > 1 else data
        discovery = with_own_timings(model._result, data)
        onsets = check_runs(discovery, data)["onset"].reshape(data.n_runs, -1)
        onsets = np.fmin.reduce(onsets, axis=1, initial=np.nan)
        bad, good = np.flatnonzero(~np.isnan(onsets)), np.flatnonzero(np.isnan(onsets))
        bad = bad[spread_out(len(bad), max(-(-n_trajectories // 2), n_trajectories - len(good)))]
        chosen = np.sort(np.append(bad, good[spread_out(len(good), n_trajectories - len(bad))]))
        broken = {
            place: (data.label(k), float(onsets[k] - data.t[data.starts[k]]))
            for place, k in enumerate(chosen)
            if k in bad
        }
        runs = [*map(data.slices().__getitem__, chosen)]
        shown = (data.take(np.arange(run.start, run.stop)) for run in runs)
        values = [net_values(discovery, run) for run in shown]
        spread = np.sqrt(np.where(fitted.variances > 0, fitted.variances, 1))
        errors = [
            relative_conservation_error(v) if relative_to == "start" else (v - v[0]) / spread
            for v in values
        ]
        times = [data.t[run] - data.t[run.start] for run in runs]
        return cls(times, errors, relative_to, broken).plot(ax)

    def plot(self, ax: Any = None) -> ConservationErrorDisplay:
        """Draw on `ax`, or in a new figure, and return this display."""
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        n_laws = self.errors[0].shape[1]
        for run, (t, errors) in enumerate(zip(self.times, self.errors, strict=True)):
            for k in range(n_laws):
                name = None if run else f"I{k + 1}"
                ax.plot(t, errors[:, k], color=f"C{k}", linewidth=0.8, alpha=0.7, label=name)
        for number, run in enumerate(self.broken):
            self._mark(run, None if number else "broken from here")
        if n_laws:
            ax.legend(loc="upper left", ncols=min(n_laws + 1, 5), fontsize="small")
            ax.margins(y=0.15)
        else:
            ax.text(0.5, 0.5, "no law was kept", ha="center", transform=ax.transAxes)
            ax.set(xticks=[], yticks=[])
        divisor = "first value" if self.relative_to == "start" else "spread"
        ax.set(xlabel="time since the start", ylabel=f"change of the law / its {divisor}")
        ax.set_title("Conservation along the data")
        return self

    def _mark(self, run: int, name: str | None) -> None:
        """Draw over a run's worst law from the onset on, and name the run at its end."""
        (label, onset), t, colour = self.broken[run], self.times[run], COLOURS["rejected"]
        errors = self.errors[run][:, np.nan_to_num(np.abs(self.errors[run])).max(0).argmax()]
        t, errors = t[t >= onset], errors[t >= onset]
        self.ax_.plot(t, errors, "-o", color=colour, linewidth=1, markevery=[0], label=name)
        if (shown := np.flatnonzero(np.isfinite(errors))).size:
            end, text = (t[shown[-1]], errors[shown[-1]]), literal(printable(str(label)))
            self.ax_.annotate(text, end, (3, 0), "data", "offset points", color=colour, va="center")

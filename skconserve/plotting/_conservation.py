"""The conservation error along trajectories."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._data.trajectories import spread_out
from .._estimators.lookup import final_laws, read_runs
from .._report.books import net_values
from ..metrics import relative_conservation_error
from ._axes import axes


class ConservationErrorDisplay:
    """How each law changes along observed runs, beyond what the rate of a balance accounts for.

    Parameters
    ----------
    times : list of ndarrays of shape (n_times,)
        One per run.
    errors : list of ndarrays of shape (n_times, n_laws)
    relative_to : {"spread", "start"}

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, times: list[Array], errors: list[Array], relative_to: str) -> None:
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
        """Plot the change of the laws since the start of each run.

        Parameters
        ----------
        estimator : estimator or Pipeline
            A fitted discoverer or regressor.
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            Trajectories with the columns seen in `fit`.
        n_trajectories : int, default=10
            The most runs to show.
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
        runs = [data.slices()[k] for k in spread_out(data.n_runs, n_trajectories)]
        shown = (data.take(np.arange(run.start, run.stop)) for run in runs)
        values = [net_values(model._result, run) for run in shown]
        spread = np.sqrt(np.where(fitted.variances > 0, fitted.variances, 1))
        errors = [
            relative_conservation_error(v) if relative_to == "start" else (v - v[0]) / spread
            for v in values
        ]
        return cls([data.t[run] - data.t[run.start] for run in runs], errors, relative_to).plot(ax)

    def plot(self, ax: Any = None) -> ConservationErrorDisplay:
        """Draw on `ax`, or in a new figure, and return this display."""
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        n_laws = self.errors[0].shape[1]
        for run, (t, errors) in enumerate(zip(self.times, self.errors, strict=True)):
            for k in range(n_laws):
                name = None if run else f"I{k + 1}"
                ax.plot(t, errors[:, k], color=f"C{k}", linewidth=0.8, alpha=0.7, label=name)
        if n_laws:
            ax.legend(loc="upper left", ncols=min(n_laws, 5), fontsize="small")
            ax.margins(y=0.15)
        else:
            ax.text(0.5, 0.5, "no law was kept", ha="center", transform=ax.transAxes)
            ax.set(xticks=[], yticks=[])
        divisor = "first value" if self.relative_to == "start" else "spread"
        ax.set(xlabel="time since the start", ylabel=f"change of the law / its {divisor}")
        ax.set_title("Conservation along the data")
        return self

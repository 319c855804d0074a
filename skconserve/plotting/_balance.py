"""The books of a stored quantity along one run."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._data.trajectories import Trajectories
from .._estimators.lookup import final_laws, read_runs, run_number
from .._report.findings import Discovery
from .._report.supplied import supplied, with_own_timings
from .._terms.function import values_of
from ._axes import LEARNED, axes
from ._candidates import set_title, typeset


def books_of(discovery: Discovery, place: int, data: Trajectories) -> tuple[Any, ...]:
    """Return the arguments of a display, for one run."""
    finding, model = discovery.findings[place], with_own_timings(discovery, data).model
    with np.errstate(all="ignore"):
        values = values_of(finding.law, model.scaling.standardise(data.inputs))[:, 0]
    gained, drained = supplied(finding, model, data).T
    title = typeset(finding.law, model.names)
    if finding.is_kept:
        title = f"I{place + 1} = {title}"
    return (
        data.t - data.t[0],
        values - values[np.isfinite(values).argmax()],
        gained,
        -drained,
        title,
    )


class BalanceDisplay:
    """What was stored, supplied and lost along one run, and what that leaves over.

    Parameters
    ----------
    t : ndarray of shape (n_times,)
    stored, supplied, lost : ndarray of shape (n_times,)
        The change of the quantity, and the integrals of its rate's two parts, since the start.
    title : str, default=""

    Attributes
    ----------
    left_over : ndarray of shape (n_times,)
        ``stored - supplied + lost``, which is flat where the rate accounts for the change.
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self, t: Array, stored: Array, supplied: Array, lost: Array, title: str = ""
    ) -> None:
        self.t = t
        self.stored = stored
        self.supplied = supplied
        self.lost = lost
        self.left_over = stored - supplied + lost
        self.title = title

    @classmethod
    def from_estimator(
        cls, estimator: Any, X: Any, *, law: int = 0, trajectory: Any = None, ax: Any = None
    ) -> BalanceDisplay:
        """Plot the books of a candidate that has a rate.

        Parameters
        ----------
        estimator : estimator or Pipeline
            A fitted discoverer or regressor.
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            Trajectories with the columns seen in `fit`.
        law : int, default=0
            The candidate's position in `candidates_`.
        trajectory : label, default=None
            The run to show; by default the first.
        ax : matplotlib Axes, default=None

        Returns
        -------
        display : BalanceDisplay
        """
        model, X = final_laws(estimator, X)
        rated = [k for k, finding in enumerate(model._result.findings) if finding.balance]
        if law not in rated:
            others = f"Choose one of {rated}" if rated else "No candidate has one; see summary()"
            raise ValueError(f"law={law!r} has no rate. {others}.")
        data = read_runs(model, X)
        run = data.take(data.run == run_number(data, trajectory))
        return cls(*books_of(model._result, law, run)).plot(ax)

    def plot(self, ax: Any = None) -> BalanceDisplay:
        """Draw on `ax`, or in a new figure, and return this display."""
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        ax.plot(self.t, self.stored, color=LEARNED, linewidth=1.2, label="stored")
        if self.supplied.any():
            ax.plot(self.t, self.supplied, color="tab:green", label="supplied")
        if self.lost.any():
            ax.plot(self.t, self.lost, color="tab:red", label="lost")
        ax.plot(self.t, self.left_over, color="black", linewidth=0.8, label="left over")
        ax.set(xlabel="time since the start", ylabel="amount since the start")
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.14 * (high - low))
        ax.legend(loc="upper center", ncols=4, fontsize="small", handlelength=1.2, columnspacing=1)
        set_title(ax, self.title or "The books")
        return self

"""A simulation against its reference."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from .._common import Array
from .._data.trajectories import Trajectories
from .._estimators.lookup import final_laws, read_runs, run_number
from ._axes import LEARNED, REFERENCE, axes, label, literal, state_places

_DOTS = {"linestyle": "", "marker": "o", "markeredgewidth": 0}


def simulated(
    model: Any, data: Trajectories, run: int, shown: list[int]
) -> tuple[Array, Array, Array, list[str]]:
    """Return a run's times, some of its states as simulated and as observed, and their names."""
    rows, fitted = data.slices()[run], model._result.model
    t, x = data.t[rows], data.inputs[rows]
    drives = None if data.drives is None else data.drives[None, rows]
    path = fitted.simulate(x[:1], t, model._discrete_gradient(), drives)[0]
    return t - t[0], path[:, shown], x[:, shown], [fitted.names[j] for j in shown]


class SimulationDisplay:
    """One simulated trajectory over the observed one, in phase space or over time.

    Parameters
    ----------
    t : ndarray of shape (n_times,)
    simulated, reference : ndarray of shape (n_times, n_states_shown)
    names : list of str
    kind : {"phase", "time"}
    is_map : bool, default=False
        Draw the iterates as dots, since nothing lies between them.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self,
        t: Array,
        simulated: Array,
        reference: Array,
        names: list[str],
        kind: str,
        *,
        is_map: bool = False,
    ) -> None:
        self.t = t
        self.simulated = simulated
        self.reference = reference
        self.names = names
        self.kind = kind
        self.is_map = is_map

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        X: Any,
        *,
        trajectory: Any = None,
        states: Sequence[str | int] | None = None,
        kind: str = "phase",
        ax: Any = None,
    ) -> SimulationDisplay:
        """Simulate one run of X from its first row, and plot both.

        Parameters
        ----------
        estimator : estimator or Pipeline
            A fitted discoverer or regressor.
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            Trajectories with the columns seen in `fit`.
        trajectory : label, default=None
            The run to show; by default the first.
        states : list of str or int, default=None
            Two or three for "phase", by default the first two; any for "time", by default all.
        kind : {"phase", "time"}, default="phase"
        ax : matplotlib Axes, default=None

        Returns
        -------
        display : SimulationDisplay
        """
        model, X = final_laws(estimator, X)
        data = read_runs(model, X)
        run, d = run_number(data, trajectory), data.n_states
        names = model._schema.input_names[:d]
        shown = state_places(
            range(min(d, 2) if kind == "phase" else d) if states is None else list(states), names
        )
        if kind not in ("phase", "time") or (kind == "phase" and len(shown) not in (2, 3)):
            raise ValueError("kind must be 'time', or 'phase' with two or three states.")
        return cls(*simulated(model, data, run, shown), kind, is_map=model._schema.is_map).plot(ax)

    def plot(self, ax: Any = None) -> SimulationDisplay:
        """Draw on `ax`, or in a new figure, and return this display."""
        self.ax_ = ax = axes(ax, self.kind == "phase" and len(self.names) == 3)
        self.figure_ = ax.figure
        wide, thin = (
            {**_DOTS, "markersize": 2.4 * w} if self.is_map else {"linewidth": w} for w in (3, 1.2)
        )
        if self.kind == "phase":
            lines = ax.plot(*self.reference.T, color=REFERENCE, **wide)
            lines += ax.plot(*self.simulated.T, color=LEARNED, **thin)
            lines += ax.plot(*self.simulated[:1].T, "o", color="black")
            entries = ["data", "simulation", "start"]
            label(ax, *self.names)
        else:
            lines = ax.plot(self.t, self.reference, color=REFERENCE, **wide)[:1]
            lines += ax.plot(self.t, self.simulated, **thin)
            # Older matplotlib hides an entry that starts with an underscore.
            entries = ["data", *(literal(f" {n}" if n.startswith("_") else n) for n in self.names)]
            label(ax, "time since the start", "state")
        ax.set_title("Simulation against data")
        ax.legend(lines, entries, loc="upper center", ncols=min(len(entries), 5), fontsize="small")
        if ax.name != "3d":
            low, high = ax.get_ylim()
            ax.set_ylim(low, high + 0.12 * (high - low) * ((len(entries) + 4) // 5))
        return self

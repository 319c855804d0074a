"""A law on a slice of state space, beside the true one."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from .._common import Array, as_real, counted
from .._estimators.lookup import final_laws
from .._terms.guesses import Guesses
from ._axes import axes, label, literal, pyplot, state_places

_GRID = 60
_CAPTION_WIDTH = 32  # characters that fit over a panel three inches wide


class LawDisplay:
    """A law's level sets or surface over two states, with everything else held fixed.

    Any function of a law is a law, so compare the shapes of the level sets and not their values.

    Parameters
    ----------
    grid : ndarray of shape (2, n, n)
    surfaces : dict of str to ndarray of shape (n, n)
        One panel each, under that title.
    names : list of two str
    caption : str
        What is held fixed.
    kind : {"contour", "surface"}

    Attributes
    ----------
    axes_ : list of matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(
        self, grid: Array, surfaces: dict[str, Array], names: list[str], caption: str, kind: str
    ) -> None:
        self.grid = grid
        self.surfaces = surfaces
        self.names = names
        self.caption = caption
        self.kind = kind

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        *,
        law: int = 0,
        states: Sequence[str | int] = (0, 1),
        at: Mapping[str, float] | None = None,
        truth: Any = None,
        kind: str = "contour",
        ax: Any = None,
    ) -> LawDisplay:
        """Plot a law over the training range of two states.

        Parameters
        ----------
        estimator : estimator or Pipeline
            A fitted discoverer or regressor.
        law : int, default=0
            The position of the law.
        states : two str or int, default=(0, 1)
        at : dict, default=None
            Values for the other states and the parameters; by default their training means.
        truth : sympy.Expr or callable, default=None
            The true law, to which the learned one is shifted and scaled. A callable takes
            rows of the states followed by the parameters.
        kind : {"contour", "surface"}, default="contour"
        ax : matplotlib Axes, or two with `truth`, default=None

        Returns
        -------
        display : LawDisplay
        """
        model = final_laws(estimator)[0]._result.model
        scaling, names = model.scaling, model.names
        if law not in range(len(model.outputs)):
            raise ValueError(
                f"law={law} does not exist: the model keeps {counted(len(model.outputs), 'law')}."
            )
        shown = state_places(states, names[: scaling.n_states])
        if kind not in ("contour", "surface") or len(shown) != 2 or shown[0] == shown[1]:
            raise ValueError("kind must be 'contour' or 'surface', over two different states.")
        fixed = {name: scaling.center[j] for j, name in enumerate(names) if j not in shown}
        if unknown := set(at or ()) - set(fixed):
            raise ValueError(f"at may set only {list(fixed)}, not {sorted(unknown)}.")
        fixed.update(at or {})

        def span(j: int) -> Array:
            turns = j in scaling.angles and scaling.high[j] - scaling.low[j] > 2 * np.pi
            low, high = (-np.pi, np.pi) if turns else (scaling.low[j], scaling.high[j])
            return np.linspace(low, high, _GRID)

        grid = np.array(np.meshgrid(*map(span, shown)))
        rows = np.tile(as_real([fixed.get(name, 0) for name in names], "at"), (_GRID**2, 1))
        rows[:, shown] = grid.reshape(2, -1).T
        surfaces = {
            f"Learned law I{law + 1}": model.values(rows, quiet=True)[:, law].reshape(_GRID, _GRID)
        }
        if truth is not None:
            ((title, learned),) = surfaces.items()
            true = Guesses([truth], names).values(rows).reshape(_GRID, _GRID)
            surfaces = {f"{title}, rescaled": _aligned(learned, true), "True law": true}
        caption = ", ".join(f"{name} = {value:.3g}" for name, value in fixed.items())
        return cls(grid, surfaces, [names[j] for j in shown], caption, kind).plot(ax)

    def plot(self, ax: Any = None) -> LawDisplay:
        """Draw on `ax`, one per panel, or in a new figure, and return this display."""
        n, is_3d = len(self.surfaces), self.kind == "surface"
        if ax is None:
            options = {"projection": "3d"} if is_3d else {}
            ax = pyplot().subplots(
                1, n, figsize=(5 * n, 4.2), layout="constrained", subplot_kw=options
            )[1]
        self.axes_ = [axes(panel, is_3d) for panel in np.ravel(ax)]
        if len(self.axes_) != n:
            raise ValueError(f"This plot has {n} panel(s), so ax must hold as many.")
        self.figure_ = self.axes_[0].figure
        for panel, (title, values) in zip(self.axes_, self.surfaces.items(), strict=True):
            if is_3d:
                panel.plot_surface(*self.grid, values, cmap="viridis")
            else:
                # Levels at quantiles give the same curves for every monotone function of a law.
                levels = np.unique(np.quantile(values, np.linspace(0.05, 0.95, 10)))
                lines = panel.contour(*self.grid, values, levels=levels, cmap="viridis")
                panel.clabel(lines, fmt="%.2g", fontsize="x-small")
            label(panel, *self.names)
            panel.set_title("\n".join([title, *_wrapped(self.caption)]))
        return self


def _wrapped(caption: str) -> list[str]:
    """Break what is held fixed into lines that fit a panel, each name beside its value."""
    if not caption:
        return []
    tied = "\N{NO-BREAK SPACE}=\N{NO-BREAK SPACE}"
    lines = textwrap.wrap(f"at {caption}".replace(" = ", tied), _CAPTION_WIDTH, max_lines=3)
    return [literal(line.replace(tied, " = ")) for line in lines]


def _aligned(learned: Array, true: Array) -> Array:
    """Give the learned values the true ones' mean, deviation and direction."""
    offset = learned - learned.mean()
    sign = 1 if (offset * true).sum() >= 0 else -1
    return true.mean() + sign * offset * (true.std() or 1) / (offset.std() or 1)

"""Explained ratios against the threshold."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import Array
from .._estimators.lookup import final_laws
from .._estimators.rank import SVDRankTransformer
from ._axes import LEARNED, REFERENCE, axes


class ExplainedRatioDisplay:
    """The explained ratios of the candidates' gradients, which show how many are independent.

    Parameters
    ----------
    explained_ratio : ndarray of shape (n_candidates,)
    threshold : float
    n_laws : int, default=None
        How many of the candidates were kept as laws, for the title.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    """

    def __init__(self, explained_ratio: Array, threshold: float, n_laws: int | None = None) -> None:
        self.explained_ratio = explained_ratio
        self.threshold = threshold
        self.n_laws = n_laws

    @classmethod
    def from_estimator(cls, estimator: Any, *, ax: Any = None) -> ExplainedRatioDisplay:
        """Plot the ratios of a fitted discoverer, regressor or rank transformer.

        Parameters
        ----------
        estimator : estimator or Pipeline
        ax : matplotlib Axes, default=None

        Returns
        -------
        display : ExplainedRatioDisplay
        """
        model = estimator if isinstance(estimator, SVDRankTransformer) else final_laws(estimator)[0]
        return cls(model.explained_ratio_, model.threshold, getattr(model, "n_laws_", None)).plot(
            ax
        )

    def plot(self, ax: Any = None) -> ExplainedRatioDisplay:
        """Draw on `ax`, or in a new figure, and return this display."""
        self.ax_ = ax = axes(ax)
        self.figure_ = ax.figure
        ratios, places = self.explained_ratio, np.arange(1, len(self.explained_ratio) + 1)
        lowest = max(self.threshold, 1e-10) / 100
        colours = [LEARNED if ratio >= self.threshold else REFERENCE for ratio in ratios]
        bars = ax.bar(places, np.maximum(ratios, 1.2 * lowest), width=0.6, color=colours)
        if len(ratios) <= 10:
            ax.bar_label(bars, [f"{ratio:.2g}" for ratio in ratios])
        ax.axhline(
            self.threshold, color="black", linestyle="--", label=f"threshold {self.threshold:g}"
        )
        ax.set(yscale="log", ylim=(lowest, 10), xlim=(0.3, max(len(ratios), 2) + 0.7))
        ax.set(
            xticks=places[:: len(places) // 12 + 1],
            xlabel="singular value",
            ylabel="explained ratio",
        )
        kept = "" if self.n_laws is None else f", kept as laws: {self.n_laws}"
        ax.set_title(f"Independent: {np.sum(ratios >= self.threshold)}{kept}")
        ax.legend(loc="upper right")
        return self

"""Plots of a fit. They need matplotlib, which the ``plot`` extra installs."""

from ._balance import BalanceDisplay
from ._conservation import ConservationErrorDisplay
from ._curve import CurveDisplay
from ._explained_ratio import ExplainedRatioDisplay
from ._law import LawDisplay
from ._overview import plot_overview
from ._simulation import SimulationDisplay

__all__ = [
    "BalanceDisplay",
    "ConservationErrorDisplay",
    "CurveDisplay",
    "ExplainedRatioDisplay",
    "LawDisplay",
    "SimulationDisplay",
    "plot_overview",
]

"""Find the conservation laws in trajectory data, and simulate with them."""

from . import datasets, metrics, plotting
from ._dynamics.extrapolation import ExtrapolationWarning
from ._estimators.archive import load, save
from ._estimators.discoverer import ConservationLawDiscoverer
from ._estimators.rank import SVDRankTransformer
from ._estimators.regressor import FirstIntegralRegressor
from ._estimators.velocity import VelocityEstimator

__version__ = "0.1.0"

__all__ = [
    "ConservationLawDiscoverer",
    "ExtrapolationWarning",
    "FirstIntegralRegressor",
    "SVDRankTransformer",
    "VelocityEstimator",
    "datasets",
    "load",
    "metrics",
    "plotting",
    "save",
]

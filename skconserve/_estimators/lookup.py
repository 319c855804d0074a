"""Reach the fitted laws inside pipelines and other wrappers, for scorers and plots."""

from __future__ import annotations

from typing import Any

from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline
from sklearn.utils.validation import check_is_fitted

from .._data.reading import read_trajectories
from .._data.table import read_table
from .._data.trajectories import Trajectories
from .laws import LawEstimator


def final_laws(estimator: Any, X: Any = None) -> tuple[Any, Any]:
    """Return the discoverer or regressor, and X as it reaches that step."""
    found = _find(estimator, X)
    if found is None:
        raise TypeError(
            "Expected a fitted ConservationLawDiscoverer or FirstIntegralRegressor, or a pipeline "
            f"or search that holds one; got {type(estimator).__name__}."
        )
    check_is_fitted(found[0])
    return found


def read_runs(model: LawEstimator, X: Any) -> Trajectories:
    return read_trajectories(read_table(X), model._schema, type(model).__name__)


def run_number(data: Trajectories, label: Any) -> int:
    """Find a run by the user's label; None stands for the first."""
    labels = data.labels.tolist()
    if label is not None and label not in labels:
        raise ValueError(f"X has no run {label!r}; its first ones are {labels[:5]}.")
    return 0 if label is None else labels.index(label)


def _find(estimator: Any, X: Any) -> tuple[Any, Any] | None:
    if isinstance(estimator, LawEstimator):
        return estimator, X
    if isinstance(estimator, FrozenEstimator):
        return _find(estimator.estimator, X)
    if isinstance(estimator, Pipeline):
        for k, (_, step) in enumerate(estimator.steps):
            if _find(step, None):
                return _find(step, estimator[:k].transform(X) if k and X is not None else X)
    inner = getattr(estimator, "best_estimator_", getattr(estimator, "estimator_", None))
    return None if inner is None else _find(inner, X)

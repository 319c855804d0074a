"""The paper's figures of merit, and scorers for scikit-learn's ``scoring=``."""

from __future__ import annotations

from typing import Any

import numpy as np

from ._common import Array, as_real
from ._estimators.lookup import final_laws, read_runs
from ._geometry import rank
from ._report.supplied import with_own_timings
from ._scores import simulation_errors

__all__ = [
    "explained_ratio",
    "explained_ratio_scorer",
    "relative_conservation_error",
    "simulation_scorer",
]


def explained_ratio(singular_values: Any) -> Array:
    """Return each singular value's square as a share of the sum of squares.

    Parameters
    ----------
    singular_values : array-like of shape (n,)

    Returns
    -------
    ratios : ndarray of shape (n,)
        All zero if the singular values are.

    Examples
    --------
    >>> explained_ratio([4, 3])
    array([0.64, 0.36])
    """
    values = as_real(singular_values, "singular_values")
    if values.ndim != 1 or not (np.isfinite(values) & (values >= 0)).all():
        raise ValueError("singular_values must be a 1-D array of finite numbers, none negative.")
    return rank.explained_ratio(values)


def relative_conservation_error(values: Any) -> Array:
    """Return ``(I(x_k) - I(x_0)) / I(x_0)`` along a trajectory.

    Adding a constant to a law changes this figure at will, so verdicts do not rest on it.

    Parameters
    ----------
    values : array-like of shape (n_times,), (n_times, n_laws) or (n_runs, n_times, n_laws)
        The laws' values in order of time.

    Returns
    -------
    errors : ndarray of the same shape

    Examples
    --------
    >>> relative_conservation_error([2.0, 2.5, 1.0])
    array([ 0.  ,  0.25, -0.5 ])
    """
    values = as_real(values, "values")
    if not 1 <= values.ndim <= 3 or not np.isfinite(values).all():
        raise ValueError("values must be finite, with one to three axes.")
    first = values[:, :1] if values.ndim == 3 else values[:1]
    if not first.all():
        raise ValueError("A law starts at 0, so its relative error is undefined. Add an offset.")
    return (values - first) / first


def explained_ratio_scorer(
    estimator: Any, X: Any, y: Any = None, sample_weight: Any = None
) -> float:
    """Score the laws by explained ratio, as `ConservationLawDiscoverer.score` does.

    Parameters
    ----------
    estimator : estimator or Pipeline
        A fitted discoverer or regressor, or a pipeline with one at any step.
    X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
        Trajectories with the columns seen in `fit`.
    y : ignored
    sample_weight : array-like of shape (n_rows,), default=None

    Returns
    -------
    score : float
        At most 1. No law scores 0, and a law that drifts beyond the noise scores less.
    """
    model, X = final_laws(estimator, X)
    return model.score(X, sample_weight=sample_weight)


def simulation_scorer(estimator: Any, X: Any, y: Any = None) -> float:
    """Score the simulator by minus its path error, so that 0 is best.

    Up to 40 runs of X are simulated from their first row over their first 100 rows. The error is
    the median over runs of the root mean square miss, in standard deviations of the training
    states. A simulation that fails counts as infinitely wrong.

    Parameters
    ----------
    estimator : estimator or Pipeline
        A fitted discoverer or regressor, or a pipeline with one at any step.
    X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
        Trajectories with the columns seen in `fit`.
    y : ignored

    Returns
    -------
    score : float
    """
    model, X = final_laws(estimator, X)
    data = read_runs(model, X)
    fitted = with_own_timings(model._result, data).model
    errors = simulation_errors(fitted, data, model._discrete_gradient())
    return -float(np.median(errors))

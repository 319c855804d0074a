"""The estimator that learns one law."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import column_or_1d

from .._common import Array, as_real, warn
from .._compute import Compute
from .._data.reading import read_rows
from .._data.table import read_table
from .._data.trajectories import Trajectories
from .._field.readout import fit_readout
from .laws import LawEstimator

_NEXT_STATES = (
    "y looks like the next states. Leave it out: the order of the rows in X already gives them. "
    "Pass y only for known values of the conserved quantity, one number per row."
)


class FirstIntegralRegressor(RegressorMixin, LawEstimator):
    """Learn one conserved quantity, optionally in the units of known values.

    Parameters
    ----------
    time_column, dt, trajectory_column, parameter_columns, angle_columns, point_columns, nan_policy
        The roles of the columns, as in `ConservationLawDiscoverer`.
    grid_columns, spacing, box, species
        Fields on a grid and atoms, likewise.
    input_columns, input_timing
        Measured drives, likewise. The quantity is then the stored one.
    dynamics
        Whether the rows come from a flow or a map, likewise.
    method, degree, terms, constants, init, tol, window, threshold
        How laws are searched and judged, likewise.
    alpha, hidden_layer_sizes, max_iter, learning_rate, batch_size, discrete_gradient
        The networks, likewise.
    max_time, device, n_jobs, random_state, verbose
        Likewise.

    Attributes
    ----------
    n_laws_ : int
        Always 1. Whether that law is conserved stands in `candidates_` and `summary`.
    formulas_ : list of sympy.Expr or None, of length 1
        The expression that `predict` evaluates. Fitted to y, it has only the terms and the digits
        that y determines.
    candidates_, rivals_, coefficients_, rates_, equations_, singular_values_, explained_ratio_
        As in `ConservationLawDiscoverer`.
    noise_, loss_curve_, n_iter_, n_features_in_, feature_names_in_
        Likewise.

    Examples
    --------
    >>> from skconserve import FirstIntegralRegressor
    >>> from skconserve.datasets import make_pendulum
    >>> pendulum = make_pendulum(n_trajectories=20, random_state=0)
    >>> joules = 3 * pendulum.laws(pendulum.frame)[:, 0] + 3
    >>> model = FirstIntegralRegressor(**pendulum.roles).fit(pendulum.frame, joules)
    >>> model.predict([[0.0, 1.0]]).round(6)
    array([1.5])
    """

    def fit(self, X: Any, y: Any = None) -> FirstIntegralRegressor:
        """Learn the best conserved quantity, or the one nearest to y.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            The trajectories.
        y : array-like of shape (n_rows,), default=None
            Known values of the quantity, such as a measured energy. The result is then the
            function of all the conserved laws, and of the parameters, that is nearest to them.

        Returns
        -------
        self : FirstIntegralRegressor

        Warns
        -----
        UserWarning
            If even the best candidate is not conserved.
        """
        table = read_table(X)
        if y is not None:
            y = _check_target(y, len(table), table.piece is not None, self.nan_policy != "raise")
        n_laws = 1 if y is None or self.method == "joint" else "auto"
        schema, dataset, discovery = self._discover(table, fewest=1, n_laws=n_laws)
        if not discovery.model.outputs:
            remedy = "Check that its states vary"
            if self.max_time:
                remedy += ", or raise max_time"
            raise ValueError(f"X holds no candidate for a law. {remedy}.")
        if y is not None:
            if schema.fills_gaps:
                y = _along_runs(y, *read_rows(table, schema, type(self).__name__))
            _refuse_next_state(y, dataset.data)
            compute = Compute.on(self.device)
            discovery = replace(discovery, model=fit_readout(discovery.model, dataset, y, compute))
        if not (best := discovery.findings[0]).holds:
            warn(f"Even the best candidate is not conserved: {best.reason}. See summary().")
        self._adopt(schema, discovery)
        return self

    def predict(self, X: Any) -> Array:
        """Return the first integral.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns)
            Only the state and parameter columns are needed.

        Returns
        -------
        values : ndarray of shape (n_rows,)
        """
        return self._values(X)[:, 0]

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return R squared against y or, without y, the explained-ratio score.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            Trajectories with the columns seen in `fit`.
        y : array-like of shape (n_rows,), default=None
            Known values of the quantity.
        sample_weight : array-like of shape (n_rows,), default=None

        Returns
        -------
        score : float
        """
        if y is None:
            return self._score(X, sample_weight)
        values = self.predict(X)
        y = _check_target(
            y, len(values), read_table(X).piece is not None, self._schema.omit_missing
        )
        known = ~np.isnan(values + y)  # rows that nan_policy skips
        weights = None if sample_weight is None else as_real(sample_weight, "sample_weight")[known]
        return float(r2_score(y[known], values[known], sample_weight=weights))

    def _most_laws(self) -> int:
        return 1

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = False
        tags.regressor_tags.poor_score = True  # only a conserved target can be fitted
        return tags


def _check_target(y: Any, n_rows: int, is_per_run: bool, may_lack: bool) -> Array:
    if (
        is_per_run
        and isinstance(y, list | tuple | np.ndarray)
        and len(y)
        and np.ndim(y[0]) == 1
        and len(y) != n_rows
    ):
        y = np.concatenate(list(y))
    values = np.asarray(y)
    if values.ndim > 2 or (values.ndim == 2 and values.shape[1] > 1):
        raise ValueError(_NEXT_STATES)
    values = as_real(values, "y")
    values = column_or_1d(values, warn=True) if values.ndim != 1 else values
    if len(values) != n_rows:
        raise ValueError(f"y has {len(values)} values, but X has {n_rows} rows. Give one per row.")
    is_bad = np.isinf(values) if may_lack and not np.isnan(values).all() else ~np.isfinite(values)
    if is_bad.any():
        raise ValueError(
            f"y holds NaN or infinity in row {is_bad.argmax()}. Correct or remove that row."
        )
    return values


def _along_runs(y: Array, data: Trajectories, place: Array) -> Array:
    """A conserved quantity that was measured on other rows of a run holds on this one too."""
    run = np.where(place < 0, -1, data.run[place])
    return np.where(np.isnan(y), pd.Series(y).groupby(run).transform("mean"), y)


def _refuse_next_state(y: Array, data: Trajectories) -> None:
    first = data.window_starts(2, 5000)
    first = first[~np.isnan(y[data.row[first]])]
    target = y[data.row[first]] - y[data.row[first]].mean()
    for now, then in zip(data.states[first].T, data.states[first + 1].T, strict=True):
        misses = [_misfit(target, state - state.mean()) for state in (now, then)]
        if misses[1] < 1e-6 * misses[0] and misses[0] > 1e-20 * (target @ target):
            raise ValueError(_NEXT_STATES)


def _misfit(target: Array, x: Array) -> float:
    return float(((target - x * (x @ target) / (x @ x or 1)) ** 2).sum())

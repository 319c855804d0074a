"""The transformer that adds velocities to positions."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._common import Array
from .._data.containers import as_frame, is_collection
from .._data.schema import Schema, resolve_schema
from .._data.smoothing import smooth
from .._data.table import Table, read_table
from .._data.trajectories import Trajectories, read_trajectories
from .base import TableEstimator


class VelocityEstimator(TransformerMixin, TableEstimator):
    """Append a smoothed time derivative ``<name>_dot`` of each state.

    Every state of every run gets its own least-squares spline, whose number of knots is chosen
    by generalised cross-validation. Rows keep their order.

    Parameters
    ----------
    time_column, dt, trajectory_column, parameter_columns, angle_columns, nan_policy
        The roles of the columns, as in `ConservationLawDiscoverer`.

    Attributes
    ----------
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if all were strings.

    Examples
    --------
    >>> import pandas as pd
    >>> from skconserve import VelocityEstimator
    >>> table = pd.DataFrame({"t": [0.0, 1.0, 3.0], "x": [1.0, 3.0, 7.0]})
    >>> VelocityEstimator(time_column="t").fit_transform(table)
         t    x  x_dot
    0  0.0  1.0    2.0
    1  1.0  3.0    2.0
    2  3.0  7.0    2.0
    """

    def __init__(
        self,
        *,
        time_column: str | int | None = None,
        dt: float | None = None,
        trajectory_column: str | int | None = None,
        parameter_columns: Any = None,
        angle_columns: Any = None,
        nan_policy: str = "raise",
    ) -> None:
        self.time_column = time_column
        self.dt = dt
        self.trajectory_column = trajectory_column
        self.parameter_columns = parameter_columns
        self.angle_columns = angle_columns
        self.nan_policy = nan_policy

    def fit(self, X: Any, y: Any = None) -> VelocityEstimator:
        """Check the table and note its columns.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            The trajectories.
        y : ignored

        Returns
        -------
        self : VelocityEstimator
        """
        table = read_table(X)
        schema = resolve_schema(table, self.get_params())
        read_trajectories(table, schema, type(self).__name__)
        if taken := sorted(set(_new_names(schema.names, schema)) & set(schema.names)):
            raise ValueError(f"X already has the columns {taken}. Rename or drop them.")
        self._adopt(schema, None)
        return self

    def transform(self, X: Any) -> Any:
        """Return X with the derivatives appended.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            Trajectories with the columns seen in `fit`.

        Returns
        -------
        extended : the same kind of container, with ``n_columns + n_states`` columns
        """
        check_is_fitted(self)
        if is_collection(X):
            pieces = [self._extend(piece) for piece in X]
            return np.stack(pieces) if isinstance(X, np.ndarray) else pieces
        return self._extend(X)

    def _extend(self, X: Any) -> Any:
        table, schema, frame = read_table(X), self._schema, as_frame(X)
        velocity = _velocities(read_trajectories(table, schema, type(self).__name__), table)
        if frame is None:
            columns = np.column_stack(table.columns)
            kind = float if columns.dtype.kind in "biuf" else object
            return np.hstack([columns.astype(kind), velocity.astype(kind)])
        if schema.is_named and set(frame.columns) == set(schema.feature_names):
            frame = frame.select(schema.feature_names)
        new = zip(_new_names(schema.names, schema), velocity.T, strict=True)
        series = [nw.new_series(name, v, backend=frame.implementation) for name, v in new]
        return frame.with_columns(series).to_native()

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output columns.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Names for the input columns; they must match any seen in `fit`.

        Returns
        -------
        names : ndarray of shape (n_columns + n_states,)
        """
        names = self._input_features(input_features)
        return np.array(names + _new_names(names, self._schema), dtype=object)


def _new_names(names: list[str], schema: Schema) -> list[str]:
    return [f"{names[column]}_dot" for column in schema.states]


def _velocities(data: Trajectories, table: Table) -> Array:
    if data.lengths.min() < 2:
        run = int(data.lengths.argmin())
        raise ValueError(
            f"Run {data.label(run)!r} has 1 sample (row {data.row[data.starts[run]]}), which has "
            "no velocity. Remove it, or check trajectory_column."
        )
    velocity = np.full((len(table), data.n_states), np.nan)
    velocity[data.row] = smooth(data, derivative=1)
    return velocity

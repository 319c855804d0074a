"""The transformer that adds velocities to positions."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._common import Array
from .._data.containers import as_frame, is_collection
from .._data.gaps import filled
from .._data.reading import at_rows, read_rows, with_gaps_filled
from .._data.roles import resolve_schema
from .._data.schema import Schema
from .._data.smoothing import smooth, smooth_between
from .._data.table import read_table
from .._data.trajectories import Trajectories
from .base import TableEstimator


class VelocityEstimator(TransformerMixin, TableEstimator):
    """Append a smoothed time derivative ``<name>_dot`` of each state.

    Every state of every run gets its own least-squares spline, whose number of knots is chosen
    by generalised cross-validation. Rows keep their order. A complex column gets a complex
    derivative.

    With ``nan_policy="interpolate"``, short gaps in the states are filled and get a derivative.
    Long gaps stay NaN, as do the rows before a state's first measurement and after its last, so
    give the next step the same policy.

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
        read_rows(table, schema, type(self).__name__)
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
        owner, columns = type(self).__name__, dict[int, Array]()
        data, place = read_rows(table, schema, owner)
        _refuse_lone_rows(data)
        if schema.fills_gaps and np.isnan(x := schema.read_inputs(table, owner)).any():
            whole, stretches = filled(data, schema)
            velocity = smooth_between(data, stretches, derivative=1)
            velocity[np.isnan(whole[:, : data.n_states])] = np.nan
            whole = with_gaps_filled(x, at_rows(whole, place), place, schema)
            where, states = schema.locate(table, owner), schema.joined(whole[:, : data.n_states])
            columns = {where[c]: values for c, values in _by_column(states, schema).items()}
        else:
            velocity = smooth(data, derivative=1)
        rates = _by_column(schema.joined(at_rows(velocity, place)), schema).values()
        if frame is None:
            given = (columns.get(k, column) for k, column in enumerate(table.columns))
            return np.column_stack([_as_plain(column) for column in (*given, *rates)])
        new = [(frame.columns[k], values) for k, values in columns.items()]
        new += zip(_new_names(schema.names, schema), rates, strict=True)
        if schema.is_named and set(frame.columns) == set(schema.feature_names):
            frame = frame.select(schema.feature_names)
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
    return [f"{names[column]}_dot" for column in dict.fromkeys(schema.states)]


def _by_column(values: Array, schema: Schema) -> dict[int, Array]:
    """Split (rows, state columns) by the training table's columns, complex only where they are."""
    pairs = zip(dict.fromkeys(schema.states), values.T, strict=True)
    return {column: x if schema.is_complex(column) else x.real for column, x in pairs}


def _as_plain(column: Array) -> Array:
    return column if column.dtype.kind in "biufc" else column.astype(object)


def _refuse_lone_rows(data: Trajectories) -> None:
    if data.lengths.min() < 2:
        run = int(data.lengths.argmin())
        raise ValueError(
            f"Run {data.label(run)!r} has 1 sample (row {data.row[data.starts[run]]}), which has "
            "no velocity. Remove it, or check trajectory_column."
        )

"""The transformer that adds velocities to positions."""

from __future__ import annotations

from typing import Any

import narwhals.stable.v2 as nw
import numpy as np
from sklearn import get_config
from sklearn.base import TransformerMixin
from sklearn.utils.validation import check_is_fitted

from .._common import Array
from .._data.containers import as_frame, converted, is_collection
from .._data.gaps import filled
from .._data.reading import at_rows, read_rows, with_gaps_filled
from .._data.roles import resolve_schema
from .._data.schema import Schema
from .._data.smoothing import velocities, velocities_between
from .._data.table import Table, read_table
from .._data.trajectories import Trajectories
from .arguments import check_choice
from .base import CONTAINERS, TableEstimator


# scikit-learn would convert the output through one plain array, which holds neither dates nor runs.
class VelocityEstimator(TransformerMixin, TableEstimator, auto_wrap_output_keys=None):  # type: ignore[call-arg]
    """Append a smoothed time derivative ``<name>_dot`` of each state.

    Every state of every run gets its own least-squares spline, whose number of knots is chosen
    by generalised cross-validation, and raised until all runs together show no misfit. Rows keep
    their order. A complex column gets a complex derivative.

    With ``nan_policy="interpolate"``, short gaps in the states are filled and get a derivative.
    Long gaps stay NaN, as do the rows before a state's first measurement and after its last, so
    give the next step the same policy.

    Parameters
    ----------
    time_column, dt, trajectory_column, parameter_columns, angle_columns, nan_policy
        The roles of the columns, as in `ConservationLawDiscoverer`.
    input_columns : list of str or int, default=None
        Drives, which are passed on as they are and get no derivative.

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

    _container: str | None = None  # as `set_output` chose it

    def __init__(
        self,
        *,
        time_column: str | int | None = None,
        dt: float | None = None,
        trajectory_column: str | int | None = None,
        parameter_columns: Any = None,
        input_columns: Any = None,
        angle_columns: Any = None,
        nan_policy: str = "raise",
    ) -> None:
        self.time_column = time_column
        self.dt = dt
        self.trajectory_column = trajectory_column
        self.parameter_columns = parameter_columns
        self.input_columns = input_columns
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
            After `set_output` it is that kind of frame, or a list of them for separate runs.
        """
        check_is_fitted(self)
        library = self._container or get_config()["transform_output"]
        check_choice("The output of transform", library, CONTAINERS)
        table = read_table(X)
        bridged, rates = _new_columns(table, self._schema, type(self).__name__)
        pieces, extended, end = X if is_collection(X) else [X], [], 0
        for piece in pieces:
            own = table if piece is X else read_table(piece)
            rows = slice(end, end := end + len(own))
            columns = {k: values[rows] for k, values in bridged.items()}
            extended.append(self._extended(piece, own, columns, [v[rows] for v in rates], library))
        if not is_collection(X):
            return extended[0]
        return (
            np.stack(extended) if isinstance(X, np.ndarray) and library == "default" else extended
        )

    def _extended(
        self, X: Any, table: Table, bridged: dict[int, Array], rates: list[Array], library: Any
    ) -> Any:
        schema, frame = self._schema, as_frame(X)
        given = [bridged.get(k, column) for k, column in enumerate(table.columns)]
        if frame is None and library == "default":
            return np.column_stack([_as_plain(column) for column in (*given, *rates)])
        if frame is None:
            frame = nw.from_dict({f"x{k}": v for k, v in enumerate(given)}, backend=library)
        new = [(frame.columns[k], values) for k, values in bridged.items()]
        added = _new_names(schema.names, schema)
        new += zip(added, rates, strict=True)
        frame = frame.with_columns(
            nw.new_series(n, v, backend=frame.implementation) for n, v in new
        )
        where = sorted(schema.locate(table, type(self).__name__).items())
        names = {frame.columns[place]: schema.names[column] for column, place in where}
        if library != "default":
            return converted(frame.rename(names).select(*names.values(), *added), library)
        return (frame.select(*names, *added) if schema.is_named else frame).to_native()

    def set_output(self, *, transform: str | None = None) -> VelocityEstimator:
        """Choose the container that `transform` returns.

        Parameters
        ----------
        transform : {"default", "pandas", "polars"}, default=None
            "default" is the container of X. None leaves the choice as it is.

        Returns
        -------
        self : VelocityEstimator
        """
        if transform is not None:
            self._container = transform
        return self

    def __sklearn_clone__(self) -> VelocityEstimator:
        return super().__sklearn_clone__().set_output(transform=self._container)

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


def _new_columns(table: Table, schema: Schema, owner: str) -> tuple[dict[int, Array], list[Array]]:
    """Return the columns whose gaps were filled, by their place in the table, and the rates."""
    data, place = read_rows(table, schema, owner)
    _refuse_lone_rows(data)
    columns: dict[int, Array] = {}
    if schema.fills_gaps and np.isnan(x := schema.read_inputs(table, owner)).any():
        whole, stretches = filled(data, schema)
        velocity = velocities_between(data, stretches)
        velocity[np.isnan(whole[:, : data.n_states])] = np.nan
        whole = with_gaps_filled(x, at_rows(whole, place), place, schema)
        where, states = schema.locate(table, owner), schema.joined(whole[:, : data.n_states])
        columns = {where[c]: values for c, values in _by_column(states, schema).items()}
    else:
        velocity = velocities(data)
    return columns, [*_by_column(schema.joined(at_rows(velocity, place)), schema).values()]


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

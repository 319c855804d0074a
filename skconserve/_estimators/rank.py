"""The transformer that counts independent candidates."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import TransformerMixin, clone
from sklearn.frozen import FrozenEstimator
from sklearn.utils.validation import check_is_fitted

from .._common import Array
from .._data.reading import read_points
from .._data.roles import resolve_schema
from .._data.schema import Schema
from .._data.table import read_table
from .._data.trajectories import spread_out
from .._geometry.rank import SINGULAR_VALUES, explained_ratio, select
from .._terms.guesses import Guesses
from .arguments import check_choice, check_number
from .base import TableEstimator
from .laws import LawEstimator

_POINTS = 5000


class SVDRankTransformer(TransformerMixin, TableEstimator):
    """Count how many candidate functions are independent, and keep that many.

    It judges independence only, and not whether the candidates are conserved.

    Parameters
    ----------
    integrals : estimator, or list of SymPy expressions or callables
        An estimator of this package is cloned and fitted; wrap a fitted one in
        `sklearn.frozen.FrozenEstimator`. Symbols stand for the columns of the same name, or
        ``x0``, ``x1``, ... for an array. A callable takes the state and parameter columns, in
        the order of X, as an array of shape (n_rows, n_columns), and returns (n_rows,). A
        complex column ``a`` is the two columns ``a_re`` and ``a_im``.
    mode : {"pointwise", "stacked"}, default="pointwise"
        "pointwise" takes the SVD of unit gradients at each point, which measures functional
        independence. "stacked" is the matrix A of Arora et al., which measures linear
        independence and depends on each candidate's scale.
    threshold : float, default=0.01
        The explained ratio below which a singular value counts as zero.
    time_column, trajectory_column, parameter_columns
        Columns that are not states, as in `ConservationLawDiscoverer`. An estimator in
        `integrals` brings its own.

    Attributes
    ----------
    singular_values_ : ndarray of shape (n_candidates,)
        In decreasing order.
    explained_ratio_ : ndarray of shape (n_candidates,)
        Their squares, as shares of the sum.
    rank_ : int
        How many of those reach `threshold`.
    support_ : ndarray of shape (rank_,)
        The positions of the candidates that `transform` returns; earlier ones are preferred.
    estimator_ : estimator
        The fitted estimator, if `integrals` is one.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if all were strings.

    Examples
    --------
    >>> import sympy
    >>> from skconserve import SVDRankTransformer
    >>> from skconserve.datasets import make_lotka_volterra
    >>> table = make_lotka_volterra(n_trajectories=5, random_state=0).frame[["x", "y", "z"]]
    >>> x, y, z = sympy.symbols("x y z")
    >>> SVDRankTransformer([x + y + z, (x + y + z) ** 2, x * y * z]).fit(table).support_
    array([0, 2])
    """

    _derived = (
        *TableEstimator._derived,
        "singular_values_",
        "explained_ratio_",
        "support_",
        "rank_",
        "estimator_",
    )

    def __init__(
        self,
        integrals: Any,
        *,
        mode: str = "pointwise",
        threshold: float = 0.01,
        time_column: str | int | None = None,
        trajectory_column: str | int | None = None,
        parameter_columns: Any = None,
    ) -> None:
        self.integrals = integrals
        self.mode = mode
        self.threshold = threshold
        self.time_column = time_column
        self.trajectory_column = trajectory_column
        self.parameter_columns = parameter_columns

    def fit(self, X: Any, y: Any = None) -> SVDRankTransformer:
        """Find the rank of the candidates' gradients on X.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            The points at which to compare the gradients.
        y : array-like of shape (n_rows,), default=None
            Passed on to an estimator in `integrals`.

        Returns
        -------
        self : SVDRankTransformer
        """
        mode = check_choice("mode", self.mode, SINGULAR_VALUES)
        threshold = check_number("threshold", self.threshold, 0, 1)
        table, source = read_table(X), self._fit_source(X, y)
        if isinstance(source, LawEstimator):
            schema = source._schema
        else:
            schema = resolve_schema(table, self.get_params(deep=False))
        x = read_points(table, schema, type(self).__name__)
        x = x[~np.isnan(x).any(1)]
        scale = np.where(np.ptp(x, axis=0) > 0, x.std(0), 1)[: len(schema.states)]
        x = x if mode == "stacked" else x[spread_out(len(x), _POINTS)]
        if isinstance(source, LawEstimator):
            gradients = source._result.model.gradients(x)
        else:
            guesses, order = _guesses(source, schema)
            guesses.values(x[:, order])  # a gradient can be finite where its function is not
            gradients = guesses.gradients(
                x[:, order], np.argsort(order)[: len(scale)].tolist(), scale
            )
        values, support = select(
            gradients if mode == "stacked" else gradients * scale, threshold, mode
        )
        self._source = source
        self._adopt(schema, {"singular_values": values, "support": np.array(support, int)})
        return self

    def _fit_source(self, X: Any, y: Any) -> Any:
        if isinstance(self.integrals, LawEstimator):
            return clone(self.integrals).fit(X, y)
        if isinstance(self.integrals, FrozenEstimator) and isinstance(
            self.integrals.estimator, LawEstimator
        ):
            check_is_fitted(self.integrals.estimator)
            return self.integrals.estimator
        return list(self.integrals) if isinstance(self.integrals, list | tuple) else self.integrals

    def _adopt(self, schema: Schema, result: dict[str, Array]) -> None:
        super()._adopt(schema, result)
        self.singular_values_ = result["singular_values"]
        self.explained_ratio_ = explained_ratio(self.singular_values_)
        self.support_ = result["support"]
        self.rank_ = len(self.support_)
        if isinstance(self._source, LawEstimator):
            self.estimator_ = self._source

    def transform(self, X: Any) -> Array:
        """Return the values of the independent candidates.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns)
            Only the state and parameter columns are needed.

        Returns
        -------
        values : ndarray or frame of shape (n_rows, rank_)
        """
        x = self._inputs(X)
        if isinstance(self._source, LawEstimator):
            return self._source._result.model.values(x)[:, self.support_]
        guesses, order = _guesses(self._source, self._schema)
        return guesses.values(x[:, order])[:, self.support_]

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output columns: "I1" for the first candidate, and so on.

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the columns seen in `fit`.

        Returns
        -------
        names : ndarray of shape (rank_,)
        """
        self._input_features(input_features)
        return np.array([f"I{k + 1}" for k in self.support_], dtype=object)


def _guesses(source: Any, schema: Schema) -> tuple[Guesses, Array]:
    """Return the guesses, and the order that puts states and parameters back as in the table."""
    order = np.argsort(schema.inputs, kind="stable")
    return Guesses(source, [schema.input_names[k] for k in order]), order

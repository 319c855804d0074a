"""What the discoverer and the regressor share: fitting, the field and simulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import sympy
import torch
from sklearn import get_config
from sklearn.utils import estimator_html_repr
from sklearn.utils.validation import check_is_fitted

from .._checking import check_runs
from .._common import Array, as_real
from .._data.containers import is_collection
from .._data.drives import declared_timings
from .._data.preparation import Dataset
from .._data.reading import read_driven_points, read_trajectories
from .._data.roles import resolve_schema
from .._data.schema import Schema
from .._data.table import Table, read_table
from .._discovery import discover
from .._geometry.discrete_gradient import DISCRETE_GRADIENTS
from .._geometry.rank import explained_ratio
from .._io.module import LawModule
from .._kinds.reading import Request, reader_for
from .._report.candidates import candidate_table
from .._report.coefficients import coefficient_table
from .._report.equations import equations
from .._report.findings import Discovery
from .._report.formulas import formula
from .._report.latex import as_latex
from .._report.notebook import report
from .._report.rates import rate_table
from .._report.rivals import rival_table
from .._report.summary import summarise
from .._scores import explained_ratio_score
from .._skew_gradient.methods import PUBLISHED, check_orders
from .arguments import (
    check_choice,
    check_drives,
    check_settings,
    check_starts,
    check_times,
    make_generator,
)
from .base import TableEstimator, refuse_cross_val_predict


class LawEstimator(TableEstimator):
    _result: Discovery
    _derived = (
        *TableEstimator._derived,
        "n_laws_",
        "singular_values_",
        "explained_ratio_",
        "noise_",
        "loss_curve_",
        "n_iter_",
    )

    def __init__(
        self,
        *,
        time_column: str | int | None = None,
        dt: float | None = None,
        trajectory_column: str | int | None = None,
        parameter_columns: Any = None,
        input_columns: Any = None,
        input_timing: Any = "auto",
        angle_columns: Any = None,
        point_columns: Any = None,
        grid_columns: Any = None,
        spacing: Any = 1.0,
        box: Any = None,
        species: Any = None,
        nan_policy: str = "raise",
        dynamics: str = "flow",
        method: str = "auto",
        degree: int | str = "auto",
        terms: Any = None,
        constants: Any = None,
        init: str = "search",
        tol: float | str = "auto",
        window: Any = None,
        threshold: float = 0.01,
        alpha: float = 0.1,
        hidden_layer_sizes: Any = (40, 40, 40, 40),
        max_iter: int = 300,
        learning_rate: float = 0.003,
        batch_size: int = 256,
        discrete_gradient: str = "midpoint",
        max_time: Any = None,
        device: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: bool | int = False,
    ) -> None:
        self.time_column = time_column
        self.dt = dt
        self.trajectory_column = trajectory_column
        self.parameter_columns = parameter_columns
        self.input_columns = input_columns
        self.input_timing = input_timing
        self.angle_columns = angle_columns
        self.point_columns = point_columns
        self.grid_columns = grid_columns
        self.spacing = spacing
        self.box = box
        self.species = species
        self.nan_policy = nan_policy
        self.dynamics = dynamics
        self.method = method
        self.degree = degree
        self.terms = terms
        self.constants = constants
        self.init = init
        self.tol = tol
        self.window = window
        self.threshold = threshold
        self.alpha = alpha
        self.hidden_layer_sizes = hidden_layer_sizes
        self.max_iter = max_iter
        self.learning_rate = learning_rate
        self.batch_size = batch_size
        self.discrete_gradient = discrete_gradient
        self.max_time = max_time
        self.device = device
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    def _discover(
        self, table: Table, fewest: int = 0, **fixed: Any
    ) -> tuple[Schema, Dataset, Discovery]:
        arguments = self.get_params(deep=False) | fixed
        settings = replace(check_settings(arguments), fewest=fewest, unset=self._unset())
        check_choice("dynamics", self.dynamics, ("flow", "map"))
        schema = resolve_schema(table, arguments)
        timings = declared_timings(table, schema, self.input_timing)
        read, d = reader_for(schema, arguments), len(schema.states)
        if (wanted := settings.n_laws or fewest) > d - 1:
            problem = f"{d} state(s) (n_features = {d}) allow at most {d - 1} laws, not {wanted}."
            remedy = "If it is a position, add VelocityEstimator." if d == 1 else "Lower n_laws."
            raise ValueError(f"{problem} {remedy}")
        if settings.method in PUBLISHED and schema.drives:
            raise ValueError(
                f"method={settings.method!r} learns closed systems and cannot take inputs. "
                "Use method='auto' or 'spectral' with input_columns."
            )
        if settings.method in PUBLISHED:
            is_open = settings.init == "random" and settings.n_laws is None
            check_orders(settings, d, d - 1 if is_open else settings.n_laws or 1)
        rng, owner = make_generator(self.random_state), type(self).__name__
        request = Request(table, schema, arguments, timings, settings, owner, rng)
        with settings.watch.reporting():
            return schema, *discover(lambda: read(request), schema.input_names)

    def _adopt(self, schema: Schema, result: Discovery) -> None:
        super()._adopt(schema, result)
        self.n_laws_ = len(result.model.outputs)
        self.singular_values_ = result.singular_values
        self.explained_ratio_ = explained_ratio(result.singular_values)
        self.noise_ = result.noise
        self.loss_curve_ = list(result.losses)
        self.n_iter_ = max(len(result.losses), 1)

    def _stored(self) -> tuple[Schema, Discovery] | None:
        return (self._schema, self._result.without_traces()) if super()._stored() else None

    # Long formulas take SymPy a second or so to build, which a grid search should not pay.
    @property
    def formulas_(self) -> list[sympy.Expr | None]:
        check_is_fitted(self)
        model = self._result.model
        return [formula(law, model.names) for law in model.outputs]

    @property
    def candidates_(self) -> dict[str, Array]:
        check_is_fitted(self)
        return candidate_table(self._result.findings, self._result.model.names)

    @property
    def rivals_(self) -> dict[str, Array]:
        check_is_fitted(self)
        return rival_table(self._result.findings, self._result.model.names)

    @property
    def coefficients_(self) -> dict[str, Array]:
        check_is_fitted(self)
        return coefficient_table(self._result.findings, self._result.model.names)

    @property
    def rates_(self) -> dict[str, Array]:
        check_is_fitted(self)
        return rate_table(self._result.findings, self._result.model.wide_names)

    @property
    def equations_(self) -> list[sympy.Expr] | None:
        check_is_fitted(self)
        return equations(self._result.model)

    # These two are how IPython asks for a rich display. Like scikit-learn's, they obey its setting.
    @property
    def _repr_html_(self) -> Callable[[], str]:
        if get_config()["display"] != "diagram":
            raise AttributeError("_repr_html_ needs sklearn.set_config(display='diagram').")
        return self._html

    def _repr_mimebundle_(self, **_: Any) -> dict[str, str]:
        rich = {"text/html": self._html()} if hasattr(self, "_repr_html_") else {}
        return {"text/plain": repr(self)} | rich

    def _html(self) -> str:
        findings = report(self._result) if hasattr(self, "_result") else ""
        return findings + estimator_html_repr(self)

    def _discrete_gradient(self) -> str:
        """A refused refit may have left an invalid choice behind."""
        is_valid = (
            isinstance(self.discrete_gradient, str) and self.discrete_gradient in DISCRETE_GRADIENTS
        )
        return self.discrete_gradient if is_valid else self._result.discrete_gradient

    def _values(self, X: Any) -> Array:
        if is_collection(X):
            refuse_cross_val_predict()
        x = self._inputs(X)
        return self._result.model.values(x)

    def _most_laws(self) -> int:
        return max(len(self._schema.states) - 1, 1)

    def _score(self, X: Any, sample_weight: Any) -> float:
        check_is_fitted(self)
        table = read_table(X)
        data = read_trajectories(table, self._schema, type(self).__name__)
        weights = None
        if sample_weight is not None:
            weights = as_real(sample_weight, "sample_weight")
            if weights.shape != (len(table),) or not (
                np.isfinite(weights).all() and weights.min() >= 0 < weights.sum()
            ):
                raise ValueError(
                    f"sample_weight must hold {len(table)} weights, one per row, none negative "
                    "and not all zero."
                )
            weights = weights[data.row]
        threshold = self.threshold if self._result.threshold is None else self._result.threshold
        return explained_ratio_score(self._result, data, weights, threshold) / self._most_laws()

    def gradient(self, X: Any) -> Array:
        """Return the gradients of the laws with respect to the states.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns)
            Only the state and parameter columns are needed.

        Returns
        -------
        gradient : ndarray of shape (n_rows, n_laws_, n_states)
            The real and imaginary parts of a complex column are two states.
        """
        x = self._inputs(X)
        return self._result.model.gradients(x)

    def vector_field(self, X: Any) -> Array:
        """Return the learned dx/dt, which keeps every conserved law and follows every balance.

        With ``dynamics="map"``, return the next states.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns)
            Only the state, parameter and input columns are needed.

        Returns
        -------
        velocity : ndarray of shape (n_rows, n_states)
            Complex if a column of X was, which then counts as one state here.

        Warns
        -----
        ExtrapolationWarning
            If the fit does not determine the field in some row.
        UserWarning
            If the equations of a field or of atoms match the data's rates poorly.
        """
        check_is_fitted(self)
        x = read_driven_points(read_table(X), self._schema, type(self).__name__)
        return self._schema.joined(self._result.model.velocity(x))

    def skew_tensor(self, X: Any) -> Array:
        """Return the totally antisymmetric tensor of the skew-gradient form.

        Contracting its second, third, ... index with the gradients of the first, second, ...
        law gives `vector_field`. A map or a driven system has no such tensor.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns)
            Only the state and parameter columns are needed.

        Returns
        -------
        epsilon : ndarray of shape (n_rows, n_states, ..., n_states)
            With ``n_laws_ + 1`` axes of states.
        """
        x = self._inputs(X)
        return self._result.model.tensor(x)

    def simulate(self, x0: Any, t: Any, parameters: Any = None, *, inputs: Any = None) -> Array:
        """Simulate trajectories that keep every conserved law, and follow every balance.

        Parameters
        ----------
        x0 : array-like of shape (n_states,) or (n_starts, n_states), frame or dict
            The states at ``t[0]``. A frame or dict may hold the parameters too.
        t : array-like of shape (n_times,)
            Increasing or decreasing times at any spacing, in the units of the training data.
            For a map they must increase by whole steps.
        parameters : array-like of shape (n_parameters,) or (n_starts, n_parameters), frame or dict
            Needed with `parameter_columns`; an array follows their order.
        inputs : array-like of shape (n_times, n_inputs) or (n_starts, n_times, n_inputs), or frame
            Needed with `input_columns`: their values at the times t. A frame or dict is read by
            label. Between the times each has the timing that it had in the training data.

        Returns
        -------
        paths : ndarray of shape (n_times, n_states) or (n_starts, n_times, n_states)
            Angles are not wrapped. A complex column is one state, here and in `x0`.

        Raises
        ------
        RuntimeError
            If a step fails even when made smaller; the message gives the time and the cause.

        Warns
        -----
        ExtrapolationWarning
            If a path reaches states where the fit does not determine the field, with the time.
            Also if a field outgrows its grid, or the energy of atoms jumps.
        UserWarning
            If the field could not be learned well anywhere.
        """
        check_is_fitted(self)
        kind = self._discrete_gradient()
        times = check_times(t)
        starts, is_single = check_starts(x0, parameters, self._schema, len(times))
        drives = check_drives(inputs, self._schema, len(starts), len(times))
        if drives is not None and is_collection(inputs):
            starts, is_single = np.broadcast_to(starts, (len(drives), starts.shape[1])), False
        paths = self._schema.joined(self._result.model.simulate(starts, times, kind, drives))
        return paths[0] if is_single else paths

    def check(self, X: Any) -> dict[str, Array]:
        """Test the kept laws on other runs, one run at a time. Nothing is fitted.

        A run breaks a law if the law's level shifts, or swings by more than noise can. The chance
        that any sound run is said to drift is 1% at most, however many there are. A law holds only
        where the run shows that it does, so not on one that is mostly noise. A balance is checked
        against its rate, and `tol` and `window` count as they did in `fit`.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            Trajectories with the columns seen in `fit`.

        Returns
        -------
        report : dict of ndarrays of shape (n_runs * n_laws_,)
            For each "run" (its label) and "law" (its place in `formulas_`): the "drift", as in
            `candidates_`; the "limit" on a drift of that shape; whether the law "holds"; the
            "onset", which is the time from which it drifts, or NaN; and the "reason". That is
            empty where the law holds, and otherwise says that it drifts, or that the run is too
            noisy or too short to tell. Dates count in seconds from the first row of X.
        """
        check_is_fitted(self)
        data = read_trajectories(read_table(X), self._schema, type(self).__name__)
        return check_runs(self._result, data)

    def to_torch(self) -> torch.nn.Module:
        """Return the laws as a Torch module, in double precision on the CPU.

        Returns
        -------
        module : torch.nn.Module
            From shape (..., states and parameters) to (..., n_laws_), with the values of
            `predict`. Its columns stand in the order of X, and are named in ``module.columns``;
            a complex one is its two parts. It can be differentiated twice, has no parameters to
            train, and shares nothing with this estimator. Its state dict loads only into a module
            with the same columns and formulas.
        """
        check_is_fitted(self)
        return LawModule(self._result.model, self._schema)

    def latex(self) -> list[str]:
        """Return the laws as a notebook shows them, for use in LaTeX's math mode with amsmath.

        Returns
        -------
        formulas : list of str, of length n_laws_
            A sum over members is written once, and a free curve by name. The text is ASCII, and
            needs no other package.
        """
        check_is_fitted(self)
        model = self._result.model
        return [as_latex(law, model.names) for law in model.outputs]

    def summary(self) -> str:
        """Describe what was found and how far to trust it.

        Returns
        -------
        text : str
            Ready to print in a terminal.
        """
        check_is_fitted(self)
        return summarise(self._result)

"""The estimator that finds all the laws."""

from __future__ import annotations

from typing import Any

import numpy as np
from sklearn.base import TransformerMixin

from .._common import Array
from .._data.table import read_table
from .laws import LawEstimator


class ConservationLawDiscoverer(TransformerMixin, LawEstimator):
    """Find the independent conservation laws of a system from its trajectories.

    X is a long table with one row per observation, a 3-D array of shape
    (n_trajectories, n_steps, n_states), or a list of tables. Columns are named by label or
    position, and all columns without a role are states. A complex column ``a`` of a frame is the
    two states ``a_re`` and ``a_im``.

    Parameters
    ----------
    n_laws : int or "auto", default="auto"
        Keep the candidates that are conserved or balanced, or this many of the best whatever
        their verdict.
    time_column : str or int, default=None
        Numbers; or datetimes, ISO 8601 text or timedeltas, which count in seconds. Steps may be
        uneven. It may name a level of a pandas index, as may `trajectory_column`.
    dt : float or timedelta, default=None
        The time between rows where there is no time column; 1 if neither is given.
    trajectory_column : str or int, default=None
        Labels that tell runs apart. Without it, X is one trajectory.
    parameter_columns : list of str or int, default=None
        Settings that are constant within a run. Laws may depend on them.
    input_columns : list of str or int, default=None
        Measured drives, such as a force or a feed, which vary along a run and have no equation of
        their own. Laws do not depend on them; their rates and the field may. A quantity whose rate
        accounts for its change is then "balanced", and is kept. Each may have any origin.
    input_timing : {"auto", "smooth", "held", "held_before"} or dict, default="auto"
        How an input acted between two rows: it varied smoothly, it was held from its row to the
        next, or it was held over the step that ended at its row. A dict gives a word by column.
        "auto" takes what fits best, in `fit` and again in `check` and `score`.
    angle_columns : list of str or int, default=None
        States of period 2 pi, wrapped or not.
    point_columns : list of tuples of str or int, default=None
        Coordinates of points, whose distances may then appear in laws and in the field.
        Among many bodies they override the grouping by names such as x3 and y3.
    grid_columns : dict, default=None
        For each field's name, its columns in the grid's shape: a list, or nested lists for two or
        three dimensions. Laws are then integrals of the fields and their derivatives. Whether the
        ends join is read from the data.
    spacing : float or list of float, default=1.0
        The grid's step, for all axes or for each.
    box : float, list of float or array-like of shape (n_axes, n_axes), default=None
        The sides of the periodic box in which the states are atoms, or a cell whose rows are its
        vectors, such as ASE's. A skewed cell is refused. Positions may be wrapped.
    species : list, default=None
        A label for each atom. Each label gets a mass, and each pair of labels a potential.
    nan_policy : {"raise", "omit", "interpolate"}, default="raise"
        With "omit", rows with a missing value are skipped in fitting, and predicted as NaN.
        "interpolate" is for columns that were measured at different times. It bridges short gaps
        within a run and leaves long ones out; `summary` says how much of each was done.
    dynamics : {"flow", "map"}, default="flow"
        With "map", each row is the next iterate of the one before. `equations_` and
        `vector_field` then give the next state, and `simulate` takes whole steps.
    method : {"auto", "spectral", "joint", "nested", "penalty"}, default="auto"
        "spectral" searches bases only, and "auto" adds networks where they fall short. The
        others are Methods 1, 2 and 3 of Arora et al.; "joint" needs `n_laws`.
    degree : int or "auto", default="auto"
        A number limits the search to polynomials up to that degree, and `terms`. With 0, only
        `terms` are fitted.
    terms : list of sympy.Expr, default=None
        Expressions in the names of state and parameter columns, offered beside the search's own.
        On a grid they are densities in symbols such as u, u_x and x. For atoms they are functions
        of the distance r.
    constants : dict of str to float, default=None
        Symbols in `terms` that are to be fitted, each with its starting value.
    init : {"search", "random"}, default="search"
        How "joint", "nested" and "penalty" start: from the default search's laws or, as in the
        paper, from random weights. Then `degree` and `terms` have no effect.
    tol : float or "auto", default="auto"
        The largest held-out drift that counts as conserved, in standard deviations of the
        states. By default, what the data's noise explains.
    window : float or timedelta, default=None
        Ask for conservation only over spans of time this long.
    threshold : float, default=0.01
        The explained ratio below which a candidate adds nothing new.
    alpha : float, default=0.1
        The weight of the gradient penalty in "penalty".
    hidden_layer_sizes : tuple of int, default=(40, 40, 40, 40)
        The hidden layers of each network in "joint", "nested" and "penalty".
    max_iter : int, default=300
        The most epochs per stage in those methods. An epoch is at most 25 batches.
    learning_rate : float, default=0.003
        Adam's first step size in those methods.
    batch_size : int, default=256
        Pairs of consecutive rows per batch in those methods.
    discrete_gradient : {"midpoint", "coordinate_increment"}, default="midpoint"
        Used in their loss and in `simulate`. The first is symmetric; the second is the paper's.
    max_time : float or timedelta, default=None
        Seconds after which the search ends with what it has tested. A quick field is then
        learned, and a warning says that more laws may exist.
    device : str or torch.device, default="auto"
        Where to train. "auto" puts networks and large bases on CUDA if it works, and the rest
        on the CPU.
    n_jobs : int, default=None
        Workers for sums over rows and independent fits, through joblib.
    random_state : int, RandomState or Generator, default=None
        Picks the held-out runs and the networks' first weights.
    verbose : bool or int, default=False
        Print the stage, the laws so far and the best drift every two seconds, to standard error.

    Attributes
    ----------
    n_laws_ : int
        The number of laws kept; 0 is a proper answer.
    formulas_ : list of sympy.Expr or None, of length n_laws_
        The laws in the names and units of X; None for one that needs a network.
    candidates_ : dict of ndarrays of shape (n_candidates,)
        Per independent candidate, the kept ones first: "verdict" ("conserved", "balanced",
        "approximate" or "rejected"), its "reason", "kept", "constraint", the held-out "drift", its
        "noise_floor", the "spread" between runs, the "drift_rate" per unit time in the
        candidate's own units, the "formula", and its "form": "exact" where the data rule
        imitations out, "consistent" where it fits within the noise as others may, and
        "approximation" where it holds over the data only.
    rivals_ : dict of ndarrays of shape (n_rivals,)
        For each "candidate", the best "formula" found at each "length" (in operations), shortest
        first, with its held-out "drift". The candidate's own formula is among them.
    coefficients_ : dict of ndarrays of shape (n_terms,)
        Per term of each candidate with a formula: the "candidate" (its place in `candidates_`),
        the "term", its coefficient's "value" before rounding, and that value's "standard_error".
        The term that fixes a candidate's scale has an error of 0. Each of `constants` that a
        candidate holds has a row too, with its symbol as the term.
    rates_ : dict of ndarrays of shape (n_terms,)
        The same four keys for each candidate's rate of change, which is the sum of "value" times
        "term" over its rows, in the scale of its formula. A candidate has rows only if that sum
        accounts for its change within the errors, so a conserved one has none.
    equations_ : list of sympy.Expr of length n_states, or None
        `vector_field` in the names and units of X; None if it or a law needs a network.
        On a grid it has the rate of each real field, and for atoms it is None.
    singular_values_ : ndarray of shape (n_candidates,)
        Of the candidates' unit gradients, point by point.
    explained_ratio_ : ndarray of shape (n_candidates,)
        Their squares, as shares of the sum.
    noise_ : ndarray of shape (n_states,)
        The deviation of each state's noise; on coarse or clean samples, an upper bound.
    loss_curve_ : list of float
        The training loss per epoch or step, one network after another; empty without networks.
    n_iter_ : int
        The length of `loss_curve_`, or 1 without networks.
    n_features_in_ : int
        The number of columns seen in `fit`.
    feature_names_in_ : ndarray of shape (n_features_in_,)
        Their names, if all were strings.

    Examples
    --------
    >>> from skconserve import ConservationLawDiscoverer
    >>> from skconserve.datasets import make_lotka_volterra
    >>> table = make_lotka_volterra(n_trajectories=20, random_state=0).frame
    >>> model = ConservationLawDiscoverer(time_column="t", trajectory_column="trajectory")
    >>> model.fit(table).formulas_
    [x + y + z, x*y*z]
    >>> model.simulate([1.0, 0.5, 0.3], t=[0, 1, 2]).sum(axis=1)
    array([1.8, 1.8, 1.8])
    """

    def __init__(
        self,
        n_laws: int | str = "auto",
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
        self.n_laws = n_laws
        super().__init__(
            time_column=time_column,
            dt=dt,
            trajectory_column=trajectory_column,
            parameter_columns=parameter_columns,
            input_columns=input_columns,
            input_timing=input_timing,
            angle_columns=angle_columns,
            point_columns=point_columns,
            grid_columns=grid_columns,
            spacing=spacing,
            box=box,
            species=species,
            nan_policy=nan_policy,
            dynamics=dynamics,
            method=method,
            degree=degree,
            terms=terms,
            constants=constants,
            init=init,
            tol=tol,
            window=window,
            threshold=threshold,
            alpha=alpha,
            hidden_layer_sizes=hidden_layer_sizes,
            max_iter=max_iter,
            learning_rate=learning_rate,
            batch_size=batch_size,
            discrete_gradient=discrete_gradient,
            max_time=max_time,
            device=device,
            n_jobs=n_jobs,
            random_state=random_state,
            verbose=verbose,
        )

    def fit(self, X: Any, y: Any = None) -> ConservationLawDiscoverer:
        """Find the laws and the field.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            The trajectories.
        y : ignored

        Returns
        -------
        self : ConservationLawDiscoverer
        """
        schema, _, discovery = self._discover(read_table(X))
        self._adopt(schema, discovery)
        return self

    def predict(self, X: Any) -> Array:
        """Return the values of the laws.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns)
            Only the state and parameter columns are needed.

        Returns
        -------
        values : ndarray of shape (n_rows, n_laws_)
        """
        return self._values(X)

    def transform(self, X: Any) -> Array:
        """Return the values of the laws, in the container chosen by `set_output`.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns)
            Only the state and parameter columns are needed.

        Returns
        -------
        values : ndarray or frame of shape (n_rows, n_laws_)
        """
        return self.predict(X)

    def score(self, X: Any, y: Any = None, sample_weight: Any = None) -> float:
        """Return the explained-ratio score, which is at most 1, and 0 without a law.

        Each law that passes `threshold` adds 1, less its variance along the runs over that
        between them. One that drifts beyond the noise takes away instead, the more the further
        it drifts, but less so within `tol` or `window`. The sum is divided by ``n_states - 1``.

        Parameters
        ----------
        X : array-like or frame of shape (n_rows, n_columns), 3-D array or list of tables
            Trajectories with the columns seen in `fit`.
        y : ignored
        sample_weight : array-like of shape (n_rows,), default=None

        Returns
        -------
        score : float
        """
        return self._score(X, sample_weight)

    def get_feature_names_out(self, input_features: Any = None) -> Array:
        """Return the names of the output columns: "I1", "I2", ...

        Parameters
        ----------
        input_features : array-like of str, default=None
            Only checked against the columns seen in `fit`.

        Returns
        -------
        names : ndarray of shape (n_laws_,)
        """
        self._input_features(input_features)
        return np.array([f"I{k + 1}" for k in range(self.n_laws_)], dtype=object)

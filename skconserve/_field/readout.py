"""The function of the laws that comes nearest to known values."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common import Array
from .._compute import Compute
from .._data.preparation import Dataset
from .._data.scaling import fit_scaling
from .._data.trajectories import spread_out
from .._model import Model
from .._terms.basis import Basis
from .._terms.expansion import Expansion
from .._terms.function import Composition, stack, values_of
from .._terms.nested import make_library, readout_bases
from .readout_digits import shortest_form
from .regression import regress
from .weak_form import WeakForm

_ROWS = 50_000


def fit_readout(model: Model, dataset: Dataset, y: Array, compute: Compute) -> Model:
    """Return the model with one output, fitted to y, which has a value per row of the table."""
    rows = np.flatnonzero(~np.isnan(y[dataset.data.row]))
    rows = rows[spread_out(len(rows), _ROWS)]
    data, is_held = dataset.data.take(rows), dataset.is_held[rows]
    with np.errstate(all="ignore"):
        laws = values_of(stack(model.outputs, model.scaling), data.inputs)
    is_defined = np.isfinite(laws.sum(1))
    data, is_held, laws = data.take(is_defined), is_held[is_defined], laws[is_defined]
    target = y[data.row, None]
    parameters = model.scaling.restore(data.inputs)[:, data.n_states :]
    constants = replace(data, inputs=np.hstack([laws, parameters]), n_states=laws.shape[1])
    scaling = fit_scaling(constants, [], [])
    z = scaling.standardise(constants.inputs)
    # Each row is an equation of one point with weight 1.
    ones, index = np.ones(len(z)), np.arange(len(z))[:, None]
    equations = WeakForm(z, index, ones[:, None], target - target.mean(), ones, data.row, ones, 1)

    def held_error(basis: Basis) -> float:
        fit = regress(basis, equations.take(~is_held), compute)
        return float(np.sqrt(((values_of(fit, z) - equations.velocity)[is_held] ** 2).mean()))

    bases = readout_bases(make_library(scaling, z, [], ()), max(data.n_runs // 2, 4))
    errors = np.array([held_error(basis) for basis in bases])
    basis = bases[np.argmax(errors <= 1.02 * errors.min() + 1e-9 * target.std())]
    coefficients = regress(basis, equations, compute).coefficients
    coefficients[basis.terms.index(())] += target.mean()
    with np.errstate(all="ignore"):  # a form that overflows misses y, and is passed over
        outer = shortest_form(Expansion(basis, coefficients), z, target[:, 0], data.run)
    output = Composition(outer, model.outputs, model.scaling)
    return replace(model, outputs=(output,), variances=values_of(output, data.inputs).var(0))

"""The field of many bodies, from the gradient of a law that is summed over them."""

from __future__ import annotations

import numpy as np

from .._common import TINY
from .._data.preparation import Dataset
from .._solve.regression import Tabulated
from .._solve.selection import select
from .._terms.expansion import Expansion
from .._terms.flow import Flow
from .._terms.function import gradients_of
from .._terms.numbers import PRECISION, recognised
from .._terms.products import PER_TERM
from .sparse import information_in, robust_fit
from .weak_form import WeakForm

_FLOOR = 2e-6  # of a velocity's square; a smaller term only follows the error of the differences
_MIRRORED = 0.1  # the share by which noise can set apart two entries of opposite sign


def fit_flow(law: Expansion, windows: WeakForm, dataset: Dataset) -> Flow:
    """Return a flow whose velocities are a few of the law's derivatives, with round factors."""
    slopes = np.nan_to_num(windows.average(gradients_of(law, windows.points)[:, 0]))
    d, information = slopes.shape[1], information_in(windows, dataset)
    root = np.sqrt(windows.reliability)
    regression = Tabulated(slopes.T * root, windows.velocity.T * root, information, _FLOOR)
    choices = select(regression, range(d), np.full(d, 2 * PER_TERM))
    size = np.sqrt(np.mean(slopes**2, axis=0)) + TINY
    scale = dataset.scaling.state_scale
    matrix, weights = np.zeros((2, d, d))  # in the user's units, and one over their variances
    for j, (_, at) in enumerate(choices):
        if at:
            terms, state = np.arange(len(at)), np.full(len(at), j)
            curvature, c, _ = robust_fit(slopes.T[at] / size[at, None], terms, state, windows)
            units = scale[j] * scale[at] / size[at]
            errors = units * (PRECISION * abs(c) + (information * curvature.diagonal()) ** -0.5)
            matrix[at, j], weights[at, j] = c * units, errors**-2
    # Entries that mirror each other are one number, and then the flow keeps its law exactly.
    is_pair = np.abs(matrix + matrix.T) < _MIRRORED * np.abs(matrix - matrix.T)
    total = weights + is_pair * weights.T
    matrix = (weights * matrix - is_pair * (weights * matrix).T) / (total + TINY)
    for i, j in np.argwhere(matrix):
        matrix[i, j] = recognised(matrix.item(i, j), total.item(i, j) ** -0.5) or matrix[i, j]
    return Flow(law, matrix / scale / scale[:, None])

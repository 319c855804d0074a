"""The field of many bodies, from the gradient of a law that is summed over them."""

from __future__ import annotations

import numpy as np

from .._common import TINY
from .._data.preparation import Dataset
from .._functions.expansion import Expansion
from .._functions.flow import Flow
from .._functions.function import gradients_of
from .._library.numbers import PRECISION, recognised
from .._library.products import PER_TERM
from .sparse import information_in, robust_fit, stepwise
from .weak_form import WeakForm

_LEAST_SHARE = 1e-3  # of a velocity; a smaller term only follows the error of the differences


def fit_flow(law: Expansion, windows: WeakForm, dataset: Dataset) -> Flow:
    """Write each velocity as a few of the law's partial derivatives, with round factors."""
    slopes = np.nan_to_num(windows.average(gradients_of(law, windows.points)[:, 0]))
    d, information = slopes.shape[1], information_in(windows, dataset)
    table = np.hstack([slopes, windows.velocity]) * np.sqrt(windows.reliability)[:, None]
    table /= np.linalg.norm(table, axis=0) + TINY
    products, lengths = table.T @ table, np.full(d, 2 * PER_TERM)
    size = np.sqrt(np.mean(slopes**2, axis=0)) + TINY
    matrix, scale = np.zeros((d, d)), dataset.scaling.state_scale
    for j in range(d):
        moments = products[d + j, :d] * (1 - _LEAST_SHARE**2)
        if at := stepwise(products[:d, :d], moments, lengths, information, [])[1]:
            terms, state = np.arange(len(at)), np.full(len(at), j)
            curvature, c, _ = robust_fit(slopes.T[at] / size[at, None], terms, state, windows)
            units = scale[j] * scale[at] / size[at]
            errors = units * (PRECISION * abs(c) + (information * curvature.diagonal()) ** -0.5)
            numbers = zip((c * units).tolist(), errors.tolist(), strict=True)
            matrix[at, j] = [recognised(v, e) or v for v, e in numbers] / (units * size[at])
    return Flow(law, matrix)

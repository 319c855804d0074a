"""The rates that rows show, as the slopes in time of local polynomials."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common import Array
from .._data.drives import is_held, step_means
from .._data.trajectories import Trajectories


def rate_weights(t: Array, at: Array | None = None, degree: int | None = None) -> Array:
    """Return the weights that give the slope of a polynomial, for each row of times.

    By default it passes through all the values, and the slope is that at the middle time.
    """
    span, at = t[:, -1:] - t[:, :1], t[:, t.shape[1] // 2] if at is None else at
    n = t.shape[1] if degree is None else degree + 1
    return np.linalg.pinv(((t - at[:, None]) / span)[..., None] ** np.arange(n))[:, 1] / span


def weights_of_steps(weights: Array) -> Array:
    """Return the weights of the changes from row to row, given those of rows that add up to 0."""
    return np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1]  # a step moves all the rows after it


def rows_of_rates(
    data: Trajectories, timings: Sequence[str], at: Array, windows: Array, weights: Array
) -> Array:
    """Return the rows `at`, with the drives that a slope over the `windows` of rows has felt.

    That is a smooth drive's value at the row. The levels of a held drive count as their steps do
    in the slope, whose `weights` have the shape of the windows.
    """
    if data.drives is None:
        return data.inputs[at]
    levels = step_means(data.drives[windows[:, :-1]], data.drives[windows[:, 1:]], timings)
    shares = weights_of_steps(weights) * np.diff(data.t[windows])
    felt = np.einsum("ws,wsd->wd", shares, levels)
    return np.hstack([data.inputs[at], np.where(is_held(timings), felt, data.drives[at])])

"""Test a function within the plane on which the linear constraints hold the rows."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from scipy.linalg import orth

from .._common import TINY, Array
from .._data.sample import Sample
from .._data.statistics import centered
from .._data.trajectories import group_mean
from .._solve.residuals import Residuals
from .._terms.expansion import Expansion
from .._terms.function import Function, gradients_of, stack, states_in, values_of

_UNRELATED = 1e-9  # the share of a column in the constraints, below which it is rounding


def have_one_level(values: Array, gradients: Array, run: Array) -> Array:
    """Mark the linear laws that differ between runs no more than they change along them.

    `values` has shape (rows, laws), and `gradients` has shape (laws, states).
    """
    distances = values / (np.linalg.norm(gradients, axis=1) + TINY)
    return group_mean(distances, run).var(0) <= centered(distances, run).var(0) + _UNRELATED**2


def beyond(own: Residuals, values: Array, gradients: Array) -> Residuals:
    """Return a law's residuals beyond some known ones, given their values and gradients.

    Each row is first moved onto the plane of the linear constraints. Otherwise a constraint times
    anything could be added to a formula, and would steepen it until no drift showed.
    """
    sample = own.sample
    is_linear = np.ptp(gradients, axis=0).max(1) <= _UNRELATED * np.abs(gradients[0]).max(1)
    is_plane = is_linear & have_one_level(values, gradients[0], sample.data.run)
    # In a projection every sum is linear.
    if sample.scaling.n_hidden or not is_plane.any():
        return own.deflated(values, gradients)
    sizes = np.linalg.norm(gradients[0, is_plane], axis=1) + TINY
    normals = gradients[0, is_plane] / sizes[:, None]
    offsets = centered(values[:, is_plane], sample.data.run) / sizes
    values = np.column_stack([own.values, values[:, ~is_plane]])
    gradients = np.concatenate([own.gradient[:, None], gradients[:, ~is_plane]], axis=1)
    multiples = gradients @ np.linalg.pinv(normals)
    moves = offsets.reshape(len(sample), sample.size, -1) @ multiples.transpose(0, 2, 1)
    values, gradients = values - moves.reshape(values.shape), gradients - multiples @ normals
    return Residuals(sample, values[:, 0], gradients[:, 0]).deflated(
        values[:, 1:], gradients[:, 1:]
    )


def condensed(laws: Sequence[Function], read: Collection[int], sample: Sample) -> list[Function]:
    """Return some laws, with no more linear constraints among them than there are columns in use.

    Those are the states `read`, and the other laws'. A gradient in these columns has the same part
    in the span of all the constraints as in that of the columns' own projections on them, which
    come first in the result.
    """
    linear = [law for law in laws if isinstance(law, Expansion) and law.basis.is_linear]
    if len(linear) <= len(read):
        return list(laws)
    joined = stack(linear, sample.scaling)
    values = sample.means(values_of(joined, sample.data.inputs))
    is_shared = have_one_level(values, gradients_of(joined, sample.centers[:1])[0], sample.run)
    shared = [law for law, is_one in zip(linear, is_shared, strict=True) if is_one]
    others = [law for law in laws if all(law is not constraint for constraint in shared)]
    columns = sorted({*read, *(j for law in others for j in states_in(law, sample.centers))})
    if len(shared) <= len(columns):
        return list(laws)
    constraints = stack(shared, sample.scaling)
    gradients = gradients_of(constraints, sample.centers[:1])[0]
    inverse = np.linalg.pinv(gradients)
    axes = orth(inverse @ gradients[:, columns], _UNRELATED)
    return [*(constraints.mix(mixture[:, None]) for mixture in axes.T @ inverse), *others]

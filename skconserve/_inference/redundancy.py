"""A few linear constraints that do the work of many, for functions of a few columns."""

from __future__ import annotations

from collections.abc import Collection, Sequence

import numpy as np
from scipy.linalg import orth

from .._data.sample import Sample
from .._data.statistics import centered
from .._data.trajectories import group_mean
from .._terms.expansion import Expansion
from .._terms.function import Function, gradients_of, stack, states_in, values_of

_UNRELATED = 1e-9  # the share of a column in the constraints, below which it is rounding


def condensed(laws: Sequence[Function], read: Collection[int], sample: Sample) -> list[Function]:
    """Return some laws, with no more linear constraints among them than there are columns in use.

    Those are the states `read`, and the other laws'. A gradient in these columns has the same part
    in the span of all the constraints as in that of the columns' own projections on them, which
    come first in the result.
    """
    linear = [law for law in laws if isinstance(law, Expansion) and law.basis.is_linear]
    if len(linear) <= len(read):
        return list(laws)
    values, run = (
        sample.means(values_of(stack(linear, sample.scaling), sample.data.inputs)),
        sample.run,
    )
    is_shared = group_mean(values, run).var(0) <= centered(values, run).var(0) + _UNRELATED**2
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

"""Whether the rows say anything of a quantity's other levels."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._common import TINY
from .._data.trajectories import Trajectories
from .._solve.quotient.rayleigh import orthonormal
from .._terms.function import Function, gradients_of


def turn(law: Function, known: Sequence[Function], rows: Trajectories) -> float:
    """Return how far a run's rows lie from the planes that touch its level set at its other rows.

    That is a root mean square distance, across the level sets of the `known` laws. It is 0 where
    the law has the same value on all mixtures of the rows. They then lie in a plane on which it is
    flat, as a field's odd densities are among fields that are their own mirror images.
    """
    gradients = [np.nan_to_num(gradients_of(f, rows.inputs)) for f in (*known, law)]
    slope = gradients[-1][:, 0]
    if known:
        frame = orthonormal(np.concatenate(gradients[:-1], axis=1))
        slope = slope - np.einsum("nk,nkd->nd", np.einsum("nkd,nd->nk", frame, slope), frame)
    normals = slope / (np.linalg.norm(slope, axis=1, keepdims=True) + TINY)
    heights, origin = normals @ rows.states.T, rows.origin[rows.run]
    distances = heights - heights.diagonal()[:, None]
    return float(np.sqrt(np.mean(distances[origin == origin[:, None]] ** 2)))

"""Whether a few runs say anything of a quantity's other levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common import TINY, Array
from .._data.trajectories import Trajectories
from .._solve.quotient.rayleigh import orthonormal
from .._terms.function import Function, gradients_of
from .evidence import Evidence


def with_paths(
    e: Evidence, law: Function, known: Sequence[Function], rows: Trajectories
) -> Evidence:
    """Return a law's evidence with the shape of the runs' paths, as a few `rows` show it."""
    *earlier, own = (np.nan_to_num(gradients_of(f, rows.inputs)) for f in (*known, law))
    slopes = own[:, 0]
    points = rows.states[:, slopes.any(0)]
    if earlier:
        frame = orthonormal(np.concatenate(earlier, axis=1))
        slopes = slopes - np.einsum("nk,nkd->nd", np.einsum("nkd,nd->nk", frame, slopes), frame)
    e = replace(e, turn=turn(rows.states, slopes, rows.origin[rows.run]))
    return replace(e, straightness=straightness(points)) if e.n_runs == 1 else e


def turn(points: Array, gradients: Array, run: Array) -> float:
    """Return how far a run's points lie from the planes that touch a level set at its other ones.

    That is a root mean square distance. It is 0 where the function has the same value on all
    mixtures of the points. They then lie in a plane on which it is flat, as a field's odd densities
    are among fields that are their own mirror images.
    """
    heights, is_pair = gradients @ points.T, run == run[:, None]
    rises = (heights - heights.diagonal()[:, None])[is_pair]
    slopes = np.broadcast_to(np.sum(gradients**2, axis=1, keepdims=True), is_pair.shape)[is_pair]
    return float(np.sqrt(rises @ rises / (slopes.sum() + TINY)))


def straightness(points: Array) -> float:
    """Return the distance between a path's ends over its length: 1 for a line, 0 for a loop."""
    length = np.linalg.norm(np.diff(points, axis=0), axis=1).sum()
    return float(np.linalg.norm(points[-1] - points[0]) / (length + TINY))

"""Whether a few runs say anything of a quantity's other levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common import TINY, Array
from .._data.trajectories import Trajectories
from .._solve.quotient.rayleigh import across
from .._terms.function import Function, gradients_of
from .evidence import Evidence

_FEW_STATES = 4  # a third of the rows that show a path


def with_paths(
    e: Evidence, law: Function, known: Sequence[Function], rows: Trajectories
) -> Evidence:
    """Return a law's evidence with the shape of the runs' paths, as a few `rows` show it."""
    *earlier, own = (np.nan_to_num(gradients_of(f, rows.inputs)) for f in (*known, law))
    slopes = own[:, 0]
    points = rows.states[:, slopes.any(0)]
    if earlier:
        slopes = across(slopes, np.concatenate(earlier, axis=1))
    e = replace(e, turn=turn(rows.states, slopes))
    return replace(e, straightness=straightness(points)) if e.n_runs == 1 else e


def turn(points: Array, gradients: Array) -> float:
    """Return how far some points lie from the planes that touch the level sets at the other ones.

    That is a root mean square distance. It is 0 where the function has the same value on all
    mixtures of the points. They then lie in a plane on which it is flat, as a field's odd densities
    are among fields that are their own mirror images.
    """
    heights = gradients @ points.T
    rises = heights - heights.diagonal()[:, None]
    return float(np.sqrt(np.mean(rises**2) / (np.mean(np.sum(gradients**2, axis=1)) + TINY)))


def straightness(points: Array) -> float:
    """Return the distance between a path's ends over its length: 1 for a line, 0 for a loop.

    In a few dimensions only the length towards the end counts, so that a rise and a fall on the way
    are no return. In many, every path would go steadily towards its end.
    """
    steps, chord = np.diff(points, axis=0), points[-1] - points[0]
    if points.shape[1] <= _FEW_STATES:
        steps = steps @ chord[:, None] / (np.linalg.norm(chord) + TINY)
    return float(np.linalg.norm(chord) / (np.linalg.norm(steps, axis=1).sum() + TINY))

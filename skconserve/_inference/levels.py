"""Whether a few runs say anything of a quantity's other levels."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common import TINY, Array
from .._data.trajectories import Trajectories, spread_out
from .._solve.quotient.rayleigh import across
from .._terms.function import Function, gradients_of
from .._tolerances import FEW_RUNS
from .evidence import Evidence

_FEW_ROWS = 12  # enough to show whether a path bends, and too few for noise to lengthen it much
_FEW_STATES = 4  # a third of those


def some_rows(data: Trajectories) -> Trajectories:
    """Return a few rows from all parts of each of a few runs."""
    origin = data.origin[data.run]
    runs = (np.flatnonzero(origin == k) for k in spread_out(origin[-1] + 1, FEW_RUNS - 1))
    return data.take(np.concatenate([at[spread_out(len(at), _FEW_ROWS)] for at in runs]))


def with_paths(
    e: Evidence, law: Function, known: Sequence[Function], rows: Trajectories, fewest: int
) -> Evidence:
    """Return a law's evidence with the shape of the runs' paths, as `some_rows` show it.

    From `fewest` runs on, their levels speak for the law whether or not they turn back.
    """
    *earlier, own = (np.nan_to_num(gradients_of(f, rows.inputs)) for f in (*known, law))
    slopes = own[:, 0]
    points = rows.states[:, slopes.any(0)]
    if earlier:
        slopes = across(slopes, np.concatenate(earlier, axis=1))
    run = rows.origin[rows.run]
    e = replace(e, turn=turn(rows.states, slopes, run))
    if e.n_runs >= fewest:
        return e
    return replace(e, straightness=min(straightness(points[run == k]) for k in np.unique(run)))


def turn(points: Array, gradients: Array, run: Array) -> float:
    """Return how far a run's points lie from the planes that touch a level set at its other ones.

    That is a root mean square distance. It is 0 where the function has the same value on all
    mixtures of the points. They then lie in a plane on which it is flat, as a field's odd densities
    are among fields that are their own mirror images.
    """
    heights, is_pair = gradients @ points.T, run == run[:, None]
    rises = (heights - heights.diagonal()[:, None])[is_pair]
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

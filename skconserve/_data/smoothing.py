"""Smooth runs with splines whose flexibility is chosen by generalised cross-validation."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.interpolate import make_interp_spline, make_lsq_spline

from .._common import Array
from .noise import Sampling
from .trajectories import Trajectories

_COST = 1.4  # per coefficient; plain cross-validation (1) undersmooths too often


def smooth(data: Trajectories, derivative: int = 0) -> Array:
    """Return the smoothed states, or their derivative in time, shape (rows, states)."""
    runs = ((data.t[rows], data.states[rows]) for rows in data.slices())
    return np.concatenate([_smooth(t, x, t, derivative) for t, x in runs])


def smooth_between(data: Trajectories, stretches: list[list[Array]], derivative: int) -> Array:
    """Do the same for states with gaps, from each one's stretches of measured rows."""
    result = np.full(data.states.shape, np.nan)
    for state, own in enumerate(stretches):
        for rows in (rows for rows in own if len(rows) > 1):
            span, x = slice(rows[0], rows[-1] + 1), data.states[rows, state, None]
            result[span, state] = _smooth(data.t[rows], x, data.t[span], derivative)[:, 0]
    return result


def denoised(data: Trajectories, sampling: Sampling) -> Trajectories:
    """Return the runs smoothed, if they are noisy and fine enough for that."""
    if not sampling.is_noisy or sampling.is_coarse:
        return data
    # A spline overshoots, which would take a positive amount out of its logarithm's domain.
    states = smooth(data).clip(data.states.min(0), data.states.max(0))
    return replace(data, inputs=np.hstack([states, data.inputs[:, data.n_states :]]))


def _smooth(t: Array, x: Array, at: Array, derivative: int) -> Array:
    n, t, at = len(t), t - t[0], at - t[0]
    center = x.mean(0)
    x = x - center
    if n < 7:  # too short to tell noise from motion
        best = make_interp_spline(t, x, k=min(n - 1, 3))(at, derivative)
    else:
        best, lowest = np.zeros((len(at), x.shape[1])), np.full(x.shape[1], np.inf)
        for degree, knots in _knot_sets(t):
            spline = make_lsq_spline(t, x, knots, k=degree)
            freedom = 1 - _COST * len(spline.c) / n
            score = ((spline(t) - x) ** 2).mean(0) / freedom**2
            is_better = score < lowest
            best[:, is_better] = spline(at, derivative)[:, is_better]
            lowest[is_better] = score[is_better]
    return best if derivative else best + center


def _knot_sets(t: Array) -> list[tuple[int, Array]]:
    """Return splines from a single cubic up to a knot at nearly every second row."""
    most = max(0.6 * len(t) - 5, 1)
    pieces = np.unique(np.geomspace(1, most, int(3 * np.log(most)) + 2).astype(int))
    sets = []
    for degree, count in [(3, 1), *((5, count) for count in pieces if len(t) >= 10)]:
        edges = np.quantile(t, np.linspace(0, 1, count + 1))
        sets.append((degree, np.pad(edges, degree, mode="edge")))
    return sets

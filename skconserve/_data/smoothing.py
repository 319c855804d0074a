"""Smooth runs with splines whose flexibility is chosen by generalised cross-validation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import BSpline, make_interp_spline, make_lsq_spline
from scipy.special import fdtri

from .._common import Array
from .noise import Sampling
from .trajectories import Trajectories

_COST = 1.4  # per coefficient; plain cross-validation (1) undersmooths too often
_FEWEST_ROWS = 7  # that tell noise from motion
_FINER = 5  # knot sets further on; four times the knots hold a swing's third harmonic
_LOOSE_END = 1.5  # knot spans, over which a slope is several times as noisy as inside
_LEVEL = 0.9  # of the F-test; knots too many cost a little noise, and too few a bias


class _Splines:
    """Ever finer least-squares splines through one stretch of rows x, of shape (rows, states)."""

    def __init__(self, t: Array, x: Array) -> None:
        self._start, self._center = t[0], x.mean(0)
        self._t, self._x = t - t[0], x - self._center
        self._knots = _knot_sets(self._t) if len(t) >= _FEWEST_ROWS else []
        fits = map(self._fitted, range(max(len(self._knots), 1)))
        sums = [(((s(self._t) - self._x) ** 2).sum(0), len(s.c)) for s in fits]
        self._squares, self._sizes = map(np.array, zip(*sums, strict=True))
        self._best = (self._squares / (1 - _COST * self._sizes[:, None] / len(t)) ** 2).argmin(0)

    def _fitted(self, k: int) -> BSpline:
        if not self._knots:
            return make_interp_spline(self._t, self._x, k=min(len(self._t) - 1, 3))
        degree, knots = self._knots[k]
        return make_lsq_spline(self._t, self._x, knots, k=degree)

    def _chosen(self, finer: Array | int) -> Array:
        return np.minimum(self._best + finer, len(self._sizes) - 1)

    def residual(self, finer: int) -> Array:
        """Return each state's squares and degrees of freedom, so many sets past the best."""
        chosen = self._chosen(finer)
        return np.array(
            [self._squares[chosen, range(len(chosen))], len(self._t) - self._sizes[chosen]]
        )

    def _evaluated(self, t: Array, chosen: Array, derivative: int) -> Array:
        result = np.empty((len(t), len(chosen)))
        for k in np.unique(chosen).tolist():
            result[:, chosen == k] = self._fitted(k)(t - self._start, derivative)[:, chosen == k]
        return result

    def values(self, t: Array) -> Array:
        return self._evaluated(t, self._best, 0) + self._center

    def slopes(self, t: Array, finer: Array) -> Array:
        """A fine spline flaps at its ends, so there it gives way to the best one."""
        best, fine = (self._evaluated(t, self._chosen(k), 1) for k in (0, finer))
        rows = np.interp(t - self._start, self._t, np.linspace(0, 1, len(self._t)))
        knots = np.outer(np.minimum(rows, 1 - rows), self._sizes[self._chosen(finer)])
        return best + (fine - best) * np.clip(knots / _LOOSE_END - 1, 0, 1)


def _undersmoothing(stretches: Sequence[_Splines]) -> Array:
    """Return how much finer each state's splines must be, for all runs together to miss nothing.

    One run's best spline drops a harmonic that is lost in its noise. Over many runs the noise
    averages out and that loss does not, so it would bias every law of the velocities.
    """
    sums = [np.sum([s.residual(finer) for s in stretches], axis=0) for finer in range(_FINER + 1)]
    squares, freedom = np.swapaxes(sums, 0, 1)
    gain, added, left = squares - squares[-1], freedom - freedom[-1], freedom[-1].clip(1)
    return (gain * left <= fdtri(added.clip(1), left, _LEVEL) * added * squares[-1]).argmax(0)


def velocities(data: Trajectories) -> Array:
    """Return the derivative in time of the smoothed states, shape (rows, states)."""
    runs = [_Splines(data.t[rows], data.states[rows]) for rows in data.slices()]
    pairs, finer = zip(runs, data.slices(), strict=True), _undersmoothing(runs)
    return np.concatenate([run.slopes(data.t[rows], finer) for run, rows in pairs])


def velocities_between(data: Trajectories, stretches: list[list[Array]]) -> Array:
    """Do the same for states with gaps, from each one's stretches of measured rows."""
    result = np.full(data.states.shape, np.nan)
    for state, own in enumerate(stretches):
        own = [rows for rows in own if len(rows) > 1]
        splines = [_Splines(data.t[rows], data.states[rows, state, None]) for rows in own]
        finer = _undersmoothing(splines) if own else np.zeros(1, int)
        for rows, spline in zip(own, splines, strict=True):
            span = slice(rows[0], rows[-1] + 1)
            result[span, state] = spline.slopes(data.t[span], finer)[:, 0]
    return result


def denoised(data: Trajectories, sampling: Sampling) -> Trajectories:
    """Return the runs smoothed, if they are noisy and fine enough for that."""
    if not sampling.is_noisy or sampling.is_coarse:
        return data
    runs = ((data.t[rows], data.states[rows]) for rows in data.slices())
    states = np.concatenate([_Splines(t, x).values(t) for t, x in runs])
    # A spline overshoots, which would take a positive amount out of its logarithm's domain.
    states = states.clip(data.states.min(0), data.states.max(0))
    return replace(data, inputs=np.hstack([states, data.inputs[:, data.n_states :]]))


def _knot_sets(t: Array) -> list[tuple[int, Array]]:
    """Return splines from a single cubic up to a knot at nearly every second row."""
    most = max(0.6 * len(t) - 5, 1)
    pieces = np.unique(np.geomspace(1, most, int(3 * np.log(most)) + 2).astype(int))
    sets = []
    for degree, count in [(3, 1), *((5, count) for count in pieces if len(t) >= 10)]:
        edges = np.quantile(t, np.linspace(0, 1, count + 1))
        sets.append((degree, np.pad(edges, degree, mode="edge")))
    return sets

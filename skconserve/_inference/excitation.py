"""What a log shows of its drives before any law is known.

Their timing, and the values at which they are neutral, come from a rough field: each state's
change, regressed on the time integrals of monomials, and of each drive times a linear function.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common import TINY, Array, ridge_inverse
from .._data import statistics as st
from .._data.drives import TIMINGS, step_means
from .._data.preparation import Dataset, cut_into_spans, some_spans
from .._data.scaling import Scaling
from .._data.trajectories import Trajectories
from .feedback import redundant_drives
from .regressors import field_terms, with_waves
from .timing import ROWS, Timings, best_timings, foreseen_drives

_ROWS_PER_TERM, _MOST_MONOMIALS, _MOST_GAINS = 15, 70, 60
_RIDGE = 1e-12  # of unit columns; monomials of a high degree are nearly dependent
_CHANCE = 12.0  # a gain in chi-square that no timing of an idle drive reaches by luck
_BIAS = 0.015  # of the variance; noise in the regressors favours a wrong timing by less
# Of the worst state's unexplained share. What is left of a far better one, as of a position beside
# its estimated velocity, comes from the rule of integration and says nothing of the drives.
_RESOLVED = 0.05


def with_drives_examined(dataset: Dataset) -> Dataset:
    """Return the data set with the timings that fit best, and with its redundant drives marked."""
    if not (drives := dataset.drives):
        return dataset
    spans = some_spans(cut_into_spans(dataset.data, dataset.sampling, None), ROWS)
    if spans is None or len(spans) < _ROWS_PER_TERM * (spans.wide.shape[1] + 1):
        return dataset
    assert spans.drives is not None
    is_redundant = redundant_drives(spans, dataset.scaling)
    drives = replace(drives, is_redundant=is_redundant)
    field = _RoughField(
        replace(spans, drives=np.where(is_redundant, 0, spans.drives)), dataset.scaling
    )
    gain = max(_CHANCE / field.n_effective, _BIAS)
    foreseen = foreseen_drives(spans, drives)
    telling = [k for k in drives.open_timings if k not in foreseen]
    timings = best_timings(drives.timings, telling, field.misfit, gain)
    drives = replace(drives, timings=timings)
    low, high = (x[: spans.n_states] for x in (dataset.scaling.low, dataset.scaling.high))
    has_zero = bool((low <= 0).all() and (high >= 0).all())
    return replace(dataset, drives=drives, neutral=field.neutral(timings) if has_zero else None)


def _regressors(rows: Array, scaling: Scaling, n_drives: int) -> tuple[Array, Array]:
    """Return the functions of standardised rows that a field has alone, and times each drive."""
    z, most = with_waves(rows, scaling), len(rows) // _ROWS_PER_TERM
    gains = np.ones((len(rows), 1))
    if n_drives * (z.shape[1] + 1) <= min(most, _MOST_GAINS):
        gains = np.hstack([gains, z])
    return field_terms(rows, scaling, min(most, _MOST_MONOMIALS)), gains


class _RoughField:
    """The regression on standardised spans, with the columns of every timing side by side."""

    def __init__(self, spans: Trajectories, scaling: Scaling) -> None:
        assert spans.drives is not None
        n, n_drives = len(spans), spans.drives.shape[1]
        zero = -scaling.center / scaling.scale
        zero[spans.n_states :] = 0  # the parameters stay at their means
        monomials, gains = _regressors(np.vstack([spans.inputs, zero]), scaling, n_drives)
        self._at_zero = monomials[-1], gains[-1]

        def middles(rows: Array) -> Array:
            return (np.roll(rows, 1, axis=0) + rows) / 2

        rates, earlier = [middles(monomials[:-1])], np.roll(spans.drives, 1, axis=0)
        for word in TIMINGS:
            means = step_means(earlier, spans.drives, [word] * n_drives)
            rates.append((means[:, :, None] * middles(gains[:-1])[:, None]).reshape(n, -1))
        integrals = np.cumsum(np.hstack(rates) * spans.time_steps[:, None], axis=0)
        places = np.arange(monomials.shape[1], integrals.shape[1])
        self._places = places.reshape(len(TIMINGS), n_drives, -1)

        # A sensor's errors are white, while what the monomials lack adds up along a span.
        changes, frame = (st.centered(a, spans.run) for a in (spans.states, integrals))
        frame = st.unit_frame(frame)
        rest = changes - frame @ (frame.T @ changes)
        run = np.tile(spans.run, spans.n_states)
        rho = st.autocorrelation(rest.T.ravel(), run)
        x, y, rest = (st.prais_winsten(a, rho, spans.run) for a in (integrals, spans.states, rest))
        self.n_effective = st.n_effective(n - spans.n_runs, st.autocorrelation(rest.T.ravel(), run))
        self._sizes = np.linalg.norm(x, axis=0) + TINY**0.5
        x, y = x / self._sizes, y / (np.linalg.norm(y, axis=0) + TINY**0.5)
        self._gram, self._moments = x.T @ x, x.T @ y

    def _fit(self, timings: Timings) -> tuple[Array, Array]:
        """Return the coefficients, (columns, states), and each state's unexplained share."""
        own = (self._places[TIMINGS.index(word), k] for k, word in enumerate(timings))
        at = np.concatenate([np.arange(self._places.min()), *own])
        gram, moments = self._gram[np.ix_(at, at)], self._moments[at]
        c = ridge_inverse(gram, _RIDGE) @ moments
        return c / self._sizes[at, None], 1 - np.sum(c * (2 * moments - gram @ c), axis=0)

    def misfit(self, timings: Timings) -> float:
        """Return the sum of the logarithms of the states' variances."""
        left = self._fit(timings)[1]
        return float(np.log(left.clip(0) + _RESOLVED * left.max() + _RIDGE).sum())

    def neutral(self, timings: Timings) -> Array:
        """Return the standardised drives under which states of zero come nearest to rest."""
        (monomials, gains), c = self._at_zero, self._fit(timings)[0]
        rates, pushes = np.split(c, [len(monomials)])
        pushes = gains @ pushes.reshape(len(timings), len(gains), -1)
        return np.linalg.lstsq(pushes.T, -monomials @ rates, rcond=None)[0]

"""Choose how each drive acted between the rows, by which timing leaves the least unexplained."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from .._common import TINY, Array
from .._data import statistics as st
from .._data.drives import TIMINGS, Drives
from .._data.quadrature import Quadrature
from .._data.trajectories import Trajectories, group_mean
from .._terms.expansion import Expansion
from .._terms.function import values_of
from .rates import Rate

Timings = tuple[str, ...]

ROWS = 6000  # more would not change the choice
# Gains in the logarithm of the variance. Below the first, two timings are a tie. A rate that does
# not account for its law's change must gain the second, since a wrong timing can mend part of it.
# So must one with a foreseen drive.
_TIE, _PLAIN = 0.03, 1.0
_FORESEEN = 0.05  # of the variance of a drive's changes; waves and steps leave a fifth or more open
_ROWS_PER_COLUMN = 15  # a regression on fewer explains much by chance
_ROUNDING = 1e-24  # of the variance


def best_timings(
    start: Timings, open_timings: Sequence[int], misfit: Callable[[Timings], float], gain: float
) -> Timings:
    """Return the timings of least `misfit`. Those of `start` yield only to so large a `gain`.

    The open ones are changed all together, as one logger would have them, and then one by one.
    """
    misfit, best = cache(misfit), start
    for group in [open_timings, *([k] for k in open_timings)]:
        options = (
            tuple(word if k in group else old for k, old in enumerate(best)) for word in TIMINGS
        )
        other = min(options, key=misfit)
        if misfit(other) < misfit(best) - gain:
            best = other
    return best


class BalanceRegression:
    """A balance on standardised spans, with all its coefficients free but the law's `lead`.

    They are free so that a timing is chosen only for what no other friction or gain could do.
    """

    def __init__(
        self, law: Expansion, balance: Rate, spans: Trajectories, lead: int | None = None
    ) -> None:
        self._balance, self._law, self._spans = balance, law, spans
        terms = np.nan_to_num(values_of(law.apart(), spans.inputs), posinf=0, neginf=0)
        self._lead = st.liveliest(terms, spans.run) if lead is None else lead
        self._terms = st.centered(terms, spans.run)
        self._floor = _ROUNDING * terms.sum(1).var() + TINY

    def _parts(self, z: Array) -> Array:
        """Return each term of the rate, and then any decay, on some rows."""
        parts, decay = values_of(self._balance.terms.apart(), z), self._balance.decay
        if not decay:
            return parts
        return np.hstack([parts, decay * values_of(self._law, z[:, : self._spans.inputs.shape[1]])])

    def fit(self, timings: Timings) -> tuple[Array, Array]:
        """Return factors of the law's terms and then the rate's, and each row's residual."""
        integrals = Quadrature.of(self._spans, timings).integrals(self._parts)
        table = np.hstack([self._terms, -st.centered(integrals, self._spans.run)])
        others = np.delete(table, self._lead, axis=1)
        sizes = np.abs(others).max(0, initial=0) + TINY
        factors = np.linalg.lstsq(others / sizes, -table[:, self._lead], st.SPANNED)[0] / sizes
        factors = np.insert(factors, self._lead, 1)
        return factors, table @ factors

    def misfit(self, timings: Timings) -> float:
        """Return the mean logarithm of the spans' residual variances.

        Each span has its own variance, so that a broken one does not decide for all.
        """
        variances = group_mean(self.fit(timings)[1] ** 2, self._spans.run)
        return float(np.average(np.log(variances + self._floor), weights=self._spans.lengths))


def foreseen_drives(spans: Trajectories, drives: Drives) -> list[int]:
    """Return the drives of open timing whose next change is linear in the present row.

    That is so under a controller with a set point or a memory. Half a row of delay then acts as
    friction or stiffness does, and the noise of the states decides which timing fits best.
    """
    assert spans.drives is not None
    at = np.flatnonzero(np.diff(spans.run) == 0)
    changes, rows = np.diff(spans.drives, axis=0)[at], spans.wide[at]
    if len(at) < _ROWS_PER_COLUMN * rows.shape[1]:
        return []
    shares = st.unexplained_share(changes - changes.mean(0), rows - rows.mean(0))
    return [k for k in drives.open_timings if shares[k] < _FORESEEN and np.ptp(changes[:, k])]


def rival_timings(
    timings: Timings, drive: int, misfit: Callable[[Timings], float]
) -> list[Timings]:
    """Return the timings that differ in one foreseen drive, and do not fit plainly worse."""
    others = (word for word in TIMINGS if word != timings[drive])
    options = [(*timings[:drive], word, *timings[drive + 1 :]) for word in others]
    limit = misfit(timings) + _PLAIN
    return [option for option in options if misfit(option) < limit]


def timings_of_balance(
    law: Expansion, balance: Rate, spans: Trajectories, drives: Drives
) -> Timings:
    """Return the timings under which a rate leaves the least of a law's change over."""
    features = balance.terms.basis.features.items
    read = {j - spans.inputs.shape[1] for f in features for j in f.columns}
    if not (open_timings := [k for k in drives.open_timings if k in read]):
        return drives.timings
    misfit = BalanceRegression(law, balance, spans).misfit
    is_telling = balance.accounts and not foreseen_drives(spans, drives)
    return best_timings(drives.timings, open_timings, misfit, _TIE if is_telling else _PLAIN)

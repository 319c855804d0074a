"""Choose how each drive acted between the rows, by which timing leaves the least unexplained."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache, partial

import numpy as np

from .._common import TINY
from .._data.drives import TIMINGS, Drives
from .._data.quadrature import Quadrature
from .._data.trajectories import Trajectories, group_mean
from .._functions.expansion import Expansion
from .._functions.function import values_of
from . import statistics as st
from .rates import Rate

Timings = tuple[str, ...]

ROWS = 6000  # more would not change the choice
# Gains in the logarithm of the variance. Below the first, two timings are a tie. A rate that does
# not account for its law's change must gain the second, since a wrong timing can mend part of it.
_TIE, _PLAIN = 0.03, 1.0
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


def timings_of_balance(
    law: Expansion, balance: Rate, spans: Trajectories, drives: Drives, is_refitted: bool
) -> Timings:
    """Return the timings under which a rate leaves the least of a law's change over.

    `spans` are standardised. If the balance `is_refitted`, all its coefficients are free.
    """
    rate = balance.of(law)
    read = {j - spans.inputs.shape[1] for f in rate.basis.features.items for j in f.columns}
    if not (open_timings := [k for k in drives.open_timings if k in read]):
        return drives.timings
    values = values_of(law, spans.inputs)
    if is_refitted:
        terms = values_of(law.apart(), spans.inputs)
        lead = int(np.nan_to_num(st.centered(terms, spans.run).std(0)).argmax())
        values, rate = np.hstack([values, np.delete(terms, lead, axis=1)]), rate.apart()
    floor = _ROUNDING * np.nanvar(values[:, 0]) + TINY

    def misfit(timings: Timings) -> float:
        """Each span has its own variance, so that a broken one does not decide for all."""
        integrals = Quadrature.of(spans, timings).integrals(partial(values_of, rate))
        table = np.nan_to_num(np.hstack([values, integrals]), posinf=0, neginf=0)
        change, others = np.hsplit(st.centered(table, spans.run), [1])
        if is_refitted:
            frame = st.unit_frame(others)
            others = frame @ (frame.T @ change)
        variances = group_mean((change - others)[:, 0] ** 2, spans.run)
        return float(np.average(np.log(variances + floor), weights=spans.lengths))

    return best_timings(drives.timings, open_timings, misfit, _TIE if balance.accounts else _PLAIN)

"""The balance regression: a candidate's change, on time integrals of the rates that a leak has.

    I(x(t)) - I(x(0)) = a * (integral of a rate term) + sum of b_j * dI/dc_j + errors

The sum frees the formula's own constants c. Whatever a changed constant could hide then widens
the error of a. All are functions of plain arrays, with a row for each block.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common import TINY, Array
from .._data.statistics import unit_frame
from .._data.trajectories import group_sum

SPAN = 12**0.5  # a steady change, from end to end, over its deviation
# In kinetics another constant can stand in for a leak exactly, and the result is again a law. So
# this share of a rate term is taken to be beyond the constants' reach.
_RIGID = 0.1


class Leaks(NamedTuple):
    """For each rate term, the change that it makes over a run, and that change's standard error."""

    size: Array
    error: Array


def leaks(change: Array, integrals: Array, slopes: Array, unit: Array, freedom: int) -> Leaks:
    """Regress a change on each column of `integrals` in turn, beside all the columns of `slopes`.

    All are measured from their runs' levels, which leaves `freedom` equations. The errors come
    from leaving out one `unit` after another, so they allow for any correlation within a unit.
    """
    integrals = integrals / (np.abs(integrals).max(0) + TINY)  # or the squares could overflow
    integrals = integrals / (np.sqrt(np.mean(integrals**2, axis=0)) + TINY) / SPAN
    frame = unit_frame(slopes)
    y, x = (a - frame @ (frame.T @ a) for a in (change, integrals))
    moments, squares = group_sum(x * y[:, None], unit), group_sum(x * x, unit)
    whole = np.maximum(squares.sum(0), _RIGID**2 * len(y) / SPAN**2)
    size = moments.sum(0) / whole
    left_out = (moments.sum(0) - moments) / np.maximum(whole - squares, _RIGID**2 * whole)
    jackknife = np.sqrt(max(len(moments) - 1, 1) * left_out.var(0))
    spare = freedom - frame.shape[1] - 1
    if spare < 1:
        return Leaks(size, np.full(len(size), np.inf))
    white = np.sqrt(((y[:, None] - size * x) ** 2).sum(0) / spare / whole)
    return Leaks(size, np.maximum(jackknife * (freedom / spare) ** 0.5, white))

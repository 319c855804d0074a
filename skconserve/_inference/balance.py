"""The balance regression: a candidate's change, on time integrals of the rates that a leak has.

    I(x(t)) - I(x(0)) = a * (integral of a rate term) + sum of b_j * dI/dc_j + errors

The sum frees the formula's own constants c. Whatever a changed constant could hide then widens
the error of a.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._common import TINY, Array
from .._data import statistics as st
from .._data.trajectories import group_sum
from .._solve.residuals import Residuals
from .._terms.expansion import Expansion
from .._terms.function import Function
from .._tolerances import RULED_OUT, SHOWN
from .constants import constant_slopes, count_constants, is_short

SPAN = 12**0.5  # a steady change, from end to end, over its deviation
# In kinetics another constant can stand in for a leak exactly, and the result is again a law. So
# this share of a rate term is taken to be beyond the constants' reach.
_RIGID = 0.1
_UNITS = 12  # runs, or pieces of fewer, whose scatter gives a leak its error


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
    frame = st.unit_frame(slopes)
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


def leak_figures(
    law: Function, own: Residuals, new: Residuals, freed: Array | None
) -> dict[str, Any]:
    """Try one kind of leak after another: a steady one, friction, and a constant that drifts."""
    sample, run = own.sample, own.sample.run

    def weighed(columns: Array) -> Array:
        changes = st.centered(columns, run, new.weights) * np.sqrt(new.weights)[:, None]
        return np.nan_to_num(changes, posinf=0, neginf=0)

    slopes = np.empty((len(sample), 0))
    if freed is not None:
        slopes = sample.means(sample.data.inputs) @ freed
    elif isinstance(law, Expansion) and is_short(law) and count_constants(law):
        slopes = constant_slopes(law, own)
    if slopes.size:
        # A block's own noise is in the change too, and would bend the constants towards it.
        slopes = st.from_neighbours(slopes, sample.stretch) if sample.sampling.is_noisy else slopes
    friction = (sample.centers[:, : sample.data.n_states] * new.gradient)[:, new.gradient.any(0)]
    rates = np.column_stack([np.sqrt(new.squared_slope), friction.sum(1), friction])
    drifting = st.centered(sample.t, run)[:, None] * st.centered(slopes, run)
    integrals = weighed(
        np.hstack([st.time_integrals(rates, sample.t, run, sample.stretch), drifting])
    )
    change, units = weighed(new.blocks[:, None])[:, 0], sample.units(_UNITS)
    size, error = leaks(change, integrals, weighed(slopes), units, sample.freedom)
    # Where runs come to rest, nothing can tell how a constant goes on. That hides no loss.
    losses = slice(rates.shape[1])
    steady = leaks(change, integrals[:, :1], slopes[:, :0], units, sample.freedom).size[0]
    return {
        "trend": float(abs(steady)) / SPAN,
        "leak_lower": float(np.max(np.abs(size) - SHOWN * error, initial=0)),
        "leak_upper": float(np.max(np.abs(size[losses]) + RULED_OUT * error[losses])),
    }

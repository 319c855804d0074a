"""The balance regression: a candidate's change, on time integrals of the rates that a leak has.

    I(x(t)) - I(x(0)) = a * (integral of a rate term) + sum of b_j * dI/dc_j + errors

The sum frees the formula's own constants c. Whatever a changed constant could hide then widens
the error of a. The test asks this of several rate terms, and `leak` of the law's own value.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._common import TINY, Array
from .._data.statistics import centered, time_integrals, unit_frame
from .._data.trajectories import group_sum
from .._solve.residuals import Residuals
from .._tolerances import FLOOR, RULED_OUT, SHOWN

SPAN = 12**0.5  # a steady change, from end to end, over its deviation
_UNITS = 12  # runs, or pieces of fewer, whose scatter gives a leak its error
# In kinetics another constant can stand in for a leak exactly, and the result is again a law. So
# this share of a rate term is taken to be beyond the constants' reach.
_RIGID = 0.1
_LEAST_LEFT = 0.01  # of a rate term's squares are taken to be left without any one unit


class Estimate(NamedTuple):
    """A figure for each rate term, and its standard error."""

    value: Array
    error: Array


def weighted_changes(columns: Array, group: Array, weights: Array) -> Array:
    """Return columns (blocks, n) less their level in each group, in units of distance."""
    changes = centered(columns, group, weights) * np.sqrt(weights)[:, None]
    return np.nan_to_num(changes, posinf=0, neginf=0)


def regress(
    change: Array, integrals: Array, free: Array, unit: Array, freedom: int, least: float = TINY
) -> Estimate:
    """Return the coefficient of each column of `integrals` in turn, beside all those of `free`.

    All are `weighted_changes`, whose levels leave `freedom` equations. `least` is a floor on the
    sum of squares that the free columns leave of an integral. The errors come from leaving out one
    `unit` after another, so they allow for any correlation within a unit. They are never below
    those of white noise.
    """
    frame = unit_frame(free)
    y, x = (a - frame @ (frame.T @ a) for a in (change, integrals))
    moments, squares = group_sum(x * y[:, None], unit), group_sum(x * x, unit)
    whole = np.maximum(squares.sum(0), least)
    coefficients = moments.sum(0) / whole
    spare = freedom - frame.shape[1] - 1
    if spare < 1:
        return Estimate(coefficients, np.full(len(coefficients), np.inf))
    left_out = (moments.sum(0) - moments) / np.maximum(whole - squares, _LEAST_LEFT * whole)
    jackknife = np.sqrt(max(len(moments) - 1, 1) * left_out.var(0) * freedom / spare)
    white = np.linalg.norm(y[:, None] - coefficients * x, axis=0) / np.sqrt(spare * whole)
    return Estimate(coefficients, np.maximum(jackknife, white))


def leaks(change: Array, integrals: Array, slopes: Array, unit: Array, freedom: int) -> Estimate:
    """Return the change that each rate term makes over a run, with the constants' `slopes` free."""
    integrals = integrals / (np.abs(integrals).max(0) + TINY)  # or the squares could overflow
    integrals = integrals / (np.sqrt(np.mean(integrals**2, axis=0)) + TINY) / SPAN
    return regress(change, integrals, slopes, unit, freedom, len(change) * (_RIGID / SPAN) ** 2)


def leak_figures(own: Residuals, new: Residuals, slopes: Array) -> dict[str, Any]:
    """Return the figures of the fit's test on a law's leaks, by their names in `Evidence`.

    Three kinds are tried in turn: a steady loss, friction, and a constant that drifts. `own` are
    the residuals of the law as it stands, and `new` those beyond the known laws. `slopes` are its
    derivatives by its constants, shape (blocks, constants).
    """
    sample, run = own.sample, own.sample.run
    friction = (sample.centers[:, : sample.data.n_states] * new.gradient)[:, new.gradient.any(0)]
    losses = np.column_stack([np.sqrt(new.squared_slope), friction.sum(1), friction])
    drifting = centered(sample.t, run)[:, None] * centered(slopes, run)
    integrals = np.hstack([time_integrals(losses, sample.t, run, sample.stretch), drifting])
    change, integrals, slopes = (
        weighted_changes(a, run, new.weights) for a in (new.blocks[:, None], integrals, slopes)
    )
    unit = sample.units(_UNITS)
    size, error = leaks(change[:, 0], integrals, slopes, unit, sample.freedom)
    steady = leaks(change[:, 0], integrals[:, :1], slopes[:, :0], unit, sample.freedom).value[0]
    # Only a loss must be ruled out: where runs come to rest, nothing tells how a constant goes on.
    upper = (np.abs(size) + RULED_OUT * error)[: losses.shape[1]]
    lower = np.abs(size) - SHOWN * error
    frame = unit_frame(slopes)
    shares = _squared_cosines(*(a - frame @ (frame.T @ a) for a in (change, integrals)))
    # The law as it stands, since other numbers could merely add a multiple of an earlier one.
    whole = weighted_changes(own.blocks[:, None], run, new.weights)
    return {
        "trend": float(abs(steady)) / SPAN,
        "leak_lower": float(np.max(lower, initial=0)),
        "leak_upper": float(upper.max()),
        "refitted": _left_over(whole, frame, sample.freedom),
        "share": float(np.max(shares[lower > SPAN * FLOOR], initial=0)),  # that a leak explains
    }


def _squared_cosines(column: Array, others: Array) -> Array:
    """Return the share of a column's squares that each of the others explains."""
    a, b = (x / (np.abs(x).max(0) + TINY) for x in (column[:, 0], others))
    return (a @ b) ** 2 / ((a @ a) * np.sum(b**2, axis=0) + TINY)


def _left_over(column: Array, frame: Array, freedom: int) -> float:
    """Return the share of a column's size that an orthonormal frame leaves, for each equation."""
    if 2 * frame.shape[1] > freedom:
        return np.inf
    left = np.linalg.norm(column - frame @ (frame.T @ column)) / (np.linalg.norm(column) + TINY)
    return float(left * np.sqrt(freedom / (freedom - frame.shape[1])))

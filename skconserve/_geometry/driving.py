"""Simulate under drives that are given at the output times, and are smooth or held between them."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from itertools import pairwise
from math import factorial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.interpolate import PchipInterpolator

from .._common import Array
from .._data.drives import is_held, step_means
from .._data.quadrature import DEGREE, course
from .integrator import Integrator, Watch

_STEP = 3.0  # rows; the stages of a longer step could miss one
# A spline may bulge so many times more than the curvature at so many points nearby would make it.
# Three points from an inflection, a smooth curve is six times as curved as beside it.
_BULGE, _NEARBY = 10.0, 6
_OF_RANGE = 0.25  # at most; a wave of four points a cycle bulges by a tenth of its range
_ROUNDING = 1e-12


def driven_paths(
    integrator: Integrator,
    start: Array,
    times: Array,
    drives: Array,
    timings: Sequence[str],
    watch: Watch,
) -> Array:
    """Return the states at `times`, for `drives` of shape (starts, times, drives).

    The integrator sees a closed system. Its rows end in a clock and in the number of their start.
    """
    n, width = start.shape
    d = integrator.field(np.hstack([start, drives[:, 0]])[:1]).shape[1]
    paths = np.repeat(start[:, None, :d], len(times), axis=1)
    if len(times) == 1:
        return paths
    duration, held = times[-1] - times[0], is_held(timings)
    clock = (times - times[0]) / duration
    series, is_abrupt = taylor_series(clock, drives, timings, is_backward=duration < 0)
    # No step of the integrator may cross a jump, or pass over a short pulse.
    jumps = np.diff(series[0][..., held], axis=0).any((1, 2))
    changes = np.flatnonzero(jumps | is_abrupt[:-1] | is_abrupt[1:]) + 1
    longest = np.inf if held.all() else _STEP * float(np.median(np.abs(np.diff(times))))
    for first, last in pairwise([0, *changes.tolist(), len(times) - 1]):

        def wide(rows: Array, first: int = first, last: int = last) -> Array:
            now, which = rows[:, -2], rows[:, -1].astype(int)
            at = (clock.searchsorted(now, "right") - 1).clip(first, last - 1)
            powers = (now - clock[at]) ** np.arange(len(series))[:, None]
            return np.hstack(
                [rows[:, :width], np.einsum("kn,knm->nm", powers, series[:, at, which])]
            )

        def velocity(rows: Array) -> Array:
            rates = np.zeros((len(rows), width + 1))
            rates[:, :d], rates[:, -1] = integrator.field(wide(rows)), 1 / duration
            return rates

        rows = np.column_stack([paths[:, first], start[:, d:], np.full(n, clock[first]), range(n)])
        closed, span = replace(integrator, field=velocity, longest=longest), slice(first, last + 1)
        paths[:, span] = closed.run(rows, times[span], lambda k, t, z: watch(k, t, wide(z)))[
            ..., :d
        ]
    return paths


def taylor_series(
    clock: Array, drives: Array, timings: Sequence[str], is_backward: bool
) -> tuple[Array, Array]:
    """Return the drives' polynomials, (powers, steps, starts, drives), and their abrupt steps.

    A smooth drive follows a spline. Beside a jump or a corner, where that would ring, it follows
    a cubic that stays between the step's two values. A change there is abrupt.
    """
    values, held = drives.transpose(1, 0, 2), is_held(timings)
    series = np.zeros((1 if held.all() else DEGREE + 1, *values[1:].shape))
    is_abrupt = np.zeros(len(clock) - 1, bool)
    if not held.all():
        smooth = values[..., ~held]
        spline = monotone = PchipInterpolator(clock, smooth)
        # Fewer times give a spline of lower degree, whose high derivatives crash SciPy 1.13.
        if len(clock) > DEGREE:
            spline = course(clock, smooth)
        rings = _rings(spline, clock, smooth)
        for k in range(DEGREE + 1):
            slopes = np.where(rings, monotone(clock[:-1], k), spline(clock[:-1], k))
            series[k][..., ~held] = slopes / factorial(k)
        is_abrupt = (rings & (np.diff(smooth, axis=0) != 0)).any((1, 2))
    # Which row's value is held depends on the order in time, whichever way the simulation goes.
    ends = (values[1:], values[:-1]) if is_backward else (values[:-1], values[1:])
    series[0][..., held] = step_means(*ends, timings)[..., held]
    return series, is_abrupt


def _rings(spline: Callable[[Array], Array], t: Array, values: Array) -> Array:
    """Mark the steps on which a spline bulges more than the values nearby are curved.

    `values` has shape (times, starts, drives), and the result has one time fewer.
    """
    if len(t) <= DEGREE:
        return np.ones(values[1:].shape, bool)
    steps, changes = np.diff(t)[:, None, None], np.diff(values, axis=0)
    bulges = [
        np.abs(spline(t[:-1] + share * np.diff(t)) - values[:-1] - share * changes)
        for share in (0.25, 0.5, 0.75)
    ]
    curvature = 2 * np.abs(np.diff(changes / steps, axis=0)) / (steps[1:] + steps[:-1])
    windows = sliding_window_view(curvature, min(_NEARBY, len(curvature)), axis=0)
    # An inflection makes one curvature small, and a jump makes two large.
    usual = np.sort(windows, axis=-1)[..., 1]
    usual = usual[(np.arange(len(steps)) - _NEARBY // 2).clip(0, len(usual) - 1)]
    allowed = np.minimum(_BULGE * usual * steps**2 / 8, _OF_RANGE * np.ptp(values, axis=0))
    return np.max(bulges, axis=0) > allowed + _ROUNDING * np.abs(values).max(0)

"""Simulate under drives that are given at the output times, and are smooth or held between them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from math import factorial

import numpy as np

from .._common import Array
from .._data.quadrature import DEGREE, course
from .integrator import Integrator, Watch

_STEP = 3.0  # rows; the stages of a longer step could miss one


def driven_paths(
    integrator: Integrator,
    start: Array,
    times: Array,
    drives: Array,
    is_held: Sequence[bool],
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
    duration, held = times[-1] - times[0], np.array(is_held)
    clock = (times - times[0]) / duration
    series = _taylor_series(clock, drives, held, is_backward=duration < 0)
    changes = np.flatnonzero(np.diff(series[0][..., held], axis=0).any((1, 2))) + 1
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


def _taylor_series(clock: Array, drives: Array, held: Array, is_backward: bool) -> Array:
    """Return the drives' polynomials on each step, shape (powers, steps, starts, drives)."""
    values = drives.transpose(1, 0, 2)
    smooth = course(clock, values)
    degree = 0 if held.all() else min(DEGREE, len(clock) - 1)
    series = np.array([smooth(clock[:-1], k) / factorial(k) for k in range(degree + 1)])
    series[..., held] = 0
    # A value is held from its own time on, whichever way the simulation goes.
    series[0][..., held] = (values[1:] if is_backward else values[:-1])[..., held]
    return series

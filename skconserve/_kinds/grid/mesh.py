"""Fields on fewer points than their grid has, where those are enough to hold them.

On a needlessly fine grid a simulation takes tiny steps, and its derivatives magnify rounding.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from math import comb

import numpy as np
from scipy.interpolate import make_lsq_spline

from ..._common import Array
from .grid import HELD, JOINED, Axis

_DEGREE = 7  # of the splines between ends that do not join
_COARSEST = 32  # points
_ORDER = 6  # of the differences that show noise
_SCATTER = 1.1  # of the noise's power, between two estimates
_COLOURED = 10.0  # times what differences show, which the noise of rounded digits can have


def coarsened(axis: Axis, points: int) -> Axis:
    """Return an axis of the same extent, with so many points."""
    if points == axis.period:
        return axis
    if axis.is_periodic:
        return Axis(points, axis.spacing * axis.period / points, JOINED)
    ends = 1 if _has_points_at_the_ends(axis) else 0
    spacing = axis.spacing * (axis.length - ends) / (points - ends)
    return replace(axis, length=points, spacing=spacing)


def _has_points_at_the_ends(axis: Axis) -> bool:
    return axis.ends == HELD or axis.end_weight < 1


def _places(axis: Axis) -> Array:
    if _has_points_at_the_ends(axis):
        return np.linspace(0, 1, axis.length)
    return (np.arange(axis.length) + 0.5) / axis.length


def _along(u: Array, old: Axis, new: Axis, dim: int) -> Array:
    if old.period == new.period:
        return u
    fewer = min(old, new, key=lambda axis: axis.period)
    if old.is_periodic:
        shared = np.arange((fewer.period + 1) // 2)  # which leaves out the Nyquist mode
        modes = np.fft.rfft(u, axis=dim, norm="forward").take(shared, dim)
        return np.fft.irfft(modes, new.period, dim, norm="forward")
    inner = _places(fewer)[(_DEGREE + 1) // 2 : -(_DEGREE + 1) // 2]
    knots = np.pad(inner, _DEGREE + 1, constant_values=(0, 1))
    lines = np.ascontiguousarray(np.moveaxis(u, dim, 0))  # SciPy 1.13 takes no other layout
    return np.moveaxis(make_lsq_spline(_places(old), lines, knots, _DEGREE)(_places(new)), 0, dim)


def resampled(fields: Array, old: Sequence[Axis], new: Sequence[Axis]) -> Array:
    """Return (rows, fields, *grid) at other points, by least squares in waves or in splines."""
    for dim, pair in enumerate(zip(old, new, strict=True), start=2):
        fields = _along(fields, *pair, dim)
    return np.ascontiguousarray(fields)


def halved(axis: Axis) -> Axis:
    """Return an axis with half the points, unless those would be too few for a spline."""
    is_short = not axis.is_periodic and axis.length < 4 * _DEGREE
    return axis if is_short else coarsened(axis, (axis.period + 1) // 2)


def losses(fields: Array, axis: Axis, dim: int) -> Callable[[int], float]:
    """Return a function from a number of points to the root mean square that they leave out."""
    if axis.is_periodic:
        lines = np.moveaxis(fields, dim, -1).reshape(-1, axis.period)
        power = 2 * np.mean(np.abs(np.fft.rfft(lines, norm="forward")) ** 2, axis=0)
        return lambda points: float(power[(points + 1) // 2 :].sum()) ** 0.5

    @cache
    def loss(points: int) -> float:
        few = coarsened(axis, points)
        rest = fields - _along(_along(fields, axis, few, dim), few, axis, dim)
        return float(np.mean(rest**2)) ** 0.5

    return loss


def white_part(fields: Array, dim: int) -> float:
    """Return the deviation of white noise that would be as rough as the fields along an axis."""
    return float(np.mean(np.diff(fields, _ORDER, dim) ** 2) / comb(2 * _ORDER, _ORDER)) ** 0.5


def points_needed(fields: Array, axis: Axis, dim: int, accuracy: float, noise: float) -> int:
    """Return the fewest points of which half hold the fields, to an `accuracy` or to their noise.

    Roughness counts as noise if it is white, and no larger than `noise`.
    """
    n, loss, white = axis.period, losses(fields, axis, dim), white_part(fields, dim)
    points = _COARSEST
    while 2 * points <= n:
        if points >= 4 * axis.modes:
            if loss(points // 2) <= accuracy:
                return points
            share = _SCATTER * (n - points // 2) / (n - points)
            is_flat = loss(points // 2) ** 2 <= share * loss(points) ** 2
            if is_flat and loss(points) <= min(noise, _COLOURED * white):
                return points
        points *= 2
    return n

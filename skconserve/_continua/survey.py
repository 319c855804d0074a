"""Read from the fields themselves whether their ends join, and how noisy they are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._common import TINY, Array
from .._data.noise import ORDER, divided_differences
from .._data.trajectories import Trajectories, spread_out
from .grid import DEGREE, JOINED, OPEN, REPEATED, Axis, Grid

_VALUES = 2_000_000  # that are looked at
_ORDER = 4  # of the differences that show a seam
_SEAM = 3.0  # times the roughest place elsewhere
_FLAT, _SIGNAL = 3.0, 2.0  # times the noise's power, that its own halves differ and a signal has
_EXACT = 1e-12  # rounding, which no derivative of a low order lifts into view
_TAPER = 8  # a power of the sine; a sharper window would leak over the floor of the spectrum


def surveyed(grid: Grid, data: Trajectories) -> tuple[Grid, float]:
    """Return the grid with its ends and its filter, and the noise in deviations of the fields."""
    n = max(_VALUES // grid.size, 8)
    rows, run = spread_out(len(data), n), data.run
    fields = data.inputs[rows][:, grid.columns]
    sizes = fields.std((0, *range(2, fields.ndim)), keepdims=True) + TINY
    fields /= sizes
    order = int(min(ORDER, data.lengths.max() - 1))
    in_time = divided_differences(data, data.window_starts(order + 1, n // order), order)
    in_time = (in_time[:, grid.columns] / sizes).reshape(len(in_time), len(grid.names), -1)
    # Noise is as rough in a broad mean as at a point. Short waves that turn fast are not.
    bell = np.sin(np.pi * (np.arange(in_time.shape[2]) + 0.5) / in_time.shape[2]) ** 2
    most = _SIGNAL * np.sqrt(
        min(np.mean(in_time**2), np.mean((in_time @ bell) ** 2) / (bell @ bell))
    )
    axes, noises = [], []
    for dim, axis in enumerate(grid.axes, start=2):
        lines = np.moveaxis(fields, dim, -1).reshape(-1, axis.length)
        axis = replace(axis, ends=ends_of(lines))
        noise, modes = noise_floor(lines[:, : axis.period], axis.is_periodic)
        if noise > most:  # a grid that is too coarse has a flat spectrum too, but is smooth in time
            noise = 0.0
        if not axis.is_periodic:
            axis = replace(axis, end_weight=_end_weight(fields, dim, run[rows]))
        axes.append(_filtered(axis, modes if noise > _EXACT else 0))
        noises.append(noise)
    return replace(grid, axes=tuple(axes)), max(noises)


def ends_of(lines: Array) -> str:
    """Ends join if the seam is no rougher than the rest. `lines` has shape (lines, points)."""

    def seam(u: Array) -> float:
        wrapped = np.hstack([u[:, -_ORDER:], u[:, :_ORDER]])
        return float(np.mean(np.diff(wrapped, _ORDER) ** 2, axis=0).max()) ** 0.5

    roughest = np.mean(np.diff(lines, _ORDER) ** 2, axis=0).max() ** 0.5
    joined, repeated = seam(lines), seam(lines[:, :-1])
    if min(joined, repeated) > _SEAM * roughest + _EXACT:
        return OPEN
    return REPEATED if _SEAM * repeated < joined and joined > _EXACT else JOINED


def spectrum(lines: Array, is_periodic: bool) -> Array:
    """Return the mean power of each mode, such that white noise has its variance in all."""
    n = lines.shape[1]
    taper = np.ones(n) if is_periodic else np.sin(np.pi * (np.arange(n) + 0.5) / n) ** _TAPER
    return np.mean(np.abs(np.fft.rfft(lines * taper)) ** 2, axis=0) / (taper @ taper)


def noise_floor(lines: Array, is_periodic: bool) -> tuple[float, int]:
    """Return the deviation of white noise, and the last mode above it; zeros if none shows."""
    power = spectrum(lines, is_periodic)
    lower, upper = map(np.median, np.array_split(power[-max(len(power) // 3, 2) :], 2))
    if lower > _FLAT * upper:
        return 0.0, 0
    is_signal = power > _SIGNAL * (floor := (lower + upper) / 2)
    return float(floor) ** 0.5, int(np.flatnonzero(is_signal).max(initial=0)) + 1


def _filtered(axis: Axis, modes: int) -> Axis:
    if axis.is_periodic:
        return replace(axis, modes=modes)
    # A local polynomial follows about as many radians as half its degree, on either side.
    reach = round(DEGREE / 2 * axis.length / (2 * np.pi * modes)) if modes else 0
    return replace(axis, reach=min(max(reach, axis.reach), (axis.length - 1) // 2))


def _end_weight(fields: Array, dim: int, run: Array) -> float:
    """Take the points for the centres of cells, if some field's plain sum is far steadier."""
    others = tuple(k for k in range(2, fields.ndim) if k != dim)
    lines, is_step = fields.sum(others), np.diff(run) == 0
    plain, halved = (
        np.mean(
            np.diff(lines.sum(2) - w * (lines[..., 0] + lines[..., -1]), axis=0)[is_step] ** 2, 0
        )
        for w in (0, 0.5)
    )
    return 1.0 if (_SEAM**2 * plain < halved).any() else 0.5

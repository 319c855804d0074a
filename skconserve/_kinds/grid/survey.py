"""Read from the fields themselves whether their ends join, and how noisy they are."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common import Array
from ..._data.noise import ORDER, divided_differences
from ..._data.statistics import unit_frame
from ..._data.trajectories import Trajectories, spread_out
from .grid import DEGREE, JOINED, OPEN, REPEATED, Axis, Grid

_VALUES = 2_000_000  # that are looked at
_ORDER = 4  # of the differences that show a seam
_SEAM = 3.0  # times the roughest place elsewhere
_FLAT, _SIGNAL = 3.0, 2.0  # times the noise's power, that its own halves differ and a signal has
_STRONG = 30.0  # times the noise's power, which none of 50,000 empty modes has by chance
_EXACT = 1e-12  # rounding, as a share of a field or of its strongest mode
_HARMLESS = 1e-6  # of a fourth derivative, the highest that an equation or a gradient takes
_FEWEST_BLOCKS = 32  # whose means still show a seam
_RISEN = 8.0  # times the least roughness; that of a smooth field grows 16-fold as blocks double
_BROAD = 2000  # points in a mean, so that a few rows of a large grid give many means
_STAIRS = 0.1  # of the changes between points, after which the value may stand still by chance
_FEWEST_POINTS = 256  # whose spectrum shows a floor
_TAPER = 8  # a power of the sine; a sharper window would leak over the floor of the spectrum


def standard_fields(grid: Grid, x: Array) -> tuple[Array, Array]:
    """Return (rows, fields, *grid) about each field's mean, and the deviations it is counted in."""
    fields = x[:, grid.columns]
    dims = (0, *range(2, fields.ndim))
    fields -= fields.mean(dims, keepdims=True)
    sizes = np.sqrt(np.mean(fields**2, dims, keepdims=True))
    sizes[sizes == 0] = 1
    fields /= sizes
    return fields, sizes


def surveyed(grid: Grid, data: Trajectories) -> tuple[Grid, float]:
    """Return the grid with its ends and its filter, and the noise in deviations of the fields."""
    n = max(_VALUES // grid.size, 8)
    rows, run = spread_out(len(data), n), data.run
    fields, sizes = standard_fields(grid, data.inputs[rows])
    most = _SIGNAL * _noise_in_time(grid, data, sizes, n)
    axes, noises = [], []
    for dim, axis in enumerate(grid.axes, start=2):
        lines = np.moveaxis(fields, dim, -1).reshape(-1, axis.length)
        axis = replace(axis, ends=ends_of(lines))
        lines = lines[:, : axis.period]
        power, stride = spectrum(lines, axis.is_periodic), _tread(lines)
        noise, modes = noise_floor(
            power if stride == 1 else spectrum(lines[:, ::stride], axis.is_periodic)
        )
        # A grid that is too coarse has a flat spectrum too, but is smooth in time.
        if not 0 < noise <= most:
            noise, modes = 0.0, len(power)
        if not axis.is_periodic:
            axis = replace(axis, end_weight=_end_weight(fields, dim, run[rows], _work(data)[rows]))
        axes.append(_filtered(axis, kept_modes(power, modes)))
        noises.append(noise)
    return replace(grid, axes=tuple(axes)), max(noises)


def _noise_in_time(grid: Grid, data: Trajectories, sizes: Array, n_rows: int) -> float:
    """Return the deviation of white noise that the roughness in time allows.

    Noise is as rough in a broad mean as at a point. Short waves that turn fast are not.
    """
    order = int(min(ORDER, data.lengths.max() - 1))
    rough = divided_differences(data, data.window_starts(order + 1, n_rows // order), order)
    rough = (rough[:, grid.columns] / sizes).reshape(len(rough) * len(grid.names), -1)
    width = rough.shape[1] // max(rough.shape[1] // _BROAD, 1)
    bell = np.sin(np.pi * (np.arange(width) + 0.5) / width) ** 2
    means = rough[:, : rough.shape[1] // width * width].reshape(-1, width) @ bell
    return float(min(np.mean(rough**2), np.mean(means**2) / (bell @ bell))) ** 0.5


def _tread(lines: Array) -> int:
    """Return the stride at which values that were rounded no longer form stairs.

    Only then are the errors of rounding white.
    """
    stride = 1
    while lines.shape[1] >= 2 * stride * _FEWEST_POINTS:
        is_change = np.diff(lines[:, ::stride]) != 0
        if np.sum(is_change[:, :-1] > is_change[:, 1:]) <= _STAIRS * is_change.sum():
            break
        stride *= 2
    return stride


def ends_of(lines: Array) -> str:
    """Return the kind of ends of (lines, points). They join if the seam is as smooth as the rest.

    Noise hides a kink between close points. So means over blocks of points are compared, of the
    size that makes the rest smoothest.
    """
    means, found = lines, [_roughest(lines)]
    while means.shape[1] >= 2 * _FEWEST_BLOCKS and _EXACT < found[-1] < _RISEN * min(found):
        found.append(_roughest(means := _block_means(means, 2)))
    block, roughest = 2 ** int(np.argmin(found)), min(found)

    def seam(u: Array) -> float:
        wrapped = np.hstack([u[:, -_ORDER * block :], u[:, : _ORDER * block]])
        return _roughest(_block_means(wrapped, block))

    joined, repeated = seam(lines), seam(lines[:, :-1])
    if min(joined, repeated) > _SEAM * roughest + _EXACT:
        return OPEN
    return REPEATED if _SEAM * repeated < joined and joined > _EXACT else JOINED


def _block_means(lines: Array, block: int) -> Array:
    n = lines.shape[1] // block
    return lines[:, : n * block].reshape(len(lines), n, block).mean(2)


def _roughest(lines: Array) -> float:
    return float(np.mean(np.diff(lines, _ORDER) ** 2, axis=0).max()) ** 0.5


def spectrum(lines: Array, is_periodic: bool) -> Array:
    """Return the mean power of each mode, such that white noise has its variance in all."""
    n = lines.shape[1]
    taper = np.ones(n) if is_periodic else np.sin(np.pi * (np.arange(n) + 0.5) / n) ** _TAPER
    return np.mean(np.abs(np.fft.rfft(lines * taper)) ** 2, axis=0) / (taper @ taper)


def noise_floor(power: Array) -> tuple[float, int]:
    """Return the deviation of white noise, or 0 if none shows, and the mode after the signal.

    A faint mode is signal only within an octave of a strong one. Far above, it is chance.
    """
    lower, upper = map(np.median, np.array_split(power[-max(len(power) // 3, 2) :], 2))
    if lower > _FLAT * upper:
        return 0.0, len(power)
    floor = (lower + upper) / 2
    near = power[: 2 * _beyond(power > _STRONG * floor) + 1]
    return float(floor) ** 0.5, _beyond(near > _SIGNAL * floor)


def _beyond(is_held: Array) -> int:
    return int(np.flatnonzero(is_held).max(initial=0)) + 1


def kept_modes(power: Array, signal: int) -> int:
    """Return the highest mode that derivatives keep, or 0 for all.

    Above the `signal` and above rounding, modes are empty. Other states may fill them, so they are
    kept until their noise, which a derivative multiplies by the wave number, begins to show.
    """
    signal = min(signal, _beyond(power > _EXACT**2 * power.max()))
    lifted = power * np.arange(len(power), dtype=float) ** 8
    is_harmless = np.cumsum(lifted[signal + 1 :]) <= _HARMLESS**2 * lifted[: signal + 1].sum()
    return 0 if is_harmless.all() else signal + int(is_harmless.sum())


def _filtered(axis: Axis, modes: int) -> Axis:
    if axis.is_periodic:
        return replace(axis, modes=modes)
    # A local polynomial follows about as many radians as half its degree, on either side.
    reach = round(DEGREE / 2 * axis.length / (2 * np.pi * modes)) if modes else 0
    return replace(axis, reach=min(max(reach, axis.reach), (axis.length - 1) // 2))


def _work(data: Trajectories) -> Array:
    """Return the drives' running integrals, as if held from each row and as if held up to it."""
    if data.drives is None:
        return np.empty((len(data), 0))
    levels = np.hstack([np.ones((len(data), 1)), data.drives, np.roll(data.drives, 1, axis=0)])
    return np.cumsum(levels * np.diff(data.t, prepend=0)[:, None], axis=0)


def _end_weight(fields: Array, dim: int, run: Array, work: Array) -> float:
    """Return 1, as for the centres of cells, if some field's plain sum is far steadier, or 0.5.

    A sum may change by any mixture of the columns of `work`.
    """
    others = tuple(k for k in range(2, fields.ndim) if k != dim)
    lines, is_step = fields.sum(others), np.diff(run) == 0
    frame = unit_frame(np.diff(work, axis=0)[is_step])

    def unsteadiness(weight: float) -> Array:
        sums = lines.sum(2) - (1 - weight) * (lines[..., 0] + lines[..., -1])
        changes = np.diff(sums, axis=0)[is_step]
        return np.mean((changes - frame @ (frame.T @ changes)) ** 2, axis=0)

    return 1.0 if (_SEAM**2 * unsteadiness(1.0) < unsteadiness(0.5)).any() else 0.5

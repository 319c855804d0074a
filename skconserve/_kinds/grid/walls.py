"""Read from the fields what happens at their ends, and how fine a mesh they need."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import torch

from ..._common import Array
from ..._data.trajectories import Trajectories, spread_out
from .grid import DEGREE, HELD, MIRRORED, OPEN, Axis, Grid
from .mesh import points_needed
from .survey import standard_fields

_VALUES, _ROWS = 200_000, (6, 40)  # rows times points, and rows, that are looked at
_STILL = 0.02  # of the motion inside, below which an end is held
_FLAT = 0.1  # of the slope inside, below which an end reflects
_CHANCE = 2.0  # times its usual size, which noise keeps below on that many rows
_ACCURACY = 1e-4  # deviations; fainter waves set no lower limit on a mesh


def walls_of(grid: Grid, data: Trajectories, noise: float) -> Grid:
    """Return the grid as `Equation.walls` has it. `noise` is in deviations of the fields."""
    rows = spread_out(len(data), int(np.clip(_VALUES // grid.size, *_ROWS)))
    fields, sizes = standard_fields(grid, data.inputs[rows])
    fields = fields[tuple(map(slice, (len(rows), *grid.distinct.shape)))]
    first, lag = _pairs(data, len(rows))
    moves = (data.inputs[first + lag] - data.inputs[first])[:, grid.distinct] / sizes
    axes = []
    for dim, axis in enumerate(grid.axes, start=2):
        wall = replace(axis, modes=0, reach=DEGREE // 2 if axis.length > DEGREE else axis.reach)
        if not axis.is_periodic:
            wall = replace(wall, ends=_condition(axis, dim, fields, moves, noise))
        points = points_needed(fields, wall, dim, _ACCURACY, _CHANCE * noise)
        axes.append(replace(wall, modes=points // 4))
    return replace(grid, axes=tuple(axes))


def _pairs(data: Trajectories, most: int) -> tuple[Array, int]:
    """Return some rows, and a lag that is long enough for motion to outweigh noise."""
    lag = max(int(np.median(data.lengths)) // 3, 1)
    return data.window_starts(lag + 1, most), lag


def _condition(axis: Axis, dim: int, fields: Array, moves: Array, noise: float) -> str:
    """Return HELD if all fields stand still at both ends, MIRRORED if all are flat, or OPEN."""
    if _is_small_at_the_ends(moves, dim, _STILL, 2**0.5 * noise):
        return HELD
    # A slope at an end is a weighted sum of the points, and those weights scale the noise.
    with torch.inference_mode(False), torch.enable_grad():
        line = torch.zeros(axis.length, dtype=torch.float64, device="cpu", requires_grad=True)
        gain = float(torch.autograd.grad(axis.derivative(line, 1, 0)[0], line)[0].norm())
    slopes = axis.derivative(torch.from_numpy(fields), 1, dim).numpy()
    if axis.end_weight == 1:  # the wall is half a cell beyond the last point
        bends = axis.derivative(torch.from_numpy(fields), 2, dim).numpy()
        outward = np.linspace(-0.5, 0.5, axis.length) * axis.spacing
        slopes = slopes + bends * np.expand_dims(outward, tuple(range(dim + 1 - fields.ndim, 0)))
    return MIRRORED if _is_small_at_the_ends(slopes, dim, _FLAT, gain * noise) else OPEN


def _is_small_at_the_ends(values: Array, dim: int, share: float, noise: float) -> bool:
    values = np.moveaxis(values, dim, 2)
    sizes = np.sqrt(np.mean(values**2, axis=(0, *range(3, values.ndim))))  # (fields, points)
    inside = np.sqrt(np.mean(sizes**2, axis=1, keepdims=True))
    return bool((sizes[:, [0, -1]] <= share * inside + _CHANCE * noise).all())

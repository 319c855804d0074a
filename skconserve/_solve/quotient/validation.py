"""Cross-validation of a fit: how far a run lies from the law that the other runs give."""

from __future__ import annotations

import numpy as np
import torch

from ..._common import Array, solved
from ..._compute import to_numpy
from ..._data.trajectories import group_mean
from ..regression import triangle
from .objective import Fit, Objective
from .projection import Jacobian

_UNITS = 8  # of fewer runs, long pieces are left out instead
_LEAST_ROOM = 1e-12  # what the other units know of a number that one unit owns


def left_out_squares(frame: Array, residual: Array, unit: Array) -> Array:
    """Return each unit's mean squared residual, had least squares not seen that unit.

    `frame` (equations, numbers) is an orthonormal frame of the design.
    """
    squares, identity = [], np.eye(frame.shape[1])
    for at in (unit == k for k in np.unique(unit)):
        own = frame[at]
        move = solved((1 + _LEAST_ROOM) * identity - own.T @ own, residual[at] @ own)
        squares.append(np.mean((residual[at] + own @ move) ** 2))
    return np.array(squares)


def optimism(objective: Objective, fit: Fit) -> float:
    """Return the factor by which a typical run's quotient rises once the fit does without it."""
    line, columns = Jacobian.of(objective, fit), objective.columns
    r, size = triangle(line.rows)
    frame = torch.linalg.solve_triangular(r[:-1, :-1], line.rows.T / size, upper=True, left=False)
    at = np.flatnonzero(objective.is_used)
    unit, residual = columns.sample.units(_UNITS)[columns.blocks[at]], to_numpy(line.residual)[at]
    unit, floor = np.unique(unit, return_inverse=True)[1], objective.floor / len(at)
    left_out = left_out_squares(to_numpy(frame)[at], residual, unit)
    return float(np.median((left_out + floor) / (group_mean(residual**2, unit) + floor)))

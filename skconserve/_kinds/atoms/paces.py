"""What the rows show of how atoms move: the units of their velocities, and their time scale."""

from __future__ import annotations

import numpy as np
import torch

from ..._common import TINY, Array
from ..._data.trajectories import Trajectories
from .atoms import Atoms, nearest_image

_WINDOWS = 30
_ROWS = 8  # whose velocities give the move over the middle step
_LEGS = 1, 6  # steps in a move
_SOLVER = 2.0  # times the trapezoid's error, which Verlet's has with one step to a row
_CHANCE = 4.0  # standard errors
_ROUNDING = 1e-9  # of a pace


def unwrapped(atoms: Atoms, changes: Array) -> Array:
    """Return changes of the states, with those of the positions by the nearest image."""
    found, positions = changes.copy(), atoms.columns[:, : atoms.n_axes]
    found[:, positions] = nearest_image(torch.from_numpy(found[:, positions]), atoms.box).numpy()
    return found


def step_weights(t: Array) -> Array:
    """Return the weights that integrate a polynomial over the middle step of each row of times."""
    middle, powers = t.shape[1] // 2, np.arange(t.shape[1])
    step = t[:, [middle]] - t[:, [middle - 1]]
    design = ((t - t[:, [middle - 1]]) / step)[..., None] ** powers
    return step * (1 / (powers + 1) @ np.linalg.inv(design))


def paces(atoms: Atoms, data: Trajectories) -> Array:
    """Return each species' factor from its velocities to the rates of its positions.

    It is 1 where the data cannot tell it from 1. Of several estimates, the one with the narrowest
    limits counts: long moves outweigh the noise of positions, for one.
    """
    longest = int(data.lengths.max())
    half = min(_ROWS, longest) // 2
    legs = [_legs(atoms, data, half, n) for n in _LEGS if n == 1 or 2 * half + n <= longest]
    found = []
    for own in (atoms.species == s for s in range(len(atoms.labels))):
        pairs = [(x[:, own].ravel(), v[:, own].reshape(-1, half)) for x, v in legs]
        trials = (estimate(*pair) for pair in pairs for estimate in (_plain_pace, _fitted_pace))
        pace, low, high = min(trials, key=lambda trial: trial[2] - trial[1])
        found.append(1.0 if low <= 1 <= high else pace)
    return np.array(found)


def _legs(atoms: Atoms, data: Trajectories, half: int, n_steps: int) -> tuple[Array, Array]:
    """Return the moves over some stretches of steps, and the integrals of the velocities there.

    The shapes are (stretches, atoms, axes) and (stretches, atoms, axes, rules). The rules take
    1, 2, ..., `half` rows from either side of each step.
    """
    first = data.window_starts(2 * half + n_steps - 1, _WINDOWS)
    positions, velocities = np.hsplit(atoms.columns, 2)
    moves = np.zeros((len(first), data.n_states))
    weights = np.zeros((len(first), 2 * half + n_steps - 1, half))
    for step in range(half, half + n_steps):
        moves += unwrapped(atoms, data.states[first + step] - data.states[first + step - 1])
        for k in range(1, half + 1):
            at = np.arange(step - k, step + k)
            weights[:, at, k - 1] += step_weights(data.t[first[:, None] + at])
    speeds = data.inputs[first[:, None] + np.arange(weights.shape[1])][..., velocities]
    return moves[:, positions], np.moveaxis(speeds, 1, -1) @ weights[:, None]


def _plain_pace(moves: Array, integrals: Array) -> tuple[float, float, float]:
    """Return the factor from the velocities' integrals to the moves, and its limits.

    `integrals` has a column for each rule, from the trapezoid's on, and the last one counts.
    """
    found = [_bounded_slope(moves, column[:, None]) for column in integrals.T]
    pace, low, high = found[-1]
    bias = _SOLVER * abs(pace - found[0][0])
    return pace, low - bias, high + bias


def _fitted_pace(moves: Array, integrals: Array) -> tuple[float, float, float]:
    """Return the same, with a free factor on what each rule adds to the one before.

    Those take up the errors of long steps and of the data's solver, if there are many frequencies.
    """
    design = np.diff(integrals, prepend=0)
    pace, low, high = _bounded_slope(moves, design)
    # Rules that have not converged leave an error as large as their last gain.
    bias = abs(pace - _bounded_slope(moves, design[:, :-1])[0]) if design.shape[1] > 1 else 0.0
    return pace, low - bias, high + bias


def _bounded_slope(y: Array, design: Array) -> tuple[float, float, float]:
    """Return the coefficient of the first column, and its limits.

    Errors in that column shrink it, so the truth lies between it and the reverse regression's.
    """
    pair, others = np.column_stack([design[:, 0], y]), design[:, 1:]
    x, y = (pair - others @ np.linalg.lstsq(others, pair, rcond=None)[0]).T
    if not abs(x @ y) > 0:
        return 1.0, -np.inf, np.inf
    slope, reverse = float(x @ y / (x @ x)), float(y @ y / (x @ y))
    error = _CHANCE * (abs(slope * (reverse - slope)) / len(y)) ** 0.5 + _ROUNDING * abs(slope)
    return slope, min(slope, reverse) - error, max(slope, reverse) + error


def response_time(atoms: Atoms, data: Trajectories) -> float:
    """Return the time in which a velocity changes by its own size, at most that of the data.

    It is the same for standardised rows, in which all velocities share one scale.
    """
    first, velocities = data.window_starts(2, _WINDOWS), atoms.columns[:, atoms.n_axes :]
    kicks = (data.inputs[first + 1] - data.inputs[first])[:, velocities]
    rates = kicks / (data.t[first + 1] - data.t[first])[:, None, None]
    time = data.inputs[first][:, velocities].std() / (rates.std() + TINY)
    return float(min(time, np.ptp(data.t)))

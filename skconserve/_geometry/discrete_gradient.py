"""Discrete gradients: ``g(z, z') . (z' - z) = I(z') - I(z)`` and ``g(z, z) = grad I(z)``.

Each takes rows of states and parameters, and returns shape (rows, laws, states).
"""

from __future__ import annotations

import numpy as np

from .._common import Array
from .._terms.function import Function

# Below this move a difference quotient is mostly rounding, while the derivative at the midpoint
# satisfies the identity to the cube of the move.
_STILL = 1e-5


def midpoint_gradient(laws: Function, start: Array, end: Array) -> Array:
    """Return Gonzalez's symmetric gradient: that of the midpoint, corrected along the step."""
    n = len(start)
    values, gradients = laws.evaluate(np.concatenate([(start + end) / 2, start, end]))
    gradient = gradients[:n]
    move = (end - start)[:, None, : gradient.shape[2]]
    defect = values[2 * n :] - values[n : 2 * n] - (gradient * move).sum(2)
    square = (move * move).sum(2)
    return gradient + (defect / np.where(square > _STILL**2, square, np.inf))[..., None] * move


def coordinate_increment_gradient(laws: Function, start: Array, end: Array) -> Array:
    """Return Itoh and Abe's gradient, as in the paper: one coordinate moves after another."""
    n, width = start.shape
    corners = np.where(np.tri(width + 1, width, -1, dtype=bool), end[:, None], start[:, None])
    middles = (corners[:, 1:] + corners[:, :-1]) / 2
    gradients = laws.evaluate(middles.reshape(-1, width))[1]
    d = gradients.shape[2]
    derivative = np.einsum("njlj->nlj", gradients.reshape(n, width, laws.n_outputs, d)[:, :d])
    values = laws.values(corners[:, : d + 1].reshape(-1, width)).reshape(n, d + 1, laws.n_outputs)
    move = (end - start)[:, None, :d]
    moves = np.abs(move) > _STILL
    quotient = np.diff(values, axis=1).transpose(0, 2, 1) / np.where(moves, move, 1)
    return np.where(moves, quotient, derivative)


DISCRETE_GRADIENTS = {
    "midpoint": midpoint_gradient,
    "coordinate_increment": coordinate_increment_gradient,
}

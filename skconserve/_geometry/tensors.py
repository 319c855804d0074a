"""Totally antisymmetric tensors, stored as their components with ascending indices."""

from __future__ import annotations

from functools import lru_cache
from itertools import combinations, permutations
from typing import Any

import numpy as np

from .._common import TINY, Array, solved


@lru_cache(maxsize=32)
def contraction_plan(d: int, order: int) -> tuple[Array, Array, Array]:
    """List what each component of a contraction over the last index sums.

    Returns the tensor's component, the vector's entry and the sign, each of shape
    (components of order - 1, d - order + 1).
    """
    place = {indices: k for k, indices in enumerate(combinations(range(d), order))}
    entries = [
        [
            (place[tuple(sorted((*rest, j)))], j, (-1) ** sum(i > j for i in rest))
            for j in range(d)
            if j not in rest
        ]
        for rest in combinations(range(d), order - 1)
    ]
    component, entry, sign = np.moveaxis(np.array(entries), 2, 0)
    return component, entry, sign


def contract(components: Any, vector: Any, plan: tuple[Any, ...]) -> Any:
    """Return the contraction of the last index with a vector, row by row, in NumPy or Torch."""
    component, entry, sign = plan
    return (components[:, component] * vector[:, entry] * sign).sum(-1)


def skew_gradient(components: Array, gradients: Array) -> Array:
    """Return the field ``epsilon grad I1 ... grad In`` for gradients (rows, n, states)."""
    _, n, d = gradients.shape
    for k in reversed(range(n)):
        components = contract(components, gradients[:, k], contraction_plan(d, k + 2))
    return components


def solve_regularised(matrix: Array, right: Array) -> Array:
    """Return the solutions of small systems, row by row, with no weight where gradients vanish."""
    if matrix.shape[1] == 1:
        return right / (matrix + TINY)
    diagonal = np.einsum("nii->ni", matrix)
    ridge = 1e-14 * np.abs(diagonal) + 1e-100
    return solved(matrix + ridge[:, None] * np.eye(matrix.shape[1]), right)


def tangent_part(velocity: Array, gradients: Array, rates: Array | None = None) -> Array:
    """Return each velocity changed along the gradients, so that the laws have `rates`, or none."""
    if not gradients.shape[1]:
        return velocity
    across = gradients.transpose(0, 2, 1)
    excess = gradients @ velocity[..., None] - (0 if rates is None else rates[..., None])
    multipliers = solve_regularised(gradients @ across, excess)
    return velocity - (across @ multipliers)[..., 0]


def least_tensor(velocity: Array, gradients: Array) -> Array:
    """Return the smallest tensor whose skew gradient is the tangent part of `velocity`.

    It is the wedge product of the velocity with the basis dual to the gradients.
    """
    _, n, d = gradients.shape
    dual = solve_regularised(gradients @ gradients.transpose(0, 2, 1), gradients)
    factors = np.concatenate([velocity[:, None], dual], axis=1)
    indices = np.array(list(combinations(range(d), n + 1)))
    return np.linalg.det(factors[:, :, indices].transpose(0, 2, 1, 3))


def full_tensor(components: Array, d: int, order: int) -> Array:
    """Return all the entries of each row's tensor, shape (rows, d, ..., d)."""
    indices = np.array(list(combinations(range(d), order))).T
    tensor = np.zeros((len(components), *[d] * order))
    for shuffle in permutations(range(order)):
        sign = (-1) ** sum(a > b for a, b in combinations(shuffle, 2))
        tensor[(slice(None), *indices[list(shuffle)])] = sign * components
    return tensor

"""How many functions are independent, judged by the singular values of their gradients.

Gradients have shape (rows, functions, states).
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from .._common import TINY, Array

# Combinations this much smaller than their parts are errors of the parts, and must not be blown
# up into new directions.
_CANCELLED = 0.01

_PARALLEL = 1e-6  # an exact fit leaves idle terms, which turn its gradients by far less


def explained_ratio(singular_values: Array) -> Array:
    """Return each squared singular value as a share of their sum."""
    squares = (singular_values / max(singular_values.max(initial=0), TINY)) ** 2
    return squares / max(squares.sum(), TINY)


def stacked_singular_values(gradients: Array) -> Array:
    """Return those of the paper's matrix A, which has one column per function."""
    n, k, d = gradients.shape
    return _padded(
        np.linalg.svd(gradients.transpose(2, 0, 1).reshape(n * d, k), compute_uv=False), k
    )


def pointwise_singular_values(gradients: Array) -> Array:
    """Return the root mean square, over rows, of the singular values of the unit gradients."""
    k = gradients.shape[1]
    if not gradients.any():
        return np.zeros(k)
    values = np.linalg.svd(_unit(decorrelate(_unit(gradients))), compute_uv=False)
    return _padded(np.sqrt((values**2).mean(0)), k)


def decorrelate(gradients: Array) -> Array:
    """Return mixtures of the gradients, with constant weights, that are orthonormal on all rows."""
    variances, axes = np.linalg.eigh(np.einsum("nkd,nld->kl", gradients, gradients))
    kept = variances > _CANCELLED**2 * variances[-1]
    return (axes[:, kept] / np.sqrt(variances[kept])).T @ gradients


SINGULAR_VALUES = {"pointwise": pointwise_singular_values, "stacked": stacked_singular_values}


def rank(gradients: Array, threshold: float, mode: str = "pointwise") -> int:
    """Return the number of singular values whose explained ratio reaches the threshold."""
    return _count(SINGULAR_VALUES[mode](gradients), threshold)


def added_ratio(gradients: Array) -> float:
    """Return the explained ratio of the direction that the last function adds to the others."""
    k = gradients.shape[1] - 1
    before = rank(gradients[:, :k], reachable(0.01, k + 1) / 10) if k else 0
    return float(explained_ratio(pointwise_singular_values(gradients))[before])


def added_sine(gradients: Array) -> float:
    """Return the median sine between the last function's gradient and the others' span."""
    others, last = np.split(_unit(gradients), [-1], axis=1)
    rest = last - last @ np.linalg.pinv(others) @ others
    return float(np.median(np.linalg.norm(rest, axis=2) / (np.linalg.norm(last, axis=2) + TINY)))


def reachable(threshold: float, n_functions: int) -> float:
    """Return the threshold lowered for many functions, whose least ratio falls like 1 / n**2."""
    return threshold * min(1, 4 / n_functions) ** 2


def independent_subset(
    gradients: Array, threshold: float, order: Iterable[int], mode: str = "pointwise"
) -> list[int]:
    """Return the functions that each raise the rank, when they are taken in `order`."""
    kept: list[int] = []
    for k in order:
        if rank(gradients[:, [*kept, k]], threshold, mode) > len(kept):
            kept.append(int(k))
    return kept


def select(gradients: Array, threshold: float, mode: str) -> tuple[Array, list[int]]:
    """Return the singular values, and as many independent functions as the rank."""
    values, k = SINGULAR_VALUES[mode](gradients), gradients.shape[1]
    n = _count(values, threshold)
    kept = independent_subset(gradients, threshold, range(k), mode)[:n]
    while len(kept) < n:  # some pass only together: add whichever stands out most
        others = [j for j in range(k) if j not in kept]
        kept.append(max(others, key=lambda j: SINGULAR_VALUES[mode](gradients[:, [*kept, j]])[-1]))
    return values, sorted(kept)


def _count(singular_values: Array, threshold: float) -> int:
    return int(np.sum(explained_ratio(singular_values) >= max(threshold, 1e-20)))


def _unit(gradients: Array) -> Array:
    gradients = gradients / np.maximum(np.abs(gradients).max(2, keepdims=True), TINY)
    return gradients / np.maximum(np.linalg.norm(gradients, axis=2, keepdims=True), TINY)


def _padded(values: Array, k: int) -> Array:
    return np.pad(values, (0, k - len(values)))


def is_ridge(gradients: Array) -> bool:
    """Tell from gradients (points, states) a curved function of one linear form."""
    unit = gradients / (np.abs(gradients).max(initial=0) + TINY)
    first, *others = np.linalg.svd(unit, compute_uv=False)
    return max(others, default=0) <= _PARALLEL * first and np.ptp(unit, axis=0).max() > _PARALLEL

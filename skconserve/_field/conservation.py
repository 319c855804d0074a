"""Move the numbers of a field as little as possible, until it keeps the laws."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from .._common import TINY, Array
from .._data.preparation import Dataset
from .._geometry.fields import TANGENT
from .._terms.function import Function
from .maps import baseline

# Weights of keeping the laws against following the data. They grow in stages, since the laws are
# curved conditions on a constant inside a term, or on a map.
_WEIGHTS = (1e2, 1e6, 1e6, 1e10, 1e14, 1e18, 1e18)
_CHEAP = 0.3  # of an equation's misfit, that a move may add
_OBLIQUE = 3.0  # times the projection, which would otherwise move the field by itself


class Balance:
    """How the laws change at fixed rows z, under a velocity or in one step of a map."""

    def __init__(self, laws: Function, z: Array, dataset: Dataset) -> None:
        self._laws, self._z, self._is_map = laws, z, dataset.is_map
        self._levels, self._gradients = laws.evaluate(z)
        self._base = baseline(dataset.scaling).values(z) + dataset.scaling.offset
        self._slopes = np.linalg.norm(self._gradients, axis=2) + TINY

    def changes(self, velocity: Array) -> tuple[Array, Array]:
        """Return the changes, (rows, laws), and their gradients by the velocity."""
        if not self._is_map:
            return np.einsum("nkd,nd->nk", self._gradients, velocity), self._gradients
        following = np.hstack([self._base + velocity, self._z[:, velocity.shape[1] :]])
        levels, gradients = self._laws.evaluate(following)
        return levels - self._levels, gradients

    def across(self, changes: Array) -> float:
        """Return the size of the part of a field that crosses the level sets."""
        return _size(changes / self._slopes)

    def is_kept(self, velocity: Array, changes: Array) -> bool:
        return self.across(changes) <= TANGENT / 10 * _size(velocity)


def _size(rows: Array) -> float:
    return float(np.sqrt(np.mean(np.nansum(rows**2, axis=1))))


def conserving(
    numbers: Array,
    curvature: Array,
    changes: Callable[[Array], tuple[Array, Array, Array]],
    balance: Balance,
    is_final: bool,
) -> tuple[Array, Array, bool]:
    """Return the moved numbers, their covariance, and whether they keep the laws exactly.

    `changes` gives the field, the laws' changes and their Jacobian. Terms that hold no field that
    keeps the laws are moved only as far as is cheap. A field that `is_final` would be projected
    anyway, and may move further.
    """
    size = np.sqrt(curvature.diagonal()) + 1e-100
    values, axes = np.linalg.eigh(curvature / size / size[:, None])
    whitening = axes / np.sqrt(values.clip(0) + 1e-14) / size[:, None]  # from unit normal moves
    first, change, slopes = changes(numbers)
    best, move = (numbers, whitening @ whitening.T, False), np.zeros(len(numbers))
    if not change.size:
        return best
    allowance = _OBLIQUE * balance.across(change) if is_final else 0.0
    unit = np.median(size) / np.sqrt(len(first))
    weights = _WEIGHTS[-1:] if balance.is_kept(first, change) else _WEIGHTS
    for weight in weights:
        rows = np.nan_to_num(np.dstack([slopes @ whitening, change]), posinf=0, neginf=0)
        triangle = np.linalg.qr(rows.reshape(-1, len(move) + 1), mode="r") * unit * weight**0.5
        left, stiffness, right = np.linalg.svd(triangle[:, :-1])
        k = len(stiffness)
        pull = right[:k].T @ (stiffness / (1 + stiffness**2) * (triangle[:, -1] @ left[:, :k]))
        freedom = 1 / np.sqrt(1 + np.pad(stiffness, (0, len(move) - k)) ** 2)
        move = move - pull - right.T @ (freedom**2 * (right @ move))
        moved, spread = numbers + whitening @ move, whitening @ right.T * freedom
        velocity, change, slopes = changes(moved)
        is_cheap, is_kept = move @ move < _CHEAP, balance.is_kept(velocity, change)
        if not (is_cheap or _size(velocity - first) <= allowance):
            break
        best = (moved, spread @ spread.T, is_kept) if is_cheap or is_kept else best
    return best

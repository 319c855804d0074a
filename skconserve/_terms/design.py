"""The terms of a basis and their derivatives, as tensors on the training device."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from .._common import Array, chunks
from .._compute import Compute, to_numpy
from .basis import Basis

_CHUNK_ENTRIES = 400_000


def term_values(basis: Basis, z: Array, compute: Compute, block: int = 1) -> Tensor:
    """Return the terms at z, (terms, rows), or their means over blocks of so many rows."""
    rows, parts = compute.index(basis.plan.rows), []
    for part in chunks(len(z), block * max(_CHUNK_ENTRIES // (block * basis.plan.size), 1)):
        table = _table(basis, basis.features.values(z[part]), compute)
        if block > 1:
            table = table.view(len(table), -1, block).mean(2)
        parts.append(table.index_select(0, rows))
    return torch.cat(parts, dim=1) if len(parts) > 1 else parts[0]


class Slopes:
    """Directional derivatives of the terms at fixed rows."""

    def __init__(self, basis: Basis, z: Array, compute: Compute) -> None:
        features, jacobian = basis.features.evaluate(z)
        # Most features depend on one state, so only the entries that are not zero are kept.
        self._features, self._states = np.nonzero(jacobian.any(0))
        self._entries = np.ascontiguousarray(jacobian[:, self._features, self._states].T)
        self._basis, self._compute = basis, compute
        self._table = _table(basis, features, compute)

    def along(self, direction: Array) -> tuple[Tensor, Tensor]:
        """For a direction per row, return the terms that vary and their slopes, (terms, rows)."""
        index, tensor = self._compute.index, self._compute.tensor
        rates = np.zeros((len(self._basis.features), len(direction)))
        for k in np.flatnonzero(np.take(direction.any(0), self._states)):
            rates[self._features[k]] += self._entries[k] * direction[:, self._states[k]]
        links = [(rate, *link) for rate, link in zip(rates, self._basis.plan.partials, strict=True)]
        links = [link for link in links if link[0].any()]
        touched = np.unique(np.concatenate([np.zeros(0, int), *(link[1] for link in links)]))
        slopes = self._table.new_zeros((len(touched), self._table.shape[1]))
        for rate, terms, quotients, powers in links:
            share = (
                self._table.index_select(0, index(quotients))
                .mul_(tensor(powers[:, None]))
                .mul_(tensor(rate))
            )
            slopes.index_add_(0, index(np.searchsorted(touched, terms)), share)
        return index(touched), slopes

    def leverage(self) -> Array:
        """Return, per row, the squared slopes of all terms, each relative to its mean over rows."""
        n, d = self._table.shape[1], self._basis.features.scaling.n_states
        direction = np.random.default_rng(0).choice([-1.0, 1.0], size=(n, d))
        squares = self.along(direction)[1].square_()
        return to_numpy((1 / squares.mean(1).clamp(min=1e-100)) @ squares)

    def gram(self, directions: Array) -> Tensor:
        """Sum the outer products of the slopes over rows and `directions`, (rows, k, states)."""
        total = self._table.new_zeros((len(self._basis), len(self._basis)))
        for k in range(directions.shape[1]):
            touched, slopes = self.along(directions[:, k])
            total[touched[:, None], touched] += gram(slopes)
        return total


def gram(rows: Tensor) -> Tensor:
    """Return ``rows @ rows.T``; for a large one, compute each off-diagonal block only once."""
    if len(rows) < 200:
        return rows @ rows.T
    top, bottom = rows.tensor_split(2)
    across = top @ bottom.T
    return torch.cat([torch.cat([gram(top), across], 1), torch.cat([across.T, gram(bottom)], 1)])


def _table(basis: Basis, features: Array, compute: Compute) -> Tensor:
    values = compute.tensor(features)
    table = values.new_empty((basis.plan.size, features.shape[1]))
    table[0] = 1
    for rows, parents, factors in basis.plan.levels:
        torch.index_select(values, 0, compute.index(factors), out=table[rows])
        table[rows].mul_(table.index_select(0, compute.index(parents)))
    return table

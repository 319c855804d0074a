"""Consecutive pairs of rows, and a network law's discrete gradient on them, in Torch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._common import Array, chunks
from .._compute import Compute
from .._data.trajectories import Trajectories
from .._terms import mlp
from .._terms.features import Features

# In single precision, a difference quotient over a shorter move is mostly rounding.
_STILL = 3e-3
_MOST_ENTRIES = 4_000_000  # of a Jacobian that is evaluated at once


@dataclass(frozen=True)
class Pairs:
    """Rows x and x' that follow each other, and the velocity between them in units of `speed`."""

    start: Array
    end: Array
    velocity: Array
    speed: float

    @classmethod
    def of(cls, data: Trajectories, first: Array) -> Pairs:
        start, end = data.inputs[first], data.inputs[first + 1]
        velocity = (end - start)[:, : data.n_states] / (data.t[first + 1] - data.t[first])[:, None]
        speed = float(np.sqrt((velocity**2).sum(1).mean())) or 1.0
        return cls(start, end, velocity / speed, speed)

    @property
    def middle(self) -> Array:
        return (self.start + self.end) / 2

    @property
    def move(self) -> Array:
        return (self.end - self.start)[:, : self.velocity.shape[1]]


class Stencil:
    """The features at the points where a discrete gradient looks, kept on the device."""

    def __init__(self, pairs: Pairs, features: Features, kind: str, compute: Compute) -> None:
        def tensor(array: Array) -> Tensor:
            return compute.tensor(array, torch.float32)

        n, d = pairs.move.shape
        self._is_midpoint, self.move = kind == "midpoint", tensor(pairs.move)
        steps = np.tri(d + 1, pairs.start.shape[1], -1, dtype=bool)
        corners = np.where(
            steps[[0, -1]] if self._is_midpoint else steps, pairs.end[:, None], pairs.start[:, None]
        )
        at = pairs.middle[:, None] if self._is_midpoint else (corners[:, 1:] + corners[:, :-1]) / 2
        parts = [
            self._slopes(features, at[rows], d)
            for rows in chunks(n, _MOST_ENTRIES // (at[0].size * len(features)))
        ]
        self._at, self._jacobian = (
            torch.cat([tensor(a) for a in arrays]) for arrays in zip(*parts, strict=True)
        )
        self._corners = tensor(
            features.values(corners.reshape(-1, at.shape[2])).T.reshape(n, -1, len(features))
        )

    def _slopes(self, features: Features, at: Array, d: int) -> tuple[Array, Array]:
        values, jacobian = features.evaluate(at.reshape(-1, at.shape[2]))
        jacobian = np.broadcast_to(jacobian, (values.shape[1], len(features), d))
        if not self._is_midpoint:  # each leg needs only the derivative along itself
            jacobian = np.einsum("njfj->njf", jacobian.reshape(len(at), d, -1, d))
        return values.T.reshape(len(at), -1, len(features)), jacobian.astype(np.float32)

    def gradient(self, law: list[Tensor], rows: Tensor) -> Tensor:
        """Return the discrete gradient of a network with one output, (rows, states)."""
        move, jacobian = self.move[rows], self._jacobian[rows]
        slopes = mlp.input_gradient(law, self._at[rows].flatten(0, 1))
        change = mlp.forward(law, self._corners[rows].flatten(0, 1)).view(len(move), -1).diff()
        if self._is_midpoint:
            gradient = (slopes[:, None] @ jacobian)[:, 0]
            square = move.square().sum(1, keepdim=True)
            defect = change - (gradient * move).sum(1, keepdim=True)
            return gradient + defect * (square > _STILL**2) / square.clamp(min=_STILL**2) * move
        derivative = (slopes.view_as(jacobian) * jacobian).sum(2)
        moves = move.abs() > _STILL
        return torch.where(moves, change / torch.where(moves, move, 1), derivative)

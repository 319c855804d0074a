"""A field that is a constant matrix times the gradient of a law, as Hamilton's equations are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .expansion import Expansion

_STEP = 1e-5  # of a deviation, for a central difference


@dataclass(frozen=True)
class Flow:
    """``gradient @ matrix``, for a law with one output and a matrix (states, outputs)."""

    law: Expansion
    matrix: Array

    def __post_init__(self) -> None:
        states = self.law.basis.features.scaling.n_states
        if self.law.n_outputs != 1 or self.matrix.ndim != 2 or len(self.matrix) != states:
            raise ValueError("the matrix of a flow does not match its law")

    @property
    def n_outputs(self) -> int:
        return self.matrix.shape[1]

    @property
    def width(self) -> int:
        return self.law.width

    def mix(self, matrix: Array) -> Flow:
        return Flow(self.law, self.matrix @ matrix)

    def values(self, z: Array) -> Array:
        return self.law.evaluate(z)[1][:, 0] @ self.matrix

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        steps = _STEP * np.eye(len(self.matrix), z.shape[1])
        changes = [self.values(z + step) - self.values(z - step) for step in steps]
        return self.values(z), np.stack(changes, axis=2) / (2 * _STEP)

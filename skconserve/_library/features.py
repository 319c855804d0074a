"""The elementary functions of the state that bases multiply and networks take in."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._common import Array
from .._data.scaling import Scaling

KINDS = ("identity", "sin", "cos", "log", "inverse", "distance", "log_distance")


@dataclass(frozen=True)
class Feature:
    """``(g - shift) / size``, with g a function of some columns in the user's units.

    A distance runs from the point in `columns` to the point in `other`, or to the origin,
    and is raised to `power`.
    """

    kind: str
    columns: tuple[int, ...]
    other: tuple[int, ...] = ()
    power: int = 1
    shift: float = 0.0
    size: float = 1.0

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            raise ValueError(f"unknown kind of feature {self.kind!r}")

    def evaluate(self, x: Array) -> tuple[Array, Array]:
        """Return g, shape (rows,), and its derivatives by ``columns + other``, (rows, columns)."""
        u = x[:, self.columns]
        if self.kind in ("distance", "log_distance"):
            u = u - x[:, self.other] if self.other else u
            square = (u * u).sum(1, keepdims=True)
            if self.kind == "distance":
                g = square ** (self.power / 2)
                slope = self.power * g / square * u
            else:
                g, slope = np.log(square) / 2, u / square
            return g[:, 0], np.hstack([slope, -slope]) if self.other else slope
        if self.kind == "sin":
            return np.sin(u[:, 0]), np.cos(u)
        if self.kind == "cos":
            return np.cos(u[:, 0]), -np.sin(u)
        if self.kind == "log":
            return np.log(u[:, 0]), 1 / u
        if self.kind == "inverse":
            return 1 / u[:, 0], -1 / u**2
        return u[:, 0], np.ones_like(u)

    def standardised(self, x: Array) -> Feature:
        g = self.evaluate(x)[0]
        return replace(self, shift=float(g.mean()), size=float(g.std()) or 1.0)


@dataclass(frozen=True)
class Features:
    """Several features, evaluated at standardised inputs z of shape (rows, inputs)."""

    scaling: Scaling
    items: tuple[Feature, ...]

    def __len__(self) -> int:
        return len(self.items)

    @cached_property
    def _affine(self) -> tuple[Array, Array, list[int]]:
        """Identity features come straight from z, so a large offset costs no digits."""
        center, scale = self.scaling.center, self.scaling.scale
        matrix, offset, curved = np.zeros((len(self), len(scale))), np.zeros((len(self), 1)), []
        for place, feature in enumerate(self.items):
            if feature.kind == "identity":
                (column,) = feature.columns
                matrix[place, column] = scale[column] / feature.size
                offset[place] = (center[column] - feature.shift) / feature.size
            else:
                curved.append(place)
        return matrix, offset, curved

    def values(self, z: Array) -> Array:
        """Return the features, shape (features, rows)."""
        return self._evaluate(z, False)[0]

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        """Return the features and their Jacobian by the states, (rows or 1, features, states)."""
        return self._evaluate(z, True)

    def _evaluate(self, z: Array, differentiate: bool) -> tuple[Array, Array]:
        matrix, offset, curved = self._affine
        values, jacobian = matrix @ z.T + offset, matrix[None]
        if curved:
            x = self.scaling.restore(z)
            jacobian = np.repeat(jacobian, len(z), axis=0) if differentiate else jacobian
            for place in curved:
                feature = self.items[place]
                g, slope = feature.evaluate(x)
                values[place] = (g - feature.shift) / feature.size
                if differentiate:
                    columns = list(feature.columns + feature.other)
                    jacobian[:, place, columns] += (
                        slope * self.scaling.scale[columns] / feature.size
                    )
        return values, jacobian[:, :, : self.scaling.n_states]

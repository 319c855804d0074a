"""A trained SiLU network, evaluated and differentiated in NumPy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .features import Features
from .modules.parts import Layers
from .modules.quantities import Inputs, Quantity, applied, binary_unit, in_unit


def _sigmoid(a: Array) -> Array:
    return 0.5 + 0.5 * np.tanh(0.5 * a)  # cannot overflow, and is faster than scipy's expit


@dataclass(frozen=True)
class Network:
    """Layers of shape (inputs + 1, outputs); the last row of each is its bias."""

    features: Features
    layers: tuple[Array, ...]

    def __post_init__(self) -> None:
        widths = [len(self.features), *(layer.shape[1] for layer in self.layers[:-1])]
        if [len(layer) - 1 for layer in self.layers] != widths:
            raise ValueError("the layers of a network do not fit together")

    @property
    def n_outputs(self) -> int:
        return self.layers[-1].shape[1]

    @property
    def width(self) -> int:
        return max(max(layer.shape) for layer in self.layers) * self.features.scaling.n_states

    def mix(self, matrix: Array) -> Network:
        return Network(self.features, (*self.layers[:-1], self.layers[-1] @ matrix))

    def values(self, z: Array) -> Array:
        h = self.features.values(z).T
        for layer in self.layers[:-1]:
            a = h @ layer[:-1] + layer[-1]
            h = a * _sigmoid(a)
        return h @ self.layers[-1][:-1] + self.layers[-1][-1]

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        features, jacobian = self.features.evaluate(z)
        h, slopes = features.T, []
        for layer in self.layers[:-1]:
            a = h @ layer[:-1] + layer[-1]
            gate = _sigmoid(a)
            h = a * gate
            slopes.append(gate + h * (1 - gate))
        last = self.layers[-1]
        back = np.broadcast_to(last[:-1].T[:, None], (self.n_outputs, *h.shape))
        for layer, slope in zip(self.layers[-2::-1], slopes[::-1], strict=True):
            back = (back * slope) @ layer[:-1].T
        return h @ last[:-1] + last[-1], back.transpose(1, 0, 2) @ jacobian

    def quantity(self, inputs: Inputs) -> Quantity:
        """Return a network with one output as a part of a Torch module."""
        inputs, (*hidden, last) = self.features.in_own_units(inputs), self.layers
        features = [in_unit(f.shifted(inputs).times(1 / f.size)) for f in self.features.items]
        unit = binary_unit(np.abs(last).max())
        return applied(Layers([*hidden, last / unit]), features, unit)

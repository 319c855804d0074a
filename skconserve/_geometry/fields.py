"""The two forms of a learned right-hand side, in standardised coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._functions.function import Function
from .tensors import skew_gradient, tangent_part


@dataclass(frozen=True)
class DirectField:
    """The velocity itself, from which the tensor follows. Inputs are clipped to a box."""

    function: Function
    low: Array
    high: Array

    def velocity(self, z: Array, gradients: Array) -> Array:
        return self.function.values(np.minimum(np.maximum(z, self.low), self.high))


@dataclass(frozen=True)
class TensorField:
    """The components of a tensor, which acts on the gradients of the first `n_laws` laws."""

    function: Function
    n_laws: int

    def velocity(self, z: Array, gradients: Array) -> Array:
        return skew_gradient(self.function.values(z), gradients[:, : self.n_laws])


Field = DirectField | TensorField


def tangent_velocity(field: Field, laws: Function, z: Array) -> Array:
    """Return the field's part along the level sets of all the laws, shape (rows, states)."""
    if not laws.n_outputs:
        return field.velocity(z, z)
    gradients = laws.evaluate(z)[1]
    return tangent_part(field.velocity(z, gradients), gradients)

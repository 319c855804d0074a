"""The learned right-hand side, in standardised coordinates."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._data.scaling import Scaling
from .._terms.function import Function, gradients_of, row_chunks
from .tensors import skew_gradient, tangent_part

# Laws have gradients of about unit size. In trials, networks stalled at singular values below
# 0.002, and at less than 3% of the speed that they started with.
_DEPENDENT = 0.02
_AT_REST = 0.1
TANGENT = 1e-9  # a field with a smaller share across the level sets needs no projection


@dataclass(frozen=True)
class Field:
    """A tensor that acts on the gradients of the first `order` - 1 laws to give the velocity.

    At order 1 it is the velocity itself or, of a map, the next states over their scales. Inputs
    are clipped to a box, since a flexible fit runs wild away from its data.
    """

    function: Function  # gives the tensor's independent components
    order: int
    low: Array
    high: Array
    doubt: Function | None = None  # the length of its outputs is the velocity's likely error
    speed: float = 1.0  # the typical length of a velocity

    def components(self, z: Array) -> Array:
        return self.function.values(np.minimum(np.maximum(z, self.low), self.high))


def clipping_box(scaling: Scaling) -> tuple[Array, Array]:
    """Return a box a little larger than the training region, in which positives stay positive."""
    low, high = scaling.box(0.05)
    is_positive = (scaling.low > 0) & np.isfinite(low)
    return np.where(is_positive, np.maximum(low, scaling.standardise(scaling.low / 2)), low), high


def tangent_velocity(field: Field, laws: Function, z: Array) -> Array:
    """Return the field's part along the level sets of all the laws, shape (rows, states)."""
    if not laws.n_outputs:
        return field.components(z)
    gradients = laws.evaluate(z)[1]
    velocity = skew_gradient(field.components(z), gradients[:, : field.order - 1])
    return tangent_part(velocity, gradients)


def balanced_velocity(field: Field, laws: Function, rates: Function, z: Array) -> Array:
    """Return the velocity nearest to the field's under which the laws change at their rates."""
    return tangent_part(field.components(z), laws.evaluate(z)[1], rates.values(z))


def tangent_velocity_of(field: Field, laws: Function, z: Array) -> Array:
    """Return `tangent_velocity` for any number of rows, evaluated in chunks."""
    parts = row_chunks(max(laws, field.function, key=lambda f: f.width), len(z))
    return np.concatenate([tangent_velocity(field, laws, z[part]) for part in parts])


def has_stalled(field: Field, laws: Function, start: Array, end: Array) -> Array:
    """Tell which paths have come to rest where the laws' gradients are dependent.

    A skew-gradient field can vanish there whatever the system does.
    """
    if field.order == 1:
        return np.zeros(len(end), bool)
    before, after = (
        np.linalg.norm(tangent_velocity_of(field, laws, z), axis=1) for z in (start, end)
    )
    least = np.linalg.svd(gradients_of(laws, end), compute_uv=False)[:, -1]
    return (after < _AT_REST * before) & (least < _DEPENDENT)

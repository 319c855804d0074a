"""Arithmetic that keeps the units out of the tensors.

In SI units the powers of a length leave the range of single precision. So each part computes a
number of moderate size, and its unit is worked out once, here, in double precision.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple

import numpy as np
from torch import Tensor, nn

from .parts import Call, Column, Linear, Nested, Number, Step

SAMPLE_ROWS = 15  # enough to tell an order of magnitude
_CANCELLED = 1e-6  # of a summand; a sample that shows a smaller sum has missed where it is large


class Quantity(NamedTuple):
    """`unit` times the value of `part`, or without a part just the number `unit`."""

    unit: float
    part: nn.Module | None = None
    sample: Any = None  # the part's values on some rows in the range of the data

    def times(self, number: float) -> Quantity:
        return self._replace(unit=self.unit * number)


@dataclass(frozen=True)
class Inputs:
    """The columns that parts can read: the unit and a sample of each, by place."""

    units: Any
    samples: Any

    def __call__(self, place: int) -> Quantity:
        """Return a new part that reads one column."""
        return column(place, self.units[place], self.samples[place])


def binary_unit(sizes: Any) -> Any:
    """Return the powers of two nearest to some sizes, or 1 for 0. To divide by one is exact."""
    sizes = np.where(np.isfinite(sizes) & (np.abs(sizes) > 0), np.abs(sizes), 1.0)
    return np.ldexp(1.0, np.rint(np.log2(sizes)).astype(int))


def column(place: int, unit: float, sample: Tensor) -> Quantity:
    """Return a new part that reads the column at a place, which is counted in `unit`."""
    return Quantity(float(unit), Column(int(place)), sample)


def applied(step: Step, arguments: Sequence[Quantity], unit: float = 1.0) -> Quantity:
    """Return `unit` times a step's function of the arguments' parts, whatever their own units."""
    step.parts = nn.ModuleList(a.part for a in arguments)  # type: ignore[misc]
    return Quantity(float(unit), step, step.combine(*(a.sample for a in arguments)))


def in_unit(quantity: Quantity, unit: float = 1.0) -> Quantity:
    """Return the same quantity, with a part that counts it in `unit`."""
    if quantity.part is None:
        number = Number(value=quantity.unit / unit)
        return Quantity(unit, number, number.value)
    return applied(Linear(weights=[quantity.unit / unit], offset=0.0), [quantity], unit)


def positive(quantity: Quantity) -> Quantity:
    """Return the same quantity, in a positive unit."""
    return quantity if quantity.unit > 0 else in_unit(quantity, -quantity.unit or 1.0)


def total(summands: Sequence[Quantity]) -> Quantity:
    """Return the sum, in a unit near its usual size."""
    offset = float(sum(s.unit for s in summands if s.part is None))
    if not (varying := [s for s in summands if s.part is not None]):
        return Quantity(offset)
    values: Any = sum(s.unit * s.sample for s in varying) + offset
    usual = float(values.abs().nanmedian().nan_to_num(0, 0))
    unit = binary_unit(max(usual, *(_CANCELLED * abs(s.unit) for s in varying)))
    step = Linear(weights=[s.unit / unit for s in varying], offset=offset / unit)
    return applied(step, varying, unit)


def product(factors: Sequence[Quantity]) -> Quantity:
    """Return the product, in the product of the units."""
    unit, varying = prod(f.unit for f in factors), [f for f in factors if f.part is not None]
    if len(varying) > 1:
        return applied(Call("mul"), varying, unit)
    return varying[0]._replace(unit=unit) if varying else Quantity(unit)


def nested(inner: Mapping[int, Quantity], outer: Callable[[Inputs], Quantity]) -> Quantity:
    """Return a function of some quantities, by place, each of which is computed once."""
    units = {place: quantity.unit for place, quantity in inner.items()}
    result = outer(Inputs(units, {place: quantity.sample for place, quantity in inner.items()}))
    if result.part is None:
        return result
    return applied(Nested(result.part, list(inner)), list(inner.values()), result.unit)

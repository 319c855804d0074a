"""What one member adds to a sum, as a function of that member's variables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from operator import mul
from typing import Any

import numpy as np
import sympy
import torch
from torch import Tensor, nn

from .._common import Array
from .features import Feature, Identity
from .modules.quantities import SAMPLE_ROWS, Inputs, Quantity, in_unit, nested, product, total
from .numbers import to_sympy

Span = tuple[float, float]
Values = Mapping[int, Array]  # of the variables, by place; their shapes broadcast


@dataclass(frozen=True)
class Summand:
    """The product of `factors`, each less its shift, and less the same product at the `cutoffs`.

    A factor reads a variable as the column at that variable's place. `spans` holds each place with
    its range on the data, and `cutoffs` the places at which members enter and leave the sum.
    """

    factors: tuple[Feature, ...]
    spans: tuple[tuple[int, Span], ...]
    cutoffs: tuple[tuple[int, float], ...] = ()

    @cached_property
    def is_monomial(self) -> bool:
        return all(isinstance(factor, Identity) for factor in self.factors)

    @cached_property
    def _powers(self) -> list[tuple[Feature, int]]:
        return list(Counter(self.factors).items())

    def _at_cutoffs(self, values: Values) -> Values:
        return {**values, **{place: np.array(cutoff) for place, cutoff in self.cutoffs}}

    def values(self, values: Values) -> Array:
        """Return the summand, in the shape that the variables which it reads broadcast to."""
        if self.cutoffs:
            return self._product(values) - self._product(self._at_cutoffs(values))
        return self._product(values)

    def _product(self, values: Values) -> Array:
        factors = [(factor_values(f, values), n) for f, n in self._powers]
        return _multiplied([value for value, n in factors for _ in range(n)])

    def slopes(self, values: Values) -> dict[int, Array]:
        """Return the summand's derivative by each variable that it reads, by place."""
        slopes = self._product_slopes(values)
        if self.cutoffs and (others := slopes.keys() - dict(self.cutoffs).keys()):
            outside = self._product_slopes(self._at_cutoffs(values))
            slopes |= {place: slopes[place] - outside[place] for place in others}
        return slopes

    def _product_slopes(self, values: Values) -> dict[int, Array]:
        needs_values = len(self.factors) > 1
        known = [(factor_values(f, values), n) for f, n in self._powers] if needs_values else []
        slopes: dict[int, Array] = {}
        for k, (factor, power) in enumerate(self._powers):
            rest = [v for j, (v, n) in enumerate(known) for _ in range(n - 1 if j == k else n)]
            for place, own in factor_slopes(factor, values).items():
                slope = _multiplied([power * own if power > 1 else own, *rest])
                slopes[place] = slopes[place] + slope if place in slopes else slope
        return slopes

    def tensor(self, values: Mapping[int, Tensor]) -> Tensor:
        """Return what `values` does, in Torch."""
        if self.factors and self.is_monomial and not self.cutoffs:
            plain = ((values[f.columns[0]], f.shift) for f in self.factors)
            return reduce(mul, (u - shift if shift else u for u, shift in plain))
        like = next(iter(values.values()))
        part, unit = _module(self, like.device, like.dtype)
        return unit * part(values.__getitem__)

    def quantity(self, units: Mapping[int, float]) -> Quantity:
        """Return the summand as a part that reads each variable, at its place, in its unit."""
        samples = {}
        for place, (low, high) in self.spans:
            ends = (low / units[place], high / units[place]) if low < high else (0.5, 1.5)
            samples[place] = torch.from_numpy(np.linspace(*ends, SAMPLE_ROWS))
        inputs = Inputs(units, samples)

        def factors(variables: Inputs) -> Quantity:
            return product([factor.shifted(variables) for factor in self.factors])

        if self.is_monomial:
            inside = factors(inputs)
        else:  # a sum of one quantity recounts it in a unit near its size
            inside = nested({place: total([inputs(place)]) for place in samples}, factors)
        if self.cutoffs:
            ends_at = {place: in_unit(Quantity(c), c) for place, c in self.cutoffs}
            outside = nested({place: inputs(place) for place in samples} | ends_at, factors)
            inside = total([inside, outside.times(-1.0)])
        return inside if inside.part else in_unit(inside)

    def expression(
        self, symbols: Mapping[int, sympy.Expr], calls: Mapping[Feature, sympy.Expr] | None = None
    ) -> sympy.Expr:
        """Return the summand in a symbol for each place, with `calls` in place of some factors."""
        inside = sympy.Mul(*self.expressions(symbols, calls))
        if not self.cutoffs:
            return inside
        if {j for factor in self.factors for j in factor.columns} <= dict(self.cutoffs).keys():
            return inside - to_sympy(float(self._product(self._at_cutoffs({}))))
        return inside - inside.xreplace({symbols[j]: to_sympy(c) for j, c in self.cutoffs})

    def expressions(
        self, symbols: Any, calls: Mapping[Feature, sympy.Expr] | None = None
    ) -> list[sympy.Expr]:
        """Return each factor less its shift, in the same way."""
        calls = calls or {}
        return [(calls.get(f) or f.expression(symbols)) - to_sympy(f.shift) for f in self.factors]


def as_table(feature: Feature, values: Values) -> tuple[Array, tuple[int, ...]]:
    """Return variables as rows that a feature can read, and the shape that they had."""
    places = feature.columns
    if len(places) == 1:  # which needs no copy
        own = values[places[0]]
        return np.broadcast_to(own.reshape(-1, 1), (own.size, places[0] + 1)), own.shape
    shape = np.broadcast_shapes(*(values[place].shape for place in places))
    table = np.zeros((max(places) + 1, *shape))
    for place in places:
        table[place] = values[place]
    return table.reshape(len(table), -1).T, shape


def factor_values(feature: Feature, values: Values) -> Array:
    """Return a feature of some variables, less its shift, in their shape."""
    if isinstance(feature, Identity):
        own = values[feature.column]
        return own - feature.shift if feature.shift else own
    table, shape = as_table(feature, values)
    return (feature.values(table) - feature.shift).reshape(shape)


def factor_slopes(feature: Feature, values: Values) -> dict[int, Array]:
    """Return a feature's derivative by each variable that it reads, by place."""
    if isinstance(feature, Identity):
        return {feature.column: np.ones(())}
    table, shape = as_table(feature, values)
    slopes = zip(feature.columns, feature.jacobian(table).T, strict=True)
    return {place: slope.reshape(shape) for place, slope in slopes}


def _multiplied(factors: list[Array]) -> Array:
    return reduce(mul, factors) if factors else np.ones(())


@lru_cache(64)
@torch.inference_mode(False)
def _module(summand: Summand, device: torch.device, dtype: torch.dtype) -> tuple[nn.Module, float]:
    """Return the part and the unit that `Summand.tensor` uses. No user's module reaches them."""
    with np.errstate(all="ignore"):
        unit, part, _ = summand.quantity({place: 1.0 for place, _ in summand.spans})
    assert part is not None
    return part.to(device, dtype), unit

"""Elementary functions of a weighted sum, whose constants can be fitted."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy

from .._common import TINY, Array
from .features import Feature
from .numbers import to_sympy

OFFSET, SCALE, EXPONENT = 0, 1, -1  # places among a feature's constants


@dataclass(frozen=True)
class Summand:
    """``weight * x[factor] * (x[column] - x[other] - center) ** degree``, of degree 1 or 2."""

    column: int
    other: int | None = None
    degree: int = 1
    factor: int | None = None
    weight: float = 1.0
    center: float = 0.0

    def __post_init__(self) -> None:
        if self.degree not in (1, 2):
            raise ValueError("a summand's degree must be 1 or 2")

    @property
    def columns(self) -> list[int]:
        return [j for j in (self.column, self.other, self.factor) if j is not None]

    def base(self, x: Any) -> Any:
        """Take the columns as the items of x, which may be arrays or symbols."""
        return x[self.column] if self.other is None else x[self.column] - x[self.other]


@dataclass(frozen=True)
class Argument:
    """``offset + scale * sum(summands)``: a linear form, or a sum of squares such as a distance."""

    summands: tuple[Summand, ...]
    offset: float = 0.0
    scale: float = 1.0

    @classmethod
    def of(cls, column: int) -> Argument:
        return cls((Summand(column),))

    @classmethod
    def squared_distance(cls, point: Sequence[int], other: Sequence[int] = ()) -> Argument:
        """Measure from `other`, or from the origin."""
        ends = other or [None] * len(point)  # type: ignore[list-item]
        return cls(tuple(Summand(a, b, 2) for a, b in zip(point, ends, strict=True)))

    @cached_property
    def columns(self) -> tuple[int, ...]:
        return tuple(dict.fromkeys(j for s in self.summands for j in s.columns))

    def values(self, x: Array) -> Array:
        total: Any = self.offset
        for s in self.summands:
            u = s.base(x.T) - s.center
            u = u * u if s.degree == 2 else u
            total = total + self.scale * s.weight * (u if s.factor is None else u * x[:, s.factor])
        return total

    def jacobian(self, x: Array) -> Array:
        result, place = np.zeros((len(self.columns), len(x))), self.columns.index
        for s in self.summands:
            u, weight = s.base(x.T) - s.center, self.scale * s.weight
            slope = 2 * weight * u if s.degree == 2 else weight
            if s.factor is not None:
                slope = slope * x[:, s.factor]
                result[place(s.factor)] += weight * u**s.degree
            result[place(s.column)] += slope
            if s.other is not None:
                result[place(s.other)] -= slope
        return result.T

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        total = sum(
            to_sympy(s.weight)
            * (1 if s.factor is None else symbols[s.factor])
            * (s.base(symbols) - to_sympy(s.center)) ** s.degree
            for s in self.summands
        )
        return to_sympy(self.offset) + to_sympy(self.scale) * total


@dataclass(frozen=True)
class Elementary(Feature):
    """``f(argument)``. `free` lists the constants that are fitted, and not given."""

    argument: Argument
    free: tuple[int, ...] = field(default=(), kw_only=True)

    @abstractmethod
    def outer(self, u: Any, module: Any) -> Any:
        """Return f(u), with the functions of NumPy or of SymPy."""

    @abstractmethod
    def outer_slope(self, u: Array) -> Array: ...

    @property
    @abstractmethod
    def own_constants(self) -> tuple[int, ...]:
        """Those of OFFSET, SCALE and EXPONENT that no coefficient in front of f could replace."""

    @property
    def columns(self) -> tuple[int, ...]:
        return self.argument.columns

    @property
    def constants(self) -> tuple[float, ...]:
        """The offset, the scale, each summand's weight and center, and any exponent."""
        a = self.argument
        return (a.offset, a.scale, *(c for s in a.summands for c in (s.weight, s.center)))

    @property
    def adjustable(self) -> tuple[int, ...]:
        """The places of all the constants that could be fitted together."""
        summands = list(enumerate(self.argument.summands, start=1))
        weights = [2 * k for k, _ in summands[1:]]
        centers = [2 * k + 1 for k, s in summands if s.degree == 2 or s.factor is not None]
        return (*self.own_constants, *weights, *centers)

    def with_constants(self, c: Sequence[float]) -> Elementary:
        summands = tuple(
            Summand(s.column, s.other, s.degree, s.factor, c[2 * k], c[2 * k + 1])
            for k, s in enumerate(self.argument.summands, start=1)
        )
        return replace(self, argument=Argument(summands, c[OFFSET], c[SCALE]))

    @cached_property
    def length(self) -> float:
        inner = sum(len(s.columns) + (s.degree - 1) / 2 for s in self.argument.summands)
        numbers = sum(abs(c) not in (0, 1) for c in self.constants)
        inner += 2.5 * (len(self.argument.summands) - 1)
        return 1.75 + inner + (numbers + bool(self.argument.offset)) / 2

    def values(self, x: Array) -> Array:
        return self.outer(self.argument.values(x), np)

    def jacobian(self, x: Array) -> Array:
        return self.outer_slope(self.argument.values(x))[:, None] * self.argument.jacobian(x)

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        return self.outer(self.argument.expression(symbols), sympy)

    def clearance(self, x: Array, noise: Array) -> Array:
        if not self.is_singular:
            return super().clearance(x, noise)
        is_linear = all(s.degree == 1 and s.factor is None for s in self.argument.summands)
        slopes = self.argument.jacobian(x[:1] if is_linear else x)
        blur = np.sqrt(slopes**2 @ noise[list(self.columns)] ** 2)
        return self.argument.values(x) / (blur + TINY**0.5)


@dataclass(frozen=True)
class Sine(Elementary):
    own_constants = (OFFSET, SCALE)

    def outer(self, u: Any, module: Any) -> Any:
        return module.sin(u)

    def outer_slope(self, u: Array) -> Array:
        return np.cos(u)

    def derivatives(self) -> list[tuple[Feature, ...]]:
        return [(Cosine(self.argument),)]


@dataclass(frozen=True)
class Cosine(Elementary):
    own_constants = (OFFSET, SCALE)

    def outer(self, u: Any, module: Any) -> Any:
        return module.cos(u)

    def outer_slope(self, u: Array) -> Array:
        return -np.sin(u)

    def derivatives(self) -> list[tuple[Feature, ...]]:
        return [(Sine(self.argument),)]


@dataclass(frozen=True)
class Exponential(Elementary):
    own_constants = (SCALE,)

    def outer(self, u: Any, module: Any) -> Any:
        return module.exp(u)

    def outer_slope(self, u: Array) -> Array:
        return np.exp(u)

    def derivatives(self) -> list[tuple[Feature, ...]]:
        return [(Exponential(self.argument),)]


@dataclass(frozen=True)
class Logarithm(Elementary):
    own_constants = (OFFSET,)
    is_singular = True

    def outer(self, u: Any, module: Any) -> Any:
        return module.log(u)

    def outer_slope(self, u: Array) -> Array:
        return 1 / u

    def derivatives(self) -> list[tuple[Feature, ...]]:
        return [(Power(self.argument, -1.0),)]


@dataclass(frozen=True)
class Power(Elementary):
    exponent: float
    own_constants = (OFFSET, EXPONENT)

    @property
    def is_singular(self) -> bool:
        return self.exponent < 0 or self.exponent % 1 != 0

    @property
    def constants(self) -> tuple[float, ...]:
        return (*super().constants, self.exponent)

    def with_constants(self, c: Sequence[float]) -> Elementary:
        return Power(super().with_constants(c).argument, c[EXPONENT], free=self.free)

    def outer(self, u: Any, module: Any) -> Any:
        return u ** (to_sympy(self.exponent) if module is sympy else self.exponent)

    def outer_slope(self, u: Array) -> Array:
        return self.exponent * u ** (self.exponent - 1)

    def derivatives(self) -> list[tuple[Feature, ...]]:
        return [(Power(self.argument, round(self.exponent - 1, 12)),)]

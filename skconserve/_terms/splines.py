"""A free curve: a spline of some function of the columns."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import sympy
from scipy.interpolate import BSpline, PPoly
from scipy.special import ndtr, ndtri

from .._common import Array
from .features import Constant, Feature
from .formula import Formula
from .modules.parts import Curve
from .modules.quantities import Inputs, Quantity, applied, binary_unit, positive

DEGREE = 5
_EVEN = 0.3  # the share of the knots that is spread evenly; the others follow the data
_LEAST = 0.2  # of an equal share of the values, that the outer intervals hold
_OUTERMOST = 10  # values beyond the last normal score
_APART = 1e-3  # of an even spacing, so that rounded values never make two knots one
_QUANTILES = np.linspace(0, 1, 33)
# A curve is charged more than two named functions, so that it never displaces them.
_SYMBOLS = 22.0


def place_knots(t: Array, size: int) -> tuple[float, ...]:
    """Return the knots of `size` B-splines that cover the values t, with no interval left empty."""
    even = np.linspace(0, 1, size - DEGREE + 1)
    shares = np.concatenate([_QUANTILES, _LEAST * even, 1 - _LEAST * even[::-1]])
    found = np.sort(t)[np.rint(shares * (len(t) - 1)).astype(int)]
    grid, bounds = found[: len(_QUANTILES)], found[len(_QUANTILES) :].reshape(2, -1)
    share = (1 - _EVEN) * _QUANTILES + _EVEN * (grid - grid[0]) / (grid[-1] - grid[0])
    inner = np.interp(even, share, grid).clip(*bounds).tolist()
    return (*inner[:1] * DEGREE, *inner, *inner[-1:] * DEGREE)


def place_pooled_knots(t: Array, size: int) -> tuple[float, ...]:
    """Return knots at evenly spaced normal scores, for the many values of like members.

    These reach far into the tails, where a potential is steepest.
    """
    reach, even = -ndtri(min(_OUTERMOST / len(t), _LEAST)), np.linspace(0, 1, size - DEGREE + 1)
    shares = np.hstack([0, ndtr(reach * (2 * even[1:-1] - 1)), 1])
    inner = np.sort(t)[np.rint(shares * (len(t) - 1)).astype(int)]
    inner += _APART * (inner[0] + even * np.ptp(inner) - inner)
    return (*inner[:1].tolist() * DEGREE, *inner.tolist(), *inner[-1:].tolist() * DEGREE)


@dataclass(frozen=True)
class Spline(Feature):
    """``g(argument)``, which goes on as a straight line beyond its outer knots."""

    argument: Formula
    knots: tuple[float, ...]
    coefficients: tuple[float, ...]
    label: int = 0  # stays the same while a search refits the curve

    def __post_init__(self) -> None:
        if not 0 <= self.degree <= DEGREE:
            raise ValueError("the knots of a curve do not match its coefficients")

    @classmethod
    def blank(cls, argument: Formula, size: int, label: int) -> Spline:
        """Return a curve that is still to be given its knots and fitted."""
        return cls(argument, (0.0,) * (size + DEGREE + 1), (0.0,) * size, label)

    @property
    def degree(self) -> int:
        return len(self.knots) - len(self.coefficients) - 1

    @property
    def span(self) -> tuple[float, float]:
        return self.knots[0], self.knots[-1]

    @property
    def columns(self) -> tuple[int, ...]:
        return self.argument.columns

    @property
    def order(self) -> tuple[Any, ...]:
        return 2, *self.argument.order[1:]

    @property
    def length(self) -> float:
        return _SYMBOLS + self.argument.length

    @property
    def fitted(self) -> tuple[Constant, ...]:
        return self.argument.fitted

    def with_constants(self, changes: Mapping[str, Constant]) -> Spline:
        argument = self.argument.with_constants(changes)
        return self if argument is self.argument else replace(self, argument=argument)

    @cached_property
    def _pieces(self) -> PPoly:
        """The curve as a polynomial on each interval, which is far quicker to evaluate."""
        return PPoly.from_spline(self._with(np.array(self.coefficients)))

    def _with(self, coefficients: Array) -> BSpline:
        return BSpline.construct_fast(np.array(self.knots), coefficients, self.degree)

    def basis(self, t: Array, order: int = 0) -> Array:
        """Return the B-splines, or their derivatives, within the span: (rows, coefficients)."""
        return self._with(np.eye(len(self.coefficients)))(t.clip(*self.span), order)

    def nodes(self, n: int) -> Array:
        """Return n points that cover the span as densely as the B-splines do."""
        centres = np.convolve(self.knots[1:-1], np.ones(self.degree) / self.degree, "valid")
        return np.interp(np.linspace(0, len(centres) - 1, n), np.arange(len(centres)), centres)

    def through(self, function: Callable[[Array], Array]) -> Spline:
        """Return the curve on these knots that comes nearest to a function."""
        t = self.nodes(4 * len(self.coefficients))
        coefficients = np.linalg.lstsq(self.basis(t), function(t), rcond=None)[0]
        return replace(self, coefficients=tuple(coefficients.tolist()))

    def curve(self, t: Array) -> Array:
        """Return g at some values of its argument."""
        inside = t.clip(*self.span)
        values, at = self._pieces(inside), np.flatnonzero(inside != t)
        values[at] += self._pieces(inside[at], 1) * (t - inside)[at]
        return values

    def values(self, x: Array) -> Array:
        return self.curve(self.argument.values(x))

    def jacobian(self, x: Array) -> Array:
        slope = self._pieces(self.argument.values(x).clip(*self.span), 1)
        return slope[:, None] * self.argument.jacobian(x)

    def derivatives(self) -> list[tuple[Feature, ...]]:
        pieces = self._with(np.array(self.coefficients)).derivative()
        coefficients = pieces.c[: len(self.coefficients) - 1].tolist()
        slope = Spline(self.argument, self.knots[1:-1], tuple(coefficients))
        return [(slope, *inner) for inner in self.argument.derivatives() or [()]]

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        t, pieces = self.argument.expression(symbols), self._pieces
        low, high = ([float(self._pieces(end, k)) for k in (1, 0)] for end in self.span)
        cases = [(_horner(low, t - self.span[0]), sympy.Lt(t, self.span[0], evaluate=False))]
        for start, end, row in zip(pieces.x, pieces.x[1:], pieces.c.T.tolist(), strict=False):
            if end > start:
                cases.append((_horner(row, t - start), sympy.Lt(t, end, evaluate=False)))
        return sympy.Piecewise(*cases, (_horner(high, t - self.span[1]), True), evaluate=False)

    def quantity(self, inputs: Inputs) -> Quantity:
        argument = positive(self.argument.quantity(inputs))
        unit = binary_unit(np.abs(self.coefficients).max())
        knots = tuple(np.divide(self.knots, argument.unit))
        reduced = replace(self, knots=knots, coefficients=tuple(np.divide(self.coefficients, unit)))
        return applied(Curve(reduced._pieces), [argument], unit)


def _horner(coefficients: Sequence[float], offset: sympy.Expr) -> sympy.Expr:
    total = sympy.Float(coefficients[0])
    for number in coefficients[1:]:
        total = sympy.Add(sympy.Mul(total, offset, evaluate=False), number, evaluate=False)
    return total

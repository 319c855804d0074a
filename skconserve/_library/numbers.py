"""Numbers as people write them."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from math import floor, log10

import sympy

_DENOMINATORS = (1, 2, 3, 4, 6)
_LARGEST_DENOMINATOR = 200
_LARGEST_SIMPLE = 30  # above this, a half or a third is no more natural than a decimal
_MOST_DIGITS = 10
_REACH = 2.5  # standard errors within which a rounder number may stand in
_LUCK = 10  # on a grid this many errors wide, an estimate seldom falls so close by chance


def to_sympy(value: float) -> sympy.Expr:
    """Return a fraction where the float is one, unless its decimal is as short."""
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    is_endless = float(f"{value:.{_MOST_DIGITS}g}") != value
    is_simple = fraction.denominator in _DENOMINATORS and abs(value) < 1e15
    if float(fraction) == value and (is_simple or (is_endless and abs(value) < 1e6)):
        return sympy.Rational(fraction.numerator, fraction.denominator)
    return sympy.Float(float(value))


def digits(value: float) -> int:
    """Count the digits that it takes to write a number; an odd fraction counts as long."""
    number = to_sympy(abs(value))
    if number.is_Rational and number.q > 1:
        return len(f"{number.p}{number.q}") + 4 * (number.q not in _DENOMINATORS)
    return len(f"{abs(value):.14e}".split("e")[0].replace(".", "").strip("0")) - (number == 1)


def round_numbers(value: float) -> Iterator[tuple[float, float]]:
    """Yield the nearest number on finer and finer grids, each with the grid's spacing."""
    if abs(value) < _LARGEST_SIMPLE:
        yield from ((round(value * q) / q, 1 / q) for q in _DENOMINATORS if round(value * q))
    for n in range(1, _MOST_DIGITS + 1) if value else ():
        yield float(f"{value:.{n}g}"), 10.0 ** (floor(log10(abs(value))) + 1 - n)
        if n == 4 and (fraction := Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)):
            yield float(fraction), 1e-5  # there are many fractions, so one must fit very well


def recognised(value: float, error: float) -> float | None:
    """Return a round number that an estimate meets more closely than chance would have it."""
    for number, spacing in round_numbers(value):
        if spacing >= _LUCK * error and abs(number - value) <= _REACH * error:
            return number
    return None


def significant(value: float, error: float) -> float:
    """Keep the digits down to the first that the error changes."""
    if not value or not 0 < error < float("inf"):
        return value
    n = floor(log10(abs(value))) - floor(log10(2 * error)) + 1
    return float(f"{value:.{min(max(n, 1), _MOST_DIGITS)}g}")

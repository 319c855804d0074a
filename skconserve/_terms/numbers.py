"""Numbers as people write them."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from itertools import chain
from math import floor, isfinite, log10

import numpy as np
import sympy

from .._common import Array

PRECISION = 1e-10  # relative; no table and no fit is more exact
_DENOMINATORS = (1, 2, 3, 4, 6)
_LARGEST_DENOMINATOR = 200
_LARGEST_SIMPLE = 10  # above this, a half or a third is no more natural than a decimal
_MOST_DIGITS = 10
_FRACTION_SPACING = 1e-5  # there are many odd fractions, so one must fit very well
REACH = 2.5  # standard errors within which a rounder number may stand in
_FINER = 200  # two more digits, for a number that has no room left to move
_LUCK = 10  # on a grid this many errors wide, an estimate seldom falls so close by chance


def to_sympy(value: float) -> sympy.Expr:
    """Return a fraction where the float is one, unless its decimal is as short."""
    if not np.isfinite(value):
        return sympy.Float(value)
    fraction = Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)
    is_endless = float(f"{value:.{_MOST_DIGITS}g}") != value
    largest = 1e15 if fraction.denominator == 1 else _LARGEST_SIMPLE
    is_simple = fraction.denominator in _DENOMINATORS and abs(value) < largest
    if float(fraction) == value and (is_simple or (is_endless and abs(value) < 1e6)):
        return sympy.Rational(fraction.numerator, fraction.denominator)
    return sympy.Float(float(value))


def digits(value: float) -> int:
    """Count the digits that it takes to write a number; an odd fraction counts as long."""
    number = to_sympy(abs(value))
    if number.is_Rational and number.q > 1:
        return len(str(number.p)) + (0 if number.q in _DENOMINATORS else 4 + len(str(number.q)))
    if number == 1:  # which is not written
        return 0
    return len(f"{abs(value):.14e}".split("e")[0].replace(".", "").strip("0"))


def round_numbers(value: float, finest: float = 0.0) -> Iterator[float]:
    """Yield the nearest number on finer and finer grids, of a spacing of at least `finest`."""
    if not isfinite(value) or not value:
        return
    if abs(value) < _LARGEST_SIMPLE:
        simple = (round(value * q) / q for q in _DENOMINATORS if 1 / q**2 >= finest)
        yield from filter(None, simple)
    magnitude = floor(log10(abs(value)))
    for n in range(1, _MOST_DIGITS + 1):
        if 10.0 ** (magnitude + 1 - n) >= finest:
            yield float(f"{value:.{n}g}")
        is_turn = n == 4 and finest <= _FRACTION_SPACING
        if is_turn and (fraction := Fraction(value).limit_denominator(_LARGEST_DENOMINATOR)):
            yield float(fraction)


def recognised(value: float, error: float) -> float | None:
    """Return a round number that an estimate meets more closely than chance would have it."""
    numbers = round_numbers(value, _LUCK * error)
    return next((number for number in numbers if abs(number - value) <= REACH * error), None)


def significant(value: float, error: float) -> float:
    """Keep the digits down to the first that the error changes."""
    if not (0 < abs(value) < np.inf and 0 < error < np.inf):
        return value
    n = floor(log10(abs(value))) - floor(log10(2 * error)) + 1
    return float(f"{value:.{max(n, 1)}g}")


def round_in_turn(
    values: Array,
    covariance: Array,
    errors: Array,
    floor: Array | None = None,
    n_rounded: int | None = None,
    recognise: bool = False,
) -> Array:
    """Round one number after another, and let the rest make up for it.

    No error falls below `floor`. Numbers after the first `n_rounded` only follow.
    """
    start, values, covariance = values, values.copy(), covariance.copy()
    factors = errors**2 / np.abs(covariance.diagonal())
    floor = PRECISION * np.abs(values) if floor is None else floor
    reach = REACH * np.fmax(errors, floor)
    waiting = np.argsort((errors / np.abs(values))[:n_rounded]).tolist()
    followers = list(range(len(waiting), len(values)))

    def follow(k: int) -> Array:
        return np.nan_to_num(covariance[:, k] / covariance[k, k], posinf=0, neginf=0)

    def is_within_reach(k: int, number: float) -> bool:
        """Small moves add up, so each number is held to its first value."""
        return bool(
            (np.abs(values + follow(k) * (number - values[k]) - start) <= reach)[waiting].all()
        )

    while waiting:
        now = np.fmax(np.sqrt(np.abs(covariance.diagonal()) * factors), floor)
        simple = ((k, recognised(values.item(k), now.item(k))) for k in waiting if recognise)
        last = waiting[-1]
        options = chain(simple, [(last, significant(values[last], now[last] / 2))])
        fitting = ((k, n) for k, n in options if n is not None and is_within_reach(k, n))
        k, number = next(fitting, (last, significant(values[last], now[last] / _FINER)))
        waiting.remove(k)
        values[waiting + followers] += follow(k)[waiting + followers] * (number - values[k])
        values[k] = number
        covariance -= np.outer(follow(k), covariance[k])
    return values

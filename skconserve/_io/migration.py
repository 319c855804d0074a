"""Readers for the records of formats 1 and 2 that the present format no longer has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy

from .._inference.verdict import Verdict
from .._library.features import Constant, Feature, Identity
from .._library.formula import Formula, column_symbol, constant_symbol, of_column, of_distance
from .._report.findings import Discovery, Finding

_OUTER = {"sine": sympy.sin, "cosine": sympy.cos, "exponential": sympy.exp, "logarithm": sympy.log}


def feature_1(
    kind: str,
    columns: tuple[int, ...],
    other: tuple[int, ...],
    power: int,
    shift: float,
    size: float,
) -> Feature:
    if kind == "identity":
        return Identity(columns[0], shift=shift, size=size)
    if kind == "distance":
        feature = of_distance(lambda q: q ** sympy.Rational(power, 2), columns, other)
    elif kind == "log_distance":
        feature, shift, size = of_distance(sympy.log, columns, other), 2 * shift, 2 * size
    else:
        outer = {"sin": sympy.sin, "cos": sympy.cos, "log": sympy.log, "inverse": lambda u: 1 / u}
        feature = of_column(outer[kind], columns[0])
    return replace(feature, shift=shift, size=size)


def finding_1(verdict: str, **rest: Any) -> Finding:
    return Finding(verdict=Verdict(verdict), **rest)


def discovery_1(**fields: Any) -> Discovery:
    unset = ("n_laws", "tol", "trajectory_column", *["window"] * (fields["window"] is None))
    return Discovery(**fields, unset=unset)


def elementary_2(
    kind: str, argument: dict[str, Any], shift: float, size: float, exponent: float = 1.0
) -> Formula:
    """Read ``f(offset + scale * sum(weight * factor * (column - other - center)**degree))``."""
    places: list[int] = []
    numbers: list[Constant] = []

    def column(j: int | None, default: int = 0) -> Any:
        if j is not None and j not in places:
            places.append(j)
        return default if j is None else column_symbol(places.index(j))

    def number(value: float) -> sympy.Expr:
        numbers.append(Constant(float(value)))
        return constant_symbol(len(numbers) - 1)

    total = sympy.S.Zero
    for s in argument["summands"]:
        if s["degree"] not in (1, 2):
            raise ValueError("a summand's degree must be 1 or 2")
        base = column(s["column"]) - column(s["other"]) - number(s["center"])
        total += number(s["weight"]) * column(s["factor"], 1) * base ** s["degree"]
    inner = number(argument["offset"]) + number(argument["scale"]) * total
    outer = _OUTER[kind](inner) if kind in _OUTER else inner ** number(exponent)
    return Formula(outer, tuple(places), tuple(numbers), shift=shift, size=size).simplified()

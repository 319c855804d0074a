"""Readers for the records of earlier formats that the present format no longer has."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import sympy

from .._data.drives import HELD, SMOOTH, Drives
from .._data.scaling import Scaling
from .._inference.criteria import Criterion
from .._inference.verdict import Verdict
from .._report.findings import Discovery, Finding
from .._terms.features import Constant, Feature, Identity
from .._terms.formula import Formula, column_symbol, constant_symbol, of_column, of_distance

_OUTER = {"sine": sympy.sin, "cosine": sympy.cos, "exponential": sympy.exp, "logarithm": sympy.log}

# Up to format 4 a criterion was stored by name. Each has what its failure meant, and its statistic.
_WORDS_4 = {
    "domain": ("it is undefined on too much of the data", "share of the path left out"),
    "independence": (
        "it is a function of the earlier candidates",
        "threshold over explained ratio",
    ),
    "near_distance": ("it changes too much along runs", "drift per cycle, in radii of a run"),
    "near_cancellation": ("its terms do not cancel", "change per cycle over that of its parts"),
    "near_separation": ("it differs too little between runs", "change per cycle over spread"),
    "fresh_runs": ("it is long, and a few runs can be fitted by chance", "runs lacking"),
    "tol": ("it exceeds tol", "drift"),
    "trend": ("it changes steadily with time", "trend"),
    "state": ("it drifts more than noise explains", "drift that the state explains"),
    "yardstick": ("it drifts more than the errors that the data show", "slow drift"),
    "parameters": ("so few runs cannot show how it depends on the parameters", "runs lacking"),
    "distance": (
        "the data are too few or too noisy to rule out a drift",
        "limit on drift, in radii",
    ),
    "fluctuation": ("it fluctuates nearly as much as its terms", "change over that of its parts"),
    "cancellation": ("its terms cancel only roughly", "slow change over that of its parts"),
    "separation": ("it differs little between runs", "slow change over spread"),
    "chance": ("so few rows can be fitted by chance", "cost of the search over the evidence"),
    "locality": (
        "any flow has such integrals over runs this few or short",
        "slow change, as a share of the motion",
    ),
}
CRITERIA_4 = {
    k: Criterion(k.replace("_", " ").capitalize(), *words) for k, words in _WORDS_4.items()
}


def drives_5(names: list[str], scaling: Scaling, is_held: tuple[bool, ...]) -> Drives:
    timings, none = tuple(HELD if flag else SMOOTH for flag in is_held), (False,) * len(names)
    return Drives(names, scaling, timings, is_declared=none, is_redundant=none)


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

"""Readers for the records of earlier formats that the present format no longer has."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import sympy

from .._common import Array
from .._data.drives import HELD, SMOOTH, Drives
from .._data.scaling import Scaling
from .._dynamics.dynamics import Dynamics
from .._inference.criteria import Criterion
from .._inference.verdict import Verdict
from .._kinds.atoms.motion import Motion
from .._kinds.grid.grid import Grid
from .._kinds.grid.pde import Equation
from .._model import Model
from .._report.findings import Discovery, Finding
from .._report.sums import totals_in
from .._terms.expansion import Expansion
from .._terms.features import Constant, Feature, Identity
from .._terms.formula import Formula, column_symbol, constant_symbol, of_column, of_distance
from .._terms.function import Function
from .._terms.members import Members
from .._terms.products import to_basis
from .._terms.sites import Sites
from .._terms.splines import Spline
from .._terms.totals import Total, Variable, monomial

_NODES = 1000  # at which a band is interpolated, so many that its plot stays as it was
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
    """Return drives that were either held or smooth, and never declared so."""
    timings, none = tuple(HELD if flag else SMOOTH for flag in is_held), (False,) * len(names)
    return Drives(names, scaling, timings, is_declared=none, is_redundant=none)


def variable_5(
    place: int, label: str, noun: str, members: Any, form: Formula, span: tuple[float, float]
) -> Variable[Sites]:
    """Return a variable of like sites, which held its members itself."""
    return Variable(Sites(label, noun, members, form), (), place, span)


def _total_5(members: Members, term: dict[str, Any]) -> Total:
    """Read a `monomial` or a `shape`. The offset of a shape was its value at the cutoff."""
    if "key" not in term:
        return monomial(members, term["factors"])
    key = term["key"]
    if members.noun(key) == "atom":  # the key of a pair was its two species alone
        key = (*key, 0)
    return Total((Variable(members, key, 0, term["span"]),), term["factors"])


def extensive_5(
    medium: Members, terms: Any, coefficients: Array, scaling: Scaling, weights: tuple[float, ...]
) -> Expansion:
    """Return a law of a grid or of atoms as an expansion over totals."""
    basis = to_basis([(_total_5(medium, term),) for term in terms], scaling)
    return Expansion(basis, np.outer(coefficients, weights))


def equation_5(grid: Grid, walls: Grid, terms: Any, coefficients: Array) -> partial[Equation]:
    """Return a PDE of totals, but for its scaling. A monomial without factors was the constant."""
    one = Total((Variable(grid, grid.field(0), 0),), ())
    totals = tuple(_total_5(grid, term) if term["factors"] else one for term in terms)
    return partial(Equation, grid, walls, totals, ((),) * len(totals), coefficients)


def motion_5(**parts: Any) -> partial[Motion]:
    """Return the motion of atoms that nothing drives or slows, but for its scaling."""
    return partial(Motion, power=None, **parts)


def dynamics_5(rule: partial[Dynamics], scaling: Scaling) -> Dynamics:
    """Return an equation or a motion with its scaling, which was stored beside it."""
    return rule(scaling=scaling)


def continuum_5(dynamics: Any, **rest: Any) -> Model:
    """Return the model of a grid or of atoms, whose dynamics were the function of a field."""
    return Model(dynamics=dynamics.field.function, **rest)


def finding_5(law: Function, bands: tuple[Array, ...], **rest: Any) -> Finding:
    """Return a finding with bands at the nodes. A grid's and atoms' lay evenly over the data."""
    totals = [total for total in totals_in(law) if not total.members.is_listed]
    curves = [(t.own[0].span, f) for t in totals for f in t.factors if isinstance(f, Spline)]
    if curves:
        bands = tuple(
            np.interp(curve.nodes(_NODES), np.linspace(*span, len(band)), band)
            for (span, curve), band in zip(curves, bands, strict=False)
        )
    return Finding(law=law, bands=bands, **rest)


def feature_1(
    kind: str,
    columns: tuple[int, ...],
    other: tuple[int, ...],
    power: int,
    shift: float,
    size: float,
) -> Feature:
    """Return a feature that was stored by the name of its function."""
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
    """Return a finding whose verdict was stored as a word."""
    return Finding(verdict=Verdict(verdict), **rest)


def discovery_1(**fields: Any) -> Discovery:
    """Return a fit that did not record which arguments were left unset."""
    unset: tuple[str, ...] = ("n_laws", "tol", "trajectory_column")
    if fields["window"] is None:
        unset += ("window",)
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

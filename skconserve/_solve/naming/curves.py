"""The driver of names: replace the free curves of a law or an equation by closed forms.

For each curve in turn, the regression is reduced to one in that curve's values. The grammar is
matched to this, lot by lot, which forecasts each name's score. The most promising names are then
fitted to the data, and one is kept only if its merit beats the best so far.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from itertools import count, islice
from typing import NamedTuple, Protocol

import numpy as np
import torch

from ..._common import TINY, Array
from ..._compute import Compute, to_numpy
from ..._data.scaling import Scaling
from ..._terms.formula import Formula
from ..._terms.products import (
    Product,
    count_numbers,
    curves_of,
    description_length,
    free_constants,
    most_constants,
    product,
    with_constants,
)
from ..._terms.splines import Spline
from ..quotient.objective import NAMELESS, Fit
from ..quotient.projection import Jacobian
from ..regression import triangle
from .matching import Curve, Matcher, Name
from .spelling import spelled

Names = Mapping[int, Sequence[Product]]  # the terms that stand for each curve, by its label

QUICK = 2  # lots of names; longer ones would only imitate what a structure lacks
_EXTRA_NODES = 6  # beyond a curve's coefficients, so that a name cannot hide between them
_TRIED = 3  # names of one lot that are fitted to the data
_CLOSE = 12.0  # a name whose forecast is worse than the best by more is not fitted
_KNOT_ERROR = 300.0  # times the misfit, that interpolating a true name can add
_MOST_UNNAMED = 2  # curves; a law with more is an approximation, whatever the others are called


class CurvedRegression(Protocol):
    """A regression whose terms may hold free curves and fitted constants.

    `freedom` and `misfit` are those of a `Regression`, and a fit's `quotient` is its squared
    residual.
    """

    @property
    def freedom(self) -> int: ...

    @property
    def compute(self) -> Compute: ...

    @property
    def scaling(self) -> Scaling:
        """The scaling of the columns that the terms read."""

    @property
    def n_inputs(self) -> int:
        """The number of the table's columns, which bounds the length of a short formula."""

    @property
    def exact(self) -> float:
        """A squared residual that only the true formula reaches."""

    def misfit(self, squares: Array | float, n_numbers: Array | int = 0, /) -> Array: ...

    def fitted(self, terms: Sequence[Product]) -> Fit:
        """Return the best fit on these terms, with its constants polished and no idle term."""

    def linearised(self, fit: Fit) -> Jacobian:
        """Return a fit's residual, and its derivatives by all numbers of the fit."""

    def merit(self, fit: Fit) -> float:
        """Return the description length of a fit as an answer; lower is better."""

    def is_knot_limited(self, fit: Fit) -> bool:
        """Tell whether it is the knots, and not the data, that limit a fit with free curves."""

    def prefers_curves(self, fit: Fit, curves: Sequence[Product]) -> bool:
        """Tell whether free curves are a better answer than the names that `fit` has for them."""


class Naming(NamedTuple):
    best: Fit  # a curve that no name suits is still free in it
    rivals: list[Fit]  # every formula that was fitted


def name_curves(
    regression: CurvedRegression, structure: Fit, lots: int | None, prefix: str = "n"
) -> Naming:
    """Return the best formula with names for the free curves of `structure`, and its rivals.

    At most `lots` lots of ever longer names are tried for a curve, and with None all are. The
    names of new constants begin with `prefix`, which keeps them apart from old ones.
    """
    namer = _Namer(regression, structure, lots, prefix)
    return Naming(namer.named(), namer.rivals)


def curve_problem(regression: CurvedRegression, fit: Fit, curve: Spline) -> Curve:
    """Return a fit's least squares in the values of one curve, with all other numbers free."""
    line = regression.linearised(fit)
    own = line.curves[curve]
    # Whatever multiplies the curve could stand in for it, so that is held; of a curve, two values.
    rows = [
        line.terms[[k for k, term in enumerate(fit.terms) if curve not in term]],
        line.constants,
    ]
    for other, splines in line.curves.items():
        is_partner = any(curve in term and other in term for term in fit.terms)
        if other != curve:
            rows.append(_without_extremes(splines, other) if is_partner else splines)
    target = regression.compute.tensor(curve.coefficients) @ own - line.residual
    r, size = triangle(torch.cat([*rows, own]), target, ridged=sum(map(len, rows)))
    n = len(own)
    block = to_numpy(r[-n - 1 :, -n - 1 :])
    nodes = curve.nodes(n + _EXTRA_NODES)
    matrix = block[:-1, :-1] * to_numpy(size[-n:]) @ np.linalg.pinv(curve.basis(nodes))
    # The free curve has also fitted some noise, which no name will.
    rest, numbers = block[-1, -1] ** 2, count_numbers(fit.terms)
    slack = rest * n / max(regression.freedom - numbers, 1)
    if regression.is_knot_limited(fit):  # the knots then also blur the forecast for the true name
        rest *= _KNOT_ERROR
    return Curve(
        nodes,
        matrix,
        block[:-1, -1],
        lambda squares: regression.misfit(rest + np.maximum(squares, slack / 2), numbers - n),
    )


def _without_extremes(rows: torch.Tensor, curve: Spline) -> torch.Tensor:
    """Return a curve's rows but for its highest and lowest value, which hold offset and scale."""
    weights, values = to_numpy(rows.norm(dim=1)) + TINY, np.array(curve.coefficients)
    heights = weights * (values - np.average(values, weights=weights))
    return rows[[k for k in range(len(rows)) if k not in (heights.argmax(), heights.argmin())]]


def with_names(terms: Sequence[Product], names: Names) -> list[Product]:
    """Return the terms with each named curve replaced by its name, multiplied out."""
    for label, atoms in names.items():
        found: list[Product] = []
        for term in terms:
            rest = [f for f in term if not (isinstance(f, Spline) and f.label == label)]
            found += [product(*rest, *a) for a in atoms] if len(rest) < len(term) else [term]
        terms = found
    return list(dict.fromkeys(terms))


def is_pile(terms: Sequence[Product], width: int) -> bool:
    """Tell whether a law in `width` inputs is long, whatever its curves are called."""
    return count_numbers([t for t in terms if not curves_of([t])]) > most_constants(width)


class _Namer:
    """The state of one call of `name_curves`."""

    def __init__(
        self, regression: CurvedRegression, structure: Fit, lots: int | None, prefix: str
    ) -> None:
        self._regression, self._structure, self._lots = regression, structure, lots
        self._names: dict[int, Sequence[Product]] = {}
        self._lengths: dict[int, float] = {}  # of those names
        self._serials = (f"{prefix}{k}" for k in count())
        self.rivals: list[Fit] = []

    def named(self) -> Fit:
        """Return the best formula, after naming the curves, and renaming the doubtful ones."""
        regression, best = self._regression, self._structure
        labels = [g.label for g in sorted(curves_of(best.terms), key=self._turn)]
        for place, label in enumerate(labels):
            if place - len(self._names) < _MOST_UNNAMED:
                best = self._with_name(best, label, best)
        if len(curves_of(best.terms)) < _MOST_UNNAMED:
            for label in labels[:-1]:  # with the others named, each curve is known better
                if self._is_doubtful(best, label):
                    if best.quotient < regression.exact:
                        self._lots = QUICK
                    best = self._with_name(self._unnamed(best, label), label, best)
        for label in list(self._names):
            own = [t for t in self._current(best, {}) if label in _labels([t])][:1]
            if regression.prefers_curves(best, own):
                best = self._unnamed(best, label)
                del self._names[label]
        return best

    def _turn(self, curve: Spline) -> tuple[float, ...]:
        """Return a key that sorts factors first, as their names may make other curves idle.

        Among them the plainest goes first: the one that a short name fits best.
        """
        terms, shortfall = [term for term in self._structure.terms if curve in term], 0.0
        if len(curves_of(terms)) > 1:
            problem = curve_problem(self._regression, self._structure, curve)
            names, _ = next(Matcher(problem, self._regression.compute).names())
            best = min((name.score for name in names), default=np.inf)
            shortfall = best - float(problem.misfit(0.0))
        return -max(map(len, terms)), shortfall, -curve.label

    def _is_doubtful(self, fit: Fit, label: int) -> bool:
        """Tell whether a curve has no name, a sum of functions, or a name that is not exact."""
        name = self._names.get(label, ())
        n_functions = sum(any(isinstance(f, Formula) for f in atom) for atom in name)
        is_inexact = fit.quotient > self._regression.exact and name != [()]
        return not name or n_functions > 1 or is_inexact

    def _current(self, fit: Fit, names: Names) -> tuple[Product, ...]:
        """Return the structure with some names, and with the constants that `fit` has."""
        constants = {c.name: c for c in free_constants(fit.terms)}
        return with_constants(with_names(self._structure.terms, names), constants)

    def _unnamed(self, fit: Fit, label: int) -> Fit:
        """Return `fit` with one curve free again."""
        others = {k: name for k, name in self._names.items() if k != label}
        return self._regression.fitted(self._current(fit, others))

    def _with_name(self, fit: Fit, label: int, best: Fit) -> Fit:
        """Return `fit` with a name for one curve, unless `best` is better."""
        curve = next((g for g in curves_of(fit.terms) if g.label == label), None)
        if curve is None or fit.quotient == np.inf:  # other names have made it idle
            self._names.setdefault(label, [()])
            return best
        regression, compute = self._regression, self._regression.compute
        problem = curve_problem(regression, fit, curve)
        limit = np.inf  # on the forecast of a name that is worth fitting
        if not regression.is_knot_limited(fit):
            limit = float(problem.misfit(0.0)) + description_length([(curve,)]) + NAMELESS
        lots = QUICK if self._names and is_pile(fit.terms, regression.n_inputs) else self._lots
        for lot, (names, longer) in enumerate(islice(Matcher(problem, compute).names(), lots)):
            for name in _shortlist(names, limit, is_first_lot=lot == 0):
                if name.skeleton and name.length > self._longest(label, fit, best):
                    continue
                limit = min(limit, name.score + 2 * _CLOSE)
                serial, scaling = next(self._serials), regression.scaling
                atoms = spelled(name, curve.argument, problem.nodes, serial, scaling, compute)
                rival = regression.fitted(with_names(fit.terms, {label: atoms}))
                self.rivals.append(rival)
                if regression.merit(rival) < regression.merit(best):
                    best, self._names[label], self._lengths[label] = rival, atoms, name.length
                    if best.quotient < min(regression.exact, fit.quotient):
                        return best
            if longer > self._longest(label, fit, best):
                break
        if label not in self._names:  # beside it, a long search for another name is wasted
            self._lots = QUICK
        return best

    def _longest(self, label: int, free: Fit, best: Fit) -> float:
        """Return how long a name may be and still win, if it fits as well as the free curve."""
        named, unnamed = (
            float(self._regression.misfit(fit.quotient, count_numbers(fit.terms)))
            for fit in (best, free)
        )
        return self._lengths.get(label, np.inf) + max(named - unnamed, 0)


def _shortlist(names: Sequence[Name], limit: float, is_first_lot: bool) -> list[Name]:
    """Return the best names of different skeletons, but for those far behind or above `limit`."""
    firsts = {name.skeleton: name for name in reversed(names)}.values()
    best = sorted(firsts, key=lambda name: name.score)[:_TRIED]
    chosen = [name for name in best if name.score < min(best[0].score + _CLOSE, limit)]
    if is_first_lot and not chosen:  # coarse outer knots can spoil a true name's forecast
        chosen = list(names[:1])
    # A polynomial's forecast pays for every power, though few of them may be needed.
    if all(name.skeleton for name in chosen):
        chosen += [name for name in names if not name.skeleton][:1]
    return chosen


def _labels(terms: Sequence[Product]) -> set[int]:
    return {curve.label for curve in curves_of(terms)}

"""Name a law's free curves, one after another, and keep a name only if the data allow it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import count, islice

import numpy as np
import torch

from ..._common import TINY
from ..._compute import to_numpy
from ..._terms.formula import Formula
from ..._terms.products import (
    Product,
    count_numbers,
    curves_of,
    free_constants,
    is_constant,
    most_constants,
    product,
    with_constants,
)
from ..._terms.splines import Spline
from ..quotient.objective import EXACT, NAMELESS, Fit, Objective
from ..quotient.projection import Jacobian, honest, polish, resolve, solve
from ..quotient.pruning import shortest
from ..regression import triangle
from ..resolution import is_complete, is_knot_limited
from .matching import Curve, Matcher, Name
from .spelling import spelled

Names = Mapping[int, Sequence[Product]]  # the terms that stand for each curve, by its label

_EXTRA_NODES = 6  # beyond a curve's coefficients, so that a name cannot hide between them
_TRIED = 3  # names of one lot that are fitted to the data
_CLOSE = 12.0  # a name whose forecast is worse than the best by more is not fitted
_KNOT_ERROR = 300.0  # times the quotient, that interpolating a true name can add
_BELOW_NOISE = 0.8  # of the quotient that noise and the free curves leave
_QUICK = 2  # lots of names; longer ones would only imitate what a structure lacks
_MOST_UNNAMED = 2  # curves; a law with more is an approximation, whatever the others are called


def curve_problem(objective: Objective, fit: Fit, curve: Spline) -> Curve:
    """Reduce a law's least squares to one in a curve's values, with all other numbers free."""
    line = Jacobian.of(objective, fit)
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
    target = objective.compute.tensor(curve.coefficients) @ own - line.residual
    r, size = triangle(torch.cat([*rows, own]), target, ridged=sum(map(len, rows)))
    n = len(own)
    block = to_numpy(r[-n - 1 :, -n - 1 :])
    nodes = curve.nodes(n + _EXTRA_NODES)
    matrix = block[:-1, :-1] * to_numpy(size[-n:]) @ np.linalg.pinv(curve.basis(nodes))
    # The free curve has also fitted some noise, which no name will.
    rest, numbers = block[-1, -1] ** 2, count_numbers(fit.terms)
    slack = rest * n / max(objective.freedom - numbers, 1)
    # Where the knots limit a curve, they also blur the forecast for its true name.
    rest *= _KNOT_ERROR if is_knot_limited(objective, fit) else 1
    return Curve(
        nodes,
        matrix,
        block[:-1, -1],
        lambda squares: objective.misfit(rest + np.maximum(squares, slack / 2), numbers - n),
    )


def _without_extremes(rows: torch.Tensor, curve: Spline) -> torch.Tensor:
    """Hold a curve's offset as well as its scale, since another curve may absorb the offset."""
    weights, values = to_numpy(rows.norm(dim=1)) + TINY, np.array(curve.coefficients)
    heights = weights * (values - np.average(values, weights=weights))
    return rows[[k for k in range(len(rows)) if k not in (heights.argmax(), heights.argmin())]]


def with_names(terms: Sequence[Product], names: Names) -> list[Product]:
    """Multiply out each term with the terms of its curves' names."""
    for label, atoms in names.items():
        found: list[Product] = []
        for term in terms:
            rest = [f for f in term if not (isinstance(f, Spline) and f.label == label)]
            found += [product(*rest, *a) for a in atoms] if len(rest) < len(term) else [term]
        terms = found
    return [term for term in dict.fromkeys(terms) if not is_constant(term)]


def is_beaten(objective: Objective, fit: Fit, curves: Sequence[Product]) -> bool:
    """Tell whether free curves, added to a formula, would pay for themselves."""
    objective = objective.ground.guided(fit) or objective
    wider = Fit((*fit.terms, *curves), np.append(fit.coefficients, np.ones(len(curves))), np.inf)
    wider = resolve(objective, wider)
    charge = (wider.length - fit.length) / len(curves_of(curves))
    misfits = (objective.strict().misfit(f.quotient, count_numbers(f.terms)) for f in (wider, fit))
    return bool(next(misfits) + charge < next(misfits))


def is_pile(terms: Sequence[Product], width: int) -> bool:
    """Tell whether a law in `width` inputs is long, whatever its curves are called."""
    return count_numbers([t for t in terms if not curves_of([t])]) > most_constants(width)


class Namer:
    """`fits` collects every formula that was fitted, for the rivals.

    Long names are tried only if the data are ample. `prefix` keeps new constants apart from old.
    """

    def __init__(
        self, objective: Objective, structure: Fit, is_ample: bool, prefix: str = "n"
    ) -> None:
        self._objective, self._structure = objective, structure
        self._names: dict[int, Sequence[Product]] = {}
        self._lengths: dict[int, float] = {}  # of those names
        curves = curves_of(structure.terms)
        few = _QUICK + all(len(g.columns) == 1 or len(curves) == 1 for g in curves)
        at_noise = min(objective.noise, structure.quotient)
        self._least = 0.0 if is_complete(objective, structure) else _BELOW_NOISE * at_noise
        # Within the data's errors, a long name is one imitation or another.
        self._lots = None if is_ample and is_complete(objective, structure) else few
        self._serials, self.fits = (f"{prefix}{k}" for k in count()), list[Fit]()

    def named(self) -> Fit:
        objective, best, terms = self._objective, self._structure, self._structure.terms
        labels = [g.label for g in sorted(curves_of(terms), key=self._turn)]
        for place, label in enumerate(labels):
            if place - len(self._names) < _MOST_UNNAMED:
                best = self._with_name(best, label, best)
        # With the others named, each curve is known better than it was.
        for label in labels[:-1] if len(curves_of(best.terms)) < _MOST_UNNAMED else ():
            name = self._names.get(label, ())
            is_long = sum(any(isinstance(f, Formula) for f in atom) for atom in name) > 1
            if is_long or not name or (best.quotient > EXACT and name != [()]):
                self._lots = _QUICK if best.quotient < EXACT else self._lots
                best = self._with_name(self._unnamed(best, label), label, best)
        for label in list(self._names):
            own = [t for t in self._current(best, {}) if label in _labels([t])][:1]
            if is_beaten(objective, best, own):
                best = self._unnamed(best, label)
                del self._names[label]
        return best

    def _turn(self, curve: Spline) -> tuple[float, ...]:
        """Factors go first, the plainest first, as their names may make other curves idle."""
        terms, shortfall = [term for term in self._structure.terms if curve in term], 0.0
        if len(curves_of(terms)) > 1:
            problem = curve_problem(self._objective, self._structure, curve)
            names, _ = next(Matcher(problem, self._objective.compute).names())
            shortfall = min((name.score for name in names), default=np.inf) - float(
                problem.misfit(0.0)
            )
        return -max(map(len, terms)), shortfall, -curve.label

    def _current(self, fit: Fit, names: Names) -> tuple[Product, ...]:
        """Return the structure with some names, and with the constants that `fit` has."""
        constants = {c.name: c for c in free_constants(fit.terms)}
        return with_constants(with_names(self._structure.terms, names), constants)

    def _unnamed(self, fit: Fit, label: int) -> Fit:
        others = {k: name for k, name in self._names.items() if k != label}
        return self._fitted(self._current(fit, others))

    def _fitted(self, terms: Sequence[Product]) -> Fit:
        objective = self._objective
        fit = polish(objective, resolve(objective, solve(objective, terms)))
        # A curve that is still to be named may yet become short.
        fit = shortest(objective.wary() if curves_of(fit.terms) else objective, fit)
        # A pole beside the outermost rows can seem to remove even noise, which no law does.
        is_spiked = fit.quotient < self._least
        return replace(fit, quotient=np.inf) if is_spiked else honest(objective.ground, fit)

    def _with_name(self, fit: Fit, label: int, best: Fit) -> Fit:
        """Return `fit` with a name for one curve, unless `best` is better."""
        curve = next((g for g in curves_of(fit.terms) if g.label == label), None)
        if curve is None or fit.quotient == np.inf:  # other names have made it idle
            self._names.setdefault(label, [()])
            return best
        objective, length = self._objective, self._lengths.get(label, np.inf)
        problem, scaling = curve_problem(objective, fit, curve), objective.columns.scaling
        limit = float(problem.misfit(0.0)) + replace(fit, terms=((curve,),)).length + NAMELESS
        limit = np.inf if is_knot_limited(objective, fit) else limit

        def could_win(rival: float) -> bool:
            """A longer name could at most fit as well as the free curve does."""
            named, free = (objective.score(f) - f.length for f in (best, fit))
            return bool(rival <= length + max(named - free, 0))

        width = len(objective.columns.sample.scaling.scale)
        lots = _QUICK if is_pile(fit.terms, width) and self._names else self._lots
        for k, (names, longer) in enumerate(
            islice(Matcher(problem, objective.compute).names(), lots)
        ):
            # Coarse outer knots can spoil a true name's forecast, so the data judge the first.
            chosen = _shortlist(names, limit) or names[: not k]
            # A polynomial's forecast pays for every power, though few of them may be needed.
            series = [name for name in names if not name.skeleton][:1]
            for name in [*chosen, *series * all(name.skeleton for name in chosen)]:
                if name.skeleton and not could_win(name.length):
                    continue
                limit = min(limit, name.score + 2 * _CLOSE)
                serial = next(self._serials)
                atoms = spelled(
                    name, curve.argument, problem.nodes, serial, scaling, objective.compute
                )
                self.fits.append(rival := self._fitted(with_names(fit.terms, {label: atoms})))
                if objective.merit(rival) < objective.merit(best):
                    best, self._names[label] = rival, atoms
                    length = self._lengths[label] = name.length
                    if best.quotient < min(EXACT, fit.quotient):
                        return best
            if not could_win(longer):
                break
        if label not in self._names:  # beside it, a long search for another name is wasted
            self._lots = _QUICK
        return best


def _shortlist(names: Sequence[Name], limit: float) -> list[Name]:
    """Take the best names of different skeletons, unless they are far behind the first."""
    firsts = {name.skeleton: name for name in reversed(names)}.values()
    best = sorted(firsts, key=lambda name: name.score)[:_TRIED]
    return [name for name in best if name.score < min(best[0].score + _CLOSE, limit)]


def _labels(terms: Sequence[Product]) -> set[int]:
    return {curve.label for curve in curves_of(terms)}

"""Fit a formula: its coefficients exactly, and its constants by variable projection."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from ..._common import Array
from ..._compute import to_numpy
from ..._terms.features import Constant, Feature, Identity
from ..._terms.products import Product, curves_of, free_constants, substitute, with_constants
from ..._terms.splines import Spline
from ..gauss_newton import NUDGE, DenseModel, gauss_newton
from ..regression import triangle
from .columns import Evaluated
from .objective import EXACT, Fit, Ground, Objective

_SPIKE = 2.0  # times its quotient, that a sound fit is from its own level sets at most
FOLDED = 0.5  # a bend at which the gradient turns round within the scatter of the rows
_PROGRESS, _PROGRESS_IN_NOISE = 0.5, 0.97  # the share of the quotient that a useful pass leaves
_PASSES = 5  # of inverse iteration, from a guess that knows nothing


def least_squares(rows: Tensor) -> tuple[Array, float]:
    """Return the coefficients of the rows that come nearest ``[0; 1]``, and their quotient."""
    r, size = triangle(rows)
    c = torch.linalg.solve_triangular(r[:-1, :-1], r[:-1, -1:], upper=True)[:, 0] / size
    change = c @ rows
    quotient = float(change[:-1].square().sum() / change[-1] ** 2)
    return to_numpy(c), quotient if quotient >= 0 else np.inf


def cofactor(objective: Objective, fit: Fit, curve: Spline) -> Evaluated:
    """Return the values of what multiplies a curve in a law."""
    at = [k for k, term in enumerate(fit.terms) if curve in term]
    rests = [tuple(f for f in fit.terms[k] if f != curve) for k in at]
    return objective.columns.cofactor(rests, fit.coefficients[at])


def linear_curves(terms: Sequence[Product]) -> list[Spline]:
    """Return curves of which no two share a term, so that the law is linear in all at once."""
    chosen: list[Spline] = []
    for curve in sorted(curves_of(terms), key=lambda g: -g.label):
        if not any(curve in term and other in term for term in terms for other in chosen):
            chosen.append(curve)
    return chosen


def blank_curve(objective: Objective, curve: Spline) -> Spline:
    """Return a curve of the same argument whose knots suit the rows in use."""
    knots = objective.columns.knots(curve, objective.is_used)
    return replace(curve, knots=knots, coefficients=(0.0,) * len(curve.coefficients))


def solve(objective: Objective, terms: Sequence[Product]) -> Fit:
    """Return the best law on some terms as they are, with only their coefficients fitted."""
    return Fit(tuple(terms), *least_squares(objective.design(terms)))


def resolve(objective: Objective, fit: Fit) -> Fit:
    """Return a law with its coefficients and its linear curves fitted afresh."""
    curves = linear_curves(fit.terms)
    plain = [k for k, term in enumerate(fit.terms) if not any(g in term for g in curves)]
    blanks = [blank_curve(objective, g) for g in curves]
    if not all(g.span[0] < g.span[1] for g in blanks):
        return replace(fit, quotient=np.inf)
    blocks = [objective.design([fit.terms[k] for k in plain])]
    for curve, blank in zip(curves, blanks, strict=True):
        blocks.append(objective.curve_design(blank, cofactor(objective, fit, curve)))
    c, quotient = least_squares(torch.cat(blocks))
    own, *shapes = np.split(c, np.cumsum([len(block) for block in blocks[:-1]]))
    coefficients = fit.coefficients.copy()
    coefficients[plain] = own
    changes: dict[Feature, Feature] = {
        curve: replace(blank, coefficients=tuple(shape.tolist()))
        for curve, blank, shape in zip(curves, blanks, shapes, strict=True)
    }
    return Fit(substitute(fit.terms, changes), coefficients, quotient)


def settle(
    ground: Ground, fit: Fit, passes: int = 1, mask: Array | None = None
) -> tuple[Objective, Fit] | None:
    """Return a law refitted under its own guide, and that guide; None if it is no new law.

    Each of the `passes` is one more step of inverse iteration.
    """
    mask = ground.defined(fit.terms) & (True if mask is None else mask)
    # Heavy noise lifts every quotient, so that a law is not far below the next mode.
    progress = _PROGRESS if ground.columns.sample.smoothing == 1 else _PROGRESS_IN_NOISE
    for left in range(passes, -1, -1):
        objective = ground.guided(fit, mask)
        if objective is None or (fit := resolve(objective, fit)).quotient == np.inf:
            return None
        is_stalled = fit.quotient > progress * objective.distance
        if is_stalled and (left < passes - 1 or fit.quotient < EXACT):
            break
    return objective, fit  # type: ignore[return-value]


def honest(ground: Ground, fit: Fit) -> Fit:
    """Return a fit whose quotient is no better than its own guide allows.

    Under another's guide, it can earn its slope with a spike. Under its own, a free curve can fold
    at each run's level, which halves every distance.
    """
    own = ground.guided(fit) if fit.quotient < np.inf else None
    own = None if own and curves_of(fit.terms) and own.bend(fit) > FOLDED else own
    return replace(fit, quotient=max(fit.quotient, own.distance / _SPIKE if own else np.inf))


def from_scratch(ground: Ground, terms: Sequence[Product]) -> tuple[Objective, Fit] | None:
    """Return the best new law on some terms, with no guess to start from."""
    columns, mask = ground.columns, ground.defined(terms).ravel()
    if mask.sum() <= 1:
        return None
    sizes = np.array([np.ptp(columns.term(term).centers[mask]) for term in terms])
    guess = np.random.default_rng(0).normal(size=len(terms)) / np.where(sizes > 0, sizes, np.inf)
    guesses: list[Array] = [guess]
    plain = [k for k, term in enumerate(terms) if all(isinstance(f, Identity) for f in term)]
    # In heavy noise a random guess can settle on ripples, so the best polynomial starts too.
    if columns.sample.smoothing > 1 and 0 < len(plain) < len(terms):
        start = from_scratch(ground, [terms[k] for k in plain])
        if start:
            guesses.append(np.bincount(plain, start[1].coefficients, len(terms)))
    states = (settle(ground, Fit(tuple(terms), c, np.inf), _PASSES) for c in guesses)
    return min(filter(None, states), key=lambda state: state[1].quotient, default=None)


@dataclass(frozen=True)
class Jacobian:
    """The derivatives of a law's residual by each of its numbers, as rows."""

    terms: Tensor
    curves: dict[Spline, Tensor]
    constants: Tensor  # per unit of each
    residual: Tensor

    @classmethod
    def of(cls, objective: Objective, fit: Fit) -> Jacobian:
        design, c = objective.design(fit.terms), objective.compute.tensor(fit.coefficients)
        slopes, exact = [design[:0]], objective.constant_design(fit)
        for constant in free_constants(fit.terms):
            if constant.name in exact:
                slopes.append(exact[constant.name][None] * constant.unit)
                continue
            value = constant.value + NUDGE * constant.unit
            moved = with_constants(fit.terms, {constant.name: constant._replace(value=value)})
            at = [k for k, term in enumerate(moved) if term != fit.terms[k]]
            change = c[at] @ (objective.design([moved[k] for k in at]) - design[at])
            slopes.append(change[None] * (constant.unit / (value - constant.value or 1)))
        residual = c @ design
        residual[-1] -= 1
        curves = {
            curve: objective.curve_design(curve, cofactor(objective, fit, curve))
            for curve in curves_of(fit.terms)
        }
        return cls(design, curves, torch.cat(slopes).nan_to_num(0, 0, 0), residual)

    @property
    def rows(self) -> Tensor:
        return torch.cat([self.terms, *self.curves.values(), self.constants])


def polish(objective: Objective, fit: Fit, most: int = 12, gain: float = 0.02) -> Fit:
    """Return a law with its nonlinear numbers fitted, by Gauss-Newton steps of at most one unit.

    It stops after `most` steps, or when one lowers the quotient by less than the share `gain`.
    """

    def linearised(fit: Fit) -> DenseModel[Fit]:
        moves = _Moves(objective, fit)
        return DenseModel(*moves.reduced(), fit.quotient, moves.apply)

    if fit.quotient == np.inf or not _Moves(objective, fit).size:
        return fit
    return gauss_newton(fit, linearised, most, gain)[0]


class _Moves:
    """The nonlinear numbers of a law: constants, and the factors of its linear curves."""

    def __init__(self, objective: Objective, fit: Fit) -> None:
        self._objective, self._fit, self._linear = objective, fit, linear_curves(fit.terms)
        shared = [g for g in self._linear if sum(g in term for term in fit.terms) > 1]
        self._factors = [k for k, term in enumerate(fit.terms) if any(g in term for g in shared)]
        self._curves = [g for g in curves_of(fit.terms) if g not in self._linear]
        self._constants = free_constants(fit.terms)
        self._counts = [len(self._factors), *(len(g.coefficients) for g in self._curves)]
        self.size = sum(self._counts) + len(self._constants)

    def reduced(self) -> tuple[Array, Array]:
        """Return the least-squares problem for a step, once the linear numbers follow."""
        line, terms = Jacobian.of(self._objective, self._fit), self._fit.terms
        plain = [k for k, term in enumerate(terms) if not any(g in term for g in self._linear)]
        rows = [line.terms[plain], *(line.curves[g] for g in self._linear)]
        rows += [line.terms[self._factors], *(line.curves[g] for g in self._curves)]
        r, sizes = triangle(torch.cat([*rows, line.constants]), -line.residual)
        block, size = to_numpy(r[-self.size - 1 : -1, -self.size - 1 :]), to_numpy(sizes)
        # A coefficient's unit is the change that moves the residual by 1.
        self._units = 1 / size[-self.size :]
        self._units[sum(self._counts) :] = 1
        self._units[self._scales()] = 0
        return block[:, :-1] * size[-self.size :] * self._units, block[:, -1]

    def _scales(self) -> list[int]:
        """Return the largest number of each factor, which is held: a linear curve has the scale."""
        fit, edges = self._fit, np.cumsum(self._counts)
        values = np.hstack(
            [fit.coefficients[self._factors], *(g.coefficients for g in self._curves)]
        )
        sizes = np.abs(values) / self._units[: len(values)]
        groups = [
            [i for i, k in enumerate(self._factors) if g in fit.terms[k]] for g in self._linear
        ]
        groups += [list(range(start, end)) for start, end in pairwise(edges)]
        return [max(group, key=sizes.__getitem__) for group in groups if group]

    def apply(self, step: Array) -> tuple[Fit, float]:
        """Return the law after a step, with its linear numbers fitted afresh, and its quotient."""
        factors, *shapes, moves = np.split(step * self._units, np.cumsum(self._counts))
        coefficients = self._fit.coefficients.copy()
        coefficients[self._factors] += factors
        changes: dict[Feature, Feature] = {
            g: replace(g, coefficients=tuple((g.coefficients + shape).tolist()))
            for g, shape in zip(self._curves, shapes, strict=True)
        }
        terms = moved(substitute(self._fit.terms, changes), self._constants, moves)
        fit = resolve(self._objective, Fit(terms, coefficients, np.inf))
        return fit, fit.quotient


def moved(
    terms: Sequence[Product], constants: Sequence[Constant], moves: Array
) -> tuple[Product, ...]:
    """Return the terms with some constants shifted by so many of their units."""
    new: Mapping[str, Constant] = {
        c.name: c._replace(value=c.value + move * c.unit)
        for c, move in zip(constants, moves.tolist(), strict=True)
    }
    return with_constants(terms, new)

"""Projection pursuit: add to a quadratic one free curve after another, while each pays."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np
import torch

from ..._compute import to_numpy
from ..._library.features import Feature
from ..._library.formula import Formula
from ..._library.products import (
    Product,
    closure,
    curves_of,
    monomials,
    product,
    split,
    substitute,
    term_length,
)
from ..._library.splines import Spline
from ..quotient.objective import Fit, Ground, Objective
from ..quotient.projection import Jacobian, from_scratch, polish, resolve, settle, triangle
from ..quotient.selection import eliminate, extend, shortest
from .forms import Group, all_seeds
from .screening import Move, Screen
from .vocabulary import Vocabulary

SIZES = (9, 14, 21, 32)  # of a curve, in B-splines
RESOLVED = 1e-13  # a quotient that a wrong structure does not reach
_ROWS_PER_NUMBER = 4
_TRIED = 4  # moves that are fitted at each step
_STEPS = 5  # of Gauss-Newton, for a move to show its worth
_LEAP = 4.0  # a step that cuts the quotient by less has not found what the law lacks
_KNOT_GAIN = 10.0  # from half as many knots again; a smooth curve gains a hundredfold
_CLEAR = 1e-3  # a move that leaves this share of the quotient needs no rival


class Pursuit:
    def __init__(self, ground: Ground, vocabulary: Vocabulary) -> None:
        self._ground, self._words, self._labels = ground, vocabulary, count(1)
        self._scaling = ground.columns.sample.scaling

    def steps(self) -> Iterator[tuple[Objective, Fit]]:
        """Yield ever closer fits, each with the objective that it guides."""
        state = from_scratch(self._ground, self._words.base)
        if state is None:
            return
        yield state
        columns = next(all_seeds(self._scaling, self._words.plain, []))
        forms = [columns.form(0, k, "") for k in range(len(columns.groups))]
        if _ROWS_PER_NUMBER * SIZES[0] * len(forms) < state[0].freedom:
            additive = resolve(state[0], self._with_curves(state[1], [(f, ()) for f in forms]))
            yield (state := self._settled(additive) or state)
        patience = waiting = max(len(forms) // 2, 1)
        for _ in range(len(forms) + 2):
            objective, fit = state
            if fit.quotient < RESOLVED or waiting < 0 or is_knot_limited(objective, fit):
                return
            child = min(self._children(objective, fit), key=objective.lenient().score, default=fit)
            if not objective.lenient().score(child) < objective.lenient().score(fit):
                return
            if (found := self._settled(child)) is None:
                return
            yield (state := found)
            waiting = patience if _LEAP * state[1].quotient < fit.quotient else waiting - 1

    def _with_curves(self, fit: Fit, curves: Sequence[tuple[Formula, Product]]) -> Fit:
        """Add blank curves, each times a factor, and with room for the factor's origin."""
        terms, coefficients = list(fit.terms), fit.coefficients.tolist()
        for form, factor in curves:
            curve = Spline.blank(form, SIZES[0], next(self._labels))
            added = closure([product(*factor, curve)])
            terms, coefficients = terms + added, coefficients + [1.0] + [0.0] * (len(added) - 1)
        return Fit(tuple(terms), np.array(coefficients), np.inf)

    def _settled(self, fit: Fit) -> tuple[Objective, Fit] | None:
        """Let a fit be its own guide, give its curves the knots they need, and prune it."""
        state = settle(self._ground, fit) if fit.quotient < np.inf else None
        if state is None:
            return None
        objective, fit = state
        fit = shortest(objective.lenient(), polish(objective, fit), self._words.base)
        finer = refined(objective, fit)
        if finer is not fit:
            fit = shortest(objective.lenient(), finer, self._words.base)
        return settle(self._ground, fit, passes=0)

    def _children(self, objective: Objective, fit: Fit) -> Iterator[Fit]:
        line, lenient = Jacobian.of(objective, fit), objective.lenient()
        if _ROWS_PER_NUMBER * len(line.rows) > 2 * objective.freedom:
            return
        yield self._with_terms(lenient, fit, line)
        curves = curves_of(fit.terms)
        factors = [*self._words.factors, *dict.fromkeys(t for t in fit.terms if _is_factor(t))]
        screen = Screen(objective, *_frame(line.rows), factors)
        used: list[Group] = [curve.columns for curve in curves]
        moves = screen.best_moves(all_seeds(self._scaling, self._words.plain, used), _TRIED)
        for move in _varied(moves):
            if lenient.information * np.log(move.share) > -term_length(()) * SIZES[0] / 2:
                return
            form = move.seeds.form(move.start, move.group, str(next(self._labels)))
            child = resolve(objective, self._with_curves(fit, [(form, move.factor)]))
            yield (child := polish(objective, child, _STEPS, gain=0.1))
            if child.quotient < _CLEAR * fit.quotient:
                return

    def _with_terms(self, objective: Objective, fit: Fit, line: Jacobian) -> Fit:
        """Take up plain terms, and further monomials in front of the curves."""
        rests = dict.fromkeys(split(term)[1] for term in fit.terms if curves_of([term]))
        factors = monomials(self._words.variables, 2)
        multiples = (product(*m, *r) for r in rests for m in factors if not _absorbs(r, m))
        pool = [t for t in dict.fromkeys([*self._words.terms, *multiples]) if t not in fit.terms]
        pool = sorted(pool, key=len)[: objective.freedom // 2]
        own = len(line.rows)
        r = to_numpy(triangle(torch.cat([line.rows, objective.design(pool)]))[0])
        lengths = np.array([0.0] * own + [*map(term_length, pool)])
        kept = extend(objective, r, list(range(own)), lengths)
        added = [pool[k - own] for k in eliminate(objective, r, kept, lengths) if k >= own]
        added = [term for term in closure(added) if term not in fit.terms]
        wider = Fit((*fit.terms, *added), np.pad(fit.coefficients, (0, len(added))), np.inf)
        return polish(objective, resolve(objective, wider), _STEPS, gain=0.1)


def _absorbs(curves: Product, monomial: Product) -> bool:
    """A function of a column, times a curve of that column, is just another curve."""
    return any(f.columns == g.columns for f in monomial for g in curves_of([curves]))


def _is_factor(term: Product) -> bool:
    return len(curves_of([term])) == 1 and len(term[-1].columns) == 1


def _varied(moves: Sequence[Move]) -> list[Move]:
    """Take the best move, and then the best of other templates, as a start can be poor."""
    firsts = list({id(move.seeds): move for move in reversed(moves)}.values())
    return sorted(firsts, key=lambda move: move.share)[:_TRIED]


def _frame(rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return an almost orthonormal frame of some rows, and the part of ``[0; 1]`` outside it."""
    r, size = triangle(rows)
    frame = torch.linalg.solve_triangular(r[:-1, :-1], (rows.T / size), upper=True, left=False)
    residual = -(frame @ r[:-1, -1])
    residual[-1] += 1
    return frame, residual


def refined(objective: Objective, fit: Fit) -> Fit:
    """Give the curves more knots, for as long as each new coefficient pays for itself."""
    sizes = [len(curve.coefficients) for curve in curves_of(fit.terms)]
    for size in (size for size in SIZES if sizes and size > min(sizes)):
        if _ROWS_PER_NUMBER * size * len(sizes) > objective.freedom:
            break
        finer = polish(objective, resolve(objective, _resized(fit, size)), _STEPS, gain=0.1)
        if not objective.score(finer) + size / 2 < objective.score(fit):
            break
        fit = finer
    return fit


def is_knot_limited(objective: Objective, fit: Fit) -> bool:
    """Tell whether the last knots have gained so much that only more of them would help."""
    size = min((len(curve.coefficients) for curve in curves_of(fit.terms)), default=0)
    fewer = [n for n in SIZES if n < size]
    if len(fewer) < 2:
        return False
    return resolve(objective, _resized(fit, fewer[-1])).quotient > _KNOT_GAIN * fit.quotient


def _resized(fit: Fit, size: int) -> Fit:
    """Return the same law on curves of `size` B-splines."""
    changes: dict[Feature, Feature] = {g: g.resized(size) for g in curves_of(fit.terms)}
    return replace(fit, terms=substitute(fit.terms, changes))

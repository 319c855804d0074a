"""Choose a law's terms by their description length: backward elimination and stepwise search."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy.linalg import solve_triangular

from ..._common import TINY, Array
from ..._compute import to_numpy
from ..._terms.products import (
    PER_CONSTANT,
    Product,
    closure,
    count_numbers,
    curves_of,
    free_constants,
    term_length,
)
from .objective import Fit, Objective
from .projection import Jacobian, polish, resolve, solve, triangle

_BATCH = 12  # of so many terms, one is dropped between two factorisations
_PATIENCE = 4  # terms added past the best set, since some pay only together
_MOST_ADDED = 40
_SPANNED = 1e-24  # of a unit column's square; with less left, it adds nothing
_DOUBT = 2.0  # times its length, that a forecast may overstate a term's worth by


def _factor(r: Array, kept: Sequence[int]) -> Array:
    return np.asarray(np.linalg.qr(r[:, [*kept, -1]], mode="r"))


def misfit_of(objective: Objective, r: Array, kept: Sequence[int]) -> float:
    """Return the length of describing what some columns of a triangular factor leave."""
    return float(objective.misfit(_factor(r, kept)[-1, -1] ** 2, len(kept)))


def eliminate(objective: Objective, r: Array, kept: list[int], lengths: Array) -> list[int]:
    """Drop columns of a triangular factor by their Wald statistics, while that shortens the whole.

    A column of length 0 is never dropped.
    """
    kept = list(kept)
    while (is_open := lengths[kept] > 0).sum() > is_open.all():
        small = _factor(r, kept)
        # A column that the others span is then dropped at no cost.
        np.fill_diagonal(small, np.where(small.diagonal() == 0, _SPANNED, small.diagonal()))
        inverse = solve_triangular(small[:-1, :-1], np.eye(len(kept)), check_finite=False)
        target, rest, dropped = small[:-1, -1], small[-1, -1] ** 2, []
        for _ in range(min(len(kept) // _BATCH + 1, is_open.sum() - is_open.all())):
            sizes = np.linalg.norm(inverse, axis=1) + TINY
            rises = (inverse @ target / sizes) ** 2
            costs = objective.misfit(rest + rises, len(kept) - 1) - objective.misfit(
                rest, len(kept)
            )
            gains = np.where(is_open, lengths[kept] - costs, -np.inf)
            if not gains[k := int(gains.argmax())] > 0:
                break
            axis = inverse[k] / sizes[k]
            inverse, target = (
                inverse - np.outer(inverse @ axis, axis),
                target - axis @ target * axis,
            )
            rest, is_open[k] = rest + rises[k], False
            dropped.append(kept[k])
        if not dropped:
            break
        kept = [k for k in kept if k not in dropped]
    return kept


def extend(objective: Objective, r: Array, kept: list[int], lengths: Array) -> list[int]:
    """Add the most useful columns, one by one, until a few in a row have not paid."""
    frame = np.linalg.qr(r[:, kept])[0]
    rest, kept, waited, debt = r - frame @ (frame.T @ r), list(kept), 0, 0.0
    while waited < _PATIENCE and len(kept) < min(len(lengths), objective.freedom // 2):
        squares = (rest**2).sum(0)
        left = squares[-1] - (rest[:, -1] @ rest[:, :-1]) ** 2 / (squares[:-1] + _SPANNED)
        left = np.maximum(left, np.finfo(float).eps * squares[-1])
        costs = objective.misfit(left) - objective.misfit(squares[-1]) + lengths
        costs[kept] = np.inf
        if not np.isfinite(costs[k := int(costs.argmin())]):
            break
        kept.append(k)
        rest -= np.outer(rest[:, k], rest[:, k] @ rest / (squares[k] + _SPANNED))
        debt = max(debt + costs[k], 0)
        waited = (waited + 1) * (debt > 0)
    return kept


def stepwise(objective: Objective, r: Array, start: list[int], lengths: Array) -> list[int]:
    """Add, drop and exchange columns until no such move shortens the description."""

    def score(kept: list[int]) -> float:
        return misfit_of(objective, r, kept) + lengths[kept].sum()

    best = eliminate(objective, r, extend(objective, r, start, lengths), lengths)
    waiting = [k for k in best if lengths[k]]
    while waiting and len(best) < _MOST_ADDED:
        banned, others = waiting.pop(), lengths.copy()
        others[banned] = np.inf
        rival = extend(objective, r, [k for k in best if k != banned], others)
        rival = eliminate(objective, r, rival, lengths)
        if score(rival) < score(best) - 1:
            best, waiting = rival, [k for k in rival if lengths[k]]
    return best


def select(objective: Objective, terms: Sequence[Product]) -> Fit:
    """Return the best few of many terms, searching from none of them and from all."""
    r = to_numpy(triangle(objective.design(terms))[0])
    lengths, everything = np.array([*map(term_length, terms)]), list(range(len(terms)))
    supports = [stepwise(objective, r, [], lengths)]
    if len(terms) < objective.freedom // 2:
        supports.append(eliminate(objective, r, everything, lengths))
    fits = [solve(objective, [terms[k] for k in sorted(kept)]) for kept in supports]
    return min(fits, key=objective.score)


def shortest(objective: Objective, fit: Fit, spared: Collection[Product] = ()) -> Fit:
    """Drop the curves and the terms that do not pay for their length.

    If any terms are `spared`, so are the lower powers of those that stay: no origin is known yet.
    """
    while fit.quotient < np.inf and len(fit.terms) > 1:
        line = Jacobian.of(objective, fit)
        trials = (
            polish(objective, resolve(objective, _subset(fit, kept)), most=4)
            for kept in _shorter(objective, fit, line, spared)
        )
        better = next((t for t in trials if objective.score(t) < objective.score(fit)), None)
        if better is None:
            break
        fit = better
    return fit


def _subset(fit: Fit, kept: Sequence[int]) -> Fit:
    terms = tuple(fit.terms[k] for k in kept)
    return replace(fit, terms=terms, coefficients=fit.coefficients[list(kept)])


def _shorter(
    objective: Objective, fit: Fit, line: Jacobian, spared: Collection[Product]
) -> Sequence[list[int]]:
    """Forecast which terms may go while all other numbers follow; the boldest subset first."""
    n, curves = len(fit.terms), curves_of(fit.terms)
    # A curve can stand in for its largest term, so that one goes only with the whole curve.
    sizes = np.abs(fit.coefficients) * to_numpy(line.terms.norm(dim=1))
    owners = [[k for k in range(n) if g in fit.terms[k]] for g in curves]
    leads = {max(own, key=sizes.__getitem__) for own in owners}
    r, scale = map(to_numpy, triangle(line.rows))
    edges = np.cumsum([n, *(len(g.coefficients) for g in curves)])
    everything = [k for k in range(len(scale)) if k not in leads]
    now = objective.misfit(_factor(r, everything)[-1, -1] ** 2, count_numbers(fit.terms))
    trials = []
    for own, start, end in zip(owners, edges, edges[1:], strict=False):
        rest = _subset(fit, kept := [k for k in range(n) if k not in own])
        if kept:
            columns = [k for k in everything if k not in own and not start <= k < end]
            then = objective.misfit(_factor(r, columns)[-1, -1] ** 2, count_numbers(rest.terms))
            trials.append((float(then - now) / (fit.length - rest.length), kept))
    subsets = [kept for ratio, kept in sorted(trials) if ratio < _DOUBT]
    lengths = np.zeros(len(scale))
    spared = {*spared, *(t for term in fit.terms if spared for t in closure([term])[1:])}
    lengths[:n] = [0 if t in spared else _own_length(fit.terms, t) for t in fit.terms]
    lengths[list(leads)] = 0
    survivors = {*eliminate(objective, r, everything, lengths), *leads}
    idle = [k for k in range(n) if k not in survivors]
    # Constants follow only to first order, so a single drop is tried if the whole lot fails.
    drops = [idle, *([k] for k in idle[:_PATIENCE] if len(idle) > 1)] if idle else []
    return subsets + [[k for k in range(n) if k not in drop] for drop in drops]


def _own_length(terms: Sequence[Product], term: Product) -> float:
    others = len(free_constants(t for t in terms if t != term)) if free_constants([term]) else None
    own = 0 if others is None else len(free_constants(terms)) - others
    return term_length(term) + PER_CONSTANT * own

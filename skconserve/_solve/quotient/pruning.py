"""Shorten a law: choose the few terms of a sum, or drop the idle ones of a formula."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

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
from ..regression import triangle
from ..selection import PATIENCE, eliminate, select, squared_residual
from .objective import Fit, Objective
from .projection import Jacobian, polish, resolve, solve

_MOST_TERMS = 40  # that are added one by one; a longer law is reached from all terms
_DOUBT = 2.0  # times its length, that a forecast may overstate a term's worth by


def sparse_law(objective: Objective, terms: Sequence[Product]) -> Fit:
    """Return the law on the best few of many terms, searched from none of them and from all."""
    lengths = np.array([*map(term_length, terms)])
    starts = [range(len(terms))] if len(terms) < objective.freedom // 2 else []
    (choice,) = select(objective, terms, lengths, [starts], _MOST_TERMS)
    if not choice.kept:  # a law needs a term, even if none pays for itself
        return min((solve(objective, [term]) for term in terms), key=objective.score)
    return solve(objective, [terms[k] for k in choice.kept])


def shortest(objective: Objective, fit: Fit, spared: Collection[Product] = ()) -> Fit:
    """Return a law without the curves and the terms that do not pay for their length.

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
    """Return subsets of the terms that may do if all other numbers follow, the boldest first."""
    n, curves = len(fit.terms), curves_of(fit.terms)
    # A curve can stand in for its largest term, so that one goes only with the whole curve.
    sizes = np.abs(fit.coefficients) * to_numpy(line.terms.norm(dim=1))
    owners = [[k for k in range(n) if g in fit.terms[k]] for g in curves]
    leads = {max(own, key=sizes.__getitem__) for own in owners}
    r, scale = map(to_numpy, triangle(line.rows))
    edges = np.cumsum([n, *(len(g.coefficients) for g in curves)])
    everything = [k for k in range(len(scale)) if k not in leads]
    now = objective.misfit(squared_residual(r, everything), count_numbers(fit.terms))
    trials = []
    for own, start, end in zip(owners, edges, edges[1:], strict=False):
        rest = _subset(fit, kept := [k for k in range(n) if k not in own])
        if kept:
            columns = [k for k in everything if k not in own and not start <= k < end]
            then = objective.misfit(squared_residual(r, columns), count_numbers(rest.terms))
            trials.append((float(then - now) / (fit.length - rest.length), kept))
    subsets = [kept for ratio, kept in sorted(trials) if ratio < _DOUBT]
    lengths = np.zeros(len(scale))
    spared = {*spared, *(t for term in fit.terms if spared for t in closure([term])[1:])}
    lengths[:n] = [0 if t in spared else _own_length(fit.terms, t) for t in fit.terms]
    lengths[list(leads)] = 0
    survivors = {*eliminate(objective, r, everything, lengths), *leads}
    idle = [k for k in range(n) if k not in survivors]
    # Constants follow only to first order, so a single drop is tried if the whole lot fails.
    drops = [idle, *([k] for k in idle[:PATIENCE] if len(idle) > 1)] if idle else []
    return subsets + [[k for k in range(n) if k not in drop] for drop in drops]


def _own_length(terms: Sequence[Product], term: Product) -> float:
    others = len(free_constants(t for t in terms if t != term)) if free_constants([term]) else None
    own = 0 if others is None else len(free_constants(terms)) - others
    return term_length(term) + PER_CONSTANT * own

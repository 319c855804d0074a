"""Shorten a law by backward elimination."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
import torch

from .._common import Array
from .._compute import to_numpy
from .._library.products import Product, term_length
from .objective import RIDGE, Fit, Objective
from .projection import linearise, polish

_FEW = 6  # terms; of more, several are dropped between two exact fits
_RESOLUTION = 1e-12  # the quotient below which Gram matrices tell nothing apart
_DOUBT = 5  # a drop is tried, whatever it saves, unless it would raise the quotient by this factor


def eliminate(
    objective: Objective, fit: Fit, is_known: Callable[[list[Product]], bool] | None = None
) -> Iterator[Fit]:
    """Yield shorter and shorter fits, for as long as the terms dropped are about idle."""
    while len(fit.terms) > 1 and fit.quotient < np.inf:
        kept = _survivors(objective, fit)
        terms = [fit.terms[k] for k in kept]
        if len(terms) == len(fit.terms) or (is_known and is_known(terms)):
            return
        fit = polish(objective, objective.solve(terms, fit.weights))
        yield fit


def shortest(objective: Objective, fit: Fit) -> Fit:
    fits = [fit, *eliminate(objective, fit)]
    information = min(fits, key=lambda f: f.quotient).information
    return min(fits, key=lambda f: f.score(information))


def _survivors(objective: Objective, fit: Fit) -> list[int]:
    """Drop terms by their Wald statistics, at a fixed mean slope along the present law."""
    weighted = objective.weighted(fit.weights * objective.stack(fit.terms)[1])
    line = linearise(objective, fit.terms, objective.compute.tensor(fit.coefficients), weighted)
    both = to_numpy(torch.column_stack([line.design.T @ line.design, line.slope]))
    within, slope = both[:, :-1], both[:, -1]
    slope = slope / np.sqrt(
        slope[: len(fit.terms)] @ (fit.coefficients * to_numpy(line.size)[: len(fit.terms)])
    )
    floor = _RESOLUTION + objective.leaks * fit.quotient / 2  # friction's ripple is not in W
    lengths = np.array([term_length(term) for term in fit.terms])
    kept, inner = list(range(len(lengths))), list(range(len(lengths), len(slope)))
    while len(kept) > 1:
        at = kept + inner
        ratios = _rises(within[np.ix_(at, at)], slope[at], floor)[: len(kept)]
        costs = fit.information * np.log(ratios) / lengths[kept]
        is_first = len(kept) == len(lengths)
        k = int(np.argmin(costs * lengths[kept] - lengths[kept]))
        if not (costs[k] < 1 or (is_first and ratios[k] < _DOUBT)):
            break
        del kept[k]
        if len(kept) < _FEW or inner:
            break
    return kept


def _rises(within: Array, slope: Array, floor: float) -> Array:
    """Return the factor by which the quotient grows without each column."""
    inverse = np.linalg.inv(within + RIDGE * np.eye(len(within)))
    beta = inverse @ slope
    reach = slope @ beta
    without = np.maximum(reach - beta**2 / np.abs(inverse.diagonal()), 1e-15 * abs(reach))
    return np.nan_to_num((1 / without + floor) / (1 / abs(reach) + floor), nan=1).clip(1)

"""Whole coefficients for a linear law, where noise lets one species stand in for others."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._common import Array, solved
from ..._compute import to_numpy
from ..._data.statistics import SYSTEMATIC
from ..._terms.expansion import Expansion
from ..._terms.features import Identity
from ..._terms.numbers import is_within_errors
from ..._terms.products import PER_CONSTANT, to_products
from ..quotient.objective import Objective
from ..quotient.projection import solve
from .rounding import Written, rounded

_FEWEST_FITTED = 2  # odd coefficients; a single one is near some ratio by chance
LARGEST = 4  # coefficient of a balance
MOST_STATES = 30


def nearest_whole(gram: Array, guess: Array) -> Array:
    """Return whole c with a low ``c' gram c + |c - 1|**2``, and a 1 where `guess` is nearest to it.

    The best known number is rounded first, and the others follow it.
    """
    c, is_fixed = np.ones(len(guess)), np.arange(len(guess)) == np.abs(guess - 1).argmin()
    while not is_fixed.all():
        free = np.flatnonzero(~is_fixed)
        inverse = solved(gram[np.ix_(free, free)] + np.eye(len(free)), np.eye(len(free)))
        k = inverse.diagonal().argmin()
        c[free[k]] = np.round(inverse[k] @ (1 - gram[free][:, is_fixed] @ c[is_fixed]))
        is_fixed[free[k]] = True
    return c


def as_balance(objective: Objective, found: Written) -> Written:
    """Return a sum with small whole coefficients in place of `found`, if it holds as well."""
    law, d = found.law, objective.columns.sample.data.n_states
    given, own = to_products(law.basis), law.coefficients[:, 0]
    n_odd = np.count_nonzero(2 * own % 1)
    is_plain = all(len(t) == 1 and isinstance(t[0], Identity) and t[0].column < d for t in given)
    is_noisy = objective.information > SYSTEMATIC
    if not (is_plain and is_noisy and n_odd >= _FEWEST_FITTED and d <= MOST_STATES):
        return found
    terms = [(Identity(j),) for j in range(d)]
    guess = np.bincount([t[0].columns[0] for t in given], own / np.median(own), d)
    design, before = to_numpy(objective.design(terms)), objective.quotient(given, own)
    changes = design[:, :-1] / (guess @ design[:, -1])
    c = nearest_whole(changes @ changes.T * objective.freedom / before, guess)
    loss = objective.misfit(objective.quotient(terms, c)) - objective.misfit(before)
    if not (c.min() >= 0 and c.max() <= LARGEST and loss < PER_CONSTANT * n_odd / 2):
        return found
    free = rounded(objective, solve(objective, [terms[j] for j in np.flatnonzero(c)]), leads=1)
    unit = c[c > 0][free.errors.argmin()] / free.values[free.errors.argmin()]
    values, errors = free.values * unit, free.errors * abs(unit)
    if not is_within_errors(c[c > 0], values, errors).all():
        return found
    return replace(
        free, law=Expansion(free.law.basis, c[c > 0, None]), values=values, errors=errors
    )

"""Give a law its scale, and its numbers the digits that the data support."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass, replace
from math import lcm

import numpy as np

from ..._common import Array
from ..._terms.expansion import Expansion
from ..._terms.features import Feature, Identity
from ..._terms.numbers import digits, round_in_turn, to_sympy
from ..._terms.products import (
    Product,
    count_numbers,
    curves_of,
    free_constants,
    substitute,
    to_products,
    with_constants,
)
from ..._terms.user_terms import USER
from ..quotient.objective import EXACT, Fit, Ground, Objective
from ..quotient.projection import resolve
from .errors import Linearised

Estimate = tuple[str, float, float]  # a constant's name, its value and its standard error

MATTERS = 0.02  # of the liveliest term; a smaller one is too uncertain to fix the scale
FEWER_DIGITS = 3  # that another leading term must save
LEADS = 6  # terms that are tried as the leading one, in a law of up to twice as many
_SPOILT = 12.0  # in chi-square for each number; to round within its errors costs half as much
_FINER = (1.0, 0.1, 0.01, 1e-4)  # shares of the errors, within which rounding is tried in turn
_PLAIN_FRACTION = 6  # the largest denominator that is not multiplied away


@dataclass(frozen=True)
class Written:
    law: Expansion
    values: Array  # of the coefficients, before rounding
    errors: Array
    constants: tuple[Estimate, ...] = ()  # the user's
    bands: tuple[Array, ...] = ()  # each curve's standard error at its nodes


def rounded(
    objective: Objective, fit: Fit, leads: int = LEADS, speeds: Collection[int] = ()
) -> Written:
    """Round the constants, and then the coefficients to suit them as they stand.

    The rate of a stored quantity shares its scale, so a kinetic term or a well-known one leads.
    """
    d = objective.columns.scaling.n_states
    order = sorted(range(len(fit.terms)), key=lambda k: _precedence(fit.terms[k], d))
    fit = Fit(tuple(fit.terms[k] for k in order), fit.coefficients[order], fit.quotient)
    line = Linearised.of(objective, fit)
    sizes = line.sizes[: len(order)] * [not curves_of([term]) or 1e-9 for term in fit.terms]
    choices = lively = np.flatnonzero(sizes >= MATTERS * sizes.max()).tolist()
    signs = np.sign(fit.coefficients)
    squares = {signs[k] for k, t in enumerate(fit.terms) if len(t) == 2 and t[0] == t[1]}
    is_form = all(len(t) == 2 and all(isinstance(f, Identity) for f in t) for t in fit.terms)
    if is_form and len(squares) == 1:  # an energy stays positive
        choices = [k for k in choices if signs[k] in squares] or choices
    choices = choices[: leads if len(sizes) <= 2 * LEADS and not curves_of(fit.terms) else 1]
    if objective.ground.supplies is not None:
        kinetic = (k for k, t in enumerate(fit.terms) if _is_kinetic(t, speeds))
        choices = [next(kinetic, int(sizes.argmax()))]
    first = 1.0
    if customary := objective.columns.lead(fit.terms, lively):
        choices, first = [customary[0]], customary[1]
    estimates: tuple[Estimate, ...] = ()
    if free_constants(fit.terms):
        fit, estimates = _cut_constants(line, choices[0])
        line = Linearised.of(objective, fit)
    forms = [_scaled(line, lead, first) for lead in choices]
    counts = [sum(map(digits, form.law.coefficients[:, 0].tolist())) for form in forms]
    counts[0] -= FEWER_DIGITS
    best = int(np.argmin(counts))
    return replace(forms[best] if customary else cleared(forms[best]), constants=estimates)


def standard_errors(ground: Ground, law: Expansion) -> Array | None:
    """Return the errors of a law's coefficients as they stand, given the one that is 1."""
    fit = Fit(to_products(law.basis), law.coefficients[:, 0], 0.0)
    if (objective := ground.guided(fit)) is None:
        return None
    line, errors = Linearised.of(objective, fit), np.zeros(len(fit.terms))
    free = line.free(int(np.argmax(fit.coefficients == 1)))
    errors[free] = line.errors(free)
    return errors


def _is_kinetic(term: Product, speeds: Collection[int]) -> bool:
    is_square = len(term) == 2 and term[0] == term[1]
    return is_square and isinstance(term[0], Identity) and term[0].column in speeds


def _precedence(term: Product, d: int) -> tuple[object, ...]:
    """The first term of the highest degree in the states leads."""
    degree = sum(isinstance(f, Identity) and f.column < d for f in term)
    return -degree, [(not isinstance(f, Identity), f.columns) for f in term]


def _cut_constants(line: Linearised, lead: int) -> tuple[Fit, tuple[Estimate, ...]]:
    constants, free = free_constants(line.fit.terms), line.free(lead)
    n = len(constants)
    standard, rounding = line.errors(free)[-n:], line.rounding(free)[-n:]
    covariance = line.covariance(free)[-n:, -n:]

    def cut(share: float) -> Fit:
        values = round_in_turn(line.values[-n:], covariance, share * rounding, line.floors[-n:])
        new = {c.name: c._replace(value=v) for c, v in zip(constants, values.tolist(), strict=True)}
        return resolve(line.objective, replace(line.fit, terms=with_constants(line.fit.terms, new)))

    estimates = tuple(
        (c.name.removeprefix(f"{USER}#"), c.value, error)
        for c, error in zip(constants, standard.tolist(), strict=True)
        if c.name.startswith(f"{USER}#")
    )
    fits = (fit for fit in map(cut, _FINER) if _is_unspoilt(line, fit.quotient))
    return next(fits, line.fit), estimates


def _is_unspoilt(line: Linearised, quotient: float) -> bool:
    """The other numbers follow a rounded one only to first order, which large errors defeat."""
    after, before = (line.objective.misfit(q + EXACT) for q in (quotient, line.fit.quotient))
    return bool(after - before < _SPOILT * (1 + count_numbers(line.fit.terms)))


def _scaled(line: Linearised, lead: int, first: float) -> Written:
    """Return the law with the coefficient `first` at `lead`, and 1 in front of each curve."""
    fit, free, n = line.fit, line.free(lead), len(line.fit.terms)
    given = free[free < line.first_constant]
    unit, errors = fit.coefficients[lead] / first, np.zeros(len(line.values))
    errors[free] = line.errors(free)
    rounding = np.minimum(line.rounding(given), errors[given])
    factors = np.full(len(line.values), 1 / unit)
    edges = np.cumsum([n, *(len(g.coefficients) for g in curves_of(fit.terms))])
    for curve, start, end in zip(curves_of(fit.terms), edges, edges[1:], strict=False):
        owners = [k for k, term in enumerate(fit.terms) if curve in term]
        held = next((k for k in owners if k not in free), owners[0])
        factors[start:end] = fit.coefficients[held] * factors[held]
        factors[owners] /= factors[start]
    values, scale = line.values * factors, factors[given]
    numbers = values.copy()
    numbers[np.setdiff1d(range(n), given)] = 1
    numbers[lead] = first
    for share in _FINER:
        numbers[given] = round_in_turn(
            values[given],
            line.covariance(given) * scale * scale[:, None],
            share * rounding * np.abs(scale),
            line.floors[given] * np.abs(scale),
            n_rounded=int(np.sum(given < n)),
            recognise=True,
        )
        if _is_unspoilt(line, line.objective.quotient(_terms(fit, numbers), numbers[:n])):
            break
    else:
        numbers[given] = values[given]
    basis = line.objective.columns.basis(_terms(fit, numbers))
    bands = tuple(
        band * abs(factors[at]) for band, at in zip(line.bands(free), edges, strict=False)
    )
    law = Expansion(basis, numbers[:n, None])
    return Written(law, values[:n], np.abs(errors * factors)[:n], bands=bands)


def _terms(fit: Fit, numbers: Array) -> tuple[Product, ...]:
    """Return a law's terms, with the curves' coefficients that follow its own in `numbers`."""
    changes: dict[Feature, Feature] = {}
    end = len(fit.terms)
    for curve in curves_of(fit.terms):
        start, end = end, end + len(curve.coefficients)
        changes[curve] = replace(curve, coefficients=tuple(numbers[start:end].tolist()))
    return substitute(fit.terms, changes)


def cleared(form: Written) -> Written:
    """Multiply odd fractions away: 13*x + 8*y, and not x + 8*y/13."""
    numbers = [to_sympy(c) for c in form.law.coefficients[:, 0].tolist()]
    is_odd = all(n.is_Rational for n in numbers) and max(n.q for n in numbers) > _PLAIN_FRACTION
    if form.bands or not is_odd:
        return form
    factor = lcm(*(n.q for n in numbers))
    whole = np.array([[float(n * factor)] for n in numbers])
    return Written(Expansion(form.law.basis, whole), factor * form.values, factor * form.errors)

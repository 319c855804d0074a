"""Write a law as people would: free of earlier laws, with the digits that the data support."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from math import lcm
from typing import Any

import numpy as np

from .._common import Array
from .._compute import to_numpy
from .._functions.expansion import Expansion
from .._inference.statistics import jackknife_errors
from .._library.elementary import EXPONENT, SCALE, Power
from .._library.features import Feature, Identity
from .._library.numbers import PRECISION, digits, recognised, round_in_turn, to_sympy
from .._library.products import (
    Product,
    features_of,
    free_constants,
    substitute,
    to_basis,
    to_products,
)
from .objective import Fit, Objective
from .projection import linearise, polish
from .proposal import Proposal
from .rewriting import reduced

_UNITS = 20  # independent parts of the data that a standard error rests on
_LEAST_INFORMATION = 40
_MATTERS = 0.02  # of the liveliest term; a smaller one is too uncertain to fix the scale
_FEWER_DIGITS = 3  # that another leading term must save


@dataclass(frozen=True)
class _Errors:
    """Of the coefficients but the leading one, and then of the free constants."""

    covariance: Array  # up to a factor
    standard: Array
    rounding: Array  # larger where smooth errors may have biased the fit


def write(objective: Objective, fit: Fit, earlier: Sequence[Expansion]) -> Proposal:
    fit = polish(objective, reduced(objective, fit, earlier), gain=1e-4, most=30)
    # The origin of a column that stands alone is an added constant.
    terms = [(replace(t[0], shift=0.0),) if len(t) == 1 else t for t in fit.terms]
    fit = replace(fit, terms=tuple(terms)) if len(set(terms)) == len(terms) else fit
    fit = _with_round_constants(objective, objective.solve(fit.terms, fit.weights))
    forms = [
        form
        for variant in (fit, *_with_unit_offsets(objective, fit))
        for form in _forms(objective, variant)
    ]
    counts = [_digits(form.law) - _FEWER_DIGITS * (k == 0) for k, form in enumerate(forms)]
    return _cleared(forms[int(np.argmin(counts))])


def _forms(objective: Objective, fit: Fit) -> Iterator[Proposal]:
    """Yield the law with a coefficient of 1 on one term after another."""
    order = sorted(range(len(fit.terms)), key=lambda k: _precedence(fit.terms[k], objective))
    fit = replace(
        fit, terms=tuple(fit.terms[k] for k in order), coefficients=fit.coefficients[order]
    )
    jacobian, residual, sizes = _least_squares(objective, fit)
    basis = to_basis(fit.terms, objective.columns.sample.scaling)
    for lead in np.flatnonzero(sizes >= _MATTERS * sizes.max())[: 6 if len(sizes) <= 12 else 1]:
        rounded, values, errors = _scaled(objective, fit, jacobian, residual, int(lead))
        yield Proposal(Expansion(basis, rounded[:, None]), values, errors)


def _digits(law: Any) -> int:
    inner = [c for f in law.basis.features.items for c in getattr(f, "constants", ())]
    return sum(map(digits, [*law.coefficients[:, 0].tolist(), *inner]))


def _cleared(form: Any) -> Proposal:
    """Multiply odd fractions away: 13*x + 8*y, and not x + 8*y/13."""
    numbers = [to_sympy(c) for c in form.law.coefficients[:, 0].tolist()]
    if not all(n.is_Rational for n in numbers) or max(n.q for n in numbers) <= 6:
        return form
    factor = lcm(*(n.q for n in numbers))
    whole = np.array([[float(n * factor)] for n in numbers])
    return Proposal(Expansion(form.law.basis, whole), factor * form.values, factor * form.errors)


def _with_unit_offsets(objective: Objective, fit: Fit) -> Iterator[Fit]:
    """Yield the law with sqrt(1 + 2*x**2) for sqrt(1/2 + x**2), where the offset is exact."""
    changes: dict[Feature, Feature] = {}
    for f in features_of(fit.terms):
        if isinstance(f, Power) and not f.free and 0 < f.argument.offset != 1:
            scale = f.argument.scale / f.argument.offset
            scale = recognised(scale, PRECISION * abs(scale)) or scale
            changes[f] = replace(f, argument=replace(f.argument, offset=1.0, scale=scale))
    if changes:
        yield objective.solve(substitute(fit.terms, changes), fit.weights)


def standard_errors(objective: Objective, law: Expansion) -> Array:
    """Return the errors of a law's coefficients as they stand, given the largest one."""
    terms, c = to_products(law.basis), law.coefficients[:, 0]
    fit = replace(objective.solve(terms, passes=1), coefficients=c)
    jacobian, residual, _ = _least_squares(objective, fit)
    lead = int(np.argmax(c == 1))
    return np.insert(_errors(objective, fit, jacobian, residual, lead).standard, lead, 0)


def _precedence(term: Product, objective: Objective) -> tuple[object, ...]:
    """The first term of the highest degree in the states leads."""
    d = objective.columns.sample.data.n_states
    degree = sum(isinstance(f, Identity) and f.column < d for f in term)
    return -degree, [(not isinstance(f, Identity), f.columns) for f in term]


def _least_squares(objective: Objective, fit: Fit) -> tuple[Array, Array, Array]:
    """Return the Jacobian by coefficients and constants, the residual, and the terms' sizes."""
    c, n = objective.compute.tensor(fit.coefficients), len(fit.terms)
    line = linearise(
        objective, fit.terms, c, objective.weighted(fit.weights * objective.stack(fit.terms)[1])
    )
    jacobian = to_numpy(line.design * line.size)[objective.columns.is_real.ravel()]
    jacobian[:, n:] /= line.units
    sizes = np.abs(fit.coefficients) * to_numpy(line.size)[:n]
    return jacobian, jacobian[:, :n] @ fit.coefficients, sizes


def _errors(objective: Objective, fit: Fit, jacobian: Array, residual: Array, lead: int) -> _Errors:
    sample, jacobian = objective.columns.sample, np.delete(jacobian, lead, axis=1)
    size = np.linalg.norm(jacobian, axis=0) + 1e-150
    gram = (jacobian / size).T @ (jacobian / size)
    covariance = np.linalg.inv(gram + 1e-13 * np.eye(len(size))) / size / size[:, None]
    naive = np.sqrt(np.abs(covariance.diagonal()) * (residual @ residual))
    values = np.append(
        np.delete(fit.coefficients, lead), [f.constants[k] for f, k in free_constants(fit.terms)]
    )
    standard = np.maximum(
        jackknife_errors(jacobian, residual, sample.units(_UNITS)), PRECISION * np.abs(values)
    )
    information = (
        objective.freedom
        if sample.sampling.white_level**2 > fit.quotient / 100
        else fit.information
    )
    # However uncertain a number is, rounding it must not spoil the fit.
    rounding = np.minimum(
        np.maximum(standard, naive / np.sqrt(information)), naive / _LEAST_INFORMATION**0.5
    )
    return _Errors(covariance, standard, np.maximum(rounding, PRECISION * np.abs(values)))


def _with_round_constants(objective: Objective, fit: Fit) -> Fit:
    """Fix the inner constants that are round numbers, and cut the others to their digits."""
    settled: set[int] = set()  # counted from the end, so that fixing one renumbers none of these
    while (n := len(free_constants(fit.terms))) > len(settled) and fit.quotient < np.inf:
        jacobian, residual, sizes = _least_squares(objective, fit)
        errors = _errors(objective, fit, jacobian, residual, int(sizes.argmax())).rounding[-n:]
        place = n - 1 - len(settled)
        feature, k = free_constants(fit.terms)[place]
        constants = list(feature.constants)
        number = recognised(constants[k], errors[place])
        if k not in (SCALE, EXPONENT) and abs(constants[k]) < 2 * errors[place]:
            number = 0.0
        if number is not None:
            constants[k] = number
            fixed = replace(
                feature.with_constants(constants), free=tuple(j for j in feature.free if j != k)
            )
            rival = objective.solve(substitute(fit.terms, {feature: fixed}), fit.weights, 1)
            rival = polish(objective, rival, gain=1e-4)
            if (
                rival.score(fit.information) <= fit.score(fit.information) + 10
                or rival.quotient < PRECISION**1.5
            ):
                fit = rival
                continue
        settled.add(len(settled))
    return _cut_constants(objective, fit) if n and fit.quotient < np.inf else fit


def _cut_constants(objective: Objective, fit: Fit) -> Fit:
    jacobian, residual, sizes = _least_squares(objective, fit)
    errors = _errors(objective, fit, jacobian, residual, int(sizes.argmax()))
    free, n = free_constants(fit.terms), len(free_constants(fit.terms))
    values = np.array([f.constants[k] for f, k in free])
    rounded = round_in_turn(values, errors.covariance[-n:, -n:], errors.rounding[-n:] / 2, False)
    changes: dict = {}
    for (feature, k), number in zip(free, rounded.tolist(), strict=True):
        constants = list(changes.get(feature, feature).constants)
        constants[k] = number
        changes[feature] = feature.with_constants(constants)
    cut = objective.solve(substitute(fit.terms, changes), fit.weights, 1)
    return cut if cut.quotient < np.inf else fit


def _scaled(
    objective: Objective, fit: Fit, jacobian: Array, residual: Array, lead: int
) -> tuple[Array, Array, Array]:
    """Return the rounded and the unrounded coefficients, and their errors, with 1 at `lead`."""
    n, unit = len(fit.terms), fit.coefficients[lead]
    fit = replace(fit, coefficients=fit.coefficients / unit)
    jacobian = np.hstack([jacobian[:, :n], jacobian[:, n:] / unit])
    reported = _errors(objective, fit, jacobian, residual / unit, lead)
    # The constants are written already, so the coefficients must suit them as they stand.
    fixed = replace(fit, terms=((),) * n)
    given = (
        _errors(objective, fixed, jacobian[:, :n], residual / unit, lead)
        if jacobian.shape[1] > n
        else reported
    )
    rounded = round_in_turn(
        np.delete(fit.coefficients, lead), given.covariance, given.rounding, True
    )
    return (
        np.insert(rounded, lead, 1),
        fit.coefficients,
        np.insert(reported.standard[: n - 1], lead, 0),
    )

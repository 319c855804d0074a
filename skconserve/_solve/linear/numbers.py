"""One linear law's coefficients and their standard errors, with rows weighted by their noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import TINY, Array, ridge_inverse
from ..._data.statistics import jackknife_errors
from ..._terms.expansion import Expansion
from ..._terms.features import Identity
from ..._terms.numbers import PRECISION, REACH, digits, round_in_turn
from ..._terms.products import to_basis
from ..writing.errors import HARMLESS, UNITS
from ..writing.rounding import FEWER_DIGITS, LEADS, MATTERS, Written, cleared
from .space import FLOATING_POINT, NullSpace

_RIDGE = 1e-13
_REFUTED = 4.0  # standard errors; among dozens of coefficients, chance takes none so far


@dataclass(frozen=True)
class Regression:
    """A total least squares fit of one law, with columns in the user's units."""

    space: NullSpace
    support: Array
    changes: Array  # (blocks, columns)
    variances: Array  # of their noise
    coefficients: Array

    @classmethod
    def of(cls, space: NullSpace, guess: Array) -> Regression:
        """Return the fit to the columns of a vector, weighted by the noise which that has."""
        at, changes = np.flatnonzero(guess), space.changes
        variances, scale = changes.variances[:, at], changes.scale[at]
        weights = space.trust / (variances @ (guess / space.noise)[at] ** 2)
        weights /= weights.mean()
        x, noise = changes.weighted(weights, at)
        vector = np.linalg.svd(np.linalg.qr(x, mode="r"))[2][-1]
        variances = variances * weights[:, None] * scale**2
        return cls(space, at, x * noise * scale, variances, vector / noise / scale)

    def estimate(self, lead: int) -> tuple[Array, Array, Array]:
        """Return the coefficients over the one at `lead`, their errors, and the others' covariance.

        That covariance is as if the residuals were one equation. Noise in the columns is no
        motion and fixes nothing, so it is taken off the curvature before the jackknife.
        """
        c = self.coefficients / (self.coefficients[lead] or 1)
        free, errors = np.arange(len(c)) != lead, np.zeros(len(c))
        if not free.any():
            return c, errors, np.empty((0, 0))
        residual, variance = self.changes @ c, self.variances @ c**2
        shares = self.variances * c / variance[:, None]
        size = np.linalg.norm(self.changes, axis=0)[free] + TINY**0.25
        jacobian = (self.changes - residual[:, None] * shares)[:, free] / size
        noise = np.diag(self.variances.sum(0)) - shares.T * variance @ shares
        noise = noise[np.ix_(free, free)] / size / size[:, None]
        squares = residual @ residual
        inverse = ridge_inverse(jacobian.T @ jacobian, _RIDGE)
        jacobian = jacobian - jacobian @ inverse @ noise * squares / variance.sum()
        covariance = ridge_inverse(jacobian.T @ jacobian, _RIDGE) / size / size[:, None]
        covariance *= (
            squares + (FLOATING_POINT * np.linalg.norm(self.changes * c)) ** 2 + TINY**0.25
        )
        units = self.space.changes.sample.units(UNITS)[self.space.changes.blocks]
        errors[free] = jackknife_errors(jacobian, residual, units) / size
        if not self.space.is_noise:  # all runs can share a smooth error, which no jackknife sees
            least = np.sqrt(np.abs(covariance.diagonal()) / self.space.equations)
            errors[free] = np.fmax(errors[free], least)
        return c, np.fmax(errors, PRECISION * np.abs(c) * free), covariance

    @property
    def lively(self) -> list[int]:
        """The terms that are large enough to fix the scale."""
        sizes = np.abs(self.coefficients) * np.linalg.norm(self.changes, axis=0)
        return np.flatnonzero(sizes >= MATTERS * sizes.max()).tolist()

    def written(self, numbers: Array, values: Array, errors: Array) -> Written:
        """Return the law with some coefficients, and the estimates which those stand for."""
        changes = self.space.changes
        terms = [(Identity(j),) for j in changes.columns[self.support].tolist()]
        basis, units = to_basis(terms, changes.sample.scaling), changes.magnitudes[self.support]
        return Written(Expansion(basis, (numbers * units)[:, None]), values * units, errors * units)


def as_whole(space: NullSpace, c: Array) -> Written | None:
    """Return the law with whole coefficients c, unless its own fit refutes one of them."""
    fit = Regression.of(space, c * space.units)
    numbers = c[fit.support]
    lead = int(np.argmax(np.abs(numbers) * np.linalg.norm(fit.changes, axis=0)))
    values, errors, _ = fit.estimate(lead)
    values, errors = values * numbers[lead], errors * abs(numbers[lead])
    misses = np.abs(values - numbers)
    if not (misses <= _REFUTED * errors).all():
        return None
    return fit.written(numbers, values, np.maximum(errors, misses / REACH * (1 + PRECISION)))


def as_rounded(space: NullSpace, vector: Array, leads: int = LEADS) -> Written:
    """Return the law on a vector's columns, led by the term that leaves the fewest digits."""
    fit, forms = Regression.of(space, vector), []
    for lead in fit.lively[: leads if 2 < len(fit.support) <= 2 * LEADS else 1]:
        values, errors, covariance = fit.estimate(lead)
        numbers, free = values.copy(), np.arange(len(values)) != lead
        room = np.minimum(errors[free], np.sqrt(np.abs(covariance.diagonal()) / HARMLESS))
        numbers[free] = round_in_turn(values[free], covariance, room, recognise=True)
        forms.append(fit.written(numbers, values, errors))
    counts = [sum(map(digits, form.law.coefficients[:, 0].tolist())) for form in forms]
    counts[0] -= FEWER_DIGITS
    return cleared(forms[int(np.argmin(counts))])

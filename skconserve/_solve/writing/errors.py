"""The standard errors of a law's numbers."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..._common import TINY, Array, ridge_inverse
from ..._compute import to_numpy
from ..._data.statistics import autocorrelation, jackknife_errors, n_effective
from ..._terms.numbers import PRECISION
from ..._terms.products import curves_of, free_constants
from ..quotient.objective import Fit, Objective
from ..quotient.projection import Jacobian

UNITS = 20  # independent parts of the data that a standard error rests on
HARMLESS = 40  # rounding a number may add one part in so many to the misfit
_NODES = 64  # at which a curve's error is given
_RIDGE = 1e-13
_EPSILON = 4 * np.finfo(float).eps


@dataclass(frozen=True)
class Linearised:
    """A law's numbers, and the derivatives of its residual by them, (blocks, numbers).

    The coefficients come first, then those of the curves, and then the constants.
    """

    objective: Objective
    fit: Fit
    values: Array
    jacobian: Array
    residual: Array

    @classmethod
    def of(cls, objective: Objective, fit: Fit) -> Linearised:
        line, constants = Jacobian.of(objective, fit), free_constants(fit.terms)
        is_real = np.append(objective.columns.is_real, False)
        jacobian = to_numpy(line.rows).T[is_real]
        jacobian[:, jacobian.shape[1] - len(constants) :] /= [c.unit for c in constants]
        shapes = (g.coefficients for g in curves_of(fit.terms))
        values = np.hstack([fit.coefficients, *shapes, [c.value for c in constants]])
        return cls(objective, fit, values, jacobian, to_numpy(line.residual)[is_real])

    @cached_property
    def sizes(self) -> Array:
        """How much each number's term changes along the runs."""
        return np.abs(self.values) * np.linalg.norm(self.jacobian, axis=0)

    @cached_property
    def first_constant(self) -> int:
        return len(self.values) - len(free_constants(self.fit.terms))

    @cached_property
    def floors(self) -> Array:
        """The least error of each number. A far origin has more digits than other numbers."""
        scales, at = np.abs(self.values), slice(self.first_constant, None)
        scales[at] = np.minimum(scales[at], [c.unit for c in free_constants(self.fit.terms)])
        return PRECISION * scales + _EPSILON * np.abs(self.values)

    def free(self, lead: int) -> Array:
        """List the numbers that are left to fit, once `lead` and each curve have their scale."""
        terms, held, start = self.fit.terms, {lead}, len(self.fit.terms)
        for curve in curves_of(terms):
            owners = [k for k, term in enumerate(terms) if curve in term]
            own = range(start, start := start + len(curve.coefficients))
            held.add(max(own if held & {*owners} else owners, key=self.sizes.__getitem__))
        return np.array([k for k in range(len(self.values)) if k not in held], int)

    def covariance(self, free: Array) -> Array:
        """Return the covariance of some numbers, as if the residuals were one equation."""
        size = np.linalg.norm(self.jacobian[:, free], axis=0) + TINY**0.5
        unit = self.jacobian[:, free] / size
        inverse = ridge_inverse(unit.T @ unit, _RIDGE) / size / size[:, None]
        return inverse * (self.residual @ self.residual + TINY**0.25)

    def bands(self, free: Array) -> Iterator[Array]:
        """Yield the standard error of each curve at its nodes."""
        start, objective = len(self.fit.terms), self.objective
        correlation = autocorrelation(self.residual, objective.columns.sample.run)
        equations = n_effective(objective.freedom, correlation)
        for curve in curves_of(self.fit.terms):
            basis, rows = curve.basis(curve.nodes(_NODES)), np.zeros((_NODES, len(self.values)))
            if (curve,) in self.fit.terms:
                basis = objective.columns.without_level(curve, basis)
            rows[:, start : (start := start + basis.shape[1])] = basis
            variances = (rows[:, free] @ self.covariance(free) * rows[:, free]).sum(1)
            yield np.sqrt(np.abs(variances) / equations)

    def errors(self, free: Array) -> Array:
        """Return standard errors, from leaving out one run after another.

        All runs can share a smooth error, such as a solver's, which no jackknife sees. So without
        noise the residuals count as only a few equations.
        """
        sample = self.objective.columns.sample
        errors = jackknife_errors(self.jacobian[:, free], self.residual, sample.units(UNITS))
        if not sample.sampling.is_noisy:
            equations = self.objective.information
            errors = np.fmax(errors, np.sqrt(np.abs(self.covariance(free).diagonal()) / equations))
        return np.maximum(errors, self.floors[free])

    def rounding(self, free: Array) -> Array:
        """Return how far each number may move: within its error, and without spoiling the fit."""
        harmless = np.sqrt(np.abs(self.covariance(free).diagonal()) / HARMLESS)
        return np.maximum(np.minimum(self.errors(free), harmless), self.floors[free])

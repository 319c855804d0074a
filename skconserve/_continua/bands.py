"""The standard error of a free curve, apart from what can be added to it without changing the law.

A constant can, unless pairs end at a cutoff. On a grid so can a density that is a law by itself.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._common import Array
from .._data.trajectories import spread_out
from .quotient import Quotient
from .tally import Monomial, Splines

_POINTS = 300  # nodes, at which the error is given


@dataclass(frozen=True)
class Gauge:
    """What may be added to a curve, and the weights by which that is taken off it again."""

    splines: Splines
    free: Array  # coefficients, shape (B-splines, functions); the first is the constant
    weights: Array  # per B-spline

    @classmethod
    def of(cls, splines: Splines, members: Array, known: Sequence[Any], is_pair: bool) -> Gauge:
        """`members` is how many each B-spline covers. A potential's level is that of far pairs."""
        blank, n = splines.blank, len(members)
        if splines.n_fixed > 1:  # it ends at a cutoff, which fixes its level
            return cls(splines, np.zeros((n, 0)), members)
        if is_pair:
            is_far = blank.nodes(n) > np.mean(splines.span)
            return cls(splines, np.ones((n, 1)), members * is_far)
        polynomials = (_polynomial(law, splines) for law in known)
        free = [blank.through(p).coefficients for p in polynomials if p is not None]
        return cls(splines, np.column_stack([np.ones(n), *free]), members)

    @property
    def held(self) -> Array:
        """The coefficients to hold, beside the last, so that the data determine all others."""
        n, n_free = self.free.shape
        return spread_out(n, n_free)[:-1] if n_free > 1 else np.zeros(0, int)

    def without_free(self, coefficients: Array) -> Array:
        """Take the nearest sum of the free functions off each column of coefficients."""
        root = np.sqrt(self.weights.clip(0))[:, None]
        return coefficients - self.free @ (np.linalg.pinv(root * self.free) * root.T) @ coefficients

    def band(self, covariance: Array) -> Array:
        """Return the standard error over the span, given the coefficients' `squared_errors`."""
        basis = self.splines.blank.basis(self.splines.blank.nodes(_POINTS))
        basis = basis @ self.without_free(np.eye(basis.shape[1], len(covariance)))
        return np.sqrt(np.sum(basis @ covariance * basis, axis=1).clip(0))


def squared_errors(quotient: Quotient, at: Array, c: Array, held: Array) -> Array:
    """Return the covariance of a sum's coefficients, plus the square of their bias.

    Noise in the states adds ``|slopes c|**2`` times its variance to what a fit minimises. That
    flattens a curve where it is steepest, and more rows do not help.
    """
    covariance, slopes = quotient.covariance(at, c, held), quotient.slopes[:, at]
    pull = slopes.T @ (slopes @ c)
    bias = quotient.information(at, c) * covariance @ pull / (c @ pull)
    return covariance + np.outer(bias, bias)


def _polynomial(law: Any, splines: Splines) -> np.poly1d | None:
    """Return a law's density, if that is a polynomial in the curve's argument."""
    terms = [t for t in law.terms if isinstance(t, Monomial) and {*t.factors} == {splines.key}]
    if len(terms) < len(law.terms):
        return None
    powers = (np.poly1d([1, 0]) ** len(term.factors) for term in terms)
    return sum(
        (p * c for p, c in zip(powers, law.law.coefficients[:, 0], strict=True)), np.poly1d([0])
    )

"""Terms of a single member, evaluated as their sums over all members.

The search then handles a law of many bodies as one of a few columns: r for every pair's distance,
x for every site's position.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import reduce

import numpy as np
from scipy.interpolate import BSpline
from scipy.sparse import csr_array

from ...._common import Array, memoised
from ...._data.sample import Sample
from ...._data.scaling import Scaling
from ...._solve.quotient.columns import LARGEST, Columns, Evaluated
from ...._terms.basis import Basis
from ...._terms.features import Feature, Identity
from ...._terms.products import Product, features_of, to_basis
from ...._terms.sites import Sites
from ...._terms.splines import Spline, place_pooled_knots
from ...._terms.summands import factor_slopes, factor_values
from ...._terms.totals import Total, Variable, Weights

_CANCELLED = 1e-12  # of its members' slopes; such a sum is constant, as the stretches of a ring are
_CACHED_CURVES = 2  # of each variable


class SharedColumns(Columns):
    """`feature` gives values per member, (rows, members), and derivatives by the variables.

    `scaling` is that of the variables, and `speeds` are the places of those that are velocities.
    """

    def __init__(
        self,
        sample: Sample,
        variables: Sequence[Variable[Sites]],
        scaling: Scaling,
        speeds: Collection[int],
    ) -> None:
        super().__init__(sample)
        self._squares = [(Identity(j),) * 2 for j in speeds]
        self.variables, self.scaling, self.x = variables, scaling, np.ascontiguousarray(self.x)
        self._values = memoised(self._variable, None)
        self._jacobian = memoised(self._variable_jacobian, None)
        self._splines = [memoised(self._spline_sums, _CACHED_CURVES) for _ in variables]

    def _variable(self, place: int) -> Array:
        return self.variables[place].members.values(self.x)

    def _variable_jacobian(self, place: int) -> Array:
        """By the standardised states."""
        variable = self.variables[place]
        scales = self.sample.scaling.scale[variable.members.places, None]
        return variable.members.jacobian(self.x[self.middle]) * scales

    def _feature(self, feature: Feature) -> Evaluated:
        if isinstance(feature, Weights):
            return Evaluated(feature.numbers, feature.numbers, {})
        (place,) = feature.columns
        values = self._values(place)
        rows = factor_values(feature, {place: values})
        rows = np.where(np.abs(rows) < LARGEST, rows, np.nan)
        middle = values[self.middle]
        slope = np.broadcast_to(factor_slopes(feature, {place: middle})[place], middle.shape)
        return Evaluated(rows, rows[self.middle], {place: slope})

    def _summand(self, term: Product) -> Evaluated:
        return reduce(Evaluated.__mul__, map(self.feature, term))

    def term(self, term: Product) -> Evaluated:
        summand, slopes = self._summand(term), dict[int, Array]()
        for place, slope in summand.slopes.items():
            variable = self.variables[place]
            found = variable.members.pulled_back(slope, self._jacobian(place))
            size = np.abs(slope[0] * self._jacobian(place)[..., 0]).max()
            if not np.abs(found).max() < _CANCELLED * size:
                for j, row in zip(variable.members.states, found, strict=True):
                    slopes[j] = slopes.get(j, 0) + row
        rows = summand.rows @ np.ones(summand.rows.shape[1])
        return Evaluated(rows, rows[self.middle], slopes)

    def clearance(self, feature: Feature) -> Array:
        (place,) = feature.columns
        return self.variables[place].clearance(feature, self._values(place), self.sample.noise)

    def knots(self, curve: Spline, is_used: Array) -> tuple[float, ...]:
        return place_pooled_knots(self._argument(curve, is_used), len(curve.coefficients))

    def blur(self, feature: Feature) -> float:
        """A ripple gains little in a sum over many members, so noise limits no knots."""
        return 0.0

    def cofactor(self, terms: Sequence[Product], coefficients: Array) -> Evaluated:
        """Only weights multiply a shared curve, so this is one number per member."""
        parts = (self._summand(term).rows if term else np.ones(1) for term in terms)
        weights = np.asarray(sum(c * part for c, part in zip(coefficients, parts, strict=True)))
        return Evaluated(weights, weights, {})

    def curve_terms(
        self, curve: Spline, cofactor: Evaluated, direction: Array
    ) -> tuple[Array, Array]:
        (place,), knots, degree = curve.columns, np.array(curve.knots), curve.degree
        weights = np.broadcast_to(cofactor.rows, self.variables[place].members.size)
        values, lower = self._splines[place](place, curve.knots, degree, weights.tobytes())
        rates = self.variables[place].members.rate(direction, self._jacobian(place)) * weights
        # The derivative of a B-spline is a difference of two of the next lower degree.
        widths = knots[degree + 1 : -1] - knots[1 : -degree - 1]
        rates = _block_sums(lower, rates) * degree / widths
        return values, -np.diff(rates, prepend=0, append=0).T

    def _spline_sums(
        self, place: int, knots: tuple[float, ...], degree: int, weights: bytes
    ) -> tuple[Array, csr_array]:
        t = np.nan_to_num(self._values(place)).clip(knots[0], knots[-1])
        basis = BSpline.design_matrix(t.ravel(), knots, degree, extrapolate=True)
        lower = BSpline.design_matrix(t[self.middle].ravel(), knots[1:-1], degree - 1, True)
        shares = np.tile(np.kron(self._averaging, np.frombuffer(weights)), len(self.blocks))
        return _block_sums(basis, shares.reshape(len(self.blocks), -1)).T, lower

    def constant_terms(
        self, terms: Sequence[Product], coefficients: Array, direction: Array
    ) -> dict[str, Array]:
        found: dict[str, Array] = {}
        for weights in (f for f in features_of(terms) if isinstance(f, Weights) and f.fitted):
            values = np.zeros((len(self.x), len(weights.numbers)))
            slopes: dict[int, Array] = {}
            for term, c in zip(terms, coefficients.tolist(), strict=True):
                if weights in term:
                    summand = self._summand(tuple(f for f in term if f != weights))
                    values += c * summand.rows
                    slopes |= {j: slopes.get(j, 0) + c * s for j, s in summand.slopes.items()}
            rates = np.zeros(values[self.middle].shape)
            for place, slope in slopes.items():
                rates += slope * self.variables[place].members.rate(
                    direction, self._jacobian(place)
                )
            parts = np.stack([self.means(values.T), rates.T], axis=1)
            parts = np.tensordot(weights.slopes(), np.nan_to_num(parts), (0, 0))
            for constant, part in zip(weights.constants, parts, strict=True):
                found[constant.name] = found.get(constant.name, 0) + part
        return found

    def law_at(self, terms: Sequence[Product], coefficients: Array, x: Array) -> Array:
        return coefficients @ np.array([self._total(term).values(x) for term in terms])

    def lead(self, terms: Sequence[Product], lively: Sequence[int]) -> tuple[int, float] | None:
        """Beside v**2 / 2, a potential is in the units that its forces have."""
        return next(((k, 0.5) for k, term in enumerate(terms) if term[:2] in self._squares), None)

    def basis(self, terms: Sequence[Product]) -> Basis:
        return to_basis([(self._total(term),) for term in terms], self.sample.scaling)

    def _total(self, term: Product) -> Total:
        factors = tuple(f for f in term if f.columns)
        variables = tuple(self.variables[j] for j in sorted({f.columns[0] for f in factors}))
        total = Total(variables, factors)
        uneven = (f for f in term if isinstance(f, Weights) and (f.numbers != 1).any())
        return replace(total, weights=next(uneven, None))


def _block_sums(basis: csr_array, weights: Array) -> Array:
    """Add up the rows of a sparse basis with weights of shape (blocks, rows of a block)."""
    n, size = weights.shape
    adding = csr_array((weights.ravel(), np.arange(n * size), np.arange(n + 1) * size))
    return (adding @ basis).toarray()

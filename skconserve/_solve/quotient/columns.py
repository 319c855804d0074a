"""Terms evaluated on a sample, laid out as (runs, blocks) so that sums over runs are batched."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._common import Array, memoised
from ..._data.sample import Sample
from ..._terms.basis import Basis
from ..._terms.features import Feature, Identity
from ..._terms.function import Function, gradients_of, values_of
from ..._terms.products import Product, features_of, to_basis
from ..._terms.splines import Spline, place_knots
from ..._tolerances import CLEARANCE
from ..residuals import is_excusable

ROUNDING = 1e-21  # quotients below this are all alike
LARGEST = 1e250  # a product of a few features must not overflow
_CACHED_NUMBERS = 400_000  # per cache, in rows times entries
_FEWEST_CACHED = 16


@dataclass(frozen=True)
class Evaluated:
    """Values on every row, and derivatives by some states at the middle of each block."""

    rows: Array
    centers: Array
    slopes: dict[int, Array]

    def __mul__(self, other: Evaluated) -> Evaluated:
        slopes = {j: slope * other.centers for j, slope in self.slopes.items()}
        for j, slope in other.slopes.items():
            slopes[j] = slopes.get(j, 0) + slope * self.centers
        return Evaluated(self.rows * other.rows, self.centers * other.centers, slopes)

    def along(self, direction: Array) -> Array:
        """Return the derivative along a direction of shape (states, blocks)."""
        rates = (slope * direction[j] for j, slope in self.slopes.items())
        return sum(rates, np.zeros(len(self.centers)))


class Columns:
    """Terms with their values on every block of a sample, and their gradients at some points.

    Here each block has a point. Short runs are padded with copies of their last block, which
    `is_real` marks out. In heavy noise a block's rows are followed by its stencil, so that its
    mean has no bias.
    """

    floor = ROUNDING  # the least quotient that further terms can still improve on
    can_fold = True  # whether a free curve could gain by turning round at each run's level

    def __init__(self, sample: Sample) -> None:
        counts, size = sample.counts, sample.size
        position = np.arange(counts.max())
        self.sample, self.is_real = sample, position < counts[:, None]
        self.blocks = (
            (np.cumsum(counts) - counts)[:, None] + position.clip(max=counts[:, None] - 1)
        ).ravel()
        points, bias = sample.stencil
        rows = sample.data.inputs.reshape(len(sample), size, -1)[self.blocks]
        self.z = np.hstack([rows, points[self.blocks]]).reshape(-1, rows.shape[2])
        self.x = np.asfortranarray(sample.scaling.restore(self.z))
        self.scaling = sample.scaling  # of the columns that features read
        self._averaging = np.append(np.full(size, 1 / size), -bias)
        self.middle = slice(size if len(bias) else size // 2, None, len(self._averaging))
        self.feature = memoised(self._feature, max(_CACHED_NUMBERS // len(self.x), _FEWEST_CACHED))

    def means(self, rows: Array) -> Array:
        """Average over each block, along the last axis."""
        blocks = rows.reshape(*rows.shape[:-1], len(self.blocks), len(self._averaging))
        return blocks @ self._averaging

    @property
    def noise(self) -> Array:
        """The deviation of each standardised state's noise."""
        return self.sample.sampling.noise

    def at_points(self, weights: Array) -> Array:
        """Return the weights of the points, given those of the blocks, (runs, blocks)."""
        return weights.ravel()

    def on_blocks(self, values: Array) -> Array:
        """Return a value for each block, (runs, blocks), given one for each point."""
        return values.reshape(self.is_real.shape)

    def function(self, laws: Function) -> tuple[Array, Array]:
        """Return the values of laws, (blocks, laws), and gradients, (points, laws, states)."""
        values = np.nan_to_num(values_of(laws, self.z))
        return self.means(values.T).T, gradients_of(laws, self.z[self.middle])

    def law(self, terms: Sequence[Product], coefficients: Array) -> tuple[Array, Array]:
        """Return the values of a sum of terms, (blocks,), and its gradient, (states, points)."""
        found = self.combined(terms, coefficients)
        gradient = np.zeros((self.sample.data.n_states, len(self.blocks)))
        for j, slope in found.slopes.items():
            gradient[j] = slope
        return self.means(found.rows), gradient

    def column(self, term: Product, direction: Array) -> tuple[Array, Array]:
        """Return a term's values, (blocks,), and its derivative along a direction, (points,)."""
        found = self.term(term)
        if not found.slopes:  # it holds parameters alone, and what seems to change is rounding
            return np.zeros(len(self.blocks)), np.zeros(len(self.blocks))
        return self.means(found.rows), found.along(direction)

    def term(self, term: Product) -> Evaluated:
        if not term:
            return Evaluated(np.ones(len(self.x)), np.ones(len(self.blocks)), {})
        return reduce(Evaluated.__mul__, map(self.feature, term))

    def combined(self, terms: Sequence[Product], coefficients: Array) -> Evaluated:
        """Evaluate a sum of terms."""
        rows, slopes = np.zeros(len(self.x)), dict[int, Array]()
        for term, c in zip(terms, coefficients.tolist(), strict=True):
            found = self.term(term)
            rows += c * found.rows
            for j, slope in found.slopes.items():
                slopes[j] = slopes.get(j, 0) + c * slope
        return Evaluated(rows, rows[self.middle], slopes)

    def knots(self, curve: Spline, is_used: Array) -> tuple[float, ...]:
        """Return knots for a curve that suit the blocks in use."""
        return place_knots(self._argument(curve, is_used), len(curve.coefficients))

    def _argument(self, curve: Spline, is_used: Array) -> Array:
        return self.feature(curve.argument).rows.reshape(len(self.blocks), -1)[is_used].ravel()

    def without_level(self, curve: Spline, splines: Array) -> Array:
        """Return a curve's B-splines at its nodes, less what could be added to any law."""
        return splines - splines.mean(0)

    def blur(self, feature: Feature) -> float:
        """Return the deviation that white noise gives a feature on a typical row."""
        noise = self.sample.sampling.white_noise
        squares = ((slope * noise[j]) ** 2 for j, slope in self.feature(feature).slopes.items())
        return float(np.sqrt(np.median(np.nan_to_num(sum(squares)))))

    def cofactor(self, terms: Sequence[Product], coefficients: Array) -> Evaluated:
        """Evaluate the sum of terms that multiplies a curve."""
        return self.combined(terms, coefficients)

    def curve_terms(
        self, curve: Spline, cofactor: Evaluated, direction: Array
    ) -> tuple[Array, Array]:
        """Return the means and the rates of a curve's B-splines times a cofactor, per block."""
        t = self.feature(curve.argument)
        basis = curve.basis(t.rows).T
        rates = curve.basis(t.centers, 1).T * (t.along(direction) * cofactor.centers)
        rates += basis[:, self.middle] * cofactor.along(direction)
        return self.means(basis * cofactor.rows), rates

    def constant_terms(
        self, terms: Sequence[Product], coefficients: Array, direction: Array
    ) -> dict[str, Array]:
        """Return the same for a law's derivatives by those constants that need no difference."""
        return {}

    def law_at(self, terms: Sequence[Product], coefficients: Array, x: Array) -> Array:
        """Evaluate a sum of terms on other rows, in the user's units."""
        found = {f: (f.values(x) - f.shift) / f.size for f in features_of(terms)}
        return coefficients @ np.array([np.prod([found[f] for f in t], 0) for t in terms])

    def lead(self, terms: Sequence[Product], lively: Sequence[int]) -> tuple[int, float] | None:
        """Return the term that fixes a law's scale by custom, with its coefficient, if one does.

        `lively` are the terms that change enough to fix it well.
        """
        return None

    def basis(self, terms: Sequence[Product]) -> Basis:
        """Return the terms as a model evaluates them."""
        return to_basis(terms, self.scaling)

    def clearance(self, feature: Feature) -> Array:
        return feature.clearance(self.x, self.sample.noise)

    def clear_blocks(self, feature: Feature) -> Array:
        """Mark the blocks that noise cannot have carried across a singularity."""
        clearance = self.clearance(feature)
        is_clear = (clearance > CLEARANCE).reshape(len(self.blocks), -1).all(1)
        return np.reshape(is_clear & is_excusable(clearance), self.is_real.shape)

    def _feature(self, feature: Feature) -> Evaluated:
        scaling, x = self.sample.scaling, self.x
        if isinstance(feature, Identity):  # straight from z, so that a far origin costs no digits
            j = feature.column
            rows = self.z[:, j] * scaling.scale[j] + (scaling.center[j] - feature.shift)
        else:
            rows = feature.values(x) - feature.shift
        rows = np.where(np.abs(rows) < LARGEST, rows / feature.size, np.nan)
        jacobian = feature.jacobian(x[self.middle]) / feature.size
        states = [(j, k) for k, j in enumerate(feature.columns) if j < scaling.n_states]
        slopes = {j: jacobian[:, k] * scaling.scale[j] for j, k in states}
        return Evaluated(rows, rows[self.middle], slopes)

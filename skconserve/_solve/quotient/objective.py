"""The Rayleigh quotient near one law, as a problem of ordinary least squares.

A guide is any fair guess at the law. It gives each block the weight that turns a change of the
law's value into a distance, and a direction: its own gradient, less the part along known laws.
Fixing the mean slope in that direction, ``a . c = 1``, leaves ``|X c|**2`` to be minimised, where
X holds the terms' changes within runs. That is least squares for ``[X; a] c = [0; 1]``.
"""

from __future__ import annotations

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from ..._common import TINY, Array, memoised, solved
from ..._compute import Compute, to_numpy
from ..._data.statistics import autocorrelation, n_effective
from ..._terms.expansion import Expansion
from ..._terms.features import Feature, Identity
from ..._terms.formula import Formula
from ..._terms.function import Function
from ..._terms.numbers import PRECISION
from ..._terms.products import Product, count_numbers, curves_of, description_length, features_of
from ..._terms.splines import Spline
from ..residuals import distance_weights
from .columns import ROUNDING, Columns, Evaluated
from .rayleigh import LEAST_PROJECTED_SHARE, orthonormal, supply_frame

_STRICT = 1e-23  # but a long name can imitate a law more closely than that
EXACT = 1e-19  # a quotient that only a law's own formula reaches
NAMELESS = 35.0  # the length of one more named function
_UNUSUAL = 5.0  # beside its length: a function is about ten times less likely than a power
_SERIES = 14.0  # the length of the term that a series lacks
_MOST_ROWS = 0.9  # a series may turn over among the few rows that lie furthest out
# An integrator's error in a known law can be a function of the state. Unless the regression on
# that law is shrunk, it explains the function away, which then looks constant.
_SHRINKAGE, _SHRINKAGE_IN_NOISE = 0.05, 0.002
_LENIENCE, _LENIENT = 3, 300  # times the information, and the least that a search assumes
_FRUGAL = 16  # equations, with which a term must halve the quotient
_BLOCKS_PER_NUISANCE = 5
_NOISE_RANGE = 10.0  # times the quotient; what seems a larger noise is motion, sampled coarsely
_NOISE_MARGIN = 2.0  # the factor by which an estimate of the noise's variance may fall short
_EQUATIONS_PER_VARIANCE = 8.0  # with so many, a gain of twice the variance pays for no term
# Errors above the first size are a measurement's rather than a scheme's. Up to the second share of
# them is taken to be a function of the state.
_MEASURED, _UNSEEN = 2e-3, 0.2
_FILTERED = 5.0  # times the rows' roughness, which noise reaches if they correlate by 0.97
_SCATTER = 3.0  # deviations
_CACHED_NUMBERS = 1_500_000


@dataclass(frozen=True)
class Fit:
    terms: tuple[Product, ...]
    coefficients: Array
    quotient: float  # the mean squared distance from the level sets; infinite if there is no law

    @cached_property
    def length(self) -> float:
        return description_length(self.terms)


class Ground:
    """A sample, the known laws on it, and the `metric`: each state's unit of distance.

    The metric has shape (states, points). `supplies` (blocks, terms) are the integrals of rate
    terms, any sum of which a law may change by. In a flow box, a closer fit may only bend to the
    flow.
    """

    def __init__(
        self,
        columns: Columns,
        known: Function,
        metric: Array,
        compute: Compute,
        is_flow_box: bool,
        supplies: Array | None = None,
    ) -> None:
        self.columns, self.metric, self.compute = columns, metric, compute
        self.is_flow_box = is_flow_box
        shape, self.n_known = columns.is_real.shape, known.n_outputs
        levels, gradients = map(np.nan_to_num, columns.function(known))
        self._frame = orthonormal(gradients * metric.T[:, None])
        # Known laws carry part of the noise. Regressing on them keeps a new law from being bent
        # towards them, merely to cancel it.
        levels = levels.reshape(*shape, known.n_outputs)
        levels /= np.median(np.linalg.norm(gradients, axis=2), axis=0) + TINY
        self.supplies = None if supplies is None else supplies[columns.blocks].reshape(*shape, -1)
        room = shape[1] // _BLOCKS_PER_NUISANCE if supplies is None else 0
        latest = levels[..., ::-1][..., :room]
        self.nuisance = np.dstack([np.ones(shape), latest - latest[:, :1]])

    def defined(self, terms: Sequence[Product]) -> Array:
        """Mark the blocks (runs, blocks) on which all terms can be relied on."""
        mask = self.columns.is_real
        for feature in features_of(terms):
            mask = mask & self.columns.clear_blocks(feature) if feature.is_singular else mask
        return mask

    def is_new(self, term: Product) -> bool:
        """Tell whether a term is more than a function of the known laws.

        One that is not changes by rounding alone, which least squares would scale up at will.
        """
        mask = self.defined([term])
        gradient = np.nan_to_num(self._evaluate(Fit((term,), np.ones(1), np.inf), mask)[1])
        along = np.einsum("nkd,dn->nk", self._frame, gradient)
        return bool(np.sum(along**2) <= (1 - LEAST_PROJECTED_SHARE**2) * np.sum(gradient**2))

    def regression(self, weights: Array) -> Array:
        """Return the map from a run's values to the nuisances' shares, (runs, shares, blocks)."""
        weighted = (self.nuisance * weights[..., None]).transpose(0, 2, 1)
        gram, k = weighted @ self.nuisance, np.arange(self.nuisance.shape[2])
        share = _SHRINKAGE_IN_NOISE if self.columns.sample.sampling.is_noisy else _SHRINKAGE
        shrinkage = np.where(k > 0, share, np.finfo(float).eps)
        gram[:, k, k] += shrinkage * gram[:, k, k] + ROUNDING * gram[:, :1, 0] + TINY**0.5
        return solved(gram, weighted)

    def supply_frame(self, weights: Array) -> Array:
        """Return an orthonormal frame of the supplies' weighted changes, (runs * blocks, terms)."""
        if self.supplies is None:
            return np.empty((weights.size, 0))
        run = np.repeat(np.arange(len(weights)), weights.shape[1])
        return supply_frame(self.supplies.reshape(weights.size, -1), run, weights.ravel())

    def less_supplies(self, change: Array, weights: Array) -> Array:
        """Take from changes within runs, (runs, blocks), what the supplies account for."""
        if self.supplies is None:
            return change
        frame, root = self.supply_frame(weights), np.sqrt(weights)
        supplied = (frame @ (np.ravel(change * root) @ frame)).reshape(change.shape)
        return change - supplied / (root + TINY) * (root > 0)

    def guided(self, fit: Fit, mask: Array | None = None) -> Objective | None:
        """Return the objective near a law, on the blocks in `mask`; None if it is no new law."""
        mask = self.defined(fit.terms) & (True if mask is None else mask)
        # A run with no blocks to spare would fit exactly.
        mask = mask & (mask.sum(1, keepdims=True) > self.nuisance.shape[2])
        values, full = self._evaluate(fit, mask)
        along = np.einsum("nkd,dn->nk", self._frame, full)
        gradient = full - np.einsum("nkd,nk->dn", self._frame, along)
        slope, total = (self.columns.on_blocks((g**2).sum(0)) for g in (gradient, full))
        slope = np.maximum(slope, LEAST_PROJECTED_SHARE**3 * total) + TINY**0.5
        weights = np.zeros(mask.shape)
        weights[mask] = distance_weights(slope[mask], mask.nonzero()[0])
        weights /= mask.sum(1, keepdims=True).clip(1)
        # On some runs even a true law is stationary, among the states that keep the known ones.
        new, whole = ((weights * g).sum(1)[mask.any(1)] for g in (slope, total))
        share = np.median(new / (whole + TINY)) if mask.any() else 0.0
        if not (share > LEAST_PROJECTED_SHARE**2 and np.isfinite(values).all()):
            return None
        shares = self.regression(weights) @ values[..., None]
        residual = self.less_supplies(values - (self.nuisance @ shares)[..., 0], weights)
        weights *= run_trust((residual**2 * weights).sum(1), mask.sum(1))[:, None]
        weights /= np.sum(weights * slope)
        if not (np.isfinite(weights).all() and weights.any()):  # its values span too many decades
            return None
        # The constants that a law takes over from earlier ones have been rounded.
        floor = self.columns.floor + (PRECISION**2 if self.n_known else 0.0)
        return Objective(self, weights, gradient, residual, floor, float(share))

    def _evaluate(self, fit: Fit, mask: Array) -> tuple[Array, Array]:
        """Return a law's values (runs, blocks) and its gradient (states, points), of unit size."""
        values, gradient = self.columns.law(fit.terms, fit.coefficients)
        gradient = np.where(self.columns.at_points(mask) > 0, gradient, 0) * self.metric
        size = np.abs(gradient).max() + TINY
        return np.where(mask, values.reshape(mask.shape), 0) / size, gradient / size


class Objective:
    """Least squares with the weights and the direction of one guide.

    `share` is the part of the guide's squared gradient that is new, on the median run.
    """

    def __init__(
        self,
        ground: Ground,
        weights: Array,
        gradient: Array,
        residual: Array,
        floor: float,
        share: float,
    ) -> None:
        self.share = share
        self.ground, self.columns, self.compute = ground, ground.columns, ground.compute
        self.weights, self.floor, self.is_used = weights, floor, weights.ravel() > 0
        self._point_weights = self.columns.at_points(weights)
        self.direction = gradient * self._point_weights * ground.metric
        self.freedom = int(self.is_used.sum() - weights.any(1).sum() * ground.nuisance.shape[2])
        self._supplies = self.compute.tensor(ground.supply_frame(weights))
        self.freedom = max(self.freedom - self._supplies.shape[1], 1)
        self._gradient, self._residual = gradient, residual * np.sqrt(weights)
        self._root = self.compute.tensor(np.sqrt(weights))
        self._regression = self.compute.tensor(ground.regression(weights)).mT
        self._nuisance = self.compute.tensor(ground.nuisance).mT
        self._owner: Objective | None = None  # keeps the cache of a copy alive
        self._raw = memoised(self._term, max(_CACHED_NUMBERS // weights.size, 1))

    @cached_property
    def distance(self) -> float:
        """The guide's own quotient."""
        return float(np.sum(self._residual**2)) * self.is_used.sum() / self.freedom

    @cached_property
    def noise(self) -> float:
        """The quotient that white noise in the states would give a law."""
        sample = self.columns.sample
        if not sample.sampling.is_noisy:
            return 0.0
        variances = self.columns.noise**2 / np.mean(self.ground.metric**2, axis=1)
        return float(variances @ self._gradient**2 @ self._point_weights) / sample.size

    @cached_property
    def information(self) -> float:
        """The number of independent equations that the guide's residuals amount to."""
        is_white = 0 < self.noise < _NOISE_RANGE * self.distance
        roughness = self.columns.sample.sampling.level
        is_measured = _MEASURED < self.distance**0.5 < _FILTERED * roughness
        is_measured &= not self.ground.is_flow_box
        if not (is_white or is_measured):
            return n_effective(self.freedom, correlation=1)
        sample, is_real = self.columns.sample, self.columns.is_real
        rho = autocorrelation(self._residual[is_real], sample.run) - 2 / np.sqrt(self.freedom)
        # Errors beyond the noise, as of coarse rounding, can be a function of the state.
        beyond = 1 - _NOISE_MARGIN * self.noise / self.distance if is_white else 1.0
        rho, beyond, n = max(rho, 0), max(beyond, 0), float(self.freedom)
        if is_measured:  # its correlation is then the noise's own, which more rows do average out
            n, rho = n * (1 - rho) / (1 + rho), min(beyond, _UNSEEN)
        else:
            rho = max(rho, beyond)
        if not is_white:
            return n_effective(n, rho)
        # Noise of variance s also shifts a curved law by about s / 2, which no rows average out.
        # The stencil leaves only the shift that the noise of the blocks' centres gives.
        bias = (self.noise * sample.size / sample.smoothing / 2) ** 2 / self.distance
        # And it raises the quotients of equally true laws by shares that differ by a few times s.
        bias = max(bias, self.noise * sample.size / _EQUATIONS_PER_VARIANCE)
        return n_effective(n, rho, bias)

    @cached_property
    def trend_share(self) -> float:
        """The share of the guide's residual that one slope in time explains on all runs."""
        t, root = self.columns.sample.t[self.columns.blocks], np.sqrt(self.weights)
        t = t.reshape(root.shape) - t.mean()
        t -= (t * self.weights).sum(1, keepdims=True) / (self.weights.sum(1, keepdims=True) + TINY)
        spread = np.sum((t * root) ** 2) * np.sum(self._residual**2)
        return float(np.sum(t * root * self._residual) ** 2 / (spread + TINY))

    def law(self, fit: Fit) -> Expansion:
        """Return a fit as a function, with its numbers as they stand."""
        return Expansion(self.columns.basis(fit.terms), fit.coefficients[:, None])

    def separation(self, fit: Fit) -> float:
        """Return a law's own change along the runs, over the spread between their levels."""
        law, is_used = self.columns.law(fit.terms, fit.coefficients)[0], self.weights > 0
        values = np.ma.array(law.reshape(is_used.shape), mask=~is_used)
        if is_used.any(1).sum() < 2:
            return 0.0
        change = np.ma.filled(values - values.mean(1, keepdims=True), 0.0)
        left = np.ma.array(self.ground.less_supplies(change, is_used * 1.0), mask=~is_used)
        # A drive moves a law between levels within one run too.
        levels = values.mean(1) if self.ground.supplies is None else values
        return float(np.sqrt(left.var(1).mean() / (levels.var() + TINY)))

    def bend(self, fit: Fit) -> float:
        """Return a law's typical second difference over its first, across the rows' scatter."""
        if not self.columns.can_fold:
            return 0.0
        sample, x = self.columns.sample, self.columns.x[self.columns.middle][self.is_used]
        normal = self._gradient[:, self.is_used]
        normal = normal / (np.linalg.norm(normal, axis=0) + TINY)
        reach = _SCATTER * np.sqrt(max(self.distance, self.noise * sample.size))
        step = (reach * normal * self.ground.metric[:, self.is_used]).T * sample.scaling.state_scale
        step = np.pad(step, ((0, 0), (0, x.shape[1] - len(normal))))
        rows = np.vstack([x - step, x, x + step])
        values = self.columns.law_at(fit.terms, fit.coefficients, rows)
        before, here, after = values.reshape(3, -1)
        bends = np.abs(after - 2 * here + before) / (np.abs(after - before) + TINY)
        return float(np.quantile(np.nan_to_num(bends), 0.75))

    def cosine(self, other: Objective) -> float:
        """Return the cosine between the directions of two guides on the same ground."""
        a, b = (np.ravel(o._gradient * np.sqrt(o.weights.ravel())) for o in (self, other))
        return float(a @ b / np.linalg.norm(a) / np.linalg.norm(b))

    def lenient(self) -> Objective:
        """Return a copy that values small gains, through which a search must often climb."""
        return self._assuming(max(_LENIENCE * self.information, _LENIENT))

    def wary(self) -> Objective:
        """Return a copy that values small gains only where they cannot be noise."""
        return self._assuming(max(self.information, _LENIENT))

    def frugal(self) -> Objective:
        """Return a copy that values only large gains."""
        return self._assuming(min(self.information, _FRUGAL))

    def strict(self) -> Objective:
        """Return a copy that tells apart quotients which are all but rounding."""
        other = self._assuming(self.information)
        other.floor += _STRICT - ROUNDING
        return other

    def _assuming(self, information: float) -> Objective:
        other = copy(self)
        other.information, other._owner = information, self
        return other

    def misfit(self, quotient: Array | float, n_numbers: Array | int = 0) -> Array:
        """Return the length of describing the residuals, with a charge for overfitting."""
        spare = np.maximum(1 - n_numbers / self.freedom, TINY)
        return self.information * np.log((quotient + self.floor) / spare)

    def score(self, fit: Fit) -> float:
        """Return the length of a description of the data through this formula."""
        return float(self.misfit(fit.quotient, count_numbers(fit.terms))) + fit.length

    def merit(self, fit: Fit) -> float:
        """Return the score of a fit as an answer.

        A name tells more than a curve. But of thousands of names some fit as well as the true
        polynomial does, so each function, and each constant inside one, is charged for again.
        """
        formulas = [
            f for f in features_of(fit.terms) if isinstance(f, Formula) and not f.is_offered
        ]
        angles = set(self.columns.scaling.angles)  # whose waves are to be expected
        choices = sum(f.n_calls - angles.issuperset(f.columns) for f in formulas)
        choices += len({c.name for f in formulas for c in f.fitted})
        unnamed = NAMELESS * len(curves_of(fit.terms)) + _SERIES * self._count_series(fit)
        return self.score(fit) + unnamed + _UNUSUAL * choices

    def _count_series(self, fit: Fit) -> int:
        """Count the wells whose highest power would turn them over beyond the data.

        That is how the series of a saturating function begins, and no potential ends.
        """
        powers: dict[Feature, dict[int, float]] = {}
        for term, c in zip(fit.terms, fit.coefficients.tolist(), strict=True):
            if len(set(term)) == 1 and isinstance(term[0], Identity):
                powers.setdefault(term[0], {})[len(term)] = c
        return sum(
            turns_over(own, np.nanquantile(np.abs(self.columns.feature(f).rows), _MOST_ROWS))
            for f, own in powers.items()
            if len(own) > 1
        )

    @property
    def targets(self) -> Tensor:
        """The one target ``[0; 1]``, with shape (1, blocks + 1)."""
        return self.compute.tensor(np.eye(1, self.weights.size + 1, self.weights.size))

    def design(self, terms: Sequence[Product]) -> Tensor:
        """Return the terms' columns of ``[X; a]``, as rows of shape (terms, blocks + 1)."""
        raw = np.reshape([self._raw(term) for term in terms], (len(terms), self.weights.size + 1))
        return self.rows(self.compute.adopt(raw))

    def curve_design(self, curve: Spline, cofactor: Evaluated) -> Tensor:
        """Return the same for each B-spline of a curve, times what multiplies the curve."""
        found = self.columns.curve_terms(curve, cofactor, self.direction)
        return self.rows(self.compute.adopt(self._joined(*found)))

    def constant_design(self, fit: Fit) -> dict[str, Tensor]:
        """Return the same for a law's derivatives by the constants that have exact ones."""
        found = self.columns.constant_terms(fit.terms, fit.coefficients, self.direction)
        if not found:
            return {}
        values, rates = np.stack([*found.values()], axis=1)
        rows = self.rows(self.compute.adopt(self._joined(values, rates)))
        return dict(zip(found, rows, strict=True))

    def rows(self, raw: Tensor) -> Tensor:
        """Remove the nuisances from values per block, which end in a mean slope, and weigh them."""
        values = raw[:, :-1].reshape(len(raw), *self.weights.shape)
        if self._nuisance.shape[1] == 1:  # batched products are slow on such small matrices
            values = values - (values * self._regression[..., 0]).sum(2, keepdim=True)
        else:
            by_run = values.transpose(0, 1).contiguous()
            by_run = by_run.baddbmm(by_run.bmm(self._regression), self._nuisance, alpha=-1)
            values = by_run.transpose(0, 1)
        values = (values * self._root).flatten(1)
        if self._supplies.shape[1]:
            values = values - values @ self._supplies @ self._supplies.T
        return torch.cat([values, raw[:, -1:]], dim=1)

    def quotient(self, terms: Sequence[Product], coefficients: Array) -> float:
        """Return the quotient of a law as it stands."""
        change = coefficients @ to_numpy(self.design(terms))
        return float(np.sum((change[:-1] / change[-1]) ** 2))

    def _term(self, term: Product) -> Array:
        return self._joined(*self.columns.column(term, self.direction))

    def _joined(self, values: Array, rates: Array) -> Array:
        values = values - values[..., self.is_used.argmax(), None]  # which loses fewer digits
        slope = rates.sum(-1, keepdims=True, where=self._point_weights > 0)
        return np.concatenate([np.where(self.is_used, values, 0), slope], axis=-1)


def turns_over(powers: dict[int, float], reach: float) -> bool:
    """Tell whether an even highest power opposes the square, but is the flatter up to `reach`."""
    top, square = max(powers), powers.get(2, 0.0)
    is_opposed = top % 2 == 0 and powers[top] * square < 0
    return bool(is_opposed and top * abs(powers[top]) * reach ** (top - 2) < 2 * abs(square))


def run_trust(squares: Array, counts: Array) -> Array:
    """Weigh runs by their blocks, and down if they lie far from their level sets."""
    squares = squares + ROUNDING
    typical = np.exp(counts @ np.log(squares) / counts.sum())
    return counts * typical / (squares + max(2 * typical, np.median(squares[counts > 0])))

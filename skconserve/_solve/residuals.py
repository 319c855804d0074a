"""A candidate's values along runs, less all that is known to be constant there."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, reduce

import numpy as np

from .._common import TINY, Array, solved
from .._data.roughness import jitter
from .._data.sample import Sample
from .._data.statistics import centered
from .._data.trajectories import group_mean, group_sum
from .._terms.expansion import Expansion
from .._terms.function import Function, gradients_of, values_of
from .._tolerances import CLEARANCE

_SLOPE_RANGE = 100.0  # the most harmonic means that a run's typical squared slope can be
_NEGLIGIBLE = 1e-100  # a squared slope


def typical_slopes(squared_slope: Array, run: Array) -> Array:
    """Return each run's typical squared gradient, from positive ones on its rows.

    That is their geometric mean, capped by a multiple of the harmonic one. A run that ends beside
    a singularity is steep on most rows, and yet its flat part must count.
    """
    geometric = np.exp(group_mean(np.log(squared_slope), run))
    return np.minimum(geometric, _SLOPE_RANGE / (group_mean(1 / squared_slope, run) + TINY))


def distance_weights(squared_slope: Array, run: Array) -> Array:
    """Return per row the factor that turns a law's squared change into a squared distance.

    That is ``1 / (|grad I|**2 + its typical value on the run)``, so a steep spot counts as any
    other and a flat one does not dominate. Each run's factors are then scaled so that their
    products with the squared gradient have a mean of 1.
    """
    weights = 1 / (squared_slope + typical_slopes(squared_slope, run)[run])
    return weights / (group_mean(weights * squared_slope, run)[run] + TINY)


def is_excusable(clearance: Array) -> bool:
    """Tell whether noise alone can have carried the rows beyond a singularity."""
    return bool(clearance.min(initial=np.inf) > -CLEARANCE)


def _clearances(law: Function, z: Array, noise: Array) -> Iterator[Array]:
    if isinstance(law, Expansion):
        features = law.basis.features
        for feature in (f for f in features.items if f.is_singular):
            yield feature.clearance(features.scaling.restore(z), noise)


def clearances(law: Function, z: Array, noise: Array) -> Array:
    """Return how far each row keeps from a formula's singularities, in deviations of the noise."""
    return reduce(np.fmin, _clearances(law, z, noise), np.full(len(z), np.inf))


def reliable_rows(law: Function, z: Array, noise: Array) -> Array:
    """Mark the rows that keep clear of a formula's singularities, given the inputs' noise.

    No row is marked if the formula is undefined where noise is no excuse.
    """
    clearance = clearances(law, z, noise)
    return (clearance > CLEARANCE) & is_excusable(clearance)


def unbiased_values(laws: Function, sample: Sample) -> Array:
    """Return the values on every row, (rows, laws), less the shift that heavy noise gives them."""
    values, (points, weights) = values_of(laws, sample.data.inputs), sample.stencil
    if not (len(weights) and laws.n_outputs):
        return values
    n, rows = len(sample), points.reshape(-1, points.shape[2])
    shift = weights @ values_of(laws, rows).reshape(n, len(weights), -1)
    # The shift is taken at a noisy centre, and its slope passes that noise on to the jitter.
    slope = np.tensordot(gradients_of(laws, rows).reshape(n, len(weights), -1), weights, (1, 0))
    slope = slope.reshape(n, laws.n_outputs, -1).transpose(0, 2, 1)
    shifts = shift[:, None] + sample.offsets(sample.centers)[..., : slope.shape[1]] @ slope
    return values - np.nan_to_num(shifts).reshape(values.shape)


@dataclass(frozen=True)
class Residuals:
    """Values per row and gradients per block, from which distances to level sets follow."""

    sample: Sample
    values: Array
    gradient: Array

    @classmethod
    def of(cls, law: Function, sample: Sample, supplied: Array | None = None) -> Residuals:
        """Return a law's residuals on a sample.

        `supplied` is what the law's rate has added, on every row of the data set.
        """
        values = unbiased_values(law, sample)[:, 0]
        if supplied is not None:
            values = values - centered(supplied[sample.rows], sample.data.run)
        return cls(sample, values, gradients_of(law, sample.centers)[:, 0])

    def deflated(self, values: Array, gradients: Array) -> Residuals:
        """Return these less, run by run, the multiples of other laws that minimise the gradient.

        A known law plus a little of anything else then gains nothing from the known law.
        """
        if not values.shape[1]:
            return self
        counts, data = self.sample.counts, self.sample.data
        multiples = np.empty((len(counts), values.shape[1]))
        for k, (end, count) in enumerate(zip(np.cumsum(counts), counts, strict=True)):
            known = gradients[end - count : end].transpose(1, 0, 2).reshape(values.shape[1], -1)
            gram = known @ known.T
            gram += np.diag(1e-12 * gram.diagonal() + _NEGLIGIBLE)
            multiples[k] = solved(gram, known @ self.gradient[end - count : end].ravel())
        return Residuals(
            self.sample,
            self.values - np.einsum("nk,nk->n", centered(values, data.run), multiples[data.run]),
            self.gradient - np.einsum("nkd,nk->nd", gradients, multiples[self.sample.run]),
        )

    @cached_property
    def squared_slope(self) -> Array:
        """Per block, the squared length of the gradient."""
        return np.einsum("nd,nd->n", self.gradient, self.gradient) * self.gain + _NEGLIGIBLE

    @cached_property
    def _first_order(self) -> Array:
        """Per block, the variance that the states' noise would give a flat function."""
        return self.gradient**2 @ self.sample.sampling.noise**2

    @cached_property
    def gain(self) -> Array | float:
        """The factor on the squared gradient, since heavy noise reaches steeper ground nearby."""
        if self.sample.smoothing == 1:
            return 1.0
        seen, flat = (group_mean(a, self.sample.run) for a in (self.jitter, self._first_order))
        return np.maximum(seen / (flat + _NEGLIGIBLE), 1)[self.sample.run]

    @cached_property
    def slope(self) -> float:
        """The gradient's length on a typical run."""
        return float(np.sqrt(np.median(typical_slopes(self.squared_slope, self.sample.run))))

    @cached_property
    def weights(self) -> Array:
        """Per block, the factor that turns a squared change into a squared distance."""
        return distance_weights(self.squared_slope, self.sample.run)

    @cached_property
    def blocks(self) -> Array:
        """Each block's mean value."""
        return self.sample.means(self.values)

    @cached_property
    def change(self) -> Array:
        """Each block's departure from the level of its run."""
        return centered(self.blocks, self.sample.run, self.weights)

    @cached_property
    def levels(self) -> Array:
        """Each run's weighted mean value."""
        return group_mean(self.blocks - self.change, self.sample.run)

    @cached_property
    def jitter(self) -> Array:
        """Per block, the variance of the values from row to row."""
        return jitter(self.values, self.sample.size, self.sample.stretch)

    @cached_property
    def noise(self) -> Array:
        """The part of the jitter that the states' noise can account for.

        On coarse samples any drift looks like jitter, so none of it is put down to noise.
        """
        if not self.sample.sampling.is_resolved:
            return np.zeros(len(self.sample))
        possible = 2 * self.weights @ (self._first_order * self.gain)
        return self.jitter * min(possible / (self.weights @ self.jitter + _NEGLIGIBLE), 1)

    @property
    def noise_shown(self) -> float:
        """The jitter, over what the states' estimated noise would give."""
        return float(np.sqrt(self.weights @ self.jitter / (self.weights @ self._first_order)))

    def slow_squares(self, group: Array | None = None) -> Array:
        """Return per block an unbiased square of the change within groups, without the noise."""
        group = self.sample.run if group is None else group
        counts, size = group_sum(np.ones(len(group)), group)[group], self.sample.size
        squares = centered(self.blocks, group, self.weights) ** 2 * counts / (counts - 1).clip(1)
        return squares - self.noise / size + (self.jitter - self.noise) * (1 - 1 / size)

    @cached_property
    def squares(self) -> Array:
        """Per block, the mean square of the change over its rows, noise included."""
        counts, size = self.sample.counts[self.sample.run], self.sample.size
        return self.change**2 * counts / (counts - 1) + self.values.reshape(-1, size).var(1)

"""The best law on a few terms, and how far the data lie from its level sets.

The Rayleigh quotient is reweighted until every block counts by its own distance. It is then
nearly the same for all functions of one law, and a steep spot earns nothing.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from .._common import Array, memoised
from .._compute import Compute, to_numpy
from .._functions.function import Function, gradients_of, values_of
from .._inference.residuals import SLOPE_RANGE
from .._inference.statistics import autocorrelation
from .._library.elementary import Elementary
from .._library.products import Product, description_length
from .columns import Columns
from .penalties import own_change, penalised, unevenness
from .rayleigh import LEAST_PROJECTED_SHARE, orthonormal, top_eigenvector

RIDGE = 1e-14  # on the diagonal of W, whose terms have gradients of size 1
_CACHE_ENTRIES = 3_000_000
# Of many states, the projected gradient is folded into this many channels with random signs,
# which keeps its inner products on average.
_SKETCH = 10
# An integrator's error in a known law can be a function of the state. Unless the regression on
# that law is shrunk, it explains the function away, which then looks constant.
_SHRINKAGE = 0.05
_ROUNDING = 1e-21  # quotients below this are all alike
_MOST_INFORMATION = 160  # a gain below this resolution may come from the weights alone
_SYSTEMATIC = 24  # errors that are smooth in time are worth this many equations, however many rows


@dataclass(frozen=True)
class Fit:
    terms: tuple[Product, ...]
    coefficients: Array
    quotient: float  # the typical squared distance; infinite if the terms hold no new law
    weights: Tensor  # (runs, blocks), those of this law
    information: float  # the number of independent equations that its residuals amount to

    @cached_property
    def length(self) -> float:
        """Coefficients of one size need writing only once."""
        sizes = np.sort(np.abs(self.coefficients))
        return description_length(self.terms) - 2.5 * int(np.sum(sizes[1:] < 1.05 * sizes[:-1]))

    def score(self, information: float) -> float:
        """Return the length of a description of the data through this formula."""
        return information * np.log(self.quotient + _ROUNDING) + self.length


class Weighted:
    """Weighted least squares, after removing from each run its level and other nuisances."""

    def __init__(self, weights: Tensor, nuisance: Tensor, n_states: int, leaks: bool) -> None:
        # Unless the weights sum to 1, each law would be scaled by the last.
        weights = weights / weights.sum().clamp(min=1e-300)
        self.weights, self._nuisance, self._d = weights, nuisance, n_states
        self.root = weights.sqrt()
        weighted = nuisance * weights[..., None]
        gram = weighted.mT @ nuisance
        gram.diagonal(dim1=1, dim2=2).add_(1e-18 * gram[:, :1, 0] + 1e-200).mul_(1 + 1e-15)
        gram.diagonal(dim1=1, dim2=2)[:, 1 + leaks :].mul_(1 + _SHRINKAGE)
        self.regression = (
            weighted.mT / gram
            if gram.shape[1] == 1
            else torch.linalg.inv_ex(gram).inverse @ weighted.mT
        )
        self.gram = gram

    def residuals(self, values: Tensor) -> Tensor:
        """Take and return shape (columns, runs, blocks)."""
        if self.gram.shape[1] == 1:  # batched products are slow on such small matrices
            return values - (values * self.regression[:, 0]).sum(2, keepdim=True)
        by_run = values.transpose(0, 1).contiguous()
        shares = by_run.bmm(self.regression.mT)
        return by_run.baddbmm(shares, self._nuisance.mT, alpha=-1).transpose(0, 1)

    def pencil(self, columns: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Return R with W = R'R, G for the projected gradients, and the sizes that scale both."""
        design = (self.residuals(columns[:, 0]) * self.root).flatten(1)
        slopes = columns[:, 1:] * self.root
        full, along = slopes[:, : self._d].flatten(1), slopes[:, self._d :].flatten(1)
        gram = full @ full.T
        size = (gram.diagonal() + design.square().sum(1)).sqrt().clamp(min=1e-150)
        if along.numel():
            gram.addmm_(along, along.T, alpha=-1)
        design, gram = design.div_(size[:, None]), gram / torch.outer(size, size)
        return design.nan_to_num_(0, 0, 0).T, gram.nan_to_num_(0, 0, 0), size


class Objective:
    """With `leaks`, every run has a slope in time as well as a level."""

    def __init__(self, columns: Columns, known: Function, leaks: bool, compute: Compute) -> None:
        self.columns, self.compute, self.leaks = columns, compute, leaks
        sample, shape = columns.sample, columns.is_real.shape
        self._d, self._is_real = sample.data.n_states, compute.tensor(columns.is_real)
        gradients = np.nan_to_num(gradients_of(known, columns.z[columns.middle]))
        self.frame = orthonormal(gradients * sample.metric)
        self._along = np.ascontiguousarray(self.frame.T)
        self._signs = None
        if self._d > 2 * _SKETCH:
            self._signs = np.random.default_rng(0).choice([-1.0, 1.0], (self._d, len(self.frame)))
            signed = self.frame * self._signs.T[:, None]
            self._sketched_frame = np.array(
                [signed[:, :, s::_SKETCH].sum(2) for s in range(_SKETCH)]
            )
            self._d = _SKETCH + known.n_outputs
        # Known laws carry part of the noise. Regressing on them keeps a new law from being bent
        # towards them, merely to cancel it.
        levels = np.nan_to_num(values_of(known, columns.z)).reshape(*shape, sample.size, -1).mean(2)
        levels /= np.median(np.linalg.norm(gradients, axis=2), axis=0) + 1e-100
        t = sample.t[columns.blocks].reshape(*shape, 1) / sample.sampling.step
        nuisance = np.dstack([t[..., :leaks], levels[..., ::-1][..., : shape[1] // 5]])
        nuisance = np.dstack([np.ones(shape), nuisance - nuisance[:, :1]])
        self.nuisance = compute.tensor(nuisance)
        self.freedom = max(len(sample) - nuisance.shape[0] * nuisance.shape[2], 1)
        self.information = min(self.freedom, _SYSTEMATIC if leaks else _MOST_INFORMATION)
        self._averaging = np.full(sample.size, 1 / sample.size)
        entries = columns.is_real.size * (1 + self._d + known.n_outputs)
        self._column = memoised(self._evaluate, max(_CACHE_ENTRIES // entries, 16))

    def _evaluate(self, term: Product) -> tuple[Tensor, Tensor | None]:
        found, shape = self.columns.term(term), self.columns.is_real.shape
        n, n_known = len(found.centers), self.frame.shape[1]
        column = np.zeros((1 + self._d + n_known, n))
        column[0] = found.rows.reshape(n, -1) @ self._averaging
        for j, slope in found.slopes.items():
            column[1 + self._d :] += self._along[j] * slope
            if self._signs is None:
                column[1 + j] = slope
            else:
                column[1 + j % _SKETCH] += self._signs[j] * slope
        if self._signs is not None:
            along = column[1 + self._d :]
            column[1 : 1 + _SKETCH] -= np.einsum("kn,snk->sn", along, self._sketched_frame)
            column[1 + _SKETCH : 1 + self._d] = along
        column = column.reshape(-1, *shape)
        mask = None if found.is_defined is None else found.is_defined.reshape(shape)
        if not np.abs(column[1:]).max() > 1e-13 * np.abs(column[0]).max():  # such as x * (1 / x)
            mask = np.zeros(shape)
        column[0] -= column[0].mean()
        return self.compute.adopt(column), None if mask is None else self.compute.tensor(mask)

    def stack(self, terms: Sequence[Product]) -> tuple[Tensor, Tensor]:
        """Return the blocks on which all terms are defined, after the terms themselves.

        Those have shape (terms, channels, runs, blocks). The channels are the value, the
        gradient, and the gradient's components along the known laws.
        """
        columns, masks = zip(*map(self._column, terms), strict=True)
        mask = self._is_real
        for other in masks:
            mask = mask if other is None else mask * other
        if mask is not self._is_real:  # a run with no blocks to spare would fit exactly
            mask = mask * (mask.sum(1, keepdim=True) > self.nuisance.shape[2] + 1)
        return torch.stack(columns), mask

    def weighted(self, weights: Tensor) -> Weighted:
        return Weighted(weights, self.nuisance, self._d, self.leaks)

    def solve(
        self, terms: Sequence[Product], weights: Tensor | None = None, passes: int = 2
    ) -> Fit:
        """Fit the coefficients, starting from the weights of a similar law if there is one."""
        terms, (columns, mask) = tuple(terms), self.stack(terms)
        weights = (self._first_weights(columns) if weights is None else weights) * mask
        failure = Fit(terms, np.ones(len(terms)), np.inf, self._is_real, 1.0)
        # A lone function, as in log(x + y), says no more than its argument.
        is_wrapped = len(terms) == len(terms[0]) == 1 and isinstance(terms[0][0], Elementary)
        if (
            is_wrapped
            or len(terms) > self.freedom
            or not float(mask.sum()) > 2 * len(terms) * (mask is not self._is_real)
        ):
            return failure
        for _ in range(passes):
            weighted, before = self.weighted(weights), weights
            c = lowest_mode(weighted, columns)[0]
            law = (c @ columns.flatten(1)).view(columns.shape[1:])
            residual = weighted.residuals(law[:1])[0]
            full = law[1 : 1 + self._d].square().sum(0)
            slope = (full - law[1 + self._d :].square().sum(0)).clamp(min=1e-12 * full) + 1e-200
            squares = residual.square() + self._ripple(weighted, law[0])
            weights, trust, quotient = distance_weights(squares, slope, mask)
        steepest = (columns[:, 1 : 1 + self._d].square().sum(1) * before).sum((1, 2)) * c**2
        total = (full * before).sum()
        figures = (
            quotient,
            (slope * before).sum() / total,
            own_change(columns[:, 0] * c[:, None, None], residual, mask * trust),
            unevenness(slope, mask),
            total / steepest.max(),
        )
        distance, share, *gaming = torch.stack(figures).tolist()
        if not (np.isfinite(distance + sum(gaming)) and share > LEAST_PROJECTED_SHARE):
            return failure
        distance /= float(1 - self.nuisance.shape[2] * mask.any(1).sum() / mask.sum()) + 1e-3
        value = penalised(distance, *gaming) / (1 - (len(terms) - 1) / self.freedom)
        return Fit(terms, to_numpy(c), value, weights, self._information(residual, weights, value))

    def _first_weights(self, columns: Tensor) -> Tensor:
        """Before any law is known, keep the blocks where terms are steep from owning the fit."""
        slopes = columns[:, 1 : 1 + self._d].square().sum(1)
        leverage = (slopes / (slopes.sqrt().mean((1, 2), keepdim=True) ** 2 + 1e-200)).mean(0)
        return 1 / (leverage + 0.5)

    def _ripple(self, weighted: Weighted, values: Tensor) -> Tensor | float:
        """Return the square of the leak per radian of the motion.

        Friction comes and goes with the speed, so no formula should be asked to do better.
        """
        if not self.leaks:
            return 0.0
        sampling = self.columns.sample.sampling
        per_row = weighted.regression[:, 1] * values
        return (per_row.sum(1, keepdim=True) * sampling.period / sampling.step / (2 * np.pi)) ** 2

    def _information(self, residual: Tensor, weights: Tensor, quotient: float) -> float:
        sample, is_real = self.columns.sample, self.columns.is_real
        slow = 1.0
        if quotient * sample.size < 10 * sample.sampling.level**2:
            rho = autocorrelation(to_numpy(residual * weights.sqrt())[is_real], sample.run)
            slow = max(rho - 2 / np.sqrt(self.freedom), 0)
        return min(1 / (slow**2 / _SYSTEMATIC + (1 - slow**2) / self.information), self.information)


def lowest_mode(weighted: Weighted, columns: Tensor) -> tuple[Tensor, float]:
    """Return the c with the least quotient, and that quotient."""
    design, gradient, size = weighted.pencil(columns)
    c = top_eigenvector(gradient, design.T @ design, RIDGE)
    quotient = float((design @ c).square().sum()) / max(float(c @ gradient @ c), 1e-200)
    return c / size, quotient


def distance_weights(change: Tensor, slope: Tensor, mask: Tensor) -> tuple[Tensor, Tensor, Tensor]:
    """Return weights that turn changes into distances, each run's factor, and the quotient.

    `change` and `slope` are squares. Runs far from their level sets count less, as they would
    if each had errors of its own size.
    """
    counts = mask.sum(1, keepdim=True)
    shares = counts / counts.sum()
    geometric = ((slope.log() * mask).sum(1, keepdim=True) / counts.clamp(min=1)).exp()
    harmonic = counts.clamp(min=1) / (mask / slope).sum(1, keepdim=True)
    weights = 1 / (slope + torch.minimum(geometric, SLOPE_RANGE * harmonic))
    weights = weights / (weights * slope * mask).sum(1, keepdim=True).clamp(min=1e-100)
    squares = (weights * mask * change).sum(1, keepdim=True) + 1e-32
    median = torch.where(counts > 0, squares, torch.nan).nanmedian()
    squares = squares + torch.maximum(2 * (shares * squares.log()).sum().exp(), median)
    typical = (shares * squares.log()).sum().exp()
    return weights * mask * counts * (typical / squares), typical / squares, typical / 3

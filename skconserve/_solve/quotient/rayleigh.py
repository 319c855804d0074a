"""The best law in a basis, from one generalised eigenproblem.

For ``I = c . phi`` the variance within runs is ``c' W c`` and the mean square of the gradient is
``c' G c``. Their quotient is the squared distance from the data to the law's level sets. Counting
in G only the part of the gradient outside the span of known laws makes the answer a new law.

`objective` holds the same W as columns, near one guide. This form stays beside it for whole
libraries: it needs no guide, sums chunk by chunk with no column held, serves every further law
with the same W, and gives the whole space of conserved sums. But it squares the condition number,
so it resolves no quotient below `RESOLUTION`, and an exact law needs the columns to be told apart.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._common import Array, chunks
from ..._compute import Compute, to_numpy
from ..._data.sample import Sample
from ..._data.statistics import centered as less_levels
from ..._data.statistics import unit_frame
from ..._terms.basis import Basis
from ..._terms.design import Slopes, gram, term_values
from ..regression import RESOLUTION, cholesky

LEAST_PROJECTED_SHARE = 1e-4  # of the squared gradient; less is a known law and its errors
# How far the quotients of true laws exceed the lowest. Heavy noise gives them all the same.
_REACH, _REACH_IN_NOISE = 16.0, 1.5
_JOB_ENTRIES = 8_000_000
_JOB_ROWS = 8000


@dataclass(frozen=True)
class Pencil:
    """The matrices W and G, and the part of G that is new."""

    within: Tensor
    gradient: Tensor
    projected: Tensor
    memo: dict[object, Any] = field(default_factory=dict)  # what W and G give, for every law
    reach: float = _REACH

    def restrict(self, columns: Tensor) -> Pencil:
        """Return the quotient over the combinations of terms given by `columns`."""
        within, gradient, projected = (
            columns.T @ m @ columns for m in (self.within, self.gradient, self.projected)
        )
        return Pencil(within, gradient, projected)

    def leading(self, n: int) -> Pencil:
        """Return the quotient over the first n terms."""
        return Pencil(self.within[:n, :n], self.gradient[:n, :n], self.projected[:n, :n])

    def quotient(self, c: Tensor) -> float:
        return max(float(c @ self.within @ c / (c @ self.gradient @ c)), 0) + RESOLUTION

    def projected_quotient(self, c: Tensor) -> float:
        """Return the `quotient` within the level sets of the known laws."""
        share = self.projected_share(c)
        return self.quotient(c) / share if share > 1e-8 else np.inf

    def projected_share(self, c: Tensor) -> float:
        return float(c @ self.projected @ c / (c @ self.gradient @ c))

    def best(self) -> Tensor:
        """Return the c with the least ``c' W c / c' projected c``."""
        size, root = self._sharpest()
        projected = self.projected / size / size[:, None]
        if len(size) <= 100:
            vectors = _whitening(root)
        else:  # subspace iteration is several times faster than a full decomposition
            start = np.random.default_rng(0).normal(size=(len(size), 24))
            vectors = Compute(size.device).tensor(start)
            for _ in range(8):
                lifted = torch.linalg.solve_triangular(root, projected @ vectors, upper=False)
                vectors = torch.linalg.solve_triangular(
                    root.T, torch.linalg.qr(lifted).Q, upper=True
                )
        return (
            vectors @ torch.linalg.eigh(vectors.T @ projected @ vectors).eigenvectors[:, -1] / size
        )

    def nearest(self, slope: Tensor) -> Tensor:
        """Return the c with the least ``c' W c`` for a given ``c . slope``."""
        size, root = self._sharpest()
        return torch.cholesky_solve((slope / size)[:, None], root)[:, 0] / size

    def conserved_space(self, quotient: float) -> Tensor:
        """Return columns that span the combinations that are conserved about as well as `quotient`.

        The space ends at the widest gap in the spectrum that begins near `quotient`.
        """
        quotient = 2.0 ** round(np.log2(quotient))
        if quotient not in self.memo:
            self.memo[quotient] = self._conserved_space(quotient)
        return self.memo[quotient]

    def _conserved_space(self, quotient: float) -> Tensor:
        size, root = self._factor(quotient)
        vectors = _whitening(root)
        ratios, axes = torch.linalg.eigh(
            vectors.T @ (self.gradient / size / size[:, None]) @ vectors
        )
        excess = 1 / np.maximum(to_numpy(ratios)[::-1], 1e-30) / quotient - 1
        following = np.append(excess[1:], 0)
        gaps = np.where(
            (excess < self.reach) & (following > 1.5), following / np.maximum(excess, 1), 0
        )
        n = int(gaps.argmax()) + 1
        return vectors @ axes[:, -n:] / size[:, None]

    def _sharpest(self) -> tuple[Tensor, Tensor]:
        if "factor" not in self.memo:
            self.memo["factor"] = self._factor(RESOLUTION)
        return self.memo["factor"]

    def _factor(self, shift: float) -> tuple[Tensor, Tensor]:
        """Return the terms' sizes, and the Cholesky factor of ``W + shift G`` scaled by them."""
        size = self.gradient.diagonal().sqrt()
        size = torch.where(size > 0, size, 1)
        matrix = (self.within + shift * self.gradient) / size / size[:, None]
        return size, cholesky(matrix, 1e-15 * max(float(matrix.diagonal().max()), 1e-2))


def supply_frame(supplies: Array, run: Array, weights: Array) -> Array:
    """Return an orthonormal frame of the supplies' weighted changes within runs, (blocks, k).

    `supplies` (blocks, terms) are integrals of rate terms. A law may change by any sum of them.
    """
    at = np.flatnonzero(weights)
    group = np.unique(run[at], return_inverse=True)[1]
    changes = less_levels(supplies[at], group, weights[at]) * np.sqrt(weights[at])[:, None]
    found = unit_frame(changes)
    frame = np.zeros((len(weights), found.shape[1]))
    frame[at] = found
    return frame


def within_matrix(
    basis: Basis,
    sample: Sample,
    weights: Array,
    compute: Compute,
    supplies: Array | None = None,
) -> Tensor:
    """Return W for a weight per block, as a sum over chunks of rows that can run anywhere.

    Each run's level is removed, and so is any sum of the `supplies` (blocks, terms).
    """
    blocks = np.flatnonzero(weights)
    inputs = sample.data.inputs.reshape(-1, sample.size, sample.data.inputs.shape[1])
    run, weights = sample.run[blocks], weights[blocks]
    parts = chunks(len(blocks), min(_JOB_ENTRIES // len(basis), _JOB_ROWS // sample.size))
    work = len(basis) ** 2 * len(blocks)
    frame = np.empty((len(blocks), 0))
    if supplies is not None:
        frame = supply_frame(supplies[blocks], run, weights) * np.sqrt(weights)[:, None]
    jobs = ((basis, inputs[blocks[p]], run[p], weights[p], frame[p], compute, work) for p in parts)
    within = torch.zeros(len(basis), len(basis), dtype=torch.float64, device=compute.device)
    along, pieces = within.new_zeros(len(basis), frame.shape[1]), []
    for scatter, supplied, own_runs, own_means, own_masses in compute.map(_scatter, jobs):
        within += scatter.to(compute.device)
        along += supplied.to(compute.device)
        pieces.append((own_runs, own_means.to(compute.device), own_masses))
    # A run that two chunks share also varies between its pieces.
    runs, means, masses = zip(*pieces, strict=True)
    between = _centered(torch.cat(means, dim=1), np.hstack(runs), np.hstack(masses), compute)[0]
    return (within + gram(between) - along @ along.T) / weights.sum()


def _scatter(
    basis: Basis,
    blocks: Array,
    run: Array,
    weights: Array,
    frame: Array,
    compute: Compute,
    work: float,
) -> tuple[Tensor, Tensor, Array, Tensor, Array]:
    compute = compute.for_work(work) if compute.is_remote else compute
    _, size, width = blocks.shape
    values = term_values(basis, blocks.reshape(-1, width), compute, size)
    supplied = compute.result(values @ compute.tensor(frame))
    centered, runs, means, masses = _centered(values, run, weights, compute)
    return compute.result(gram(centered)), supplied, runs, compute.result(means), masses


def _centered(
    values: Tensor, run: Array, weights: Array, compute: Compute
) -> tuple[Tensor, Array, Tensor, Array]:
    """Return the weighted changes within runs, and the runs with their means and weights."""
    runs, group = np.unique(run, return_inverse=True)
    masses, index = np.bincount(group, weights), compute.index(group)
    shares = values * compute.tensor(weights / masses[group])
    means = values.new_zeros((len(values), len(runs))).index_add_(1, index, shares)
    return (
        values.sub_(means.index_select(1, index)).mul_(compute.tensor(np.sqrt(weights))),
        runs,
        means,
        masses,
    )


class Moments:
    """The sums of one basis over some blocks, kept so that each further law costs little."""

    def __init__(
        self,
        basis: Basis,
        sample: Sample,
        is_used: Array,
        compute: Compute,
        supplies: Array | None = None,
    ) -> None:
        compute = compute.for_work(len(basis) ** 2 * len(sample))
        weights = sample.run_weights(basis.degree)[sample.run] * is_used
        self._within = within_matrix(basis, sample, weights, compute, supplies)
        # Collocation points stand for as much of their run's weight as its blocks have together.
        at = weights[sample.collocation] > 0
        run, n_runs = sample.run[sample.collocation][at], sample.data.n_runs
        share = np.bincount(sample.run, weights, n_runs)[run] / np.bincount(run)[run]
        self._at, self._metric = at, sample.metric
        self._reach = _REACH if sample.smoothing == 1 else _REACH_IN_NOISE
        self._slopes = Slopes(basis, sample.collocation_points[at], compute)
        # A function that is flat nearly everywhere must not earn its gradient at a few rows.
        leverage = self._slopes.leverage() + 1e-100
        cap = np.minimum(3 * np.quantile(leverage, 0.9) / leverage, 1)
        self._root = np.sqrt(share / share.sum() * cap)[:, None, None]
        self._gradient = self._slopes.gram(self._root * np.diag(self._metric))
        self._projected, self._n_known, self._memo = self._gradient, 0, dict[object, Any]()

    def pencil(self, frame: Array) -> Pencil:
        """Return the pencil beside the known laws, which may only grow from call to call.

        `frame` holds their orthonormal gradients at the collocation points.
        """
        if frame.shape[1] > self._n_known:
            added = frame[self._at, self._n_known :]
            self._projected = self._projected - self._slopes.gram(self._root * added * self._metric)
            self._n_known = frame.shape[1]
        return Pencil(self._within, self._gradient, self._projected, self._memo, self._reach)

    def mean_slope(self, direction: Array) -> Tensor:
        """Return each term's mean derivative along a direction given at the collocation points."""
        touched, slopes = self._slopes.along(self._root[:, 0] ** 2 * direction[self._at])
        return slopes.new_zeros(len(self._within)).index_add_(0, touched, slopes.sum(1))


def orthonormal(gradients: Array) -> Array:
    """Return gradients (rows, k, states) orthonormalised at each row, in order."""
    return np.linalg.qr(gradients.transpose(0, 2, 1))[0].transpose(0, 2, 1)


def across(gradient: Array, others: Array) -> Array:
    """Return a gradient (rows, states) less its part along `others`, (rows, k, states)."""
    frame = orthonormal(others)
    return gradient - np.einsum("nk,nkd->nd", np.einsum("nkd,nd->nk", frame, gradient), frame)


def _whitening(root: Tensor) -> Tensor:
    identity = torch.eye(len(root), dtype=root.dtype, device=root.device)
    return torch.linalg.solve_triangular(root.T, identity, upper=True)

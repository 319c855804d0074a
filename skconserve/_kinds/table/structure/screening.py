"""Forecast, for thousands of forms at once, what a free curve of each would do for a law."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from ...._common import TINY, Array, chunks
from ...._compute import to_numpy
from ...._solve.quotient.objective import Objective
from ...._terms.formula import Formula, template
from ...._terms.products import Product
from .forms import Seeds

_POWERS = 5  # of the squashed form: enough for a well with a wall, or for two waves
_SQUASH = 2.0  # deviations, beyond which a form's values are pressed together
_CHUNK = 400_000  # numbers, which stay in the processor's cache
_WORK = 500  # curves that are tried per template, unless it has more groups than that
_RIDGE = 1e-10


class Move(NamedTuple):
    """Add ``factor * g(form)`` to a law."""

    share: float  # of the quotient that is forecast to be left
    seeds: Seeds
    start: int
    group: int
    factor: Product

    def form(self, serial: str) -> Formula:
        return self.seeds.form(self.start, self.group, serial)


class Screen:
    """`frame` spans the columns of the present law, and `residual` is what they leave."""

    def __init__(
        self, objective: Objective, frame: Tensor, residual: Tensor, factors: Sequence[Product]
    ) -> None:
        self._objective, self._factors = objective, list(factors)
        columns, tensor = objective.columns, objective.compute.tensor
        self._against = torch.cat([frame, residual[:, None] / residual.norm()], dim=1)
        found = [columns.term(factor) for factor in factors]
        values = np.nan_to_num([columns.means(f.rows) * objective.is_used for f in found])
        rates = np.nan_to_num([f.along(objective.direction) for f in found])
        size = np.abs(values).max(1, keepdims=True) + TINY
        self._values, self._rates = tensor(values / size), tensor(rates / size)
        self._x, scaling = columns.means(columns.x.T), columns.sample.scaling
        self._direction = np.zeros(self._x.shape)
        self._direction[: scaling.n_states] = objective.direction * scaling.state_scale[:, None]
        self._reads = np.zeros((len(factors), len(self._x)), bool)
        for row, factor in zip(self._reads, factors, strict=True):
            row[[j for f in factor for j in f.columns]] = True

    def best_moves(self, all_seeds: Iterable[Seeds], most: int) -> list[Move]:
        """Return the best moves, no two of which differ only in their start."""
        moves = [move for seeds in all_seeds for move in self._moves(seeds, most)]
        return sorted(moves, key=lambda move: move.share)

    def _moves(self, seeds: Seeds, most: int) -> Iterator[Move]:
        start, group, factor = self._trials(seeds)
        size = _CHUNK // (_POWERS * self._x.shape[1])
        parts = (
            self._shares(seeds, start[p], group[p], factor[p]) for p in chunks(len(start), size)
        )
        shares = to_numpy(torch.cat(list(parts)).nan_to_num(1))
        order = np.argsort(shares, kind="stable")
        firsts = np.unique((group * len(self._factors) + factor)[order], return_index=True)[1]
        for k in order[np.sort(firsts)[:most]].tolist():
            yield Move(shares[k], seeds, start[k], group[k], self._factors[factor[k]])

    def _trials(self, seeds: Seeds) -> Array:
        """List starts, groups and factors: the bare curves, and as many multiples as fit in."""
        n_starts, n_groups = seeds.values.shape[:2]
        # A function of a column times a curve of that column is just another curve.
        is_shared = np.asarray(self._reads[:, seeds.groups].any(2))
        is_shared[self._reads.sum(1) == 1] &= not seeds.is_distance
        factor, group = np.nonzero(~is_shared)
        trials = []
        for at in (factor == 0, factor > 0):
            affordable = _WORK // max(at.sum(), 1)
            fewest = int(at[0]) + (1 if n_groups < _WORK else 0)
            starts = np.arange(min(n_starts, max(affordable, fewest)))
            if at[0] or at.sum() <= _WORK:
                pairs = np.repeat([group[at], factor[at]], len(starts), axis=1)
                trials.append(np.vstack([np.tile(starts, at.sum()), pairs]))
        return np.hstack(trials)

    def _shares(self, seeds: Seeds, start: Array, group: Array, factor: Array) -> Tensor:
        compute, places = self._objective.compute, seeds.groups[group].T
        form = template(seeds.formula, len(places), len(seeds.roles))
        inputs = *self._x[places], *seeds.values[start, group].T[..., None]
        rate = sum(
            s * d for s, d in zip(form.jacobian(*inputs), self._direction[places], strict=True)
        )
        t, rate = compute.adopt(form.values(*inputs)[0]), compute.adopt(np.asarray(rate))
        powers, slopes = squashed_powers(t)
        values, at = self._values[compute.index(factor)], compute.index(factor)
        slope = slopes @ (rate * values)[..., None] + powers @ self._rates[at, :, None]
        raw = torch.cat([powers.mul_(values[:, None]), slope], dim=2)
        rows = self._objective.rows(raw.flatten(0, 1))
        cross = (rows @ self._against).view(len(t), _POWERS, -1)
        rows = rows.view(len(t), _POWERS, -1)
        return left_share(rows @ rows.mT, cross[..., :-1], cross[..., -1:])


def squashed_powers(t: Tensor) -> tuple[Tensor, Tensor]:
    """Return powers of each row of t, standardised and bounded, and their derivatives by t."""
    t = t - t.mean(1, keepdim=True)
    width = _SQUASH * t.square().mean(1, keepdim=True).sqrt()
    inverse = (t.square() + width**2).rsqrt()
    powers = t.new_empty((len(t), _POWERS, t.shape[1]))
    slopes = torch.empty_like(powers)
    powers[:, 0], slopes[:, 0] = t * inverse, width**2 * inverse**3
    for k in range(1, _POWERS):
        torch.mul(powers[:, k - 1], powers[:, 0], out=powers[:, k])
        torch.mul(powers[:, k - 1], (k + 1) * slopes[:, 0], out=slopes[:, k])
    return powers, slopes


def left_share(gram: Tensor, cross: Tensor, moment: Tensor) -> Tensor:
    """Return the share of a unit residual's square that each batch of new columns would leave.

    `cross` holds their products with an orthonormal frame, and `moment` those with the residual.
    """
    ridge = torch.diag_embed(_RIDGE * gram.diagonal(dim1=1, dim2=2) + TINY)
    steps = torch.linalg.solve_ex(gram - cross @ cross.mT + ridge, moment).result
    share = 1 - (steps * moment).sum((1, 2))
    return torch.where(share > -(_RIDGE**0.25), share.clamp(min=_RIDGE), 1)

"""Forecast, for thousands of terms at once, what each would do for a law.

At a fixed mean slope a . c along the present law, the least c' W c is 1 / (a' W^-1 a). So adding
a term, or swapping one in, is a step of subset regression.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._common import Array
from .._compute import Compute, to_numpy
from .._library.products import Product, product, term_length
from .columns import Columns
from .objective import RIDGE, Fit, Objective
from .rayleigh import cholesky

_MOST_FAMILIES = 20  # of one group whose best move is reported


class Move(NamedTuple):
    change: float  # of the score, as forecast
    terms: tuple[Product, ...]
    is_bare: bool
    is_swap: bool


class Factors:
    """Terms on the device, scaled to about unit size, with sparse derivatives."""

    def __init__(self, terms: Sequence[Product], columns: Columns, compute: Compute) -> None:
        found = [columns.term(term) for term in terms]
        rows = np.array([f.rows for f in found])
        size = np.abs(rows[:, columns.middle]).max(1, keepdims=True) + 1e-100
        links = [(k, j, s) for k, f in enumerate(found) for j, s in f.slopes.items()]
        owners, states, slopes = zip(*links or [(0, 0, np.zeros(len(columns.blocks)))], strict=True)
        self.terms, self.lengths = list(terms), np.array([term_length(t) for t in terms])
        self.rows = compute.adopt(np.divide(rows, size, out=rows)).view(
            len(terms), len(columns.blocks), -1
        )
        self.centers = self.rows[:, :, columns.sample.size // 2].contiguous()
        self._owners, self._states = compute.index(owners), compute.index(states)
        self._slopes = compute.adopt(np.array(slopes) / size[list(owners)])

    def along(self, direction: Tensor) -> Tensor:
        """Return the derivatives (terms, blocks) along directions (states, blocks)."""
        shares = direction.index_select(0, self._states).mul_(self._slopes)
        return torch.zeros_like(self.centers).index_add_(0, self._owners, shares)


class Products:
    """Every product of a left and a right factor. `families` names each left factor's kind."""

    def __init__(self, left: Factors, right: Factors, families: Sequence[str], runs: int) -> None:
        self.left, self.right, self.families = left, right, families
        values = left.rows.permute(1, 0, 2) @ (right.rows.permute(1, 2, 0) / left.rows.shape[2])
        values = values.view(runs, -1, len(left.terms) * len(right.terms))
        self.values = values.sub_(values.mean(1, keepdim=True))
        self.squares = self.values.square().flatten(0, 1)
        self.lengths = (left.lengths[:, None] + right.lengths - term_length(())).ravel()
        # A bare function competes apart from its multiples, which fit more but mean less.
        self.is_bare = np.tile([not term for term in right.terms], len(left.terms))
        family = np.repeat(np.unique(families, return_inverse=True)[1], len(right.terms))
        self.family = 2 * family + self.is_bare

    def term(self, k: int) -> Product:
        a, b = divmod(k, len(self.right.terms))
        return product(*self.left.terms[a], *self.right.terms[b])

    def mean_slopes(self, along: Callable[[Factors], Tensor]) -> Tensor:
        """Apply the product rule, given any factors' derivatives."""
        left, right = self.left, self.right
        return (along(left) @ right.centers.T + left.centers @ along(right).T).ravel()


def screen(
    objective: Objective,
    fit: Fit,
    dictionary: Sequence[Products],
    information: float,
    kept: Sequence[int] | None = None,
    limit: float = np.inf,
) -> list[Move]:
    """Return each family's best addition and best swap, with the forecast change of the score.

    With `kept`, start from those terms of the law alone. Changes above `limit` are left out.
    """
    kept = list(range(len(fit.terms)) if kept is None else kept)
    terms = tuple(fit.terms[k] for k in kept)
    columns, mask = objective.stack(fit.terms)
    weighted, d = objective.weighted(fit.weights * mask), objective.columns.sample.data.n_states
    c = objective.compute.tensor(fit.coefficients)
    design, gradient, size = weighted.pencil(columns)
    law = torch.tensordot(c, columns, 1).flatten(1)
    known = torch.einsum("nkd,kn->dn", objective.compute.tensor(objective.frame), law[1 + d :])
    direction = (law[1 : 1 + d] - known) * weighted.weights.ravel()

    design, own = design[:, kept], (gradient @ (c * size))[kept]
    inverse = torch.cholesky_inverse(cholesky(design.T @ design, RIDGE))
    beta, diagonal = inverse @ own, inverse.diagonal()[:, None]
    reach = own @ beta + 1e-200
    weighted_design = (design * weighted.root.view(-1, 1)).T
    lengths = np.array([0, *map(term_length, terms)])

    along = cache(lambda factors: factors.along(direction))  # groups share their factors
    moves = []
    for group in dictionary:
        cross = weighted_design @ group.values.flatten(0, 1)
        total = weighted.weights.ravel() @ group.squares
        nuisance, shares = weighted.regression @ group.values, inverse @ cross
        rest = total - (nuisance * (weighted.gram @ nuisance)).sum((0, 1)) - (cross * shares).sum(0)
        rest = rest.clamp(min=0) + 1e-11 * total + 1e-22 * weighted.weights.sum()
        slope = group.mean_slopes(along) - beta @ cross
        swapped = (slope + shares * beta[:, None] / diagonal).square() / (
            rest + shares**2 / diagonal
        )
        swapped = swapped + (reach - beta[:, None] ** 2 / diagonal).clamp(min=0)
        gains = torch.cat([(reach + slope.square() / rest)[None], swapped]) / reach
        changes = (
            group.lengths - lengths[:, None] - information * to_numpy(gains.clamp(min=1e-30).log())
        )
        moves += _best_moves(np.nan_to_num(changes, nan=np.inf), group, terms, limit)
    return sorted(moves, key=lambda move: move.change)


def _best_moves(
    changes: Array, group: Products, terms: tuple[Product, ...], limit: float
) -> list[Move]:
    """`changes` has a row for adding, and then one for replacing each term."""
    moves, rows = [], [changes[0], *([changes[1:].min(0)] if terms else [])]
    for is_swap, row in enumerate(rows):
        order = np.flatnonzero(row < limit)
        order = order[np.argsort(row[order])]
        firsts = np.sort(np.unique(group.family[order], return_index=True)[1])
        for k in order[firsts[:_MOST_FAMILIES]].tolist():
            if (term := group.term(k)) not in terms:
                replaced = changes[1:, k].argmin() if is_swap else None
                new = (*(t for i, t in enumerate(terms) if i != replaced), term)
                moves.append(Move(float(row[k]), new, bool(group.is_bare[k]), bool(is_swap)))
    return moves

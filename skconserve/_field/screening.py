"""Pick, from all products of two columns, the few that the equations of a wide table hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._common import TINY, chunks
from .._compute import Compute, to_numpy
from .._data.preparation import Dataset
from .._solve.stepwise import stepwise
from .._terms.products import Product, term_length, to_basis
from .sparse import information_in
from .weak_form import WeakForm

_STEPS = 30  # terms that an equation may try, of which most are dropped again
_SPANNED = 1e-11  # of a unit column's square
_EQUATIONS = 64  # that are pursued at once


def orthogonal_least_squares(columns: Tensor, targets: Tensor, steps: int) -> Tensor:
    """For each target, add the unit column that leaves the least of it: (targets, steps).

    Both arguments hold one vector per row.
    """
    left, picks = columns.new_ones((len(targets), len(columns))), []
    frame, moments = columns.new_zeros((len(targets), 0, columns.shape[1])), targets @ columns.T
    for _ in range(steps):
        picks.append((moments.square() / left.clamp(min=_SPANNED)).argmax(1))
        axis = columns[picks[-1]][:, None]
        for _ in range(2):  # once is not enough for columns that are nearly parallel
            axis = axis - axis @ frame.mT @ frame
        axis = axis / axis.norm(dim=2, keepdim=True).clamp(min=_SPANNED)
        frame, along = torch.cat([frame, axis], dim=1), axis[:, 0] @ columns.T
        left -= along.square()
        moments -= along * (axis[:, 0] * targets).sum(1, keepdim=True)
    return torch.stack(picks, dim=1)


def whitened(columns: Tensor, targets: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    """Mix the observations so that the columns are nearly orthogonal.

    `ridge` is a share of the mean eigenvalue, below which directions are not blown up further.
    """
    products = columns.T @ columns
    products.diagonal().add_(ridge * products.diagonal().mean() + TINY)
    factor = torch.linalg.cholesky(products).mT
    first, second = (
        _unit(torch.linalg.solve_triangular(factor, rows, upper=True, left=False))
        for rows in (columns, targets)
    )
    return first, second


def _unit(rows: Tensor) -> Tensor:
    return rows.div_(rows.norm(dim=1, keepdim=True).clamp(min=TINY))


def screened(
    terms: Sequence[Product], windows: WeakForm, dataset: Dataset, ridge: float, compute: Compute
) -> list[list[Product]]:
    """Return each equation's terms, among more than a Gram matrix could hold."""
    root = compute.tensor(np.sqrt(windows.reliability))
    design = windows.design(to_basis(terms, dataset.scaling), compute)
    columns = _unit(design.mul_(root).nan_to_num_(0, 0, 0))
    targets = _unit(compute.tensor(windows.velocity.T) * root)
    mixed, aims = whitened(columns, targets, ridge)
    steps, information = min(_STEPS, len(windows) // 4 + 1), information_in(windows, dataset)
    supports = []
    for part in chunks(len(targets), _EQUATIONS):
        picks = orthogonal_least_squares(mixed, aims[part], steps)
        for at, target in zip(picks.tolist(), targets[part], strict=True):
            own = columns[(at := sorted(set(at)))]
            products, moments = to_numpy(own @ own.T), to_numpy(own @ target)
            lengths = np.array([term_length(terms[k]) for k in at])
            best = stepwise(products, moments, lengths, information, [*range(len(at))])[1]
            supports.append([terms[at[k]] for k in best])
    return supports

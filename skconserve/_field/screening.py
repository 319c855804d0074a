"""Pick, from all products of two columns, the few that the equations of a wide table hold."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from .._common import TINY, chunks
from .._compute import Compute, to_numpy
from .._data.preparation import Dataset
from .._library.products import Product, term_length, to_basis
from .sparse import information_in, stepwise
from .weak_form import WeakForm

_STEPS = 30  # terms that an equation may try, of which most are dropped again
_SPANNED = 1e-11  # of a unit column's square
_EQUATIONS = 64  # that are pursued at once
_HOPEFUL = 0.5  # of a velocity's square; terms that leave more were picked by chance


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


def screened(
    terms: Sequence[Product], windows: WeakForm, dataset: Dataset, compute: Compute
) -> list[Product]:
    """Return the terms that some equation needs, among more than a Gram matrix could hold."""
    root = compute.tensor(np.sqrt(windows.reliability))
    columns = (
        windows.design(to_basis(terms, dataset.scaling), compute).mul_(root).nan_to_num_(0, 0, 0)
    )
    targets = compute.tensor(windows.velocity.T) * root
    for rows in columns, targets:
        rows /= rows.norm(dim=1, keepdim=True).clamp(min=TINY)
    steps, information = min(_STEPS, len(windows) // 4 + 1), information_in(windows, dataset)
    kept: set[int] = set()
    for part in chunks(len(targets), _EQUATIONS):
        picks = orthogonal_least_squares(columns, targets[part], steps)
        for at, target in zip(picks.tolist(), targets[part], strict=True):
            own = columns[(at := sorted(set(at)))]
            products, moments = to_numpy(own @ own.T), to_numpy(own @ target)
            lengths = np.array([term_length(terms[k]) for k in at])
            score, best = stepwise(products, moments, lengths, information, [*range(len(at))])
            if score < information * np.log(_HOPEFUL):
                kept.update(at[k] for k in best)
    return [terms[k] for k in sorted(kept)]

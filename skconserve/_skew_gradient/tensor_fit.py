"""Fit the tensors' networks to laws that stay as they are."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
import torch
from torch import Tensor

from .._compute import Compute
from .._terms import mlp
from .adam import History
from .gauss_newton import BATCH, ROUND, Descent, Equations, Layers, Plateau, factors_of

_JUDGED = 4000  # rows
_ENOUGH = 8e-6  # a loss; velocities have the size 1


def fit_tensors(
    misfit: Callable[[Tensor, list[Tensor]], Tensor],
    skews: list[Layers],
    inputs: Tensor,
    n_training: int,
    n_rows: int,
    rounds: int,
    compute: Compute,
    rng: np.random.Generator,
) -> History:
    """Return the history of minimising the misfit on the rows below `n_training`, in place.

    It stops when the misfit on the other rows levels off.
    """
    held = compute.index(np.arange(n_training, n_rows))
    judged = compute.index(rng.permutation(n_training)[:_JUDGED])

    def tensors(rows: Tensor) -> list[Tensor]:
        return [mlp.forward(skew, inputs[rows]) for skew in skews]

    def loss(rows: Tensor) -> Tensor:
        return misfit(rows, tensors(rows)).square().sum(1).mean()

    def equations(batches: Tensor, directions: Tensor, step: int) -> Equations:
        """Return one equation per row: a random direction for each covers the most ground."""
        rows = batches[step]
        outputs = [tensor.requires_grad_() for tensor in tensors(rows)]
        residual = (misfit(rows, outputs) * directions[step]).sum(1)
        seeds = torch.autograd.grad(residual.sum(), outputs)
        pairs = zip(skews, seeds, strict=True)
        factors = [f for skew, seed in pairs for f in factors_of(skew, inputs[rows], seed)]
        return Equations(factors, residual.detach())

    descent = Descent([layer for skew in skews for layer in skew], partial(loss, judged))
    width, losses, judge = misfit(held, tensors(held)).shape[1], list[float](), Plateau(_ENOUGH)
    for _ in range(rounds):
        batches = compute.index(rng.integers(n_training, size=(ROUND, BATCH)))
        directions = compute.tensor(rng.normal(size=(ROUND, BATCH, width)), torch.float32)
        directions /= directions.norm(dim=2, keepdim=True)
        lowest = descent.round(partial(equations, batches, directions))
        trained, reached = torch.stack([lowest, loss(held)]).tolist()
        losses.append(trained)
        if judge.is_reached(reached):
            return History(losses, True)
    return History(losses, False)

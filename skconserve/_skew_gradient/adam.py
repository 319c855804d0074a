"""Minibatch training with early stopping, which waits for the device once an epoch only."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from .._settings import Settings

_MOST_BATCHES = 25


class Schedule(NamedTuple):
    rate: float  # times the user's step size
    progress: float  # a loss must fall to this share of the last mark
    patience: int  # epochs without that, which make a plateau
    halvings: int


THOROUGH, FINE = Schedule(1.0, 0.9, 8, 5), Schedule(0.05, 0.9, 4, 2)
ROUGH = Schedule(1.0, 0.5, 6, 0)  # it need only find the valley, which Gauss-Newton then descends


@dataclass(frozen=True)
class History:
    losses: list[float]
    has_converged: bool


def minimise(
    loss: Callable[[Tensor], Tensor],
    weights: list[Tensor],
    n_training: int,
    n_rows: int,
    settings: Settings,
    rng: np.random.Generator,
    title: str,
    schedule: Schedule,
) -> History:
    """Return the history of minimising a loss on the rows below `n_training`, in place.

    The loss on the other rows judges the progress.

    The step size is halved at each plateau, and training stops after
    a few of them. `weights` end as they were in the best epoch.
    """
    index, size = settings.compute.index, min(settings.batch_size, n_training)
    n_batches = int(np.clip(n_training // size, 5, _MOST_BATCHES))
    held = index(np.arange(n_training, n_rows))
    optimiser = torch.optim.Adam(
        [w.requires_grad_() for w in weights],
        schedule.rate * settings.learning_rate,
        betas=(0.9, 0.99),
        eps=1e-12,
        fused=True,
    )

    def held_loss() -> float:
        with torch.no_grad():
            return float(loss(held))

    best, lowest = [w.detach().clone() for w in weights], held_loss()
    losses, mark, waited, halvings = [], np.inf, 0, 0
    settings.watch.begin(f"training {title}")
    for _ in range(settings.max_iter):
        total = weights[0].new_zeros(())
        for rows in index(rng.integers(n_training, size=(n_batches, size))):
            optimiser.zero_grad()
            value = loss(rows)
            value.backward()
            optimiser.step()
            total += value.detach()
        losses.append(float(total) / n_batches)
        if not np.isfinite(losses[-1]):
            raise ValueError(f"Training {title} diverged. Lower learning_rate.")
        reached = held_loss()
        if reached < lowest:
            best, lowest = [w.detach().clone() for w in weights], reached
        mark, waited = (reached, 0) if reached < schedule.progress * mark else (mark, waited + 1)
        if waited == schedule.patience:
            waited, halvings = 0, halvings + 1
            optimiser.param_groups[0]["lr"] /= 2
            if halvings > schedule.halvings:
                break
    for w, value in zip(weights, best, strict=True):
        w.requires_grad_(False).copy_(value)
    return History(losses, halvings > schedule.halvings)

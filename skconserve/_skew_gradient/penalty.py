"""Method 3: one law after another, each with its own matrix, kept apart by a penalty."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import partial

import torch
from torch import Tensor

from .._geometry.fields import Field
from .._terms.function import Function
from .trainer import Trainer, mean_square

# The size at which the penalty sees gradients, where velocities have size 1. True laws are seldom
# orthogonal, so a penalty as strong as the fit would bend them until they are not conserved.
# From random weights it must be that strong to find a new law, and the polish undoes the bend.
_GRADIENT_SIZE = 0.25


def train_penalty(
    trainer: Trainer, teachers: Sequence[Function | None]
) -> Iterator[tuple[Function, Field]]:
    """Yield each law with its own field; a penalty keeps its gradient off the earlier ones'."""
    earlier: list[Tensor] = []
    for n, teacher in enumerate(teachers, start=1):
        skew, law = trainer.skew(2), trainer.law(teacher, f"law {n}")
        trainer.fit(
            partial(_misfit, trainer, earlier), [law], [skew], f"law {n}", needs_tensor=n == 1
        )
        earlier.append(_resized(trainer, trainer.frozen(law.gradient)))
        if n == 1:  # as in the paper, the first law's matrix drives the simulation
            field = trainer.export_field(skew, 2)
        yield trainer.export_law(law), field


def _resized(trainer: Trainer, gradient: Tensor) -> Tensor:
    """Return a gradient of fixed size, or it would shrink to evade the penalty."""
    return (1.0 if trainer.is_random else _GRADIENT_SIZE) * gradient / mean_square(gradient).sqrt()


def _misfit(
    trainer: Trainer,
    earlier: list[Tensor],
    rows: Tensor,
    gradients: list[Tensor],
    tensors: list[Tensor],
) -> Tensor:
    parts = [trainer.velocity[rows] - trainer.contract(tensors[0], gradients[0], 2)]
    for other in earlier:
        overlap = (other[rows] * _resized(trainer, gradients[0])).sum(1, keepdim=True)
        parts.append(trainer.settings.alpha**0.5 * overlap)
    return torch.cat(parts, dim=1)

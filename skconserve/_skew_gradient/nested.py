"""Method 2: one law after another, each tensor contracting to the one before.

A tensor is not fixed by its contraction, and most choices are no contraction of a larger one.
So the earlier tensors keep training, under their own losses, while the next is learned.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import torch
from torch import Tensor

from .._geometry.fields import Field
from .._terms.function import Function
from .gauss_newton import Layers
from .trainer import Trainer


def train_nested(
    trainer: Trainer, teachers: Sequence[Function | None]
) -> Iterator[tuple[Function, Field]]:
    """Yield each law once it is trained, with the field that keeps it and the earlier ones."""
    skews: list[Layers] = []
    earlier: list[Tensor] = []

    def misfit(rows: Tensor, newest: list[Tensor], tensors: list[Tensor]) -> Tensor:
        gradients = [*(gradient[rows] for gradient in earlier), *newest]
        steps = zip([trainer.velocity[rows], *tensors], tensors, gradients, strict=False)
        parts = (
            a - trainer.contract(b, g, order) for order, (a, b, g) in enumerate(steps, start=2)
        )
        return torch.cat([*parts], dim=1)

    for n, teacher in enumerate(teachers, start=1):
        skews.append(trainer.skew(n + 1))
        law = trainer.law(teacher, f"law {n}")
        trainer.fit(misfit, [law], skews, f"law {n}")
        earlier.append(trainer.frozen(law.gradient))
        yield trainer.export_law(law), trainer.export_field(skews[-1], n + 1)

"""Method 2: one law after another, each tensor contracting to the one before.

A tensor is not fixed by its contraction, and most choices are no contraction of a larger one.
So the earlier tensors keep training, under their own losses, while the next is learned.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from torch import Tensor

from .._functions.function import Function
from .._geometry.fields import Field
from .trainer import Layers, Trainer, mean_square


def train_nested(
    trainer: Trainer, teachers: Sequence[Function | None]
) -> Iterator[tuple[Function, Field]]:
    skews: list[Layers] = []
    earlier: list[Tensor] = []

    def loss(rows: Tensor, newest: list[Tensor]) -> Tensor:
        gradients = [*(gradient[rows] for gradient in earlier), *newest]
        previous, total = trainer.velocity[rows], newest[0].new_zeros(())
        for order, (skew, gradient) in enumerate(zip(skews, gradients, strict=True), start=2):
            components = trainer.components(skew, rows)
            total = total + mean_square(previous - trainer.contract(components, gradient, order))
            previous = components
        return total

    for n, teacher in enumerate(teachers, start=1):
        skews.append(trainer.skew(n + 1))
        law = trainer.law(teacher, f"law {n}")
        trainer.fit(loss, [law], [layer for skew in skews for layer in skew], f"law {n}")
        earlier.append(trainer.frozen(law.gradient))
        yield trainer.export_law(law), trainer.export_field(skews[-1], n + 1)

"""Method 2: one law after another, each tensor contracting to the one before."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

from torch import Tensor

from .._functions.function import Function
from .._geometry.fields import Field
from .trainer import Layers, Trainer, mean_square


def train_nested(trainer: Trainer, teachers: list[Function]) -> Iterator[tuple[Function, Field]]:
    previous = trainer.velocity  # the tensor of order 1
    for n, teacher in enumerate(teachers, start=1):
        skew, law = trainer.skew(n + 1), trainer.law(teacher, f"law {n}")
        trainer.fit(partial(_loss, trainer, skew, n + 1, previous), [law], skew, f"law {n}")
        previous = trainer.frozen(partial(trainer.components, skew))
        yield trainer.export_law(law), trainer.export_field(skew, n + 1)


def _loss(
    trainer: Trainer,
    skew: Layers,
    order: int,
    previous: Tensor,
    rows: Tensor,
    gradients: list[Tensor],
) -> Tensor:
    contracted = trainer.contract(trainer.components(skew, rows), gradients[0], order)
    return mean_square(previous[rows] - contracted)

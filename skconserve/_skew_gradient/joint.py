"""Method 1: all n laws and the antisymmetric (n + 1)-tensor at once."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from torch import Tensor

from .._geometry.fields import Field
from .._terms.function import Function
from .trainer import Trainer


def train_joint(
    trainer: Trainer, teachers: Sequence[Function | None]
) -> Iterator[tuple[Function, Field]]:
    """Return each law with the one field, after training all of them together."""
    n = len(teachers)
    skew = trainer.skew(n + 1)
    laws = [trainer.law(teacher, f"law {k + 1}") for k, teacher in enumerate(teachers)]

    def misfit(rows: Tensor, gradients: list[Tensor], tensors: list[Tensor]) -> Tensor:
        (field,) = tensors
        for k in reversed(range(n)):
            field = trainer.contract(field, gradients[k], k + 2)
        return trainer.velocity[rows] - field

    trainer.fit(misfit, laws, [skew], "all laws")
    field = trainer.export_field(skew, n + 1)
    return ((trainer.export_law(law), field) for law in laws)

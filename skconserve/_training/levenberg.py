"""Levenberg-Marquardt, which takes small networks to errors that gradient descent cannot reach."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, TypeVar

import torch
from torch import Tensor
from tqdm.auto import tqdm

from .spectral import cholesky
from .terms import gram

T = TypeVar("T")


@dataclass
class Descent:
    """Minimises the mean square of a residual; the damping carries over between calls."""

    weights: Tensor
    losses: list[float] = field(default_factory=list)
    damping: float = 1e-2

    def step(
        self, residual: Callable[[Tensor], Tensor], jacobian: Tensor, exact: bool = True
    ) -> None:
        """Take one step. Without `exact`, the costly product is formed in single precision."""
        r = residual(self.weights)
        curvature = gram(jacobian.T if exact else jacobian.T.float()).double() / len(r)
        slope, loss = (r.to(jacobian.dtype) @ jacobian).double() / len(r), float(r.square().mean())
        for _ in range(8):
            move = torch.cholesky_solve(slope[:, None], cholesky(curvature, self.damping))[:, 0]
            reached = float(residual(self.weights - move).square().mean())
            if reached < loss:
                gain = (loss - reached) / float(move @ (slope + self.damping * move))
                self.damping = max(self.damping * max(0.2, 1 - (2 * gain - 1) ** 3), 1e-14)
                self.weights, loss = self.weights - move, reached
                break
            self.damping *= 4
        self.losses.append(loss)


@dataclass(frozen=True)
class Outcome(Generic[T]):
    best: T
    error: float


def follow(
    rounds: Iterator[tuple[T, float]], most: int, rival: float, goal: float, title: str | None
) -> Outcome[T]:
    """Run rounds of training while their held-out error falls fast enough to be worth it.

    It must look like beating `rival` within `most` rounds, and need not go below `goal`.
    """
    errors: list[float] = []
    with tqdm(total=most, desc=title, disable=title is None) as bar:
        for result, error in rounds:
            if not errors or error < errors[-1]:
                outcome = Outcome(result, error)
            errors.append(outcome.error)
            bar.update()
            if len(errors) >= most or outcome.error <= goal:
                break
            if len(errors) >= 3:
                pace = errors[-1] / errors[-3]
                if pace > 0.9 or errors[-1] * pace ** ((most - len(errors)) / 3) > rival:
                    break
    return outcome

"""Gauss-Newton for networks that have more weights than a batch has equations.

The step is solved among the equations, with the kernel ``J J^T``. A layer's part of that is the
product, entry by entry, of two small Gram matrices, so the Jacobian itself is never formed. Each
step starts from the last, as in the method SPRING of Goldshlager, Abrahamsen and Lin, so that
small batches add up. Nothing here reads from the device.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import torch
from torch import Tensor

from .._terms import mlp

Layers = list[Tensor]
Factors = list[tuple[Tensor, Tensor]]  # per layer, its inputs and the derivatives by its outputs

ROUND = 10  # steps between two looks at the cost
BATCH = 600  # equations; the time of a step grows with their square
_RATE, _MOMENTUM = 0.3, 0.8  # a whole step would fit its batch at the cost of all other rows
_CLEAR, _SLOWER = 0.8, 0.6  # a round that leaves more of the cost than the first slows the rate
_FIRST_DAMPING, _LEAST_DAMPING = 1e-3, 1e-8  # of the kernel's mean diagonal
_BOLDER, _WARIER = 0.2, 5.0  # factors on the damping, after a round that gains and one that fails


@dataclass(frozen=True)
class Equations:
    """``residual + mixing(J step) = 0``, where J has a row for each row of the factors."""

    factors: Factors
    residual: Tensor
    mixing: Callable[[Tensor], Tensor] = torch.Tensor.contiguous  # along the first axis
    transposed: Callable[[Tensor], Tensor] = torch.Tensor.contiguous


def factors_of(layers: Layers, inputs: Tensor, seeds: Tensor) -> Factors:
    """Return the factors of each row's derivative of ``seeds . output`` by the weights."""
    below, slopes = [mlp.with_bias(inputs)], []
    for layer in layers[:-1]:
        a = below[-1] @ layer
        gate = torch.sigmoid(a)
        h = a * gate
        slopes.append(gate + h * (1 - gate))
        below.append(mlp.with_bias(h))
    deltas = [seeds]
    for layer, slope in zip(layers[:0:-1], slopes[::-1], strict=True):
        deltas.append(deltas[-1] @ layer[:-1].T * slope)
    return list(zip(below, deltas[::-1], strict=True))


def kernel_of(factors: Factors) -> Tensor:
    """Return ``J J^T``, with shape (equations, equations)."""
    n = len(factors[0][0])
    kernel, left, right = factors[0][0].new_zeros((3, n, n))
    for below, delta in factors:
        kernel.addcmul_(torch.mm(below, below.T, out=left), torch.mm(delta, delta.T, out=right))
    return kernel


def projected_step(guess: Layers, equations: Equations, damping: Tensor) -> Layers:
    """Return the step nearest to a guess that solves the equations, as far as `damping` allows."""
    # In single precision, rounding would ask for a thousand times the damping.
    factors = [(below.double(), delta.double()) for below, delta in equations.factors]
    guess, mix = [w.double() for w in guess], equations.mixing
    kernel = mix(mix(kernel_of(factors)).T)
    kernel.diagonal().add_(damping * kernel.diagonal().mean())
    pairs = list(zip(guess, factors, strict=True))
    outputs = torch.stack([(below @ w * delta).sum(1) for w, (below, delta) in pairs]).sum(0)
    rest = equations.residual[:, None] + mix(outputs[:, None])
    root = torch.linalg.cholesky_ex(kernel)[0]  # a failure gives a round that is then refused
    half = torch.linalg.solve_triangular(root, rest, upper=False)
    dual = equations.transposed(torch.linalg.solve_triangular(root.T, half, upper=True))
    return [(w - below.T @ (dual * delta)).float() for w, (below, delta) in pairs]


class Descent:
    """Improves `weights` in place. Each step has fresh equations, and starts from the last one."""

    def __init__(self, weights: Layers, cost: Callable[[], Tensor]) -> None:
        self._weights, self._cost, self._lowest = weights, cost, cost().nan_to_num(torch.inf)
        self._damping, self._rate = weights[0].new_tensor([_FIRST_DAMPING, _RATE])
        self._move = [torch.zeros_like(w) for w in weights]

    def round(self, equations: Callable[[int], Equations], decay: float = 0.0) -> Tensor:
        """Take a few steps, undo them if they raise the cost, and return the lowest cost so far.

        `decay` is the share of the weights that each step takes off, where no equation minds.
        """
        start = [w.clone() for w in self._weights]
        for step in range(ROUND):
            pairs = zip(self._move, self._weights, strict=True)
            guess = [_MOMENTUM * move - decay * w for move, w in pairs]
            self._move = projected_step(guess, equations(step), self._damping)
            for weight, move in zip(self._weights, self._move, strict=True):
                weight.addcmul_(move, self._rate)
        reached = self._cost()
        is_better, is_clear = reached < self._lowest, reached < _CLEAR * self._lowest
        for weight, move, old in zip(self._weights, self._move, start, strict=True):
            weight.copy_(torch.where(is_better, weight, old))
            move.copy_(torch.where(is_better, move, 0))
        self._lowest = torch.where(is_better, reached, self._lowest)
        damping = torch.where(is_better, _BOLDER * self._damping, _WARIER * self._damping)
        self._damping = damping.clamp(min=_LEAST_DAMPING)
        self._rate = torch.where(is_clear, self._rate, self._rate * _SLOWER)
        return self._lowest


@dataclass
class Plateau:
    """Tells when a cost is low `enough`, or has not fallen clearly for two rounds."""

    enough: float
    mark: float = torch.inf
    waited: int = 0

    def is_reached(self, cost: float) -> bool:
        has_fallen = cost < _CLEAR * self.mark
        self.mark, self.waited = (cost, 0) if has_fallen else (self.mark, self.waited + 1)
        return self.waited > 1 or cost < self.enough

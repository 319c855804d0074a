"""Fit a basis plus a small network by Levenberg-Marquardt with variable projection.

The output layer and the basis coefficients are solved for exactly at every trial step. Without
that the search crawls along a curved valley, and ends a hundred times higher.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
import torch
from torch import Tensor

from ..._compute import Compute, to_numpy
from ..._terms import mlp
from ..._terms.basis import Basis
from ..._terms.design import gram
from ..._terms.expansion import Expansion
from ..._terms.features import Features
from ..._terms.function import Sum
from ..._terms.network import Network
from ..._watch import Watch
from .rayleigh import cholesky

T = TypeVar("T")
RUNS_FOR_A_NETWORK = 20
_STEPS_PER_ROUND = 5
_RIDGE = 1e-14
_FAR = 8  # times the rival's error
_LEVEL = 0.1  # of the rival's error
_STANDSTILL = 0.947  # of the error per round: 15% off in three


@dataclass(frozen=True)
class LeastSquares:
    """Least squares for ``equations(sums) = target``, summing ``seeds . f`` over each group."""

    inputs: Tensor  # (groups * size, features)
    terms: Tensor  # (groups * size, terms)
    seeds: Tensor  # (groups, size, outputs)
    target: Tensor
    equations: Callable[[Tensor], Tensor] = (
        torch.Tensor.contiguous
    )  # linear, and applied to each column

    def columns(self, values: Tensor) -> Tensor:
        """Return the design matrix of a linear layer on `values`."""
        return self.equations(mlp.outer_sums(values, self.seeds))


class LevenbergMarquardt:
    """Weight decay is `decay` times the loss beyond `noise`; steps are aimed in `dtype`."""

    def __init__(
        self,
        basis: Basis,
        features: Features,
        sizes: tuple[int, ...],
        compute: Compute,
        rng: np.random.Generator,
        decay: float,
        noise: float,
        dtype: torch.dtype,
    ) -> None:
        self._dtype, self._watch = dtype, compute.watch
        self._basis, self._features, self._decay = basis, features, decay
        self._noise, self._ridge = noise, decay * 1e-2 + _RIDGE
        self._hidden = [compute.tensor(a) for a in mlp.initial_layers([len(features), *sizes], rng)]
        self._damping = 1e-3
        self.losses: list[float] = []

    def round(self, problem: LeastSquares) -> Sum:
        """Take a few steps, and return the function reached."""
        fixed = problem.columns(problem.terms)
        design, linear, residual = self._settle(problem, fixed, self._hidden)
        for _ in range(_STEPS_PER_ROUND):
            self._watch.tick()
            curvature, slope = self._normal_equations(problem, design, linear, residual)
            n, loss = len(slope) - len(linear), float(residual.square().mean())
            slope += self._ridge * torch.cat([*(layer.ravel() for layer in self._hidden), linear])
            curvature.diagonal().add_(self._ridge)
            for _ in range(8):
                damped = curvature.clone()
                damped.diagonal()[:n] += self._damping
                move = torch.cholesky_solve(slope[:, None], cholesky(damped, _RIDGE))[:n, 0]
                parts = move.split([layer.numel() for layer in self._hidden])
                hidden = [a - b.view_as(a) for a, b in zip(self._hidden, parts, strict=True)]
                trial = self._settle(problem, fixed, hidden)
                gain = self._cost(self._hidden, linear, residual) - self._cost(hidden, *trial[1:])
                if gain > 0:
                    ratio = gain / max(float(move @ (slope[:n] + self._damping * move)), gain / 2)
                    self._damping *= max(0.2, 1 - (2 * ratio - 1) ** 3)
                    self._hidden, (design, linear, residual) = hidden, trial
                    break
                self._damping = min(4 * self._damping, 1e6)
            self.losses.append(loss)
            self._ridge = self._decay * max(loss - self._noise, 0) + loss / len(residual) + _RIDGE
        weights = to_numpy(linear).reshape(-1, problem.seeds.shape[2])
        layers = (*map(to_numpy, self._hidden), weights[len(self._basis) :])
        return Sum(
            (Expansion(self._basis, weights[: len(self._basis)]), Network(self._features, layers))
        )

    def _normal_equations(
        self, problem: LeastSquares, design: Tensor, linear: Tensor, residual: Tensor
    ) -> tuple[Tensor, Tensor]:
        dtype = self._dtype
        output = linear.view(-1, problem.seeds.shape[2])[len(self._basis) :]
        layers = [layer.to(dtype) for layer in (*self._hidden, output)]
        slopes = mlp.hidden_jacobian(layers, problem.inputs.to(dtype), problem.seeds.to(dtype))
        jacobian = torch.cat([problem.equations(slopes).to(dtype), design.to(dtype)], dim=1)
        slope = residual.to(dtype) @ jacobian
        return gram(jacobian.T).double() / len(residual), slope.double() / len(residual)

    def _cost(self, hidden: list[Tensor], linear: Tensor, residual: Tensor) -> float:
        return float(
            residual.square().mean()
            + self._ridge * sum(w.square().sum() for w in (*hidden, linear))
        )

    def _settle(
        self, problem: LeastSquares, fixed: Tensor, hidden: list[Tensor]
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Return the design matrix, its best weights and the residual for these hidden layers."""
        outputs = mlp.with_bias(mlp.activations(hidden, problem.inputs))
        design = torch.cat([fixed, problem.columns(outputs)], dim=1)
        root = cholesky(gram(design.T) / len(design), self._ridge)
        linear = torch.cholesky_solve((problem.target @ design / len(design))[:, None], root)[:, 0]
        return design, linear, design @ linear - problem.target


def follow(
    rounds: Iterator[tuple[T, float]], most: int, rival: float, goal: float, watch: Watch
) -> T:
    """Run rounds of training, each with its held-out error, and return the best result.

    Stop at `goal`, at a standstill, or once the pace shows that `rival` is out of reach.
    """
    errors: list[float] = []
    for result, error in rounds:
        if not errors or error < errors[-1]:
            best, lowest = result, error
        errors.append(lowest)
        if len(errors) >= most or lowest <= goal or watch.is_over:
            break
        # The errors wander, but one round shows the pace far above the rival, or level with
        # it, which is where the data's own errors hold both.
        span = 1 if lowest > _FAR * rival or abs(lowest / rival - 1) < _LEVEL else 3
        if len(errors) > span:
            pace = (lowest / errors[-1 - span]) ** (1 / span)
            if not pace < _STANDSTILL or lowest * pace ** (most - len(errors)) > rival:
                break
    return best

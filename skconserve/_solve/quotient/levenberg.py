"""Fit a basis plus a small network by Levenberg-Marquardt with variable projection.

The output layer and the basis coefficients are solved for exactly at every trial step. Without
that the search crawls along a curved valley, and ends a hundred times higher.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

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
from ..gauss_newton import Step, gauss_newton
from ..regression import cholesky

T = TypeVar("T")
RUNS_FOR_A_NETWORK = 20
_STEPS_PER_ROUND, _TRIES = 5, 8
_FIRST_DAMPING, _MOST_DAMPING = 1e-3, 1e6
_MOST_GROWTH = 5.0  # of the radius in one step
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


class _State(NamedTuple):
    hidden: list[Tensor]
    design: Tensor  # of the basis and the output layer
    linear: Tensor  # their weights
    residual: Tensor


@dataclass(frozen=True)
class _NormalEquations:
    """The local model of a network's cost. The first `n_hidden` weights are damped and moved.

    They are too many for a step of a given length, so the radius stands for one over the damping.
    """

    curvature: Tensor
    slope: Tensor
    n_hidden: int
    cost: float
    moved: Callable[[Tensor], tuple[_State, float]]

    def step(self, radius: float) -> Step[_State]:
        n, damped = self.n_hidden, self.curvature.clone()
        damped.diagonal()[:n] += 1 / radius
        move = -torch.cholesky_solve(self.slope[:, None], cholesky(damped, _RIDGE))[:n, 0]
        forecast = float(move @ (move / radius - self.slope[:n]))
        return Step(radius, forecast, lambda: self.moved(move))

    def growth(self, agreement: float) -> float:
        """Return the factor of Nielsen's rule, which also damps more after a poor forecast."""
        return 1 / max(1 - (2 * agreement - 1) ** 3, 1 / _MOST_GROWTH)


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
        self._radius = 1 / _FIRST_DAMPING
        self.losses: list[float] = []

    def round(self, problem: LeastSquares) -> Sum:
        """Take a few steps, and return the function reached."""
        fixed = problem.columns(problem.terms)
        self._set_ridge(len(problem.target))
        state, radius = gauss_newton(
            self._settle(problem, fixed, self._hidden),
            partial(self._linearised, problem, fixed),
            _STEPS_PER_ROUND,
            gain=0,
            radius=self._radius,
            reach=np.inf,
            tries=_TRIES,
        )
        self._hidden, self._radius = state.hidden, max(radius, 1 / _MOST_DAMPING)
        weights = to_numpy(state.linear).reshape(-1, problem.seeds.shape[2])
        layers = (*map(to_numpy, self._hidden), weights[len(self._basis) :])
        return Sum(
            (Expansion(self._basis, weights[: len(self._basis)]), Network(self._features, layers))
        )

    def _set_ridge(self, n_equations: int) -> None:
        if self.losses:
            loss = self.losses[-1]
            self._ridge = self._decay * max(loss - self._noise, 0) + loss / n_equations + _RIDGE

    def _linearised(self, problem: LeastSquares, fixed: Tensor, state: _State) -> _NormalEquations:
        """Return the model of the loss plus the weight decay, and record the loss."""
        self._watch.tick()
        self._set_ridge(len(state.residual))
        self.losses.append(float(state.residual.square().mean()))
        curvature, slope = self._normal_equations(problem, state)
        slope += self._ridge * torch.cat([*(w.ravel() for w in state.hidden), state.linear])
        curvature.diagonal().add_(self._ridge)
        sizes = [layer.numel() for layer in state.hidden]

        def moved(move: Tensor) -> tuple[_State, float]:
            parts = zip(state.hidden, move.split(sizes), strict=True)
            trial = self._settle(problem, fixed, [w + part.view_as(w) for w, part in parts])
            return trial, self._cost(trial)

        return _NormalEquations(curvature, slope, sum(sizes), self._cost(state), moved)

    def _normal_equations(self, problem: LeastSquares, state: _State) -> tuple[Tensor, Tensor]:
        """Return ``J' J`` and ``J' residual`` per equation, for the hidden weights first."""
        (hidden, design, linear, residual), dtype = state, self._dtype
        output = linear.view(-1, problem.seeds.shape[2])[len(self._basis) :]
        layers = [layer.to(dtype) for layer in (*hidden, output)]
        slopes = mlp.hidden_jacobian(layers, problem.inputs.to(dtype), problem.seeds.to(dtype))
        jacobian = torch.cat([problem.equations(slopes).to(dtype), design.to(dtype)], dim=1)
        slope = residual.to(dtype) @ jacobian
        return gram(jacobian.T).double() / len(residual), slope.double() / len(residual)

    def _cost(self, state: _State) -> float:
        decay = sum(w.square().sum() for w in (*state.hidden, state.linear))
        return float(state.residual.square().mean() + self._ridge * decay)

    def _settle(self, problem: LeastSquares, fixed: Tensor, hidden: list[Tensor]) -> _State:
        """Return the state with these hidden layers, and the best linear weights for them."""
        outputs = mlp.with_bias(mlp.activations(hidden, problem.inputs))
        design = torch.cat([fixed, problem.columns(outputs)], dim=1)
        root = cholesky(gram(design.T) / len(design), self._ridge)
        linear = torch.cholesky_solve((problem.target @ design / len(design))[:, None], root)[:, 0]
        return _State(hidden, design, linear, design @ linear - problem.target)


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

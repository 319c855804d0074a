"""Damped Gauss-Newton, for every nonlinear least-squares fit of a formula or a small network.

A problem gives a local `Model` of its cost, and that model gives a step within a trust radius.
`gauss_newton` tries the steps, adapts the radius and decides when to stop. `batched_gauss_newton`
does the same for thousands of tiny problems at once, where no one of them can have a branch.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor

from .._common import TINY, Array

State = TypeVar("State")

NUDGE = 1e-7  # of a number's unit, for a difference quotient
_SHRINK, _GROWTH = 4.0, 2.0  # of the radius, after a step that fails and one that succeeds
_DAMPINGS = np.geomspace(np.finfo(float).eps ** 2, 1e7, 100)  # of the largest curvature
_FIRST_DAMPING = 1e-3  # in a batch
_CONVERGED = 1e-3  # of a cost in a batch


class Step(NamedTuple, Generic[State]):
    length: float  # in the measure of the radius
    forecast: float  # by how much the model expects the cost to fall
    take: Callable[[], tuple[State, float]]  # returns the state that it leads to, and its cost


class Model(Protocol[State]):
    """A problem linearised at one state."""

    @property
    def cost(self) -> float:
        """The sum of squares at that state."""

    def step(self, radius: float) -> Step[State]:
        """Return the best step that the model can be trusted with."""

    def growth(self, agreement: float) -> float:
        """Return the factor on the radius after a step that gained this share of its forecast."""


def gauss_newton(
    state: State,
    linearised: Callable[[State], Model[State]],
    most: int,
    gain: float,
    radius: float = 1.0,
    reach: float = 1.0,
    tries: int = 3,
) -> tuple[State, float]:
    """Return the state of the lowest cost that was reached, and the trust radius there.

    It stops after `most` steps, or when one lowers the cost by no more than the share `gain`. A
    step that raises the cost is shortened, and has so many `tries`. After one that lowers it, the
    radius grows as the model says, up to `reach`.
    """
    for _ in range(most):
        model, fall = linearised(state), 0.0
        for _ in range(tries):
            step = model.step(radius)
            if not step.forecast > gain / 4 * model.cost:
                break
            trial, cost = step.take()
            if cost < model.cost:
                state, fall = trial, model.cost - cost
                radius = min(radius * model.growth(min(fall / step.forecast, 1)), reach)
                break
            radius = step.length / _SHRINK
        if not fall > gain * model.cost:
            break
    return state, radius


@dataclass(frozen=True)
class DenseModel(Generic[State]):
    """The model ``|matrix @ move - target|**2`` of a few numbers, each counted in its own unit.

    `moved` returns the state that a move leads to, and its cost.
    """

    matrix: Array
    target: Array
    cost: float
    moved: Callable[[Array], tuple[State, float]]

    def step(self, radius: float) -> Step[State]:
        move = trust_region_step(self.matrix, self.target, radius)
        forecast = self.target @ self.target - np.sum((self.matrix @ move - self.target) ** 2)
        return Step(float(np.linalg.norm(move)), float(forecast), lambda: self.moved(move))

    def growth(self, agreement: float) -> float:
        return _GROWTH


def trust_region_step(matrix: Array, target: Array, radius: float) -> Array:
    """Return the move within about `radius` with the least ``|matrix @ move - target|``."""
    left, values, right = np.linalg.svd(np.nan_to_num(matrix), full_matrices=False)
    dampings = (values[0] ** 2 + TINY) * _DAMPINGS
    moves = np.nan_to_num(target) @ left * values / (values**2 + dampings[:, None])
    fits = np.linalg.norm(moves, axis=1) <= radius
    if not fits.any():
        return np.zeros(matrix.shape[1])
    return moves[fits.argmax()] @ right


def batched_gauss_newton(
    start: Tensor, linearised: Callable[[Tensor], Tensor], most: int, idle: float
) -> tuple[Tensor, Tensor]:
    """Return the best parameters (fits, parameters) of many problems, and their sums of squares.

    `linearised` returns each problem's Jacobian with its residual as one more row: (fits,
    parameters + 1, points). It stops after `most` steps, or when no sum changes by more than a
    small share plus `idle`.
    """
    best = trial = start
    lowest = start.new_full((len(start),), torch.inf)
    damping, is_astray = torch.full_like(lowest, _FIRST_DAMPING), lowest < 0
    at_best = start.new_zeros(())
    for _ in range(most + 1):
        at_trial = linearised(trial)
        squares = at_trial[:, -1].square().sum(1)
        if not bool(((squares / lowest - 1).abs() > _CONVERGED + idle / lowest).any()):
            break
        is_better, at_trial = squares < lowest, at_trial.nan_to_num(0, 0, 0)
        best, lowest = torch.where(is_better[:, None], trial, best), squares.fmin(lowest)
        at_best = torch.where(is_better[:, None, None], at_trial, at_best)
        # A long step leaves a curved valley, so a short one back into it is tried first.
        is_astray = ~is_astray & ~is_better & squares.isfinite()
        after_failure = torch.where(is_astray, damping, 30 * damping + 1e-6)
        damping = torch.where(is_better, damping / 10, after_failure)
        model = torch.where(is_astray[:, None, None], at_trial, at_best)
        step = damped_steps(model[:, :-1], model[:, -1], damping.masked_fill(is_astray, 1))
        trial = torch.where(is_astray[:, None], trial, best) + step
    return best, lowest


def damped_steps(jacobian: Tensor, residual: Tensor, damping: Tensor) -> Tensor:
    """Return Levenberg's step for each of a batch: (fits, parameters, points) and (fits, points).

    The damping is relative to the squared residual, so it fades as a fit becomes exact.
    """
    curvature = jacobian @ jacobian.mT
    diagonal = curvature.diagonal(dim1=1, dim2=2)
    diagonal += (30 * damping * residual.square().sum(1))[:, None] + 1e-14 * diagonal + TINY
    step = -torch.linalg.solve_ex(curvature, jacobian @ residual[..., None]).result[..., 0]
    return step.nan_to_num(0, 0, 0) / step.abs().amax(1, keepdim=True).nan_to_num(1).clamp(min=1)

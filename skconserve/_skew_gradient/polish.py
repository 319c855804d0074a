"""Polish a law network on the drift itself, with no tensor and no penalty to bend it."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from .._compute import Compute
from .._data.sample import per_run
from .._data.trajectories import Trajectories, spread_out
from .._functions import mlp
from .._inference.tolerances import FLOOR
from .._library.features import Features

_ROWS, _MOST_RUNS = 4000, 500
_EVERY = 4  # rows for each one at which the gradient is taken
_MOST_ENTRIES = 20_000_000  # of the features' Jacobian
_HISTORY = 40
_FLAT = 1e-3  # of the median squared slope; a law may be stationary on some rows
_ROUND, _PROGRESS = 150, 0.05  # steps, and what they must gain, in the logarithm of squared drift
_ENOUGH = 2 * FLOOR  # below this drift, unseen runs gain more from small weights than from the fit
DECAY = 0.05  # the cost of squared weights; much more can flatten a network into a plane
# The drift that is free at first, as a multiple of the start's and at most. With less the weights
# cannot shrink; with more a law that fits well loses the units that made it precise.
_SLACK, _MOST_SLACK = 3.0, 0.01


def _cost(squares: Tensor, size: Tensor, decay: float, slack: float) -> Tensor:
    return (squares + squares.mean() + slack**2 + 1e-12).log().mean() + decay * size


class Polisher:
    """Minimises the mean over runs of ``log(variance / squared projected gradient)``, softened.

    As in the conservation test, a run's squared gradient is its geometric mean.
    """

    def __init__(self, features: Features, data: Trajectories, compute: Compute) -> None:
        rows = int(np.clip(_EVERY * _MOST_ENTRIES // (len(features) * data.n_states), 400, _ROWS))
        runs = spread_out(data.n_runs, min(_MOST_RUNS, rows // (2 * _EVERY)))
        each = rows // len(runs) // _EVERY * _EVERY
        picks = [np.resize(per_run(data.lengths[[k]], data.starts[[k]], each), each) for k in runs]
        z = data.inputs[np.concatenate(picks)]
        jacobian = features.evaluate(z[::_EVERY])[1]
        self._inputs = compute.tensor(features.values(z).T, torch.float32)
        shape = len(z) // _EVERY, *jacobian.shape[1:]
        self._chain = compute.tensor(np.broadcast_to(jacobian, shape), torch.float32)
        self._n_runs, self._frame = len(runs), list[Tensor]()

    def _gradient(self, layers: list[Tensor]) -> Tensor:
        return (mlp.input_gradient(layers, self._inputs[::_EVERY])[:, None] @ self._chain)[:, 0]

    def _projected(self, layers: list[Tensor]) -> Tensor:
        gradient = self._gradient(layers)
        for axis in self._frame:
            gradient = gradient - axis * (axis * gradient).sum(1, keepdim=True)
        return gradient

    def _measure(self, layers: list[Tensor]) -> tuple[Tensor, Tensor]:
        """Return each run's squared drift, and the squared weights of the law at unit slope."""
        values = mlp.forward(layers, self._inputs).view(self._n_runs, -1)
        slopes = self._projected(layers).square().sum(1).view(self._n_runs, -1)
        # Under a plain mean, a cliff at a few rows would pay for a drift on all the others.
        typical = (slopes + _FLAT * slopes.median() + 1e-20).log().mean(1).exp()
        # With a free last layer the others shrink until the law is lost in rounding.
        *hidden, last = (layer[:-1].square().sum() for layer in layers)
        return values.var(1) / typical, sum(hidden, last / typical.log().mean().exp())

    def drift(self, layers: list[Tensor]) -> float:
        return float(self._measure(layers)[0].detach().mean().nan_to_num(np.inf)) ** 0.5

    def polish(self, layers: list[Tensor], steps: int, decay: float = 0.0) -> float:
        """Improve the layers in place, and return their drift.

        Many functions are constant on the given runs. Weight decay picks a smooth one, which holds
        between them too. A tight fit would lock the random start in, so the drift has slack.
        Both are halved each round, so that neither bends the law in the end.
        """
        start, size = [layer.clone() for layer in layers], self._gradient(layers).norm()
        before = self.drift(layers)
        slack = min(_SLACK * before, _MOST_SLACK) if decay else 0.0
        weights = [layer.requires_grad_() for layer in layers]
        optimiser = torch.optim.LBFGS(
            weights,
            max_iter=min(_ROUND, steps),
            history_size=_HISTORY,
            tolerance_grad=0,
            tolerance_change=1e-12,
            line_search_fn="strong_wolfe",
        )

        def loss() -> Tensor:
            optimiser.zero_grad()
            value = _cost(*self._measure(weights), decay, slack)
            value.backward()
            return value.detach()

        for _ in range(max(steps // _ROUND, 1)):
            gain = float(optimiser.step(loss)) - float(loss())
            if not gain > _PROGRESS and slack < _ENOUGH:
                break
            decay, slack = decay / 2, slack / 2
        for layer in layers:
            layer.requires_grad_(False)
        if not self.drift(layers) <= max(before, _ENOUGH):
            for layer, old in zip(layers, start, strict=True):
                layer.copy_(old)
        layers[-1] *= size / (self._gradient(layers).norm() + 1e-20)  # the tensor was fitted to it
        return self.drift(layers)

    def deflate(self, layers: list[Tensor]) -> None:
        """Make the next law differ from this one."""
        direction = self._projected(layers)
        self._frame = [*self._frame, direction / (direction.norm(dim=1, keepdim=True) + 1e-20)]

"""Polish a law network on the drift itself, with no tensor and no penalty to bend it."""

from __future__ import annotations

from functools import partial

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from .._compute import Compute
from .._data.sample import per_run
from .._data.trajectories import Trajectories, spread_out
from .._terms import mlp
from .._terms.features import Features
from .gauss_newton import BATCH, ROUND, Descent, Equations, Layers, Plateau, factors_of

_ROWS, _MOST_RUNS = 12_000, 1000
_EVERY = 4  # rows for each one at which the gradient is taken
_MOST_ENTRIES = 20_000_000  # of the features' Jacobian
_FEWEST_EACH = 4  # rows of a run in a batch; one is spent on its level
_FLAT = 1e-3  # of the median squared slope; a law may be stationary on some rows
_ANCHORS, _NUDGE = 60, 0.05  # points at which the slope is held, over so many deviations
_HOLD = 0.01  # to change that slope by 100% costs as much as a drift of this size on every row
DECAY, _FADE = 0.02, 0.7  # of the weights in a step, and of that in each round
_ENOUGH = 1.5e-4  # a drift; data from a fixed-step solver hold no better law


class Polisher:
    """Minimises the mean over runs of ``log(variance / squared projected gradient)``, softened.

    As in the conservation test, a run's squared gradient is its geometric mean.
    """

    def __init__(
        self, features: Features, data: Trajectories, compute: Compute, rng: np.random.Generator
    ) -> None:
        rows = int(np.clip(_EVERY * _MOST_ENTRIES // (len(features) * data.n_states), 400, _ROWS))
        runs = spread_out(data.n_runs, min(_MOST_RUNS, rows // (2 * _EVERY)))
        each = min(rows // len(runs), data.lengths.max() + _EVERY - 1) // _EVERY * _EVERY
        picks = [np.resize(per_run(data.lengths[[k]], data.starts[[k]], each), each) for k in runs]
        z = data.inputs[np.concatenate(picks)]
        jacobian = features.evaluate(z[::_EVERY])[1]
        self._inputs = compute.tensor(features.values(z).T, torch.float32)
        shape = len(z) // _EVERY, *jacobian.shape[1:]
        self._chain = compute.tensor(np.broadcast_to(jacobian, shape), torch.float32)
        self._shape, self._frame = (len(runs), each), list[Tensor]()
        self._compute, self._rng = compute, rng

    def _gradient(self, layers: Layers) -> Tensor:
        return (mlp.input_gradient(layers, self._inputs[::_EVERY])[:, None] @ self._chain)[:, 0]

    def _projected(self, layers: Layers) -> Tensor:
        gradient = self._gradient(layers)
        for axis in self._frame:
            gradient = gradient - axis * (axis * gradient).sum(1, keepdim=True)
        return gradient

    def _measure(self, layers: Layers) -> tuple[Tensor, Tensor, Tensor]:
        """Return each run's squared drift and squared slope, and the projected gradients."""
        values, gradient = (
            mlp.forward(layers, self._inputs).view(self._shape),
            self._projected(layers),
        )
        slopes = gradient.square().sum(1).view(len(values), -1)
        # Under a plain mean, a cliff at a few rows would pay for a drift on all the others.
        typical = (slopes + _FLAT * slopes.median() + 1e-20).log().mean(1).exp()
        return values.var(1) / typical, typical, gradient

    def drift(self, layers: Layers) -> float:
        return float(self._measure(layers)[0].mean().nan_to_num(np.inf)) ** 0.5

    def _cost(self, layers: Layers) -> Tensor:
        squares = self._measure(layers)[0]
        return (squares + squares.mean()).log().mean().exp() / 2

    def _batches(self) -> Tensor:
        """Return random rows for a round, shape (steps, runs, rows), spread over each run."""
        n_runs, each = self._shape
        runs = min(n_runs, BATCH // _FEWEST_EACH)
        rows = min(BATCH // runs, each)
        chosen = np.array([self._rng.permutation(n_runs)[:runs] for _ in range(ROUND)])
        places = (np.arange(rows) + self._rng.random((ROUND, runs, rows))) * each / rows
        return self._compute.index(chosen[..., None] * each + places.astype(int))

    def _equations(
        self, layers: Layers, measures: tuple[Tensor, ...], batches: Tensor, step: int
    ) -> Equations:
        """Return equations that put the rows on their runs' level sets, and hold the mean slope."""
        squares, slopes, gradient = measures
        rows = batches[step]
        (n_runs, each), runs, n = rows.shape, rows[:, 0] // self._shape[1], rows.numel()
        weights = (slopes * (squares + squares.mean())).rsqrt()[runs, None, None]

        at = rows.ravel()[:: max(n // _ANCHORS, 1)] // _EVERY
        size = gradient[at].norm(dim=1, keepdim=True) + 1e-20
        nudge = _NUDGE * (self._chain[at] @ (gradient[at] / size)[..., None])[..., 0]
        points = self._inputs[at * _EVERY]
        inputs = torch.cat([self._inputs[rows.ravel()], points + nudge, points - nudge])
        pull = 1 / slopes[at * _EVERY // self._shape[1], None].sqrt()
        pull = torch.cat([pull, -pull]) / _NUDGE / len(at) * (squares.mean() / n).rsqrt() * _HOLD

        def centred(a: Tensor) -> Tensor:
            a = a.reshape(n_runs, each, -1)
            return ((a - a.mean(1, keepdim=True)) * weights).view(n, -1)

        def mixing(a: Tensor) -> Tensor:
            return torch.cat([centred(a[:n]), (pull * a[n:]).sum(0, keepdim=True)])

        values = mlp.forward(layers, inputs[:n])
        return Equations(
            factors_of(layers, inputs, torch.ones_like(inputs[:, :1])),
            pad(centred(values)[:, 0], (0, 1)),
            mixing,
            lambda dual: torch.cat([centred(dual[:n]), pull * dual[n:]]),
        )

    def polish(self, layers: Layers, rounds: int, decay: float = 0.0) -> float:
        """Improve the layers in place, and return their drift.

        Many functions are constant on the given runs. Weight decay picks a smooth one, which holds
        between them too. It fades, so that it does not bend the law in the end.
        """
        size = self._gradient(layers).norm()
        layers[-1] /= self._measure(layers)[1].log().mean().div(2).exp()
        descent, plateau = Descent(layers, partial(self._cost, layers)), Plateau(_ENOUGH**2)
        for _ in range(rounds):
            equations = partial(self._equations, layers, self._measure(layers), self._batches())
            if plateau.is_reached(float(descent.round(equations, decay))):
                break
            decay *= _FADE
        layers[-1] *= size / (self._gradient(layers).norm() + 1e-20)  # the tensor was fitted to it
        return self.drift(layers)

    def deflate(self, layers: Layers) -> None:
        """Make the next law differ from this one."""
        direction = self._projected(layers)
        self._frame = [*self._frame, direction / (direction.norm(dim=1, keepdim=True) + 1e-20)]

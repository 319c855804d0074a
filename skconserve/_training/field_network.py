"""A network for a field that no basis holds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch

from .._data.preparation import Dataset
from .._data.windows import make_windows
from .._functions.basis import Basis
from .._functions.features import Features
from .._functions.function import Function
from .levenberg import Descent, Problem, follow
from .referee import split
from .settings import Settings
from .terms import term_values

_HIDDEN = (16, 20, 20)
_EQUATIONS = 5000
_DECAY = 7e-3  # without it, the network fits a few dozen runs perfectly and nothing in between
_GOAL = 4e-3
_MOST_ROUNDS = 14


def train_field_network(
    rival: Function,
    linear: Basis,
    features: Features,
    dataset: Dataset,
    settings: Settings,
    rng: np.random.Generator,
) -> tuple[Function, list[float]]:
    """Return a linear map plus a network, trained to beat `rival`, and the losses."""
    compute, d = settings.compute, dataset.data.n_states
    windows = make_windows(dataset.data, dataset.sampling, reach=0.8, most=2 * _EQUATIONS).coarsen(
        5
    )
    training, referee = split(windows, dataset, len(windows))
    # A field's errors are far above single precision's, which halves the time.
    descent = Descent(
        linear, features, _HIDDEN, compute, rng, _DECAY, referee.noise**2 / d, torch.float32
    )

    def problem() -> Problem:
        """Draw fresh equations: one per window, in a random direction, covers the most ground."""
        batch = training.take(np.resize(rng.permutation(len(training)), _EQUATIONS))
        direction = rng.normal(size=(len(batch), d))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        return Problem(
            inputs=compute.tensor(features.values(batch.points).T),
            terms=term_values(linear, batch.points, compute).T,
            seeds=compute.tensor(direction[:, None] * batch.weights[..., None]),
            target=compute.tensor((direction * batch.velocity).sum(1) / referee.speed),
        )

    def excess(function: Function) -> float:
        return referee.excess(referee.error(function), margin=0.9)

    def rounds() -> Iterator[tuple[Function, float]]:
        while True:
            function = descent.round(problem()).mix(referee.speed * np.eye(d))
            yield function, excess(function)

    needed = excess(rival)
    best = follow(rounds(), _MOST_ROUNDS, needed, min(_GOAL, needed / 2), settings.title("field"))
    return best, descent.losses

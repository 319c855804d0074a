"""A network for a field that no basis holds."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch

from .._data.preparation import Dataset
from .._settings import Settings
from .._solve.quotient.levenberg import LeastSquares, LevenbergMarquardt, follow
from .._terms.design import term_values
from .._terms.function import Function
from .._terms.nested import Library, field_bases
from .validation import split
from .weak_form import weak_form

_HIDDEN = (16, 20, 20)
_EQUATIONS = 3000
_DECAY = 7e-3  # without it, the network fits a few dozen runs perfectly and nothing in between
_GOAL = 2e-3
_MOST_ROUNDS = 14


def train_field_network(
    rival: Function, library: Library, dataset: Dataset, settings: Settings
) -> tuple[Function, list[float]]:
    """Return a linear map plus a network, trained to beat `rival`, and the losses."""
    compute, d = settings.compute.for_work(), dataset.data.n_states
    linear, features = field_bases(library, 0)[0], library.network_inputs()
    rng = settings.generator(d)
    windows = weak_form(dataset.data, dataset.sampling, reach=0.8, most=3 * _EQUATIONS).coarsen(5)
    training, validation = split(windows, dataset, len(windows))
    # A field's errors are far above single precision's, which halves the time.
    optimiser = LevenbergMarquardt(
        linear, features, _HIDDEN, compute, rng, _DECAY, validation.noise**2 / d, torch.float32
    )

    def problem() -> LeastSquares:
        """Return fresh equations: one per window, in a random direction, covers the most ground."""
        batch = training.take(np.resize(rng.permutation(len(training)), _EQUATIONS))
        direction = rng.normal(size=(len(batch), d))
        direction /= np.linalg.norm(direction, axis=1, keepdims=True)
        z = batch.points[batch.index.ravel()]
        return LeastSquares(
            inputs=compute.tensor(features.values(z).T),
            terms=term_values(linear, z, compute).T,
            seeds=compute.tensor(direction[:, None] * batch.weights[..., None]),
            target=compute.tensor((direction * batch.velocity).sum(1) / validation.speed),
        )

    def excess(function: Function) -> float:
        return validation.excess(validation.error(function), margin=0.9)

    def rounds() -> Iterator[tuple[Function, float]]:
        while True:
            function = optimiser.round(problem()).mix(validation.speed * np.eye(d))
            yield function, excess(function)

    needed = excess(rival)
    best = follow(rounds(), _MOST_ROUNDS, needed, min(_GOAL, needed / 2), settings.watch)
    return best, optimiser.losses

"""Polishing a law network on its drift."""

import numpy as np
import pytest
import torch
from helpers import unit_scaling

from skconserve._compute import Compute
from skconserve._data.trajectories import Trajectories
from skconserve._skew_gradient.polish import DECAY, Polisher
from skconserve._terms import mlp
from skconserve._terms.features import Features, Identity

CPU, ROWS = Compute(torch.device("cpu")), 12
FEATURES = Features(unit_scaling(3, 2), tuple(map(Identity, range(5))))


def loops(n_runs, rng):
    """Return a polisher for loops in the planes z - (a x + b y) / 2, with a and b for each run."""
    x, y, level, a, b = rng.uniform(-1, 1, (5, n_runs, 1))
    t = np.linspace(0, 6, ROWS) + rng.random((n_runs, 1))
    x, y = x + np.cos(t), y + np.sin(t)
    z = np.stack(np.broadcast_arrays(x, y, level + (a * x + b * y) / 2, a, b), axis=2)
    rows = np.arange(n_runs * ROWS)
    data = Trajectories(z.reshape(-1, 5), t.ravel(), rows // ROWS, rows, np.arange(n_runs), 3)
    return Polisher(FEATURES, data, CPU, rng)


@pytest.fixture
def problem():
    """Polishers of the seen and the unseen runs, and a network with random weights."""
    rng = np.random.default_rng(0)
    seen, unseen = loops(20, rng), loops(50, rng)
    layers = mlp.initial_layers([5, 20, 20, 1], rng)
    return seen, unseen, [CPU.tensor(w, torch.float32) for w in layers]


def test_weight_decay_makes_a_law_hold_between_the_runs(problem):
    seen, unseen, start = problem
    drifts = []
    for decay in 0, DECAY:
        layers = [w.clone() for w in start]
        assert seen.polish(layers, 15, decay) < 3e-3
        drifts.append(unseen.drift(layers))
    assert drifts[1] < drifts[0] / 1.5


def test_weight_decay_clears_the_random_start(problem):
    seen, _, layers = problem
    size = layers[1].square().sum()
    seen.polish(layers, 15, DECAY)
    assert layers[1].square().sum() < size / 2


def test_the_drift_does_not_depend_on_the_scale_of_a_law(problem):
    seen, _, layers = problem
    assert seen.drift([*layers[:-1], 100 * layers[-1]]) == pytest.approx(seen.drift(layers), 1e-4)

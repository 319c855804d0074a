"""The solver that adds a network to a law that a basis holds only roughly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from ...._common import Array
from ...._compute import Compute
from ...._data.sample import per_run
from ...._data.smoothing import denoised
from ...._data.trajectories import Trajectories
from ...._solve.quotient.levenberg import (
    RUNS_FOR_A_NETWORK,
    LeastSquares,
    LevenbergMarquardt,
    follow,
)
from ...._terms.design import term_values
from ...._terms.expansion import Expansion
from ...._terms.features import Features
from ...._terms.function import Function
from ...._tolerances import FLOOR, MARGIN
from ...kind import Proposal
from ..problem import Problem
from .flexible import Validation, best_expansion, promising, validate

_START_TERMS = 160  # the basis that a network joins
_MOST_INPUTS = 60
_FEWEST_EQUATIONS = 700  # about as many as the network has weights
_HIDDEN = (20, 20)
_DECAY = 1e-3
_ROWS = 3500
_ANCHORS = 500
_NUDGE = 1e-4
_MOST_ROUNDS = 16


def networks(problem: Problem, best: Function) -> Iterator[Proposal]:
    """Yield a network, if one may beat the `best` law so far."""
    settings, space = problem.settings, problem.space
    features = space.library.network_inputs()
    if settings.method == "spectral" or settings.degree is not None or len(features) > _MOST_INPUTS:
        return
    if space.wide.data.n_runs < RUNS_FOR_A_NETWORK or space.wide.freedom < _FEWEST_EQUATIONS:
        return
    rival = validate(problem, best)
    if 2 * rival.floor < rival.lower and rival.slow < promising(problem):
        start = best_expansion(problem, [b for b in space.bases if len(b) <= _START_TERMS])
        if start is not None:
            yield refine(start, features, rival, problem)


def refine(start: Expansion, features: Features, rival: Validation, problem: Problem) -> Proposal:
    """Return the basis of `start` plus a network, trained to beat `rival`."""
    sample, settings = problem.space.wide, problem.settings
    rng, compute = settings.generator(len(problem.earlier)), settings.compute.for_work()
    data = denoised(sample.data, sample.sampling)
    is_used = np.repeat(~sample.is_held, sample.size)
    runs, data = np.unique(data.run[is_used]), data.take(is_used)
    data = data.take(per_run(data.lengths, data.starts, max(_ROWS // data.n_runs, 4)))
    anchors = rng.permutation(np.flatnonzero(np.isin(sample.run[sample.collocation], runs)))[
        :_ANCHORS
    ]
    optimiser = LevenbergMarquardt(
        start.basis, features, _HIDDEN, compute, rng, _DECAY, 0.0, torch.float64
    )

    def rounds() -> Iterator[tuple[Function, float]]:
        law: Function = start
        while True:
            law = optimiser.round(
                _equations(law, start, features, data, runs, anchors, problem, compute)
            )
            yield law, validate(problem, law).upper

    needed = min(rival.upper / 2, 10 * max(FLOOR, MARGIN * rival.noise))
    settings.watch.begin("training a network")
    law = follow(rounds(), _MOST_ROUNDS, needed, rival.floor / 2, settings.watch)
    return Proposal(law, losses=optimiser.losses, frozen=law)


def _equations(
    law: Function,
    start: Expansion,
    features: Features,
    data: Trajectories,
    runs: Array,
    anchors: Array,
    problem: Problem,
    compute: Compute,
) -> LeastSquares:
    """Ask for each row's distance from the level set of its run to vanish.

    One more equation fixes the mean slope across the known laws, in the direction that `law`
    has now, so that the new law can neither flatten nor become one of them.
    """
    sample = problem.space.wide
    collocation_run = sample.run[sample.collocation]
    projected, slope = problem.direction(law)
    nudge = np.zeros((len(anchors), data.inputs.shape[1]))
    nudge[:, : data.n_states] = (
        _NUDGE * projected[anchors] / slope[collocation_run[anchors], None] ** 2
    )
    at = sample.collocation_points[anchors]
    z, n = np.concatenate([data.inputs, at + nudge, at - nudge]), len(data)
    z = z.clip(sample.data.inputs.min(0), sample.data.inputs.max(0))  # where features are defined

    group, counts = compute.index(data.run), compute.tensor(data.lengths[:, None])
    weights = compute.tensor(1 / slope[runs][data.run, None])

    def equations(values: Tensor) -> Tensor:
        rows, (ahead, behind) = values[:n], values[n:].chunk(2)
        means = rows.new_zeros((len(counts), rows.shape[1])).index_add_(0, group, rows) / counts
        across = (ahead - behind).mean(0, keepdim=True) / (2 * _NUDGE)
        return torch.cat([(rows - means[group]) * weights, across * n**0.5])

    return LeastSquares(
        inputs=compute.tensor(features.values(z).T),
        terms=term_values(start.basis, z, compute).T,
        seeds=compute.tensor(np.ones((len(z), 1, 1))),
        target=compute.tensor(np.append(np.zeros(n), n**0.5)),
        equations=equations,
    )

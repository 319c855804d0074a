"""Add a network to a law that its basis holds only roughly."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from .._common import Array
from .._data.sample import per_run
from .._data.smoothing import denoised
from .._data.trajectories import Trajectories
from .._functions.design import term_values
from .._functions.expansion import Expansion
from .._functions.function import Function
from .._inference.evidence import Evidence
from .._inference.verdict import allowance
from .._library.features import Features
from .climb import floor
from .examiner import Examiner
from .levenberg import LevenbergMarquardt, Problem, follow

_HIDDEN = (20, 20)
_DECAY = 1e-3
_ROWS = 3500
_ANCHORS = 500
_NUDGE = 1e-4
_MOST_ROUNDS = 16


def refine(
    start: Expansion,
    features: Features,
    rival: Evidence,
    examiner: Examiner,
    rng: np.random.Generator,
) -> tuple[Function, list[float]]:
    """Return the basis of `start` plus a network, trained to beat `rival`, and the losses."""
    sample, settings = examiner.sample, examiner.settings
    data = denoised(sample.data, sample.sampling)
    is_used = np.repeat(~sample.is_held & examiner.usual(sample), sample.size)
    runs, data = np.unique(data.run[is_used]), data.take(is_used)
    data = data.take(per_run(data.lengths, data.starts, max(_ROWS // data.n_runs, 4)))
    anchors = rng.permutation(np.flatnonzero(np.isin(sample.run[sample.collocation], runs)))[
        :_ANCHORS
    ]
    optimiser = LevenbergMarquardt(
        start.basis, features, _HIDDEN, settings.compute, rng, _DECAY, 0.0, torch.float64
    )

    def rounds() -> Iterator[tuple[Function, float]]:
        law: Function = start
        while True:
            law = optimiser.round(_problem(law, start, features, data, runs, anchors, examiner))
            yield law, examiner.weigh(law).most

    needed = min(rival.most / 2, 10 * allowance(rival, sample))
    title = settings.title(f"law {len(examiner.known) + 1}")
    return follow(rounds(), _MOST_ROUNDS, needed, floor(rival, sample) / 2, title), optimiser.losses


def _problem(
    law: Function,
    start: Expansion,
    features: Features,
    data: Trajectories,
    runs: Array,
    anchors: Array,
    examiner: Examiner,
) -> Problem:
    """Ask for each row's distance from the level set of its run to vanish.

    One more equation fixes the mean slope across the known laws, in the direction that `law`
    has now, so that the new law can neither flatten nor become one of them.
    """
    sample, compute = examiner.sample, examiner.settings.compute
    probe_run = sample.run[sample.collocation]
    novel, slope = examiner.direction(law)
    nudge = np.zeros((len(anchors), data.inputs.shape[1]))
    nudge[:, : data.n_states] = _NUDGE * novel[anchors] / slope[probe_run[anchors], None] ** 2
    at = sample.collocation_points[anchors]
    z, n = np.concatenate([data.inputs, at + nudge, at - nudge]), len(data)

    group, counts = compute.index(data.run), compute.tensor(data.lengths[:, None])
    weights = compute.tensor(1 / slope[runs][data.run, None])

    def equations(values: Tensor) -> Tensor:
        rows, (ahead, behind) = values[:n], values[n:].chunk(2)
        means = rows.new_zeros((len(counts), rows.shape[1])).index_add_(0, group, rows) / counts
        across = (ahead - behind).mean(0, keepdim=True) / (2 * _NUDGE)
        return torch.cat([(rows - means[group]) * weights, across * n**0.5])

    return Problem(
        inputs=compute.tensor(features.values(z).T),
        terms=term_values(start.basis, z, compute).T,
        seeds=compute.tensor(np.ones((len(z), 1, 1))),
        target=compute.tensor(np.append(np.zeros(n), n**0.5)),
        equations=equations,
    )

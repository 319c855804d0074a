"""Add a network to a law that its basis holds only roughly."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor

from .._data.smoothing import smooth
from .._data.trajectories import group_mean
from .._functions.basis import Expansion
from .._functions.features import Features
from .._functions.function import Function, Sum, gradients_of
from .._functions.network import Network
from . import mlp
from .compute import Compute, to_numpy
from .evidence import Known
from .levenberg import Descent
from .sample import Sample, per_run
from .terms import term_values

HIDDEN = (20, 20)
STEPS_PER_ROUND = 6
_ROWS = 3500
_ANCHORS = 500
_NUDGE = 1e-4


def refine(
    start: Expansion, features: Features, sample: Sample, known: Known, compute: Compute,
    rng: np.random.Generator, losses: list[float],
) -> Iterator[Function]:
    """Yield ever better laws, each the basis of `start` plus a network.

    The residual is the distance of each row from the level set of its run. One more equation
    fixes the mean slope across the known laws, so the law can neither flatten nor become one
    of them.
    """
    data = sample.data
    is_training = ~np.repeat(sample.is_held, sample.size)
    if sample.sampling.is_noisy:
        data = replace(data, inputs=np.hstack([smooth(data), data.inputs[:, data.n_states :]]))
    runs, data = np.unique(data.run[is_training]), data.take(is_training)
    data = data.take(per_run(data.lengths, data.starts, max(_ROWS // data.n_runs, 4)))
    anchors = np.flatnonzero(~sample.is_held[sample.probes])
    anchors = rng.permutation(anchors)[:_ANCHORS]

    widths = [len(features), *HIDDEN, 1]
    group, counts = compute.index(data.run), compute.tensor(data.lengths[:, None])
    n_rows, n_terms = len(data), len(start.basis)
    size = np.sqrt((known.novel_part(gradients_of(start, sample.probe_inputs)[:, 0]) ** 2).sum(1).mean())
    layers = [layer.ravel() for layer in mlp.initial_layers(widths, rng, 0.01)]
    weights = np.concatenate([start.coefficients[:, 0] / size, *layers])
    descent = Descent(compute.tensor(weights), losses)

    def law() -> Function:
        network = tuple(map(to_numpy, mlp.unflatten(descent.weights[n_terms:], widths)))
        coefficients = to_numpy(descent.weights[:n_terms])[:, None]
        return Sum((Expansion(start.basis, coefficients), Network(features, network)))

    while True:
        novel = known.novel_part(gradients_of(law(), sample.probe_inputs)[:, 0])
        slope = np.sqrt(group_mean((novel**2).sum(1), sample.run[sample.probes]))
        slope = np.maximum(slope, 0.1 * np.median(slope))
        run_slope = slope[sample.run[sample.probes[anchors]], None]
        nudge = np.zeros((len(anchors), data.inputs.shape[1]))
        nudge[:, : data.n_states] = _NUDGE * novel[anchors] / run_slope**2
        at = sample.probe_inputs[anchors]
        z = np.concatenate([data.inputs, at + nudge, at - nudge])
        terms, inputs = term_values(start.basis, z, compute).T, compute.tensor(features.values(z).T)
        scale = compute.tensor(1 / slope[runs][data.run, None])

        def equations(values: Tensor, scale: Tensor = scale) -> Tensor:
            rows, (ahead, behind) = values[:n_rows], values[n_rows:].chunk(2)
            means = rows.new_zeros((len(counts), rows.shape[1])).index_add_(0, group, rows) / counts
            across = (ahead - behind).mean(0, keepdim=True) / (2 * _NUDGE)
            return torch.cat([(rows - means[group]) * scale, across * n_rows**0.5])

        def residual(w: Tensor, terms: Tensor = terms, inputs: Tensor = inputs) -> Tensor:
            values = terms @ w[:n_terms, None] + mlp.forward(mlp.unflatten(w[n_terms:], widths), inputs)
            r = equations(values)[:, 0]
            r[-1] -= n_rows**0.5
            return r

        for _ in range(STEPS_PER_ROUND):
            network = mlp.unflatten(descent.weights[n_terms:], widths)
            jacobian = mlp.weight_jacobian(network, inputs, inputs.new_ones((len(z), 1)))
            descent.step(residual, equations(torch.cat([terms, jacobian], dim=1)))
        yield law()

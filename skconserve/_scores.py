"""How well fitted laws hold, and a fitted field simulates, on given trajectories."""

from __future__ import annotations

import numpy as np

from ._common import Array
from ._data.trajectories import Trajectories, spread_out
from ._geometry.rank import independent_subset, reachable
from ._model import Model
from ._report.findings import Discovery

_POINTS = 500
_MOST_VARIANCE = 4  # times the mean square of the gradient; a linear function has 1


def explained_ratio_score(
    discovery: Discovery, data: Trajectories, weights: Array | None, threshold: float
) -> float:
    """Sum, over the independent laws, the share of variance that lies between runs."""
    model = discovery.model
    if weights is not None:
        data, weights = data.take(weights > 0), weights[weights > 0]
    if not model.outputs:
        return 0.0
    if data.lengths.max() < 2:
        raise ValueError("Scoring needs a run of at least two rows; check trajectory_column.")
    values = model.values(data.inputs, quiet=True)
    # Noise can carry a few rows out of a formula's domain. Those earn nothing.
    is_defined = np.isfinite(values.sum(1))
    every = np.ones(len(data)) if weights is None else weights
    defined = float(every @ is_defined / every.sum())
    if not defined:
        return 0.0
    data, values, weights = data.take(is_defined), values[is_defined], every[is_defined]
    gradients = model.standard_gradients(data.inputs[spread_out(len(data), _POINTS)])
    spans = data.cut(discovery.window) if discovery.window else data
    within, total = _variances(values, spans.run, weights)
    if data.n_runs == 1:
        total = model.variances
    slopes = (gradients**2).sum(2).mean(0)
    if data.inputs.shape[1] > data.n_states:
        # Variance far beyond what the gradient can account for comes from the parameters alone.
        total = np.where(total > _MOST_VARIANCE * data.n_states * slopes, slopes, total)
    varies = total > (1e-13 * np.abs(values).max(0)) ** 2 + 1e-20 * slopes
    shares = np.maximum(1 - within / np.where(varies, total, 1), 0) * varies
    threshold = reachable(threshold, len(shares))
    return defined * float(
        shares[independent_subset(gradients, threshold, np.argsort(-shares))].sum()
    )


def simulation_errors(model: Model, data: Trajectories, discrete_gradient: str) -> Array:
    """Return the root mean square miss over the beginning of some runs, in standard units."""
    runs = [run for run in data.slices() if run.stop - run.start > 1]
    if not runs:
        raise ValueError("Scoring needs a run of at least two rows; check trajectory_column.")
    errors = []
    for k in spread_out(len(runs), 40):
        z, t = model.scaling.standardise(data.inputs[runs[k]][:100]), data.t[runs[k]][:100]
        try:
            miss = model.integrator(discrete_gradient).run(z[:1], t)[0] - z[:, : data.n_states]
        except RuntimeError:
            miss = np.array(np.inf)
        errors.append(np.sqrt(np.mean(miss**2)))
    return np.array(errors)


def _variances(values: Array, run: Array, weights: Array) -> tuple[Array, Array]:
    """Return each column's weighted variance within runs, and in all."""
    values = values - np.average(values, axis=0, weights=weights)
    sums = np.column_stack([np.bincount(run, v * weights) for v in values.T])
    means = sums / np.bincount(run, weights)[:, None]
    within = np.average((values - means[run]) ** 2, axis=0, weights=weights)
    return within, np.average(values**2, axis=0, weights=weights)

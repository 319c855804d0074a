"""How well fitted laws hold, and a fitted field simulates, on given trajectories."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ._common import TINY, Array
from ._data.noise import measure_sampling
from ._data.preparation import cut_into_spans
from ._data.sample import per_run
from ._data.statistics import centered
from ._data.trajectories import Trajectories, spread_out
from ._geometry.rank import independent_subset, reachable
from ._inference.criteria import Outcome
from ._inference.drift import excess_drift, joint_distances
from ._inference.noise_model import state_noise_bound
from ._inference.verdict import Verdict
from ._model import Model
from ._report.findings import Discovery, Finding
from ._report.supplied import integral_errors, net_values, scored, standardised, with_own_timings
from ._tolerances import OTHER_RUNS

_POINTS, _RANKED = 2000, 500  # at which gradients are taken, and compared
_MOST_VARIANCE = 4  # times the mean square of the gradient; a linear function has 1
_LEAST_BETWEEN = 1e-3  # of the variance, so that a constraint has a finite ratio
_SOLVER = 2e-3  # of a run's radius; a numerical solver or a trained network leaves such a drift
# The same for a drift that tol or window accepted. What drifts more is no law for any purpose, and
# a search over tol must not gain by it.
_ACCEPTED = 0.2


def explained_ratio_score(
    discovery: Discovery, data: Trajectories, weights: Array | None, threshold: float
) -> float:
    """Return the sum of what each independent law explains, which is at most 1 for each.

    A law that drifts beyond the noise takes away from the sum. `data` is in the user's units.
    """
    discovery = with_own_timings(discovery, data)
    discovery = replace(discovery, model=(model := scored(discovery)))
    if not model.outputs:
        return 0.0
    weights = np.ones(len(data)) if weights is None else weights
    data, weights = data.take(weights > 0), weights[weights > 0]
    spans = data.cut(discovery.window) if discovery.window else data
    if model.is_driven and data.lengths.max() > 1:
        spans = cut_into_spans(data, measure_sampling(standardised(data, model)), discovery.window)
    if spans.lengths.max() < 2:
        raise ValueError("Scoring needs a run of at least two rows; check trajectory_column.")
    values = net_values(discovery, spans, quiet=True)
    # Noise can carry a few rows out of a formula's domain. Those earn nothing.
    is_defined = np.isfinite(values.sum(1))
    defined = float(weights @ is_defined / weights.sum())
    is_defined &= (np.bincount(spans.run, is_defined) > 1)[spans.run]
    if not is_defined.any():
        return 0.0
    data, spans, values, weights = (
        data.take(is_defined),
        spans.take(is_defined),
        values[is_defined],
        weights[is_defined],
    )
    at = per_run(spans.lengths, spans.starts, max(_POINTS // spans.n_runs, 4))
    gradients = np.nan_to_num(model.standard_gradients(spans.inputs[at]))
    ratios = _variance_ratios(discovery, values, gradients, spans.run, weights)

    order = np.argsort(ratios, kind="stable")
    data, spans = (standardised(d, model) for d in (data, spans))
    distances = joint_distances(values[:, order], spans.run, weights, gradients[:, order], at)
    radius = np.sqrt(np.average((centered(data.states, data.run) ** 2).sum(1), weights=weights))
    bound = state_noise_bound(data)
    excess = np.array([excess_drift(own, spans.t, bound) for own in distances])
    allowances = np.array([f.allowance for f in discovery.findings[: len(order)]])
    accepted = np.minimum(excess, allowances[order])
    errors = np.hypot(_known_errors(discovery), _errors_of_rates(discovery, spans, gradients))
    floor = np.maximum(_SOLVER * radius + TINY**0.25, OTHER_RUNS * errors)
    drifts = (excess - accepted) / floor[order] + accepted / (_ACCEPTED * radius + TINY**0.25)
    credits = explained(ratios[order] + drifts**2)
    some = gradients[spread_out(len(at), _RANKED)][:, order]
    new = independent_subset(some, reachable(threshold, len(order)), range(len(order)))
    return float(defined * credits[new].clip(0).sum() + credits.clip(max=0).sum())


def explained(unexplained: Array) -> Array:
    """Return ``1 - u``, which goes on as ``-log(u)`` below 0, so that a plot can show both."""
    return np.where(unexplained < 1, 1 - unexplained, -np.log(unexplained.clip(1)))


def _known_errors(discovery: Discovery) -> Array:
    """Return the drift of each kept law that the fit put down to a solver or a rate's noise."""

    def is_excused(f: Finding) -> bool:
        is_error = f.verdict is Verdict.BALANCED or (f.is_conserved and f.has(Outcome.SOLVER))
        return is_error and not f.has(Outcome.WAIVED)

    kept = discovery.findings[: len(discovery.model.outputs)]
    return np.array([f.drift_bound if is_excused(f) else 0.0 for f in kept])


def _errors_of_rates(discovery: Discovery, spans: Trajectories, gradients: Array) -> Array:
    """Return the drift that the integral of its rate gives each kept law, on standardised spans."""
    model, slopes = discovery.model, (gradients**2).sum(2).mean(0) + TINY
    if not model.is_driven:
        return np.zeros(len(slopes))
    sampling, kept = measure_sampling(spans), discovery.findings[: len(slopes)]
    with np.errstate(all="ignore"):
        squares = [integral_errors(f, model, spans, sampling).mean() for f in kept]
    return np.sqrt(squares / slopes)


def _variance_ratios(
    discovery: Discovery, values: Array, gradients: Array, run: Array, weights: Array
) -> Array:
    """Return each law's variance along the runs over that between them; 1 for a constant."""
    model, slopes = discovery.model, (gradients**2).sum(2).mean(0)
    within, total = (
        np.average(centered(values, group, weights) ** 2, axis=0, weights=weights)
        for group in (run, 0 * run)
    )
    # A few scored runs may happen to share a level. A fit to one run has seen no other level, so
    # its laws are taken to vary as much as the states do.
    is_one_level = discovery.n_runs == 1 and not model.is_driven
    total = np.maximum(total, slopes if is_one_level else model.variances)
    if len(model.names) > gradients.shape[2]:
        # Variance far beyond what the gradient can account for comes from the parameters alone.
        total = np.where(total > _MOST_VARIANCE * gradients.shape[2] * slopes, slopes, total)
    varies = total > (1e-13 * np.abs(values).max(0)) ** 2 + 1e-20 * slopes
    between = np.maximum(total - within, _LEAST_BETWEEN * total)
    return np.where(varies, within / np.where(varies, between, 1), 1)


def simulation_errors(model: Model, data: Trajectories, discrete_gradient: str) -> Array:
    """Return the root mean square miss over the beginning of some runs, in standard units."""
    runs = [run for run in data.slices() if run.stop - run.start > 1]
    if not runs:
        raise ValueError("Scoring needs a run of at least two rows; check trajectory_column.")
    errors = []
    for k in spread_out(len(runs), 40):
        z, t = model.scaling.standardise(data.inputs[runs[k]][:100]), data.t[runs[k]][:100]
        drives = None if data.drives is None else data.drives[None, runs[k]][:, :100]
        try:
            miss = model.paths(z[:1], t, drives, discrete_gradient)[0] - z[:, : data.n_states]
        except RuntimeError:
            miss = np.array(np.inf)
        errors.append(np.sqrt(np.mean(miss**2)))
    return np.array(errors)

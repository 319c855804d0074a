"""Put a fit's laws to the test on other runs."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ._common import TINY, Array, chunks
from ._data.noise import measure_sampling
from ._data.preparation import cut_into_spans
from ._data.scaling import Scaling
from ._data.trajectories import Trajectories, group_mean
from ._functions.function import Composition, Function, gradients_of
from ._inference import breaks
from ._inference.criteria import TOL, Outcome
from ._inference.drift import noise_bounds
from ._inference.residuals import clearances
from ._inference.statistics import centered
from ._inference.tolerances import (
    CLEARANCE,
    FALSE_ALARM,
    FLOOR,
    OTHER_RUNS,
    PER_CYCLE,
    SOLVER,
)
from ._report.books import net_values, scored
from ._report.findings import Discovery, Finding

_ENTRIES = 4_000_000  # of the gradients that are held at once
_VISIBLE = 6.0  # times the noise; the difference of two rows is then no chance
_USUAL_REACH = 3.0  # deviations; the positions of atoms in a box have many more
_COLUMNS = "law", "drift", "limit", "holds", "onset"


def check_runs(discovery: Discovery, data: Trajectories) -> dict[str, Array]:
    """Return a row for each run and law. `data` is in the user's units."""
    model = scored(discovery)
    if (lone := np.flatnonzero(data.lengths < 2)).size:
        raise ValueError(
            f"Run {data.label(lone[0])!r} has one row, and so shows no change. Drop it, or check "
            "trajectory_column."
        )
    n = len(model.outputs)
    standard = replace(data, inputs=model.scaling.standardise(data.inputs))
    found = np.empty((data.n_runs, n, 3))
    with np.errstate(all="ignore"):
        values = net_values(discovery, data, quiet=True)
        bounds = noise_bounds(standard, is_smooth=not model.is_map) if n else np.zeros(0)
        for k, law in enumerate(model.outputs):
            kept = [f for f in discovery.findings if f.is_kept]
            finding = max(kept, key=_error) if isinstance(law, Composition) else kept[k]
            found[:, k] = _check_law(discovery, finding, law, standard, values[:, k], bounds)
    drift, limit, onset = found.reshape(-1, 3).T
    columns = np.tile(np.arange(n), data.n_runs), drift, limit, drift <= limit, onset
    return {"run": data.labels.repeat(n)} | dict(zip(_COLUMNS, columns, strict=True))


def _error(finding: Finding) -> float:
    """The drift that the fit allowed a law: its own misfit, or the errors of the fit's data."""
    return finding.drift_bound * finding.holds


def _check_law(
    discovery: Discovery,
    finding: Finding,
    law: Function,
    data: Trajectories,
    values: Array,
    bounds: Array,
) -> Array:
    """Return each run's drift, limit and onset, from its worst span."""
    parts = chunks(len(data), _ENTRIES // data.n_states)
    slopes = np.concatenate([(gradients_of(law, data.inputs[p]) ** 2).sum((1, 2)) for p in parts])
    sampling = measure_sampling(data)
    noise = np.zeros(data.inputs.shape[1])
    noise[: data.n_states] = sampling.noise * sampling.is_noisy
    clearance = clearances(law, data.inputs, noise * discovery.model.scaling.scale)
    is_defined = np.isfinite(values**2 + slopes)
    # Beside a singularity noise is an excuse, and those rows say nothing.
    is_lost = (clearance < -CLEARANCE) | (~is_defined & (clearance > CLEARANCE))
    is_used = is_defined & (clearance > CLEARANCE)

    found = np.tile([0.0, FLOOR, np.nan], (data.n_runs, 1))
    cuts = [data]
    if discovery.window or (finding.balance and discovery.model.is_driven):
        # A second set of spans straddles the joins of the first.
        cuts = [cut_into_spans(data, sampling, discovery.window, shift) for shift in (0, 0.5)]
    level = FALSE_ALARM / len(cuts) / len(discovery.model.outputs)
    for spans in cuts:
        rows = is_used & (np.bincount(spans.run, is_used) > 1)[spans.run]
        if not rows.any():
            continue
        spans = spans.take(rows)
        owner = data.run[rows][spans.starts]
        own = _judged(
            finding,
            discovery.model.scaling,
            spans,
            values[rows],
            slopes[rows],
            bounds[owner],
            level,
        )
        order = np.argsort(own[:, 0] / own[:, 1])  # so that the worst is written last
        is_worse = own[order, 0] / own[order, 1] >= (found[:, 0] / found[:, 1])[owner[order]]
        found[owner[order[is_worse]], :2] = own[order[is_worse], :2]
        np.fmin.at(found[:, 2], owner, own[:, 2])
    found[data.run[is_lost], 0] = np.inf
    np.fmin.at(found[:, 2], data.run[is_lost], data.t[is_lost])
    return found


def _distances(values: Array, slopes: Array, run: Array) -> Array:
    """Turn values into distances from each run's level set, with the weights of the fit's test."""
    typical = np.exp(group_mean(np.log(slopes + TINY**0.5), run))
    weights = 1 / (slopes + typical[run])
    weights /= group_mean(weights * slopes, run)[run] + TINY**0.5
    return centered(values, run, weights) * np.sqrt(weights)


def _judged(
    finding: Finding,
    scaling: Scaling,
    spans: Trajectories,
    values: Array,
    slopes: Array,
    bounds: Array,
    level: float,
) -> Array:
    """Return the drift, the limit and the onset on each span."""
    run = spans.run
    change = breaks.without_spikes(_distances(values, slopes, run), run)
    drift = np.sqrt(group_mean(centered(change, run) ** 2, run))
    noise, floors = breaks.measure_noise(change, run, bounds), _floors(finding, spans, scaling)
    excess = breaks.excess(change, run, noise, level, floors)
    limit = np.where(excess > 0, drift / (excess + TINY), floors[1])
    for check in (c for c in finding.checks if c.criterion.name == TOL.name):
        limit = np.full(len(drift), check.limit + TINY)
    # From the start on, since a run that blows up has no typical level or slope.
    first = spans.starts[run]
    reach = np.sqrt((slopes + slopes[first]) / 2 + TINY**0.5)
    departure = breaks.without_spikes((values - values[first]) / reach, run)
    error = 2 * max(FLOOR, OTHER_RUNS * _error(finding))
    onset = breaks.onsets(departure, spans.t, run, np.hypot(_VISIBLE * noise.size, error))
    return np.column_stack([drift, limit, np.where(drift <= limit, np.nan, onset)])


def _floors(finding: Finding, spans: Trajectories, scaling: Scaling) -> tuple[Array, Array]:
    """Return the shift of level and the scatter that a law's own errors can give on each span."""
    states, run = spans.states, spans.run
    radius = np.sqrt(group_mean((centered(states, run) ** 2).sum(1), run))
    floor = FLOOR * radius.clip(FLOOR, 1)
    # A formula's errors grow beyond the data that it was fitted to.
    seen = np.abs(scaling.box(0)).max(0)[: spans.n_states].clip(_USUAL_REACH) / _USUAL_REACH
    beyond = np.sqrt(group_mean(np.mean((states / seen) ** 2, axis=1), run)).clip(1)
    scatter = OTHER_RUNS * _error(finding) * beyond
    if finding.has(Outcome.SOLVER):
        floor = np.maximum(floor, SOLVER * radius)
    if finding.balance or finding.has(Outcome.SOLVER) or finding.has(Outcome.WAIVED):
        return np.maximum(floor, scatter), np.maximum(floor, scatter)  # those errors add up
    # A misfit is a function of the state, and comes back with every cycle.
    steps = np.linalg.norm(np.diff(states, axis=0, append=states[-1:]), axis=1)
    path = np.bincount(run, steps * (np.diff(run, append=-1) == 0))
    cycles = (path / (2 * np.pi * radius + TINY)).clip(1)
    shift = scatter * PER_CYCLE / np.sqrt(cycles)
    return np.maximum(floor, shift), np.maximum(floor, scatter)

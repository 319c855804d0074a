"""Put a fit's laws to the test on other runs."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ._common import TINY, Array, chunks
from ._data.noise import Sampling, measure_sampling, reading_steps
from ._data.preparation import cut_into_spans, is_under_way
from ._data.statistics import centered
from ._data.trajectories import Trajectories, group_mean, steps_within
from ._dynamics.dynamics import UNRELIABLE
from ._inference import breaks
from ._inference.criteria import TOL, Outcome
from ._inference.noise_model import FEWEST_ROWS, Distances, run_noise_bounds
from ._report.findings import Discovery, Finding
from ._report.supplied import integral_errors, net_values, scored, standardised, with_own_timings
from ._solve.residuals import clearances, distance_weights
from ._terms.function import Composition, Function, gradients_of
from ._tolerances import (
    CLEARANCE,
    DISTANCE,
    FALSE_ALARM,
    FLOOR,
    OTHER_RUNS,
    OWN_RUNS,
    PER_CYCLE,
    SOLVER,
)

DRIFTS = "it drifts"
TOO_NOISY = "the run is too noisy to tell"
TOO_SHORT = "the run is too short to tell"

_ENTRIES = 4_000_000  # of the gradients that are held at once
_ROUNDING = 1e-13  # of a value
_ROUNDED = 2.0  # times the usual noise; rounding to a scale errs by at most 1.73 deviations
_VISIBLE = 6.0  # times the noise; the difference of two rows is then no chance
_USUAL_REACH = 3.0  # deviations; the positions of atoms in a box have many more


def check_runs(discovery: Discovery, data: Trajectories) -> dict[str, Array]:
    """Return the columns of `check`'s table, a row for each run and law, from the user's units."""
    if (lone := np.flatnonzero(data.lengths < 2)).size:
        raise ValueError(
            f"Run {data.label(lone[0])!r} has one row, and so shows no change. Drop it, or check "
            "trajectory_column."
        )
    drift, limit, onset = _reports(discovery, data)
    doubt = np.where(data.lengths < FEWEST_ROWS, TOO_SHORT, TOO_NOISY)[:, None]
    reason = np.where(drift <= limit, "", np.where(np.isnan(onset), doubt, DRIFTS))
    return {
        "run": data.labels.repeat(drift.shape[1]),
        "law": np.tile(np.arange(drift.shape[1]), data.n_runs),
        "drift": drift.ravel(),
        "limit": limit.ravel(),
        "holds": (drift <= limit).ravel(),
        "onset": onset.ravel(),
        "reason": reason.ravel(),
    }


def _reports(discovery: Discovery, data: Trajectories) -> Array:
    """Return the drifts, the limits and the onsets, shape (3, runs, laws).

    The runs that fail under the table's timing of the drives may share another one.
    """

    def reports_of(fit: Discovery) -> Array:
        with np.errstate(all="ignore"):
            reports = [law.report() for law in _laws_on(fit, data)]
        return np.reshape(reports, (-1, 3, data.n_runs)).transpose(1, 2, 0)

    reports = reports_of(timed := with_own_timings(discovery, data))
    fails = ~(reports[0] <= reports[1]).all(1)
    if fails.any() and not fails.all():
        retimed = with_own_timings(timed, data.take(fails[data.run]))
        if retimed.model.timings != timed.model.timings:
            others = reports_of(retimed)
            is_mended = fails & (others[0] <= others[1]).all(1)
            reports[:, is_mended] = others[:, is_mended]
    return reports


def with_allowances(discovery: Discovery, data: Trajectories) -> Discovery:
    """Return the fit, noting how far each law that `tol` or `window` kept drifts on its worst run.

    The fit judges all runs together, so one of them may drift more than `tol`. `data` is
    standardised.
    """
    findings = list(discovery.findings)
    if not any(f.is_kept and f.holds and f.is_tolerated for f in findings):
        return discovery
    rows = discovery.model.wide_scaling.restore(data.wide)
    inputs, drives = np.hsplit(rows, [data.inputs.shape[1]])
    data = replace(data, inputs=inputs, drives=drives if drives.size else None)
    with np.errstate(all="ignore"):
        for k, law in enumerate(_laws_on(discovery, data)):
            if law.finding.holds and law.finding.is_tolerated:
                worst = max((spans.drift.max() for spans in law.spans()), default=0.0)
                findings[k] = replace(findings[k], allowance=OWN_RUNS * float(worst))
    return replace(discovery, findings=findings)


def _laws_on(discovery: Discovery, data: Trajectories) -> Iterator[_LawOnRuns]:
    """Yield each kept law, with its values on runs in the user's units."""
    model = scored(discovery)
    if not model.outputs:
        return
    kept = [f for f in discovery.findings if f.is_kept]
    values, standard = net_values(discovery, data, quiet=True), standardised(data, model)
    sampling = measure_sampling(standard)
    bounds = run_noise_bounds(standard, is_smooth=not model.is_map)
    for k, law in enumerate(model.outputs):
        finding = max(kept, key=_error) if isinstance(law, Composition) else kept[k]
        yield _LawOnRuns(discovery, finding, law, standard, values[:, k], sampling, bounds)


def _error(finding: Finding) -> float:
    """Return the drift that the fit allowed a law: its own misfit, or the errors of the data."""
    return finding.drift_bound if finding.holds else 0.0


@dataclass(frozen=True)
class _Spans:
    """Stretches that each have one level, with a law's values and squared slopes on their rows."""

    data: Trajectories
    owner: Array  # per span, the run that it was cut from
    values: Array
    slopes: Array

    @cached_property
    def weights(self) -> Array:
        """Per row, the factor that turns a squared change into a squared distance."""
        return distance_weights(self.slopes + TINY**0.5, self.data.run)

    @cached_property
    def distances(self) -> Distances:
        """Each row's distance from its span's level set. A lone spike breaks no law."""
        change = centered(self.values, self.data.run, self.weights)
        change[np.abs(change) <= _ROUNDING * np.abs(self.values)] = 0  # at rest there is no slope
        return Distances(change * np.sqrt(self.weights), self.data.run).without_spikes()

    @cached_property
    def drift(self) -> Array:
        """The deviation of each span's distances."""
        run = self.data.run
        return np.sqrt(group_mean(centered(self.distances.values, run) ** 2, run))

    def onsets(self, visible: Array) -> Array:
        """Return when each span leaves its first level; a run that blows up has no typical one."""
        run = self.data.run
        first = self.data.starts[run]
        reach = np.sqrt((self.slopes + self.slopes[first]) / 2 + TINY**0.5)
        departure = Distances((self.values - self.values[first]) / reach, run)
        return breaks.onsets(departure.without_spikes(), self.data.t, visible)


@dataclass(frozen=True)
class _LawOnRuns:
    """One law on standardised runs. `bounds` limit each run's noise."""

    discovery: Discovery
    finding: Finding
    law: Function
    data: Trajectories
    values: Array
    sampling: Sampling
    bounds: Array

    @cached_property
    def _slopes(self) -> Array:
        """The squared gradient on each row."""
        z, parts = self.data.inputs, chunks(len(self.data), _ENTRIES // self.data.n_states)
        return np.concatenate([(gradients_of(self.law, z[p]) ** 2).sum((1, 2)) for p in parts])

    @cached_property
    def _rows(self) -> tuple[Array, Array]:
        """Mark the rows that can be used, and those outside the law's domain.

        Beside a singularity noise is an excuse, and a row is neither.
        """
        data, noise = self.data, np.zeros(self.data.inputs.shape[1])
        noise[: data.n_states] = self.sampling.white_noise
        clearance = clearances(self.law, data.inputs, noise * self.discovery.model.scaling.scale)
        is_defined, is_clear = np.isfinite(self.values**2 + self._slopes), clearance > CLEARANCE
        is_used = is_defined & is_clear
        if self._is_balance:
            is_used &= is_under_way(data)
        return is_used, (clearance < -CLEARANCE) | (is_clear & ~is_defined)

    @cached_property
    def _motion(self) -> Array:
        """The deviation of a typical state along each run."""
        squares = np.mean(centered(self.data.states, self.data.run) ** 2, axis=1)
        return np.sqrt(group_mean(squares, self.data.run))

    @cached_property
    def _is_white(self) -> Array:
        """Mark the runs whose rows do not follow from each other, where the fit's did."""
        model, data = self.discovery.model, self.data
        is_flow = not model.is_map and model.field_error < UNRELIABLE
        return breaks.is_white(data.states, data.run) & is_flow

    @cached_property
    def _half_step(self) -> float:
        """The most by which rounding the readings can move a row."""
        return float(reading_steps(self.data).max()) / 2

    @property
    def _is_balance(self) -> bool:
        return bool(self.finding.balance and self.discovery.model.is_driven)

    def spans(self) -> list[_Spans]:
        """Return the runs or, for a balance or a window, two sets of spans that overlap by half."""
        data, window, found = self.data, self.discovery.window, []
        cuts = [data]
        if window or self._is_balance:
            cuts = [cut_into_spans(data, self.sampling, window, shift) for shift in (0, 0.5)]
        for cut in cuts:
            rows = self._rows[0] & (np.bincount(cut.run, self._rows[0]) > 1)[cut.run]
            if rows.any():
                owner = data.run[rows][(own := cut.take(rows)).starts]
                found.append(_Spans(own, owner, self.values[rows], self._slopes[rows]))
        return found

    def report(self) -> Array:
        """Return each run's drift and limit on its worst span, and its onset.

        Only a run that is shown to drift has an onset.
        """
        data, is_lost, cuts = self.data, self._rows[1], self.spans()
        drift, limit, onset = np.full((3, data.n_runs), [[np.nan], [FLOOR], [np.nan]])
        noise, worst = np.zeros(data.n_runs), np.full(data.n_runs, -np.inf)
        level = FALSE_ALARM / max(len(cuts), 1) / len(scored(self.discovery).outputs)
        for spans in cuts:
            noise = np.maximum(noise, self._shown_noise(spans))
            limits, onsets = self._limits(spans, level, noise)
            ratios = spans.drift / limits
            np.maximum.at(worst, spans.owner, ratios)
            at = np.flatnonzero(ratios == worst[spans.owner])
            drift[spans.owner[at]], limit[spans.owner[at]] = spans.drift[at], limits[at]
            np.fmin.at(onset, spans.owner, onsets)
        drift[data.run[is_lost]] = np.inf
        np.fmin.at(onset, data.run[is_lost], data.t[is_lost])
        return np.array([drift, limit, onset])

    def _shown_noise(self, spans: _Spans) -> Array:
        """Return the scatter that each whole run shows to be noise."""
        runs, run = np.unique(spans.owner[spans.data.run], return_inverse=True)
        whole = Distances(spans.distances.values, run)
        return np.bincount(runs, whole.shown_noise(), self.data.n_runs)

    def _limits(self, spans: _Spans, level: float, shown: Array) -> tuple[Array, Array]:
        """Return the drift up to which the law holds on each span, and when any drift set in.

        `level` is the chance of a false alarm, and `shown` the noise that each whole run shows.
        """
        finding = self.finding
        # A jump makes a short span look noisy, which the whole run refutes.
        bounds = np.where(shown > 0, np.minimum(self.bounds, shown), self.bounds)
        noise = spans.distances.noise(bounds[spans.owner])
        # The errors of coarse readings do not average out, where a run spans only a few steps.
        coarseness = min(self._half_step, _ROUNDED * float(np.median(noise.size)))
        floors = np.maximum(self._floors(spans), coarseness)
        excess = breaks.excess(spans.distances, noise, level, floors)
        explained = np.where(spans.drift > 0, spans.drift / (excess + TINY), floors[1])
        accepted = finding.allowance
        for check in (c for c in finding.checks if c.criterion.name == TOL.name):
            accepted = max(check.limit + TINY, accepted)
            explained = np.full(len(explained), accepted)
        usual = finding.drift if finding.holds else finding.noise_floor
        usual = max(usual, min(coarseness, DISTANCE))
        errors = np.hypot(floors[1], shown[spans.owner])
        telling = breaks.most_telling(usual, spans.data.lengths, errors, self._motion[spans.owner])
        error = 2 * max(FLOOR, OTHER_RUNS * _error(finding))
        onsets = spans.onsets(np.hypot(_VISIBLE * noise.size, error))
        onsets = np.where(spans.drift > explained, onsets, np.nan)
        limits = np.minimum(explained, np.maximum(telling, accepted))
        # Random numbers can stay near a level, or within `tol`, without keeping any law.
        own = finding.noise_floor if finding.is_tolerated else usual
        as_fitted = breaks.most_telling(own, spans.data.lengths, errors, np.zeros(len(errors)))
        return np.where(self._is_white[spans.owner], np.minimum(limits, as_fitted), limits), onsets

    def _floors(self, spans: _Spans) -> tuple[Array, Array]:
        """Return the shift of level and the scatter that a law's own errors can give each span."""
        finding, model = self.finding, self.discovery.model
        states, run = spans.data.states, spans.data.run
        radius = np.sqrt(group_mean((centered(states, run) ** 2).sum(1), run))
        floor = np.maximum(FLOOR * radius.clip(FLOOR, 1), finding.allowance)
        # A formula's errors grow beyond the data that it was fitted to.
        seen = np.abs(model.scaling.box(0)).max(0)[: states.shape[1]].clip(_USUAL_REACH)
        beyond = np.sqrt(group_mean(np.mean((states * _USUAL_REACH / seen) ** 2, axis=1), run))
        scatter = OTHER_RUNS * _error(finding) * beyond.clip(1)
        if finding.has(Outcome.SOLVER):
            floor = np.maximum(floor, SOLVER * radius)
        if self._is_balance:
            squares = spans.weights * integral_errors(finding, model, spans.data, self.sampling)
            scatter = np.hypot(scatter, OTHER_RUNS * np.sqrt(group_mean(squares, run)))
        if finding.balance or finding.has(Outcome.SOLVER) or finding.has(Outcome.WAIVED):
            return np.maximum(floor, scatter), np.maximum(floor, scatter)  # those errors add up
        # A misfit is a function of the state, and comes back with every cycle.
        steps = np.linalg.norm(steps_within(states, run), axis=1)
        path = np.bincount(run[1:], steps)
        cycles = (path / (2 * np.pi * radius + TINY)).clip(1)
        shift = scatter * PER_CYCLE / np.sqrt(cycles)
        return np.maximum(floor, shift), np.maximum(floor, scatter)

"""The whole way from a validated table to the data that training sees."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._common import MIN_ROWS, Array, listing, warn
from .diagnostics import suspicions
from .drives import AUTO, Drives, is_held, standardise_drives, step_means
from .gaps import WholeRows, thinned
from .layout import Layout
from .noise import Sampling, is_white, measure_sampling
from .outliers import find_outliers, find_rough_runs
from .reading import read_rows
from .scaling import Scaling, fit_scaling
from .schema import Schema
from .table import Table
from .trajectories import Trajectories, group_mean, spread_out

_FEWEST_TO_HOLD_OUT, _HELD_OUT = 4, 0.25  # runs, and their share
_MOST_STATES = 64  # that show how far a run moves
_INNER = 0.85  # the share of runs that may be held out; the rest are enough to surround them
# A span of a balance has so many cycles, but is shortened to give so many spans, down to so many
# rows. Errors of a rate add up along it.
_SPAN_CYCLES, _FEWEST_SPANS, _ROWS_PER_SPAN = 2, 12, 24
_FEWEST_IN_A_SPAN = 4  # rows, below which no spline follows them
_GAP, _GAP_IN_CYCLES = 2.5, 0.1  # steps, and cycles: no integral is carried across a longer one


@dataclass(frozen=True)
class Dataset:
    """Standardised trajectories, what is known of their quality, and the held-out part."""

    data: Trajectories
    scaling: Scaling
    sampling: Sampling
    is_held: Array  # per row
    notes: list[str]
    layouts: tuple[Layout, ...] = ()
    is_map: bool = False
    truncation: float = 0.0  # the error of bridging gaps, beyond the noise
    drives: Drives | None = None
    neutral: Array | None = None  # the standardised drives that hold the states at zero, if known
    has_own_runs: bool = True  # whether `data.origin` counts the user's runs, and not spans of them

    @property
    def wide_scaling(self) -> Scaling:
        """That of the states, parameters and drives. A redundant drive counts as a constant."""
        if not self.drives:
            return self.scaling
        own = self.drives.scaling.working()
        low, high = (np.where(self.drives.is_redundant, own.center, x) for x in (own.low, own.high))
        return self.scaling.joined(replace(own, low=low, high=high))

    @property
    def timings(self) -> tuple[str, ...]:
        return self.drives.timings if self.drives else ()

    @cached_property
    def holds_out(self) -> bool:
        """Whether whole runs of the user's are held out, and not just parts of a few."""
        shares = group_mean(self.is_held * 1.0, self.data.origin[self.data.run])
        return bool(self.has_own_runs and np.isin(shares, (0, 1)).all() and 0 < shares.mean() < 1)

    @property
    def is_driven(self) -> bool:
        """Whether some drive moves the system in a way of its own."""
        return bool(self.drives and not all(self.drives.is_redundant))

    def with_timings(self, timings: tuple[str, ...]) -> Dataset:
        """Return the same rows, with other timings of their drives."""
        assert self.drives is not None
        return replace(self, drives=replace(self.drives, timings=timings))

    def widened(self) -> Dataset:
        """Return a copy with the drives after the parameters; a held one is averaged at rows."""
        data, drives = self.data, self.drives
        if not drives or data.drives is None:
            return self
        u, rows, first = data.drives, np.arange(len(data)), data.starts[data.run]
        before = np.maximum(rows - 1, first)
        after = np.minimum(rows + 1, first + data.lengths[data.run] - 1)
        sides = step_means(u[before], u, drives.timings), step_means(u, u[after], drives.timings)
        u = np.where(is_held(drives.timings), np.mean(sides, axis=0), u)
        z = np.hstack([data.inputs, np.where(drives.is_redundant, 0, u)])
        return replace(self, data=replace(data, inputs=z, drives=None), scaling=self.wide_scaling)

    def take(self, is_kept: Array) -> Dataset:
        """Return the marked rows, except those that are then alone in their run."""
        is_kept = is_kept & (np.bincount(self.data.run, is_kept) > 1)[self.data.run]
        if is_kept.all():
            return self
        return replace(self, data=self.data.take(is_kept), is_held=self.is_held[is_kept])


def prepare(
    table: Table, schema: Schema, owner: str, rng: np.random.Generator, timings: Sequence[str] = ()
) -> Dataset:
    """Return the table as training sees it. `timings` are those that the user gave the drives."""
    data, doubts, notes, truncation = whole_rows(table, schema, owner)
    doubts += suspicions(schema.complete(table), schema, data)

    standard, scaling, sampling = _standardise(data, schema)
    if schema.is_map:  # its rows have no smooth course to break
        for doubt in doubts:
            warn(doubt)
        held, sampling = hold_out(standard, rng), measure_sampling(standard, is_smooth=False)
        gaps = np.diff(data.t)[np.diff(data.run) == 0]  # most iterates may be missing
        sampling = replace(sampling, step=float(np.median(gaps[gaps < 1.5 * gaps.min()])))
        return Dataset(standard, scaling, sampling, held, doubts + notes, is_map=True)
    if len(rough := find_rough_runs(standard)):
        doubts.append(
            f"{len(rough)} of the runs are far noisier than the others, and were set aside: "
            f"{listing([data.label(run) for run in rough])}."
        )
        data = data.take(~np.isin(data.run, rough))
        standard, scaling, sampling = _standardise(data, schema)
    is_outlier = find_outliers(standard, sampling.noise)
    if is_outlier.any():
        rows = np.sort(data.row[is_outlier])
        doubts.append(
            f"Rows that break the smooth course of their run, {len(rows)} in all, were set aside "
            f"as outliers: {listing(rows.tolist())}."
        )
        standard, scaling, sampling = _standardise(data.take(~is_outlier), schema)
    if sampling.is_coarse and sampling.stride + sampling.level > 0:
        doubts.append(
            "The sampling is too coarse, or the noise too large, to learn the field: the laws are "
            "still judged, but simulate and vector_field are unreliable. Sample more finely, and "
            "check time_column (or dt) and trajectory_column."
        )
    for doubt in doubts:
        warn(doubt)
    held = hold_out(standard, rng)
    standard, drives = standardise_drives(
        standard, schema.drive_names, timings or [AUTO] * len(schema.drives)
    )
    notes = doubts + notes
    return Dataset(standard, scaling, sampling, held, notes, truncation=truncation, drives=drives)


def whole_rows(table: Table, schema: Schema, owner: str) -> WholeRows:
    """Return the runs of two rows or more, with warnings and notes on what was left out."""
    data, place = read_rows(table, schema.with_drives, owner)
    data, doubts, notes, truncation = thinned(data, schema.with_drives)
    data = data.with_drives_apart(len(schema.states))
    is_short = len(data) < MIN_ROWS or len(data) - data.n_runs < MIN_ROWS // 2
    if n_skipped := np.sum(place < 0):
        advice = schema.gap_advice if is_short or n_skipped > len(data) else ""
        notes.append(f"{n_skipped} rows with missing values were skipped.{advice}")
    if is_short:
        problem = (
            f"Too few rows: X has {len(data)} sample(s) in {data.n_runs} run(s). At least "
            f"{MIN_ROWS} rows are needed, and runs of more than one row; check trajectory_column."
        )
        raise ValueError(" ".join([problem, *notes]))
    if n_lone := np.sum(data.lengths == 1):
        doubts.append(f"{n_lone} runs of one row show no motion and were unused.")
        data = data.take(data.lengths[data.run] > 1)
    return WholeRows(data, doubts, notes, truncation)


def hold_out(data: Trajectories, rng: np.random.Generator) -> Array:
    """Mark a share of the runs or, where there are very few, the end of each."""
    if data.n_runs < _FEWEST_TO_HOLD_OUT:
        place = np.arange(len(data)) - data.starts[data.run]
        return place >= np.ceil(0.65 * data.lengths[data.run] - 0.5)
    # The outermost runs stay in training: a true law must not fail for being extrapolated.
    # Parameters count apart, as a run at their edge is there on all its rows.
    states, parameters = np.hsplit(data.inputs, [data.n_states])
    is_kept = _is_outer(states, data.starts) | _is_outer(parameters, data.starts)
    # So do those that move least, which could show little.
    some = states[:, spread_out(data.n_states, _MOST_STATES)]
    motion = np.ptp(np.stack([f.reduceat(some, data.starts) for f in (np.minimum, np.maximum)]), 0)
    is_kept |= motion.sum(1) < np.quantile(motion.sum(1), 1 - _INNER)
    order = rng.permutation(data.n_runs)
    order = order[np.argsort(is_kept[order], kind="stable")]
    return np.isin(data.run, order[: round(_HELD_OUT * data.n_runs)])


def _is_outer(z: Array, starts: Array) -> Array:
    reach = np.maximum.reduceat(np.einsum("nd,nd->n", z, z), starts)
    return reach > np.quantile(reach, _INNER)


def cut_into_windows(dataset: Dataset, window: float) -> Dataset:
    """Cut the runs into windows, over which alone a law must then be constant."""
    spans = dataset.data.cut(window)
    is_long = spans.lengths[spans.run] > 1
    if is_long.sum() < MIN_ROWS or np.median(spans.lengths) < 3:
        raise ValueError(
            f"window={window:g} holds too few rows: they are {dataset.sampling.step:.3g} apart. "
            "Use a longer window, in the units of the time column."
        )
    return replace(dataset, data=spans).take(is_long)


def cut_into_spans(
    data: Trajectories, sampling: Sampling, window: float | None, shift: float = 0
) -> Trajectories:
    """Return the runs cut into the spans over which a balance is drawn up, each as a run.

    `shift` moves the cuts by that share of a span.
    """
    gap = max(_GAP * sampling.step, _GAP_IN_CYCLES * sampling.period)
    is_first = (np.diff(data.run, prepend=-1) > 0) | (np.diff(data.t, prepend=0) > gap)
    stretch = np.cumsum(is_first) - 1
    size = min(_SPAN_CYCLES * sampling.period / sampling.step, len(data) / _FEWEST_SPANS)
    size = window / sampling.step if window else max(size, _ROWS_PER_SPAN)
    lengths = np.bincount(stretch)[stretch]
    place = np.arange(len(data)) - np.flatnonzero(is_first)[stretch]
    part = (place * np.maximum((lengths / size).round(), 1) + shift * lengths) // lengths
    span = np.cumsum(is_first | (np.diff(part, prepend=0) > 0)) - 1
    return replace(data, run=span, labels=np.arange(span[-1] + 1))


def is_under_way(data: Trajectories) -> Array:
    """Mark the rows from which a run has left its first state, and all of one with few such.

    A driven run often starts at exact rest. An energy has no slope there, so those rows would
    outweigh all others in a distance from its level.
    """
    first = data.starts[data.run]
    moves = np.cumsum((data.states != data.states[first]).any(1))
    has_left = moves > moves[first]
    return has_left | (np.bincount(data.run, has_left) < _FEWEST_IN_A_SPAN)[data.run]


def some_spans(spans: Trajectories, n_rows: float) -> Trajectories | None:
    """Return spans of about so many rows in all; None if none is long enough for integrals."""
    long = np.flatnonzero(spans.lengths >= _FEWEST_IN_A_SPAN)
    if not len(long):
        return None
    most = max(int(n_rows / spans.lengths[long].mean()), 1)
    return spans.take(np.isin(spans.run, long[spread_out(len(long), most)]))


def without_runs(dataset: Dataset, labels: Sequence[Any]) -> Dataset:
    """Return the data set without the runs that have these labels."""
    return dataset.take(~pd.Index(dataset.data.labels).isin(labels)[dataset.data.run])


def _standardise(data: Trajectories, schema: Schema) -> tuple[Trajectories, Scaling, Sampling]:
    """Return the standardised runs, their scaling, and their noise and motion."""

    def measured(scaling: Scaling) -> tuple[Trajectories, Scaling, Sampling]:
        standard = replace(data, inputs=scaling.standardise(data.inputs))
        return standard, scaling, measure_sampling(standard)

    standard, scaling, sampling = measured(fit_scaling(data, schema.angles, schema.points))
    # A column that is nothing but noise is a constant: do not let it pass for motion.
    is_static = np.array([s > 0.85 and is_white(standard, j) for j, s in enumerate(sampling.noise)])
    if is_static.any() and np.any((sampling.noise > 0) & (sampling.noise < 0.3)):
        scale = scaling.scale.copy()
        scale[: data.n_states][is_static] /= np.clip(sampling.noise[~is_static].max(), 1e-7, 1e-2)
        return measured(replace(scaling, scale=scale))
    return standard, scaling, sampling

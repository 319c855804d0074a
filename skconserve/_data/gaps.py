"""Make whole rows of states that were measured at different times.

A curve through noisy measurements is smoother than they are. Filled in everywhere, it would pass
for many clean rows with a slow error, which can make a law and excuse a leak. So a fit gets only
as many rows as the sparsest state has measurements, and each of those serves once.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import Array, counted, listing
from .course import Course
from .scaling import RESOLUTION
from .schema import Schema
from .trajectories import Trajectories

_NOISIER = 2.0  # times a measurement's noise, which a bridged value may have
_COARSEST = 0.02  # deviations; under a larger error the conservation test could rule out no drift
# A row may be this many times worse than that share of the rows. A few would spoil a precise table.
_STRAY, _MOST = 10.0, 0.75


class WholeRows(NamedTuple):
    data: Trajectories
    doubts: list[str]  # to warn of
    notes: list[str]
    truncation: float = 0.0  # the error of bridging beyond the noise, in deviations


def filled(data: Trajectories, schema: Schema) -> tuple[Array, list[list[Array]]]:
    """Return the inputs with every short gap bridged, and each state's measured stretches."""
    inputs, stretches = data.inputs.copy(), []
    for state in range(data.n_states):
        course = Course.of(data, state, state in schema.angles)
        rows = np.flatnonzero(np.isnan(inputs[:, state]))
        values, noise, truncation = course.at(rows)
        values[np.hypot(noise, truncation) > max(_NOISIER * course.noise, _COARSEST)] = np.nan
        inputs[rows, state] = course.center + course.scale * values
        stretches.append(course.stretches)
    return inputs, stretches


def thinned(data: Trajectories, schema: Schema) -> WholeRows:
    """Return whole rows that share no measurement, and say how they came about."""
    if not (schema.fills_gaps and (is_missing := np.isnan(data.inputs)).any()):
        return WholeRows(data, [], [])
    names, states = schema.input_names, np.flatnonzero(is_missing[:, : data.n_states].any(0))
    courses = {j: Course.of(data, j, j in schema.angles) for j in states.tolist()}
    for state, course in courses.items():
        is_missing[course.spikes, state] = True
    spacing = np.max([np.ones(data.n_runs), *(c.spacing for c in courses.values())], axis=0)
    group, rows = representatives(data, spacing.round().astype(int), is_missing.sum(1))
    inputs, is_missing = data.inputs[rows], is_missing[rows]
    (noise, truncation), levels = np.zeros((2, *inputs.shape)), np.zeros(inputs.shape[1])
    for state, course in courses.items():
        at, levels[state] = is_missing[:, state], course.noise
        values, noise[at, state], truncation[at, state] = course.at(rows[at], group)
        inputs[at, state] = course.center + course.scale * values
    errors, worst = np.hypot(noise, truncation), truncation.max(1)
    tolerance = np.clip(_STRAY * np.quantile(worst, _MOST), RESOLUTION, _COARSEST)
    is_lost = (errors > np.maximum(_NOISIER * levels, tolerance)) | np.isnan(inputs)
    is_kept, loss = ~is_lost.any(1), _loss_note(is_lost, names)
    if not is_kept.any():
        raise ValueError(
            f"No row of X can be made whole. {loss} Measure that column more often, or drop it."
        )
    notes = [_bridging_note(errors[is_kept][is_missing[is_kept]]), loss]
    if len(rows) < len(data):
        sparsest = names[max(courses, key=lambda state: courses[state].spacing.mean())]
        notes.append(
            f"So that no measurement counts twice, the {len(data)} rows were first thinned to "
            f"{len(rows)}, the pace of {sparsest!r}."
        )
    return WholeRows(
        replace(data.take(rows[is_kept]), inputs=inputs[is_kept]),
        _spike_doubts(list(courses.values())),
        [" ".join(notes)],
        float(np.sqrt(np.mean(worst[is_kept] ** 2))),
    )


def representatives(data: Trajectories, size: Array, n_missing: Array) -> tuple[Array, Array]:
    """Cut each run into groups of its `size`; return each row's group, and each group's best row.

    That is the row with the fewest missing values, and of those the most central.
    """
    size = size[data.run]
    place = (np.arange(len(data)) - data.starts[data.run]) % size
    first, group = np.flatnonzero(place == 0), np.cumsum(place == 0) - 1
    cost = n_missing + np.abs(place - size // 2 + 0.25) / (size + 1)
    return group, np.flatnonzero(cost == np.minimum.reduceat(cost, first)[group])


def _bridging_note(errors: Array) -> str:
    text = f"Interpolation bridged {counted(len(errors), 'missing value')} in short gaps"
    if not errors.any():
        return f"{text}."
    size = np.sqrt(np.mean(errors**2))
    return f"{text}, with errors of about {size:.1g} standard deviations, noise included."


def _loss_note(is_lost: Array, names: list[str]) -> str:
    if not is_lost.any():
        return "No gap was too long for that."
    worst = names[is_lost.sum(0).argmax()]
    return (
        "At the ends of runs, and in gaps too long to bridge accurately, "
        f"{is_lost.any(1).sum()} of the rows had to be left out, most often for {worst!r}."
    )


def _spike_doubts(courses: list[Course]) -> list[str]:
    rows = sorted(row for course in courses for row in course.data.row[course.spikes].tolist())
    text = (
        f"Values that break the smooth course of their run, {len(rows)} in all, were set aside as "
        f"outliers, in the rows {listing(rows)}."
    )
    return [text] if rows else []

"""Measured drives: their scale, and how each acted between two rows."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._common import Array
from .roles import positions_of
from .scaling import Scaling, fit_scaling
from .schema import Schema
from .table import Table
from .trajectories import Trajectories, steps_within

# A drive varies smoothly, or keeps a row's value until the next row, or has had it since the last.
SMOOTH, HELD, HELD_BEFORE = TIMINGS = ("smooth", "held", "held_before")
AUTO = "auto"

_ISOLATED = 5.0  # times its neighbours, for a change to be a step


@dataclass(frozen=True)
class Drives:
    """Each tuple has an entry for each drive."""

    names: list[str]
    scaling: Scaling
    timings: tuple[str, ...]
    is_declared: tuple[bool, ...]  # whether the user gave that timing
    is_redundant: tuple[bool, ...]  # whether the other columns determine it, as under feedback

    @property
    def open_timings(self) -> list[int]:
        """The drives whose timing is to be read from the data."""
        is_settled = np.logical_or(self.is_declared, self.is_redundant)
        return np.flatnonzero(~is_settled).tolist()

    @property
    def redundant_names(self) -> list[str]:
        return [name for name, flag in zip(self.names, self.is_redundant, strict=True) if flag]


def declared_timings(table: Table, schema: Schema, input_timing: Any) -> tuple[str, ...]:
    """Return a timing or "auto" for each drive, from one word or from a dict by column."""
    is_dict = isinstance(input_timing, Mapping)
    for word in input_timing.values() if is_dict else [input_timing]:
        if not (isinstance(word, str) and word in (AUTO, *TIMINGS)):
            raise ValueError(
                f"input_timing must be one of {[AUTO, *TIMINGS]}, or a dict of those by column; "
                f"got {word!r}."
            )
    if not is_dict:
        return (input_timing,) * len(schema.drives)
    table = schema.complete(table)
    columns = positions_of(table, list(input_timing), "input_timing")
    for column in columns:
        if column not in schema.drives:
            raise ValueError(
                f"input_timing names {table.name(column)}, which is not in input_columns."
            )
    words = dict(zip(columns, input_timing.values(), strict=True))
    return tuple(words.get(column, AUTO) for column in schema.drives)


def standardise_drives(
    data: Trajectories, names: list[str], declared: Sequence[str]
) -> tuple[Trajectories, Drives | None]:
    """Return the runs with standardised drives, and a first guess at each timing that is open."""
    if data.drives is None:
        return data, None
    scaling = fit_scaling(replace(data, inputs=data.drives, n_states=0), [], [])
    timings = tuple(
        word if word != AUTO else HELD if has_steps(drive, data.run) else SMOOTH
        for word, drive in zip(declared, data.drives.T, strict=True)
    )
    is_declared = tuple(word != AUTO for word in declared)
    drives = Drives(names, scaling, timings, is_declared, (False,) * len(names))
    return replace(data, drives=scaling.standardise(data.drives)), drives


def lone_jumps(drive: Array, run: Array) -> Array:
    """Mark the steps from row to row over which a drive changes far more than over those beside."""
    sizes = np.abs(steps_within(drive, run))
    padded = np.pad(sizes, 1)
    return sizes > _ISOLATED * np.maximum(padded[:-2], padded[2:])


def has_steps(drive: Array, run: Array) -> bool:
    """Tell whether most of a drive's squared change comes in lone jumps."""
    squares = steps_within(drive, run) ** 2
    return bool(squares @ lone_jumps(drive, run) > squares.sum() / 2)


def step_means(earlier: Array, later: Array, timings: Sequence[str]) -> Array:
    """Return the drives' means over steps, from their values at both ends: (..., drives)."""
    words = np.array(timings, str)
    return np.select([words == HELD, words == HELD_BEFORE], [earlier, later], (earlier + later) / 2)


def is_held(timings: Sequence[str]) -> Array:
    """Mark the drives that are constant over each step."""
    return np.array(timings, str) != SMOOTH

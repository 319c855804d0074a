"""The record of a fit."""

from __future__ import annotations

from dataclasses import dataclass

from ._common import Array
from ._functions.function import Function, typical_slope, values_of
from ._inference.verdict import Candidate
from ._model import Model


@dataclass(frozen=True)
class Finding:
    """What is reported of one candidate; see `Evidence` for the units."""

    law: Function
    verdict: str
    reason: str
    is_constraint: bool
    is_kept: bool
    drift: float
    noise_floor: float
    drift_bound: float
    spread: float
    rate: float
    value: float | None  # of a constraint, unless parameters or other laws change it


@dataclass(frozen=True)
class Discovery:
    """Everything a fit has learned."""

    model: Model
    findings: list[Finding]  # the laws kept come first
    singular_values: Array
    noise: Array  # per state, in the user's units
    n_rows: int
    n_runs: int
    window: float | None
    notes: list[str]
    losses: list[float]


def describe(candidate: Candidate, is_kept: bool, z: Array) -> Finding:
    """Reduce a candidate to what is reported and stored; z are training rows."""
    e, values = candidate.evidence, values_of(candidate.law, z)
    slope = typical_slope(candidate.law, z)
    value, rounding = None, 1e-12 * slope
    if candidate.is_constraint and values.std() <= 3 * e.drift * slope + 1000 * rounding:
        value = float(values.mean()) if abs(values.mean()) > rounding else 0.0
    return Finding(
        candidate.law,
        candidate.verdict,
        candidate.reason,
        candidate.is_constraint,
        is_kept,
        e.drift,
        e.noise_floor,
        e.bound,
        e.spread,
        e.rate,
        value,
    )

"""What a solver hands to the conservation test."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._common import Array
from .._functions.function import Function
from .._inference.verdict import Candidate
from .quotient.objective import Fit, Objective
from .writing.rounding import Estimate


@dataclass(frozen=True)
class Draft:
    """A short formula whose numbers are still to be rounded, with the objective that it guides."""

    objective: Objective
    fit: Fit
    rivals: tuple[Fit, ...] = ()  # other formulas that were fitted for the same law


@dataclass(frozen=True)
class Proposal:
    law: Function
    values: Array | None = None  # of a formula's coefficients, before rounding
    errors: Array | None = None
    constants: tuple[Estimate, ...] = ()  # the user's
    bands: tuple[Array, ...] = ()  # each free curve's standard error at its nodes
    place: float = float("inf")  # of a short formula among the others, from 0
    rivals: tuple[Function, ...] = ()
    losses: list[float] = field(default_factory=list)  # of a network's training


@dataclass(frozen=True)
class Tested:
    proposal: Proposal
    candidate: Candidate

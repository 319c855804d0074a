"""What a solver hands to the conservation test."""

from __future__ import annotations

from dataclasses import dataclass, field

from .._common import Array
from .._functions.function import Function
from .._inference.verdict import Candidate


@dataclass(frozen=True)
class Proposal:
    law: Function
    values: Array | None = None  # of a formula's coefficients, before rounding
    errors: Array | None = None
    score: float = float("inf")  # of a short formula, for ranking those that are not conserved
    losses: list[float] = field(default_factory=list)  # of a network's training


@dataclass(frozen=True)
class Tested:
    proposal: Proposal
    candidate: Candidate

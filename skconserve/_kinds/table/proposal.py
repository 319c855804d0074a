"""What a solver hands to the conservation test."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from ..._common import Array
from ..._data.sample import Sample
from ..._solve.quotient.objective import Fit, Objective
from ..._solve.writing.rounding import Estimate
from ..._terms.function import Function


@dataclass(frozen=True)
class Draft:
    """A short formula whose numbers are still to be rounded, with the objective that it guides."""

    objective: Objective
    fit: Fit
    rivals: tuple[Fit, ...] = ()  # other formulas that were fitted for the same law


@dataclass(frozen=True)
class Structure:
    """A law with free curves. Naming them is slow, so it is left to whoever wants the names."""

    law: Function
    sample: Sample  # the blocks that it was fitted to; beyond them a curve says nothing
    named: Callable[[bool], Iterable[Draft]]  # takes whether long names are wanted too
    bare: Callable[[], Draft | None]  # with its curves as they are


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

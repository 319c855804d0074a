"""What a solver finds, before it is written and tested."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import dataclass

from ..._data.sample import Sample
from ..._solve.quotient.objective import Fit, Objective
from ..._terms.function import Function
from ..kind import Proposal


@dataclass(frozen=True)
class Draft:
    """A short formula whose numbers are still to be rounded, with the objective that it guides."""

    objective: Objective
    fit: Fit
    rivals: tuple[Fit, ...] = ()  # other formulas that were fitted for the same law
    proposal: Proposal | None = None  # if its solver has rounded it already


@dataclass(frozen=True)
class Structure:
    """A law with free curves. Naming them is slow, so it is left to whoever wants the names."""

    law: Function
    sample: Sample  # the blocks that it was fitted to; beyond them a curve says nothing
    named: Callable[[bool], Iterable[Draft]]  # takes whether long names are wanted too
    bare: Callable[[], Draft | None]  # with its curves as they are

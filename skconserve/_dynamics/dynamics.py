"""What a model asks of its equations of motion, and what it hands to them."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import sympy

from .._common import Array
from .._data.scaling import Scaling
from .._geometry.fields import Field
from .._geometry.runge_kutta import Velocity
from .._terms.expansion import Expansion
from .._terms.function import Function, stack

UNRELIABLE = 0.3  # a field that misses by this share of the speed


@dataclass(frozen=True, eq=False)
class System:
    """What a fit knows beside the equations. `scaling` and `names` include the drives."""

    scaling: Scaling
    names: list[str]
    laws: Function  # the balanced ones and then the conserved, with gradients of about unit size
    conserved: Function
    balances: tuple[Expansion, ...]  # the rates of the balanced laws
    timings: tuple[str, ...]
    field_error: float
    time_scale: float  # the step between two rows of the data
    is_map: bool
    idle: tuple[str, ...] = ()  # the names of the drives whose values have no effect

    @cached_property
    def law_rates(self) -> Function:
        """The rate of each of `laws`, which is 0 for a conserved one."""
        rates = stack(self.balances, self.scaling)
        return rates.mix(np.eye(len(self.balances), self.laws.n_outputs))


class Simulation(NamedTuple):
    """An initial value problem in standardised coordinates."""

    starts: Array  # (starts, states + parameters)
    times: Array
    drives: Array | None  # (starts, times, drives)
    velocity: Velocity  # as `Dynamics.velocity` has given it
    discrete_gradient: str
    is_quiet: bool  # whether to leave out the warnings about the paths


class Formulas(NamedTuple):
    """Each name with its right-hand side, and all the names that those sides may hold."""

    sides: list[tuple[str, sympy.Expr]]
    spellings: list[str]


class Dynamics(ABC):
    """Equations of motion. They read standardised rows of states, parameters and drives."""

    @abstractmethod
    def velocity(self, system: System) -> Velocity:
        """Return the function from rows to the rates of their states, (rows, states)."""

    @abstractmethod
    def paths(self, system: System, simulation: Simulation) -> Array:
        """Return states that keep the laws and follow the balances, (starts, times, states)."""

    @abstractmethod
    def describe(self, system: System) -> str:
        """Return what `summary` says of how well the equations match the data."""

    @property
    def skew_field(self) -> Field | None:
        """The field in skew-gradient form, if the equations have that form."""
        return None

    def is_projected(self, system: System) -> bool:
        """Tell whether `velocity` differs from the plain equations, so as to keep the laws."""
        return False

    def error(self, field_error: float) -> float:
        """Return the error of the equations themselves, given their miss of the data's rates."""
        return field_error

    def miss(self, field_error: float) -> str:
        """Return the beginning of a sentence that states that miss."""
        if field_error < 2:
            return f"The equations miss the data's rates by {field_error:.0%}"
        times = float(f"{field_error:.2g}")
        return f"The equations miss the data's rates by {times:g} times their size"

    def warn_of_rows(self, system: System, z: Array) -> None:  # noqa: B027
        """Warn if the rates at these rows are not to be relied on."""

    def formulas(self, names: Sequence[str]) -> Formulas | None:
        """Return the equations, if they have a short form of their own, given the column names."""
        return None


class NoEquations(Dynamics):
    """The dynamics of a kind of data that has only laws."""

    _REFUSAL = (
        "No equations of motion are learned for this kind of data, so simulate and vector_field "
        "cannot be used. The laws can: see predict, check and score."
    )

    def velocity(self, system: System) -> Velocity:
        raise ValueError(self._REFUSAL)

    def paths(self, system: System, simulation: Simulation) -> Array:
        raise ValueError(self._REFUSAL)

    def describe(self, system: System) -> str:
        return "No equations of motion are learned for this kind of data."

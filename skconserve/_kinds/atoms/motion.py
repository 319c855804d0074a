"""Newton's equations for atoms, from their energy and from its rate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..._common import TINY, Array, warn
from ..._data.preparation import Dataset
from ..._dynamics.dynamics import UNRELIABLE, Simulation, System
from ..._dynamics.stepping import Schedule, SteppedDynamics, Stepper, multiplier
from ..._terms.expansion import Expansion
from ..._terms.features import Identity
from ..._terms.function import Function, features_in
from ..._terms.products import Product, to_products
from ..._terms.totals import Total
from .atoms import Atoms
from .paces import response_time, unwrapped

_STEPS = 25  # of velocity Verlet, in the time that an atom's velocity takes to change
_DRIFT = 0.02  # of the kinetic energy; such steps change the energy by far less
_UNEXPLAINED = 0.05  # of the rates; collisions soon magnify a missing force of that size


class _VelocityTerm(NamedTuple):
    """``coefficient * factors * sum(v)`` over a species, for the velocity along an `axis`.

    Without an axis, the sum is that of the squared speeds.
    """

    coefficient: float
    factors: Product  # of the parameters and drives
    species: int
    axis: int | None


@dataclass(frozen=True, eq=False)
class Motion(SteppedDynamics):
    """A position's rate is its atom's `pace` times its velocity column, which may be a momentum.

    Without an `energy` the atoms fly free. `power` is the energy's rate, which the forces beside
    the potential's supply. `step` is the longest time step.
    """

    atoms: Atoms
    energy: Expansion | None
    power: Expansion | None
    pace: Array  # per species
    step: float

    @property
    def n_members(self) -> int:
        return self.atoms.size

    @cached_property
    def positions(self) -> Array:
        """Their columns, shape (atoms, axes)."""
        return self.atoms.columns[:, : self.atoms.n_axes]

    @cached_property
    def velocities(self) -> Array:
        """Their columns, shape (atoms, axes)."""
        return self.atoms.columns[:, self.atoms.n_axes :]

    @property
    def bounded_states(self) -> Array:
        return self.velocities.ravel()

    def changes(self, before: Array, after: Array) -> Array:
        scale = self.scaling.state_scale
        return unwrapped(self.atoms, (after - before) * scale) / scale

    @cached_property
    def _kinetic_terms(self) -> list[_VelocityTerm]:
        terms = _velocity_terms(self.atoms, self.energy) if self.energy else []
        return [term for term in terms if term.axis is None]

    @cached_property
    def _power_terms(self) -> list[_VelocityTerm]:
        return _velocity_terms(self.atoms, self.power) if self.power else []

    def _coefficients(self, term: _VelocityTerm, x: Array) -> Array:
        d = self.scaling.n_states
        return term.coefficient * multiplier(term.factors, x[:, d:], d)

    def masses(self, x: Array) -> Array:
        """Return shape (rows, atoms, 1). A species whose speed the energy lacks has the mass 0."""
        masses = np.zeros((len(x), len(self.atoms.labels)))
        for term in self._kinetic_terms:
            masses[:, term.species] += 2 * self._coefficients(term, x)
        return masses[:, self.atoms.species, None]

    def _mobilities(self, x: Array) -> Array:
        """Return one over the masses, and 0 where the energy tells none, so that no force acts."""
        masses = self.masses(x)
        return np.divide(1, masses, out=np.zeros_like(masses), where=masses != 0)

    def potential_acceleration(self, x: Array) -> Array:
        """Return the velocities' rates under the potential alone, shape (rows, atoms, axes)."""
        if self.energy is None:
            return np.zeros((len(x), *self.positions.shape))
        with np.errstate(all="ignore"):
            slope = self.energy.evaluate(self.scaling.standardise(x))[1][:, 0]
        force = -(slope / self.scaling.state_scale)[:, self.positions]
        return self.pace[self.atoms.species, None] * self._mobilities(x) * force

    def other_accelerations(self, x: Array) -> tuple[Array, Array]:
        """Return a and g of the acceleration ``a + g v`` that gives the energy its `power`.

        A term of the power that is linear in the velocities is a push, and one in their squares
        is friction. Any other acts as a thermostat does, by scaling all velocities alike.
        The shapes are (rows, atoms, axes) and (rows, atoms, 1).
        """
        species, n_species = self.atoms.species, len(self.atoms.labels)
        push = np.zeros((len(x), n_species, self.atoms.n_axes))
        gain = np.zeros((len(x), n_species, 1))
        for term in self._power_terms:
            if term.axis is None:
                gain[:, term.species, 0] += self._coefficients(term, x)
            else:
                push[:, term.species, term.axis] += self._coefficients(term, x)
        push, gain, mobilities = push[:, species], gain[:, species], self._mobilities(x)
        thermostat = np.zeros((len(x), 1, 1))
        if self.power and len(self._power_terms) < len(self.power.basis):
            v = x[:, self.velocities]
            supplied = np.sum((push + gain * v) * v, axis=(1, 2))
            rest = self.power.values(self.scaling.standardise(x))[:, 0] - supplied
            thermostat[:, 0, 0] = rest / (np.sum(self.masses(x) * v**2, axis=(1, 2)) + TINY)
        return push * mobilities, gain * mobilities + thermostat

    def rates(self, x: Array) -> Array:
        v, (push, growth) = x[:, self.velocities], self.other_accelerations(x)
        rates = np.empty((len(x), self.scaling.n_states))
        rates[:, self.positions] = self.pace[self.atoms.species, None] * v
        rates[:, self.velocities] = self.potential_acceleration(x) + push + growth * v
        return rates

    def stepper(self, x: Array, error: float, most: int) -> Stepper:
        return Verlet(self, x)

    def paths(self, system: System, simulation: Simulation) -> Array:
        if not simulation.is_quiet:
            self._warn_of_forces(system)
        return super().paths(system, simulation)

    def warn_of_rows(self, system: System, z: Array) -> None:
        self._warn_of_forces(system)
        super().warn_of_rows(system, z)

    def _warn_of_forces(self, system: System) -> None:
        """Warn of a miss that may be a force's, since no law vouches for the energy.

        Beside a law the same miss is noise. A larger one is warned of in any case.
        """
        of_laws = features_in(system.laws, opens_sums=False)
        is_law = self.energy and all(f in of_laws for f in self.energy.basis.features.items)
        if not is_law and _UNEXPLAINED <= self.error(system.field_error) < UNRELIABLE:
            warn(
                f"{self.miss(system.field_error)}, and no energy is among the laws, so a force "
                "may be missing. Do not rely on simulate or vector_field. If the atoms are "
                "driven, name the drive in input_columns."
            )


class Verlet(Stepper):
    """Velocity Verlet from a `first` row, between two exact half steps of any friction."""

    def __init__(self, motion: Motion, first: Array) -> None:
        self._motion, self._first = motion, first
        self._work = 0.0  # that pushes and friction have done
        self._reached = first[:, : motion.scaling.n_states]
        self._given = 0.0  # the energy of moves between the spans, as onto the laws' level sets

    def _gain(self, before: Array, after: Array) -> float:
        """Return the change of the energy between two rows of states."""
        energy, settings = self._motion.energy, self._first[:, before.shape[1] :]
        if energy is None or np.array_equal(before, after):
            return 0.0
        rows = np.block([[before, settings], [after, settings]])
        return float(np.diff(energy.values(self._motion.scaling.standardise(rows))[:, 0])[0])

    def advance(self, x: Array, span: float, schedule: Schedule) -> Array:
        motion, d = self._motion, x.shape[1]
        self._given += self._gain(self._reached, x)
        n = int(np.ceil(abs(span) / motion.step))
        h, pace = span / n, motion.pace[motion.atoms.species, None]
        x = np.hstack([x, schedule(0.0)])
        v, pull = x[:, motion.velocities], motion.potential_acceleration(x)
        push, damping = np.zeros(()), np.ones(())
        for k in range(n):
            if motion.power:
                x[:, d:], x[:, motion.velocities] = schedule((k + 0.5) * h), v
                push, growth = motion.other_accelerations(x)
                damping = np.exp(h / 2 * growth)
            v = damping * v + h / 2 * (pull + push)
            x[:, motion.positions] += h * pace * v
            if not np.isfinite(x).all():
                raise ArithmeticError("atoms have come closer than the potential allows")
            pull = motion.potential_acceleration(x)
            if motion.power:
                self._work += h * float(np.sum(motion.masses(x) * (push + growth * v) * v))
            v = damping * (v + h / 2 * (pull + push))
        x[:, motion.velocities] = v
        self._reached = x[:, :d]
        return self._reached

    def doubt(self, x: Array) -> str | None:
        """Return a reason if the energy has changed by more than the work and a solver's error.

        That error is a share of the kinetic energy of both ends, and of the data's usual speeds.
        """
        motion, first = self._motion, self._first
        if motion.energy is None:
            return None
        gain = self._gain(first[:, : x.shape[1]], x) - self._given
        squares = (first**2 + motion.scaling.scale**2)[:, motion.velocities]
        kinetic = np.sum(np.abs(motion.masses(first)) * squares) / 2
        if abs(gain - self._work) > _DRIFT * (kinetic + abs(self._work)):
            return "atoms have met where their potential is unknown, or too steep"
        return None


def _velocity_terms(atoms: Atoms, function: Expansion) -> list[_VelocityTerm]:
    """Return the terms of a function that hold a plain sum of velocities or of squared speeds."""
    found = []
    for term, c in zip(to_products(function.basis), function.coefficients[:, 0], strict=True):
        totals = [f for f in term if isinstance(f, Total)]
        if len(totals) != 1 or atoms.is_pair(totals[0].key) or len(totals[0].factors) != 1:
            continue
        (total,), factors = totals, tuple(f for f in term if not f.is_summed)
        species, place = total.key
        if isinstance(total.factors[0], Identity) and place >= atoms.n_axes:
            axis = None if atoms.is_square(total.key) else place - atoms.n_axes
            found.append(_VelocityTerm(float(c) / total.size, factors, species, axis))
    return found


def motion_of(
    atoms: Atoms, pace: Array, dataset: Dataset, laws: Sequence[tuple[Function, Expansion | None]]
) -> Motion:
    """Return the motion under the energy among some laws, each of which may have a rate.

    That is the first with a potential of pairs or, failing that, the first with a kinetic part.
    """
    with_pairs, kinetic = [], []
    for law, rate in laws:
        if not isinstance(law, Expansion):
            continue
        if any(isinstance(f, Total) and atoms.is_pair(f.key) for f in law.basis.features.items):
            with_pairs.append((law, rate))
        elif any(term.axis is None for term in _velocity_terms(atoms, law)):
            kinetic.append((law, rate))
    energy, power = next(iter(with_pairs + kinetic), (None, None))
    step = response_time(atoms, dataset.data) / _STEPS
    return Motion(atoms, energy, power, pace, step, scaling=dataset.wide_scaling)

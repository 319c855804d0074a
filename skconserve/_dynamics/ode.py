"""The dynamics of a table: a field in skew-gradient form, under the discrete gradient method."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from .._common import Array, warn
from .._data.trajectories import spread_out
from .._geometry.discrete_gradient import DISCRETE_GRADIENTS
from .._geometry.driving import driven_paths
from .._geometry.fields import TANGENT, Field, balanced_velocity, has_stalled, tangent_velocity
from .._geometry.integrator import Integrator, Watch
from .._geometry.iteration import Iteration
from .._geometry.runge_kutta import Velocity
from .._terms.function import row_chunks
from .dynamics import UNRELIABLE, Dynamics, Simulation, System
from .extrapolation import ExtrapolationMonitor, is_guess, warn_of_rows

_LOOKED_AT = 20_000  # outputs of a simulation that are checked for extrapolation


@dataclass(frozen=True)
class Ode(Dynamics):
    """An ordinary differential equation or, if the system is one, a map."""

    field: Field

    @property
    def skew_field(self) -> Field:
        return self.field

    def is_projected(self, system: System) -> bool:
        if system.is_map or not system.laws.n_outputs:
            return False
        if self.field.order > 1 or not np.isinf(self.field.low).all():
            return True
        scaling = system.scaling
        low, high = (scaling.standardise(x) for x in (scaling.low, scaling.high))
        z = np.random.default_rng(0).uniform(low, high, (50, len(low)))
        with np.errstate(all="ignore"):
            plain = self.field.components(z)
            across = self._projected(system)(z) - plain
            is_off = np.linalg.norm(across, axis=1) > TANGENT * np.linalg.norm(plain, axis=1)
        return bool(is_off.any() or np.isnan(across).any(1).all())

    def _projected(self, system: System) -> Velocity:
        if system.balances:
            return partial(balanced_velocity, self.field, system.laws, system.law_rates)
        return partial(tangent_velocity, self.field, system.conserved)

    def velocity(self, system: System) -> Velocity:
        rates: Velocity = self.field.components
        if self.is_projected(system):
            rates = self._projected(system)
        elif np.isinf(self.field.low).all():
            rates = self.field.function.values
        widest = max(system.conserved, self.field.function, key=lambda f: f.width)

        def in_chunks(z: Array) -> Array:
            if len(z) == 1:  # as in every stage of a simulation from one start
                return rates(z)
            return np.concatenate([rates(z[part]) for part in row_chunks(widest, len(z))])

        return in_chunks

    def paths(self, system: System, simulation: Simulation) -> Array:
        if simulation.is_quiet:
            return _integrated(system, simulation, lambda *_: None)
        starts, t, drives = simulation.starts, simulation.times, simulation.drives
        guesses = partial(is_guess, self.field, system.scaling)
        monitor = ExtrapolationMonitor(guesses, system.scaling, system.names, t[0])
        paths = _integrated(system, simulation, monitor)

        # The outputs show what lies between the ends of long steps.
        at = np.append(0, spread_out(len(t), max(_LOOKED_AT // len(starts), 1)))
        rows = np.repeat(starts[:, None], len(at), axis=1)
        rows[..., : system.scaling.n_states] = paths[:, at]
        if drives is not None:
            rows = np.concatenate([rows, drives[:, at]], axis=2)
        which = np.arange(len(starts)).repeat(len(at))
        monitor(which, np.tile(t[at], len(starts)), np.concatenate(rows))
        monitor.report(len(starts))

        ends = np.hstack([paths[:, -1], rows[:, 0, system.scaling.n_states :]])
        if (stalled := has_stalled(self.field, system.conserved, rows[:, 0], ends)).any():
            warn(
                f"The simulation of start {stalled.argmax()} comes to rest where the laws' "
                "gradients are dependent. The learned field can vanish there although the system "
                "moves on. Compare it with a run that starts nearby."
            )
        return paths

    def warn_of_rows(self, system: System, z: Array) -> None:
        warn_of_rows(partial(is_guess, self.field, system.scaling), system.scaling, system.names, z)

    def miss(self, field_error: float) -> str:
        return f"The learned field misses held-out velocities by {field_error:.0%}"

    def describe(self, system: System) -> str:
        error = system.field_error
        if error >= UNRELIABLE:
            return "The field could not be learned well: do not rely on simulate."
        if system.is_map:
            match = f"The map matches held-out iterates to {error:.1e} of their spread"
        else:
            match = f"The field matches held-out velocities to {error:.1e} of their size"
        return f"{match}, noise included."


def _integrated(system: System, simulation: Simulation, watch: Watch) -> Array:
    """Return the paths, and show `watch` the end of every step."""
    starts, t, drives, velocity, discrete_gradient, _ = simulation
    offset = system.scaling.offset
    integrator = (Iteration if system.is_map else Integrator)(
        field=(lambda z: velocity(z) + offset) if system.is_map else velocity,
        laws=system.conserved,
        discrete_gradient=DISCRETE_GRADIENTS[discrete_gradient],
        # Steps far more accurate than the field itself would only cost time.
        tolerance=float(np.clip(system.field_error / 100, 1e-10, 1e-6)),
        time_scale=system.time_scale,
    )
    if drives is None:
        return integrator.run(starts, t, watch)
    return driven_paths(integrator, starts, t, drives, system.timings, watch)

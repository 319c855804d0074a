"""Dynamics of many members, which bring their own time steps and are projected at each output."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import pairwise, repeat

import numpy as np
from numpy.polynomial.polynomial import polyval

from .._common import TINY, Array, chunks, warn
from .._data.scaling import Scaling
from .._geometry.driving import taylor_series
from .._geometry.runge_kutta import Velocity
from .._terms.features import Feature
from .._terms.function import Function, gradients_of, values_of
from .._terms.members import MEMBERS_AT_ONCE
from .._terms.summands import factor_values
from .dynamics import UNRELIABLE, Dynamics, Simulation, System
from .extrapolation import (
    ExtrapolationMonitor,
    ExtrapolationWarning,
    is_too_far,
    region_of,
    warn_of_rows,
)

# From the time since a span began to the parameters and drives, (1, those), in the user's units.
Schedule = Callable[[float], Array]

MOST_STEPS = 2**16  # between two outputs
_NEWTON = 4  # steps back onto the level sets, at most
_KEPT = 1e-13  # of a step in deviations, which is rounding
_DEPENDENT = 1e-6  # near a soliton the laws' gradients are
_STRAYED = 0.1, 1e-3  # of a path's length, and deviations, by which the laws may move it
_HELD_BACK = 0.1  # deviations of every state, by which a law may have kept them from drifting
_FAR = 10.0  # times the largest value of the data and of the start
_WORTHLESS = 1.0  # rates that miss by their own size are no better than none
_BOOLE = np.array([7, 32, 12, 32, 7]) / 90  # integrates a law's rate over a step of the data


class Stepper(ABC):
    """Advances one path, in the user's units. It may keep what its earlier steps have shown."""

    @abstractmethod
    def advance(self, x: Array, span: float, schedule: Schedule) -> Array:
        """Return the states x, shape (1, states), a `span` later, or raise ArithmeticError."""

    def allowed(self, directions: Array) -> Array:
        """Return the parts of some directions, (directions, states), in which a state may move."""
        return directions

    def doubt(self, x: Array) -> str | None:
        """Return a reason not to trust the path that has reached x, if there is one."""
        return None


@dataclass(frozen=True, eq=False)
class SteppedDynamics(Dynamics):
    """Equations in the user's units, with a `Stepper`. `scaling` includes the drives.

    Rows may be too noisy or too far apart to give rates. `path_error` is then the miss of short
    simulations from one row to a later one.
    """

    scaling: Scaling = field(kw_only=True)
    path_error: float = field(default=np.inf, kw_only=True)

    @abstractmethod
    def rates(self, x: Array) -> Array:
        """Return the rates of the states, (rows, states), at rows with parameters and drives."""

    @abstractmethod
    def stepper(self, x: Array, error: float, most: int) -> Stepper:
        """Return what advances one such row, in at most `most` steps over a span.

        `error` is that of the equations, as a share of the rates.
        """

    @property
    def n_members(self) -> int:
        """About how many members a row has."""
        return self.scaling.n_states

    @property
    def bounded_states(self) -> Array:
        """The states that have a range, as a position in the open has not."""
        return np.arange(self.scaling.n_states)

    def changes(self, before: Array, after: Array) -> Array:
        """Return the changes between standardised states, without any jumps round a box."""
        return after - before

    def is_rough(self, z: Array) -> bool:
        """Tell whether standardised rows have noise that the equations would magnify."""
        return False

    def standard_rates(self, z: Array) -> Array:
        """Return `rates` in standardised coordinates, or NaN for a row with a gap."""
        rates = np.full((len(z), self.scaling.n_states), np.nan)
        whole = np.flatnonzero(np.isfinite(z.sum(1)))
        for part in chunks(len(whole), MEMBERS_AT_ONCE // self.n_members) if len(whole) else ():
            x = self.scaling.restore(z[whole[part]])
            rates[whole[part]] = self.rates(x) / self.scaling.state_scale
        return rates

    def velocity(self, system: System) -> Velocity:
        return self.standard_rates

    def error(self, field_error: float) -> float:
        return min(field_error, self.path_error)

    def warn_of_rows(self, system: System, z: Array) -> None:
        columns, region, names = _settings_of(system)
        guesses = partial(is_too_far, self.error(system.field_error), region)
        warn_of_rows(guesses, region, names, z[:, columns])
        miss = self.miss(system.field_error)
        if self.error(system.field_error) >= UNRELIABLE:
            warn(f"{miss}, so do not rely on vector_field. See summary().")
        elif system.field_error >= _WORTHLESS and len(z) and self.is_rough(z):
            warn(
                f"{miss}, although simulate follows the data. Derivatives magnify noise, so pass "
                "smoother states to vector_field."
            )

    def describe(self, system: System) -> str:
        rates = f"The equations match the data's rates to {system.field_error:.1e} of their size"
        if system.field_error < UNRELIABLE:
            return f"{rates}, noise included."
        if self.path_error < UNRELIABLE:
            return (
                f"{rates} only, as the rows are too noisy or too far apart for derivatives. Short "
                f"simulations match the rows to {self.path_error:.1e} of their change."
            )
        return (
            "The field could not be learned well: do not rely on simulate or vector_field. "
            f"{self.miss(system.field_error)}."
        )

    def paths(self, system: System, simulation: Simulation) -> Array:
        starts, t, drives = simulation.starts, simulation.times, simulation.drives
        d = self.scaling.n_states
        paths = np.empty((len(starts), len(t), d))
        paths[:, 0] = starts[:, :d]
        doubts = []
        if not simulation.is_quiet:
            _warn_of_settings(system, simulation, self.error(system.field_error))
        for k, start in enumerate(starts if len(t) > 1 else ()):
            own = None if drives is None else drives[k]
            spans = [*schedules(self.scaling, start[d:], t, own, system.timings)]
            doubt = self._follow(system, paths[k], t, spans)
            if doubt:
                doubts.append(f"Do not rely on the simulation of start {k} {doubt}")
        if doubts and not simulation.is_quiet:
            warn(doubts[0], ExtrapolationWarning)
        return paths

    def _follow(
        self, system: System, path: Array, t: Array, spans: Sequence[Schedule]
    ) -> str | None:
        """Fill a path from its first row, and return the first reason to doubt it."""
        scaling, d, bounded = self.scaling, self.scaling.n_states, self.bounded_states
        first = np.hstack([scaling.restore(path[:1]), spans[0](0.0)])
        stepper = self.stepper(first, self.error(system.field_error), MOST_STEPS)
        levels = values_of(system.laws, scaling.standardise(first))[0]
        low, high = scaling.box(0)
        limit = _FAR * np.abs([path[0], low[:d], high[:d]])[:, bounded].max(initial=1)
        doubt, length, strayed, drifts = None, 0.0, 0.0, np.zeros(len(levels))
        for k, (start, end) in enumerate(pairwise(t.tolist())):
            try:
                x = scaling.restore(path[[k]])
                x, supplied = _advanced(system, stepper, x, end - start, spans[k])
                levels = levels + supplied
                free = scaling.standardise(np.hstack([x, spans[k](end - start)]))
                z, distance, misses = projected(system.laws, levels, free, stepper.allowed)
            except ArithmeticError as error:
                raise RuntimeError(f"The simulation failed at t = {start:.6g}: {error}.") from None
            path[k + 1] = z[0, :d]
            strayed += distance
            drifts += misses  # a solver's errors cancel in this sum, and a slow leak does not
            length += float(np.linalg.norm(free[0, :d] - path[k]))
            cause = stepper.doubt(x)
            if not cause and np.abs(z[0, bounded]).max() > limit:
                cause = "it has grown far beyond the data"
            is_bent = strayed > max(_STRAYED[0] * length, _STRAYED[1] * d**0.5)
            if not cause and (is_bent or np.linalg.norm(drifts) > _HELD_BACK * d**0.5):
                cause = "the equations do not keep the laws there, which have bent the path"
            if cause and not doubt:
                doubt = f"from t = {end:.6g} on: {cause}."
        return doubt


def _settings_of(system: System) -> tuple[list[int], Scaling, list[str]]:
    """Return the columns of the parameters and drives that act, their scaling and their names.

    The states are left out: one equation serves all members, so a column's own range says little.
    """
    after_states = range(system.scaling.n_states, len(system.names))
    columns = [j for j in after_states if system.names[j] not in system.idle]
    return columns, region_of(system.scaling, columns), [system.names[j] for j in columns]


def _warn_of_settings(system: System, simulation: Simulation, error: float) -> None:
    """Warn of the first time that a parameter or a drive is too far out for that `error`."""
    (columns, region, names), d, t = _settings_of(system), system.scaling.n_states, simulation.times
    monitor = ExtrapolationMonitor(partial(is_too_far, error, region), region, names, t[0])
    for k, start in enumerate(simulation.starts):
        settings = np.tile(start[d:], (len(t), 1))
        if simulation.drives is not None:
            settings = np.hstack([settings, simulation.drives[k]])
        monitor(np.full(len(t), k), t, settings[:, [j - d for j in columns]])
    monitor.report(len(simulation.starts))


def schedules(
    scaling: Scaling, parameters: Array, t: Array, drives: Array | None, timings: Sequence[str]
) -> Iterator[Schedule]:
    """Yield one for each step between the times t, from standardised parameters and drives.

    `drives` has shape (times, drives).
    """
    center, scale = (row[scaling.n_states :] for row in (scaling.center, scaling.scale))
    if drives is None:
        constant = (center + scale * parameters)[None]
        yield from repeat(lambda _: constant, len(t) - 1)
        return
    duration = t[-1] - t[0]
    clock = (t - t[0]) / duration
    series = taylor_series(clock, drives[None], timings, is_backward=duration < 0)[0][:, :, 0]
    for polynomial in series.transpose(1, 0, 2):

        def schedule(elapsed: float, polynomial: Array = polynomial) -> Array:
            now = np.append(parameters, polyval(elapsed / duration, polynomial))
            return (center + scale * now)[None]

        yield schedule


def delayed(schedule: Schedule, delay: float) -> Schedule:
    """Return the schedule of a span that begins so much later."""
    return lambda elapsed: schedule(delay + elapsed)


def multiplier(factors: Sequence[Feature], settings: Array, n_states: int) -> Array:
    """Return a product of features of the parameters and drives, given those columns: (rows,)."""
    found = np.ones(len(settings))
    for factor in factors:
        columns = {j: settings[:, j - n_states] for j in factor.columns}
        found = found * factor_values(factor, columns) / factor.size
    return found


def _advanced(
    system: System, stepper: Stepper, x: Array, span: float, schedule: Schedule
) -> tuple[Array, Array | float]:
    """Return the states a `span` later, and the integral of each law's rate along the way."""
    if not system.balances:
        return stepper.advance(x, span, schedule), 0.0
    n_panels = max(round(abs(span) / system.time_scale), 1)
    n_steps = len(_BOOLE) - 1
    h, supplied = span / n_panels / n_steps, np.zeros(system.laws.n_outputs)
    for panel in range(n_panels):
        times = h * (n_steps * panel + np.arange(n_steps + 1))
        rows = [np.hstack([x, schedule(times[0])])]
        for before, after in pairwise(times.tolist()):
            x = stepper.advance(x, h, delayed(schedule, before))
            rows.append(np.hstack([x, schedule(after)]))
        rates = values_of(system.law_rates, system.scaling.standardise(np.vstack(rows)))
        supplied += n_steps * h * _BOOLE @ rates
    return x, supplied


def projected(
    laws: Function, levels: Array, z: Array, allowed: Callable[[Array], Array]
) -> tuple[Array, float, Array]:
    """Return a row moved onto the laws' level sets, how far it was, and the signed way to each.

    It moves only along the `allowed` parts of the gradients. Those of a field hold high
    derivatives, so a step along them would feed short waves, which the next would magnify again.
    """
    if not laws.n_outputs:
        return z, 0.0, np.empty(0)
    slopes = gradients_of(laws, z)[0]
    sizes = np.linalg.norm(slopes, axis=1) + TINY
    misses = (values_of(laws, z)[0] - levels) / sizes
    if not np.isfinite(misses).all():
        raise ArithmeticError("a law is undefined at these states")
    slopes = slopes / sizes[:, None]
    span = np.linalg.pinv(allowed(slopes), _DEPENDENT)
    inverse, start = span @ np.linalg.pinv(slopes @ span, _DEPENDENT), z
    first_misses = misses
    for _ in range(_NEWTON):
        if np.abs(misses).max() < _KEPT:
            break
        trial = z.copy()
        trial[0, : len(inverse)] -= inverse @ misses
        left = (values_of(laws, trial)[0] - levels) / sizes
        if not np.linalg.norm(left) < np.linalg.norm(misses):
            break
        z, misses = trial, left
    return z, float(np.linalg.norm(z - start) + np.linalg.norm(misses)), first_misses - misses

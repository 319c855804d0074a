"""Compare fields on held-out data: by their velocities, and by simulating with them."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._common import Array
from .._data.preparation import Dataset
from .._data.trajectories import group_mean, spread_out
from .._geometry.fields import Field, tangent_velocity, tangent_velocity_of
from .._geometry.runge_kutta import runge_kutta
from .._terms.function import Function, values_of
from .weak_form import WeakForm

_STRETCHES = 60
_NOISE_MARGIN = 2.0  # the factor by which one state's noise variance may be underestimated
GOOD_ENOUGH, GOOD_ENOUGH_IN_NOISE = 2.5e-3, 1e-2  # errors of the velocity, beyond the noise


class Validation:
    """Measures the misses of velocities on some windows, as shares of the typical speed."""

    def __init__(self, windows: WeakForm, dataset: Dataset) -> None:
        self._windows, sampling = windows, dataset.sampling
        self.runs, self._run = np.unique(dataset.data.run[windows.row], return_inverse=True)
        self._is_map = dataset.is_map
        # A map's size is the spread of the next states, wherever their origin lies.
        squares = (windows.velocity**2).sum(1)
        self.speed = _typical(group_mean(squares, self._run)) + 1e-100
        self.speed = np.sqrt(dataset.data.n_states) if dataset.is_map else self.speed
        self._variances = np.mean(windows.gain**2) * sampling.white_noise**2
        noise = group_mean(windows.gain**2 * (sampling.white_noise**2).sum(), self._run)
        self.noise = _typical(noise) / self.speed  # what a perfect field scores

    def by_run(self, function: Function) -> Array:
        return group_mean(self._misses(values_of(function, self._windows.points)), self._run)

    def error(self, function: Function) -> float:
        return _typical(self.by_run(function))

    def excess(self, error: float, margin: float) -> float:
        """Return the part of an error that `margin` times the noise's variance leaves."""
        return float(np.sqrt(max(error**2 - margin * self.noise**2, 1e-30)))

    def falls_short(self, error: float, share: float = 1.0) -> bool:
        """Tell whether an error is too large; clean data ask for `share` of the usual limit."""
        enough = GOOD_ENOUGH_IN_NOISE if self.noise > GOOD_ENOUGH else share * GOOD_ENOUGH
        return self.excess(error, margin=1.1) > enough

    def error_along(self, field: Field, laws: Function) -> float:
        """Return the error of the field as it is simulated: within the laws' level sets."""
        return self.errors_along(field, laws)[0]

    def errors_along(self, field: Field, laws: Function) -> tuple[float, float]:
        """Return that error, and the median window's."""
        z = self._windows.points
        velocity = field.components(z) if self._is_map else tangent_velocity_of(field, laws, z)
        squares = self._misses(velocity)
        return _typical(group_mean(squares, self._run)), float(np.sqrt(np.median(squares)))

    def shares(self, function: Function) -> Array:
        """Return each state's miss beyond the noise, as a share of that state's own rate."""
        velocity = self._windows.velocity
        miss = self._windows.average(values_of(function, self._windows.points)) - velocity
        excess = np.mean(miss**2, axis=0) - _NOISE_MARGIN * self._variances
        return np.sqrt(excess.clip(0) / (np.mean(velocity**2, axis=0) + 1e-100))

    def _misses(self, velocity: Array) -> Array:
        miss = (self._windows.average(velocity) - self._windows.velocity) / self.speed
        return (miss**2).sum(1)


def split(windows: WeakForm, dataset: Dataset, most: int) -> tuple[WeakForm, Validation]:
    """Take at most `most` windows; return the training ones, and a validation of the others."""
    chosen = spread_out(len(windows), most)
    is_held = dataset.is_held[windows.row[chosen]]
    training, held = (chosen[part] if part.any() else chosen for part in (~is_held, is_held))
    return windows.take(training), Validation(windows.take(held), dataset)


def simulation_error(field: Field, laws: Function, dataset: Dataset) -> float:
    """Return the geometric mean of the errors over stretches, which a rare blow-up cannot own."""
    held = dataset.is_held & (np.bincount(dataset.data.run, dataset.is_held) > 1)[dataset.data.run]
    data = dataset.data.take(held) if held.any() else dataset.data
    size = int(
        np.clip(dataset.sampling.rows_within(6), 2, min(max(np.median(data.lengths), 2), 40))
    )
    first = data.window_starts(size, _STRETCHES)
    z, squares, d = data.inputs[first], np.zeros(len(first)), data.n_states
    velocity = partial(tangent_velocity, field, laws)
    with np.errstate(all="ignore"):
        for row in (first + k for k in range(1, size)):
            z[:, d:] = (data.inputs[row - 1, d:] + data.inputs[row, d:]) / 2  # drives move on
            z = runge_kutta(velocity, z, velocity(z), data.t[row] - data.t[row - 1])[0]
            squares += ((z[:, :d] - data.states[row]) ** 2).sum(1)
    return float(np.exp(np.log(np.fmin(squares / size, 100) + 1e-30).mean() / 2))


def _typical(squares: Array) -> float:
    """Return the root mean square over runs, without their worst tenth."""
    return float(np.sqrt(np.sort(squares)[: len(squares) - len(squares) // 10].mean()))

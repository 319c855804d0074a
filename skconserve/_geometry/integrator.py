"""A discrete gradient integrator that keeps all laws at once.

A step takes a fifth-order Runge-Kutta increment and projects it off the laws' discrete
gradients, so that ``g(z, z') . (z' - z) = I(z') - I(z) = 0`` for every law.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._functions.function import Function
from .tensors import solve_regularised

# Laws have gradients of about unit size, so these are distances from the level set.
_SOLVED = 1e-13
_ACCEPTED = 1e-10  # rounding can keep a large expansion from reaching _SOLVED
_ITERATIONS = 12
_ESCAPED = 1e8
_MOST_RETRIES = 5000

# Dormand and Prince's pair, whose last stage lies at the end of the step.
_STAGES = [
    np.array(row)
    for row in (
        [1 / 5],
        [3 / 40, 9 / 40],
        [44 / 45, -56 / 15, 32 / 9],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    )
]
_ERROR = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


def runge_kutta(
    field: Callable[[Array], Array], z: Array, velocity: Array, h: Array
) -> tuple[Array, Array, Array]:
    """Return the Runge-Kutta end point, the velocity there and an estimate of the error."""
    n, d = velocity.shape
    slopes = np.empty((len(_ERROR), n * d))
    slopes[0] = velocity.ravel()
    for stage, weights in enumerate(_STAGES, start=1):
        end = z.copy()
        end[:, :d] += h[:, None] * (weights @ slopes[:stage]).reshape(n, d)
        slopes[stage] = field(end).ravel()
    error = np.abs(h[:, None] * (_ERROR @ slopes).reshape(n, d)).max(1)
    return end, slopes[-1].reshape(n, d), error


@dataclass(frozen=True)
class Integrator:
    """Integrates `field`; rows hold the states, then the parameters, which stay as they are."""

    field: Callable[[Array], Array]
    laws: Function
    discrete_gradient: Callable[[Function, Array, Array], Array]
    tolerance: float  # on the local error of a step
    time_scale: float  # the first step; far smaller ones mean failure

    def project(self, start: Array, guess: Array, levels: Array) -> tuple[Array, Array]:
        """Solve ``end = guess - g(start, end)' m`` and ``I(end) = levels`` by Newton's method.

        Returns the end points and whether each was solved.
        """
        if not self.laws.n_outputs:
            return guess, np.ones(len(guess), bool)
        end, best, lowest = guess, guess, np.full(len(guess), np.inf)
        multipliers = np.zeros((*levels.shape, 1))
        for _ in range(_ITERATIONS):
            values, gradients = self.laws.evaluate(end)
            residual = values - levels
            miss = (np.abs(residual) / (1 + 1e-2 * np.abs(levels))).max(1)
            is_open = (miss > _SOLVED) & ((lowest > _ACCEPTED) | (miss < lowest / 2))
            best, lowest = np.where((miss < lowest)[:, None], end, best), np.fmin(miss, lowest)
            if not is_open.any():
                break
            across = self.discrete_gradient(self.laws, start, end).transpose(0, 2, 1)
            multipliers += solve_regularised(gradients @ across, residual[..., None])
            moved = guess.copy()
            moved[:, : across.shape[1]] -= (across @ multipliers)[..., 0]
            end = np.where(is_open[:, None], moved, end)
        return best, lowest <= _ACCEPTED

    def run(self, start: Array, times: Array) -> Array:
        """Return the states at `times`, shape (starts, times, states).

        Each start takes its own steps, so its path does not depend on the others.
        """
        with np.errstate(all="ignore"):  # a trial step may overflow; it is then retried
            return self._run(start.copy(), times)

    def _run(self, z: Array, times: Array) -> Array:
        velocity, levels = self.field(z), self.laws.values(z)
        n, d = velocity.shape
        paths = np.empty((n, len(times), d))
        paths[:, 0] = z[:, :d]
        direction = np.sign(times[-1] - times[0])
        goals = np.abs(times - times[0])
        clock, size = np.zeros(n), np.full(n, self.time_scale)
        goal, crawls = np.ones(n, int), np.zeros(n, int)
        while len(live := np.flatnonzero(goal < len(times))):
            remaining = goals[goal[live]] - clock[live]
            pieces = np.maximum(np.ceil(remaining / size[live]), 1)
            h, here = remaining / pieces, z[live]
            guess, slope, error = runge_kutta(self.field, here, velocity[live], direction * h)
            end, is_solved = self.project(here, guess, levels[live])
            if not is_solved.all():
                # At an extremum of a law the level set is a point: staying is the solution.
                stays = ~is_solved & (np.abs(guess - here).max(1) <= min(self.tolerance, 1e-6))
                stays &= h >= 1e-2 * np.minimum(self.time_scale, remaining)
                end[stays], is_solved = here[stays], is_solved | stays

            excess = error / (self.tolerance * np.maximum(np.abs(here[:, :d]).max(1) / 3, 1))
            is_done = is_solved & (excess <= 1)
            factor = np.where(is_solved, np.fmin(np.fmax(0.9 * excess**-0.2, 0.2), 5), 0.3)
            was_cut_short = is_done & (pieces == 1) & (factor > 1)
            size[live] = np.maximum(h * factor, size[live] * was_cut_short)

            done, arrived = live[is_done], live[is_done & (pieces == 1)]
            z[done], velocity[done] = end[is_done], slope[is_done]
            clock[done] += h[is_done]
            paths[arrived, goal[arrived]] = z[arrived, :d]
            clock[arrived] = goals[goal[arrived]]
            goal[arrived] += 1

            crawls[live] += size[live] < 1e-3 * self.time_scale
            is_stuck = (size[live] < 1e-12 * self.time_scale) | (crawls[live] > _MOST_RETRIES)
            has_failed = is_stuck | (np.abs(here[:, :d]).max(1) > _ESCAPED)
            if has_failed.any():
                k = int(np.argmax(has_failed))
                cause = _cause(here[k, :d], guess[k], bool(is_solved[k]))
                when = times[0] + direction * clock[live[k]]
                raise RuntimeError(
                    f"The simulation of start {live[k]} failed at t = {when:.6g}, even with "
                    f"smaller steps: {cause}. Start inside the training region, simulate a shorter "
                    "time, or train on data that reach there."
                )
        return paths


def _cause(state: Array, guess: Array, is_solved: bool) -> str:
    if np.abs(state).max() > 100:
        return "the state runs off to infinity"
    if not np.isfinite(guess).all():
        return "the learned field or a law is undefined there"
    if is_solved:
        return "the learned field changes too abruptly there"
    return "the step that keeps the laws does not converge there"

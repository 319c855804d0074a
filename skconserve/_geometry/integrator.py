"""A discrete gradient integrator that keeps all laws at once.

A step takes an eighth-order Runge-Kutta increment and projects it off the laws' discrete
gradients, so that ``g(z, z') . (z' - z) = I(z') - I(z) = 0`` for every law. States between the
ends of a step are interpolated, and then projected onto the level sets all together. A start
that turns out to be stiff goes on with implicit steps.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .._common import Array, chunks
from .._terms.function import Function
from .runge_kutta import Velocity, dense_output, interpolate, runge_kutta
from .stiff import STABLE, implicit_steps, stiffness
from .tensors import solve_regularised

# Laws have gradients of about unit size, so these are distances from the level set.
_SOLVED = 1e-13
_ACCEPTED = 1e-10  # rounding can keep a large expansion from reaching _SOLVED
_ITERATIONS = 12
ESCAPED = 1e8
_MOST_RETRIES = 5000
_BATCH = 400_000  # numbers that one projection of outputs handles, which then stay in the cache
_STANDSTILL = 1e-4
_STIFF_STEPS = 15  # steps at the edge of stability, after which a start counts as stiff
_WORTH_IT = 300  # explicit steps still to go, below which implicit ones would save nothing

Watch = Callable[[Array, Array, Array], None]  # is shown the steps' starts, end times and end rows


class _Outputs(NamedTuple):
    """Interpolated states, each with its start's number, its time's, and where its step began."""

    start: Array
    time: Array
    states: Array
    anchors: Array


@dataclass(frozen=True)
class Integrator:
    """Integrates `field`; rows hold the states, then the parameters, which stay as they are."""

    field: Velocity
    laws: Function
    discrete_gradient: Callable[[Function, Array, Array], Array]
    tolerance: float  # on the local error of a step
    time_scale: float  # the first step; far smaller ones mean failure
    longest: float = np.inf  # step, so that none passes over a pulse of a drive

    def project(self, start: Array, guess: Array, levels: Array) -> tuple[Array, Array]:
        """Solve ``end = guess - g(start, end)' m`` and ``I(end) = levels`` by Newton's method.

        Returns the end points and whether each was solved.
        """
        end, best, lowest = guess, guess, np.full(len(guess), np.inf)
        multipliers = np.zeros((*levels.shape, 1))
        for _ in range(_ITERATIONS):
            values, gradients = self.laws.evaluate(end)
            miss = _miss(values, levels)
            is_open = (miss > _SOLVED) & ((lowest > _ACCEPTED) | (miss < lowest / 2))
            best, lowest = np.where((miss < lowest)[:, None], end, best), np.fmin(miss, lowest)
            if not is_open.any():
                break
            across = self.discrete_gradient(self.laws, start, end).transpose(0, 2, 1)
            multipliers += solve_regularised(gradients @ across, (values - levels)[..., None])
            moved = guess.copy()
            moved[:, : across.shape[1]] -= (across @ multipliers)[..., 0]
            end = np.where(is_open[:, None], moved, end)
        return best, lowest <= _ACCEPTED

    def run(self, start: Array, times: Array, watch: Watch | None = None) -> Array:
        """Return the states at `times`, shape (starts, times, states).

        Each start takes its own steps, so its path does not depend on the others.
        """
        with np.errstate(all="ignore"):  # a trial step may overflow; it is then retried
            levels, d = self.laws.values(start), self.field(start[:1]).shape[1]
            paths = np.empty((len(start), len(times), d))
            paths[:, 0] = start[:, :d]
            steps = self._steps(start.copy(), times, levels, watch or (lambda *_: None))
            for outputs in _batches(steps, _BATCH // self.laws.width):
                states = self._settle(outputs, levels[outputs.start], times)
                paths[outputs.start, outputs.time] = states[:, :d]
        return paths

    def _steps(self, z: Array, times: Array, levels: Array, watch: Watch) -> Iterator[_Outputs]:
        velocity, n = self.field(z), len(z)
        d, direction, goals = (
            velocity.shape[1],
            np.sign(times[-1] - times[0]),
            np.abs(times - times[0]),
        )
        clock, size = np.zeros(n), np.full(n, self.time_scale)
        goal, crawls, strain = np.ones(n, int), np.zeros(n, int), np.zeros(n)
        while len(live := np.flatnonzero(goal < len(times))):
            here, remaining = z[live], goals[-1] - clock[live]
            h = np.minimum(size[live], remaining).clip(max=self.longest)
            guess, slopes, error = runge_kutta(self.field, here, velocity[live], direction * h)
            excess = error / (self.tolerance * np.maximum(np.abs(here[:, :d]).max(1) / 3, 1))
            end, is_solved = self._conserve(
                here,
                guess,
                levels[live],
                excess <= 1,
                h >= 1e-2 * np.minimum(self.time_scale, remaining),
            )
            is_done = is_solved & (excess <= 1)
            size[live] = h * np.where(
                is_solved, np.fmin(np.fmax(0.9 * excess**-0.125, 0.2), 5), 0.3
            )

            reached = np.where(
                h == remaining, len(times), goals.searchsorted(clock[live] + h, "right")
            )
            counts = np.where(is_done, reached - goal[live], 0)
            if counts.any():
                step = np.repeat(np.arange(len(live)), counts)
                time = np.arange(len(step)) + (reached - np.cumsum(counts))[step]
                polynomial = dense_output(self.field, here, guess, slopes, direction * h)
                states = (anchors := here.take(step, axis=0)).copy()
                states[:, :d] += interpolate(
                    polynomial, step, (goals[time] - clock[live][step]) / h[step]
                )
                yield _Outputs(live[step], time, states, anchors)
            done = live[is_done]
            z[done], velocity[done] = end[is_done], slopes[-1, is_done]
            clock[done] += h[is_done]
            goal[live] += counts
            watch(done, times[0] + direction * clock[done], z[done])

            strain[done] = np.maximum(
                strain[done] + (stiffness(slopes)[is_done] > STABLE) - 0.25, 0
            )
            for k in live[(strain[live] > _STIFF_STEPS) & (remaining > _WORTH_IT * h)]:
                now = times[0] + direction * clock[k]
                yield from self._stiff_steps(k, z[k], d, now, times, goal[k], watch)
                goal[k] = len(times)

            smallness = size[live] / self.time_scale
            crawls[live] += smallness < 1e-3
            has_failed = (
                (smallness < 1e-12)
                | (crawls[live] > _MOST_RETRIES)
                | (np.abs(here[:, :d]).max(1) > ESCAPED)
            )
            if (has_failed := has_failed & (goal[live] < len(times))).any():
                k = int(np.argmax(has_failed))
                when = times[0] + direction * clock[live[k]]
                raise failure(live[k], when, _cause(here[k, :d], guess[k], bool(is_solved[k])))

    def _stiff_steps(
        self, start: int, z: Array, d: int, now: float, times: Array, goal: int, watch: Watch
    ) -> Iterator[_Outputs]:
        """Take one start to the end. The field is tangent, so its outputs need only be settled."""
        direction = np.sign(times[-1] - times[0])
        goals, span = direction * (times - now), (0.0, times[-1] - now)
        elapsed = 0.0
        for elapsed, end, rows in implicit_steps(
            self.field, z, d, span, self.tolerance, self.longest
        ):
            if np.abs(end[:d]).max() > ESCAPED:
                break
            time = np.arange(goal, goals.searchsorted(direction * elapsed, "right"))
            if len(time):
                states = rows(times[time] - now)
                yield _Outputs(np.full(len(time), start), time, states, np.tile(z, (len(time), 1)))
            watch(np.array([start]), np.array([now + elapsed]), end[None])
            z, goal = end, goal + len(time)
        if goal < len(times):
            raise failure(start, now + elapsed, _cause(z[:d], z, True))

    def _conserve(
        self, here: Array, guess: Array, levels: Array, is_accurate: Array, may_stay: Array
    ) -> tuple[Array, Array]:
        """Project the accurate steps that have left their level sets; say which are solved."""
        is_solved = np.ones(len(guess), bool)
        if not self.laws.n_outputs:
            return guess, is_solved
        off = np.flatnonzero(is_accurate & ~(_miss(self.laws.values(guess), levels) <= _ACCEPTED))
        if not len(off):
            return guess, is_solved
        end = guess.copy()
        end[off], is_solved[off] = self.project(here[off], guess[off], levels[off])
        # At an extremum of a law the level set is a point: staying is the solution.
        stays = ~is_solved & may_stay & (np.abs(guess - here).max(1) <= min(self.tolerance, 1e-6))
        end[stays] = here[stays]
        return end, is_solved | stays

    def _settle(self, outputs: _Outputs, levels: Array, times: Array) -> Array:
        """Return interpolated states put on their level sets, most of them by one Newton step."""
        if not self.laws.n_outputs:
            return outputs.states
        values, gradients = self.laws.evaluate(outputs.states)
        gram = np.einsum("nkd,nld->nkl", gradients, gradients)
        multipliers = solve_regularised(gram, (values - levels)[..., None])[..., 0]
        multipliers[_miss(values, levels) <= _SOLVED / 10] = 0
        moves = np.einsum("nkd,nk->nd", gradients, multipliers)
        states = outputs.states.copy()
        states[:, : moves.shape[1]] -= moves
        if len(off := np.flatnonzero(~(_miss(self.laws.values(states), levels) <= _SOLVED))):
            guess, anchors = outputs.states[off], outputs.anchors[off]
            projected, is_solved = self.project(guess, guess, levels[off])
            states[off] = np.where(is_solved[:, None], projected, anchors)
            if (is_lost := ~is_solved & ~(np.abs(guess - anchors).max(1) < _STANDSTILL)).any():
                k = is_lost.argmax()
                cause = _cause(anchors[k], guess[k], False)
                raise failure(outputs.start[off[k]], times[outputs.time[off[k]]], cause)
        return states


def _miss(values: Array, levels: Array) -> Array:
    return (np.abs(values - levels) / (1 + 1e-2 * np.abs(levels))).max(1)


def _batches(parts: Iterator[_Outputs], size: int) -> Iterator[_Outputs]:
    waiting: list[_Outputs] = []
    count = 0
    while (part := next(parts, None)) or waiting:
        if part:
            waiting, count = [*waiting, part], count + len(part.time)
        if count >= size or not part:
            joined = [np.concatenate(column) for column in zip(*waiting, strict=True)]
            yield from (
                _Outputs(*(c[rows] for c in joined)) for rows in chunks(count, max(size, 64))
            )
            waiting, count = [], 0


def failure(
    start: int, when: float, cause: str, remark: str = ", even with smaller steps"
) -> RuntimeError:
    return RuntimeError(
        f"The simulation of start {start} failed at t = {when:.6g}{remark}: "
        f"{cause}. Start inside the training region, simulate a shorter time, or train on data "
        "that reach there."
    )


def _cause(state: Array, guess: Array, is_solved: bool) -> str:
    if np.abs(state).max() > 100:
        return "the state runs off to infinity"
    if not np.isfinite(guess).all():
        return "the learned field or a law is undefined there"
    if is_solved:
        return "the learned field changes too abruptly there"
    return "the step that keeps the laws does not converge there"

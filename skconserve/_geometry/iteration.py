"""Iterate a map, and keep all its laws."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import MAX_ITERATES, Array
from .integrator import ESCAPED, Integrator, Watch, failure

_WHOLE = 1e-6  # of a step, by which a time may be off


def whole_steps(times: Array, step: float) -> Array:
    """Return how many iterates each time lies after the first."""
    counts = (times - times[0]) / step
    is_off = (np.abs(counts - counts.round()) > _WHOLE * np.maximum(counts, 1)) | (counts < 0)
    if is_off.any():
        k = is_off.argmax()
        raise ValueError(
            f"A map takes whole steps of {step:.12g}, forwards only, but t[{k}] - t[0] is "
            f"{times[k] - times[0]:.12g}. Pass times such as {step:.12g} * np.arange(100)."
        )
    if counts[-1] > MAX_ITERATES:
        raise ValueError(
            f"t spans {counts[-1]:.3g} steps of {step:.12g}; the limit is {MAX_ITERATES}. "
            "Simulate in several parts."
        )
    return counts.round().astype(int)


@dataclass(frozen=True)
class Iteration(Integrator):
    """Here `field` gives the next states, and `time_scale` is the time between iterates."""

    def run(self, start: Array, times: Array, watch: Watch | None = None) -> Array:
        """Return the iterates of each start at `times`, shape (starts, times, states)."""
        counts, z, taken = whole_steps(times, self.time_scale), start, 0
        with np.errstate(all="ignore"):  # a state that is not finite is reported below
            levels, d = self.laws.values(start), self.field(start[:1]).shape[1]
            paths = np.empty((len(start), len(times), d))
            for k, count in enumerate(counts.tolist()):
                while taken < count:
                    taken += 1
                    when = times[0] + taken * self.time_scale
                    z = self._next(z, d, levels, when)
                    if watch:
                        watch(np.arange(len(z)), np.full(len(z), when), z)
                paths[:, k] = z[:, :d]
        return paths

    def _next(self, z: Array, d: int, levels: Array, when: float) -> Array:
        """Return the next iterates, projected onto the laws' `levels`."""
        guess = np.hstack([self.field(z), z[:, d:]])
        if (is_lost := ~(np.abs(guess).max(1) < ESCAPED)).any():
            raise failure(
                int(is_lost.argmax()), when, "the map is undefined or runs off to infinity", ""
            )
        if not self.laws.n_outputs:
            return guess
        end, is_solved = self.project(guess, guess, levels)
        if not is_solved.all():
            raise failure(int(is_solved.argmin()), when, "no state nearby keeps the laws", "")
        return end

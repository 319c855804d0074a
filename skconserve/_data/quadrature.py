"""Time integrals along runs, of any function of the states and drives."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator, make_interp_spline

from .._common import Array
from .drives import is_held, lone_jumps, step_means
from .noise import ORDER, SAMPLES
from .roughness import differences
from .trajectories import Trajectories

DEGREE = 5  # of the course between rows; ten rows a cycle are then enough
_UNEVEN = 3.0  # the ratio of adjacent steps beyond which a spline magnifies noise
_CONVERGES, _ROUNDING = 0.2, 1e-9  # of what the last two degrees added, and of the values
_CORNER = 4  # the order of differences in which a corner outweighs smooth motion
# Of a drive's deviation. No more than the first is allowed for as noise, and a drive that is
# rougher than the second from row to row is a signal of that kind.
_NOISIEST, _ROUGH_SIGNAL = 0.1, 0.5
_LOWER_QUARTILE = 0.3186  # of the size of a standard normal number
_UNIFORM = 12**-0.5  # the deviation of a number drawn between 0 and 1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def course(t: Array, values: Array, degree: int = DEGREE) -> Callable[..., Array]:
    """Return an interpolant along the first axis, of times and the order of a derivative.

    At uneven times a spline magnifies noise, so there it must show that it converges.
    """
    if degree > 1 and np.abs(np.diff(np.log(np.diff(t)))).max(initial=0) > np.log(_UNEVEN):
        splines = (make_interp_spline(t, values, min(k, len(t) - 1)) for k in (1, 3, DEGREE))
        coarse, fine = np.linalg.norm(
            np.diff([s((t[1:] + t[:-1]) / 2) for s in splines], axis=0), axis=1
        )
        if (
            len(t) <= DEGREE
            or (fine > _CONVERGES * coarse + _ROUNDING * np.abs(values).max(0)).any()
        ):
            return PchipInterpolator(t, values)
    return make_interp_spline(t, values, min(degree, len(t) - 1))


def _gains(data: Trajectories, ramps: Array) -> Array:
    """Return how much of each held drive's integral is in each state, shape (drives, states).

    That part has a corner at every jump, which a spline would round off.
    """
    first, n = data.window_starts(_CORNER + 1, SAMPLES), ramps.shape[1]
    if not (n and len(first) > n):
        return np.zeros((n, data.n_states))
    rough = differences(np.hstack([ramps, data.states]), first, _CORNER, t=data.t)
    return np.linalg.lstsq(rough[:, :n], rough[:, n:], rcond=None)[0]


@dataclass(frozen=True)
class Quadrature:
    """Gauss's rule on the step that leads to each row."""

    nodes: Array  # (rows, nodes, states + parameters + drives)
    steps: Array  # (rows,), and 0 at the start of a run
    first: Array  # per row, the first one of its run

    @classmethod
    def of(cls, data: Trajectories, timings: Sequence[str], degree: int = DEGREE) -> Quadrature:
        """Return the rule on standardised runs, along splines of `degree` through their rows."""
        z, first = data.wide, data.starts[data.run]
        nodes = np.repeat(z[:, None], len(_NODES), axis=1)
        steps = data.time_steps
        drives, held = z[:, data.inputs.shape[1] :], np.flatnonzero(is_held(timings))
        levels = step_means(np.roll(drives, 1, axis=0), drives, timings)[:, held]
        ramps = np.cumsum(levels * steps[:, None], axis=0)
        corners = np.zeros(z.shape)
        corners[:, : data.n_states] = ramps @ _gains(data, ramps)
        for run in (run for run in data.slices() if run.stop - run.start > 1):
            t, later = data.t[run] - data.t[run.start], slice(run.start + 1, run.stop)
            times = t[:-1, None] + np.diff(t)[:, None] * (1 + _NODES) / 2
            nodes[later] = course(t, z[run] - corners[run], degree)(times)
            if len(held):
                nodes[later] += course(t, corners[run], 1)(times)
        nodes[:, :, data.inputs.shape[1] + held] = levels[:, None]
        return cls(nodes, steps, first)

    def ends_and_middles(self) -> Array:
        """Return the course at the start, the middle and the end of each step, as `nodes` is."""
        return np.vander([-1, 0, 1], 3) @ np.linalg.inv(np.vander(_NODES)) @ self.nodes

    def integrals(self, function: Callable[[Array], Array]) -> Array:
        """Return the integrals from the start of each run to each row, shape (rows, outputs).

        Where the function is undefined, it adds nothing.
        """
        values = function(self.nodes.reshape(-1, self.nodes.shape[2]))
        values = np.nan_to_num(values, posinf=0, neginf=0).reshape(*self.nodes.shape[:2], -1)
        sums = np.cumsum(_WEIGHTS @ values * self.steps[:, None] / 2, axis=0)
        return sums - sums[self.first]


@dataclass(frozen=True)
class Integrals:
    """Gauss's rule on standardised runs, with two worse ones that show its errors."""

    data: Trajectories
    timings: Sequence[str]
    noise: Array  # of each state

    @cached_property
    def rule(self) -> Quadrature:
        return Quadrature.of(self.data, self.timings)

    @cached_property
    def _worse_rules(self) -> tuple[Quadrature, Quadrature]:
        """A rule of a lower degree, and one on rows that have their noise added again."""
        data, rng = self.data, np.random.default_rng(0)
        noise = np.pad(self.noise, (0, data.inputs.shape[1] - data.n_states))
        shaken = replace(data, inputs=data.inputs + noise * rng.normal(size=data.inputs.shape))
        if data.drives is not None:
            errors = drive_noise(data) * rng.normal(size=data.drives.shape)
            # A jump of a smooth drive may have come at any time within its step.
            for k in np.flatnonzero(~is_held(self.timings)):
                drive = data.drives[:, k]
                errors[:-1, k] += _UNIFORM * np.diff(drive) * lone_jumps(drive, data.run)
            shaken = replace(shaken, drives=data.drives + errors)
        return Quadrature.of(data, self.timings, DEGREE - 2), Quadrature.of(shaken, self.timings)

    def errors(self, function: Callable[[Array], Array]) -> Array:
        """Return how an integral changes with a lower order, and with the noise doubled."""
        others = [rule.integrals(function) for rule in self._worse_rules]
        return np.hstack(others) - self.rule.integrals(function)


def drive_noise(data: Trajectories) -> Array:
    """Return the deviation of each standardised drive's noise.

    It rests on the lower quartile of the differences, so that jumps do not count.
    """
    assert data.drives is not None
    if not len(first := data.window_starts(ORDER + 1, SAMPLES)):
        return np.zeros(data.drives.shape[1])
    sizes = np.abs(differences(data.drives, first, ORDER, t=data.t))
    noise = np.quantile(sizes, 0.25, axis=0) / _LOWER_QUARTILE
    return np.where(noise < _ROUGH_SIGNAL, np.minimum(noise, _NOISIEST), 0)

"""The standardised coordinates in which everything is learned and simulated."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .trajectories import Trajectories, group_mean

RESOLUTION = 1e-9  # of a deviation; standardising leaves a smaller value too few digits
_EXTREME = 10  # powers of ten; the 14th power of a column within them can still be squared
_RADIANS = 0.02, 200.0  # deviations between which a sine is neither a straight line nor noise
UNIFORM_ANGLE = np.pi / np.sqrt(3)  # the deviation of an angle that goes all the way round


@dataclass(frozen=True)
class Scaling:
    """``z = (x - center) / scale`` for states, then parameters. `low` and `high` bound the data."""

    center: Array
    scale: Array
    low: Array
    high: Array
    n_states: int
    angles: list[int]
    points: list[list[int]]
    units: tuple[float, ...] = ()  # what x is counted in, if not in the user's own units
    n_hidden: int = 0  # further states, where the columns are only a projection of many

    @property
    def width(self) -> int:
        """The number of states and parameters that a formula could read."""
        return len(self.scale) + self.n_hidden

    def working(self, alike: Iterable[list[int]] = ()) -> Scaling:
        """Return a scaling in which columns of an extreme size count in a power of ten.

        No power of a column then overflows. Columns that are `alike`, and so may be added or
        subtracted, share their unit unless their sizes are extremely far apart.
        """
        exponents = np.round(np.log10(self.scale))
        exponents[self.angles] = 0
        is_extreme = np.abs(exponents) > _EXTREME
        for group in alike:
            if is_extreme[group].any() and np.ptp(exponents[group]) <= _EXTREME:
                is_extreme[group], exponents[group] = True, exponents[group].max()
        units = np.array([float(f"1e{k:.0f}") for k in exponents * is_extreme])
        if (units == 1).all():
            return self
        center, scale, low, high = np.array([self.center, self.scale, self.low, self.high]) / units
        return replace(
            self, center=center, scale=scale, low=low, high=high, units=(*units.tolist(),)
        )

    def joined(self, other: Scaling) -> Scaling:
        """Return this scaling followed by the columns of another, none of which is a state."""
        center, scale, low, high = np.hstack(
            [(s.center, s.scale, s.low, s.high) for s in (self, other)]
        )
        units = (u for s in (self, other) for u in s.units or [1.0] * len(s.scale))
        given = tuple(units) if self.units or other.units else ()
        return replace(self, center=center, scale=scale, low=low, high=high, units=given)

    @property
    def state_scale(self) -> Array:
        return self.scale[: self.n_states]

    @property
    def offset(self) -> Array:
        """What turns states over their scales into standardised ones."""
        return -self.center[: self.n_states] / self.state_scale

    def may_be_angle(self, column: int) -> bool:
        """Tell whether a column is a declared angle, or varies as one in radians could."""
        if column in self.angles:
            return True
        varies = self.high[column] > self.low[column]
        return bool(varies and _RADIANS[0] < self.scale[column] < _RADIANS[1])

    def standardise(self, x: Array) -> Array:
        """Return rows of states and parameters in standardised coordinates."""
        z = x - self.center
        z /= self.scale
        return z

    def restore(self, z: Array) -> Array:
        """Return standardised rows in the user's units; they may hold the states alone."""
        return self.center[: z.shape[-1]] + self.scale[: z.shape[-1]] * z

    def box(self, margin: float) -> tuple[Array, Array]:
        """Return the standardised training region, widened by a share of its size."""
        low, high = self.standardise(self.low), self.standardise(self.high)
        slack = margin * (high - low + 1e-9)
        slack[self.angles] = np.inf
        return low - slack, high + slack


def fit_scaling(data: Trajectories, angles: list[int], points: list[list[int]]) -> Scaling:
    """Return the scaling by means and deviations, without a few wild runs that would set them."""
    low, high = np.array([(x.min(), x.max()) for x in data.inputs.T]).T.copy()
    center, scale = np.array([_center_and_scale(x, data.run) for x in data.inputs.T]).T
    constant = high - low <= 1e-15 * np.abs(center)
    center[constant] = low[constant]
    scale[constant] = np.where(low == 0, 1, np.abs(low))[constant]
    for angle in angles:
        center[angle] = np.angle(np.exp(1j * data.inputs[:, angle]).mean())
        offset = np.angle(np.exp(1j * (data.inputs[:, angle] - center[angle])))
        scale[angle] = min(offset.std(), UNIFORM_ANGLE) if not constant[angle] else 1
    return Scaling(center.copy(), scale.copy(), low, high, data.n_states, angles, points)


def _center_and_scale(x: Array, run: Array) -> tuple[float, float]:
    median = np.median(group_mean(x, run))
    reach = np.sqrt(group_mean((x - median) ** 2, run))
    typical = np.quantile(reach, 0.75, method="lower")
    if typical > 0 and len(reach) > 3 and reach.max() > 10 * typical:
        x = x[(reach <= 10 * typical)[run]]
    return float(x.mean()), float(x.std())

"""The rate of a sum under the learned equation, at states that no run has visited."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import TINY, Array
from ..._data.trajectories import Trajectories, spread_out
from ..._terms.expansion import Expansion
from ..._tolerances import FLOOR, UNMODELLED
from .pde import Equation

_ROWS, _SIZES = 6, (1.0, 0.6, 0.3)
_WORTH = 2  # independent equations; mixtures of the rows of one run resemble each other
_TRUSTED = 0.02  # an equation with a larger error has no say on the laws
_CROSSES = 30.0  # times the equation's error, at which it leaves a level set


@dataclass(frozen=True)
class LieDerivative:
    """Standardised `rows`, with the `rates` that an equation gives them.

    `error` is the equation's own, as a share of its rates. A law may miss by `floor` besides.
    """

    rows: Array
    rates: Array
    error: float
    floor: float

    @classmethod
    def of(
        cls, data: Trajectories, equation: Equation, error: float, has_curves: bool
    ) -> LieDerivative:
        """Return it at mixtures of two rows' fields, with the first one's parameters and drives.

        Smaller fields tell most, but a curve is known only over the range of the data.
        """
        scaling, d = equation.scaling, data.n_states
        x = scaling.restore(data.take(spread_out(len(data), _ROWS)).wide)
        sizes = np.resize(1.0 if has_curves else _SIZES, len(x))[:, None]
        x[:, :d] = sizes * (0.6 * x[:, :d] + 0.5 * np.roll(x[:, :d], 2, 0))
        rows = scaling.standardise(x)
        return cls(rows, equation.standard_rates(rows), error, FLOOR if has_curves else 0.0)

    def _changes(self, law: Expansion, rate: Expansion | None) -> tuple[Array, Array, Array]:
        """Return a law's gradient, each state's part in its change, and what `rate` leaves over."""
        slope = law.evaluate(self.rows)[1][:, 0]
        parts = slope * self.rates
        return slope, parts, parts.sum(1) - (rate.values(self.rows)[:, 0] if rate else 0.0)

    def refute(self, law: Expansion, rate: Expansion | None) -> bool:
        """Tell whether the equation clearly changes a sum, other than at its `rate`.

        Along a few runs many more sums are constant than the equation keeps. A soliton has those
        of its own equation, and two laws that leak have a steady mixture.
        """
        if not self.error < _TRUSTED:
            return False
        slope, _, left = self._changes(law, rate)
        if rate:  # whose numbers have the errors of an integral over time
            left = (np.abs(left) - UNMODELLED * np.abs(rate.values(self.rows)[:, 0])).clip(0)
        sizes = np.linalg.norm(slope, axis=1) * np.linalg.norm(self.rates, axis=1) + TINY
        return bool(np.mean(np.abs(left) / sizes) > max(_CROSSES * self.error, self.floor))

    def surprise(self, law: Expansion, rate: Expansion | None) -> float:
        """Return minus the logarithm of the chance that the points' changes would cancel so well.

        A sum over many points moves slowly and smoothly, so its own rows are worth few equations.
        """
        _, parts, left = self._changes(law, rate)
        if not (self.error < _TRUSTED and (size := np.linalg.norm(parts)) > 0):
            return 0.0
        return float(-_WORTH * np.log(np.clip(np.linalg.norm(left) / size, self.error, 1)))

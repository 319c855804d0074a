"""The rate of a sum under the learned equation, at states that no run has visited."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._common import TINY, Array
from ..._data.trajectories import Trajectories, spread_out
from ..._terms.expansion import Expansion
from ..._tolerances import FLOOR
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

    def _slope(self, law: Expansion) -> Array:
        return law.evaluate(self.rows)[1][:, 0]

    def refute(self, law: Expansion) -> bool:
        """Tell whether the equation clearly changes a sum.

        Along a few runs many more sums are constant than the equation keeps. A soliton has those
        of its own equation, and two laws that leak have a steady mixture.
        """
        if not self.error < _TRUSTED:
            return False
        slope, rate = self._slope(law), self.rates
        sizes = np.linalg.norm(slope, axis=1) * np.linalg.norm(rate, axis=1) + TINY
        cosine = np.mean(np.abs(np.sum(slope * rate, axis=1)) / sizes)
        return bool(cosine > max(_CROSSES * self.error, self.floor))

    def surprise(self, law: Expansion) -> float:
        """Return minus the logarithm of the chance that the points' changes would cancel so well.

        A sum over many points moves slowly and smoothly, so its own rows are worth few equations.
        """
        changes = self._slope(law) * self.rates
        if not (self.error < _TRUSTED and (size := np.linalg.norm(changes)) > 0):
            return 0.0
        left = np.linalg.norm(changes.sum(1)) / size
        return float(-_WORTH * np.log(np.clip(left, self.error, 1)))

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
_BESIDE = 5.0  # times its change on the runs, by which a law that leaks may change beside them


@dataclass(frozen=True)
class LieDerivative:
    """Standardised `rows`, with the `rates` that an equation gives them.

    The first half of them are the data's, and the second are mixtures of those. `error` is the
    equation's own, as a share of its rates. A law may miss by `floor` besides.
    """

    rows: Array
    rates: Array
    error: float
    floor: float

    @classmethod
    def of(
        cls, data: Trajectories, equation: Equation, error: float, has_curves: bool
    ) -> LieDerivative:
        """Return it at some rows, and at mixtures of two with the first one's other columns.

        Smaller fields tell most, but a curve is known only over the range of the data.
        """
        scaling, d = equation.scaling, data.n_states
        x = scaling.restore(data.take(spread_out(len(data), _ROWS)).wide)
        sizes = np.resize(1.0 if has_curves else _SIZES, len(x))[:, None]
        mixed = x.copy()
        mixed[:, :d] = sizes * (0.6 * x[:, :d] + 0.5 * np.roll(x[:, :d], 2, 0))
        rows = scaling.standardise(np.vstack([x, mixed]))
        return cls(rows, equation.standard_rates(rows), error, FLOOR if has_curves else 0.0)

    def _changes(self, law: Expansion, rate: Expansion | None) -> tuple[Array, Array, Array]:
        """Return a law's gradient, each state's part in its change, and what `rate` leaves over."""
        slope = law.evaluate(self.rows)[1][:, 0]
        parts = slope * self.rates
        return slope, parts, parts.sum(1) - (rate.values(self.rows)[:, 0] if rate else 0.0)

    def crossing(self, law: Expansion, rate: Expansion | None, is_exact: bool) -> float | None:
        """Return the cosine at which the equation leaves a law's level sets, over its limit.

        Along a few runs many more sums are constant than the equation keeps. A soliton has those
        of its own equation, and two laws that leak have a steady mixture. The result is None if
        the equation is too poor to tell.
        """
        if not self.error < _TRUSTED:
            return None
        slope, _, left = self._changes(law, rate)
        sizes = np.linalg.norm(slope, axis=1) * np.linalg.norm(self.rates, axis=1) + TINY
        on_runs, beside = np.mean(np.split(np.abs(left) / sizes, 2), axis=1)
        limit = max(_CROSSES * self.error, self.floor, 0 if is_exact else _BESIDE * on_runs)
        return float(np.nan_to_num(beside / limit))

    def surprise(self, law: Expansion, rate: Expansion | None) -> float:
        """Return minus the logarithm of the chance that the points' changes would cancel so well.

        A sum over many points moves slowly and smoothly, so its own rows are worth few equations.
        """
        parts, left = (np.split(a, 2)[1] for a in self._changes(law, rate)[1:])
        if not (self.error < _TRUSTED and (size := np.linalg.norm(parts)) > 0):
            return 0.0
        return float(-_WORTH * np.log(np.clip(np.linalg.norm(left) / size, self.error, 1)))

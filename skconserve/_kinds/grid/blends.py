"""Ask the learned equation about a sum, on blends of the rows that no run has visited."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch

from ..._common import TINY, Array
from ..._data.trajectories import Trajectories, spread_out
from ..._terms.expansion import Expansion
from ..._tolerances import FLOOR
from .pde import Equation

_ROWS, _SIZES = 6, (1.0, 0.6, 0.3)
_WORTH = 2  # independent equations; blends of one run resemble each other
_TRUSTED = 0.02  # an equation with a larger error has no say on the laws
_CROSSES = 30.0  # times the equation's error, at which it leaves a level set


@dataclass(frozen=True)
class Blends:
    """`error` is the equation's own, as a share of its rates. A law may miss by `floor` besides."""

    rows: torch.Tensor
    rates: Array
    error: float
    floor: float

    @classmethod
    def of(cls, data: Trajectories, equation: Equation, error: float, has_curves: bool) -> Blends:
        """Smaller fields tell most, but a curve is known only over the range of the data."""
        x = data.inputs[spread_out(len(data), _ROWS)]
        sizes = np.resize(1.0 if has_curves else _SIZES, len(x))[:, None]
        rows = torch.from_numpy(sizes * (0.6 * x + 0.5 * np.roll(x, 2, 0)))
        return cls(rows, equation.velocity(rows).numpy(), error, FLOOR * has_curves)

    def _slope(self, law: Expansion) -> Array:
        scaling = law.basis.features.scaling
        return law.evaluate(scaling.standardise(self.rows.numpy()))[1][:, 0] / scaling.scale

    def refute(self, law: Expansion) -> bool:
        """Along a few runs many more sums are constant than the equation keeps.

        A soliton has those of its own equation, and two laws that leak have a steady mixture.
        """
        if not self.error < _TRUSTED:
            return False
        scale = law.basis.features.scaling.scale
        slope, rate = self._slope(law) * scale, self.rates / scale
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

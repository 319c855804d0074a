"""A candidate's values along a few runs, so that a fit can be drawn. They are never stored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._common import Array
from .._data.trajectories import Trajectories, spread_out
from .._terms.function import Function, typical_slope, values_of

_RUNS, _POINTS = 8, 100
_NARROWEST = 0.05  # deviations of the states; a closer view would show rounding as a drift
_MARGIN = 0.06


@dataclass(frozen=True)
class Trace:
    """Times since the start and values, both (runs, points), and the range to show."""

    t: Array
    values: Array  # NaN where the formula is undefined
    low: float
    high: float


def trace_of(
    law: Function, data: Trajectories, n_points: int = _POINTS, supplied: Array | None = None
) -> Trace | None:
    """Sample a law, less what was `supplied`, along standardised runs; None if it is undefined."""
    runs = spread_out(data.n_runs, _RUNS)
    shares = np.linspace(0, 1, min(n_points, data.lengths[runs].max()))
    rows = data.starts[runs, None] + np.outer(data.lengths[runs] - 1, shares).round().astype(int)
    z = data.inputs[rows.ravel()]
    with np.errstate(all="ignore"):
        values = values_of(law, z)[:, 0] - (0 if supplied is None else supplied[rows.ravel(), 0])
        if not (is_defined := np.isfinite(values)).any():
            return None
        narrowest = _NARROWEST * np.nan_to_num(typical_slope(law, z[is_defined]), posinf=0)
    low, high = values[is_defined].min(), values[is_defined].max()
    reach = (0.5 + _MARGIN) * (max(high - low, narrowest, 1e-9 * abs(high)) or 1.0)
    return Trace(
        data.t[rows] - data.t[rows[:, :1]],
        np.where(is_defined, values, np.nan).reshape(rows.shape),
        float((low + high) / 2 - reach),
        float((low + high) / 2 + reach),
    )

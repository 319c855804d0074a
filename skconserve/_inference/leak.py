"""How fast a candidate changes: in its own units, and as a share of its size."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from .._common import TINY, Array
from .._data.sample import Sample
from .._data.statistics import slopes, time_integrals
from .._solve.residuals import Residuals
from .._terms.function import Function
from .._tolerances import CONFIDENCE
from .balance import regress, weighted_changes

# Runs, or pieces of fewer. Each piece has its own level, so a short one tells little of the rate.
_UNITS = 8


def leak(law: Function, sample: Sample, has_rest: bool) -> tuple[float, float, float]:
    """Return the typical change per unit time, the share lost per unit time, and its error.

    The share is that of the value above rest. If the law `has_rest`, that is sought where its
    gradient vanishes.
    """
    own = Residuals.of(law, sample)
    rate = float(np.median(slopes(own.blocks, sample.t, sample.run, own.weights)))
    rest = _stationary_value(law, sample) if has_rest else None
    unit = sample.units(_UNITS)
    share, error = decay_rate(own.blocks, sample.t, own.weights, sample.run, unit, rest)
    if rest is not None:
        # Friction comes and goes with the speed, which blurs it by the square of a radian's loss.
        ripple = share * (share * sample.sampling.period / (2 * np.pi)) ** 2
        error = float(np.hypot(error, ripple))
    return rate, share, error


def decay_rate(
    values: Array, t: Array, weights: Array, run: Array, unit: Array, rest: float | None
) -> tuple[float, float]:
    """Return g in ``I(t) = I(0) - g * integral of (I - rest)``, and its standard error.

    That is the balance regression with the law's own value as its rate term, and is exact for an
    exponential however much is lost. Each `unit` of a run has its own level, so that the units'
    errors are independent. An unknown `rest` is fitted if the loss plainly grows with the level,
    and is otherwise taken to be zero.
    """
    piece = np.unique(unit * len(t) + run, return_inverse=True)[1]
    n_pieces, heights = piece.max() + 1, values - (rest or 0.0)
    columns = np.column_stack([-values, time_integrals(heights[:, None], t, piece), t])
    loss, integral, time = np.hsplit(weighted_changes(columns, piece, weights), 3)
    student = stdtrit(max(unit.max(), 1), 0.977) / 2  # so that two errors cover 95% on few units

    def fit(free: Array) -> tuple[float, float]:
        share, error = regress(loss[:, 0], integral, free, unit, len(t) - n_pieces)
        return share.item(), float(error.item() * student)

    if rest is None and n_pieces >= _UNITS:
        share, error = fit(free=time)  # another rest adds a multiple of the time
        if abs(share) > CONFIDENCE * error:
            return share, error
    return fit(free=time[:, :0])


def _stationary_value(law: Function, sample: Sample) -> float | None:
    """Return the value where the gradient vanishes amid the data, if it does."""
    d, middle = sample.data.n_states, np.median(sample.centers, axis=0)
    size = np.linalg.norm(law.evaluate(sample.collocation_points[::20])[1], axis=2).mean() + TINY

    def point(states: Array) -> Array:
        return np.append(states, middle[d:])[None]

    def gradient(states: Array) -> Array:
        return np.nan_to_num(law.evaluate(point(states))[1][0, 0] / size, nan=1e3).clip(-1e3, 1e3)

    found = least_squares(gradient, middle[:d], max_nfev=15)
    return float(law.values(point(found.x))[0, 0]) if found.cost < 1e-8 else None

"""How fast a candidate changes: in its own units, and as a share of its size."""

from __future__ import annotations

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from .._common import TINY, Array
from .._data.sample import Sample
from .._data.statistics import jackknife_errors, slopes, time_integrals
from .._data.trajectories import group_sum
from .._solve.residuals import Residuals
from .._terms.function import Function
from .._tolerances import CONFIDENCE

_UNITS = 8


def leak(law: Function, sample: Sample, has_rest: bool) -> tuple[float, float, float]:
    """Return the typical change per unit time, the share lost per unit time, and its error.

    The share g solves ``I(t) = I(0) - g * integral of (I - rest)``, which is exact however much is
    lost. The value at rest moves with any constant that is added to the law.
    """
    own = Residuals.of(law, sample)
    rate = float(np.median(slopes(own.blocks, sample.t, sample.run, own.weights)))
    unit = sample.units(_UNITS)
    piece = np.unique(unit * len(sample) + sample.run, return_inverse=True)[1]
    integral = time_integrals(own.blocks[:, None], sample.t, piece)[:, 0]
    change, level = (slopes(a, sample.t, piece, own.weights) for a in (own.blocks, integral))
    counts, owner = np.bincount(piece) - 1, unit[np.searchsorted(piece, np.arange(len(level)))]
    rest = _stationary_value(law, sample) if has_rest else None
    if rest is None and _is_affine(change, level, counts, owner):
        change, level = (a - np.average(a, weights=counts) for a in (change, level))
    share, error = decay_rate(change, level - (rest or 0.0), counts, owner)
    # Friction comes and goes with the speed, which blurs its rate by the square of a radian's loss.
    ripple = share * (share * sample.sampling.period / (2 * np.pi)) ** 2 * (rest is not None)
    return rate, share, float(np.hypot(error, ripple))


def decay_rate(change: Array, height: Array, counts: Array, unit: Array) -> tuple[float, float]:
    """Return the share of their heights that pieces of runs lose per unit time, and its error."""
    lost, whole = (group_sum(np.sign(height) * counts * a, unit) for a in (-change, height))
    share, n = lost.sum() / (whole.sum() + TINY), len(lost)
    error = np.linalg.norm(lost - share * whole) / (whole.sum() + TINY) * (n / max(n - 1, 1)) ** 0.5
    return float(share), float(error * stdtrit(max(n - 1, 1), 0.977) / 2)


def _is_affine(change: Array, level: Array, counts: Array, unit: Array) -> bool:
    """Tell whether the pieces show how the loss grows with the level, which needs no zero."""
    design = np.column_stack([level, np.ones(len(level))]) * np.sqrt(counts)[:, None]
    target = change * np.sqrt(counts)
    if len(level) < _UNITS or not np.isfinite(design.sum() + target.sum()):
        return False
    line = np.linalg.lstsq(design, target, rcond=None)[0]
    errors = jackknife_errors(design, target - design @ line, unit)
    return bool(abs(line[0]) > CONFIDENCE * errors[0])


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

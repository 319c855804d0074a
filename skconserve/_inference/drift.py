"""How far all runs together stray from a law's level sets, beyond what their noise explains.

The fit's test asks for the drift with confidence limits, and for the most that noise could give.
The score asks for the part of the drift that is shown to be no noise. Both read `noise_model`.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import TINY, Array
from .._data.roughness import kinks
from .._data.statistics import centered, limits, root
from .._data.trajectories import group_sum
from .._solve.residuals import Residuals
from .._tolerances import CONFIDENCE
from .noise_model import (
    Distances,
    implied_correlation,
    most_per_roughness,
    state_noise_bound,
    variance_inflation,
)

_WIDTH = 3.0  # standard errors from the slow drift to its lower confidence limit
_JITTER_IF_SMOOTH = 0.5  # the largest share of the squared error that smooth errors show as jitter
_NOISE_IF_SMOOTH = 0.1  # the largest white noise in the states, as a share of a smooth drift
_MOST_JITTER = 3.0  # times the roughest state's noise; more jitter than that is no noise floor
_ROUNDING = 1e-13  # of a value
_RIDGE = 1e-4  # of a squared gradient; less of it beside earlier laws is their own error


def drift_figures(own: Residuals, new: Residuals, is_short: bool) -> dict[str, Any]:
    """Return the figures of the fit's test on a law's drift, by their names in `Evidence`.

    `own` are the residuals of the law as it stands, and `new` those beyond the known laws.
    """
    sample, sampling, weights = new.sample, new.sample.sampling, new.weights
    held = sample.is_held if sample.is_held.sum() > 1 else np.ones(len(sample), bool)
    drift = root(np.mean((own.weights * own.squares)[held]))
    jitter = root(np.mean((own.weights * own.jitter)[held]))
    squared_error, noise_variance = np.mean(weights * new.squares), np.mean(weights * new.noise)

    slow_squares = weights * new.slow_squares()
    slow, lower, upper = limits(slow_squares, _WIDTH)
    if not is_short:  # it bends to its training runs
        _, held_lower, held_upper = limits(slow_squares[held], _WIDTH)
        lower, upper = np.maximum((lower, upper), (held_lower, held_upper))

    distances = _row_distances(new)
    allowance = min(root(distances.largest_noise**2 - noise_variance), sample.sampling.slow_noise)
    if sampling.is_sparse:  # a misfit is then as rough as noise, but each row foretells the next
        bound = state_noise_bound(sample.data)
        allowance = min(allowance, bound)
        lower = max(lower, root(limits(weights * new.squares, _WIDTH)[1] ** 2 - bound**2))

    has_little_jitter = np.mean(weights * new.jitter) < _JITTER_IF_SMOOTH * squared_error
    return {
        "drift": drift,
        "noise_floor": min(jitter, drift, _MOST_JITTER * sampling.noise.max()),
        "error": root(squared_error),
        "typical_error": root(np.mean(own.weights * own.squares)) * own.slope / new.slope,
        "noise": root(noise_variance),
        "bias": float(noise_variance) / sample.smoothing,
        "slow": slow,
        "slow_lower": float(lower),
        "slow_upper": float(upper),
        "allowance": allowance,
        "kinks": kinks(distances.values, distances.run) if sampling.shows_kinks else 0.0,
        "is_smooth": bool(has_little_jitter and sampling.white_level < _NOISE_IF_SMOOTH * slow),
    }


def _row_distances(residuals: Residuals) -> Distances:
    """Return the distances of a sample's rows. No difference spans a gap between its blocks."""
    sample = residuals.sample
    change = centered(residuals.values, sample.data.run)
    weights = np.repeat(residuals.weights, sample.size)
    return Distances(change * np.sqrt(weights), np.repeat(sample.stretch, sample.size))


def joint_distances(
    values: Array, run: Array, weights: Array, gradients: Array, at: Array
) -> list[Distances]:
    """Return each law's distances from the runs' level sets, beyond the laws before it.

    `values` has shape (rows, laws), and `weights` are the rows' sample weights. The `gradients`
    (points, laws, states) are those of a few rows `at` of every run, so a run has one slope for
    all its rows. A Cholesky factor of their Gram matrix takes off the earlier laws.
    """
    changes, ends = centered(values, run, weights), np.cumsum(np.bincount(run))[:-1]
    is_rounding = np.abs(changes).max(0) <= _ROUNDING * np.abs(values).max(0)
    changes[:, is_rounding] = 0
    usual = np.einsum("nkd,nkd->k", gradients, gradients) / len(at)
    parts = []
    for change, own in zip(
        np.split(changes, ends), np.split(gradients, at.searchsorted(ends)), strict=True
    ):
        gram = np.tensordot(own, own, ([0, 2], [0, 2])) / len(own)
        gram += np.diag(_RIDGE * (gram.diagonal() + _RIDGE * usual) + TINY**0.5)
        parts.append(np.linalg.inv(np.linalg.cholesky(gram)) @ change.T)
    return [Distances(series, run, weights) for series in np.hstack(parts)]


def excess_drift(distances: Distances, t: Array, bound: float) -> float:
    """Return a law's drift beyond the noise, as a root mean square distance.

    A drift shows as a trend in the time `t`, or as a scatter about that trend which is larger than
    noise can be. It counts not at all up to those limits, and in full from twice as much. `bound`
    limits the noise of the states.
    """
    values, run = distances.values, distances.run
    weights = np.ones(len(run)) if distances.weights is None else distances.weights
    # With time in each run's own deviations, a slope is the root mean square of its trend.
    totals, t = group_sum(weights, run), centered(t, run, weights)
    t /= np.sqrt(group_sum(weights * t**2, run) / totals + TINY)[run]
    slopes = group_sum(weights * t * values, run) / totals
    shared_trend = abs(np.average(slopes, weights=totals))
    own_trends = root(np.average(slopes**2, weights=totals))
    scatter = root(np.average((values - slopes[run] * t) ** 2, weights=weights))

    allowed = min(distances.largest_noise, bound)
    # A line through two rows leaves no scatter, which then says nothing of the noise.
    size = min(scatter, allowed) if np.bincount(run).max() > 2 else allowed
    ratio = min(size / (distances.roughness + TINY), most_per_roughness()) ** 2
    inflation = variance_inflation(implied_correlation(ratio, stride=np.inf))
    error = size * np.sqrt(inflation) * np.linalg.norm(weights * t) / totals.sum()
    # Runs may all drift one way, or each its own. The squares of the latter sum as a chi-square.
    seen = np.array([shared_trend, own_trends, scatter])
    most = np.array([CONFIDENCE * error, (np.sqrt(len(totals)) + CONFIDENCE) * error, allowed])
    shown = np.clip(np.max(seen / (most + TINY**0.5)) - 1, 0, 1)
    white = min(distances.roughness, bound / most_per_roughness())
    return float(shown) * root(own_trends**2 + scatter**2 - white**2)

"""How far runs stray from a law's level sets, beyond what their noise explains."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._common import TINY, Array
from .._data import statistics as st
from .._data.noise import ALIASED, AS_LARGE, ORDER, SAMPLES, divided_differences
from .._data.roughness import kinks, roughness
from .._data.statistics import centered, unexplained_share
from .._data.trajectories import Trajectories, group_mean, group_sum
from .._solve.residuals import Residuals
from .regressors import smooth_basis

# Noise that correlates by 0.9 from row to row is this many times its roughness, its roughness over
# _STRIDE rows, and the part of it that the row before cannot foretell.
_ROUGHNESS, _SLOW_ROUGHNESS, _INNOVATION = 4.0, 2.0, 2.5
_STRIDE = 4
_CONFIDENCE = 3.5  # standard errors of a trend
_PAIRS, _PAIRS_PER_TERM, _MOST_TERMS = 2000, 6, 120  # of the regression on the row before
_ROUNDING = 1e-13
_RIDGE = 1e-4  # of a squared gradient; less of it beside earlier laws is their own error


def distances(values: Array, run: Array, weights: Array, gradients: Array, at: Array) -> Array:
    """Turn values (rows, laws) into distances from each run's level sets, beyond earlier laws.

    `gradients` (points, laws, states) are those of the rows `at`, which cover every run.
    """
    changes, ends = centered(values, run, weights), np.cumsum(np.bincount(run))[:-1]
    changes *= np.abs(changes).max(0) > _ROUNDING * np.abs(values).max(0)
    usual = np.einsum("nkd,nkd->k", gradients, gradients) / len(at)
    parts = []
    for change, own in zip(
        np.split(changes, ends), np.split(gradients, at.searchsorted(ends)), strict=True
    ):
        gram = np.tensordot(own, own, ([0, 2], [0, 2])) / len(own)
        gram += np.diag(_RIDGE * (gram.diagonal() + _RIDGE * usual) + TINY**0.5)
        parts.append(change @ np.linalg.inv(np.linalg.cholesky(gram)).T)
    return np.concatenate(parts)


def largest_noise(data: Trajectories) -> float:
    """Bound the states' noise by their roughness, and by what each row leaves open of the next.

    The second bound serves where the rows are far apart, as those of a map are.
    """
    order = int(min(ORDER, data.lengths.max() - 1))
    differences = divided_differences(data, data.window_starts(order + 1, SAMPLES), order)
    bound = _ROUGHNESS * np.sqrt(np.mean(differences**2, axis=0))
    first = data.window_starts(2, _PAIRS)
    z, steps = data.inputs[first], data.states[first + 1] - data.states[first]
    design = np.hstack([z, *smooth_basis(z, min(len(z) // _PAIRS_PER_TERM, _MOST_TERMS))])
    if (spare := len(z) - design.shape[1]) > len(z) / 2:
        left = unexplained_share(steps, design) * (steps**2).sum(0) / spare
        bound = np.minimum(bound, _INNOVATION * np.sqrt(left))
    return float(bound.max())


def noise_bounds(data: Trajectories, is_smooth: bool) -> Array:
    """Bound each run's noise: by that of the calmer runs, or by its own if that is white."""
    lower, rough = (_run_roughness(data, order) for order in (ORDER - 2, ORDER))
    bound = largest_noise(data.take((rough <= np.median(rough))[data.run]))
    is_noise = (rough > AS_LARGE * lower) & (rough < ALIASED) & is_smooth
    return np.maximum(bound, _ROUGHNESS * rough * is_noise)


def _run_roughness(data: Trajectories, order: int) -> Array:
    first = data.window_starts(order + 1)
    if not len(first):
        return np.zeros(data.n_runs)
    squares = divided_differences(data, first, order) ** 2
    return np.sqrt(group_mean(squares, data.run[first], data.n_runs).max(1))


def noise_allowance(values: Array, run: Array, weights: Array) -> Array:
    """Return the largest scatter that noise as rough as each column can have."""
    rough, slow = (
        np.array([roughness(column, run, 2, stride, weights) for column in values.T])
        for stride in (1, _STRIDE)
    )
    return np.minimum(_ROUGHNESS * rough, _SLOW_ROUGHNESS * slow)


def excess_drift(distance: Array, data: Trajectories, weights: Array, noise: float) -> Array:
    """Return each law's drift beyond the noise, as a root mean square distance.

    A drift shows as a trend in time, or as a scatter about that trend which is larger than noise
    can be. It counts not at all up to those limits, and in full from twice as much. `noise` bounds
    that of the states.
    """
    t = centered(data.t, data.run, weights)
    t /= np.sqrt(group_sum(weights * t**2, data.run) / group_sum(weights, data.run) + TINY)[
        data.run
    ]
    moments = group_sum((weights * t)[:, None] * distance, data.run)
    sizes = group_sum(weights * t**2, data.run)[:, None] + TINY
    rest = distance - t[:, None] * (moments / sizes)[data.run]
    scatter = np.sqrt(np.average(rest**2, axis=0, weights=weights))
    rough = np.array([roughness(column, data.run, 2, 1, weights) for column in distance.T])
    allowed = np.minimum(noise_allowance(distance, data.run, weights), noise)

    # Autoregressive noise of size s averages out as white noise of size s**2 / roughness does.
    size = np.where(data.lengths.max() > 2, np.minimum(scatter, allowed), allowed)
    size *= np.clip(size / (rough + TINY), 1, _ROUGHNESS)
    error = size * np.linalg.norm(weights * t) / sizes.sum()
    # Runs may all drift one way, or each its own. The squares of the latter sum as a chi-square.
    shared = np.abs(moments.sum(0)) / sizes.sum()
    own = np.sqrt((moments**2 / sizes).sum(0) / sizes.sum())
    limits = _CONFIDENCE * error, (np.sqrt(data.n_runs) + _CONFIDENCE) * error, allowed
    shown = np.max(np.array([shared, own, scatter]) / (np.array(limits) + TINY**0.5), axis=0)
    whole = own**2 + scatter**2 - np.minimum(rough, noise / _ROUGHNESS) ** 2
    return np.sqrt(whole.clip(0)) * np.clip(shown - 1, 0, 1)


def drift_figures(own: Residuals, new: Residuals, is_short: bool) -> dict[str, Any]:
    sample, weights = new.sample, new.weights
    held = sample.is_held if sample.is_held.sum() > 1 else np.ones(len(sample), bool)
    squares = weights * new.slow_squares()
    slow, lower, upper = st.limits(squares, 3)
    if not is_short:  # it bends to its training runs
        lower, upper = np.maximum((lower, upper), st.limits(squares[held], 3)[1:])
    drift, error = st.root(np.mean((own.weights * own.squares)[held])), weights @ new.squares
    is_smooth = weights @ new.jitter < error / 2 and sample.sampling.white_level < slow / 10
    rough = _roughness(new)
    if sample.sampling.is_sparse:  # with noise, no row would foretell the next
        bound = largest_noise(sample.data)
        rough["allowance"] = min(rough["allowance"], bound)
        lower = max(lower, st.root(st.limits(weights * new.squares, 3)[1] ** 2 - bound**2))
    return {
        "drift": drift,
        "noise_floor": min(
            st.root(np.mean((own.weights * own.jitter)[held])),
            drift,
            3 * sample.sampling.noise.max(),
        ),
        "error": st.root(error / len(sample)),
        "typical_error": st.root(np.mean(own.weights * own.squares)) * own.slope / new.slope,
        "noise": st.root(np.mean(weights * new.noise)),
        "bias": float(np.mean(weights * new.noise)) / sample.smoothing,
        "slow": slow,
        "slow_lower": float(lower),
        "slow_upper": float(upper),
        **rough,
        "is_smooth": bool(is_smooth),
    }


def _roughness(new: Residuals) -> dict[str, float]:
    sample = new.sample
    rows = st.centered(new.values, sample.data.run) * np.repeat(np.sqrt(new.weights), sample.size)
    stretch = np.repeat(sample.stretch, sample.size)
    whole = noise_allowance(rows[:, None], stretch, np.ones(len(rows)))[0]
    return {
        "allowance": st.root(whole**2 - np.mean(new.weights * new.noise)),
        "kinks": kinks(rows, stretch) if sample.sampling.shows_kinks else 0.0,
    }

"""Measure how a candidate behaves along runs, and how much of that is noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement
from math import comb

import numpy as np

from .._common import Array
from .._data.sample import Sample
from .._data.trajectories import group_mean
from .._functions.function import Function, gradients_of, values_of
from .._search.rayleigh import orthonormal

_SUSPECT, STRAY = 2.5, 8  # times the median run's drift
_PLAIN = 0.01


@dataclass(frozen=True)
class Evidence:
    """Distances from the candidate's level sets, in units of the states' deviations.

    All but the first two are taken within the level sets of the known laws, so that a known law
    plus a little of anything else gains nothing.
    """

    drift: float  # held-out, noise included
    noise_floor: float  # the share of it that is noise
    noise: float
    slow: float  # the held-out drift without the noise
    least: float  # a lower confidence bound on `slow`
    most: float  # an upper one
    bound: float  # an upper one from all runs
    trend: float  # the steady change that all runs share
    trend_error: float
    spread: float  # between runs
    rate: float  # the typical change per unit time, in the candidate's own units
    suspects: list[int]  # the few runs, if any, that cause much of its drift
    failures: list[int]  # the few, left out above, on which it plainly does not hold


@dataclass(frozen=True)
class Known:
    """The candidates found so far, as a sample sees them."""

    gradients: Array  # (collocation, candidates, states)
    levels: Array  # (runs, parameters + candidates): all that is known to be constant on a run
    precision: float | None = None  # the slow drift of the last one that is not linear

    @classmethod
    def nothing(cls, sample: Sample) -> Known:
        d = sample.data.n_states
        return cls(
            np.zeros((len(sample.collocation), 0, d)), sample.data.inputs[sample.data.starts, d:]
        )

    def __len__(self) -> int:
        return self.gradients.shape[1]

    def plus(self, law: Function, sample: Sample, is_constraint: bool, slow: float | None) -> Known:
        gradients = np.hstack([self.gradients, gradients_of(law, sample.collocation_points)])
        levels = group_mean(values_of(law, sample.data.inputs), sample.data.run)
        levels = self.levels if is_constraint else np.hstack([self.levels, levels])
        return Known(gradients, levels, self.precision if slow is None else slow)

    @cached_property
    def frame(self) -> Array:
        return orthonormal(self.gradients)

    def novel_part(self, gradient: Array) -> Array:
        """Return the part of a gradient (collocation, states) outside the span of the known ones."""
        along = np.einsum("nkd,nd->nk", self.frame, gradient)
        return gradient - np.einsum("nk,nkd->nd", along, self.frame)


def weigh(law: Function, sample: Sample, known: Known) -> Evidence:
    n_runs, run, size = sample.data.n_runs, sample.run, sample.size
    values = values_of(law, sample.data.inputs)[:, 0]
    gradient = gradients_of(law, sample.collocation_points)[:, 0]
    probe_run = run[sample.collocation]
    slope = group_mean((known.novel_part(gradient) ** 2).sum(1), probe_run) + 1e-100
    noise = _noise_variance(values, gradient, sample) / slope

    blocks = values.reshape(-1, size).mean(1)
    counts, level = np.bincount(run), group_mean(blocks, run)
    offset = blocks - level[run]
    squares = offset**2 / (slope * (1 - 1 / counts))[run]
    held = np.bincount(run, sample.is_held, n_runs)
    variance = group_mean(squares, run)
    strays = outlier_runs(variance, held == counts, STRAY)
    is_usual = ~np.isin(np.arange(n_runs), strays)

    is_judged = is_usual & (held > 0)
    held_variance = group_mean(squares[sample.is_held], run[sample.is_held], n_runs)
    excess, error = _excess(held_variance, noise / size, np.minimum(held, counts - 1), is_judged)
    all_excess, all_error = _excess(variance, noise / size, counts - 1, is_usual)
    novelty = slope / (group_mean((gradient**2).sum(1), probe_run) + 1e-100)
    floor, rest = ((v * novelty)[is_judged].mean() for v in (noise, held_variance - noise / size))

    t = sample.data.t.reshape(-1, size).mean(1)
    t = t - group_mean(t, run)[run]
    duration = np.sqrt(group_mean(t**2, run))
    change = group_mean(offset * t, run) / duration
    trends = (change / np.sqrt(slope))[is_usual]
    scatter = trends.var(ddof=1) if len(trends) > 1 else 0
    chance = (noise / size / counts)[is_usual].mean()

    suspects = outlier_runs(variance, np.zeros(n_runs, bool), _SUSPECT)
    return Evidence(
        drift=_root(floor + max(rest, 0)),
        noise_floor=_root(floor),
        noise=_root(noise[is_judged].mean()),
        slow=_root(excess),
        least=_root(max(excess - 3 * error, all_excess - 3 * all_error)),
        most=_root(max(excess, all_excess, 0) + 2 * error),
        bound=_root(max(excess - 2 * error, all_excess, 0) + 2 * all_error),
        trend=abs(float(trends.mean())),
        trend_error=_root(max(scatter, chance) / len(trends)),
        spread=_own_spread(level[is_usual], known.levels[is_usual]) / _root(np.median(slope)),
        rate=float(np.median(change / duration)),
        suspects=suspects if variance[suspects].sum() > variance.sum() / 3 else [],
        failures=[k for k in strays if variance[k] > _PLAIN**2 + 10 * noise[k] / size],
    )


def _own_spread(level: Array, known: Array) -> float:
    """Return the robust deviation of the runs' levels, less what known constants explain.

    An attractor that moves with a parameter differs between runs, but only through it.
    """
    known = known[:, known.std(0) > 0]
    columns = np.column_stack([np.ones(len(level)), (known - known.mean(0)) / known.std(0)])
    design = columns[:, :1]
    for degree in (1, 2, 3):
        if 3 * comb(known.shape[1] + degree, degree) <= min(len(level), 300):
            factors = combinations_with_replacement(columns.T, degree)
            design = np.column_stack([np.prod(group, axis=0) for group in factors])
    rest = level - level.mean()
    rest = rest - design @ np.linalg.lstsq(design, rest, rcond=None)[0]
    low, high = np.quantile(rest, [0.1, 0.9])
    return float(high - low) / 2.56  # for a Gaussian, its deviation


def _noise_variance(values: Array, gradient: Array, sample: Sample) -> Array:
    """Return, per run, the variance that noise gives the candidate.

    Its jitter from row to row measures that directly. On coarse samples the jitter also holds
    drift, so it may not exceed by far what the states' noise explains.
    """
    data, n_runs = sample.data, sample.data.n_runs
    explained = group_mean(gradient**2 @ sample.sampling.noise**2, sample.run[sample.collocation])
    at = np.flatnonzero(sample.is_adjacent)
    jitter = group_mean((values[at + 1] - values[at]) ** 2 / 2, data.run[at], n_runs)
    jitter[np.bincount(data.run[at], minlength=n_runs) == 0] = np.inf
    return np.minimum(jitter, np.where(np.isinf(jitter), 1, 9) * explained)


def _excess(variance: Array, noise: Array, freedom: Array, which: Array) -> tuple[float, float]:
    """Return the mean variance beyond the noise, and its standard error."""
    variance, noise, freedom = variance[which], noise[which], freedom[which]
    return float((variance - noise).mean()), _root(2 * (noise**2 / freedom).sum()) / len(noise)


def outlier_runs(variance: Array, is_held: Array, factor: float) -> list[int]:
    """Return the runs, a tenth at most, that drift `factor` times more than is usual."""
    if len(variance) < 5:
        return []
    usual = max(np.median(variance[part]) for part in (is_held, ~is_held) if part.any())
    worst = np.argsort(-variance)[: max(len(variance) // 10, 1)]
    return sorted(worst[variance[worst] > factor**2 * usual + 1e-12].tolist())


def _root(value: float) -> float:
    return float(np.sqrt(max(value, 0)))

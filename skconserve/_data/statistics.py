"""Statistics of a series of values along runs. All are functions of plain arrays."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy.linalg import orth, solve_triangular
from scipy.sparse import csc_array
from scipy.sparse.csgraph import connected_components
from scipy.special import stdtrit

from .._common import TINY, Array, solved
from .trajectories import group_mean, group_sum, steps_within

SYSTEMATIC = 24  # errors that are smooth in time are worth this many equations, however many rows
MOST_INFORMATION = 1000  # equations that any errors are worth, noise included
_FOLDS = 4
SPANNED = 1e-7  # of a unit column; less than this outside the others is rounding


def root(value: float) -> float:
    """Return the square root, or 0 for an estimate of a square that has come out negative."""
    return float(np.sqrt(max(value, 0)))


def centered(values: Array, group: Array, weights: Array | None = None) -> Array:
    """Return each row less the weighted mean of its group."""
    if weights is None:
        return values - group_mean(values, group)[group]
    shares = weights / group_sum(weights, group)[group]
    return values - group_sum((values.T * shares).T, group)[group]


def liveliest(columns: Array, group: Array) -> int:
    """Return the column that varies most within the groups."""
    return int(np.nan_to_num(centered(columns, group).std(0)).argmax())


def limits(terms: Array, width: float) -> tuple[float, float, float]:
    """Return the root of a mean of squares, and of its confidence limits at `width` errors."""
    mean, error = terms.mean(), terms.std() / np.sqrt(len(terms))
    return root(mean), root(mean - width * error), root(max(mean, 0) + 2 * error)


def from_neighbours(columns: Array, stretch: Array) -> Array:
    """Return for each row the mean of the rows beside it, which share none of its white noise."""
    at = np.arange(len(stretch))
    has_before, has_after = np.diff(stretch, prepend=-1) == 0, np.diff(stretch, append=-1) == 0
    before = np.where(has_before, at - 1, np.where(has_after, at + 1, at))
    after = np.where(has_after, at + 1, before)
    return (columns[before] + columns[after]) / 2


def autocorrelation(values: Array, group: Array) -> float:
    """Return the correlation of successive values of a group, from 0 to nearly 1."""
    at = np.flatnonzero(np.diff(group) == 0)
    a, b = values[at], values[at + 1]
    return float(np.clip(2 * (a @ b) / (a @ a + b @ b + TINY), 0, 0.995))


def n_effective(n: float, correlation: float, bias: float = 0.0) -> float:
    """Return the number of independent equations that `n` equations with errors are worth.

    The errors are white noise plus a part that is smooth in time, as a solver's or a misfit's is.
    More rows average out only the first, so that

        1 / n_effective = correlation**2 / SYSTEMATIC + max(1 / n, bias)

    `correlation` is that of successive errors: 0 if they are white, and 1 if they are smooth.
    `bias` is the share of their variance that no rows average out, although it is not smooth.
    The result is at least `SYSTEMATIC`, or `n` if that is less.
    """
    variance = correlation**2 / SYSTEMATIC + max(1 / max(n, 1), bias)
    return max(1 / variance, min(SYSTEMATIC, n))


def slopes(values: Array, t: Array, group: Array, weights: Array) -> Array:
    """Return each group's least-squares slope in time."""
    t = centered(t, group, weights)
    return group_sum(weights * t * values, group) / (group_sum(weights * t * t, group) + TINY)


def time_integrals(rates: Array, t: Array, run: Array, stretch: Array | None = None) -> Array:
    """Return the columns' integrals over time, from the start of each run to each row.

    Between its stretches, a run goes on at its mean rate.

    The trapezoidal rule is symmetric in time, so the noise in a state cannot foretell its decay.
    """
    steps = np.zeros(rates.shape)
    np.add(rates[1:], rates[:-1], out=steps[1:])
    if stretch is not None:
        after = np.flatnonzero(np.diff(stretch)) + 1
        steps[after] = 2 * group_mean(rates, run)[run[after]]
    steps[1:] *= steps_within(t, run)[:, None] / 2
    # One sum over all would round away a run whose rates are many decades below the others'.
    for part in np.split(steps, np.flatnonzero(np.diff(run)) + 1):
        np.cumsum(part, 0, out=part)
    return steps


def prais_winsten(columns: Array, rho: float, stretch: Array) -> Array:
    """Return columns whose errors of autocorrelation `rho` are white, less each stretch's level."""
    is_first = np.diff(stretch, prepend=-1) > 0
    white = columns.copy()
    white[1:] -= rho * columns[:-1]
    white[is_first] = columns[is_first] * np.sqrt(1 - rho**2)
    level = np.where(is_first, np.sqrt(1 - rho**2), 1 - rho)
    unit = level / np.sqrt(group_sum(level**2, stretch))[stretch]
    levels = csc_array((unit, stretch, np.arange(len(unit) + 1)))
    white -= levels.T @ (levels @ white)
    return white


def explained_share(
    y: Array, design: Array, sizes: Sequence[int], unit: Array, width: float
) -> tuple[float, float]:
    """Return the share of y's variance that a regression foretells on other units than it saw.

    The first columns of `design` are tried, as many as each of `sizes`. Returns the best share,
    and the best lower limit at `width` standard errors.
    """
    # A steep formula spans hundreds of decades, whose squares would overflow.
    y, design = (a / (np.abs(a).max(0) + TINY) for a in map(np.nan_to_num, (y, design)))
    folds = [np.flatnonzero(unit % _FOLDS == k) for k in range(_FOLDS)]
    parts = [design[fold] for fold in folds]
    grams = [part.T @ part for part in parts]
    gram, moment, forecasts = np.sum(grams, 0), y @ design, np.zeros((len(y), len(sizes)))
    ridge = np.diag(1e-9 * gram.diagonal() + TINY**0.5)
    for fold, part, own in zip(folds, parts, grams, strict=True):
        factor = np.linalg.cholesky(gram - own + ridge)
        weights = solve_triangular(factor, moment - y[fold] @ part, lower=True)
        nested = np.where(np.arange(len(moment))[:, None] < np.array(sizes), weights[:, None], 0)
        forecasts[fold] = part @ solve_triangular(factor.T, nested)
    # A polynomial runs wild on a run beyond those that it saw.
    bound = np.quantile(np.abs(y), 0.995) + TINY**0.5
    forecasts, y = (np.clip(a / bound, -1, 1) for a in (forecasts, y))
    forecasts, y = (a / (np.linalg.norm(a, axis=0) + TINY**0.5) for a in (forecasts, y))
    correlation = y @ forecasts
    scores = group_sum(forecasts * (y[:, None] - correlation * forecasts), unit)
    error = np.sqrt(np.maximum((scores**2).sum(0), (1 - correlation**2) / len(y)).clip(0))
    return max(correlation.max(), 0) ** 2, max((correlation - width * error).max(), 0) ** 2


def unexplained_share(y: Array, design: Array) -> Array:
    """Return the share of the squares of each column of y that least squares on a design leave."""
    unit = design / (np.abs(design).max(0) + TINY)
    rest = y - unit @ np.linalg.lstsq(unit, y, rcond=None)[0] if unit.size else y
    return (rest**2).sum(0) / ((y**2).sum(0) + TINY)


def unit_frame(columns: Array) -> Array:
    """Return an orthonormal frame of some columns, whatever their sizes."""
    columns = np.nan_to_num(columns, posinf=0, neginf=0)
    return orth(columns / (np.abs(columns).max(0) + TINY), SPANNED) if columns.size else columns


def own_sizes(columns: Array) -> Array:
    """Return the root mean square of what the other columns leave of each."""
    if not columns.size:
        return np.empty(0)
    sizes = np.sqrt(np.mean(columns**2, axis=0)) + TINY**0.5
    _, values, axes = np.linalg.svd(columns / sizes / np.sqrt(len(columns)), full_matrices=False)
    return sizes / np.linalg.norm(axes / (values[:, None] + TINY**0.25), axis=0)


def clock_share(design: Array, t: Array, run: Array, ridge: float) -> float:
    """Return how much of the time within runs a combination of the columns tells.

    `ridge` charges for its variance between runs, or a solver's slight drift would make a clock.
    """
    t = centered(t, run)
    weights = 1 / np.sqrt(group_mean(t**2, run) + TINY)[run, None]
    t, within, whole = t * weights[:, 0], centered(design, run) * weights, design - design.mean(0)
    gram = within.T @ within + ridge * np.median(weights) ** 2 * whole.T @ whole
    size = np.sqrt(gram.diagonal()) + TINY**0.5
    moment = t @ within / size
    gram = gram / size / size[:, None] + 1e-10 * np.eye(len(size))
    return float(moment @ solved(gram, moment) / (t @ t + TINY))


def surprise(values: Array, parts: Array, run: Array, n_constants: int) -> float:
    """Return minus the logarithm of the chance that unrelated parts would cancel so well.

    It counts steps between means of 1, 2, 4, ... rows, whichever tell most. Those of a random walk
    are independent. Where both a part and what is left of the sum are smooth, Bartlett's formula
    counts fewer.
    """
    best = 0.0
    while len(at := np.flatnonzero(np.diff(run) == 0)) > n_constants:
        rest, steps = (a[at + 1] - a[at] for a in (values, parts))
        size = steps**2
        part = steps[:, size.mean(0).argmax()]
        ratio = (np.mean(rest**2) + TINY) / (np.mean(part**2) + TINY)
        # Where a few steps make all the motion, only those count. Gaussian ones have a third.
        total = size.sum(1)
        share = min(3 / np.sum((total / (total.sum() + TINY)) ** 2 + TINY) / len(at), 1)
        rho = np.prod([autocorrelation(a - a.mean(), run[at]) for a in (rest, part)])
        share *= (1 - rho) / (1 + rho)
        best = max(best, -share * (len(at) - n_constants) * np.log(ratio) / 2)
        first = at[(at - np.searchsorted(run, run[at])) % 2 == 0]
        values, parts = ((a[first] + a[first + 1]) / 2 for a in (values, parts))
        run = run[first]
    return float(best)


def most_surprise(points: Array, run: Array, n_constants: int) -> float:
    """Return the most `surprise` that points (rows, columns) can give, which repeats limit.

    A point that comes again is no new equation. And points repeat because they lie on a grid,
    where a formula takes few values, and hits one exactly by chance.
    """
    distinct, point = np.unique(points, axis=0, return_inverse=True)
    if (n := len(distinct)) == len(points):
        return np.inf
    point, steps = point.ravel(), np.flatnonzero(np.diff(run) == 0)
    links = csc_array((np.ones(len(steps)), (point[steps], point[steps + 1])), shape=(n, n))
    n_levels = connected_components(links, directed=False, return_labels=False)
    return float(max(n - n_levels - n_constants, 0) * np.log(n))


def own_spread(level: Array, known: Array) -> float:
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


def outlier_runs(variance: Array, factor: float, floor: float = 1e-6) -> list[int]:
    """Return the runs, a tenth at most, whose deviation is `factor` times the usual one."""
    if len(variance) < 5:
        return []
    worst = np.argsort(-variance)[: max(len(variance) // 10, 1)]
    return sorted(worst[variance[worst] > factor**2 * np.median(variance) + floor**2].tolist())


def jackknife_errors(jacobian: Array, residual: Array, unit: Array) -> Array:
    """Return the standard errors of least-squares estimates, from leaving out each unit."""
    size = np.linalg.norm(jacobian, axis=0) + TINY**0.5
    jacobian, n = jacobian / size, unit.max() + 1
    curvature, moves = jacobian.T @ jacobian + 1e-13 * np.eye(len(size)), []
    for k in range(n):
        part = jacobian[unit == k]
        moves.append(solved(curvature - part.T @ part, residual[unit == k] @ part))
    squares = (moves - np.mean(moves, axis=0)) ** 2 + TINY**0.5
    # Where a few units own the error, it is itself uncertain: two errors must still cover 95%.
    freedom = np.clip(2 * squares.sum(0) ** 2 / (squares**2).sum(0), 3, max(n - 1, 3))
    return np.sqrt(max(n - 1, 1) * squares.mean(0)) / size * stdtrit(freedom, 0.977) / 2

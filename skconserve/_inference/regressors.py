"""Two regressions on the state: of a candidate's change, and of time itself."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from .._common import Array, ridge_inverse
from .._data import statistics as st
from .._data.sample import Sample
from .._data.scaling import Scaling
from .._data.trajectories import spread_out
from .._solve.residuals import Residuals
from .._tolerances import CONFIDENCE, EXACT, FEWEST_COLUMNS

_UNITS = 24
_HIGHEST_DEGREE = 8
_MOST_WAVES = 8  # states that get a sine and a cosine, in case they are angles that go round
_MOST_COLUMNS = 250
_ROWS_PER_COLUMN = 12
_RIDGE = 1e-6  # beside sums of squares over thousands of standardised rows
_STEEPEST = 0.01  # a clock must vary along runs at least a tenth as much as the states do


def with_waves(z: Array, scaling: Scaling) -> Array:
    """Return standardised rows with a sine and a cosine in place of each angle."""
    phases = scaling.restore(z)[:, scaling.angles]
    return np.hstack([np.delete(z, scaling.angles, axis=1), np.sin(phases), np.cos(phases)])


def inputs(sample: Sample) -> Array:
    """Return each block's mean inputs, with a sine and a cosine for an angle."""
    return with_waves(sample.means(sample.data.inputs), sample.scaling)


def smooth_basis(z: Array, most: int, degree: int = _HIGHEST_DEGREE) -> list[Array]:
    """Return monomials of standardised columns, an array per degree, up to `most` in all."""
    u = (z / np.sqrt(1 + (z / 4) ** 2)).T  # far-out runs would otherwise own every high power
    table, levels = {(): np.ones(len(z))}, [np.ones((len(z), 1))]
    while len(u) and len(levels) <= degree and comb(len(u) + len(levels), len(u)) <= most:
        terms = list(combinations_with_replacement(range(len(u)), len(levels)))
        table = {term: table[term[:-1]] * u[term[-1]] for term in terms}  # type: ignore
        levels.append(np.array(list(table.values())).T)
    return levels


def field_terms(rows: Array, scaling: Scaling, most: int, degree: int = _HIGHEST_DEGREE) -> Array:
    """Return what a rough field is made of, on standardised rows: monomials and waves."""
    angles = [j for j in range(scaling.n_states) if scaling.may_be_angle(j)]
    phases = scaling.restore(rows)[:, angles if len(angles) <= _MOST_WAVES else []]
    z = with_waves(rows, scaling)
    return np.hstack([*smooth_basis(z, most, degree), z, np.sin(phases), np.cos(phases)])


def clock(sample: Sample, gradient: Array | None = None) -> float:
    """Return how well a smooth function of the state tells the time within runs.

    Given a formula's gradient, it may use only what the formula sees: a drifting centre of mass
    is a clock, but says nothing about an energy that ignores it.
    """
    if sample.sampling.is_mixing:
        return 0.0
    at = spread_out(len(sample), 2000)
    run, z = np.unique(sample.run[at], return_inverse=True)[1], inputs(sample)[at]
    if gradient is not None:
        g, d = gradient[at], sample.data.n_states
        varies = g.std(0) > 1e-9 * np.abs(g).max(0)
        seen = np.where(varies, np.argsort(np.argsort(g, 0), 0), sample.centers[at, :d])[
            :, g.any(0)
        ]
        z = np.hstack([(seen - seen.mean(0)) / (seen.std(0) + 1e-100), sample.centers[at, d:]])
    most = max(min(len(at) // _ROWS_PER_COLUMN, 70), z.shape[1] + 1)
    motion = min(sample.sampling.gyration**2 / sample.data.n_states, 1)
    return st.clock_share(np.hstack(smooth_basis(z, most)), sample.t[at], run, _STEEPEST * motion)


def state_dependence(
    new: Residuals, gradient: Array, known: Array, is_linear: bool
) -> dict[str, Any]:
    """Return the figures of the fit's test on how much of a law's change the state explains.

    In an autonomous system dI/dt = grad I . f is a function of the state. Errors are not. So the
    change is regressed on integrals of smooth functions of the state. `gradient` is the law's own,
    and `known` holds those of the earlier laws. The keys are the names in `Evidence`.
    A projection lacks the states, so it gets no `share` from here.
    """
    is_projected = new.sample.scaling.n_hidden > 0
    is_linear |= is_projected  # in a projection's coordinates every sum is
    sample, root_weights = new.sample, np.sqrt(new.weights)
    most = min(len(sample) // _ROWS_PER_COLUMN, _MOST_COLUMNS)
    levels = smooth_basis(inputs(sample), most)
    seen = int(gradient.any(0).sum())
    is_wide = not is_linear and seen * comb(seen + 1, 2) > _MOST_COLUMNS  # no quadratic field fits
    needed = 1
    if not (is_wide or is_linear):  # a linear field takes the gradient times each input
        needed += (1 + seen) * (1 + sample.data.inputs.shape[1])
    has_power = most >= np.clip(needed, FEWEST_COLUMNS, _MOST_COLUMNS)
    # A linear law's gradient is constant, so all the curvature must come from the monomials.
    has_power = bool(has_power and (len(levels) > 2 or not is_linear))
    if np.abs(new.change * root_weights).max() < EXACT:  # rounding needs no explanation
        return {}
    level = (new.levels - new.levels.mean())[sample.run, None]
    # A Hamiltonian field is made of the laws' own gradients, however curved those are.
    fields = np.hstack([gradient, known[:, -2:].reshape(len(known), -1)])
    groups = [levels[0], level, *(_local_rates(new) if is_wide else ()), *levels[1:2]]
    groups += [_outer(new.gradient, f, most) for f in (*levels[:2], fields, *levels[2:5])]
    groups += levels[2:3]
    groups = _within_budget(groups, most)
    rates, sizes = np.hstack(groups), np.cumsum([group.shape[1] for group in groups]).tolist()

    rho = st.autocorrelation(new.change * root_weights, sample.stretch)
    columns = np.column_stack([new.change, st.time_integrals(rates, sample.t, sample.stretch)])
    white = st.prais_winsten(columns, rho, sample.stretch) * root_weights[:, None]
    share, lower = st.explained_share(
        white[:, 0], white[:, 1:], sizes, sample.units(_UNITS), CONFIDENCE
    )
    systematic = st.root(lower * np.mean(new.weights * new.change**2))
    figures = {"systematic": systematic, "is_wide": is_wide}
    return figures if is_projected else figures | {"share": share if has_power else 1.0}


def _local_rates(new: Residuals) -> Iterator[Array]:
    """Yield the change under a field of functions of single states, and under friction."""
    sample = new.sample
    z, at = sample.centers[:, : sample.data.n_states], np.flatnonzero(np.diff(sample.stretch) == 0)
    powers = np.hstack([z[:, :1] ** 0, z, z * z, z * z * z])
    # A field that was fitted to these rows would also foretell their noise.
    if not sample.sampling.is_noisy and _ROWS_PER_COLUMN * powers.shape[1] < len(at):
        design, rates = powers[at] + powers[at + 1], np.diff(z, axis=0)[at]
        rates *= 2 / np.diff(sample.t)[at, None]
        field = powers @ ridge_inverse(design.T @ design, _RIDGE) @ (design.T @ rates)
        yield np.sum(new.gradient * field, axis=1, keepdims=True)
    yield new.gradient * z


def _outer(a: Array, b: Array, most: int) -> Array:
    """Return each column of a times each of b; none if those are more than `most`."""
    a = a[:, a.any(0)]
    if a.shape[1] * b.shape[1] > most:
        return a[:, :0]
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


def _within_budget(groups: list[Array], most: int) -> list[Array]:
    """Return the first group, and each later one that keeps the columns to `most` in all."""
    kept = groups[:1]
    for group in groups[1:]:
        if 0 < group.shape[1] <= most - sum(g.shape[1] for g in kept):
            kept.append(group)
    return kept

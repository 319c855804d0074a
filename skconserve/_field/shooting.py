"""Polish the numbers of Lagrange's equations on short simulations, by multiple shooting.

A balance sees only how runs cross the energy's level sets. Under noise, their phase tells more.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._common import TINY, Array, ridge_inverse
from .._data.preparation import Dataset, cut_into_spans
from .._data.quadrature import Quadrature
from .._data.trajectories import spread_out
from .._terms.evaluation import compiled
from .._terms.expansion import Expansion
from .._terms.formula import column_symbol, constant_symbol
from .._terms.numbers import round_in_turn
from .mechanics import Pairs, lagrange_sides

_SPANS, _LONGEST = 200, 120  # that are simulated, and their rows
_ITERATIONS = 3
_NUDGE = 1e-6
_CHANCE = 3.0  # times the number of constants; a smaller gain in chi-square keeps the round ones


def shot(
    energy: Expansion, power: Expansion, pairs: Pairs, dataset: Dataset
) -> tuple[Expansion, Expansion]:
    """Return the energy and the power whose simulations come nearest to the rows."""
    sampling, scaling, d = dataset.sampling, dataset.wide_scaling, dataset.data.n_states
    if not (dataset.drives and sampling.is_noisy and not sampling.is_sparse):
        return energy, power
    spans = cut_into_spans(dataset.data, sampling, None)
    length = int(np.clip(np.median(spans.lengths) - 1, 2, _LONGEST))
    place = np.arange(len(spans)) - spans.starts[spans.run]
    first = np.flatnonzero((place % length == 0) & (place + length <= spans.lengths[spans.run]))
    first = first[spread_out(len(first), _SPANS)]
    part = spans.take((first[:, None] + np.arange(length)).ravel())
    part = replace(part, run=np.arange(len(part)) // length, labels=first)
    rule = Quadrature.of(part, dataset.timings)
    others = scaling.restore(rule.ends_and_middles()).reshape(len(first), length, 3, -1)[..., d:]
    given = np.append(energy.coefficients, power.coefficients)
    order = np.argsort(given != 1, kind="stable")  # so that the one that has the scale is first
    given, back, symbols = given[order], order.argsort(), [*map(constant_symbol, range(len(given)))]
    sides = lagrange_sides(energy, power, [symbols[k] for k in back], pairs, scaling)
    field = compiled(sides, [*map(column_symbol, range(len(scaling.scale))), *symbols])
    rows = scaling.restore(part.states).reshape(len(first), length, d)
    noise = scaling.state_scale * np.maximum(sampling.noise, sampling.level / 10)
    steps = rule.steps.reshape(len(first), length)

    def misses(starts: Array, shares: Array) -> Array:
        """Both have a first axis for the variants that are simulated side by side."""
        paths = _paths(field, starts * noise, given * shares, others, steps)
        return ((paths - rows) / noise).reshape(*starts.shape[:2], -1)

    shares, covariance = _gauss_newton(misses, rows[:, 0] / noise, len(given))
    if (shares == 1).all():
        return energy, power
    covariance = covariance * given[1:] * given[1:, None]
    errors = np.sqrt(np.abs(covariance.diagonal())) / 4
    numbers = np.append(given[0], round_in_turn((given * shares)[1:], covariance, errors))[
        back, None
    ]
    n = len(energy.basis)
    return Expansion(energy.basis, numbers[:n]), Expansion(power.basis, numbers[n:])


def _paths(
    field: Callable[..., list[Array]], x: Array, numbers: Array, others: Array, steps: Array
) -> Array:
    """Take a classical Runge-Kutta step to each row; x has shape (variants, spans, states)."""

    def slope(states: Array, rest: Array) -> Array:
        columns = *states.transpose(2, 0, 1), *rest.T, *numbers.T[..., None]
        return np.stack(np.broadcast_arrays(*field(*columns)), axis=2)

    path = [x]
    for h, (start, middle, end) in zip(
        steps.T[1:, :, None], others.transpose(1, 2, 0, 3)[1:], strict=True
    ):
        first = slope(x, start)
        second = slope(x + h / 2 * first, middle)
        third = slope(x + h / 2 * second, middle)
        path.append(x := x + h / 6 * (first + 2 * (second + third) + slope(x + h * third, end)))
    return np.stack(path, axis=2)


def _gauss_newton(
    misses: Callable[[Array, Array], Array], starts: Array, n: int
) -> tuple[Array, Array]:
    """Fit each span's start, and factors on all numbers but the first, which has the scale.

    Returns the factors and their covariance. They are all 1 unless the gain is beyond chance.
    """
    d, shares = starts.shape[1], np.ones(n)
    nudges = np.delete(_NUDGE * np.eye(1 + d + n), 1 + d, axis=0)[:, 1:]
    covariance = np.eye(n - 1)
    for _ in range(_ITERATIONS):
        usual, *moved = misses(starts + nudges[:, None, :d], shares + nudges[:, d:])
        slopes = (np.array(moved) - usual).transpose(1, 2, 0) / _NUDGE
        if not np.isfinite(slopes).all():
            return np.ones(n), covariance
        by_start, rest = slopes[..., :d], np.dstack([slopes[..., d:], usual])
        follows = np.linalg.pinv(by_start) @ rest
        rest = (rest - by_start @ follows).reshape(-1, n)
        curvature = rest[:, :-1].T @ rest[:, :-1] / (np.mean(rest[:, -1] ** 2) + TINY)
        covariance = ridge_inverse(curvature, 1.0)
        step = -np.linalg.lstsq(rest[:, :-1], rest[:, -1], rcond=None)[0]
        shares, starts = shares + np.append(0, step), starts - follows @ np.append(step, 1)
    change = shares[1:] - 1
    is_sound = change @ curvature @ change > _CHANCE * n and step @ curvature @ step < 1
    return shares if is_sound else np.ones(n), covariance

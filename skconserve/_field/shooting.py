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
from .._solve.gauss_newton import DenseModel, gauss_newton
from .._terms.evaluation import compiled
from .._terms.expansion import Expansion
from .._terms.formula import column_symbol, constant_symbol
from .._terms.numbers import round_in_turn
from .mechanics import Pairs, lagrange_sides

_SPANS, _LONGEST = 200, 120  # that are simulated, and their rows
_ITERATIONS = 3
_GAIN = 1e-6  # of the squared misses, which is far less than one in chi-square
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
        """Return the paths less the rows, over the noise: (variants, spans, rows * states)."""
        paths = _paths(field, starts * noise, given * shares, others, steps)
        return ((paths - rows) / noise).reshape(*starts.shape[:2], -1)

    found = _fitted_shares(_Shots(misses, rows[:, 0] / noise, np.ones(len(given))))
    if found is None:
        return energy, power
    shares, covariance = found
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
    """Return the paths from x, (variants, spans, states), by one Runge-Kutta step per row."""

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


class _Shots:
    """The spans simulated from `starts`, with all numbers but the first scaled by `shares`.

    The first number has the scale. `matrix` and `target` are the least-squares problem for a step
    of the other shares, once each span's start follows.
    """

    def __init__(
        self, misses: Callable[[Array, Array], Array], starts: Array, shares: Array
    ) -> None:
        self._misses, self._starts, self.shares = misses, starts, shares
        d, n = starts.shape[1], len(shares)
        nudges = np.delete(_NUDGE * np.eye(1 + d + n), 1 + d, axis=0)[:, 1:]
        usual, *moved = misses(starts + nudges[:, None, :d], shares + nudges[:, d:])
        slopes = (np.array(moved) - usual).transpose(1, 2, 0) / _NUDGE
        self.cost = np.inf
        if np.isfinite(slopes).all():
            by_start, rest = slopes[..., :d], np.dstack([slopes[..., d:], usual])
            self._follows = np.linalg.pinv(by_start) @ rest
            rest = (rest - by_start @ self._follows).reshape(-1, n)
            self.matrix, self.target = rest[:, :-1], -rest[:, -1]
            self.cost = float(np.sum(usual**2))

    def linearised(self) -> DenseModel[_Shots]:
        return DenseModel(self.matrix, self.target, self.cost, self._moved)

    def _moved(self, step: Array) -> tuple[_Shots, float]:
        starts = self._starts - self._follows @ np.append(step, 1)
        shots = _Shots(self._misses, starts, self.shares + np.append(0, step))
        return shots, shots.cost


def _fitted_shares(shots: _Shots) -> tuple[Array, Array] | None:
    """Return the best shares and their covariance; None unless they settle, and beyond chance."""
    if shots.cost == np.inf:
        return None
    shots = gauss_newton(shots, _Shots.linearised, _ITERATIONS, _GAIN)[0]
    curvature = shots.matrix.T @ shots.matrix / (np.mean(shots.target**2) + TINY)
    change, rest = shots.shares[1:] - 1, np.linalg.lstsq(shots.matrix, shots.target, rcond=None)[0]
    if change @ curvature @ change > _CHANCE * len(shots.shares) and rest @ curvature @ rest < 1:
        return shots.shares, ridge_inverse(curvature, 1.0)
    return None

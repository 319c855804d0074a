"""Positions and their velocities, and columns that have no equation of their own."""

from __future__ import annotations

import numpy as np

from .._common import TINY
from .._data.neighbours import rates_and_powers, velocity_columns
from .._data.statistics import root
from .._terms.expansion import Expansion, add_expansions
from .._terms.features import Identity
from .._terms.function import Function, values_of
from .._terms.numbers import recognised, significant
from .._terms.products import to_basis
from .._tolerances import SHOWN
from .mechanics import Pairs
from .sparse import information_in
from .task import Task

_ESTIMATED = 0.03  # of a velocity; differences and smoothing change it by less
# Smoothing shrinks fast motion more than slow, so it leaves a miss beyond the noise, of at least
# this share of the shrinkage. Another unit leaves none.
_UNEVEN, _NOISE_MARGIN = 0.1, 2.0  # the second is how far a noise's variance may be underestimated
_EXPLAINED = 0.1  # of what the velocity alone leaves, that true further terms would leave
_FEW, _EXACT = 3, 1e-6  # more terms than the first are no true ones, unless they leave the second
_UNLEARNED, _LEARNED = 0.5, 0.15  # of a column's own rate


def velocity_pairs(task: Task, names: list[str]) -> Pairs:
    """Return each position's velocity, and the factor in front of it."""
    dataset, windows = task.dataset, task.windows
    if dataset.is_map:
        return {}
    sampling = dataset.sampling
    variances = (sampling.white_noise * dataset.scaling.state_scale) ** 2
    rates, powers, rate_noise = rates_and_powers(dataset.data, sampling)
    x, pairs = windows.average(dataset.scaling.restore(windows.points)), {}
    for q, v in velocity_columns(rates, powers[..., 0], rate_noise).items():
        rate, speed = windows.velocity[:, q] * dataset.scaling.scale[q], x[:, v]
        factor = float(rate @ speed / (speed @ speed + TINY))
        miss = np.linalg.norm(rate - factor * speed) / (np.linalg.norm(speed) + TINY)
        error = float(miss / information_in(windows, dataset) ** 0.5 + 1e-12 * factor)
        noise = variances[q] * np.mean(windows.gain**2)
        noise += variances[v] * factor**2 * np.mean((windows.weights**2).sum(1))
        excess = root(miss**2 - _NOISE_MARGIN * noise / np.mean(speed**2 + TINY))
        allowed = min(max(excess / _UNEVEN, SHOWN * error), _ESTIMATED)
        is_one = abs(factor - 1) < allowed or names[v] == f"{names[q]}_dot"
        pairs[q] = (
            v,
            1.0 if is_one else recognised(factor, error) or significant(factor, error / 10),
        )
    return pairs


def with_plain_positions(task: Task, field: Expansion, pairs: Pairs, names: list[str]) -> Expansion:
    """Return the field with dq/dt = v where further terms only follow a velocity's errors."""
    scaling = task.dataset.scaling
    if not pairs:
        return field
    speeds, factors = zip(*pairs.values(), strict=True)
    matrix = np.eye(scaling.n_states)[[*pairs]] * np.array(factors)[:, None] / scaling.state_scale
    alone = Expansion(to_basis([(Identity(v),) for v in speeds], scaling), matrix)
    bare, whole = (task.validation.shares(f) for f in (alone, field))
    is_plain, counts = np.zeros(scaling.n_states), np.count_nonzero(field.coefficients, axis=0)
    for q, v in zip(pairs, speeds, strict=True):
        is_imitation = whole[q] > _EXPLAINED * bare[q] or (counts[q] > _FEW and whole[q] > _EXACT)
        is_estimated = names[v] == f"{names[q]}_dot"
        is_plain[q] = (is_imitation or is_estimated) and bare[q] < 2 * _ESTIMATED
    if not is_plain.any():
        return field
    both = add_expansions([alone.mix(np.diag(is_plain)), field.mix(np.diag(1 - is_plain))])
    used = np.flatnonzero(both.coefficients.any(1))
    return Expansion(both.basis.subset(used), both.coefficients[used])


def may_lack_velocities(task: Task, field: Function, pairs: Pairs) -> bool:
    """Tell whether the columns could be positions alone, whose rates the rows would give.

    A table that holds a velocity or a momentum explains the rate of its position, in any units.
    """
    dataset = task.dataset
    if pairs or dataset.is_map or dataset.sampling.is_coarse:
        return False
    moves = task.windows.velocity.any(0)
    return bool((task.validation.shares(field)[moves] > _LEARNED).all())


def likely_drives(task: Task, field: Function, pairs: Pairs) -> list[int]:
    """Return the states whose rates nothing explains, if they act on others that are learned."""
    shares, z = (
        task.validation.shares(field),
        task.windows.points[:: len(task.windows.points) // 200 + 1],
    )
    speeds = [v for v, _ in pairs.values()]
    free = [j for j in np.flatnonzero(shares > _UNLEARNED).tolist() if j not in speeds]
    others = np.delete(np.arange(len(shares)), free)
    if not (free and len(others) and shares[others].max() < _LEARNED):
        return []
    usual = values_of(field, z)[:, others]
    moves = (values_of(field, z * (np.arange(z.shape[1]) != j))[:, others] - usual for j in free)
    return [
        j
        for j, move in zip(free, moves, strict=True)
        if (move.std(0) > _ESTIMATED * usual.std(0)).any()
    ]

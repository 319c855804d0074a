"""Where a driven system is at rest. A rate measures its columns from there, and not from zero.

With 300 added to a force f, the power f*v is nearly 300*v, in which any term of an energy can
hide. These are first guesses, made before any law is known; `origins` fits them to a balance.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from .._common import TINY, Array
from .._data import statistics as st
from .._data.preparation import Dataset
from .._data.quadrature import Quadrature
from .._terms.numbers import PRECISION, recognised, significant
from .._tolerances import FLOOR, SHOWN

_UNDETERMINED = 1e-3  # of a linear field's largest rate; along a slower direction any point rests


def written_origin(value: float, error: float, scale: float) -> float:
    """Return zero unless the data rule it out, and else the roundest number that they allow."""
    if abs(value) <= SHOWN * error + PRECISION * scale:
        return 0.0
    error = max(error, PRECISION * max(scale, abs(value)))
    return recognised(value, error) or significant(value, error / 2)


def first_origins(
    dataset: Dataset, pairs: Mapping[int, int], rule: Quadrature
) -> tuple[float, ...]:
    """Return an origin for each state, parameter and drive, in its own unit.

    A velocity has the one at which its position stands still. A drive that never passes through
    zero has its neutral value. All others have zero.
    """
    scaling, data = dataset.wide_scaling, dataset.data
    origins = np.zeros(len(scaling.scale))
    for j in range(data.inputs.shape[1], len(origins)):
        if not scaling.low[j] <= 0 <= scaling.high[j]:
            origins[j] = _neutral(dataset, j)
    integrals = _linear_integrals(rule)
    for q, v in pairs.items():
        at, error = standstill(data.states[:, q], integrals[:, [0, 1 + v]], data.run)
        scale = scaling.scale.item(v)
        value = scaling.center.item(v) + scale * at
        if abs(value) > FLOOR * scale:
            origins[v] = written_origin(value, error * scale, scale)
    return tuple(origins.tolist())


def _neutral(dataset: Dataset, column: int) -> float:
    """Return the value of a drive that holds the states at zero, or else its mean."""
    scaling = dataset.wide_scaling
    value, scale = scaling.center.item(column), scaling.scale.item(column)
    if dataset.neutral is not None:
        neutral = value + scale * dataset.neutral.item(column - dataset.data.inputs.shape[1])
        value = neutral if scaling.low[column] <= neutral <= scaling.high[column] else value
    return written_origin(value, FLOOR * scale, scale)


def standstill(position: Array, integrals: Array, span: Array) -> tuple[float, float]:
    """Return the velocity at which a position stands still, and its standard error.

    `integrals` are those of 1 and of the velocity, shape (rows, 2).
    """
    y, x = st.centered(position, span), st.centered(integrals, span)
    offset, slope = np.linalg.lstsq(x, y, rcond=None)[0]
    at = -offset / (slope + TINY)
    residual, moved = y - x @ [offset, slope], x @ [[1, -at], [0, 1]]
    return float(at), float(st.jackknife_errors(moved, residual, span)[0] / abs(slope + TINY))


def equilibrium(
    dataset: Dataset, rule: Quadrature, origins: Sequence[float], states: Sequence[int]
) -> tuple[float, ...]:
    """Return `origins` with some `states` moved to where the best linear field vanishes."""
    data, scaling, d = dataset.data, dataset.wide_scaling, dataset.data.n_states
    y, x = (st.centered(a, data.run) for a in (data.states, _linear_integrals(rule)))
    field = np.linalg.lstsq(x, y, rcond=None)[0]
    others = scaling.standardise(np.array(origins))
    others[: data.inputs.shape[1]] = 0
    rest = np.linalg.lstsq(field[1 : 1 + d].T, -np.append(1, others) @ field, _UNDETERMINED)[0]
    values = scaling.restore(rest).tolist()
    return tuple(values[j] if j in states else origin for j, origin in enumerate(origins))


def _linear_integrals(rule: Quadrature) -> Array:
    """Return the integrals of 1 and of each standardised column, shape (rows, 1 + columns)."""
    return rule.integrals(lambda z: np.column_stack([np.ones(len(z)), z]))

"""Linear relations that hold in every row: constant, duplicated and summed columns."""

from __future__ import annotations

import numpy as np
from scipy.linalg import solve_triangular

from .._common import Array
from .._data.noise import ROUNDING
from .._data.sample import Sample
from .._data.scaling import Scaling
from .._functions.expansion import Expansion
from .._library.basis import Basis
from .._library.features import Feature, Features
from .simplify import simple_numbers

_WIDEST = 0.2  # a relation that holds only this well says nothing, even if noise explains it


def linear_constraints(sample: Sample, scaling: Scaling) -> dict[int, Expansion]:
    """Map each state that earlier ones determine to the relation that does so."""
    plain = [j for j in range(scaling.n_states) if j not in scaling.angles]
    z = sample.data.states - sample.data.states.mean(0)
    if len(z) < 3 * len(plain):
        return {}
    noise = sample.sampling.noise * sample.sampling.is_resolved
    free: list[int] = []
    found = {}
    factor = np.linalg.qr(z, mode="r") / np.sqrt(len(z))  # has the second moments of z
    for j in plain:
        c, miss = _regress(factor, free, j)
        level = 1.2 * np.linalg.norm(c * noise[[*free, j]]) + ROUNDING / 3
        if miss > min(level, _WIDEST):
            free.append(j)
            continue
        used = list(free)
        for k in free:
            fewer = [i for i in used if i != k]
            used = fewer if _regress(factor, fewer, j)[1] <= 1.1 * miss + 1e-9 else used
        found[j] = _relation(factor, used, j, scaling)
    return found


def _regress(factor: Array, columns: list[int], j: int) -> tuple[Array, float]:
    r = np.asarray(np.linalg.qr(factor[:, [*columns, j]], mode="r"))
    weights = solve_triangular(r[:-1, :-1], -r[:-1, -1]) if columns else []
    return np.append(weights, 1), abs(float(r[-1, -1]))


def _relation(factor: Array, used: list[int], j: int, scaling: Scaling) -> Expansion:
    columns, (weights, miss) = [*used, j], _regress(factor, used, j)
    c = weights / scaling.scale[columns]
    matrix, limit = factor[:, columns] * scaling.scale[columns], (1.05 * miss + 1e-9) / abs(c[0])
    c = c / c[0]
    roundest = np.array([simple_numbers(value)[0] for value in c])
    c = roundest if np.linalg.norm(matrix @ roundest) <= limit else c
    features = Features(scaling, tuple(Feature("identity", (k,)) for k in columns))
    return Expansion(Basis(features, tuple((k,) for k in range(len(c)))), c[:, None])

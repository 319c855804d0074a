"""Linear relations that hold in every row: constant, duplicated and summed columns."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._common import Array, ridge_inverse, solved
from ...._data.noise import ROUNDING
from ...._data.sample import Sample
from ...._data.statistics import jackknife_errors
from ...._terms.expansion import Expansion
from ...._terms.features import Identity
from ...._terms.numbers import PRECISION, round_in_turn
from ...._terms.products import to_basis
from ...kind import Proposal

_WIDEST = 0.2  # a relation that holds only this well says nothing, even if noise explains it
_RIDGE = 1e-13


def linear_constraints(sample: Sample) -> Iterator[tuple[int, Proposal]]:
    """Yield each state that earlier ones determine, with the relation that does so."""
    scaling = sample.scaling
    plain = [j for j in range(scaling.n_states) if j not in scaling.angles]
    z = sample.data.states - sample.data.states.mean(0)
    if len(z) < 3 * len(plain):  # too few rows to fit a relation, but a total needs no fit
        basis = to_basis([(Identity(j),) for j in plain], scaling)
        if len(plain) > 1:
            errors = np.append(0, np.full(len(plain) - 1, np.nan))
            yield plain[-1], Proposal(Expansion(basis, np.ones((len(plain), 1))), None, errors)
        return
    noise = sample.sampling.noise if sample.sampling.is_resolved else np.zeros(scaling.n_states)
    free: list[int] = []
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
        yield j, _relation(factor, [*used, j], sample)


def _regress(factor: Array, columns: list[int], j: int) -> tuple[Array, float]:
    r = np.asarray(np.linalg.qr(factor[:, [*columns, j]], mode="r"))
    weights = solved(r[:-1, :-1], -r[:-1, -1]) if columns else np.zeros(0)
    return np.append(weights, 1), abs(float(r[-1, -1]))


def _relation(factor: Array, columns: list[int], sample: Sample) -> Proposal:
    """Fit by total least squares, which noise does not bias, and round within the errors."""
    scale = sample.scaling.scale[columns]
    noise = np.maximum(sample.sampling.white_noise[columns], ROUNDING)
    c = np.linalg.svd(factor[:, columns] / noise)[2][-1] / noise / scale
    c = c / c[0]
    x = sample.data.states[:, columns] * scale
    x -= x.mean(0)
    errors = jackknife_errors(x[:, 1:], x @ c, np.repeat(sample.units(20), sample.size))
    errors = np.append(0, np.maximum(errors, PRECISION * np.abs(c[1:])))
    rounded = c.copy()
    if len(c) > 1:
        covariance = ridge_inverse(factor[:, columns[1:]].T @ factor[:, columns[1:]], _RIDGE)
        covariance /= np.outer(scale[1:], scale[1:])
        rounded[1:] = round_in_turn(c[1:], covariance, errors[1:], recognise=True)
    basis = to_basis([(Identity(j),) for j in columns], sample.scaling)
    return Proposal(Expansion(basis, rounded[:, None]), c, errors)

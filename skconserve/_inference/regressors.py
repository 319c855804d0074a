"""Two regressions on the state: of a candidate's change, and of time itself."""

from __future__ import annotations

from itertools import combinations_with_replacement
from math import comb
from typing import Any

import numpy as np

from .._common import Array
from .._data.sample import Sample
from .._data.trajectories import spread_out
from . import statistics as st
from .residuals import Residuals
from .tolerances import CONFIDENCE

_UNITS = 24
_MOST_COLUMNS = 150
_ROWS_PER_COLUMN = 12


def smooth_basis(sample: Sample, z: Array, most: int) -> list[Array]:
    """Return monomials of the bounded inputs, an array per degree, up to `most` in all."""
    angles = sample.scaling.angles
    phases = sample.scaling.restore(z)[:, angles]
    plain = np.delete(z, angles, axis=1)
    # Far-out runs would otherwise own every high power.
    u = np.hstack([plain / np.sqrt(1 + (plain / 4) ** 2), np.sin(phases), np.cos(phases)]).T
    table, levels = {(): np.ones(len(z))}, [np.ones((len(z), 1))]
    while len(levels) <= 8 and comb(len(u) + len(levels), len(u)) <= most:
        terms = list(combinations_with_replacement(range(len(u)), len(levels)))
        table = {term: table[term[:-1]] * u[term[-1]] for term in terms}  # type: ignore
        levels.append(np.array(list(table.values())).T)
    return levels


def clock(sample: Sample) -> float:
    """Return how well a smooth function of the state tells the time within runs."""
    at = spread_out(len(sample), 2000)
    run = np.unique(sample.run[at], return_inverse=True)[1]
    most = max(min(len(at) // _ROWS_PER_COLUMN, 70), sample.centers.shape[1] + 1)
    levels = smooth_basis(sample, sample.means(sample.data.inputs)[at], most)
    return st.clock_share(np.hstack(levels), sample.t[at], run)


def state_dependence(new: Residuals, gradient: Array, known: Array) -> dict[str, Any]:
    """Regress a candidate's change on integrals of smooth functions of the state.

    In an autonomous system dI/dt = grad I . f is a function of the state. Errors are not.
    """
    sample, root_weights = new.sample, np.sqrt(new.weights)
    most = min(len(sample) // _ROWS_PER_COLUMN, _MOST_COLUMNS)
    levels = smooth_basis(sample, sample.means(sample.data.inputs), most)
    level = (new.levels - new.levels.mean())[sample.run, None]
    # A Hamiltonian field is made of the laws' own gradients, however curved those are.
    fields = np.hstack([gradient, known[:, -2:].reshape(len(known), -1)])
    groups = [levels[0], level, *levels[1:3]]
    groups += [_outer(new.gradient, f, most) for f in (*levels[:2], fields, *levels[2:])]
    rates = np.hstack(_within_budget(groups, most))
    sizes = np.cumsum([group.shape[1] for group in _within_budget(groups, most)]).tolist()

    rho = st.autocorrelation(new.change * root_weights, sample.stretch)
    columns = np.column_stack([new.change, st.time_integrals(rates, sample.t, sample.stretch)])
    white = st.prais_winsten(columns, rho, sample.stretch) * root_weights[:, None]
    share, lower = st.explained_share(
        white[:, 0], white[:, 1:], sizes, sample.units(_UNITS), CONFIDENCE
    )
    return {"share": share, "systematic": st.root(lower * np.mean(new.weights * new.change**2))}


def _outer(a: Array, b: Array, most: int) -> Array:
    a = a[:, a.any(0)]
    if a.shape[1] * b.shape[1] > most:
        return a[:, :0]
    return (a[:, :, None] * b[:, None]).reshape(len(a), -1)


def _within_budget(groups: list[Array], most: int) -> list[Array]:
    kept = groups[:1]
    for group in groups[1:]:
        if 0 < group.shape[1] <= most - sum(g.shape[1] for g in kept):
            kept.append(group)
    return kept

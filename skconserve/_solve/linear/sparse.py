"""A basis of a null space whose vectors have one sign where that can be, and few entries."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import null_space, qr, solve_triangular
from scipy.optimize import linprog

from ..._common import TINY, Array
from ..._tolerances import SHOWN
from .space import NullSpace

DISTINCT = 0.05  # the sine between a law and the others; at less, it is not told from them
_IDLE = 14.0  # the chi-square that an entry must save, among the many that could by chance
_BELONGS = 0.1  # the odds that a column belongs to a law, before the data are seen
_TRIALS = 3  # of the steps that seem to simplify a law, the best first
_TIE = 1e-3  # of an entry's cost; of two equal laws, that of the earlier columns wins


def sparse_basis(space: NullSpace, known: Array, tick: Callable[[], None]) -> list[Array]:
    """Return the simplest vectors that span the space with the rows of `known`, simplest first."""
    inside = known @ space.basis.T
    rest = null_space(inside, DISTINCT / 10).T @ space.basis if len(known) else space.basis
    if not len(rest):
        return []
    pivots = qr(rest, mode="r", pivoting=True)[1][: len(rest)]
    rows = [cleaned(space, row) for row in np.linalg.solve(rest[:, pivots], rest)]
    simple = np.vstack([rows, known])
    for k in range(len(rest)):
        tick()
        simple[k] = not_negative(space, simple[k], np.delete(simple, k, axis=0))
    simple = exchanged(space, simple, len(rest), tick)
    return [cleaned(space, row) for row in simple[np.argsort(costs(simple, space.errors))]]


def cleaned(space: NullSpace, vector: Array) -> Array:
    """Return the law nearest to a vector from which no other law could take a column."""
    unit = vector / np.linalg.norm(vector)
    return pruned(space, vertex_support(space.basis, unit, space.errors))


def costs(vectors: Array, errors: Array) -> Array:
    """Return each row's number of entries, to which any of the rarer sign adds more than all."""
    d = len(errors)
    t = vectors / np.linalg.norm(vectors, axis=1, keepdims=True) / errors / SHOWN
    squares = t * t
    counts = (1 - 1 / (1 + squares * squares)) @ (1 + _TIE * np.arange(d) / d)
    return counts + d * np.minimum((t > 1).sum(1), (t < -1).sum(1))


def not_negative(space: NullSpace, row: Array, others: Array) -> Array:
    """Return the least sum of a row and multiples of the others that has one sign, or else the row.

    That is a linear programme. If the space has a basis without negative entries, one of its
    vectors needs the row, and so a solution exists.
    """
    if not row.min() < 0 < row.max() or not len(others):
        return row
    rows = np.vstack([row, others]) @ space.basis.T @ space.basis
    sums = rows.sum(1)
    # Each entry may be below zero by its error, which grows with the length of the sum.
    sizes = np.linalg.norm(rows, axis=0) + space.errors
    entries = ((rows + np.outer(sums, space.errors)) / sizes).T
    for sign in (1, -1):
        found = linprog(sums[1:], -entries[:, 1:], sign * entries[:, 0], bounds=(None, None))
        if found.success:
            clean = cleaned(space, sign * rows[0] + found.x @ rows[1:])
            if not clean.min() < 0 < clean.max() and sine(clean, others) > DISTINCT / 2:
                return clean
    return row


def exchanged(space: NullSpace, rows: Array, n: int, tick: Callable[[], None]) -> Array:
    """Return the first n unit rows, less multiples of the others while that lowers their cost."""
    rows, n_tried, k = rows.copy(), 0, 0
    while n_tried < n:
        tick()
        simpler = _simpler(space, rows[k], np.delete(rows, k, axis=0))
        if simpler is None:
            n_tried, k = n_tried + 1, (k + 1) % n
        else:
            n_tried, rows[k] = 0, simpler
    return rows[:n]


def _simpler(space: NullSpace, row: Array, others: Array) -> Array | None:
    """Return a cheaper unit row, in which another has cancelled one of the entries they share."""
    errors, least = space.errors, SHOWN * space.errors
    other, column = np.nonzero((np.abs(others) > least) & (np.abs(row) > least))
    trials = row - others[other] * (row[column] / others[other, column])[:, None]
    most, prices = costs(row[None], errors) - _TIE / len(row) / 2, costs(trials, errors)
    if not (prices < most).any():
        return None
    # The step keeps the part of the row that is its own, which must not drown in the rest.
    longest = max(sine(row, others) / DISTINCT, 1)
    prices[np.linalg.norm(trials, axis=1) > longest] = np.inf
    for k in np.argsort(prices)[: min(np.sum(prices < most), _TRIALS)]:
        trial = trials[k] / np.linalg.norm(trials[k])
        if not space.is_noise:
            return trial
        clean = cleaned(space, trial)  # or the errors of the zeros would add up
        if costs(clean[None], errors) < most and sine(clean, others) > DISTINCT / 2:
            return clean
    return None


def sine(vector: Array, others: Array) -> float:
    """Return the sine between a vector and the span of some independent rows."""
    frame = np.linalg.qr(others.T)[0] if len(others) else others.T
    return float(np.linalg.norm(vector - frame @ (vector @ frame)) / np.linalg.norm(vector))


def vertex_support(basis: Array, vector: Array, errors: Array) -> Array:
    """Return the columns that are left once enough of a vector's zeros fix it within a space."""
    free, is_left = basis - np.outer(basis @ vector, vector), np.ones(len(vector), bool)
    for _ in range(len(basis) - 1):
        sizes = np.linalg.norm(free, axis=0)
        j = np.argmax(is_left * sizes / (np.abs(vector) + errors))
        free -= np.outer(free[:, j], free[:, j] @ free) / (sizes[j] ** 2 + TINY)
        is_left[j] = False
    return np.flatnonzero(is_left)


def pruned(space: NullSpace, support: Array) -> Array:
    """Return the unit vector on some columns that is nearest to a law, without idle entries."""
    vector, errors = fitted(space.precision, support)
    while (squares := (vector[support] / (errors[support] + TINY**0.25)) ** 2).min() < _IDLE:
        # Like columns can each stand in for another, so that only some of the idle ones may go.
        order, n = np.argsort(squares), int(np.sum(squares < _IDLE))
        while True:
            shorter = fitted(space.precision, fewer := np.sort(support[order[n:]]))
            if n == 1 or space.misfit(shorter[0]) < space.misfit(vector) + _IDLE + n:
                break
            n //= 2
        (vector, errors), support = shorter, fewer
    return vector


def doubts(space: NullSpace, vector: Array, lead: int) -> Array:
    """Return how far the columns that a vector omits could move its entries, as shares of them.

    The entry `lead` is held. Where a scarce species is left out, those that it follows make up for
    it, by more than their own errors. Each omitted column counts by the chance that it belongs.
    """
    support, squares = np.flatnonzero(vector), np.zeros(len(vector))
    for j in np.flatnonzero(vector == 0):
        at = np.append(support, j)
        _, values, axes = np.linalg.svd(space.precision[:, at], full_matrices=False)
        if values[-2] ** 2 > _IDLE:  # or the column would let in another law
            odds = _BELONGS * np.exp((space.misfit(vector) - values[-1] ** 2).clip(0, _IDLE) / 2)
            ratios = axes[-1, :-1] / vector[support]
            squares[support] += odds / (1 + odds) * (ratios / ratios[lead] - 1) ** 2
    return np.sqrt(squares[support])


def fitted(precision: Array, support: Array) -> tuple[Array, Array]:
    """Return the unit vector y on some columns with the least ``|precision y|``, and its errors.

    Its largest entry is held, and so has none.
    """
    vector, errors = np.zeros((2, precision.shape[1]))
    vector[support] = np.linalg.svd(precision[:, support], full_matrices=False)[2][-1]
    free = support[support != np.abs(vector).argmax()]
    if len(free):
        factor = qr(np.vstack([precision[:, free], np.eye(len(free))]), mode="r")[0][: len(free)]
        errors[free] = np.linalg.norm(solve_triangular(factor, np.eye(len(free))), axis=1)
    return vector, errors

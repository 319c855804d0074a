"""Linear relations that hold in every row: constant, duplicated and summed columns."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import qr

from ...._common import TINY, Array
from ...._data.noise import ROUNDING
from ...._data.sample import Sample
from ...._inference.drift import drift_figures
from ...._inference.verdict import Candidate
from ...._solve.linear.basis import simplest_laws
from ...._solve.linear.numbers import as_rounded
from ...._solve.linear.space import Changes, NullSpace, null_space
from ...._solve.linear.sparse import pruned
from ...._solve.residuals import Residuals
from ...._solve.writing.rounding import Written
from ...._terms.expansion import Expansion
from ...._terms.features import Identity
from ...._terms.function import Function
from ...._terms.products import to_basis
from ...._tolerances import COLOURED
from ...kind import Proposal, Tested
from .totals import coefficients_of, has_rows_enough, plain_columns

_WIDEST = 0.2  # a relation that holds only this well says nothing, even if noise explains it
_WHITE = 1.5  # the most drift that white noise leaves, over what its estimate would
_CLEAR = 30.0  # times its noise; a column that adds so much to those before it serves as a state

Test = Callable[[Function], Candidate]


def linear_constraints(sample: Sample, test: Test, tick: Callable[[], None]) -> Iterator[Tested]:
    """Yield the relations that pass a `test` as constraints, the exact ones first."""
    changes = Changes(sample, plain_columns(sample), has_one_level=True)
    if not has_rows_enough(changes):
        yield from _passing(_total(changes), sample, test)
        return
    limit = np.clip(COLOURED * sample.sampling.white_level, ROUNDING / 3, _WIDEST)
    known, start = np.empty((0, len(changes.columns))), 0
    while space := null_space(changes, start, limit):
        # Many copies of a few states are plainest as what each is in those states.
        is_copied = sample.data.origin[-1] and 2 * space.rank > len(changes.columns) + 1
        # Noise that correlates is as slow as a near relation, but few of those drift alike.
        if space.is_noise and space.drifts[start] > _WHITE and not is_copied:
            return
        laws = _by_column(space, known, tick) if is_copied else simplest_laws(space, known, tick)
        lone, sums = list[Proposal](), list[Proposal]()
        for law in laws:  # less is asked of a lone column, which therefore vouches for no sum
            (lone if len(law.values) == 1 else sums).append(Proposal(**vars(law)))
        found = [*_passing(lone, sample, test), *_passing(sums, sample, test)]
        yield from found
        if not found or space.is_noise:
            return
        rows = coefficients_of([trial.candidate.law for trial in found], changes)
        known, start = np.vstack([known, rows]), space.rank


def redundant_states(constraints: Sequence[Tested], sample: Sample) -> list[int]:
    """Return as many states as there are constraints, which the other states determine."""
    changes = Changes(sample, plain_columns(sample), has_one_level=True)
    rows = coefficients_of([trial.candidate.law for trial in constraints], changes)
    return changes.columns[_dependent(rows * changes.scale, changes)].tolist()


def _dependent(relations: Array, changes: Changes) -> Array:
    """Return the columns to solve some relations for, which are rows in standardised units.

    They are the last ones, unless noise would then blur what the others say of the state.
    """
    n, d = relations.shape
    rest = np.linalg.svd(relations / np.abs(relations).max(1, keepdims=True))[2][n:]
    clear = max(_CLEAR * changes.sample.sampling.white_level, ROUNDING)
    is_dependent = np.ones(d, bool)
    for _ in range(d - n):
        sizes = np.linalg.norm(rest, axis=0) * is_dependent
        j = np.argmax(sizes >= min(clear, 0.5) * sizes.max())
        rest = rest - np.outer(rest[:, j], rest[:, j] @ rest) / (sizes[j] ** 2 + TINY)
        is_dependent[j] = False
    return np.flatnonzero(is_dependent)


def _by_column(space: NullSpace, known: Array, tick: Callable[[], None]) -> Iterator[Written]:
    """Yield the relation of each dependent column to the independent ones, beside those known."""
    dependent = _dependent(space.basis / space.noise, space.changes)
    independent = np.setdiff1d(np.arange(len(space.noise)), dependent)
    known = space.within(known * space.units)
    solved = qr(known[:, dependent], mode="r", pivoting=True)[1][: len(known)] if len(known) else []
    for j in np.delete(dependent, solved):
        tick()
        yield as_rounded(space, pruned(space, np.union1d(independent, [j])), leads=1)


def _total(changes: Changes) -> list[Proposal]:
    """Return the plain total, which needs no fit."""
    n, scaling = len(changes.columns), changes.sample.scaling
    basis = to_basis([(Identity(j),) for j in changes.columns.tolist()], scaling)
    if n < 2:
        return []
    errors = np.append(0, np.full(n - 1, np.nan))
    return [Proposal(Expansion(basis, np.ones((n, 1))), None, errors)]


def _passing(relations: Sequence[Proposal], sample: Sample, test: Test) -> Iterator[Tested]:
    """Yield the relations that are constraints.

    Among several runs none of them counts as a law, so the loosest one that passes vouches for
    those that are steadier. One run cannot tell them from laws, and each is tested.
    """
    if not sample.data.origin[-1]:
        tried = (Tested(relation, test(relation.law)) for relation in relations)
        yield from (trial for trial in tried if trial.candidate.is_constraint)
        return
    figures = [_own_figures(relation.law, sample) for relation in relations]
    looseness = np.array([np.hypot(own["slow"], own["spread"]) for own in figures])
    for loosest in np.argsort(-looseness).tolist():
        if (c := test(relations[loosest].law)).is_constraint:
            for k in np.flatnonzero(looseness <= looseness[loosest]).tolist():
                evidence = c.evidence if k == loosest else replace(c.evidence, **figures[k])
                yield Tested(relations[k], replace(c, law=relations[k].law, evidence=evidence))
            return
        looseness[loosest] = np.inf


def _own_figures(law: Function, sample: Sample) -> dict[str, Any]:
    """Return the figures that are reported of a relation, by their names in `Evidence`."""
    own = Residuals.of(law, sample)
    return drift_figures(own, own, is_short=True) | {"spread": own.levels.std() / own.slope}

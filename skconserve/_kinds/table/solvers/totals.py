"""Propose a table's linear laws, which are found together and then tested in turn."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ...._common import Array
from ...._data.sample import Sample
from ...._solve.linear.basis import simplest_laws
from ...._solve.linear.space import Changes, null_space
from ...._solve.linear.sparse import DISTINCT, sine
from ...._terms.expansion import Expansion
from ...._terms.function import Function, gradients_of
from ...._tolerances import COLOURED, DISTANCE
from ...kind import Proposal, Tested
from ..problem import Problem

_ROWS_PER_COLUMN = 3  # on fewer, some sum of the columns is steady by chance
_TESTED = 3  # of the laws that are left, before the search goes on to other formulas


def linear_laws(problem: Problem) -> list[Tested]:
    """Return the tests of the next linear laws, up to the first that holds."""
    if "linear" not in problem.memo:
        tried: list[Tested] = []
        for proposal in next_laws(problem)[:_TESTED]:
            tried.append(problem.test(proposal))
            if tried[-1].candidate.is_steady:
                break
        problem.memo["linear"] = tried
    return problem.memo["linear"]


def next_laws(problem: Problem) -> list[Proposal]:
    """Return the new laws of the steadiest space that has any. Each space is solved once."""
    sample, spaces = problem.sample, problem.space.linear_spaces
    changes = Changes(sample, plain_columns(sample))
    if problem.ledger or problem.settings.degree == 0 or not has_rows_enough(changes):
        return []
    known, start = coefficients_of([c.law for c in problem.search.known], changes), 0
    sampling, scale = sample.sampling, changes.scale
    noise = COLOURED * sampling.level if sampling.is_noisy else 2 * sampling.level
    while True:
        if start not in spaces:
            space = null_space(changes, start, np.hypot(DISTANCE * sampling.gyration, noise))
            laws = simplest_laws(space, known, problem.settings.watch.tick) if space else ()
            proposals = [problem.proposal(**vars(law), place=0) for law in laws]
            # What drifts more than laws that have only the noise is no law like them.
            spaces[start] = space.rank if space and not space.is_noise else None, proposals
        rank, proposals = spaces[start]
        rows = coefficients_of([proposal.law for proposal in proposals], changes)
        sines = (sine(row * scale, known * scale) for row in rows)
        new = [p for p, s in zip(proposals, sines, strict=True) if s > DISTINCT / 10]
        if new or rank is None:
            return new
        start = rank


def plain_columns(sample: Sample) -> Array:
    """Return the states that are no angles."""
    return np.setdiff1d(np.arange(sample.scaling.n_states), sample.scaling.angles).astype(int)


def has_rows_enough(changes: Changes) -> bool:
    return changes.freedom + 1 >= _ROWS_PER_COLUMN * len(changes.columns)


def coefficients_of(laws: Sequence[Function], changes: Changes) -> Array:
    """Return a row of coefficients, in the user's units, for each of the laws that is linear."""
    linear = [law for law in laws if isinstance(law, Expansion) and law.basis.is_linear]
    gradients = [gradients_of(law, changes.sample.data.inputs[:1])[0, 0] for law in linear]
    return (
        np.reshape(gradients, (-1, changes.sample.data.n_states))[:, changes.columns]
        / changes.scale
    )

"""The energy of bodies under gravity, charges or springs, which is linear in all its numbers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...._solve.quotient.objective import Fit, Ground, Objective
from ...._solve.quotient.projection import settle
from .vocabulary import Family, Words
from .weights import can_weigh, reweighed, weighted, with_masses


def kinetic_guide(ground: Ground, words: Words) -> Objective | None:
    """Return the objective near the sum of the squared speeds, with any masses that are known."""
    squares = words.kinetic[0].terms
    sizes = ground.columns.scaling.scale[[term[0].columns[0] for term in squares]]
    return ground.guided(Fit((*with_masses(squares, words.masses),), sizes**-2, np.inf))


def textbook_energies(ground: Ground, words: Words) -> Iterator[tuple[Objective, Fit]]:
    """Yield the best energy with each textbook potential, whose members all have free weights.

    The masses are first those that are known, or equal, and then free too.
    """
    guide = kinetic_guide(ground, words) if words.potentials else None
    if guide is None:
        return
    squares = words.kinetic[0].terms
    for kinetic, free in (with_masses(squares, words.masses), []), (squares, words.kinetic):
        for potential in words.potentials:
            terms = (*kinetic, *(term for family in potential for term in family.terms))
            if state := with_own_weights(
                guide, Fit(terms, np.ones(len(terms)), np.inf), free + potential
            ):
                yield state


def with_own_weights(
    guide: Objective, fit: Fit, families: Sequence[Family]
) -> tuple[Objective, Fit] | None:
    """Return a law with a weight for each member of some families, under its own guide."""
    if not can_weigh(guide, families):
        return None
    fit = reweighed(guide, weighted(fit, families))
    own = guide.ground.guided(fit) if fit.quotient < np.inf else None
    return settle(guide.ground, reweighed(own, fit), passes=0) if own else None

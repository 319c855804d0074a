"""The solver for many like sites, whose terms share one curve over all sites, bonds or pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ..._functions.expansion import Expansion
from ..._inference.tolerances import DISTANCE, MANY_RUNS
from ..._library.products import Product, curves_of, opened, product, split, to_products
from ..._library.totals import is_summed
from ..bodies.vocabulary import Family, Words
from ..bodies.weights import evened, fixed_weights, weighted_fits
from ..bodies.workspace import SharedWorkspace
from ..drafting import drafted
from ..naming.curves import Namer
from ..problem import Problem
from ..proposal import Draft
from ..quotient.objective import Fit, Ground, Objective
from ..quotient.projection import from_scratch, polish, resolve, settle
from ..quotient.selection import shortest
from ..structure.pursuit import State
from ..structure.resolution import LEAP, is_complete, is_sound, refined
from .linear import selected


def shared_laws(problem: Problem) -> Iterator[Draft]:
    """Yield the quadratic law of each layout, and then the closest law that has curves."""
    assert isinstance(problem.space, SharedWorkspace)
    for words in problem.space.words:
        yield from selected(problem, _quadratic(words), problem.within(DISTANCE))
    layouts = problem.space.words
    if any(_is_energy(law, words) for law in problem.formulas for words in layouts):
        return
    state = _closest(problem.ground(problem.space.narrow), layouts)
    if state and state[0].distance < problem.reach:
        yield from filter(None, [_named(problem, *state)])


def _quadratic(words: Words) -> list[Product]:
    terms = words.quadratic + words.whole
    if words.masses is None:
        return terms
    return terms + [product(*term, fixed_weights(words.masses)) for term in words.quadratic]


def _is_energy(law: Expansion, words: Words) -> bool:
    """Tell whether a law holds the whole kinetic energy, which could then guide to nothing new."""
    terms = {split(term)[0] for term in opened(to_products(law.basis))}
    return is_summed(law.basis.features.items) and any(
        terms >= {*family.terms} for family in words.kinetic
    )


def _closest(ground: Ground, layouts: Sequence[Words]) -> State | None:
    """Take members to be alike, and give them weights of their own only if that falls short."""
    tried: list[tuple[State, list[Family], Words]] = []
    for words in layouts:
        for families in words.options():
            if state := _alike(ground, families, words):
                if (own := _sound(ground, state)) is not None:
                    return own
                tried.append((state, families, words))
    if not tried:
        return None
    # More families always fit a little better, so the first that is nearly the best is taken.
    lowest = min(state[1].quotient for state, _, _ in tried)
    best, families, words = next(row for row in tried if row[0][1].quotient <= 2 * lowest)
    objective = best[0]
    for fit in weighted_fits(objective, best[1], families, words.masses):
        if LEAP * fit.quotient < best[1].quotient:
            best = objective, refined(objective, fit)
            if _sound(ground, best):
                break
    state = settle(ground, best[1])
    return state and (state[0], evened(state[0], polish(*state)))


def _alike(ground: Ground, families: Sequence[Family], words: Words) -> State | None:
    """An energy rises with the speeds, which guide it past the slow modes that are no laws."""
    terms = tuple(term for family in families for term in family.terms)
    if words.kinetic:
        squares = tuple(words.kinetic[0].terms)
        sizes = ground.columns.scaling.scale[[term[0].columns[0] for term in squares]]
        objective = ground.guided(Fit(squares, sizes**-2, np.inf))
    else:
        state = from_scratch(ground, [term for term in terms if not curves_of([term])])
        objective = state and state[0]
    if objective is None:
        return None
    fit = resolve(objective, Fit(terms, np.ones(len(terms)), np.inf))
    return (objective, refined(objective, fit)) if fit.quotient < np.inf else None


def _sound(ground: Ground, state: State) -> State | None:
    """Return a fit under its own guide, if it leaves nothing but the errors of data and knots."""
    own = settle(ground, state[1], passes=2)
    own = own and settle(ground, refined(*own))
    return own if own and is_sound(*own) else None


def _named(problem: Problem, objective: Objective, fit: Fit) -> Draft | None:
    judge = objective if is_complete(objective, fit) else objective.wary()
    fit = shortest(judge, fit, [()])
    is_ample = problem.sample.data.n_runs >= MANY_RUNS and not problem.space.leaks
    namer = Namer(objective, fit, is_ample)
    return drafted(problem, namer.named(), namer.fits)

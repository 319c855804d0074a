"""The solver for many like sites, whose terms share one curve over all sites, bonds or pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...._solve.naming.laws import named_law
from ...._solve.quotient.objective import EXACT, Fit, Ground, Objective
from ...._solve.quotient.projection import from_scratch, polish, resolve, settle
from ...._solve.quotient.pruning import shortest
from ...._solve.resolution import LEAP, is_complete, judge_of_terms, refined, separates_runs
from ...._terms.expansion import Expansion
from ...._terms.products import Product, curves_of, is_constant, opened, product, split, to_products
from ...._terms.splines import Spline
from ...._terms.totals import is_summed
from ...._tolerances import DISTANCE
from ..draft import Draft, Structure
from ..drafting import drafted, unnamed
from ..problem import Problem
from ..sites.vocabulary import Family, Words, inverse_distance
from ..sites.weights import evened, fixed_weights, weighted_fits
from ..sites.workspace import SharedWorkspace
from ..structure.pursuit import State
from .linear import selected

_GAIN_IN_NOISE = 1.1  # in the quotient; less than this can be chance
_ALIKE = 1.5  # the quotients of two true laws differ by this factor through the noise alone
_PAIR, _MOST_TANGLED = 2, 16  # terms of an angular momentum, and of a sum of several


def shared_laws(problem: Problem) -> Iterator[Draft | Structure]:
    """Yield the quadratic law of each layout, and then the closest law that has curves."""
    assert isinstance(problem.space, SharedWorkspace)
    for words in problem.space.words:
        for draft in selected(problem, _quadratic(words), problem.within(DISTANCE)):
            yield _untangled(problem, draft)
    layouts = problem.space.words
    if any(_is_energy(law, words) for law in problem.formulas for words in layouts):
        layouts = [words for words in layouts if not words.kinetic]
    state = _closest(problem.ground(problem.space.narrow), layouts)
    if state and state[0].distance < problem.reach:
        yield unnamed(problem, *state, lambda long: filter(None, [_named(problem, *state, long)]))


def _quadratic(words: Words) -> list[Product]:
    terms = words.quadratic + words.whole
    if words.masses is None:
        return terms
    return terms + [product(*term, fixed_weights(words.masses)) for term in words.quadratic]


def _untangled(problem: Problem, draft: Draft) -> Draft:
    """A sum of two laws averages their noise, so it is tried without one term after another."""
    terms, ground = draft.fit.terms, draft.objective.ground
    for term in terms if _PAIR < len(terms) <= _MOST_TANGLED else ():
        state = from_scratch(ground, [other for other in terms if other != term])
        if state and state[1].quotient < _ALIKE * draft.fit.quotient + EXACT:
            shorter = drafted(problem, shortest(*state))
            if shorter and len(shorter.fit.terms) < len(terms):
                return _untangled(problem, shorter)
    return draft


def _is_energy(law: Expansion, words: Words) -> bool:
    """Tell whether a law holds the whole kinetic energy, which could then guide to nothing new."""
    terms = {split(term)[0] for term in opened(to_products(law.basis))}
    return is_summed(law.basis.features.items) and any(
        terms >= {*family.terms} for family in words.kinetic
    )


def _closest(ground: Ground, layouts: Sequence[Words]) -> State | None:
    """Return the first structure that leaves only errors, or the first that is nearly the best."""
    found: list[State] = []
    for fit in _structures(ground, layouts):
        state = settle(ground, fit, passes=2)
        # Under its own guide a poor fit slides into some slow mode, which tells no runs apart.
        if state and (_leaves_noise(state[0]) or separates_runs(*state)):
            finer = settle(ground, refined(*state))
            # Under noise more knots can grow spikes, which cost no distance.
            found.append(finer if finer and separates_runs(*finer) else state)
            if _leaves_noise(found[-1][0]) or is_complete(*found[-1]):
                break
    if not found:
        return None
    gain = _GAIN_IN_NOISE if ground.columns.sample.sampling.is_noisy else LEAP
    lowest = min(fit.quotient for _, fit in found)
    objective, fit = next(state for state in found if state[1].quotient <= gain * lowest)
    return objective, evened(objective, polish(objective, fit))


def _structures(ground: Ground, layouts: Sequence[Words]) -> Iterator[Fit]:
    """Take members to be alike, and then give those of the best layout weights of their own."""
    tried: list[tuple[Objective, Fit, list[Family], Words]] = []
    for words in layouts:
        for families in words.options():
            if state := _alike(ground, families, words):
                tried.append((*state, families, words))
                yield state[1]
    # More families always fit a little better.
    lowest = min((row[1].quotient for row in tried), default=0)
    near = [row for row in tried if row[1].quotient <= 2 * lowest]
    for objective, fit, families, words in near[:1]:
        for other in weighted_fits(objective, fit, families, words.masses):
            if _GAIN_IN_NOISE * other.quotient < fit.quotient:
                yield refined(objective, other)


def _leaves_noise(objective: Objective) -> bool:
    return objective.distance < _GAIN_IN_NOISE * objective.noise + objective.floor


def _alike(ground: Ground, families: Sequence[Family], words: Words) -> State | None:
    """An energy rises with the speeds or near collisions, which guide it past mere slow modes."""
    terms = tuple(term for family in families for term in family.terms)
    if words.kinetic:
        squares = tuple(words.kinetic[0].terms)
        sizes = ground.columns.scaling.scale[[term[0].columns[0] for term in squares]]
        objective = ground.guided(Fit(squares, sizes**-2, np.inf))
    elif words.pairs and not words.layout.bonds:
        objective = ground.guided(Fit((inverse_distance(words.pairs[0]),), np.ones(1), np.inf))
    else:
        state = from_scratch(ground, [term for term in terms if not curves_of([term])])
        objective = state and state[0]
    if objective is None:
        return None
    fit = resolve(objective, Fit(terms, np.ones(len(terms)), np.inf))
    return (objective, refined(objective, fit)) if fit.quotient < np.inf else None


def _named(problem: Problem, objective: Objective, fit: Fit, may_be_long: bool) -> Draft | None:
    """Name the curves, and let a name replace a few powers where it is shorter and no worse."""
    curves = curves_of(fit.terms)
    fit = shortest(judge_of_terms(objective, fit), fit, [()])
    fit, rivals = named_law(objective, fit, may_be_long)
    best = drafted(problem, fit, rivals)
    for curve in curves if not curves_of(fit.terms) else ():
        if best and (terms := _freed(fit.terms, curve)):
            free = resolve(objective, Fit(terms, np.ones(len(terms)), np.inf))
            other = named_law(objective, free, is_ample=False, prefix=f"c{curve.label}n").best
            if objective.merit(other) < objective.merit(fit):
                draft = drafted(problem, other, [*rivals, best.fit])
                if draft and draft.fit.length < best.fit.length:
                    fit, best = other, draft
    return best


def _freed(terms: Sequence[Product], curve: Spline) -> tuple[Product, ...]:
    """Put a curve back where only powers, up to a cube or more, have taken its place."""
    series = [t for t in terms if {f.columns for f in t} - {()} == {curve.columns}]
    powers, factors = zip(*map(split, series), strict=True) if series else ((), ())
    if not all(map(is_constant, factors)) or max(map(len, powers), default=0) <= 2:
        return ()
    return (*(t for t in terms if t not in series), product(curve, *factors[0]))

"""The solver for many like sites, whose terms share one curve over all sites, bonds or pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...._common import Array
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
from ..sites.energy import kinetic_guide, textbook_energies, with_own_weights
from ..sites.vocabulary import Family, Words, inverse_distance
from ..sites.weights import tied, weighted_fits, with_masses
from ..sites.workspace import SharedWorkspace
from ..structure.pursuit import State
from .linear import selected

_GAIN_IN_NOISE = 1.1  # in the quotient; less than this can be chance
_ALIKE = 1.5  # the quotients of two true laws differ by this factor through the noise alone
_PAIR, _MOST_TANGLED = 2, 16  # terms of an angular momentum, and of a sum of several


def shared_laws(problem: Problem) -> Iterator[Draft | Structure]:
    """Yield the laws that need only least squares, and then the closest law that has curves.

    A law that is far closer than another comes first, since it shows how good the data are.
    """
    assert isinstance(problem.space, SharedWorkspace)
    ground, layouts = problem.ground(problem.space.narrow), problem.space.words
    quadratics = [*filter(None, (_quadratic(problem, words) for words in layouts))]
    yield from (draft for draft in quadratics if draft.fit.quotient < EXACT)
    if any(_is_energy(law, words) for law in problem.formulas for words in layouts):
        layouts = [words for words in layouts if not words.kinetic]
    energies = [*filter(None, (_textbook_energy(problem, ground, words) for words in layouts))]
    drafts = [draft for draft in quadratics if draft.fit.quotient >= EXACT] + energies
    lowest = min((draft.fit.quotient for draft in drafts), default=0)
    yield from (draft for draft in drafts if draft.fit.quotient < LEAP * (lowest + EXACT))
    if any(is_complete(draft.objective, draft.fit) for draft in energies):
        return
    state = _closest(ground, layouts)
    if state and state[0].distance < problem.reach:
        yield unnamed(problem, *state, lambda long: filter(None, [_named(problem, *state, long)]))


def _quadratic(problem: Problem, words: Words) -> Draft | None:
    """Return the best quadratic law: with the known masses, without them, or with free weights."""
    sets = [words.quadratic]
    if words.masses is not None:
        massive = with_masses(words.quadratic, words.masses)
        sets = [massive, words.quadratic + massive]
    best: Draft | None = None
    for terms in sets:
        for draft in selected(problem, terms + words.whole, problem.within(DISTANCE)):
            if best is None or _gain(draft.objective) * draft.fit.quotient < best.fit.quotient:
                best = _untangled(problem, draft)
        if best and best.fit.quotient < EXACT:
            return best
    return best and _with_free_weights(problem, best, words)


def _with_free_weights(problem: Problem, draft: Draft, words: Words) -> Draft:
    """Return a sum over sites with a weight for each of them, if it is then clearly closer."""
    sites = Family("mass", len(words.layout.positions), words.quadratic)
    if not any(map(sites.has, draft.fit.terms)):
        return draft
    state = with_own_weights(draft.objective, draft.fit, [sites])
    if state is None or draft.fit.quotient < _gain(state[0]) * state[1].quotient:
        return draft
    return drafted(problem, tied(state[0], polish(*state), words.masses)) or draft


def _textbook_energy(problem: Problem, ground: Ground, words: Words) -> Draft | None:
    """Return the energy with a potential of a fixed shape, if one comes near to a law."""
    found = [s for s in textbook_energies(ground, words) if s[1].quotient < problem.reach]
    if (k := _first_near_best(found)) is None:
        return None
    return drafted(problem, tied(*found[k], words.masses))


def _first_near_best(states: Sequence[State]) -> int | None:
    """Return the place of the first fit that no other is clearly closer than."""
    lowest = min((fit.quotient for _, fit in states), default=0)
    for k, (objective, fit) in enumerate(states):
        if fit.quotient <= _gain(objective) * (lowest + objective.floor):
            return k
    return None


def _gain(objective: Objective) -> float:
    """Return the factor by which more numbers must lower a quotient."""
    return _GAIN_IN_NOISE if objective.columns.sample.sampling.is_noisy else LEAP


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
    known: list[Array | None] = []
    for fit, masses in _structures(ground, layouts):
        state = settle(ground, fit, passes=2)
        # Under its own guide a poor fit slides into some slow mode, which tells no runs apart.
        if state and (_leaves_noise(state[0]) or separates_runs(*state)):
            finer = settle(ground, refined(*state))
            # Under noise more knots can grow spikes, which cost no distance.
            found.append(finer if finer and separates_runs(*finer) else state)
            known.append(masses)
            if _leaves_noise(found[-1][0]) or is_complete(*found[-1]):
                break
    if (k := _first_near_best(found)) is None:
        return None
    return found[k][0], tied(found[k][0], polish(*found[k]), known[k])


def _structures(ground: Ground, layouts: Sequence[Words]) -> Iterator[tuple[Fit, Array | None]]:
    """Yield fits with like members, then with weights, each beside its layout's known masses."""
    tried: list[tuple[Objective, Fit, list[Family], Words]] = []
    for words in layouts:
        for families in words.options():
            if state := _alike(ground, families, words):
                tried.append((*state, families, words))
                yield state[1], words.masses
    # More families always fit a little better.
    lowest = min((row[1].quotient for row in tried), default=0)
    near = [row for row in tried if row[1].quotient <= 2 * lowest]
    for objective, fit, families, words in near[:1]:
        for other in weighted_fits(objective, fit, families, words.masses):
            if _GAIN_IN_NOISE * other.quotient < fit.quotient:
                yield refined(objective, other), words.masses


def _leaves_noise(objective: Objective) -> bool:
    return objective.distance < _GAIN_IN_NOISE * objective.noise + objective.floor


def _alike(ground: Ground, families: Sequence[Family], words: Words) -> State | None:
    """An energy rises with the speeds or near collisions, which guide it past mere slow modes."""
    terms = tuple(term for family in families for term in family.terms)
    if words.kinetic:
        objective = kinetic_guide(ground, words)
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

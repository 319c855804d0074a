"""Run the usual solvers with the rate terms free, and fit the best formula again."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from itertools import chain

import numpy as np

from ...._inference import criteria
from ...._inference.ledger import Ledger
from ...._inference.rest import equilibrium
from ...._inference.verdict import Candidate, Verdict
from ...._terms.expansion import Expansion
from ...._terms.products import to_products
from ...kind import Tested, any_steady, best_first
from ..formulas import all_formulas, best_of, plain_formulas
from ..problem import Problem
from ..solvers.decay import decaying_integrals
from ..solvers.energies import energies, is_linkage, squares_about
from ..solvers.linear import lowest_quotient, plain_laws, quadratic_laws
from ..solvers.modes import leaking_modes
from .recentring import brevity, recentred
from .refitting import refitted, with_rate

_MOVED = 0.01  # deviations; a search finds its way from origins that are off by less
_FAR = 2.0  # times the drift; a further term that only follows an unknown loss gains less
_NEAR = 0.015  # radii; a polynomial comes so near to a balance that a function would meet


def balances(problem: Problem) -> list[Tested]:
    """Return the candidates for what a driven system stores, the best first."""
    assert problem.ledger is not None
    tried = _searched(problem, is_whole=True)
    if any_steady(tried) and _is_plain_balance(tried[0].candidate, problem.ledger):
        return tried
    leading = sorted(tried[:1] + _about_rest(problem, problem.ledger), key=brevity)
    if leading and not any_steady(leading):  # the places that the solvers gave are not comparable
        leading[0] = problem.test(replace(leading[0].proposal, place=-1))
    return leading + tried[1:]


def losses(closed: Problem) -> list[Tested]:
    """Return the best candidates for what friction drains from a system without drives."""
    if (ledger := closed.space.ledger) is None:
        return []
    problem, known = closed.with_rates(ledger), closed.search.known
    # Normal modes share the terms of their rates, so that any other fit would mix them.
    if any_steady(modes := best_of(problem, leaking_modes(problem, ledger))):
        return modes
    found = [] if known else [t for t in _energies(problem) if _is_plain_energy(t.candidate)]
    for trial in [] if found else best_first(closed.search.tried)[:1]:
        if trial.candidate.verdict is Verdict.APPROXIMATE and trial.candidate.evidence.is_short:
            found = [problem.test(replace(trial.proposal, origins=ledger.origins))]
    found = [refitted(problem, trial) for trial in found[:1]]
    if not any_steady(found) and all(c.rate or c.is_steady for c in known):
        # Under friction the closest candidate can be a series, so the whole search has a turn too.
        is_near = not known and lowest_quotient(problem) < problem.within(_NEAR)
        searched = _searched(replace(problem, is_brief=not ledger.pairs), is_near)
        if any_steady(searched[:1]):
            return modes + searched[:1] + found
        # Where no rate is right, more terms only follow what the rate lacks.
        near = [t for t in closed.search.tried if t.candidate.verdict is not Verdict.REJECTED]
        for trial in sorted(searched, key=_n_constants)[:1]:
            if all(_outdoes(trial, other) for other in found or best_first(near)[:1]):
                found = [trial, *found]
    return modes + found


def _outdoes(trial: Tested, other: Tested) -> bool:
    """Tell whether a candidate is steadier than another, and no longer."""
    is_steadier = trial.candidate.evidence.slow < other.candidate.evidence.slow
    return is_steadier and _n_constants(trial) <= _n_constants(other)


def _n_constants(trial: Tested) -> float:
    """Return the length of a candidate, which is infinite if it is not even roughly steady."""
    c = trial.candidate
    return np.inf if c.fails(criteria.STEADINESS) else c.evidence.n_constants


def _searched(problem: Problem, is_whole: bool) -> list[Tested]:
    """Return the solvers' candidates, the best first. Unless `is_whole`, only decays are sought.

    Decay in proportion to a law is offered last, since a linear system has many such laws.
    """
    ledger, tried = problem.ledger, list[Tested]()
    assert ledger is not None
    if is_whole:
        tried = _past_equations(problem, _energies)
        if not any(_is_plain_energy(t.candidate) for t in tried):
            tried = _past_equations(problem, all_formulas) + tried
    if not any_steady(tried) and (decays := decaying_integrals(problem, ledger)).size:
        decaying = problem.with_rates(ledger, np.hstack([ledger.integrals, decays]))
        tried += _past_equations(decaying, lambda p: best_of(p, quadratic_laws(p)))
    tried = best_first(tried)
    stored = [t for t in tried if not t.candidate.fails(criteria.STORAGE)]
    if stored or problem.search.known:
        tried = stored
    if not problem.seeks_leak:
        tried = _steadiest_first(tried)
    if tried:
        tried[0] = recentred(problem, refitted(problem, tried[0]))
    return tried


def _steadiest_first(tried: list[Tested]) -> list[Tested]:
    """Return ranked candidates. If none holds, the first that none is far steadier than leads."""
    near = [t for t in tried if t.candidate.verdict is Verdict.APPROXIMATE and t.candidate.rate]
    near = [t for t in near if not t.candidate.fails(criteria.EXTENT)]
    if any_steady(tried) or not near:
        return tried
    least = min(t.candidate.evidence.slow for t in near)
    best = next(t for t in near if t.candidate.evidence.slow <= _FAR * least)
    return [best, *(t for t in tried if t is not best)]


def _past_equations(problem: Problem, solve: Callable[[Problem], list[Tested]]) -> list[Tested]:
    """Return a solver's candidates, and ask it again beside any that only restates an equation.

    Such a function is exact, and would hide a balance.
    """
    tried: list[Tested] = []
    while len(problem.earlier) < problem.sample.data.n_states:
        tried += (latest := solve(problem))
        empty = (t.candidate for t in latest if t.candidate.fails(criteria.STORAGE))
        equation = next((c for c in empty if c.fails_only(criteria.STORAGE)), None)
        if any_steady(latest) or equation is None:
            break
        problem = replace(problem, earlier=(*problem.earlier, equation.law))
        if solve is all_formulas and not equation.evidence.is_linear:
            solve = plain_formulas
    return tried


def _is_plain_balance(c: Candidate, ledger: Ledger) -> bool:
    """Tell whether no other origins of the states could shorten a balance."""
    if c.evidence.is_linear or not (c.rate and isinstance(c.law, Expansion)):
        return True
    terms = to_products(c.law.basis) + to_products(c.rate.terms.basis)
    plain = (term[0] for term in terms if len(term) == 1)
    shifted = (f for f in c.law.basis.features.items if f.shift)
    return not any(f.columns[0] in ledger.flows for f in chain(plain, shifted))


def _about_rest(problem: Problem, ledger: Ledger) -> list[Tested]:
    """Return the best balance about the system's rest, from which a biased circuit's counts."""
    rest = equilibrium(ledger.dataset, ledger.rules.rule, ledger.origins, ledger.flows)
    moves = np.abs(np.subtract(rest, ledger.origins)) / ledger.dataset.wide_scaling.scale
    if not moves.max() > _MOVED:
        return []
    problem = problem.with_rates(ledger.at(rest))
    tried = best_of(problem, chain(squares_about(rest, problem), plain_laws(problem)))
    curved = best_first(t for t in tried if not t.candidate.evidence.is_linear)
    return [recentred(problem, refitted(problem, t)) for t in curved[:1]]


def _energies(problem: Problem) -> list[Tested]:
    """Return the candidates for the energy of a few linked bodies.

    With all rate terms free, one link's own energy fits too. So only each joint's own power and
    friction are free at first, and then the terms that the best candidate took.
    """
    ledger = problem.ledger
    if ledger is None or not is_linkage(ledger.pairs, problem):
        return []
    read = (
        {j for f in term for j in f.columns if j < 2 * len(ledger.pairs)} for term in ledger.terms
    )
    is_own = [len(states) <= 1 and states.isdisjoint(ledger.pairs) for states in read]
    joints = problem.with_rates(ledger, ledger.integrals[:, is_own])
    tried = best_of(joints, energies(ledger.pairs, joints))
    if tried and (best := tried[0].candidate).rate and not best.fails(criteria.STORAGE):
        own = with_rate(problem, ledger, best.law, best.rate)
        return best_of(own, energies(ledger.pairs, own)) + tried
    return tried


def _is_plain_energy(c: Candidate) -> bool:
    """Tell whether a law holds with no more than an inertia and a force for each link and joint.

    With more terms it may be a series.
    """
    return (
        c.holds and isinstance(c.law, Expansion) and len(c.law.basis) <= 2 * c.evidence.n_states - 2
    )

"""The solver for short formulas: sparse laws in nested libraries, and then a pursuit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._functions.expansion import Expansion
from .._inference.criteria import Criterion
from .._inference.evidence import Evidence, most_constants
from .._inference.tolerances import DISTANCE, DISTANCE_IF_LONG, FLOOR, MARGIN, SOLVER_SHARE
from .._inference.verdict import Candidate
from .._library.basis import Basis
from .._library.features import Identity
from .._library.products import Product, features_of, to_basis, to_products
from .elimination import shortest
from .objective import Fit, Objective
from .problem import SMALL, Problem
from .proposal import Proposal, Tested
from .pursuit import EXACT, FRUGAL, NEAR, Pursuit
from .rayleigh import RESOLUTION
from .rewriting import logarithm
from .simplify import sparse_forms, written_products
from .writing import write

_MOST_INPUTS = 16  # beyond this the dictionary would hold mostly pairs that never meet
_BUDGET, _BUDGET_IF_FOUND = 14, 2  # formulas that a pursuit expands
_PROGRESS = 0.8  # a larger library is worth sparsifying if it cuts the quotient to this share
_HOPELESS = 0.4  # of a run's radius per state; a law leaves some polynomial closer than this
_FEWEST_ROWS = 30  # fewer could not pay for a choice among thousands of terms
_MEDIUM = 330  # terms; a larger library holds a short law no sooner than a pursuit finds it
_NEARLY_EXACT = EXACT**0.5  # a quotient that only a solver's error keeps from being exact
_DENSE = 0.8  # of a library's terms; so few are left that all can be tried
_MOST_TERMS = 20  # of a law that is refitted on all rows, and whose features the next may share
_REDUCIBLE = 3 * _MOST_TERMS  # terms; elimination is slow on more, and leaves no short law


def closed_forms(problem: Problem, before: Sequence[Tested]) -> Iterator[Proposal]:
    """Yield the best short formula, and then longer ones that fit significantly better."""
    space, objective = problem.space, problem.objective(problem.space.narrow)
    starts, found, lowest = _library_laws(problem, objective)
    information = min(starts, key=lambda fit: fit.quotient).information if starts else 1
    fits = starts[-1:] if found else sorted(starts, key=lambda fit: fit.score(information))[:1]
    is_open = not (found and (found.evidence.is_linear or starts[-1].quotient < EXACT))
    sampling = problem.sample.sampling
    is_open &= (
        lowest
        < (_HOPELESS * sampling.gyration) ** 2 / len(sampling.noise) + sampling.white_level**2
    )
    if is_open and _has_pursuit(problem):
        laws = [law for law in problem.formulas if len(law.basis) <= _MOST_TERMS]
        known = [
            tuple(f for f in t if not isinstance(f, Identity))
            for law in laws
            for t in to_products(law.basis)
        ]
        known = list(dict.fromkeys(filter(None, known)))
        is_settled = found and _is_settled(fits[0], found.evidence)
        starts = fits if is_settled else starts + _family_laws(problem, objective, known)
        if problem.is_one_run:  # many formulas hold on one curve, and a length is the likeliest
            starts = [*starts, objective.solve(space.dictionary.squares, passes=3)]
        title = problem.settings.title(f"law {len(problem.earlier) + 1}, formulas")
        pursuit = Pursuit(objective, space.dictionary, features_of(known))
        better = pursuit.run(starts, _BUDGET_IF_FOUND if is_settled else _BUDGET, title)
        # Far from any law, an odd formula says less than the best polynomial does.
        if better and (not fits or better[0].quotient < 4 * pursuit.near):
            stays = found and _gains_nothing(better[0], fits[0], found.evidence)
            fits = fits + better if stays else better + fits * bool(found)
    if fits and (terms := logarithm(fits[0].terms)):
        fits.insert(0, shortest(objective, objective.solve(terms, passes=4)))
    if fits and (space.leaks or problem.is_flow_box or problem.is_one_run):
        # There a small term can absorb a slow leak, so a longer formula must be far better.
        frugal = min(fits, key=lambda fit: fit.score(FRUGAL))
        far_better = 0 if space.leaks else frugal.quotient / 2
        fits = [fit for fit in fits if fit.length <= frugal.length or fit.quotient < far_better]
    for fit in fits:
        if proposal := _written(problem, objective, fit):
            yield proposal


def leaking_forms(problem: Problem, before: Sequence[Tested]) -> Iterator[Proposal]:
    """Search again with a slope in every window, so that no term is spent on hiding a leak."""
    has_trend = any(
        t.candidate.fails(Criterion.TREND)
        or t.candidate.evidence.trend > t.candidate.evidence.slow / 2
        for t in before
    )
    if any(t.candidate.is_conserved for t in before):
        return
    is_first = not any(c.is_conserved and not c.evidence.is_linear for c in problem.earlier)
    if problem.space.leaking and (has_trend or (is_first and problem.is_flow_box)):
        yield from closed_forms(replace(problem, space=problem.space.leaking), ())


def _is_settled(fit: Fit, e: Evidence) -> bool:
    """Tell whether a law is too simple to be the series of another, and is at the data's errors."""
    is_quadratic = all(len(t) <= 2 and all(isinstance(f, Identity) for f in t) for t in fit.terms)
    if len(fit.terms) <= 2:
        return e.share < SOLVER_SHARE
    return is_quadratic and e.slow_lower <= MARGIN * e.noise


def _gains_nothing(rival: Fit, fit: Fit, e: Evidence) -> bool:
    """Tell whether a longer formula beats a conserved one only through the data's errors."""
    # What a few more terms remove below the floor is an integrator's error. That can be exact
    # too, but is then far smaller.
    floor = FLOOR if rival.quotient > EXACT else FLOOR / 5
    is_integrator = e.slow < floor and set(fit.terms) < set(rival.terms)
    # A formula can also gain by being undefined where the errors are largest.
    kept = float((rival.weights > 0).sum() / (fit.weights > 0).sum())
    return is_integrator or (rival.length > fit.length and rival.quotient > kept**2 * fit.quotient)


def _has_pursuit(problem: Problem) -> bool:
    has_rows = problem.sample.freedom >= _FEWEST_ROWS
    return (
        has_rows
        and problem.settings.degree is None
        and len(problem.sample.scaling.scale) <= _MOST_INPUTS
    )


def _written(problem: Problem, objective: Objective, fit: Fit) -> Proposal | None:
    space, score = problem.space, fit.score(FRUGAL)
    needs_rows = space.dataset.sampling.level**2 > fit.quotient / 100 and fit.quotient > EXACT
    if needs_rows and len(space.narrow.sample.data) < 0.8 * len(space.dataset.data):
        final = space.final if len(fit.terms) <= _MOST_TERMS else space.narrow
        objective = problem.objective(final)
        fit = objective.solve(fit.terms, passes=3)
    if not fit.quotient < np.inf:
        return None
    return replace(write(objective, fit, problem.formulas), score=score)


def _if_conserved(problem: Problem, fit: Fit) -> Candidate | None:
    sampling = problem.sample.sampling
    if fit.quotient > (DISTANCE * sampling.gyration) ** 2 + 4 * sampling.level**2:
        return None
    law = Expansion(to_basis(fit.terms, problem.sample.scaling), fit.coefficients[:, None])
    candidate = problem.test(law)
    return (
        candidate
        if candidate.is_conserved or candidate.is_constraint or fit.quotient < EXACT
        else None
    )


def _library_laws(
    problem: Problem, objective: Objective
) -> tuple[list[Fit], Candidate | None, float]:
    """Return a sparse law from each library that helps, up to the first that holds.

    Also return that one's test, and the lowest quotient of any library.
    """
    fits, lowest, quotients = list[Fit](), np.inf, []
    for basis, supports in _libraries(problem):
        if basis is not None:
            pencil = problem.pencil(basis, is_training=False)
            c = pencil.best()
            quotient = pencil.projected_quotient(c)
            quotients.append(quotient)
            is_near = quotient < _near(problem, basis)
            is_cheap = basis.degree <= 2 and (len(basis) <= SMALL or not fits)
            if not (quotient < _PROGRESS * lowest and (is_near or is_cheap)):
                continue
            lowest = quotient
            supports = sparse_forms(basis, c, pencil, _slack(problem, basis))[: 2 if is_near else 1]
            if quotient > _NEARLY_EXACT and _only_bends(problem, supports):
                lowest = _NEARLY_EXACT  # a larger library would only bend further
                continue
        found = [objective.solve(terms, passes=3) for terms in supports]
        if basis is not None:
            found = [_completed(objective, fit, basis) for fit in found]
        found = [
            shortest(objective, fit)
            if len(fit.terms) <= _REDUCIBLE or fit.quotient < _NEARLY_EXACT
            else fit
            for fit in found
        ]
        if found := [fit for fit in found if fit.quotient < np.inf]:
            # Of laws that are as good, the first is the one that people know.
            best = min(found, key=lambda fit: fit.quotient)
            fits.append(next(f for f in found if f.quotient < 4 * best.quotient + EXACT))
            if candidate := _if_conserved(problem, fits[-1]):
                return fits, candidate, 0.0
    return fits, None, min(quotients, default=0)


def _completed(objective: Objective, fit: Fit, basis: Basis) -> Fit:
    """Give a dense law back the few terms that it needs to be exact.

    Many terms can make up for a small one so well that the pencil does not resolve its loss.
    """
    is_dense = len(fit.terms) > max(_REDUCIBLE, _DENSE * len(basis))
    if not (is_dense and EXACT < fit.quotient < 10 * RESOLUTION):
        return fit
    spare = [term for term in written_products(basis) if term not in fit.terms]
    counts = (2**k for k in range(len(spare).bit_length() + 1))
    fits = (objective.solve((*fit.terms, *spare[:n]), fit.weights) for n in counts)
    return next((longer for longer in fits if longer.quotient < EXACT), fit)


def _only_bends(problem: Problem, supports: Sequence[Sequence[Product]]) -> bool:
    """Tell whether a library comes near in a flow box only with far more terms than can pass."""
    most = max(_REDUCIBLE, 3 * most_constants(len(problem.sample.scaling.scale)))
    return min(map(len, supports), default=0) > most and problem.is_flow_box


def _near(problem: Problem, basis: Basis) -> float:
    """Return the quotient that is worth sparsifying; a large basis bends, and must do better."""
    sampling = problem.sample.sampling
    distance = NEAR if len(basis) <= _MEDIUM else DISTANCE_IF_LONG / 2
    return (distance * sampling.gyration) ** 2 + 4 * sampling.level**2 / problem.sample.size


def _libraries(problem: Problem) -> Iterator[tuple[Basis | None, list[tuple[Product, ...]]]]:
    """Yield bases to sparsify, or else sets of terms to start from, the simplest first."""
    space, degree = problem.space, problem.settings.degree
    offered = tuple(space.offered)
    bases = [b for b in space.bases if degree or b.degree <= 4]
    bases = [b for b in bases if not _has_pursuit(problem) or len(b) <= _MEDIUM]
    if offered:
        yield None, [offered]
    for basis in bases:
        yield basis, []
        if offered and len(basis) <= SMALL and (degree or basis.degree <= 2):
            yield None, [tuple(dict.fromkeys([*written_products(basis), *offered]))]


def _slack(problem: Problem, basis: Basis) -> float:
    """Return the share by which a basis's idle terms could lower its quotient by chance."""
    sample, luck = problem.space.moments(basis, False)[1], 3 * len(basis) + 16
    return min(luck / sample.freedom, 1) if sample.sampling.is_noisy else 3.0


def _family_laws(problem: Problem, objective: Objective, known: Sequence[Product]) -> list[Fit]:
    """Fit the quadratics plus one whole family, since terms that belong together enter together."""
    space, most = problem.space, min(objective.freedom // 4, SMALL)
    sets = [terms for terms in space.dictionary.starts(known) if len(terms) <= most]
    is_ample = space.scant.sample.freedom > 2 * max(map(len, sets), default=0)
    ranking = problem.objective(space.scant) if is_ample else objective
    fits = [ranking.solve(terms, passes=1 + (len(terms) <= _MOST_TERMS)) for terms in sets]
    fits.sort(key=lambda fit: np.log(fit.quotient + EXACT) + len(fit.terms) / 40)
    return [objective.solve(fit.terms, passes=3) for fit in fits[:3]]

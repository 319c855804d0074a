"""The solver for short formulas: sparse laws in nested libraries, and then a pursuit."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._functions.expansion import Expansion
from .._inference.criteria import Criterion
from .._library.basis import Basis
from .._library.features import Identity
from .._library.products import Product, features_of, free_constants, product, to_basis
from .elimination import shortest
from .objective import Fit, Objective
from .problem import SMALL, Problem
from .projection import polish
from .proposal import Proposal, Tested
from .pursuit import EXACT, Pursuit
from .simplify import sparse_forms, written_products
from .writing import write

_MOST_INPUTS = 16  # beyond this the dictionary would hold mostly pairs that never meet
_BUDGET, _BUDGET_IF_FOUND = 14, 4  # formulas that a pursuit expands
_PROGRESS = 0.8  # a larger library is worth sparsifying if it cuts the quotient to this share
_HOPELESS = 0.3  # of a run's radius
_MOST_FAMILY = 24


def closed_forms(problem: Problem, before: Sequence[Tested]) -> Iterator[Proposal]:
    """Yield the best short formula, and then longer ones that fit significantly better."""
    space, objective = problem.space, problem.objective(problem.space.narrow)
    starts, is_found = _library_laws(problem, objective)
    is_plain = is_found and to_basis(starts[-1].terms, problem.sample.scaling).is_linear
    is_open = not (is_plain or any(start.quotient < EXACT for start in starts))
    if (
        is_open
        and problem.settings.degree is None
        and len(space.dataset.scaling.scale) <= _MOST_INPUTS
    ):
        known = [
            f for law in problem.formulas if len(law.basis) < 20 for f in law.basis.features.items
        ]
        known = [f for f in known if not isinstance(f, Identity)]
        starts = starts[-1:] if is_found else starts + _family_laws(problem, objective, known)
        title = problem.settings.title(f"law {len(problem.earlier) + 1}, formulas")
        pursuit = Pursuit(objective, space.dictionary, known)
        fits = pursuit.run(starts, _BUDGET_IF_FOUND if is_found else _BUDGET, title)[:3]
        fits += starts[-1:] * is_found
    else:
        information = min(starts, key=lambda fit: fit.quotient).information if starts else 1
        fits = (
            starts[-1:] if is_found else sorted(starts, key=lambda fit: fit.score(information))[:1]
        )
    for fit in fits:
        if proposal := _written(problem, objective, fit):
            yield proposal


def leaking_forms(problem: Problem, before: Sequence[Tested]) -> Iterator[Proposal]:
    """Search again with a slope in every window, so that no term is spent on hiding a leak."""
    keeps = any(c.is_conserved and not c.evidence.is_linear for c in problem.earlier)
    has_trend = any(t.candidate.fails(Criterion.TREND) for t in before[:1])
    if (has_trend or not keeps) and problem.space.leaking:
        yield (
            next(closed_forms(replace(problem, space=problem.space.leaking), ()), None)
            or before[0].proposal
        )


def _written(problem: Problem, objective: Objective, fit: Fit) -> Proposal | None:
    space = problem.space
    needs_rows = space.dataset.sampling.level**2 > fit.quotient / 100 and fit.quotient > EXACT
    if needs_rows and len(space.narrow.sample.data) < 0.8 * len(space.dataset.data):
        final = space.final if len(fit.terms) <= 20 else space.narrow
        objective = problem.objective(final)
        fit = objective.solve(fit.terms, passes=3)
    return write(objective, fit, problem.formulas) if fit.quotient < np.inf else None


def _holds(problem: Problem, fit: Fit) -> bool:
    if (
        fit.quotient
        > (0.1 * problem.sample.sampling.gyration) ** 2 + problem.sample.sampling.level**2
    ):
        return False
    law = Expansion(to_basis(fit.terms, problem.sample.scaling), fit.coefficients[:, None])
    return fit.quotient < EXACT or problem.test(law).is_conserved


def _library_laws(problem: Problem, objective: Objective) -> tuple[list[Fit], bool]:
    """Return a sparse law from each library that helps, and whether the last one holds."""
    fits, lowest = [], np.inf
    for basis, supports in _libraries(problem):
        if basis is not None:
            pencil = problem.pencil(basis, is_training=False)
            c = pencil.best()
            level = pencil.projected_level(c)
            is_hopeless = (
                level > (_HOPELESS * problem.sample.sampling.gyration) ** 2 and basis.degree > 2
            )
            if (fits and not level < _PROGRESS * lowest) or is_hopeless or not level < np.inf:
                continue
            lowest = level
            supports = sparse_forms(basis, c, pencil, _slack(problem, basis))[:3]
        found = [shortest(objective, objective.solve(terms, passes=4)) for terms in supports]
        if found := [fit for fit in found if fit.quotient < np.inf]:
            # Of laws that are as good, the first is the one that people know.
            best = min(found, key=lambda fit: fit.quotient)
            fits.append(next(f for f in found if f.quotient < 4 * best.quotient + EXACT))
            if _holds(problem, fits[-1]):
                return fits, True
    return fits, False


def _libraries(problem: Problem) -> Iterator[tuple[Basis | None, list[tuple[Product, ...]]]]:
    """Yield bases to sparsify, or else sets of terms to start from, the simplest first."""
    space, degree = problem.space, problem.settings.degree
    has_pursuit = degree is None and len(space.dataset.scaling.scale) <= _MOST_INPUTS
    offered = tuple(space.offered)
    bases = [b for b in space.bases if degree or b.degree <= 4]
    bases = [b for b in bases if not has_pursuit or len(b) <= 1.5 * SMALL]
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


def _family_laws(problem: Problem, objective: Objective, known: Sequence) -> list[Fit]:
    """Fit the quadratics plus one whole family, since terms that belong together enter together."""
    dictionary = problem.space.dictionary
    quadratics = [term for term in dictionary.monomials(2) if dictionary.has_state(term)]
    groups = [
        t for t in dictionary.families.values() if len(t) <= _MOST_FAMILY and not free_constants(t)
    ]
    if known:
        cubics = [
            term
            for term in dictionary.monomials(3)
            if len(term) == 3 and dictionary.has_state(term)
        ]
        groups.append(
            cubics
            + [product(f, *m) for f in features_of([tuple(known)]) for m in dictionary.monomials(1)]
        )
    sets = [tuple(dict.fromkeys(quadratics + group)) for group in groups]
    fits = [
        objective.solve(terms) for terms in sets if len(terms) <= min(objective.freedom // 4, SMALL)
    ]
    fits.sort(key=lambda fit: np.log(fit.quotient + EXACT) + len(fit.terms) / 40)
    return [polish(objective, fit) for fit in fits[:3]]

"""The solvers for laws that are sums of given terms: polynomials, hints and the user's own."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ...._compute import to_numpy
from ...._solve.quotient.objective import EXACT, Fit
from ...._solve.quotient.projection import FOLDED, from_scratch, polish, settle
from ...._solve.quotient.pruning import sparse_law
from ...._solve.regression import RESOLUTION
from ...._terms.basis import Basis
from ...._terms.expansion import Expansion
from ...._terms.frames import written_basis
from ...._terms.products import Product, free_constants, most_constants, to_products
from ...._tolerances import DISTANCE, DISTANCE_IF_LONG, FLOOR, YARDSTICK
from ...kind import best_first
from ..draft import Draft
from ..drafting import drafted
from ..problem import SMALL, Problem
from .sparsity import LONGEST, Supports
from .totals import linear_laws

_PROGRESS = 0.8  # a larger library is worth sparsifying if it cuts the quotient to this share
_LOW_DEGREE, _HIGH_DEGREE = 4, 6  # a library of a higher degree holds mere series
_FEW_TERMS = 3
_ROUNDS = 8  # of fitting the user's constants, each under a better guide
_SOLVER_SLACK = 3.0  # the share by which dropping idle terms may raise a solver's error


def plain_laws(problem: Problem) -> Iterator[Draft]:
    """Yield the sparse law of each library that holds one within the data's errors."""
    space, words = problem.space, problem.words
    degree = problem.settings.degree
    if space.offered:
        yield from selected(problem, space.offered)
        yield from selected(problem, [*words.base, *space.offered]) if degree is None else ()
    for basis in _progress(problem, degree or _LOW_DEGREE):
        if basis.is_linear and linear_laws(problem):
            yield from _nearest_linear(problem)
        elif _is_plain(problem, basis):
            yield from _sparse(problem, basis)
        if degree and space.offered and len(basis) <= SMALL:
            yield from selected(problem, [*_products(basis), *space.offered])
    fits = _with_extras(problem, words.extras)
    yield from _drafts(problem, (fit for fit in fits if _is_evident(fit)))
    # In noise a corner is rounded off, and these terms would only imitate smooth ones.
    is_sharp = not (problem.sample.sampling.is_noisy or problem.is_brief)
    if degree is None and 0 < len(words.corners) <= SMALL and is_sharp:
        yield from selected(problem, words.corners, EXACT)


def _nearest_linear(problem: Problem) -> Iterator[Draft]:
    """Yield the best of the linear laws that have failed, to compete with curved formulas."""
    proposal = best_first(linear_laws(problem))[0].proposal
    assert isinstance(proposal.law, Expansion)
    fit = Fit(to_products(proposal.law.basis), proposal.law.coefficients[:, 0], np.inf)
    if state := settle(problem.ground(problem.space.columns(len(fit.terms))), fit, passes=0):
        yield Draft(*state, proposal=proposal)


def quadratic_laws(problem: Problem) -> Iterator[Draft]:
    for basis in _progress(problem, 2):
        yield from _sparse(problem, basis) if _is_plain(problem, basis) else ()


def rough_laws(problem: Problem) -> Iterator[Draft]:
    """Yield the sums that may only imitate a law, and exact polynomials of a higher degree."""
    fits = _with_extras(problem, problem.words.extras)
    yield from _drafts(problem, (fit for fit in fits if not _is_evident(fit)))
    top = problem.settings.degree or _LOW_DEGREE
    for k, basis in enumerate(_progress(problem, max(top, _HIGH_DEGREE), top)):
        quotient = problem.lowest_mode(basis)[1]
        if basis.degree > top:
            is_wanted = quotient < 10 * RESOLUTION
        else:
            is_near = quotient < (problem.near if len(basis) <= SMALL else _bent(problem))
            is_cheap = basis.degree <= 2 and (len(basis) <= SMALL or not k)
            is_wanted = (is_near or is_cheap) and not _is_plain(problem, basis)
        yield from _sparse(problem, basis) if is_wanted else ()


def lowest_quotient(problem: Problem) -> float:
    """Return how near the polynomials of a low degree come to a law."""
    bases = _progress(problem, _LOW_DEGREE)
    return min((problem.lowest_mode(basis)[1] for basis in bases), default=0)


def best_quadratic(problem: Problem) -> Expansion | None:
    bases = (b for b in problem.space.bases if b.degree == 2 and len(b) <= SMALL)
    basis = next(bases, None)
    return Expansion(basis, to_numpy(problem.lowest_mode(basis)[0])[:, None]) if basis else None


def best_polynomial(problem: Problem) -> Fit | None:
    """Return the polynomial of a low degree, and of few terms, that comes nearest to a law."""
    bases = [basis for basis in _progress(problem, _LOW_DEGREE) if len(basis) <= SMALL]
    if not bases:
        return None
    law, quotient = problem.lowest_mode(bases[-1])
    return Fit(to_products(bases[-1]), to_numpy(law), quotient)


def _progress(problem: Problem, degree: int, top: int | None = None) -> Iterator[Basis]:
    """Yield the bases that do better than all smaller ones; those above `top` only if small."""
    lowest = np.inf
    for basis in problem.space.bases:
        if basis.degree <= (degree if len(basis) <= SMALL else top or degree):
            quotient = problem.lowest_mode(basis)[1]
            if quotient < _PROGRESS * lowest:
                lowest = quotient
                yield basis


def _is_plain(problem: Problem, basis: Basis) -> bool:
    """A quadratic is too simple to be a series. Higher powers can be one, unless they are exact."""
    quotient = problem.lowest_mode(basis)[1]
    return quotient < (problem.within(DISTANCE) if basis.state_degree <= 2 else 10 * RESOLUTION)


def _bent(problem: Problem) -> float:
    """A large basis bends to any flow, and must come closer than a small one."""
    return problem.within(DISTANCE_IF_LONG / 2)


def _products(basis: Basis) -> tuple[Product, ...]:
    return to_products(written_basis(basis, from_zero=True)[0])


def _sparse(problem: Problem, basis: Basis) -> Iterator[Draft]:
    """Yield a sparse law of a basis. Of those that are as good, people know the first."""
    pencil, (law, quotient) = problem.pencil(basis, False), problem.lowest_mode(basis)
    # Among many columns, what is only nearly a law has hundreds of terms, and takes a minute.
    is_vast = len(basis) > SMALL and problem.is_wide
    if is_vast and (quotient > problem.reach or problem.is_brief):
        return
    longest = _most_terms(problem, quotient) if is_vast else LONGEST
    terms, columns = written_basis(basis, from_zero=True)
    degrees = np.array([len(term) for term in basis.terms])
    supports = Supports(pencil, columns / np.linalg.norm(columns, axis=0), degrees, longest)
    fits: list[Fit] = []
    n_tried = 2 if quotient < problem.near else 1
    for support in supports.shortlist(law, _slack(problem, basis))[:n_tried]:
        ground = problem.ground(problem.space.columns(len(support)))
        if state := from_scratch(ground, to_products(terms.subset(support))):
            fits.append(state[1])
            if state[1].quotient < RESOLUTION:
                break
    lowest = min((fit.quotient for fit in fits), default=0)
    # A pencil cannot see the smallest terms of an exact law.
    if EXACT < lowest < 10 * RESOLUTION and len(basis) <= SMALL:
        state = from_scratch(problem.ground(problem.space.columns(len(basis))), to_products(terms))
        if state and state[1].quotient < EXACT:
            fits, lowest = [state[1]], state[1].quotient
    first = next((fit for fit in fits if fit.quotient <= 4 * lowest), None)
    yield from _drafts(problem, [first])


def _most_terms(problem: Problem, quotient: float) -> int:
    """Allow a vast basis a long law only where that could be as precise as the test demands."""
    drift = YARDSTICK * problem.precision + FLOOR * DISTANCE_IF_LONG
    drift = drift if drift < np.inf else FLOOR
    is_rough = quotient > min(_bent(problem), problem.within(0) + drift**2)
    return most_constants(len(problem.sample.scaling.scale)) + 1 if is_rough else LONGEST


def _slack(problem: Problem, basis: Basis) -> float:
    """Return the share by which a basis's idle terms could lower its quotient by chance."""
    sample, luck = problem.space.moments(basis, False)[1], 3 * len(basis) + 16
    bias = 2 * sample.sampling.level**2  # heavy noise favours the flatter of two laws
    return min(luck / sample.freedom + bias, 1) if sample.sampling.is_noisy else _SOLVER_SLACK


def _drafts(problem: Problem, fits: Iterable[Fit | None]) -> Iterator[Draft]:
    return filter(None, (drafted(problem, fit) for fit in fits if fit))


def _with_extras(problem: Problem, sets: Sequence[Sequence[Product]]) -> Iterator[Fit]:
    """Yield the best few terms of each set that may hold a law with no search."""
    for k, terms in enumerate(sets if problem.settings.degree is None else ()):
        if (key := ("extras", k)) not in problem.memo:
            problem.memo[key] = _best_few(problem, terms, problem.within(DISTANCE))
        yield from filter(None, [problem.memo[key]])


def _is_evident(fit: Fit) -> bool:
    """Tell whether a fit is exact, or has too few terms to be a series."""
    return fit.quotient < 10 * RESOLUTION or len(fit.terms) <= _FEW_TERMS


def selected(problem: Problem, terms: Sequence[Product], limit: float = np.inf) -> Iterator[Draft]:
    return _drafts(problem, [_best_few(problem, terms, limit)])


def _best_few(problem: Problem, terms: Sequence[Product], limit: float) -> Fit | None:
    """Return the best few of some terms, if all of them reach the quotient `limit`."""
    ground = problem.ground(problem.space.columns(len(terms)))
    terms = [term for term in dict.fromkeys(terms) if not ground.n_known or ground.is_new(term)]
    state = from_scratch(ground, terms) if terms else None
    for _ in range(_ROUNDS if free_constants(terms) else 0):
        before = state[1].quotient if state else 0
        state = state and settle(ground, polish(*state))
        if not (state and state[1].quotient < _PROGRESS * before):
            break
    if state is None or not state[1].quotient < limit:
        return None
    # A short wave has a level set near every row, whatever the motion does.
    is_ripple = limit < np.inf and state[0].bend(state[1]) > FOLDED
    return None if is_ripple else sparse_law(state[0], state[1].terms)

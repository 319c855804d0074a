"""Find the shortest steady sum of a library's terms, and name its curves."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._solve.naming.laws import named_law
from ..._solve.quotient.objective import Fit, Ground, Objective
from ..._solve.quotient.projection import polish, resolve, settle
from ..._solve.quotient.pruning import shortest, sparse_law
from ..._solve.writing.constants import tidied, with_natural_constants
from ..._solve.writing.rivals import rivals_of
from ..._solve.writing.rounding import rounded
from ..._terms.features import Feature
from ..._terms.products import Product, curves_of, free_constants, substitute
from ..._terms.splines import Spline
from ..kind import Origins, Proposal
from .columns import SummedColumns

NEAR = 0.02  # a drift; beyond it, a sum without a leak is merely the slowest of many
_PASSES = 6  # of inverse iteration, from a guess that knows nothing
_ROUNDS = 4  # of fitting the user's constants, each under a better guide
_MOST_DROPS = 6  # terms; a rival lacks one of the law's, or its smallest few


@dataclass(frozen=True)
class Library:
    """Terms of which a law may be a sum.

    Attributes
    ----------
    title : str
        What is sought, for the lines of progress.
    terms : sequence of tuples of factors
        Summands, each a product of variables or of formulas in them.
    curves : callable
        Returns sets of free curves. They are tried beside the terms, one set after another, if the
        terms alone fall short. It is called only then, since placing knots can take time.
    guide : sequence of tuples of factors
        Terms that a law with curves is sure to hold, such as a kinetic energy. Without any, the
        best sum of the terms alone guides the curves.
    """

    title: str
    terms: Sequence[Product]
    curves: Callable[[], Sequence[Sequence[Spline]]] = tuple
    guide: Sequence[Product] = ()


@dataclass(frozen=True)
class Sum:
    """A formula before it is rounded, with its objective and the others that were fitted."""

    objective: Objective
    fit: Fit
    rivals: tuple[Fit, ...] = ()


def shortest_sum(ground: Ground, terms: Sequence[Product]) -> Sum | None:
    """Return the best few of some terms; None if they hold nothing beyond the known laws."""
    slopes = [np.linalg.norm(ground.columns.law([term], np.ones(1))[1]) for term in terms]
    guess = np.random.default_rng(0).uniform(0.5, 1.5, len(terms)) / slopes
    state = settle(ground, Fit(tuple(terms), guess, np.inf), _PASSES) if terms else None
    for _ in range(_ROUNDS if free_constants(terms) else 0):
        state = state and settle(ground, polish(*state))
    if state is None:
        return None
    state = settle(ground, sparse_law(state[0], state[1].terms))
    if state is None:
        return None
    objective, fit = state
    fit = shortest(objective, polish(objective, fit))
    is_near = fit.quotient < NEAR**2 + 2 * objective.noise
    return Sum(objective, fit, _with_fewer_terms(objective, fit) if is_near else ())


def _with_fewer_terms(objective: Objective, fit: Fit) -> tuple[Fit, ...]:
    """Return the fits that lack one term each, which show what that term is worth."""
    n = len(fit.terms)
    subsets = (np.delete(np.arange(n), k) for k in range(n if 1 < n <= _MOST_DROPS else 0))
    fits = (Fit(tuple(fit.terms[k] for k in at), fit.coefficients[at], np.inf) for at in subsets)
    return tuple(resolve(objective, fewer) for fewer in fits)


def with_curves(
    objective: Objective, terms: Sequence[Product], curves: Sequence[Spline]
) -> Sum | None:
    """Return the best sum of some free curves and a few terms, near the objective's guide."""
    places = [curve.columns for curve in curves]
    # A curve of a variable holds all of its powers.
    others = [t for t in terms if tuple({j for f in t for j in f.columns}) not in places]
    if not others:  # nothing would fix the curves' scale
        return None
    every = (*others, *zip(curves))
    fit = resolve(objective, Fit(every, np.ones(len(every)), np.inf))
    # Under a rough guide, noise flattens a curve where it is steepest.
    if not (fit.quotient < np.inf and (state := settle(objective.ground, fit, passes=0))):
        return None
    objective, fit = state[0], shortest(*state)
    # A curve by itself can be steep where the members hardly vary, and then seems steady.
    is_mixed = 0 < len(curves_of(fit.terms)) < len(fit.terms)
    return Sum(objective, fit) if is_mixed else None


def named(free: Sum, plain: Sum) -> Sum:
    """Return a sum with names for those of its curves that the data allow."""
    objective = free.objective
    fit, rivals = named_law(objective, free.fit, is_ample=False)
    fit = with_natural_constants(objective, polish(objective, fit))
    fit = shortest(objective, resolve(objective, tidied(fit)))
    return Sum(objective, fit, (*rivals, plain.fit))


def refitted(found: Sum, ground: Ground) -> Sum:
    """Return a sum with the same terms, and with its numbers fitted on another ground."""
    if (state := settle(ground, found.fit)) is None:
        return found
    objective, fit = state
    rivals = tuple(resolve(objective, rival) for rival in found.rivals)
    return Sum(objective, polish(objective, fit), rivals)


def written(found: Sum, origins: Origins | None) -> Proposal:
    """Return the proposal of a sum, with its numbers rounded.

    A law with curves is placed first, since only a far steadier one is ever proposed.
    """
    objective, fit = found.objective, found.fit
    columns = objective.columns
    assert isinstance(columns, SummedColumns)
    levelled: dict[Feature, Feature] = {}
    for curve in curves_of(fit.terms):
        coefficients = curve.coefficients - columns.level(curve) @ curve.coefficients
        levelled[curve] = replace(curve, coefficients=tuple(coefficients.tolist()))
    result = rounded(objective, replace(fit, terms=substitute(fit.terms, levelled)))
    is_plain = all(f.is_linear for term in fit.terms for f in term)
    rivals = rivals_of(objective, fit, found.rivals)
    return Proposal(**vars(result), place=float(is_plain), rivals=rivals, origins=origins)

"""The solver that finds a law's structure first, and then names its curves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import sympy

from ...._common import Array
from ...._solve.naming.laws import named_law
from ...._solve.quotient.columns import Columns
from ...._solve.quotient.objective import EXACT, Fit, Ground, Objective
from ...._solve.quotient.projection import polish, resolve, settle, solve
from ...._solve.quotient.pruning import shortest
from ...._solve.resolution import LEAP, SIZES, is_sound, judge_of_terms, refined, separates_runs
from ...._solve.writing.constants import precedents_of, tidied, with_natural_constants
from ...._terms.formula import Formula
from ...._terms.products import curves_of, free_constants, most_constants
from ...._tolerances import DOMAIN
from ..draft import Draft, Structure
from ..drafting import drafted, unnamed
from ..problem import Problem
from ..structure.forms import fixed
from ..structure.guides import guides
from ..structure.pursuit import Pursuit, State
from .linear import best_polynomial

_IDLE = 1.15  # last steps that gain no more than this together have only followed the noise
_PRUNED = 1.5  # the factor by which names and a choice of origins can shorten a law
_REFUTED = 1.5  # times a name's quotient on the typical runs, where it has fitted some noise


def structured_laws(problem: Problem) -> Iterator[Structure]:
    """Yield the laws that projection pursuit comes to, if they are near enough to be any."""
    space, words = problem.space, problem.words
    problem.settings.watch.begin("fitting free curves")
    columns = space.columns(len(words.base) + SIZES[0] * len(words.plain))
    ground = problem.ground(space.core(columns), by_motion=True)
    steps = Pursuit(ground, words).steps(guides(ground, words, best_polynomial(problem)))
    fits = [fit for _, fit in steps]
    for fit in _worth_naming(fits):
        is_new = not set(fit.terms) <= set(words.base)  # quadratics have a solver of their own
        if is_new and (state := _near_law(problem, space.core(columns), fit)):
            yield unnamed(problem, *state, partial(_names, problem, state, columns, fit))


def _names(
    problem: Problem, state: State, columns: Columns, fit: Fit, may_be_long: bool
) -> Iterator[Draft]:
    """A name that the far runs refute may be an imitation, which they can tell from the law."""
    draft, quotient = _named(problem, *state, may_be_long)
    yield from filter(None, [draft])
    if draft and (curves_of(draft.fit.terms) or draft.fit.quotient <= _REFUTED * quotient + EXACT):
        return
    if state[0].columns is not columns and (whole := _near_law(problem, columns, fit)):
        yield from filter(None, [_named(problem, *whole, may_be_long)[0]])


def _worth_naming(fits: Sequence[Fit]) -> list[Fit]:
    """Return the fit after the last leap, and the last one that gained on it at all."""
    firsts = (
        next(k for k, fit in enumerate(fits) if fit.quotient <= gain * fits[-1].quotient)
        for gain in (LEAP, _IDLE)
        if fits
    )
    return [fits[k] for k in dict.fromkeys(firsts)]


def _near_law(problem: Problem, columns: Columns, fit: Fit) -> State | None:
    """Fit a structure as the test will measure it; None if the test would reject it."""
    ground = problem.ground(columns)
    state = settle(ground, fit, mask=_clear_of_zero(ground, fit))
    if state is None or state[0].distance > problem.reach:
        return None
    # Noise and a curve's loose ends add to its own change, but will not count against its name.
    is_noise = state[0].distance < LEAP * state[0].noise
    return (state[0], refined(*state)) if is_noise or separates_runs(*state) else None


def _clear_of_zero(ground: Ground, fit: Fit) -> Array:
    """Leave out the blocks where noise blurs the zero of a curve's amount or distance.

    The curve would level off there, and then no logarithm or power could be its name.
    """
    mask = ground.columns.is_real
    for curve in curves_of(fit.terms):
        is_clear = mask & ground.defined([(fixed(sympy.log, curve.argument),)])
        mask = is_clear if is_clear.sum() > DOMAIN * mask.sum() else mask
    return mask


def _named(
    problem: Problem, objective: Objective, fit: Fit, may_be_long: bool
) -> tuple[Draft | None, float]:
    """Return a draft on all runs, and the quotient that its names had on the objective's."""
    # The terms that a curve can stand for go too, so that a name has to pay for them.
    fit = shortest(judge_of_terms(objective, fit), polish(objective, fit), [()])
    if len(fit.terms) == 1 and [len(fit.terms[0]), len(curves_of(fit.terms))] == [1, 1]:
        fit = solve(objective, [(_plain(curves_of(fit.terms)[0].argument),)])
    # Several curves of the same columns that still leave a misfit stand for no names.
    groups = [curve.columns for curve in curves_of(fit.terms) if len(curve.columns) > 1]
    if len(set(groups)) < len(groups) and not is_sound(objective, fit):
        return Draft(objective, fit), fit.quotient
    fewest = len(fit.terms) + len(free_constants(fit.terms)) - 1  # were every name one bare term
    if not may_be_long and fewest > _PRUNED * most_constants(len(problem.sample.scaling.scale)):
        return None, fit.quotient
    fit = with_natural_constants(objective, fit, precedents_of(problem.formulas))
    fit, rivals = named_law(objective, resolve(objective, tidied(fit)), may_be_long)
    return drafted(problem, fit, rivals), fit.quotient


def _plain(form: Formula) -> Formula:
    """If a curve of a form is a law, so is the form; a distance is squared."""
    return replace(form, formula=form.formula.base) if form.formula.is_Pow else form

"""The solver that finds a law's structure first, and then names its curves."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

from tqdm.auto import tqdm

from ..._inference.tolerances import MANY_RUNS, NEAR_CHANGE
from ..._library.formula import Formula
from ..._library.products import curves_of
from ..drafting import drafted
from ..naming.curves import Namer
from ..problem import Problem
from ..proposal import Draft
from ..quotient.projection import polish, resolve, settle, solve
from ..quotient.selection import shortest
from ..structure.guides import guides
from ..structure.pursuit import SIZES, Pursuit, is_sound
from ..writing.constants import precedents_of, tidied, with_natural_constants
from .linear import best_polynomial

_IDLE = 1.15  # last steps that gain no more than this together have only followed the noise
_STRETCHED = 4.0  # times the quotient; with more, it is the knots that limit a curve


def structured_laws(problem: Problem) -> Iterator[Draft]:
    """Yield the law that projection pursuit comes to, if that is near enough to be one."""
    space, title = problem.space, f"law {len(problem.earlier) + 1}, formulas"
    words = space.vocabulary(problem.formulas)
    n_numbers = len(words.base) + SIZES[0] * len(words.plain)
    core, columns = space.core(n_numbers), space.columns(n_numbers)
    ground = problem.ground(core, by_motion=True)
    steps = Pursuit(ground, words).steps(guides(ground, words, best_polynomial(problem)))
    fits = [fit for _, fit in tqdm(steps, title, disable=not problem.settings.verbose)]
    first = next((fit for fit in fits if fit.quotient <= _IDLE * fits[-1].quotient), None)
    state = settle(problem.ground(core), first) if first else None
    if state is None or state[0].distance > problem.reach:
        return
    # The far runs tell names apart best, provided that the curves can follow them.
    whole = settle(problem.ground(columns), state[1]) if core is not columns else None
    objective, fit = (
        whole if whole and whole[1].quotient < _STRETCHED * state[1].quotient else state
    )
    if not space.leaks and objective.separation(fit) > NEAR_CHANGE:  # the test would reject it
        return
    # The terms that a curve can stand for go too, so that a name has to pay for them.
    fit = shortest(objective.wary(), polish(objective, fit), [()])
    if len(fit.terms) == 1 and [len(fit.terms[0]), len(curves_of(fit.terms))] == [1, 1]:
        fit = solve(objective, [(_plain(curves_of(fit.terms)[0].argument),)])
    # Several curves of the same columns that still leave a misfit stand for no names.
    groups = [curve.columns for curve in curves_of(fit.terms) if len(curve.columns) > 1]
    if len(set(groups)) < len(groups) and not is_sound(objective, fit):
        yield Draft(objective, fit)
        return
    fit = with_natural_constants(objective, fit, precedents_of(problem.formulas))
    # On a few runs, a long name could not pass the test.
    is_ample = problem.sample.data.n_runs >= MANY_RUNS and not space.leaks
    namer = Namer(objective, resolve(objective, tidied(fit)), is_ample)
    yield from filter(None, [drafted(problem, namer.named(), namer.fits)])


def _plain(form: Formula) -> Formula:
    """If a curve of a form is a law, so is the form; a distance is squared."""
    return replace(form, formula=form.formula.base) if form.formula.is_Pow else form

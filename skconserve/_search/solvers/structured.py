"""The solver that finds a law's structure first, and then names its curves."""

from __future__ import annotations

from collections.abc import Iterator

from tqdm.auto import tqdm

from ..drafting import drafted
from ..naming.curves import Namer
from ..problem import Problem
from ..proposal import Draft
from ..quotient.projection import polish, resolve, settle
from ..quotient.selection import shortest
from ..structure.guides import guides
from ..structure.pursuit import Pursuit
from ..writing.constants import precedents_of, tidied, with_natural_constants
from .linear import best_polynomial


def structured_laws(problem: Problem) -> Iterator[Draft]:
    """Yield the law that projection pursuit comes to, if that is near enough to be one."""
    space, title = problem.space, f"law {len(problem.earlier) + 1}, formulas"
    words, ground = space.vocabulary(problem.formulas), problem.ground(space.narrow, by_motion=True)
    steps = Pursuit(ground, words).steps(guides(ground, words, best_polynomial(problem)))
    fits = [fit for _, fit in tqdm(steps, title, disable=not problem.settings.verbose)]
    state = settle(problem.ground(space.narrow), fits[-1]) if fits else None
    if state is None or state[0].distance > problem.reach:
        return
    objective, fit = state
    # The terms that a curve can stand for go too, so that a name has to pay for them.
    fit = shortest(objective.wary(), polish(objective, fit), [()])
    fit = with_natural_constants(objective, fit, precedents_of(problem.formulas))
    namer = Namer(objective, resolve(objective, tidied(fit)))
    yield from filter(None, [drafted(problem, namer.named(), namer.fits)])

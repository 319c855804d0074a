"""The solver that finds a law's structure first, and then names its curves."""

from __future__ import annotations

from collections.abc import Iterator

from tqdm.auto import tqdm

from ..._library.products import curves_of
from ..drafting import drafted
from ..naming.curves import Namer
from ..problem import Problem
from ..proposal import Draft
from ..quotient.projection import polish, settle
from ..quotient.selection import shortest
from ..structure.pursuit import Pursuit
from ..writing.constants import with_natural_constants


def structured_laws(problem: Problem) -> Iterator[Draft]:
    """Yield the law that projection pursuit comes to, if that is near enough to be one."""
    space, title = problem.space, f"law {len(problem.earlier) + 1}, formulas"
    pursuit = Pursuit(problem.ground(space.narrow, by_motion=True), space.vocabulary(problem.formulas))
    states = list(tqdm(pursuit.steps(), title, disable=not problem.settings.verbose))
    state = settle(problem.ground(space.narrow), states[-1][1]) if states else None
    if state is None or state[0].distance > problem.near:
        return
    objective, fit = state
    fit = with_natural_constants(objective, shortest(objective.lenient(), polish(objective, fit)))
    namer = Namer(objective, fit)
    fit = namer.named() if curves_of(fit.terms) else fit
    yield from filter(None, [drafted(problem, fit, namer.fits)])

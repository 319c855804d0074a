"""The solver that finds a law's structure first, and then names its curves."""

from __future__ import annotations

from collections.abc import Iterator

from tqdm.auto import tqdm

from ..._library.products import curves_of
from ..drafting import drafted
from ..naming.curves import Namer
from ..problem import Problem
from ..proposal import Draft
from ..quotient.objective import Ground, Objective
from ..quotient.projection import from_scratch, polish, resolve, settle
from ..quotient.selection import shortest
from ..structure.forms import logarithms
from ..structure.pursuit import Pursuit, is_complete
from ..structure.vocabulary import Vocabulary
from ..writing.constants import tidied, with_natural_constants
from .linear import best_polynomial

_ALIKE = 0.8  # the cosine between two guides that lead to the same law
_ROWS_PER_TERM = 3
_NAMEABLE = 0.015  # of a run's radius; the curves of a looser fit are those of no law


def structured_laws(problem: Problem) -> Iterator[Draft]:
    """Yield the law that projection pursuit comes to, if that is near enough to be one."""
    space, title = problem.space, f"law {len(problem.earlier) + 1}, formulas"
    words, ground = space.vocabulary(problem.formulas), problem.ground(space.narrow, by_motion=True)
    pursuit, best = Pursuit(ground, words), None
    for guide in _guides(problem, ground, words):
        *_, (objective, fit) = tqdm(pursuit.steps(guide), title, disable=not problem.settings.verbose)
        if state := settle(problem.ground(space.narrow), fit):
            best = min(filter(None, [best, state]), key=lambda state: state[0].distance)
            if is_complete(objective, fit) or state[0].distance < 2 * state[0].noise:
                break
    if best is None or best[0].distance > problem.near:
        return
    objective, fit = best
    fit = shortest(objective.lenient(), polish(objective, fit), words.base)
    namer = Namer(objective, fit := resolve(objective, tidied(with_natural_constants(objective, fit))))
    is_nameable = curves_of(fit.terms) and objective.distance < problem.within(_NAMEABLE)
    yield from filter(None, [drafted(problem, namer.named() if is_nameable else fit, namer.fits)])


def _guides(problem: Problem, ground: Ground, words: Vocabulary) -> Iterator[Objective]:
    """Yield the best quadratic with distances, and the best polynomial if it points another way.

    A guide must share its direction with the law, which a bare quadratic often does not.
    """
    scaling, most = ground.columns.sample.scaling, ground.columns.sample.freedom // _ROWS_PER_TERM
    starts = (0, 1) if scaling.n_states > 2 else ()  # in the user's frame, and standardised
    pools = [[(f,) for f in logarithms(scaling, words.plain, start)] for start in starts]
    pools = [pool for pool in pools if 0 < len(pool) <= most] or [[]]
    states = filter(None, (from_scratch(ground, [*words.base, *pool]) for pool in pools))
    guides = filter(None, (ground.guided(fit) for _, fit in states))
    first = min(guides, key=lambda guide: guide.distance, default=None)
    yield from filter(None, [first])
    if (mode := best_polynomial(problem)) and (second := ground.guided(mode)):
        yield from [second] if not first or abs(first.cosine(second)) < _ALIKE else ()

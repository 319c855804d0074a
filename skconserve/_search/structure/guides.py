"""First guesses at a law, which give a pursuit its weights and its direction.

A guide must share its direction with the law. The best quadratic often does, but beside earlier
laws it can point to none, so a quadratic with distances and a polynomial are tried too.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from ..._compute import to_numpy
from ..._library.formula import Formula
from ..._library.products import term_length
from ..quotient.objective import Fit, Ground, Objective
from ..quotient.projection import from_scratch, triangle
from ..quotient.selection import eliminate, extend
from .forms import all_seeds, of_square
from .vocabulary import Vocabulary

_ALIKE = 0.8  # the cosine between two guides that lead to the same law
_ROWS_PER_TERM = 3
_FUNCTIONS = (sympy.log, lambda square: 1 / sympy.sqrt(square))  # as many as the rows allow
_GAIN = 10.0  # over the quadratic, for which so many terms are taken seriously


class Guide(NamedTuple):
    objective: Objective
    forms: Sequence[Formula] = ()  # that it suggests for curves


def guides(ground: Ground, words: Vocabulary, polynomial: Fit | None) -> Iterator[Guide]:
    """Yield guides that point in different directions, the likeliest first."""
    state = from_scratch(ground, words.base)
    quadratic = ground.guided(state[1]) if state else None
    limit = quadratic.distance / _GAIN if quadratic else np.inf
    starts = range(len(words.frames)) if ground.columns.sample.scaling.n_states > 2 else ()
    found = [*filter(None, (_with_distances(ground, words, start, limit) for start in starts))]
    rest = filter(None, (quadratic, ground.guided(polynomial) if polynomial else None))
    earlier: list[Guide] = []
    for guide in [*sorted(found, key=lambda g: g.objective.distance)[:1], *map(Guide, rest)]:
        if all(abs(guide.objective.cosine(other.objective)) < _ALIKE for other in earlier):
            earlier.append(guide)
            yield guide


def _with_distances(ground: Ground, words: Vocabulary, start: int, limit: float) -> Guide | None:
    """Fit a few functions of all distances at once, since like terms gain little alone."""
    sample, n = ground.columns.sample, len(words.base)
    seeds = [s for s in all_seeds(sample.scaling, words, []) if s.is_distance]
    places = [(s, group) for s in seeds for group in range(len(s.groups))]
    rows = sample.freedom / len(places) if places else 0
    functions = [f for k, f in enumerate(_FUNCTIONS, 1) if rows > _ROWS_PER_TERM * k**2]
    if not functions:
        return None
    forms = [s.form(start, group, f"g{k}") for k, (s, group) in enumerate(places)]
    terms = [*words.base, *((of_square(f, form),) for f in functions for form in forms)]
    state = from_scratch(ground, terms)
    if not (state and (objective := ground.guided(state[1])) and objective.distance < limit):
        return None
    r = to_numpy(triangle(objective.design(terms))[0])
    lengths = np.array([0.0] * n + [*map(term_length, terms[n:])])
    kept = eliminate(objective, r, list(range(len(terms))), lengths)
    kept = eliminate(objective, r, extend(objective, r, kept, lengths), lengths)
    return Guide(objective, [*dict.fromkeys(forms[(k - n) % len(forms)] for k in kept if k >= n)])

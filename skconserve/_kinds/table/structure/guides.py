"""First guesses at a law, which give a pursuit its weights and its direction.

A guide must share its direction with the law. The best quadratic often does, but beside earlier
laws it can point to none. So a polynomial is tried too, and fixed functions of many forms at once,
since like terms gain little alone.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from ...._common import TINY, Array, chunks
from ...._compute import to_numpy
from ...._data.trajectories import spread_out
from ...._solve.quotient.objective import Fit, Ground, Objective
from ...._solve.quotient.projection import from_scratch
from ...._solve.regression import triangle
from ...._solve.resolution import LEAP
from ...._solve.selection import eliminate, extend
from ...._terms.formula import Formula, template
from ...._terms.products import Product, term_length
from ...._tolerances import DOMAIN
from .forms import Seeds, all_seeds, fixed
from .symmetry import Frame
from .vocabulary import Vocabulary

Shape = Callable[[sympy.Expr], sympy.Expr]

_ALIKE = 0.8  # the cosine between two guides that lead to the same law
_GAIN = 10.0  # over a sum of single columns, for which so many terms are taken seriously
_UNSURE = 0.5  # of the noise; a smaller misfit may be an error in the estimate of the noise
_OF_DISTANCES: Sequence[Shape] = (lambda r: sympy.log(r**2), lambda r: 1 / r)
_OF_RIDGES: Sequence[Shape] = (lambda t: t**3, lambda t: t**4)
_ROWS_PER_FORM, _FORMS_PER_COLUMN = 8, 4
_POINTS = 600  # at which distances are compared
_CHUNK = 500  # forms
_UNMOVED = 0.1  # of a distance, by a translation of one deviation; fitted laws are that far off


class Guide(NamedTuple):
    objective: Objective
    forms: Sequence[Formula] = ()  # that it suggests for curves
    share: float = 1.0  # of the misfit of a sum of single columns, that it leaves


def guides(ground: Ground, words: Vocabulary, polynomial: Fit | None) -> Iterator[Guide]:
    """Yield guides that suggest forms or point in new directions, the likeliest first."""
    found = sorted(_with_like_terms(ground, words), key=lambda guide: guide.share)[:1]
    rest = _guided(ground, words.base), ground.guided(polynomial) if polynomial else None
    earlier: list[Guide] = []
    order = [*map(Guide, filter(None, rest))]
    for guide in found:
        order.insert(0 if _GAIN * guide.share < 1 else 1, guide)
    for guide in order:
        cosines = (abs(guide.objective.cosine(other.objective)) for other in earlier)
        if guide.forms or all(cosine < _ALIKE for cosine in cosines):
            earlier.append(guide)
            yield guide


def _guided(ground: Ground, terms: Sequence[Product]) -> Objective | None:
    state = from_scratch(ground, terms)
    return ground.guided(state[1]) if state else None


def _with_like_terms(ground: Ground, words: Vocabulary) -> Iterator[Guide]:
    """Fit the likeliest distances, or all differences of two columns, in each frame."""
    sample = ground.columns.sample
    if sample.scaling.n_states < 3:
        return
    plain = [*words.base, *words.powers]
    alone = _guided(ground, plain)
    whole = _misfit(alone, len(plain))
    if alone and whole < _UNSURE * alone.noise:
        return
    seeds = list(all_seeds(sample.scaling, words, []))
    most = min(sample.freedom // _ROWS_PER_FORM, _FORMS_PER_COLUMN * len(words.plain))
    x = sample.scaling.restore(sample.centers[spread_out(len(sample), _POINTS)])
    for start, frame in enumerate(words.frames):
        distances = _kept_apart([s for s in seeds if s.is_distance], start, x, frame, most)
        distances = list(_clear_together(ground, distances))
        pairs = [
            s for s in seeds if s.is_ridge and s.groups.shape[1] == 2 and len(s.groups) <= most
        ]
        ridges = [s.form(start, k, f"g{k}") for s in pairs for k in range(len(s.groups))]
        for forms, shapes in (distances, _OF_DISTANCES), (ridges, _OF_RIDGES):
            more = [(fixed(shape, form),) for shape in shapes for form in forms]
            objective = _guided(ground, [*plain, *more]) if more else None
            misfit = _misfit(objective, len(plain) + len(more))
            if objective and LEAP * misfit < whole:
                needed = (forms[k % len(forms)] for k in _needed(objective, plain, more))
                yield Guide(objective, [*dict.fromkeys(needed)], misfit / (whole + TINY))


def _clear_together(ground: Ground, distances: Sequence[Formula]) -> Iterator[Formula]:
    """Pass over the distances whose zeros noise blurs on so many rows that too few would remain."""
    mask = is_real = ground.columns.is_real
    for form in distances:
        rest = mask & ground.defined([(fixed(shape, form),) for shape in _OF_DISTANCES])
        if rest.sum() > DOMAIN * is_real.sum():
            mask = rest
            yield form


def _misfit(objective: Objective | None, n_terms: int) -> float:
    """Return what a guide would leave on fresh rows, beyond the noise that every law leaves."""
    if objective is None:
        return np.inf
    spare = max(1 - n_terms / objective.freedom, TINY)
    return objective.distance / spare - objective.noise


def _needed(objective: Objective, plain: Sequence[Product], more: Sequence[Product]) -> list[int]:
    r = to_numpy(triangle(objective.design([*plain, *more]))[0])
    lengths = np.array([0.0] * len(plain) + [*map(term_length, more)])
    kept = eliminate(objective, r, list(range(len(lengths))), lengths)
    kept = eliminate(objective, r, extend(objective, r, kept, lengths), lengths)
    return [k - len(plain) for k in kept if k >= len(plain)]


def _kept_apart(
    seeds: Sequence[Seeds], start: int, x: Array, frame: Frame, most: int
) -> list[Formula]:
    """Return the distances that stay furthest from zero, as those of bodies with a force do."""
    holes = [(h, s, k) for s in seeds for k, h in enumerate(_holes(s, start, x, frame).tolist())]
    best = sorted((row for row in holes if row[0] > 0), key=lambda row: -row[0])[:most]
    return [s.form(start, group, f"g{k}") for k, (_, s, group) in enumerate(best)]


def _holes(seeds: Seeds, start: int, x: Array, frame: Frame) -> Array:
    """Return for each distance the volume that no row enters, over that which holds half.

    That is 0 for a distance which a translation of the whole system changes.
    """
    form, found = template(seeds.formula, seeds.groups.shape[1], len(seeds.roles)), []
    rows = np.stack([x, *(x + shift for shift in frame.translations)], axis=1).T
    for part in chunks(len(seeds.groups), _CHUNK):
        constants = seeds.values[start, part].T[..., None, None]
        r = form.values(*rows[seeds.groups[part].T], *constants)[0]
        usual = np.median(r[:, 0], axis=1) + TINY
        is_unmoved = np.abs(r - r[:, :1]).mean(2).max(1) < _UNMOVED * usual
        found.append(is_unmoved * (r[:, 0].min(1) / usual) ** seeds.dimension)
    return np.concatenate(found)

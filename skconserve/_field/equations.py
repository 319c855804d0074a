"""Choose sparse equations from ever larger libraries, and shorten them."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._data.trajectories import spread_out
from .._geometry.fields import Field
from .._terms.expansion import Expansion
from .._tolerances import FLOOR
from .coefficients import fit_equations
from .regression import FAIR
from .shortening import Shortener
from .sparse import Selection, Selector, Supports
from .task import GAIN, HOPELESS, SELECTION, SHORT, Task
from .terms import known_functions, sparse_libraries, vocabulary, wide_library

_MOST_FOR_RATIOS = 8  # columns; with more, the terms of a numerator are too many to try
_FEW = 3  # terms; no series imitates a function closely with so few
_FINE_RIDGE, _RIDGE = 1e-9, 1e-3  # for whitening: squared errors of a fine solver, and any other
_FINE = 1e-3  # the share of the usual error that is good enough on clean data


def sparse_terms(task: Task) -> tuple[Supports, float]:
    """Return the terms of the best sparse equations, and their held-out error."""
    fits: list[tuple[Selection, Selector, float]] = []
    for selection, selector in _selections(task):
        error = _error(task, selection, selector)
        if not fits or (error < GAIN * fits[-1][2] and _is_sound(task, fits[-1], selection)):
            fits.append((selection, selector, error))
        if task.settings.watch.is_over or not task.validation.falls_short(fits[-1][2], _FINE):
            break
    (selection, selector, error), dataset = fits[-1], task.dataset
    is_aliased = dataset.sampling.is_coarse and not dataset.is_map
    if dataset.data.inputs.shape[1] > _MOST_FOR_RATIOS or is_aliased or error > HOPELESS:
        return selection.supports, error
    # What more terms remove from short equations, below this floor, is an integrator's error.
    if fits[0][2] < FLOOR and max(map(len, fits[0][0].supports)) <= _FEW:
        return selection.supports, error
    rival = selection
    with task.settings.watch.limited(is_search=False):
        shortener = Shortener(selection, selector, vocabulary(task.library, task.hints))
        rival = shortener.shortened(task.validation.falls_short(error))
    if rival is not selection and _is_sound(task, fits[-1], rival):
        other = _error(task, rival, selector)
        selection, error = (rival, other) if GAIN * other < error else (selection, error)
    return selection.supports, error


def _is_sound(task: Task, plain: tuple[Selection, Selector, float], rival: Selection) -> bool:
    """Tell whether a rival may replace the plain equations.

    More terms also absorb the weak form's own bias, so they must simulate better than a few.
    """
    selection, selector, error = plain
    longest = [max(map(len, s.supports)) for s in (selection, rival)]
    if not (longest[0] <= SHORT < longest[1] and error < FAIR):
        return True
    box = task.dataset.scaling.box(np.inf)
    old, new = (Field(_fitted(task, s, selector), 1, *box) for s in (selection, rival))
    return task.simulates_better(new, task.miss(old))


def _fitted(task: Task, selection: Selection, selector: Selector) -> Expansion:
    windows, compute = selector.windows, selector.compute
    return fit_equations(selection.supports, windows, task.laws, task.dataset, compute)


def _error(task: Task, selection: Selection, selector: Selector) -> float:
    error = task.validation.error(_fitted(task, selection, selector))
    return float(np.nan_to_num(error, nan=np.inf))


def _selections(task: Task) -> Iterator[tuple[Selection, Selector]]:
    """Yield each equation's terms from ever larger libraries, with what chose them."""
    dataset, training, compute = task.dataset, task.training, task.settings.compute
    z, known = dataset.data.inputs, known_functions(task.hints)
    x = dataset.scaling.restore(z[np.append(spread_out(len(z), 2000), z.argmin(0))])

    def selector(n: int) -> Selector:
        return Selector(training.take(spread_out(len(training), n)), dataset, compute, known)

    for terms in sparse_libraries(task.library, task.hints, x):
        some = selector(max(SELECTION, 3 * len(terms)))
        yield some.select(terms), some
    if (wide := wide_library(task.library)) and (dataset.is_map or not dataset.sampling.is_coarse):
        some = selector(SELECTION)
        if not dataset.sampling.is_noisy:
            yield some.select(wide, whitening=_FINE_RIDGE), some
        yield some.select(wide, whitening=_RIDGE), some

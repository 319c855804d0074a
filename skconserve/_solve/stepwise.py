"""Choose the few columns of a regression that describe its target most briefly."""

from __future__ import annotations

import numpy as np

from .._common import Array, ridge_inverse

RESOLUTION = 1e-13  # of a target's square: a Gram matrix tells nothing finer apart
_MOST_TERMS = 24


def stepwise(
    products: Array,
    moments: Array,
    lengths: Array,
    information: float,
    start: list[int],
    floor: float = RESOLUTION,
) -> tuple[float, list[int]]:
    """Minimise ``information * log(misfit) + length`` for unit columns and a unit target.

    It climbs a few terms past the best set, since some pay only together, and then descends.
    No misfit counts as less than `floor`.
    """

    def state(support: list[int]) -> tuple[float, float, Array, Array]:
        own, along = products[np.ix_(support, support)], moments[support]
        inverse = ridge_inverse(own, RESOLUTION / 10)
        c = inverse @ along
        # Among nearly parallel columns c is inexact, which in this form can only add to the misfit.
        misfit = max(1 - c @ (2 * along - own @ c), 0) + floor * (1 + c @ c / 100)
        return information * np.log(misfit) + lengths[support].sum(), misfit, c, inverse

    support, (score, misfit, c, inverse) = list(start), state(start)
    best = score, list(support)
    for _ in range(3):
        before, waited = best[0], 0
        while waited < 4 and misfit > 10 * floor and len(support) < min(_MOST_TERMS, len(lengths)):
            cross = products[support]
            rest = np.maximum(1 - np.einsum("kn,kn->n", cross, inverse @ cross), 1e-10)
            left = np.maximum(misfit - (moments - c @ cross) ** 2 / rest, floor)
            costs = 2 * information * np.log(left) + lengths
            costs[support] = np.inf
            support.append(int(costs.argmin()))
            score, misfit, c, inverse = state(support)
            best, waited = ((score, list(support)), 0) if score < best[0] else (best, waited + 1)
        while support:
            rises = information * np.log1p(c**2 / np.abs(inverse.diagonal()) / misfit)
            del support[int(np.argmin(rises - lengths[support]))]
            score, misfit, c, inverse = state(support)
            best = min(best, (score, list(support)))
        if not best[0] < before:
            break
        support, (score, misfit, c, inverse) = list(best[1]), state(best[1])
    return best

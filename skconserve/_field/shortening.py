"""Shorten long equations with denominators and named curves, whose constants are fitted."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._common import Array
from .._solve.regression import RESOLUTION
from .._terms.features import Feature, Identity
from .._terms.products import (
    PER_CONSTANT,
    PER_SYMBOL,
    Product,
    description_length,
    features_of,
    product,
)
from .coefficients import polished
from .curves import named_curves
from .ratios import Ratios
from .sparse import Selection, Selector, Supports
from .terms import Vocabulary

Scored = tuple[float, Sequence[Product] | None]  # an equation's terms, unless they are the old ones

_PLAIN = 2  # terms, or one more without a foreign function; no ratio or name would be shorter
_MOST_FAILURES = 2  # equations that nothing shortens, after which the rest are left alone


class Shortener:
    """Takes the equations in turn, the worst first. What shortens one is offered to all."""

    def __init__(self, first: Selection, selector: Selector, words: Vocabulary) -> None:
        self._selection, self._selector, self._words = first, selector, words
        self._old = {*features_of(t for support in first.supports for t in support), *words.known}

    def shortened(self, falls_short: bool) -> Selection:
        """`falls_short` tells whether the field misses by more than the noise explains."""
        selector, words, failures = self._selector, self._words, 0
        ratios: Ratios | None = None
        for j in np.argsort(-self._selection.scores).tolist():
            before = self._selection
            if self._is_plain(j, falls_short) or failures >= _MOST_FAILURES:
                continue
            ratios = ratios or Ratios(selector, words.numerators, words.denominators)
            guess = self._fit(before.supports[j], j)[0]
            best = self._best(j, ratios.proposals(j, guess, f"r{j}"), (self._score(j), None))
            # A ratio can imitate any curve to rounding, so a name has its turn even then.
            length = description_length(before.supports[j] if best[1] is None else best[1])
            best = self._best(
                j, named_curves(selector, j, words.plain, best[0], length, f"c{j}"), best
            )
            if best[1] is not None:
                self._adopt(j, best[1])
            failures += self._selection is before
        return self._selection

    def _is_plain(self, j: int, falls_short: bool) -> bool:
        support = self._selection.supports[j]
        is_foreign = any(
            not isinstance(f, Identity) for f in {*features_of(support)} - self._words.known
        )
        is_series = is_foreign or any(len(set(term)) < len(term) for term in support)
        if len(support) > _PLAIN + (not is_foreign) and (is_series or falls_short):
            return self._is_exact(support, j) and not is_foreign and len(support) <= 2 * _PLAIN
        return not falls_short or self._is_exact(support, j)

    def _added(self, supports: Supports) -> list[Feature]:
        """List the ratios and names that these equations hold."""
        features = features_of(term for support in supports for term in support)
        return [f for f in features if not (f in self._old or isinstance(f, Identity))]

    def _score(self, j: int) -> float:
        """Return an equation's score, with the functions that no other equation pays for."""
        supports = self._selection.supports
        shared = self._added([*supports[:j], *supports[j + 1 :]])
        own = [f for f in self._added([supports[j]]) if f not in shared]
        return self._selection.scores[j] + _length(own)

    def _best(self, j: int, proposals: Iterable[list[Product]], best: Scored) -> Scored:
        """Fit each proposal for equation j, and return the one that beats `best` by most."""
        small = self._words.small
        for terms in proposals:
            terms = [*self._polished([[]] * j + [terms])[j]]
            new = self._added([terms])
            offered = [*terms, *(product(*t, f) for f in new for t in small), *small]
            trial = self._selector.only(j).knowing(new).select([*dict.fromkeys(offered)], [terms])
            if (score := trial.scores[0] + _length(self._added(trial.supports))) < best[0]:
                best = score, trial.supports[0]
                if len(trial.supports[0]) <= 2 * _PLAIN and self._is_exact(trial.supports[0], j):
                    break
        return best

    def _adopt(self, j: int, support: Sequence[Product]) -> None:
        """Give equation j these terms, and let all equations choose again."""
        supports: Supports = [
            *self._selection.supports[:j],
            support,
            *self._selection.supports[j + 1 :],
        ]
        words = self._words
        for _ in range(2):  # better constants may make terms idle
            supports = self._polished(supports)
            new = (product(*t, f) for f in self._added([supports[j]]) for t in words.numerators)
            offered = [*(term for held in supports for term in held), *new, *words.plain]
            selector = self._selector.knowing(self._added(supports))
            self._selection = selector.select([*dict.fromkeys(offered)], starts=supports)
            supports = self._selection.supports
        self._selection = replace(self._selection, supports=self._polished(supports))

    def _polished(self, supports: Supports) -> Supports:
        selector = self._selector
        return polished(supports, selector.windows, selector.dataset.scaling, selector.compute)

    def _fit(self, support: Sequence[Product], j: int) -> tuple[Array, float]:
        """Return an equation's fitted values at the points, and its squared misfit as a share."""
        windows, values = self._selector.windows, self._selector.at_points(support or [()])
        root = np.sqrt(windows.reliability)
        design, target = root[:, None] * (windows.matrix @ values.T), root * windows.velocity[:, j]
        size = np.linalg.norm(design, axis=0) + 1e-100
        c = np.linalg.lstsq(design / size, target, rcond=None)[0] / size
        return c @ values, float(np.sum((design @ c - target) ** 2) / (target @ target + 1e-200))

    def _is_exact(self, support: Sequence[Product], j: int) -> bool:
        return self._fit(support, j)[1] < RESOLUTION


def _length(features: Sequence[Feature]) -> float:
    """Return the description length of functions, which is paid once however often they occur."""
    return sum(PER_SYMBOL * f.length + PER_CONSTANT * len(f.fitted) for f in features)

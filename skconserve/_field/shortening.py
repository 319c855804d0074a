"""Shorten long equations with denominators and named curves, whose constants are fitted."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from .._solve.naming.curves import QUICK, name_curves
from .._solve.quotient.objective import Fit
from .._terms.features import Feature
from .._terms.products import Product, curves_of, description_length, features_of, product
from .coefficients import polished
from .ratios import Ratios
from .row import Row, functions_length, new_functions
from .sparse import Selection, Selector, Supports
from .terms import Vocabulary

_PLAIN = 2  # terms, or one more without a foreign function; no ratio or name would be shorter
_MOST_FAILURES = 2  # equations that nothing shortens, after which the rest are left alone
_NAME = 25.0  # the description length of the shortest names
_KNOT_ERROR = 1e6  # times a name's misfit


class Shortener:
    """Takes the equations in turn, the worst first. What shortens one is offered to all."""

    def __init__(self, first: Selection, selector: Selector, words: Vocabulary) -> None:
        self._selection, self._selector, self._words = first, selector, words
        self._old = {*features_of(chain(*first.supports)), *words.known}

    def shortened(self, falls_short: bool) -> Selection:
        """Return the shortest equations found, which are `first` itself if none is shorter.

        `falls_short` tells whether the field misses by more than the noise explains.
        """
        words, failures = self._words, 0
        ratios: Ratios | None = None
        for j in np.argsort(-self._selection.scores).tolist():
            if failures >= _MOST_FAILURES:
                break
            row = Row(self._selector, j, self._old, words.small)
            best = given = row.solved(self._selection.supports[j])
            if self._is_plain(given, falls_short):
                continue
            ratios = ratios or Ratios(self._selector, words.numerators, words.denominators)
            lowest = self._score(j)
            for terms in ratios.proposals(j, row.velocities(given), f"r{j}"):
                if row.merit(fit := row.fitted(terms)) < lowest:
                    best, lowest = fit, row.merit(fit)
            # A ratio can imitate any curve to rounding, so a name has its turn even then.
            named = self._named(row, best, lowest, f"c{j}.")
            if named is not None and row.merit(named) < lowest:
                best = named
            if best is given:
                failures += 1
            else:
                self._adopt(j, best.terms)
        return self._selection

    def _named(self, row: Row, rival: Fit, score: float, prefix: str) -> Fit | None:
        """Return the equation with a named curve; None if no name could beat the rival's score."""
        selector = self._selector
        structure = row.with_free_curve(self._words.plain)
        if structure is None:
            return None
        is_noisy, (curve,) = selector.dataset.sampling.is_noisy, curves_of(structure.terms)
        length = selector.lengths(structure.terms[:-1]).sum()
        # On clean data the knots limit the curve, and a name can come closer than a long imitation.
        if not is_noisy and description_length(rival.terms) > length + 2 * _NAME:
            score += selector.information * np.log(_KNOT_ERROR)
        by_chance = len(curve.coefficients)  # each B-spline has gained about 1
        if row.misfit(structure.quotient) + by_chance + length + _NAME > score:
            return None
        return name_curves(row, structure, QUICK if is_noisy else QUICK + 1, prefix).best

    def _is_plain(self, fit: Fit, falls_short: bool) -> bool:
        """Tell whether an equation is too short, or too close, for a ratio or a name to help."""
        is_exact = fit.quotient < Row.exact
        is_foreign = bool(new_functions(fit.terms, self._words.known))
        is_series = is_foreign or any(len(set(term)) < len(term) for term in fit.terms)
        most = _PLAIN if is_foreign else _PLAIN + 1
        if len(fit.terms) > most and (is_series or falls_short):
            return is_exact and not is_foreign and len(fit.terms) <= 2 * _PLAIN
        return is_exact or not falls_short

    def _added(self, supports: Supports) -> list[Feature]:
        """Return the ratios and names that these equations hold."""
        return new_functions(chain(*supports), self._old)

    def _score(self, j: int) -> float:
        """Return an equation's score, with the functions that no other equation pays for."""
        supports = self._selection.supports
        shared = self._added([*supports[:j], *supports[j + 1 :]])
        own = [f for f in self._added([supports[j]]) if f not in shared]
        return self._selection.scores[j] + functions_length(own)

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

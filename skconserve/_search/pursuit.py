"""A beam search for a short law among thousands of terms.

Several rivals of each size stay alive, since the best few terms often imitate the right ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
from tqdm.auto import tqdm

from .._library.elementary import OFFSET, Elementary
from .._library.features import Feature, Identity
from .._library.products import Product, features_of, substitute
from .elimination import eliminate
from .objective import Fit, Objective
from .projection import polish
from .screening import screen
from .terms import Dictionary

EXACT = 1e-15  # a quotient that no imitation reaches
_RIVALS = 2  # of each size
_MOVES = 5  # fitted exactly, from each formula
_LOOKAHEAD = 2  # terms beyond the best formula's
_LENIENT = 80  # equations that the search assumes at least, so that it climbs through small gains
_PROMISING = 25  # a move is fitted unless it is forecast to raise the score by more than this


class Pursuit:
    def __init__(
        self, objective: Objective, dictionary: Dictionary, known: Sequence[Feature]
    ) -> None:
        self._objective, self._dictionary, self._known = objective, dictionary, list(known)
        self._fits: dict[frozenset[object], Fit] = {}
        self._tried: set[frozenset[object]] = set()
        self._expanded: set[frozenset[object]] = set()
        width = len(objective.columns.sample.scaling.scale)
        self._most_terms = min(2 * width + 4, objective.freedom // 3)

    def run(self, starts: Sequence[Fit], budget: int, title: str | None) -> list[Fit]:
        """Return the formulas that no shorter one beats: the best first, then longer ones."""
        for start in starts:
            self._keep(start)
        with tqdm(total=budget, desc=title, disable=title is None) as bar:
            for _ in range(budget):
                if (parent := self._next()) is None:
                    break
                self._expand(parent)
                bar.set_postfix(drift=f"{self._lowest().quotient ** 0.5:.1e}", refresh=False)
                bar.update()
        return self._front()

    def _lowest(self) -> Fit:
        return min(self._fits.values(), key=lambda fit: fit.quotient)

    @property
    def _information(self) -> float:
        return max(self._lowest().information, min(_LENIENT, self._objective.freedom))

    def _front(self) -> list[Fit]:
        if not self._fits:
            return []
        information = self._lowest().information
        front = [min(self._fits.values(), key=lambda fit: fit.score(information))]
        for fit in sorted(self._fits.values(), key=lambda fit: fit.length):
            if (
                fit.score(self._objective.freedom) < front[-1].score(self._objective.freedom)
                and fit.length > front[-1].length
            ):
                front.append(fit)
        return front

    def _keep(self, fit: Fit, shorten: bool = True) -> None:
        for found in (fit, *(eliminate(self._objective, fit) if shorten else ())):
            rival = self._fits.get(key := _signature(found.terms))
            if found.quotient < (rival.quotient if rival else np.inf):
                self._fits[key] = found

    def _next(self) -> Fit | None:
        if not self._fits or self._lowest().quotient < EXACT:
            return None
        information, by_size = self._information, defaultdict(list)
        ranked = sorted(self._fits.items(), key=lambda item: item[1].score(information))
        largest = min(len(ranked[0][1].terms) + _LOOKAHEAD, self._most_terms)
        for key, fit in ranked:
            by_size[len(fit.terms)].append((key, fit))
        open_ = [
            (key, fit)
            for size, rivals in by_size.items()
            for key, fit in rivals[:_RIVALS]
            if size <= largest and key not in self._expanded
        ]
        if not open_:
            return None
        # Every other turn goes to a short formula: long imitations would crowd those out.
        weight = information if len(self._expanded) % 2 == 0 else min(information, 8)
        key, fit = min(open_, key=lambda item: item[1].score(weight))
        self._expanded.add(key)
        return fit

    def _expand(self, parent: Fit) -> None:
        objective, information = self._objective, self._information
        curved = [f for f in features_of(parent.terms) if not isinstance(f, Identity)]
        groups = self._dictionary.around(list(dict.fromkeys([*self._known, *curved]))[-4:])
        moves = screen(objective, parent, groups, information)
        promising = (terms for change, terms in moves if change < _PROMISING)
        children = []
        for terms in islice(self._untried(promising), _MOVES):
            children.append(polish(objective, objective.solve(terms, parent.weights, 1)))
            if children[-1].quotient < 1e-6 * parent.quotient:
                break
        else:
            children += self._released(parent, information)
        for place, child in enumerate(sorted(children, key=lambda fit: fit.score(information))):
            self._keep(objective.solve(child.terms, child.weights, 1), shorten=place < 2)

    def _untried(self, moves: Iterator[tuple[Product, ...]]) -> Iterator[tuple[Product, ...]]:
        for terms in moves:
            key = _signature(terms)
            if key not in self._tried and key not in self._fits:
                self._tried.add(key)
                yield terms

    def _released(self, parent: Fit, information: float) -> list[Fit]:
        """Free a phase, a centre or a weight that the dictionary holds fixed, in the best formula."""
        if parent.score(information) > min(f.score(information) for f in self._fits.values()):
            return []
        angles, trials = set(self._objective.columns.sample.scaling.angles), []
        for f in features_of(parent.terms):
            if isinstance(f, Elementary):
                # Any other constant would break the period of a declared angle.
                allowed = f.adjustable if angles.isdisjoint(f.columns) else (OFFSET,)
                for k in set(allowed) - set(f.free):
                    terms = substitute(parent.terms, {f: replace(f, free=(*f.free, k))})
                    trials.append(polish(self._objective, replace(parent, terms=terms), most=1))
        best = min(trials, key=lambda fit: fit.quotient, default=parent)
        return (
            [polish(self._objective, best)]
            if best.score(information) < parent.score(information)
            else []
        )


def _signature(terms: Sequence[Product]) -> frozenset[object]:
    """Identify formulas that differ only in the later digits of fitted constants."""

    def rough(f: Feature) -> object:
        if not (isinstance(f, Elementary) and f.free):
            return f
        return type(f), f.columns, f.free, tuple(np.round(np.arcsinh(3 * np.array(f.constants))))

    return frozenset(tuple(map(rough, term)) for term in terms)

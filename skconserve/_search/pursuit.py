"""A beam search for a short law among thousands of terms.

Several rivals of each size stay alive, since the best few terms often imitate the right ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import chain, islice

import numpy as np
from tqdm.auto import tqdm

from .._library.elementary import Elementary
from .._library.features import Feature, Identity
from .._library.products import Product, features_of
from .elimination import eliminate
from .objective import Fit, Objective
from .projection import polish, released
from .screening import screen
from .terms import Dictionary

EXACT = 1e-19  # a quotient that no imitation reaches
FRUGAL = 16  # equations that are assumed where no law holds: a term must halve the quotient
_RIVALS = 2  # of each size
_MOVES = 3  # fitted exactly from each formula: so many bare functions, and so many of any kind
_PROGRESS = 4  # of the score
_PEER = 11  # less than any term's length
_WORSE = 30  # times its parent's quotient: a swap that starts further off is not polished
_CLIFF = 1e7  # a last term that cuts the quotient by this factor is the right one
_PATIENCE = 4  # formulas expanded without a better one
_LOOKAHEAD = 2  # terms beyond the best formula's
_LENIENT = 80  # equations that the search assumes at least, so that it climbs through small gains
NEAR = 0.05  # of a run's radius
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
        sampling = objective.columns.sample.sampling
        self.near = (
            NEAR * sampling.gyration
        ) ** 2 + 2 * sampling.white_level**2 / objective.columns.sample.size
        self._most_terms = min(2 * width + 4, objective.freedom // 3)

    def run(self, starts: Sequence[Fit], budget: int, title: str | None) -> list[Fit]:
        """Return the best formula, two longer ones that fit better, and the most frugal one."""
        for start in starts:
            self._keep(start)
        with tqdm(total=budget, desc=title, disable=title is None) as bar:
            best, waited = None, 0
            for _ in range(budget):
                if waited >= self._patience() or (parent := self._next()) is None:
                    break
                self._expand(parent)
                # Near the noise small gains are real; far from it, only large ones lead anywhere.
                information = max(self._lowest().information / 2, FRUGAL)
                leader = min(self._fits.values(), key=lambda fit: fit.score(information))
                gain = best.score(information) - leader.score(information) if best else np.inf
                best, waited = (leader, 0) if gain > _PROGRESS else (best, waited + 1)
                bar.set_postfix(drift=f"{self._lowest().quotient ** 0.5:.1e}", refresh=False)
                bar.update()
        is_close = self._patience() and self._lowest().quotient < (NEAR / 10) ** 2
        if is_close and self._lowest().information < _LENIENT:
            self._as_one_term(self._lowest())
        return self._front()

    def _patience(self) -> int:
        """Stop at an exact law, and soon if nothing comes near one."""
        if not self._fits:
            return 0
        lowest = self._lowest()
        shorter = [f.quotient for f in self._fits.values() if len(f.terms) < len(lowest.terms)]
        if lowest.quotient < max(EXACT, min(min(shorter, default=0) / _CLIFF, 30 * EXACT)):
            return 0
        if lowest.quotient < self.near / 3:
            return _PATIENCE
        return 1 + (lowest.quotient < 3 * self.near)

    def _lowest(self) -> Fit:
        return min(self._fits.values(), key=lambda fit: fit.quotient)

    @property
    def _information(self) -> float:
        return max(self._lowest().information, min(_LENIENT, self._objective.freedom))

    def _front(self) -> list[Fit]:
        if not self._fits:
            return []
        information, most = self._lowest().information, self._objective.freedom
        best = min(self._fits.values(), key=lambda fit: fit.score(information))
        # Between formulas that are about as long, even a small gain is the better guide.
        peers = [fit for fit in self._fits.values() if fit.length < best.length + _PEER]
        front = [min(peers, key=lambda fit: fit.score(self._objective.information))]
        for fit in sorted(self._fits.values(), key=lambda fit: fit.length):
            if fit.score(most) < front[-1].score(most) and fit.length > front[-1].length:
                front.append(fit)
        frugal = min(self._fits.values(), key=lambda fit: fit.score(FRUGAL))
        return front[:3] + [frugal] * (frugal.length < front[0].length)

    def _is_known(self, terms: Sequence[Product]) -> bool:
        return _signature(terms) in self._fits

    def _keep(self, fit: Fit, shorten: bool = True) -> None:
        for found in (fit, *(eliminate(self._objective, fit, self._is_known) if shorten else ())):
            rival = self._fits.get(key := _signature(found.terms))
            if found.quotient < (rival.quotient if rival else np.inf):
                self._fits[key] = found

    def _next(self) -> Fit | None:
        information, by_size = self._information, defaultdict(list)
        ranked = sorted(self._fits.items(), key=lambda item: item[1].score(information))
        largest = min(len(ranked[0][1].terms) + _LOOKAHEAD, self._most_terms)
        worst = max(self.near, 3 * ranked[0][1].quotient)
        for key, fit in ranked:
            by_size[len(fit.terms)].append((key, fit))
        open_ = [
            (key, fit)
            for size, rivals in by_size.items()
            for key, fit in rivals[:_RIVALS]
            if size <= largest and key not in self._expanded and fit.quotient <= worst
        ]
        if not open_:
            return None
        # Every other turn goes to the shortest formula: long imitations would crowd it out.
        is_turn = len(self._expanded) % 2 == 0
        key, fit = min(
            open_, key=lambda item: (is_turn * len(item[1].terms), item[1].score(information))
        )
        self._expanded.add(key)
        return fit

    def _expand(self, parent: Fit) -> None:
        objective, information = self._objective, self._information
        curved = [f for f in features_of(parent.terms) if not isinstance(f, Identity)]
        groups = self._dictionary.around(list(dict.fromkeys([*self._known, *curved]))[-4:])
        moves = screen(objective, parent, groups, information)
        moves = [move for move in moves if move.change < _PROMISING]
        bare = islice(self._untried(move.terms for move in moves if move.is_bare), _MOVES)
        children = []
        for terms in chain(bare, islice(self._untried(move.terms for move in moves), _MOVES)):
            child = objective.solve(terms, parent.weights)
            children.append(
                polish(objective, child) if child.quotient < _WORSE * parent.quotient else child
            )
            if children[-1].quotient < EXACT:
                break
        else:
            if parent.quotient < self.near and self._lowest().quotient < self.near / 2:
                children += self._renamed(parent, information)
                if parent.score(information) <= min(
                    f.score(information) for f in self._fits.values()
                ):
                    children += released(objective, parent, information)
        for place, child in enumerate(sorted(children, key=lambda fit: fit.score(information))):
            self._keep(child, shorten=place < 2)

    def _untried(self, moves: Iterator[tuple[Product, ...]]) -> Iterator[tuple[Product, ...]]:
        for terms in moves:
            key = _signature(terms)
            if key not in self._tried and key not in self._fits:
                self._tried.add(key)
                yield terms

    def _as_one_term(self, parent: Fit) -> None:
        """Try to replace a whole imitation by one product, such as a stream function."""
        groups = [*self._dictionary.around([]), *self._dictionary.separable]
        moves = screen(self._objective, parent, groups, self._information, kept=[])
        for terms in islice(self._untried(move.terms for move in moves), 3 * _MOVES):
            fit = self._objective.solve(terms, parent.weights)
            self._keep(polish(self._objective, fit, gain=0.03, most=20))

    def _renamed(self, parent: Fit, information: float) -> Iterator[Fit]:
        """Replace all the terms in one column, or in one distance, by one function or by twins.

        Together they trace a curve, which may have a short name that no single swap leads to.
        """
        spans = [frozenset(j for f in term for j in f.columns) for term in parent.terms]
        for span in dict.fromkeys(spans):
            kept = [k for k, other in enumerate(spans) if not other <= span]
            is_curved = any(
                len(t) > 2 or not isinstance(t[-1], Identity)
                for t, s in zip(parent.terms, spans, strict=True)
                if s == span
            )
            key = frozenset([span, frozenset(spans[k] for k in kept)])
            if not (kept and is_curved and spans.count(span) > 1) or key in self._tried:
                continue
            self._tried.add(key)
            powers = [
                t for t in self._dictionary.monomials(2) if {f.columns for f in t} == {tuple(span)}
            ]
            for extra in [[], *([term] for term in powers)]:
                terms = (*parent.terms, *extra)
                wider = replace(
                    parent, terms=terms, coefficients=np.pad(parent.coefficients, (0, len(extra)))
                )
                base = kept + [len(parent.terms)] * len(extra)
                moves = screen(self._objective, wider, self._dictionary.bare, information, base)
                sets = [
                    m.terms for m in moves if not m.is_swap and set(m.terms[-1][0].columns) <= span
                ]
                rest = tuple(parent.terms[k] for k in kept)
                pairs = [] if extra else [(*rest, *pair) for pair in self._dictionary.twins(span)]
                for terms in self._untried(iter(sets[:_MOVES] + pairs)):
                    fit = self._objective.solve(terms, parent.weights)
                    yield (fit := polish(self._objective, fit, gain=0.03, most=20))
                    if fit.quotient < EXACT:
                        return


def _signature(terms: Sequence[Product]) -> frozenset[object]:
    """Identify formulas that differ only in the later digits of fitted constants."""

    def rough(f: Feature) -> object:
        if not (isinstance(f, Elementary) and f.free):
            return f
        return type(f), f.columns, f.free, tuple(np.round(np.arcsinh(3 * np.array(f.constants))))

    return frozenset(tuple(map(rough, term)) for term in terms)

"""A beam search for a short law among thousands of terms.

Several rivals of each size stay alive, since the best few terms often imitate the right ones.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np
from tqdm.auto import tqdm

from .._library.elementary import Elementary
from .._library.features import Feature, Identity
from .._library.products import Product, description_length, features_of, free_constants
from .elimination import eliminate
from .objective import Fit, Objective
from .projection import polish, released, rough_fit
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
_PATIENCE = 3  # formulas expanded without a better one, if the best may be an imitation
_LOOKAHEAD = 2  # terms beyond the best formula's
_LENIENT = 80  # equations that the search assumes at least, so that it climbs through small gains
NEAR = 0.05  # of a run's radius
_PROMISING = 25  # a move is fitted unless it is forecast to raise the score by more than this


@dataclass(frozen=True)
class _Curve:
    """Several terms of a formula in one column, or in one distance, and the terms beside them."""

    span: frozenset[int]
    terms: list[Product]
    kept: list[int]  # the places of `rest` in the formula
    rest: list[Product]

    @property
    def other_spans(self) -> frozenset[frozenset[int]]:
        return frozenset(map(_span, self.rest))


class Pursuit:
    def __init__(
        self, objective: Objective, dictionary: Dictionary, known: Sequence[Feature]
    ) -> None:
        self._objective, self._dictionary, self._known = objective, dictionary, list(known)
        self._fits: dict[frozenset[object], Fit] = {}
        self._tried: set[object] = set()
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
        if not self._fits:
            return []
        with tqdm(total=budget, desc=title, disable=title is None) as bar:
            best, waited = self._leader(), 0
            for _ in range(budget):
                if self._is_done(best, waited) or (parent := self._next()) is None:
                    break
                self._expand(parent)
                leader = self._leader(best)
                best, waited = leader, (waited + 1) * (leader is best)
                bar.set_postfix(drift=f"{self._lowest().quotient ** 0.5:.1e}", refresh=False)
                bar.update()
        if self._patience() == _PATIENCE:
            self._as_one_term(self._lowest())
        return self._front()

    def _is_done(self, best: Fit, waited: int) -> bool:
        patience, is_expanded = self._patience(), _signature(best.terms) in self._expanded
        return not patience or waited >= patience + (not is_expanded)

    def _patience(self) -> int:
        """Stop at an exact law, and soon if nothing comes near one."""
        lowest = self._lowest()
        shorter = [f.quotient for f in self._fits.values() if len(f.terms) < len(lowest.terms)]
        if lowest.quotient < max(EXACT, min(min(shorter, default=0) / _CLIFF, 30 * EXACT)):
            return 0
        if lowest.quotient < self.near / 3:
            return min(1 + signs_of_imitation(self._front()[0].terms), _PATIENCE)
        return 1 + (lowest.quotient < 3 * self.near)

    def _leader(self, holder: Fit | None = None) -> Fit:
        """Return the best formula, unless it gains little on `holder`."""
        # Near the noise small gains are real; far from it, only large ones lead anywhere.
        information = max(self._lowest().information / 2, FRUGAL)
        best = min(self._fits.values(), key=lambda fit: fit.score(information))
        stays = holder and holder.score(information) - best.score(information) <= _PROGRESS
        return holder if holder and stays else best

    def _lowest(self) -> Fit:
        return min(self._fits.values(), key=lambda fit: fit.quotient)

    @property
    def _information(self) -> float:
        return max(self._lowest().information, min(_LENIENT, self._objective.freedom))

    def _front(self) -> list[Fit]:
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
        moves = screen(objective, parent, groups, information, limit=_PROMISING)
        bare = islice(self._untried(move.terms for move in moves if move.is_bare), _MOVES)
        children = []
        for terms in chain(bare, islice(self._untried(move.terms for move in moves), _MOVES)):
            child = rough_fit(objective, terms, parent)
            children.append(
                polish(objective, child) if child.quotient < _WORSE * parent.quotient else child
            )
            if children[-1].quotient < EXACT:
                break
        else:
            if parent.quotient < self.near and self._lowest().quotient < self.near / 2:
                children += self._rewritten(parent, information)
                if parent.score(information) <= min(
                    f.score(information) for f in self._fits.values()
                ):
                    children += released(objective, parent, information)
        for place, child in enumerate(sorted(children, key=lambda fit: fit.score(information))):
            self._keep(child, shorten=place < 2)

    def _untried(self, moves: Iterator[tuple[Product, ...]]) -> Iterator[tuple[Product, ...]]:
        return (t for t in moves if (key := _signature(t)) not in self._fits and self._is_new(key))

    def _is_new(self, *trial: object) -> bool:
        """Tell whether this is the first time of asking."""
        is_new = trial not in self._tried
        self._tried.add(trial)
        return is_new

    def _as_one_term(self, parent: Fit) -> None:
        """Try to replace a whole imitation by one product, such as a stream function."""
        groups = self._dictionary.around([])
        if parent.quotient < (NEAR / 10) ** 2 and parent.information < _LENIENT:
            groups += self._dictionary.separable  # so many are worth it only beside a plain misfit
        moves = screen(self._objective, parent, groups, self._information, kept=[])
        sets = islice(self._untried(move.terms for move in moves), 3 * _MOVES)
        fits = [rough_fit(self._objective, terms, parent) for terms in sets]
        for fit in sorted(fits, key=lambda fit: fit.score(FRUGAL))[:_MOVES]:
            self._keep(polish(self._objective, fit, gain=0.03, most=20))

    def _rewritten(self, parent: Fit, information: float) -> Iterator[Fit]:
        """Seek for each curve a short name that no single swap leads to."""
        for curve in _curves(parent.terms):
            for fit in self._renamed(parent, curve, information):
                yield fit
                if fit.quotient < EXACT:
                    return
            yield from self._freed(parent, curve, information)

    def _renamed(self, parent: Fit, curve: _Curve, information: float) -> Iterator[Fit]:
        """Replace a curve by one function, or by twins."""
        singles = self._single_names(parent, curve, information)
        longest = description_length(curve.terms) + _PEER
        shorter = (p for p in self._dictionary.twins(curve.span) if description_length(p) < longest)
        twins = ((*curve.rest, *pair) for pair in shorter if self._is_new(pair, curve.other_spans))
        # They start too far from their constants to be ranked before they are polished.
        for terms in self._untried(chain(singles, twins)):
            fit = rough_fit(self._objective, terms, parent)
            yield polish(self._objective, fit, gain=0.03, most=20, rival=parent.quotient)

    def _freed(self, parent: Fit, curve: _Curve, information: float) -> Iterator[Fit]:
        """Keep one term of a curve: the others may only make up for a constant that is fixed."""
        for term in curve.terms:
            last = term[-1]
            if isinstance(last, Elementary) and self._is_new(
                curve.span, type(last), curve.other_spans
            ):
                alone = self._objective.solve((*curve.rest, term), parent.weights)
                yield from released(self._objective, alone, information)

    def _single_names(
        self, parent: Fit, curve: _Curve, information: float
    ) -> Iterator[tuple[Product, ...]]:
        """Yield the other terms plus one function of the span, with or without a low power."""
        span = curve.span
        if not self._is_new(span, curve.other_spans):
            return
        monomials = self._dictionary.monomials(2)
        powers = [t for t in monomials if {f.columns for f in t} == {tuple(span)}]
        for extra in [[], *([term] for term in powers)]:
            coefficients = np.pad(parent.coefficients, (0, len(extra)))
            wider = replace(parent, terms=(*parent.terms, *extra), coefficients=coefficients)
            base = curve.kept + [len(parent.terms)] * len(extra)
            moves = screen(self._objective, wider, self._dictionary.bare, information, base)
            sets = (m.terms for m in moves if not m.is_swap)
            yield from islice((s for s in sets if set(s[-1][0].columns) <= span), _MOVES)


def signs_of_imitation(terms: Sequence[Product]) -> int:
    """Count fitted constants, terms that share their columns, and terms beyond one per column."""
    spans = [_span(term) for term in terms]
    shared = sum(spans.count(span) > 1 for span in spans)
    return len(free_constants(terms)) + shared + max(len(terms) - len(set().union(*spans)), 0)


def _curves(terms: Sequence[Product]) -> Iterator[_Curve]:
    spans = [_span(term) for term in terms]
    for span in dict.fromkeys(spans):
        kept = [k for k, other in enumerate(spans) if not other <= span]
        own = [t for t, s in zip(terms, spans, strict=True) if s == span]
        is_curved = any(len(t) > 2 or not isinstance(t[-1], Identity) for t in own)
        if kept and is_curved and len(own) > 1:
            yield _Curve(span, own, kept, [terms[k] for k in kept])


def _span(term: Product) -> frozenset[int]:
    return frozenset(j for feature in term for j in feature.columns)


def _signature(terms: Sequence[Product]) -> frozenset[object]:
    """Identify formulas that differ only in the later digits of fitted constants."""

    def rough(f: Feature) -> object:
        if not (isinstance(f, Elementary) and f.free):
            return f
        return type(f), f.columns, f.free, tuple(np.round(np.arcsinh(3 * np.array(f.constants))))

    return frozenset(tuple(map(rough, term)) for term in terms)

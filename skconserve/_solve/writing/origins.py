"""Choose for each column the origin from which a law has the fewest terms."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import chain

import numpy as np

from ..._common import TINY, Array
from ..._compute import to_numpy
from ..._terms.features import Constant, Identity
from ..._terms.products import (
    PER_CONSTANT,
    Product,
    closure,
    curves_of,
    features_of,
    free_constants,
    is_constant,
    product,
    split,
    term_length,
)
from ..quotient.objective import Fit, Objective
from ..quotient.projection import Jacobian, polish, resolve
from ..quotient.pruning import shortest
from ..regression import triangle
from ..selection import eliminate, misfit_of

Frame = dict[int, Identity]  # each column, as it is to be written

# An origin of a column's own costs nearly as much as the linear term that it saves.
_OWN_ORIGIN = 2 * PER_CONSTANT
_MOST_TERMS = 120  # with every lower power; a longer law is left as it is
_LEADS = 2  # terms of the highest degree that each suggest an origin
_FARTHEST = 1e3  # deviations from the data; beyond, an origin only imitates a missing term


def expanded(term: Product, frame: Mapping[int, Identity]) -> dict[Product, float]:
    """Write a term in the columns of another frame, by the binomial theorem."""
    monomial, rest = split(term)
    parts: dict[Product, float] = {rest: 1.0}
    for old in monomial:
        new, total = frame[old.columns[0]], defaultdict[Product, float](float)
        for part, weight in parts.items():
            total[product(new, *part)] += weight * new.size / old.size
            total[part] += weight * (new.shift - old.shift) / old.size
        parts = total
    return parts


def in_frame(fit: Fit, frame: Mapping[int, Identity]) -> Fit:
    """Return the same law on every term that another frame calls for."""
    law = defaultdict[Product, float](float)
    for term, c in zip(fit.terms, fit.coefficients.tolist(), strict=True):
        for part, weight in expanded(term, frame).items():
            if not is_constant(part):
                law[part] += c * weight
    return Fit(tuple(law), np.array([*law.values()]), fit.quotient)


def recentred(objective: Objective, fit: Fit, precedents: Sequence[Constant] = ()) -> Fit:
    """Measure each column from zero, from a centre that some formula has, or from its own."""
    scaling = objective.columns.scaling
    columns = [f.column for f in features_of(fit.terms) if isinstance(f, Identity)]
    if len(fit.terms) > _MOST_TERMS or max(map(len, fit.terms)) == 1:
        return fit if len(fit.terms) > _MOST_TERMS else in_frame(fit, _zero(columns))
    centred = in_frame(fit, {j: Identity(j, shift=float(scaling.center[j])) for j in columns})
    if len(centred.terms) > _MOST_TERMS or not columns:
        return fit
    centred = polish(objective, resolve(objective, centred))
    if centred.quotient == np.inf:
        return fit
    frame, kept = _Frames(objective, centred, precedents).best()
    moved = in_frame(centred, frame)
    at = [k for k, term in enumerate(moved.terms) if term in kept]
    moved = Fit(tuple(moved.terms[k] for k in at), moved.coefficients[at], np.inf)
    moved = shortest(objective, polish(objective, resolve(objective, moved)))
    # The frames were scored with the constants to first order, which can be far off.
    return moved if objective.score(moved) < objective.score(fit) + fit.length else fit


def _zero(columns: Sequence[int]) -> Frame:
    return {j: Identity(j) for j in columns}


class _Frames:
    """Scores frames on one factorisation of a law that has all its lower powers."""

    def __init__(self, objective: Objective, fit: Fit, precedents: Sequence[Constant]) -> None:
        self._objective, self._fit = objective, fit
        self._centred = {f.column: f for f in features_of(fit.terms) if isinstance(f, Identity)}
        self._known = [*free_constants(fit.terms), *precedents]
        line = Jacobian.of(objective, fit)
        # What is in front of a curve is kept as it is, but for its lower powers.
        r, size = triangle(line.rows[: len(fit.terms)] if line.curves else line.rows)
        self._r = to_numpy(r) * np.append(to_numpy(size), 1)
        self._place = {term: k for k, term in enumerate(fit.terms)}

    def best(self) -> tuple[Frame, list[Product]]:
        """Start from zero, or from the likeliest origins, and change one column at a time."""
        options = {j: list(self._origins(j)) for j in self._centred}
        starts = [_zero(list(options)), {j: found[-1] for j, found in options.items()}]
        starts.append({j: found[min(1, len(found) - 1)] for j, found in options.items()})
        scored = [(*self._score(frame), frame) for frame in _distinct(starts)]
        lowest, kept, frame = min(scored, key=lambda row: row[0])
        for origin in chain.from_iterable(options.values()):
            j = origin.column
            # A frame that leaves no lower powers, and costs nothing, cannot be beaten.
            if not (any(f.shift for f in frame.values()) or _has_lower_powers(kept)):
                break
            if origin != frame[j] and (trial := self._score(frame | {j: origin}))[0] < lowest:
                (lowest, kept), frame = trial, frame | {j: origin}
        return frame, kept

    def _origins(self, j: int) -> Iterator[Identity]:
        """Yield zero, the centres of formulas, and where a leading term loses its next power."""
        yield Identity(j)
        for c in self._known:
            if c.role == f"centre {j}":
                yield Identity(j, shift=c.value, name=c.name, unit=c.unit)
        fit, old = self._fit, self._centred[j]
        scale = float(self._objective.columns.scaling.scale[j])
        sizes = np.abs(fit.coefficients) * np.linalg.norm(self._r[:, : len(fit.terms)], axis=0)
        leads = [k for k, term in enumerate(fit.terms) if old in term and not is_constant(term[1:])]
        for k in sorted(leads, key=lambda k: (len(fit.terms[k]), sizes[k]))[-_LEADS:]:
            term = fit.terms[k]
            lower = self._place[term[: term.index(old)] + term[term.index(old) + 1 :]]
            step = fit.coefficients[lower] / fit.coefficients[k] / term.count(old)
            if abs(step) < _FARTHEST * scale:
                yield Identity(j, shift=float(old.shift - step), name=f"centre {j}#", unit=scale)

    def _score(self, frame: Frame) -> tuple[float, list[Product]]:
        """Return the description length in a frame, and the terms that are needed there."""
        n = len(self._fit.terms)
        terms = [
            product(*(frame[f.column] if isinstance(f, Identity) else f for f in term))
            for term in self._fit.terms
        ]
        mixing = np.eye(self._r.shape[1])
        for k, term in enumerate(terms):
            for part, weight in expanded(term, self._centred).items():
                if not is_constant(part):
                    mixing[self._place[part], k] = weight
        r: Array = self._r @ mixing
        r /= np.linalg.norm(r, axis=0) + TINY
        lengths = np.zeros(len(mixing) - 1)
        lengths[:n] = [term_length(term) + (1 if curves_of([term]) else 0) for term in terms]
        kept = eliminate(self._objective, r, list(range(len(lengths))), lengths)
        needed = [terms[k] for k in kept if k < n]
        own = {f.name for term in needed for f in term if isinstance(f, Identity)}
        own -= {"", *(c.name for c in self._known)}
        shifted = sum(bool(f.shift) for f in frame.values()) / len(frame)  # which breaks ties
        length = lengths[kept].sum() + _OWN_ORIGIN * len(own) + shifted
        return misfit_of(self._objective, r, kept) + length, needed


def _distinct(frames: Sequence[Frame]) -> list[Frame]:
    return list({tuple(frame.values()): frame for frame in frames}.values())


def _has_lower_powers(terms: Sequence[Product]) -> bool:
    return any(lower in terms for term in terms for lower in closure([term])[1:])


def unshifted(fit: Fit) -> Fit:
    """The origin of a column that stands alone is an added constant, and is left out."""
    terms = tuple(
        (Identity(term[0].column),) if len(term) == 1 and isinstance(term[0], Identity) else term
        for term in fit.terms
    )
    return replace(fit, terms=terms) if len(set(terms)) == len(terms) else fit

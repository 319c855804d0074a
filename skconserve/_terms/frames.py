"""Polynomials in standardised columns, rewritten in the user's own origin and units."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from .._common import Array
from .basis import Basis, Term
from .features import Feature, Features, Identity

_MOST_CANCELLATION = 1e5  # between the terms of a polynomial; it costs five of sixteen digits
_COARSEST = 3  # digits that an origin may drop, to be rounder


def written_feature(feature: Feature, degree: int, from_zero: bool = True) -> Feature:
    """Return a feature in the user's units, and measured from a round origin."""
    return replace(feature, shift=_origin(feature, degree, from_zero), size=1.0)


def written_basis(basis: Basis, from_zero: bool) -> tuple[Basis, Array]:
    """Return the same terms in the user's units, and each as a column in terms of `basis`.

    Terms of the parameters alone, constants among them, are left out, as they change no law.
    """
    items = [written_feature(f, basis.degree, from_zero) for f in basis.features.items]
    place = {term: k for k, term in enumerate(basis.terms)}
    columns = np.zeros((len(basis), len(basis)))
    expanded: dict[Term, dict[Term, float]] = {(): {(): 1.0}}

    def expand(term: Term) -> dict[Term, float]:
        if term not in expanded:
            old, total = basis.features.items[term[-1]], defaultdict[Term, float](float)
            for part, weight in expand(term[:-1]).items():
                total[(*part, term[-1])] += weight * old.size
                total[part] += weight * (old.shift - items[term[-1]].shift)
            expanded[term] = total
        return expanded[term]

    for k, term in enumerate(basis.terms):
        for part, weight in expand(term).items():
            if part in place:
                columns[place[part], k] = weight
    return Basis(Features(basis.features.scaling, tuple(items)), basis.terms), columns


def _origin(feature: Feature, degree: int, from_zero: bool) -> float:
    """Return zero, or else the roundest origin from which powers do not cancel too much."""
    if not isinstance(feature, Identity):
        return 0.0
    finest = 1 - int(np.floor(np.log10(feature.size)))
    origins = [0.0, *(round(feature.shift, finest - k) for k in range(_COARSEST, 0, -1))]
    reach = feature.size * (_MOST_CANCELLATION ** (1 / degree) - 1) if from_zero else 0.0
    return next(
        (x for x in origins if abs(x - feature.shift) < reach), round(feature.shift, finest)
    )

"""Rewrite a law from a standardised basis in the user's own origin and units."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np
from torch import Tensor

from .._common import Array
from .._functions.expansion import Expansion
from .._library.basis import Basis, Term
from .._library.features import Feature, Features, Identity
from .._library.products import Product, to_products
from .rayleigh import Pencil
from .sparsity import Supports

_MOST_CANCELLATION = 1e5


def written_feature(feature: Feature, degree: int, from_zero: bool = True) -> Feature:
    return replace(feature, shift=_origin(feature, degree, from_zero), size=1.0)


def written_products(basis: Basis) -> tuple[Product, ...]:
    items = tuple(written_feature(f, basis.degree) for f in basis.features.items)
    return to_products(Basis(Features(basis.features.scaling, items), basis.terms))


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
    origins = [0.0, *(round(feature.shift, finest - k) for k in (3, 2, 1))] if from_zero else []
    reach = feature.size * (_MOST_CANCELLATION ** (1 / degree) - 1)
    return next(
        (x for x in origins if abs(x - feature.shift) <= reach), round(feature.shift, finest)
    )


def sparse_forms(
    basis: Basis, law: Tensor, pencil: Pencil, slack: float
) -> list[tuple[Product, ...]]:
    """Return the terms of sparse laws that could stand in for `law`, the simplest first."""
    written, columns = written_basis(basis, from_zero=True)
    degrees = np.array([len(term) for term in basis.terms])
    supports = Supports(pencil, columns / np.linalg.norm(columns, axis=0), degrees)
    return [to_products(written.subset(support)) for support in supports.shortlist(law, slack)]


def in_user_units(law: Expansion) -> Expansion:
    """Rewrite a long expansion, whose largest term gets a 1. High powers stay centred."""
    basis, columns = written_basis(law.basis, from_zero=law.basis.degree <= 4)
    sizes = np.diagonal(columns)
    c = np.linalg.solve(columns / sizes, law.coefficients[:, 0])
    lead = np.abs(c).argmax()
    return Expansion(basis, (c / sizes / (c[lead] / sizes[lead]))[:, None])

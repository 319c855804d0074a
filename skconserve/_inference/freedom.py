"""The numbers of a formula that the test sets free, and the formula's derivatives by them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from .._common import Array
from .._data.sample import Sample
from .._data.statistics import centered, liveliest
from .._solve.residuals import Residuals
from .._terms.expansion import Expansion
from .._terms.features import Feature
from .._terms.function import Function, values_of
from .._terms.products import (
    Product,
    curves_of,
    features_of,
    free_constants,
    opened,
    substitute,
    to_basis,
    to_products,
    with_constants,
)
from .._terms.totals import Total
from .._tolerances import EXACT
from .constants import NUDGE, constant_slopes, count_constants, is_short

# Returns some terms' values on the blocks of a sample, shape (blocks, terms).
TermValues = Callable[[Sequence[Product], Sample], Array]

_MOST_MEMBERS = 15  # the pairs of six bodies; each of more members hides little


def term_values(terms: Sequence[Product], sample: Sample) -> Array:
    """Return terms in the sample's own columns at the blocks' centres, shape (blocks, terms)."""
    return values_of(Expansion(to_basis(terms, sample.scaling), np.eye(len(terms))), sample.centers)


def free_slopes(law: Function, image: Function, own: Residuals, values: TermValues) -> Array:
    """Return a law's derivatives by its free numbers, shape (blocks, numbers).

    Those are the constants of a short formula, the coefficients of free curves, and the weights of
    a sum's members. One term is held, since it fixes the scale. `image` is the law in the columns
    of the sample, and `own` are its residuals there.
    """
    sample, none = own.sample, np.empty((len(own.sample), 0))
    if not (isinstance(law, Expansion) and isinstance(image, Expansion)):
        return none
    terms, coefficients = to_products(law.basis), law.coefficients[:, 0]
    is_bent = np.array([bool(curves_of(opened([term]))) for term in terms])
    if not (is_short(image) or is_bent.any()):
        return none
    parts = sample.means(values_of(image.apart(), sample.data.inputs))
    lead = liveliest(parts if is_bent.all() else parts * ~is_bent, sample.run)
    columns = [constant_slopes(image, own, lead) if count_constants(image) else none]
    if np.max(own.weights * own.change**2) < EXACT**2:
        return columns[0]
    for k, varied in _variations(terms, terms[lead]):
        pair = values([*varied, *(terms[j] for j in k)], sample)
        columns.append(np.subtract(*np.hsplit(pair, 2)) @ coefficients[k, None])
    for j, term in enumerate(terms):
        members = _members(term, sample)
        if j == lead and members.size:
            members = np.delete(members, centered(members, sample.run).std(0).argmax(), axis=1)
        columns.append(members)
    return np.hstack(columns)


def _variations(terms: Sequence[Product], lead: Product) -> Iterator[tuple[Array, list[Product]]]:
    """Yield the places of the terms that one inner number changes, and those terms as changed."""
    totals = [f for f in features_of(terms) if isinstance(f, Total)]
    summands = [total.factors for total in totals]

    def changed(varied: Sequence[Product], new: Sequence[Product]) -> tuple[Array, list[Product]]:
        pairs = zip(totals, new, strict=True)
        sums: dict[Feature, Feature] = {t: replace(t, factors=factors) for t, factors in pairs}
        varied = substitute(varied, sums)
        at = np.flatnonzero([set(a) != set(b) for a, b in zip(varied, terms, strict=True)])
        return at, [varied[k] for k in at]

    held = curves_of(opened([lead]))
    for curve in (g for g in curves_of(opened(terms)) if g not in held):
        for step in np.abs(curve.coefficients).max() * np.eye(len(curve.coefficients)):
            other: dict[Feature, Feature] = {
                curve: replace(curve, coefficients=tuple((curve.coefficients + step).tolist()))
            }
            yield changed(substitute(terms, other), substitute(summands, other))
    for constant in free_constants(summands):
        new = {constant.name: constant._replace(value=constant.value + NUDGE * constant.unit)}
        yield changed(terms, with_constants(summands, new))


def _members(term: Product, sample: Sample) -> Array:
    """Return each member's share in a sum over a few listed ones, shape (blocks, members)."""
    total = term[0] if len(term) == 1 else None
    if isinstance(total, Total) and total.members.is_listed and total.members.size <= _MOST_MEMBERS:
        return sample.means(total.by_member(sample.scaling.restore(sample.data.inputs)))
    return np.empty((len(sample), 0))

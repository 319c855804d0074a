"""Fit the origins from which a rate measures its columns, as the 20 in ``(f - 20)*v``.

An origin is a constant of the rate. Moving that of a force adds ``v`` to the rate, which a multiple
of the position in the law makes up for. So such a term must leave the law before the fit.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._common import TINY, Array
from .._data import statistics as st
from .._data.sample import Sample
from .._solve.residuals import Residuals
from .._terms.expansion import Expansion
from .._terms.features import Identity
from .._terms.function import values_of
from .._terms.products import Product, features_of, to_basis, to_products
from .._terms.rates import origin_slopes, shifted_columns, with_origins
from .._tolerances import FLOOR
from .ledger import Ledger
from .rates import Rate, standard_errors, whitened
from .rest import written_origin

_STEPS = 3  # of Gauss-Newton; a rate is at most quadratic in the origins of its drives
_SPANNED = 0.01  # of a column's squares; what other columns leave of it below that is noise
_NOISE = 10.0  # times the level of the errors; in precise data, that much is no longer noise


def drives_in(terms: Sequence[Product], ledger: Ledger) -> list[int]:
    """Return the columns of the drives that some rate terms read."""
    return [j for j in shifted_columns(terms) if j >= ledger.dataset.data.inputs.shape[1]]


def without_steady_torques(rate: Rate, ledger: Ledger) -> Rate:
    """Return a rate without the terms that are a velocity alone, as an origin of a drive gives."""
    steady = {(Identity(v, shift=ledger.origins[v]),) for v in ledger.speeds}
    at = [k for k, term in enumerate(to_products(rate.terms.basis)) if term not in steady]
    return replace(rate, terms=Expansion(rate.terms.basis.subset(at), rate.terms.coefficients[at]))


def centred_as(law: Expansion, ledger: Ledger) -> Ledger:
    """Return the ledger that measures currents and amounts from the origins that a law has."""
    origins = list(ledger.origins)
    for feature in features_of(term for term in to_products(law.basis) if len(term) > 1):
        if isinstance(feature, Identity) and feature.column in ledger.flows:
            origins[feature.column] = feature.shift
    return ledger.at(origins)


def stand_ins(
    terms: Sequence[Product], rate_terms: Sequence[Product], ledger: Ledger, sample: Sample
) -> Array:
    """Mark the terms of a law whose change another origin of the rate would account for."""
    columns = [j for j in shifted_columns(rate_terms) if j not in ledger.speeds]
    slopes = [t for j in columns for term in rate_terms for _, t in origin_slopes(term, j)]
    if not slopes:
        return np.zeros(len(terms), bool)
    apart = Expansion(to_basis(terms, sample.scaling), np.eye(len(terms)))
    rows = (
        values_of(apart, sample.data.inputs),
        ledger.of_terms([*rate_terms, *slopes])[sample.rows],
    )
    y, x = (np.nan_to_num(st.centered(sample.means(a), sample.run)) for a in rows)
    own = st.unexplained_share(y, x[:, : len(rate_terms)])
    return st.unexplained_share(y, x) < _SPANNED * own


def fitted_origins(
    law: Expansion, rate: Rate, terms: Sequence[Product], ledger: Ledger, sample: Sample
) -> tuple[float, ...]:
    """Return the ledger's origins, with those of the drives fitted where the data determine them.

    The coefficients of the law and of the rate's `terms` are free.
    """
    columns, origins = drives_in(terms, ledger), np.array(ledger.origins)
    own = Residuals.of(law, sample)
    fixed = [own.blocks[:, None], _free_terms(law, sample)]
    if rate.decay:
        fixed.append(sample.means(ledger.integrate(law)[sample.rows]))
    values, errors = rate.terms.coefficients[:, 0], np.full(len(origins), np.inf)
    least = min(_SPANNED, (_NOISE * max(sample.sampling.level, FLOOR)) ** 2)
    for _ in range(_STEPS if columns else 0):
        now = with_origins(terms, origins)
        slopes = [_slope(now, values, j, ledger) for j in columns]
        integrals = sample.means(np.column_stack([ledger.of_terms(now), *slopes])[sample.rows])
        table = whitened(np.hstack([*fixed, integrals]), own)
        sizes = np.linalg.norm(table, axis=0) + TINY**0.5
        change, others, slopes_ = np.hsplit(table / sizes, [1, table.shape[1] - len(columns)])
        at = _determined(slopes_, others, least)
        design, units = np.hstack([others, slopes_[:, at]]), sizes[0] / sizes[1:]
        c = np.linalg.lstsq(design, change[:, 0], rcond=None)[0]
        n, moved = others.shape[1], np.array(columns)[at]
        values = (c[:n] * units[:n])[n - len(terms) :]
        origins[moved] += c[n:] * units[n:][at]
        residual = change[:, 0] - design @ c
        own_errors = standard_errors(slopes_[:, at], st.unit_frame(others), residual, sample)
        errors[moved] = own_errors * units[n:][at]
    scale = ledger.dataset.wide_scaling.scale
    return tuple(
        written_origin(origins.item(j), errors.item(j), scale.item(j))
        if errors[j] < np.inf
        else old
        for j, old in enumerate(ledger.origins)
    )


def _free_terms(law: Expansion, sample: Sample) -> Array:
    """Return the blocks' means of a law's terms, without the liveliest, which fixes its scale."""
    terms = sample.means(values_of(law.apart(), sample.data.inputs))
    return np.delete(terms, st.liveliest(terms, sample.run), axis=1)


def _slope(terms: Sequence[Product], values: Array, column: int, ledger: Ledger) -> Array:
    """Return the derivative of a rate's integral by the origin of a column, shape (rows,)."""
    parts = [
        (value * factor, slope)
        for value, term in zip(values, terms, strict=True)
        for factor, slope in origin_slopes(term, column)
    ]
    factors, slopes = zip(*parts, strict=True)
    return ledger.of_terms(slopes) @ np.array(factors)


def _determined(slopes: Array, others: Array, least: float) -> list[int]:
    """Return the columns of `slopes` of which `others` and later ones leave over `least`."""
    at: list[int] = []
    for k in reversed(range(slopes.shape[1])):
        if st.unexplained_share(slopes[:, [k]], np.hstack([others, slopes[:, at]]))[0] > least:
            at.append(k)
    return at

"""Fit a law's rate, and measure what that rate leaves over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _tolerances as tol
from .._common import TINY, Array
from .._data import statistics as st
from .._data.trajectories import group_mean
from .._solve.residuals import Residuals
from .._terms.expansion import Expansion
from .._terms.function import Function
from .._terms.products import curves_of, opened, to_products
from .evidence import Evidence, RateEvidence, measure
from .ledger import Ledger
from .origins import without_steady_torques
from .rates import Rate, fit_rate
from .storage import exchange, feeding_terms
from .testbed import Testbed

_JITTER = 2.0  # times the noise that the states give a law; any more roughness is the formula's own


def measure_with_rate(
    law: Expansion,
    lead: int | None,
    bed: Testbed,
    exact: Sequence[Function],
    others: Sequence[Function],
) -> tuple[Rate, Evidence]:
    """Return a law's best rate, and the evidence on the law less the integral of that rate.

    `lead` is the term that fixes the law's scale. The other arguments are as for `measure`.
    """
    ledger, image = bed.ledger, bed.image(law)
    assert ledger is not None
    sample = ledger.sample
    rate = fit_rate(image, lead, ledger, sample)
    supplied = ledger.integrate(rate.of(image))[:, 0]
    e = measure(image, sample, [*map(bed.image, exact)], [*map(bed.image, others)], supplied)
    # A wrong rate leaves just such a drift as a solver does, so only kinks can show a solver.
    e = replace(e, is_smooth=e.is_smooth and e.kinks > 0)
    if e.noise:  # a ripple in the formula is rough too, and excuses nothing
        e = replace(e, allowance=min(e.allowance, _JITTER * tol.COLOURED * e.noise))

    own = Residuals.of(image, sample, supplied)
    squares = _squared_drifts(image, rate, ledger, own)
    truncation, walk, supply, loss = np.sqrt(squares.mean(1))
    as_floor = tol.OF_INTEGRALS / (min(sample.sampling.gyration, 1) + TINY)
    exchanged = exchange(image, rate, ledger, own, e.is_linear)
    is_empty = not exchanged > tol.YARDSTICK * max(e.error, tol.FLOOR)
    feeding = feeding_terms(law, _restored(without_steady_torques(rate, ledger), bed), bed.rows)
    is_series = feeding is not None and bool(feeding.coefficients.any())
    # Without a drive, a formula bends to suit a series. With one, only the rate is in doubt.
    is_no_loss = feeding is None or (is_series and not ledger.dataset.is_driven)
    if feeding is not None and is_series:
        fed = st.root(_squared_changes(ledger.integrate(bed.image(feeding)), own).mean())
        e = replace(e, systematic=max(e.systematic, fed), share=1.0)
    # Only a drive pins a free curve down, and then it counts as one term.
    is_pinned = ledger.dataset.is_driven and curves_of(opened(to_products(law.basis)))
    evidence = RateEvidence(
        n_terms=len(rate),
        n_law_constants=len(law.basis) - 1 if is_pinned else e.n_constants,
        n_columns=e.n_inputs + len(ledger.dataset.timings),
        path=_whole_path(bed) if ledger.dataset.is_driven else np.inf,
        truncation=as_floor * truncation,
        walk=as_floor * walk,
        turnover=float(np.hypot(supply, loss)),
        exchange=exchanged if ledger.dataset.is_driven and e.n_constants else np.inf,
        worst_span=_worst_span(own, squares[:2].sum(0)),
        signs_of_no_storage=int(is_empty) + int(is_no_loss),
        is_measured=sample.sampling.level > tol.MEASURED,
    )
    return _restored(rate, bed), replace(e, rate=evidence)


def _whole_path(bed: Testbed) -> float:
    """Return the length of all runs together, in radii."""
    sampling = bed.dataset.sampling
    return bed.dataset.data.n_runs * sampling.path / (sampling.gyration + TINY)


def _restored(rate: Rate, bed: Testbed) -> Rate:
    """Return a rate in the states themselves. Origins of projected columns mean nothing there."""
    terms = bed.original(rate.terms)
    return rate if terms is rate.terms else replace(rate, terms=terms, origins=())


def _worst_span(own: Residuals, errors: Array) -> float:
    """Return the slow drift of a span that stands out from the others, or 0 if none does.

    A drive keeps most spans near rest, where a series is as good as the law. `errors` are the
    squared ones of each block's integral.
    """
    whole, slow = (
        np.nan_to_num(group_mean(squares, own.sample.run))
        for squares in (
            own.weights * own.change**2,
            own.weights * own.slow_squares() - tol.OF_INTEGRALS**2 * errors,
        )
    )
    k = int(slow.argmax())
    return st.root(slow[k]) if whole[k] > tol.ODD_SPAN**2 * np.median(whole) else 0.0


def _squared_drifts(law: Expansion, rate: Rate, ledger: Ledger, own: Residuals) -> Array:
    """Return per block what the quadrature, noise in the rate, the supply and the loss give."""
    flows = ledger.integrate(rate.flows(law, own.sample.data.inputs.shape[1]))
    return _squared_changes(np.hstack([ledger.errors(rate.of(law)), flows]), own)


def _squared_changes(series: Array, own: Residuals) -> Array:
    """Return the squared distances by which integrals would move a law, shape (columns, blocks)."""
    sample = own.sample
    changes = st.centered(sample.means(series[sample.rows]), sample.run, own.weights)
    return np.nan_to_num(own.weights * changes.T**2)

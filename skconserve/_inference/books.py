"""The test of a balance: the conservation test, on what a candidate's rate leaves over."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .. import _tolerances as tol
from .._common import TINY, Array
from .._data import statistics as st
from .._data.sample import Sample
from .._data.trajectories import group_mean
from .._geometry.rank import reachable
from .._solve.residuals import Residuals
from .._terms.expansion import Expansion
from .._terms.features import Identity
from .._terms.function import gradients_of, states_in, values_of
from .._terms.products import curves_of, most_constants, to_products
from . import criteria as c
from .constants import count_constants
from .criteria import Check
from .evidence import Evidence, measure
from .ledger import Ledger
from .origins import without_steady_torques
from .rates import Rate, fit_rate
from .verdict import Candidate, Standard, Verdict, any_failed, split_laws, waived


def balance_test(
    law: Expansion,
    lead: int | None,
    ledger: Ledger,
    sample: Sample,
    earlier: Sequence[Candidate],
    standard: Standard,
) -> Candidate:
    """Fit a law's rate, and judge both. `sample` is drawn from the ledger's spans."""
    exact, others = split_laws(earlier)
    with np.errstate(all="ignore"):
        rate = fit_rate(law, lead, ledger, sample)
        supplied = ledger.integrate(rate.of(law))[:, 0]
        e = measure(law, sample, exact, others, supplied)
        # A wrong rate leaves just such a drift as a solver does, so only kinks can show a solver.
        e = replace(e, is_smooth=e.is_smooth and e.kinks > 0)
        own = Residuals.of(law, sample, supplied)
        squares = _squared_drifts(law, rate, ledger, own)
        worst = replace(e, slow_lower=max(e.slow_lower, _worst_span(own, squares[:2].sum(0))))
        truncation, walk, *flows = np.sqrt(squares.mean(1))
        is_empty = _is_row(law, ledger, sample, e) or _is_generic(law, rate, ledger, sample, e)
        signs = is_empty + _is_no_loss(law, without_steady_torques(rate, ledger), sample)
    threshold = reachable(standard.threshold, len(earlier) + 1)
    basic = [c.domain(e), c.independence(e, threshold), Check.of(c.STORAGE, signs, 0)]
    basic.append(c.steadiness(e, is_waived=standard.tol is not None))
    allowed = tol.OF_INTEGRALS / (min(sample.sampling.gyration, 1) + TINY)  # as a floor counts
    floor = max(standard.floor, allowed * truncation)
    loose, turnover = max(floor, allowed * walk), np.hypot(*flows)
    steady = [c.misfit(e, floor), c.rest(worst, loose), c.power(e)]
    if shown := [k.evidence.slow_upper for k in earlier if k.verdict is Verdict.BALANCED]:
        steady.append(c.yardstick(e, max(shown), loose))
    earned = [c.contrast(e, among_runs=False), _chance(e, rate), _length(law, rate, e, ledger)]
    steady += earned
    if standard.tol is not None:
        steady = [Check.of(c.TOL, e.drift, standard.tol), *waived(steady)]
    verdict = Verdict.APPROXIMATE if any_failed(steady) or not len(rate) else Verdict.BALANCED
    verdict = Verdict.REJECTED if any_failed(basic) else verdict
    # No short rate is exact for a real machine, whose friction has many small causes. And rough
    # data can meet a rate within their errors, yet be too poor for a verdict.
    is_met = not any_failed([c.misfit(e, floor), c.rest(e, loose)]) and e.slow_upper < turnover
    is_close = sample.sampling.level > tol.MEASURED
    is_close &= is_met or e.slow_upper < tol.UNMODELLED * turnover
    is_close &= verdict is Verdict.APPROXIMATE and not any_failed(earned)
    is_close &= not any(k.verdict is Verdict.BALANCED for k in earlier)  # as these data can be
    rate = replace(rate, accounts=bool(verdict is Verdict.BALANCED or is_close))
    return Candidate(law, e, (*basic, *steady), verdict, False, rate)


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
    return st.root(slow[k]) * bool(whole[k] > tol.ODD_SPAN**2 * np.median(whole))


def _chance(e: Evidence, rate: Rate) -> Check:
    return c.chance(replace(e, n_constants=e.n_constants + len(rate)))


def _length(law: Expansion, rate: Rate, e: Evidence, ledger: Ledger) -> Check:
    """Any stable flow has a long function that drains at a given rate, as Lyapunov showed.

    Only a drive pins such a function down, and then a free curve may count as one term.
    """
    has_curve = bool(ledger.dataset.is_driven and curves_of(to_products(law.basis)))
    own = len(law.basis) - 1 if has_curve else e.n_constants
    most = most_constants(ledger.dataset.data.wide.shape[1])
    return Check.of(c.LENGTH, max(own, len(rate)), most)


def _squared_drifts(law: Expansion, rate: Rate, ledger: Ledger, own: Residuals) -> Array:
    """Return per block what the quadrature, noise in the rate, the supply and the loss give."""
    sample = own.sample
    flows = ledger.integrate(rate.flows(law, sample.data.inputs.shape[1]))
    series = np.hstack([ledger.errors(rate.of(law)), flows])
    changes = st.centered(sample.means(series[sample.rows]), sample.run, own.weights)
    return np.nan_to_num(own.weights * changes.T**2)


def _is_row(law: Expansion, ledger: Ledger, sample: Sample, e: Evidence) -> bool:
    """A function of one state only restates that state's equation, unless it is a velocity.

    A further state counts only if it moves the function by more than the errors do.
    """
    slopes = np.sqrt(np.nanmean(gradients_of(law, sample.collocation_points)[:, 0] ** 2, axis=0))
    least = min(tol.YARDSTICK * max(e.error, tol.FLOOR), tol.TAKES_PART)
    first, *others = np.flatnonzero(slopes > least * slopes.max()).tolist() or [0]
    return not others and first not in ledger.speeds


def _is_generic(law: Expansion, rate: Rate, ledger: Ledger, sample: Sample, e: Evidence) -> bool:
    """Every linear system has linear and quadratic balances, if enough numbers are fitted.

    An energy, a momentum, a total with no loss and a plain total with one are more than that.
    """
    if not ledger.dataset.is_driven:
        return False
    own = states_in(law, sample.collocation_points)
    if e.is_linear:
        n_losses = np.count_nonzero(rate.parts(e.n_inputs)[1].coefficients) + bool(rate.decay)
        is_lossless_total = not n_losses and not _changes_sign(np.sign(law.coefficients))
        is_plain = n_losses <= 1 and not count_constants(law)
        if is_lossless_total or is_plain or set(own) <= set(ledger.speeds):
            return False
    elif not _is_mixed_quadratic(law, sample.collocation_points, ledger.speeds):
        return False
    columns = ((Identity(j),) for j in range(sample.data.wide.shape[1]))
    integrals = ledger.of_terms([(), *columns])[sample.rows]
    states = sample.data.states[:, own]
    y, x = (st.centered(a, sample.data.run) for a in (states, integrals))
    misfit = np.sqrt(np.mean(st.unexplained_share(y, x) * y.var(0)))
    return bool(misfit < tol.YARDSTICK * max(e.error, tol.FLOOR))


def _is_mixed_quadratic(law: Expansion, z: Array, speeds: Sequence[int]) -> bool:
    """Tell whether a law, however it is written, is a quadratic form with no energy's shape.

    An energy is a sum of squares or, where there are velocities, a kinetic part and a rest.
    """
    slopes = np.nan_to_num(gradients_of(law, z)[:, 0])
    slopes, x = (a - a.mean(0) for a in (slopes, z[:, : slopes.shape[1]]))
    hessian, rounding = np.linalg.lstsq(x, slopes, rcond=None)[0], tol.EXACT * np.abs(slopes).max()
    if np.abs(slopes - x @ hessian).max() > rounding:
        return False
    has_term, columns = np.abs(hessian) > rounding, np.arange(len(hessian))
    if speeds and not has_term[speeds, speeds].any():  # as in an angular momentum
        return False
    if not speeds and _changes_sign(np.sign(hessian.diagonal()) * has_term.diagonal()):
        return True
    kinds = np.isin(columns, speeds) if speeds else columns
    return bool(has_term[kinds[:, None] != kinds].any())


def _is_no_loss(law: Expansion, rate: Rate, sample: Sample) -> bool:
    """Losses act on the law's own states. They keep one sign, as its growth with those does.

    They also all drain, or all feed. Terms that work against each other are a series.
    """
    z, scaling = sample.data.wide[:: sample.size], sample.scaling
    loss = rate.parts(len(scaling.scale))[1]
    x = scaling.restore(z[:, : scaling.n_states]) - rate.origins[: scaling.n_states]
    if not np.isin(acts := states_in(loss, z), states_in(law, z)).all():
        return True
    growth = (gradients_of(law, z)[:, 0] * x / scaling.state_scale)[:, acts].sum(1)
    terms = values_of(loss.apart(), z).T
    # Friction between two parts has a cross term, whose sign is free.
    is_plain = [len(term) < 2 or term[0] == term[1] for term in to_products(loss.basis)]
    signs = {
        *np.sign(np.nansum(terms * growth, axis=1))[np.flatnonzero(is_plain)],
        np.sign(rate.decay),
    }
    return {-1, 1} <= signs or _changes_sign(terms.sum(0)) or _changes_sign(growth)


def _changes_sign(values: Array) -> bool:
    sides = np.nansum(values.clip(0)), -np.nansum(values.clip(max=0))
    return bool(min(sides) > tol.OTHER_SIGN * max(sides))

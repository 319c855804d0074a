"""Tell a quantity that is stored from one whose rate only restates the equations of motion.

Every function of the state has some rate, so a balance must be more than an identity.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _tolerances as tol
from .._common import Array
from .._data import statistics as st
from .._terms.expansion import Expansion
from .._terms.features import Identity
from .._terms.function import gradients_of, states_in, values_of
from .._terms.products import opened, to_products
from .constants import count_constants
from .evidence import Evidence
from .ledger import Ledger
from .rates import Rate


def is_one_equation(law: Expansion, ledger: Ledger, e: Evidence) -> bool:
    """Tell whether a law reads one state only, which is no velocity.

    Its rate is then that state's equation. A further state counts only if it moves the law by
    more than the errors do.
    """
    gradients = gradients_of(law, ledger.sample.collocation_points)[:, 0]
    slopes = np.sqrt(np.nanmean(gradients**2, axis=0))
    least = min(tol.YARDSTICK * max(e.error, tol.FLOOR), tol.TAKES_PART)
    first, *others = np.flatnonzero(slopes > least * slopes.max()).tolist() or [0]
    return not others and first not in ledger.speeds


def is_generic(law: Expansion, rate: Rate, ledger: Ledger, e: Evidence) -> bool:
    """Tell whether a balance is one of those that every driven linear system has.

    Those are linear or quadratic. An energy, a momentum, a total with no loss and a plain
    total with one are more than that.
    """
    if not ledger.dataset.is_driven:
        return False
    sample = ledger.sample
    if sample.scaling.n_hidden and not e.is_linear:  # a projection cannot show a linear field
        terms = opened(to_products(law.basis))
        is_form = all(len(term) == 2 and term[0] == term[1] for term in terms)
        return is_form and _changes_sign(np.sign(law.coefficients))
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


def is_no_loss(law: Expansion, rate: Rate, z: Array) -> bool:
    """Tell whether the terms of a rate that hold no drive are unlike a loss, on the rows z.

    Losses act on the law's own states. They keep one sign, as its growth with those does. They
    also all drain, or all feed. Terms that work against each other are a series.
    """
    scaling = law.basis.features.scaling
    loss = rate.parts(len(scaling.scale))[1]
    x = scaling.restore(z[:, : scaling.n_states])
    if rate.origins:
        x -= rate.origins[: scaling.n_states]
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

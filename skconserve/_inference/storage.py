"""Tell a quantity that is stored from one whose rate only restates the equations of motion.

Every function of the state has some rate, so a balance must be more than an identity.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .. import _tolerances as tol
from .._common import Array
from .._data import statistics as st
from .._data.sample import Sample
from .._solve.residuals import Residuals
from .._terms.expansion import Expansion
from .._terms.features import Identity
from .._terms.function import gradients_of, states_in, values_of
from .._terms.products import opened, to_products
from .balance import weighted_changes
from .cancellation import state_parts
from .constants import count_constants
from .evidence import Evidence
from .ledger import Ledger
from .rates import Rate

_EXACT = 1e-6  # of the change of its parts; single precision, or a tight solver, leaves so much


def exchange(law: Expansion, rate: Rate, ledger: Ledger, own: Residuals, is_linear: bool) -> float:
    """Return what the parts of a law pass to each other, as a distance.

    That is the change of the liveliest part, less all that the terms of the rate could account
    for. It cancels in the law, and is the evidence for a store: one equation, or a sum of several,
    has none. A law that every linear system has is credited only with what a linear field leaves.
    A momentum or a kinetic energy is a store by itself, and gets infinity.
    """
    sample, found = own.sample, [np.inf]
    z, read = sample.data.inputs, states_in(law, sample.collocation_points)
    slopes = np.sqrt(np.mean(own.gradient**2, axis=0))
    if not (slopes[ledger.speeds] > tol.TAKES_PART * slopes.max()).any():
        flows = [rate.terms.apart(), law] if rate.decay else [rate.terms.apart()]
        integrals = np.hstack([*map(ledger.integrate, flows)])[sample.rows]
        kinds = [state_parts(law, z, sample.data.run, read)[1]]
        if len(law.basis) > 1:
            kinds.append(values_of(law.apart(), z))
        found += [_left(parts, integrals, sample, own.weights).max() for parts in kinds]
    if ledger.dataset.is_driven and _is_generic(law, rate, ledger, read, is_linear):
        columns = ((Identity(j),) for j in range(sample.data.wide.shape[1]))
        integrals = ledger.of_terms([(), *columns])[sample.rows]
        left = _left(z[:, read], integrals, sample, np.ones(len(sample)))
        # A projection cannot show a field, so it cannot show one to be curved.
        is_hidden = sample.scaling.n_hidden and not is_linear
        found.append(0.0 if is_hidden else st.root(np.mean(left**2)))
    return float(min(found))


def _left(columns: Array, integrals: Array, sample: Sample, weights: Array) -> Array:
    """Return the root mean square change of each column that some integrals do not explain."""
    y, x = (
        weighted_changes(np.nan_to_num(sample.means(rows), posinf=0, neginf=0), sample.run, weights)
        for rows in (columns, integrals)
    )
    return np.sqrt(st.unexplained_share(y, x) * np.mean(y**2, axis=0))


def _is_generic(law: Expansion, rate: Rate, ledger: Ledger, read: Array, is_linear: bool) -> bool:
    """Tell whether a balance has the shape of those that every driven linear system has.

    Those are linear or quadratic. An energy, a momentum, a total with no loss and a plain
    total with one are more than that. `read` are the law's states.
    """
    sample, signs = ledger.sample, np.sign(law.coefficients)
    if is_linear:
        loss = rate.parts(sample.scaling.width)[1]
        n_losses = np.count_nonzero(loss.coefficients) + bool(rate.decay)
        is_lossless_total = not n_losses and not _changes_sign(signs)
        is_plain = n_losses <= 1 and not count_constants(law)
        return not (is_lossless_total or is_plain or set(read) <= set(ledger.speeds))
    if sample.scaling.n_hidden:
        terms = opened(to_products(law.basis))
        return all(len(term) == 2 and term[0] == term[1] for term in terms) and _changes_sign(signs)
    return _is_mixed_quadratic(law, sample.collocation_points, ledger.speeds)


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


def feeding_terms(law: Expansion, rate: Rate, z: Array) -> Expansion | None:
    """Return the terms of a loss that work against the rest of it, or None if it is no loss.

    The loss is all of a rate that holds no drive. It must act on the law's own states and keep one
    sign on the rows z, as the law's growth with those states must. Terms that work against each
    other are the series of another function.
    """
    scaling = law.basis.features.scaling
    loss = rate.parts(len(scaling.scale))[1]
    x = scaling.restore(z[:, : scaling.n_states])
    if rate.origins:
        x -= rate.origins[: scaling.n_states]
    if not np.isin(acts := states_in(loss, z), states_in(law, z)).all():
        return None
    growth = (gradients_of(law, z)[:, 0] * x / scaling.state_scale)[:, acts].sum(1)
    terms = values_of(loss.apart(), z).T
    if _changes_sign(terms.sum(0)) or _changes_sign(growth):
        return None
    # Friction between two parts has a cross term, whose sign is free.
    is_plain = [len(term) < 2 or term[0] == term[1] for term in to_products(loss.basis)]
    pushes = np.nansum(terms * growth, axis=1)
    is_against = (pushes * (rate.decay or pushes.sum()) < 0) & np.array(is_plain, bool)
    if rate.decay and is_against.any():
        return None
    return Expansion(loss.basis, loss.coefficients * is_against[:, None])


def thinness(law: Expansion, e: Evidence) -> float:
    """Return the change of a formula that has one level, over the most that a constraint may have.

    Any change will do for a plain total. Fitted weights must cancel as well as a long formula's,
    and so must curved terms of one size, as in a circle. Any other curved formula must be exact.
    """
    if e.is_linear and not e.n_constants:
        return 0.0
    is_even = e.n_constants < len(law.basis) and not np.ptp(np.abs(law.coefficients))
    is_plain = e.is_linear or (is_even and len(law.basis) > 1)
    return e.cancellation / (tol.DISTANCE_IF_LONG if is_plain else _EXACT)


def _changes_sign(values: Array) -> bool:
    sides = np.nansum(values.clip(0)), -np.nansum(values.clip(max=0))
    return bool(min(sides) > tol.OTHER_SIGN * max(sides))

"""How much of a leak a formula's own constants could have hidden."""

from __future__ import annotations

import numpy as np

from .._common import Array
from .._data.sample import Sample
from .._data.trajectories import spread_out
from .._functions.expansion import Expansion
from .._functions.function import values_of
from .._library.features import Identity
from .._library.products import free_constants, to_basis, to_products, with_constants
from .residuals import Residuals
from .statistics import centered, time_integrals, unexplained_share

_ROWS = 6000
_NUDGE = 1e-5  # of a constant's unit


def rigidity(law: Expansion, sample: Sample) -> float:
    """Return the least share of a leak that no change of the formula's numbers could take up.

    It is 1 on closed orbits. Along an arc, a shifted centre tilts the level sets as friction does.
    """
    is_kept = np.zeros(len(sample), bool)
    is_kept[spread_out(len(sample), max(_ROWS // sample.size, 4 * sample.data.n_runs))] = True
    own = Residuals.of(law, sample := sample.take(is_kept))
    changes = centered(_derivatives(law, own), sample.run, own.weights)
    # A leak goes on at a steady pace, or is friction on one state.
    shares = own.gradient**2 / own.squared_slope[:, None]
    rates = np.column_stack([shares[:, shares.any(0)], np.ones(len(sample))])
    rates *= np.sqrt(own.squared_slope)[:, None]
    leaks = centered(time_integrals(rates, sample.t, sample.run), sample.run, own.weights)
    root = np.sqrt(own.weights)[:, None]
    return float(unexplained_share(leaks * root, np.nan_to_num(changes * root)).min())


def _derivatives(law: Expansion, own: Residuals) -> Array:
    """Return each block's derivative by every number of a formula but its scale."""
    sample, terms = own.sample, to_products(law.basis)
    z, c = sample.data.inputs, law.coefficients
    parts = sample.means(values_of(Expansion(law.basis, np.diag(c[:, 0])), z))
    columns = [np.delete(parts, centered(parts, sample.run).std(0).argmax(), axis=1)]
    for constant in free_constants(terms):
        new = constant._replace(value=constant.value + _NUDGE * constant.unit)
        basis = to_basis(with_constants(terms, {constant.name: new}), law.basis.features.scaling)
        columns.append(sample.means(values_of(Expansion(basis, c), z)[:, 0]) - parts.sum(1))
    # An origin that came out round was fitted all the same.
    plain = (f for f in law.basis.features.items if isinstance(f, Identity) and not f.fitted)
    shifted = [f.column for f in plain if f.shift and f.column < sample.data.n_states]
    return np.column_stack([*columns, own.gradient[:, shifted * (not law.basis.is_linear)]])

"""How much the densities of some runs change, by themselves and together."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._common import Array
from ..._data.statistics import centered
from ..._terms.totals import Total
from ..._tolerances import FLOOR
from ..sums.projection import principal_gradients
from ..sums.sums import Sums

_VANISHES = 1e-7  # of a sum's gradient
_DEPENDENT = 1e-14  # of the largest eigenvalue of the gradients' correlations


def _distances(sums: Sums, totals: Sequence[Total]) -> Array:
    """Return each sum over the length of its gradient, shape (rows, totals)."""
    sizes = np.array([sums.gram([total])[0, 0] ** 0.5 for total in totals])
    values = np.array([sums.values((total,)) for total in totals]).reshape(-1, len(sums.rows))
    return values.T / (sizes + _VANISHES**20)


def idle_terms(sums: Sums, totals: Sequence[Total], noise: float) -> tuple[Array, bool]:
    """Return which sums a symmetry makes vanish, and whether no other one changes."""
    values = _distances(sums, totals)
    is_zero = np.mean(values**2, axis=0) ** 0.5 < _VANISHES + 2 * noise
    is_still = centered(values, sums.run).std(0) < FLOOR + 2 * noise
    if is_zero.sum() == 1:  # that is a quantity which happens to be 0, as a mean often is
        is_zero[:] = False
    return is_zero, bool(is_still.all() and len(totals) > 2)


def count_moving(sums: Sums, totals: Sequence[Total], noise: float) -> Array:
    """Return how many independent mixtures of some sums change, and how many are steady.

    Sums that are steady by themselves count as neither.
    """
    changes = centered(_distances(sums, totals), sums.run) / len(sums.rows) ** 0.5
    _, values, axes = principal_gradients(sums.gram(totals))
    is_independent = values > _DEPENDENT * values[-1]
    mixtures = changes @ (axes[:, is_independent] / np.sqrt(values[is_independent]))
    limit = np.sqrt(FLOOR**2 + 2 * noise**2)
    n_steady = mixtures.shape[1] - np.sum(np.linalg.svd(mixtures, compute_uv=False) >= limit)
    n_lone = np.sum(np.linalg.norm(changes, axis=0) < limit)
    return np.array([len(totals) - n_steady, n_steady - n_lone])

"""Tell whether a few densities could have a sum as steady as this one by chance.

An integral moves slowly and smoothly, so that many of them look alike along one run.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..._common import Array
from ..._data.statistics import centered, own_sizes
from ..._inference.evidence import Evidence

_PER_CONSTANT = 30.0  # times steadier; in viscous waves a further constant gains 5 to 15
_MOST_CONSTANTS = 3  # that count; the failed sums themselves show what further ones gain
_GAIN, _FEW_RUNS = 4.0, 3  # in the squared drift, which halves the drift; more runs ask for less


def count_swings(values: Array, run: Array) -> int:
    """Count the passages of centred values from well below zero to well above it, or back."""
    is_clear = np.abs(values) > values.std() / 2
    return int(np.sum((np.diff(np.sign(values[is_clear])) != 0) & (np.diff(run[is_clear]) == 0)))


def has_weak_term(changes: Array, n_runs: int) -> bool:
    """Tell whether some term gains so little that, on few runs, it may only hide a leak.

    `changes` holds each term's change along the runs, shape (rows, terms).
    """
    others = np.delete(changes, changes.std(0).argmax(), axis=1)
    gain = _GAIN ** min(_FEW_RUNS / n_runs, 1)
    return bool(np.any(own_sizes(others) ** 2 < (gain - 1) * np.mean(changes.sum(1) ** 2)))


def could_be_chance(
    terms: Array, run: Array, evidence: Evidence, changing: Sequence[Evidence], floor: float
) -> bool:
    """Tell whether a sum of `terms`, shape (rows, terms), is no steadier than chance could make it.

    The yardstick is the steadiest of the sums that were shown to be `changing`, and are no longer.
    Each constant gains much on it by chance, unless the terms swing many times. A sum that drifts
    by more than the `floor` must also need each of its terms.
    """
    changes = centered(terms, run)
    if terms.shape[1] > 1 and evidence.error > floor and has_weak_term(changes, run[-1] + 1):
        return True
    n = evidence.n_constants
    if evidence.rate:  # whose terms bend as constants do, but for the first
        n += max(evidence.rate.n_terms - 1, 0)
    rival = min((e.slow for e in changing if e.n_constants <= n), default=np.inf)
    swings = max(count_swings(changes[:, changes.std(0).argmax()], run), 1)
    return bool(_PER_CONSTANT ** min(n / swings, _MOST_CONSTANTS) * evidence.slow_upper >= rival)

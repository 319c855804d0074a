"""The evidence of runs that a formula has not seen, with its constants frozen."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._common import TINY
from .._data.sample import Sample
from .._data.statistics import limits
from .._solve.residuals import Residuals, reliable_rows
from .._terms.function import Function
from .._tolerances import FLOOR, OPTIMISM, RULED_OUT
from .cancellation import Parts
from .evidence import Evidence
from .testbed import Testbed


class Frozen(NamedTuple):
    """A formula as it was chosen and fitted without the held-out runs.

    Its testbed takes both that and the formula in its final form.
    """

    law: Function
    bed: Testbed


def with_held_out_runs(e: Evidence, final: Function, earlier: Frozen) -> Evidence:
    """Return a law's evidence with that of the held-out runs in place of its own on chance.

    If the `final` formula is much steadier on those runs than the `earlier` one, its constants
    have only bent to them.
    """
    bed, sample = earlier.bed, earlier.bed.sample
    law, frozen = bed.image(final), bed.image(earlier.law)
    rows = sample.data.inputs
    is_defined = reliable_rows(law, rows, sample.noise) & reliable_rows(frozen, rows, sample.noise)
    is_used = sample.is_held & (sample.means(is_defined) == 1)
    if np.bincount(sample.run, is_used).max() < 2:
        return e
    held = sample.take(is_used)
    ratio = 0.0
    if final is not earlier.law:
        limit = max(OPTIMISM * _slow_drift(law, held)[2], FLOOR * min(e.gyration, 1))
        ratio = _slow_drift(frozen, held)[1] / (limit + TINY)
    surprise = Parts.of(frozen, held).surprise(frozen, held, n_constants=0)
    return replace(e, is_held_out=True, fresh=ratio, surprise=surprise)


def _slow_drift(law: Function, sample: Sample) -> tuple[float, float, float]:
    """Return a law's drift without the noise, and its confidence limits."""
    own = Residuals.of(law, sample)
    return limits(own.weights * own.slow_squares(), RULED_OUT)

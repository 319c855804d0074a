"""Terms evaluated on a sample, laid out as (runs, blocks) so that sums over runs are batched."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._common import Array, memoised
from .._data.sample import Sample
from .._inference.residuals import is_excusable
from .._inference.tolerances import CLEARANCE
from .._library.features import Feature, Identity
from .._library.products import Product

_LARGEST = 1e100  # a feature's square must not overflow


@dataclass(frozen=True)
class Evaluated:
    """Values on every row, and derivatives by some states at the middle of each block."""

    rows: Array
    centers: Array
    slopes: dict[int, Array]
    is_defined: Array | None = None  # per block; None if everywhere

    def __mul__(self, other: Evaluated) -> Evaluated:
        slopes = {j: slope * other.centers for j, slope in self.slopes.items()}
        for j, slope in other.slopes.items():
            slopes[j] = slopes.get(j, 0) + slope * self.centers
        masks = [mask for mask in (self.is_defined, other.is_defined) if mask is not None]
        is_defined = reduce(np.logical_and, masks) if masks else None
        return Evaluated(self.rows * other.rows, self.centers * other.centers, slopes, is_defined)


class Columns:
    """Short runs are padded with copies of their last block, which `is_real` marks out."""

    def __init__(self, sample: Sample) -> None:
        counts, size = sample.counts, sample.size
        position = np.arange(counts.max())
        self.sample, self.is_real = sample, position < counts[:, None]
        self.blocks = (
            (np.cumsum(counts) - counts)[:, None] + position.clip(max=counts[:, None] - 1)
        ).ravel()
        self.z = sample.data.inputs[(self.blocks[:, None] * size + np.arange(size)).ravel()]
        self.x = np.asfortranarray(sample.scaling.restore(self.z))
        self.middle = slice(size // 2, None, size)
        self._noise, self._stretch = sample.noise, sample.scaling.state_scale * sample.metric
        self._extremes = np.array([sample.scaling.low, sample.scaling.high])
        self.feature = memoised(self._feature, 64)

    def term(self, term: Product) -> Evaluated:
        if not term:
            return Evaluated(np.ones(len(self.x)), np.ones(len(self.blocks)), {})
        return reduce(Evaluated.__mul__, map(self.feature, term))

    def _feature(self, feature: Feature) -> Evaluated:
        scaling, x = self.sample.scaling, self.x
        if isinstance(feature, Identity):
            j = feature.column
            rows = self.z[:, j] * scaling.scale[j] + (scaling.center[j] - feature.shift)
        else:
            rows = feature.values(x)
        jacobian, is_defined = feature.jacobian(x[self.middle]), None
        if not (np.abs(rows).max() + np.abs(jacobian).max() < _LARGEST) or feature.is_singular:
            rows, jacobian, is_defined = self._censored(feature, rows, jacobian)
        states = [(j, k) for k, j in enumerate(feature.columns) if j < scaling.n_states]
        slopes = {j: jacobian[:, k] * self._stretch[j] for j, k in states}
        return Evaluated(rows, rows[self.middle], slopes, is_defined)

    def _censored(
        self, feature: Feature, rows: Array, jacobian: Array
    ) -> tuple[Array, Array, Array | None]:
        """Hold the feature still wherever noise blurs its singularity."""
        clearance = feature.clearance(self.x, self._noise)
        is_outside = len(feature.columns) == 1 and not is_excusable(
            feature.clearance(self._extremes, self._noise)
        )
        is_clear, is_finite = clearance > CLEARANCE, np.abs(rows) < _LARGEST
        is_finite[self.middle] &= (np.abs(jacobian) < _LARGEST).all(1)
        if is_clear.all() and is_finite.all() and not is_outside:
            return rows, jacobian, None
        if is_outside or not (
            is_excusable(clearance) and is_finite[is_clear].all() and is_clear.mean() > 0.1
        ):
            return np.zeros(len(rows)), np.zeros(jacobian.shape), np.zeros(len(jacobian), bool)
        edge = rows[is_clear][clearance[is_clear].argmin()]
        is_defined = np.asarray(is_clear.reshape(len(jacobian), -1).all(1))
        return (
            np.where(is_clear, rows, edge),
            np.where(is_defined[:, None], jacobian, 0),
            is_defined,
        )

"""Ways in which a formula lowers its distance from the data without being any more constant.

They only steer the search. The conservation test has its own criteria.
"""

from __future__ import annotations

import torch
from torch import Tensor

_OWN_CHANGE = 0.2  # the quotient of a formula whose values change as much as its terms do
_UNEVEN = 8.0  # by how much the squared gradient of a law may vary along a run
_REGULAR = 25.0  # terms' gradients may cancel to five times the distance
_MOST = 30.0  # a true law can be very steep as well, and must stay in reach


def penalised(quotient: float, own: float, uneven: float, regularity: float) -> float:
    """Raise a quotient for values that change, for steep spots, and for a vanishing gradient.

    The square of a constraint halves the distance, but its gradient vanishes on the data.
    `regularity` is the squared gradient over that of the steepest term.
    """
    factor = max(uneven / _UNEVEN, 1) * max(_REGULAR * quotient / (regularity + 1e-100), 1)
    return max(quotient * min(factor, _MOST), _OWN_CHANGE * min(own, 1) ** 2)


def own_change(terms: Tensor, residual: Tensor, weights: Tensor) -> Tensor:
    """Return the values' variance along runs, over the liveliest term's or that between runs.

    `terms` has shape (terms, runs, blocks). A few runs show no spread.
    """
    masses = weights.sum(1)
    levels = (terms * weights).sum(2) / masses.clamp(min=1e-200)
    motion = ((terms - levels[..., None]).square() * weights).sum((1, 2)).max()
    total = levels.sum(0)
    between = masses @ (total - masses @ total / masses.sum()).square() * (len(total) > 3)
    return (residual.square() * weights).sum() / (torch.maximum(motion, between) + 1e-200)


def unevenness(slope: Tensor, mask: Tensor) -> Tensor:
    """Return the mean squared gradient over its geometric mean: along a typical run, or in all.

    Runs differ in size, so it may be as much larger again between them.
    """
    counts, sums = mask.sum(1), (slope * mask).sum(1) + 1e-200
    typical = (slope.log() * mask).sum() / counts.sum()
    along = (counts @ (sums / counts.clamp(min=1)).log() / counts.sum() - typical).exp()
    return torch.maximum(along, ((sums.sum() / counts.sum()).log() - typical).exp() / _UNEVEN)

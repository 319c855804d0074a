"""Sum any smooth function of one variable over many members, from its values at a few nodes.

Between two breaks the function is taken to be a polynomial, so its sum is a sum of the members'
moments there. Those are taken once, and then every curve and every name of it is cheap.
"""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from ..._common import Array

# In each interval. That is exact for a free curve, and good to about 1e-10 for a name of it.
_NODES = np.polynomial.chebyshev.chebpts1(8)
_FROM_MOMENTS = np.linalg.inv(np.vander(_NODES, increasing=True))


def nodes_between(breaks: Array) -> Array:
    """Return the nodes of all the intervals, in rising order."""
    middles, halves = (breaks[1:] + breaks[:-1]) / 2, np.diff(breaks) / 2
    return np.ravel(middles[:, None] + halves[:, None] * _NODES)


def node_weights(t: Tensor, weights: Tensor, breaks: Array) -> Tensor:
    """Return W, (rows, nodes), such that ``sum(weights * g(t))`` on each row is ``W @ g(nodes)``.

    The values t have shape (rows, members), and the weights broadcast to that.
    """
    edges = t.new_tensor(breaks)
    interval = torch.searchsorted(edges[1:-1].contiguous(), t.contiguous())
    offset = (2 * t - (edges[1:] + edges[:-1]).take(interval)) / edges.diff().take(interval)
    moments, power = [], weights.expand_as(t)
    for _ in _NODES:
        moments.append(t.new_zeros(len(t), len(breaks) - 1).scatter_add_(1, interval, power))
        power = power * offset
    return (torch.stack(moments, dim=2) @ t.new_tensor(_FROM_MOMENTS)).flatten(1)

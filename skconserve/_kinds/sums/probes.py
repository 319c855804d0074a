"""The few rows on which the gradients of sums are taken."""

from __future__ import annotations

from typing import Any

import numpy as np
import torch
from torch import Tensor

from ..._common import Array
from ..._data.scaling import Scaling
from ..._terms.totals import Total, Variable, Views
from .quadrature import node_weights


class Probes:
    """Rows x in the user's units, with the members' variables as functions of them.

    A sum over many members has about the same slope on every row, so a few are enough.
    """

    @torch.inference_mode(False)
    def __init__(self, x: Array, scaling: Scaling) -> None:
        self._x, self._scale = torch.from_numpy(x).requires_grad_(), scaling.state_scale
        self._views = Views(self._x)
        self._known: dict[Variable[Any], tuple[Tensor, Tensor]] = {}

    def __len__(self) -> int:
        return len(self._x)

    @torch.inference_mode(False)
    @torch.enable_grad()
    def _variable(self, variable: Variable[Any]) -> tuple[Tensor, Tensor]:
        """Return a variable's values, (probes, members), and the members' weights."""
        if variable not in self._known:
            views = self._views
            self._known[variable] = views.variable(variable), views.weights(variable).detach()
        return self._known[variable]

    def values(self, variable: Variable[Any]) -> Array:
        """Return a variable's values, shape (probes, members)."""
        return self._variable(variable)[0].detach().numpy()

    @torch.inference_mode(False)
    def gradient(self, total: Total) -> Array:
        """Return a sum's gradient by the standardised states, shape (states, probes)."""
        slopes = total.summand.slopes({v.place: self.values(v) for v in total.variables})
        weights = self._variable(total.own[0])[1].numpy()
        read = [(v, self._variable(v)[0]) for v in total.own if v.place in slopes]
        read = [(v, t) for v, t in read if t.requires_grad]
        if not read:
            return np.zeros((len(self._scale), len(self)))
        outer = [np.multiply(slopes[v.place], weights, out=np.empty(t.shape)) for v, t in read]
        (found,) = torch.autograd.grad(
            [t for _, t in read], self._x, [*map(torch.from_numpy, outer)], retain_graph=True
        )
        return np.ascontiguousarray((found.numpy()[:, : len(self._scale)] * self._scale).T)

    @torch.inference_mode(False)
    @torch.enable_grad()
    def node_rates(self, variable: Variable[Any], breaks: Array, direction: Array) -> Array:
        """Return R, (probes, nodes), such that ``R @ g'(nodes)`` is the rate of the sum of g.

        That is its derivative along a `direction` of the standardised states, (states, probes).
        """
        t, weights = self._variable(variable)
        # The pull-back is linear in its argument, so its derivative by that pushes forward.
        outer = torch.zeros_like(t, requires_grad=True)
        (pulled,) = torch.autograd.grad(t, self._x, outer, create_graph=True)
        step = torch.from_numpy(direction.T * self._scale)
        (rates,) = torch.autograd.grad(pulled[:, : len(self._scale)], outer, step)
        return node_weights(t.detach(), weights * rates, breaks).numpy()

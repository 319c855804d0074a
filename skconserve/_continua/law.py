"""A law that is a sum over the members of a medium."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from .._common import Array, chunks
from .._data.scaling import Scaling
from .terms import Medium, Monomial, Shape, sums

MEMBERS_AT_ONCE = 400_000  # rows times members; autograd keeps some forty numbers for each


@dataclass(frozen=True, eq=False)
class Extensive:
    """The sum of `coefficients` times `terms`. Its outputs are that times each of `weights`."""

    medium: Medium
    terms: tuple[Monomial | Shape, ...]
    coefficients: Array
    scaling: Scaling
    weights: tuple[float, ...] = (1.0,)

    def __post_init__(self) -> None:
        if self.coefficients.shape != (len(self.terms),):
            raise ValueError("the coefficients do not match the terms")

    @property
    def n_outputs(self) -> int:
        return len(self.weights)

    @property
    def width(self) -> int:
        return self.medium.size

    def mix(self, matrix: Array) -> Extensive:
        return replace(self, weights=tuple((np.array(self.weights) @ matrix).tolist()))

    def of(self, x: Tensor) -> Tensor:
        """Return the sum on rows in the user's units, shape (rows,)."""
        return sums(self.medium, self.terms, x) @ x.new_tensor(self.coefficients)

    def slope(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return the sum and its gradient."""
        with torch.inference_mode(False), torch.enable_grad():
            values = self.of(x := x.clone().requires_grad_())
            return values.detach(), torch.autograd.grad(values.sum(), x)[0]

    def values(self, z: Array) -> Array:
        return self._evaluate(z, False)[0]

    def evaluate(self, z: Array) -> tuple[Array, Array]:
        return self._evaluate(z, True)

    def _evaluate(self, z: Array, differentiate: bool) -> tuple[Array, Array]:
        values = np.full(len(z), np.nan)
        slopes = np.full(z.shape if differentiate else (len(z), 0), np.nan)
        whole = np.flatnonzero(np.isfinite(z.sum(1)))
        for part in chunks(len(whole), MEMBERS_AT_ONCE // self.medium.size) if len(whole) else ():
            x = torch.from_numpy(self.scaling.restore(z[rows := whole[part]]))
            if differentiate:
                values[rows], slope = (a.numpy() for a in self.slope(x))
                slopes[rows] = slope * self.scaling.scale
            else:
                values[rows] = self.of(x).numpy()
        weights = np.array(self.weights)
        return values[:, None] * weights, slopes[:, None] * weights[:, None]

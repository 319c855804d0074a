"""Least squares over terms, with a price on the misfit.

A law, a rate, a row of an ODE and a PDE are each a `Regression`. The price is a description
length, ``information * log(misfit)``, which is comparable with the lengths of the terms.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from math import isfinite
from typing import Protocol, TypeVar

import numpy as np
import torch
from torch import Tensor

from .._common import TINY, Array

Term_contra = TypeVar("Term_contra", contravariant=True)

RESOLUTION = 1e-13  # of a target's square: a Gram matrix tells nothing finer apart
# A known law is a direction in which nothing changes. A ridge of this share of the residual keeps
# the coefficients from running off along it.
_RIDGE, _LEAST_RIDGE = 1e-3, 1e-13


class Regression(Protocol[Term_contra]):
    """The problem ``coefficients @ design(terms) = target``, for each of some targets."""

    @property
    def freedom(self) -> int:
        """The number of equations that are left once the nuisances are removed."""

    @property
    def targets(self) -> Tensor:
        """What the terms are to explain, as unit vectors: (targets, equations)."""

    def design(self, terms: Sequence[Term_contra]) -> Tensor:
        """Return the terms' weighted columns with the nuisances removed: (terms, equations)."""

    def misfit(self, squares: Array | float, n_numbers: Array | int = 0, /) -> Array:
        """Return the description length of a squared residual, left by so many fitted numbers."""


@dataclass(frozen=True)
class Tabulated:
    """A regression whose columns are at hand, so that a term is the place of its column.

    `information` is the effective number of equations. No squared residual counts as less than
    `floor`.
    """

    columns: Array  # (terms, equations)
    observed: Array  # (targets, equations), or one target
    information: float
    floor: float = RESOLUTION

    @property
    def freedom(self) -> int:
        return self.columns.shape[1]

    @property
    def targets(self) -> Tensor:
        return unit_rows(torch.from_numpy(np.array(self.observed, ndmin=2)))[0]

    def design(self, terms: Sequence[int]) -> Tensor:
        return torch.from_numpy(self.columns[list(terms)])

    def misfit(self, squares: Array | float, n_numbers: Array | int = 0, /) -> Array:
        return self.information * np.log(squares + self.floor)


def cholesky(matrix: Tensor, ridge: float) -> Tensor:
    """Return the lower factor of a semidefinite matrix plus a ridge that outweighs rounding."""
    for _ in range(20):
        shifted = matrix.clone()
        shifted.diagonal().add_(ridge)
        root, failed = torch.linalg.cholesky_ex(shifted)
        if not failed and isfinite(root.trace()):  # CUDA can report success on NaN
            return root
        ridge *= 10
    raise ValueError("The sums over X overflow. Look for extreme values, and remove their rows.")


def gram_root(gram: Array) -> Array:
    """Return short vectors, one per row, whose inner products are `gram` as far as it resolves.

    They can stand in for the long columns of a regression. The diagonal must be at most 1.
    """
    return cholesky(torch.from_numpy(gram), RESOLUTION / 100).numpy()


def unit_rows(rows: Tensor) -> tuple[Tensor, Tensor]:
    """Return the rows scaled to unit norm, and their norms. A row that is not finite becomes 0."""
    peak = rows.abs().amax(1, keepdim=True).clamp(min=TINY)  # or the squares could overflow
    scaled = rows / peak
    norm = scaled.norm(dim=1, keepdim=True).clamp(min=1)
    return scaled.div_(norm).nan_to_num_(0, 0, 0), (norm * peak)[:, 0]


def triangle(
    rows: Tensor, targets: Tensor | None = None, ridged: int | None = None
) -> tuple[Tensor, Tensor]:
    """Factor unit columns and then their targets as Q R; return R and the columns' norms.

    Both arguments hold one vector per row, and the default target is ``[0; 1]``. With one target,
    the last entry of R is the least residual. The first `ridged` columns, by default all, get a
    ridge.
    """
    n, n_equations = rows.shape
    if targets is None:
        targets = rows.new_zeros(n_equations)
        targets[-1] = 1
    targets = torch.atleast_2d(targets)
    width = n + len(targets)
    table = rows.new_zeros((width, max(n_equations, width)))
    table[:n, :n_equations], norms = unit_rows(rows)
    table[n:, :n_equations] = targets
    r = torch.linalg.qr(table.T, mode="r").R
    ridge = torch.eye(n if ridged is None else ridged, width, dtype=r.dtype, device=r.device)
    ridge *= _RIDGE * r[n:, n:].norm(dim=0).min() + _LEAST_RIDGE
    return torch.linalg.qr(torch.cat([r, ridge]), mode="r").R, norms

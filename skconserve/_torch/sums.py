"""A sum over a grid or atoms as a part of a module. The media themselves do the mathematics."""

from __future__ import annotations

from copy import deepcopy
from functools import partial
from math import prod

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn.functional import pad

from .._common import Array
from .._continua.law import Extensive
from .._continua.terms import Key, Monomial, Reduced, Shape, curve_sums
from .parts import Columns, Frozen
from .quantities import SAMPLE_ROWS, Quantity, binary_unit


class _Sums(Frozen):
    """The sum of `weights` times terms. Its other buffers are the arrays of the medium."""

    def __init__(
        self,
        reduced: Reduced,
        monomials: list[Monomial],
        curves: list[tuple[Key, Quantity]],
        weights: Array,
    ) -> None:
        keys, medium = [key for key, _ in curves], deepcopy(reduced.medium)
        super().__init__((reduced.form, monomials, keys), weights=weights, **reduced.medium.arrays)
        self.medium, self.names = medium, list(reduced.medium.arrays)
        self.curves = nn.ModuleList(curve.part for _, curve in curves)  # type: ignore[misc]

    def forward(self, columns: Columns) -> Tensor:
        x = columns(slice(None))
        if not torch.jit.is_tracing() and x.shape[0] == 0:  # a Fourier transform needs a row
            return self._of(pad(x, (0, 0, 0, 1)))[:0]
        return self._of(x)

    def _of(self, x: Tensor) -> Tensor:
        _, monomials, keys = self.form
        view = self.medium.view(x, {name: getattr(self, name) for name in self.names})
        sums = [monomial.sums(view) for monomial in monomials]
        for key, curve in zip(keys, self.curves, strict=True):
            sums.append(curve_sums(view, key, partial(_of_one_column, curve)))
        return (torch.cat(sums, 1) * self.weights).sum(1)


def _of_one_column(part: nn.Module, t: Tensor) -> Tensor:
    return part(lambda _: t)


def sum_over_members(law: Extensive, units: Array) -> Quantity:
    """Return the law of columns that are counted in `units`."""
    reduced = law.medium.reduced(units)
    monomials = [term for term in law.terms if isinstance(term, Monomial)]
    shapes = [term for term in law.terms if isinstance(term, Shape)]
    curves = [(shape.key, shape.quantity(reduced.argument_unit(shape.key))) for shape in shapes]
    sizes = [prod(map(reduced.variable_unit, term.factors)) for term in monomials]
    order = np.argsort([isinstance(term, Shape) for term in law.terms], kind="stable")
    weights = law.coefficients[order] * [*sizes, *(curve.unit for _, curve in curves)]
    unit = binary_unit(np.abs(weights).max())
    part = _Sums(reduced, monomials, curves, weights / unit)
    # Random rows are no states of a medium, so the sample only says that the unit stands.
    sample = torch.from_numpy(np.ones(SAMPLE_ROWS))
    return Quantity(float(unit * reduced.measure * law.weights[0]), part, sample)

"""A formula's own constants: how many were fitted, and how the formula changes with them."""

from __future__ import annotations

import numpy as np
import sympy

from .._common import TINY, Array
from .._data.statistics import liveliest
from .._solve.residuals import Residuals
from .._terms.basis import Basis
from .._terms.expansion import Expansion
from .._terms.features import Identity
from .._terms.formula import Formula
from .._terms.function import Function, features_in, values_of
from .._terms.products import (
    count_numbers,
    features_of,
    free_constants,
    most_constants,
    opened,
    to_basis,
    to_products,
    with_constants,
)
from .._terms.splines import Spline

_NATURAL = {0, 0.5, 1, 1.5, 2}  # numbers that a formula has without any fit
_NETWORK_CONSTANTS = 100  # a network has more weights, but they are far from independent
NUDGE = 1e-5  # of a constant's unit
_MOST_NUDGED = 16  # constants; more are the weights of many members, which hide little each


def count_constants(law: Function) -> int:
    if not isinstance(law, Expansion):
        return _NETWORK_CONSTANTS
    if law.basis.is_linear:
        # A plain sum has none, and a balance few. Beside an odd number, a round one is chance.
        sizes = np.unique(np.abs(law.coefficients))
        is_balance = np.allclose(ratios := sizes / (sizes[:1] + TINY), ratios.round())
        return max(len(sizes if is_balance else law.coefficients) - 1, 0)
    if not any(f.fitted or isinstance(f, Spline) for f in features_in(law)):
        return len(law.basis) - 1
    return count_numbers(opened(to_products(law.basis)))


def count_choices(basis: Basis) -> int:
    """Count what bends a formula as a constant does, though it has no digits.

    An origin, or a number inside a function, was fitted even if it came out round. And any
    function but the logarithm of an amount was picked from many.
    """
    features = features_of(opened(to_products(basis)))
    origins = sum(
        bool(f.shift) and not f.fitted for f in basis.features.items if isinstance(f, Identity)
    )
    formulas = [f for f in features if isinstance(f, Formula) and not f.is_offered]
    numbers = {abs(c.value) for f in formulas for c in f.constants if not c.name}
    picked = {f.formula.func for f in formulas if not f.is_column} - {sympy.log}
    return origins + len(numbers - _NATURAL) + len(picked)


def is_short(law: Function) -> bool:
    """Tell a formula that people would write from a flexible fit, which can follow any flow."""
    if not isinstance(law, Expansion):
        return False
    width = law.basis.features.scaling.width
    return law.basis.is_linear or count_constants(law) <= most_constants(width)


def constant_slopes(law: Expansion, own: Residuals, lead: int | None = None) -> Array:
    """Return each block's derivative by every number of a formula but its scale.

    The terms come first, each times its coefficient. By default the liveliest one is the `lead`,
    which fixes the scale.
    """
    sample, terms = own.sample, to_products(law.basis)
    apart = law.apart()
    parts = sample.means(values_of(apart, sample.data.inputs))
    lead = liveliest(parts, sample.run) if lead is None else lead
    columns = [np.delete(parts, lead, axis=1)]
    for constant in free_constants(terms)[:_MOST_NUDGED]:
        new = constant._replace(value=constant.value + NUDGE * constant.unit)
        basis = to_basis(with_constants(terms, {constant.name: new}), law.basis.features.scaling)
        moved = values_of(Expansion(basis, law.coefficients), sample.data.inputs)[:, 0]
        columns.append(sample.means(moved) - parts.sum(1))
    # An origin that came out round was fitted all the same.
    plain = (f for f in law.basis.features.items if isinstance(f, Identity) and not f.fitted)
    shifted = [f.column for f in plain if f.shift and f.column < sample.data.n_states]
    if not law.basis.is_linear:
        columns.append(own.gradient[:, shifted])
    return np.column_stack(columns)

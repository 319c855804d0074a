"""Features as quantities."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
import torch

from .._terms.features import Feature, Identity
from .._terms.formula import Formula, column_symbol, constant_symbol
from .._terms.splines import Spline
from .._terms.totals import Total, Variable
from .expressions import quantity_of
from .parts import Curve, Members, MemberSum
from .quantities import Inputs, Quantity, applied, binary_unit, nested, positive, product, total


def shifted(feature: Feature, inputs: Inputs) -> Quantity:
    """Return a feature's function less its shift."""
    return total([_function(feature, inputs), Quantity(-float(feature.shift))])


def _function(feature: Feature, inputs: Inputs) -> Quantity:
    if isinstance(feature, Identity):
        return inputs(feature.column)
    if isinstance(feature, Spline):
        return _spline(feature, inputs)
    if isinstance(feature, Total):
        return _total(feature, inputs)
    assert isinstance(feature, Formula)
    symbols = {column_symbol(k): partial(inputs, j) for k, j in enumerate(feature.places)}
    for k, constant in enumerate(feature.constants):
        symbols[constant_symbol(k)] = partial(Quantity, float(constant.value))
    return quantity_of(feature.formula, symbols)


def _spline(spline: Spline, inputs: Inputs) -> Quantity:
    argument = positive(_function(spline.argument, inputs))
    unit = binary_unit(np.abs(spline.coefficients).max())
    knots, coefficients = (
        np.divide(spline.knots, argument.unit),
        np.divide(spline.coefficients, unit),
    )
    reduced = replace(spline, knots=tuple(knots), coefficients=tuple(coefficients))
    return applied(Curve(reduced.polynomials()), [argument], unit)


def _total(feature: Total, inputs: Inputs) -> Quantity:
    places = [variable.place for variable in feature.variables]

    def summand(variables: Inputs) -> Quantity:
        return product([shifted(f, lambda j: variables(places.index(j))) for f in feature.factors])

    variables = [_function(v.form, partial(_members, v, inputs)) for v in feature.variables]
    summands = nested(variables, summand)
    weights = feature.weights.numbers if feature.weights else np.ones(feature.n_members)
    unit = binary_unit(np.abs(weights).max())
    return applied(MemberSum(weights=weights / unit), [summands], summands.unit * unit)


def _members(variable: Variable, inputs: Inputs, k: int) -> Quantity:
    """Return the k-th column of every member, in one unit."""
    places = [member[k] for member in variable.members]
    columns = {j: inputs(j) for j in set(places)}
    units = np.array([columns[j].unit for j in places])
    part = Members(places=places, weights=units / units.max())
    sample = torch.stack([columns[j].sample for j in places], -1) * part.weights
    return Quantity(float(units.max()), part, sample)

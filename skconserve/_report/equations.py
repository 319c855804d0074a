"""Write the field as SymPy expressions that evaluate to what `vector_field` returns."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from itertools import permutations

import numpy as np
import sympy
from scipy.linalg import orth
from sympy.combinatorics import Permutation

from .._common import Array
from .._dynamics.dynamics import Formulas
from .._geometry.fields import Field
from .._model import Model
from .._terms.expansion import Expansion
from .._terms.flow import Flow
from .._terms.function import Function, gradients_of, stack
from .._terms.numbers import recognised, to_sympy
from .._terms.whole import Whole, unwrapped
from .columns import input_symbols
from .formulas import expression, formula, term_factors

Vector = Sequence[sympy.Expr]

_MOST_CURVED_LAWS = 5  # a projection off k of them has k! terms


def equations(model: Model) -> list[sympy.Expr] | None:
    """Return each state's right-hand side in the user's units, or None for a network."""
    formulas = plain_formulas(model)
    if formulas is None:
        return None
    sides = [side for _, side in formulas.sides]
    return _projected(sides, model) if model.is_projected else sides


def plain_formulas(model: Model) -> Formulas | None:
    """Return the equations before any projection onto the laws' level sets, if they have a form."""
    if model.field is None:
        return model.dynamics.formulas(model.wide_names)
    sides = _sides(model.field, model)
    if sides is None:
        return None
    return Formulas([*zip(model.names, sides, strict=False)], model.wide_names)


def _sides(field: Field, model: Model) -> list[sympy.Expr] | None:
    """Return the right-hand sides of a table's field, or None for a network or a tensor."""
    function, scale = field.function, model.scaling.state_scale
    if isinstance(function, Flow):
        slopes = _gradient(function.law, model)
        matrix = scale[:, None] * function.matrix * scale
        return [_combination(column, slopes) for column in matrix.T.tolist()]
    if field.order > 1 or not isinstance(function, Expansion):
        return None
    box = function.basis.features.scaling.restore(np.array([field.low, field.high]))
    factors = term_factors(function.basis, _clipped(input_symbols(function, model.wide_names), box))
    columns = (function.coefficients * scale).T.tolist()
    return [unwrapped(_side(column, factors)) for column in columns]


def _clipped(inputs: Vector, box: Array) -> list[sympy.Expr]:
    """Return each column held within the box, outside which a flexible field does not change.

    SymPy 1.13 cannot lambdify `Min` of a number and an array, so absolute values take its place.
    """
    size = partial(sympy.Abs, evaluate=False)
    return [
        Whole((size(u - low) - size(u - high) + low + high) / 2) if np.isfinite(low) else u
        for u, (low, high) in zip(inputs, box.T.tolist(), strict=True)
    ]


def _side(coefficients: Sequence[float], terms: Sequence[Vector]) -> sympy.Expr:
    """Add up the terms, with those that share a denominator over one bar."""
    numerators = defaultdict[sympy.Expr, list[sympy.Expr]](list)
    for c, factors in zip(coefficients, terms, strict=True):
        if c:
            below = [f for f in factors if f.is_Pow and f.exp == -1]
            above = (f for f in factors if f not in below)
            numerators[sympy.Mul(*below)].append(sympy.Mul(_unrounded(c), *above))
    return sympy.Add(*(sympy.Add(*above) * below for below, above in numerators.items()))


def _gradient(law: Expansion, model: Model) -> list[sympy.Expr]:
    """Differentiate a law by the states, in the user's units."""
    own = sympy.symbols(f"u:{len(model.names)}", cls=sympy.Dummy, real=True)
    written = unwrapped(expression(law, own))
    held = [(t, t.free_symbols) for t in sympy.Add.make_args(written)]
    inputs = dict(zip(own, input_symbols(law, model.names), strict=True))
    units = law.basis.features.scaling.state_scale / model.scaling.state_scale
    slopes = (sympy.Add(*(t.diff(u) for t, read in held if u in read)) for u in own)
    pairs = zip(units.tolist(), slopes, strict=False)
    return [unwrapped((_unrounded(unit) * slope).xreplace(inputs)) for unit, slope in pairs]


def _projected(sides: Vector, model: Model) -> list[sympy.Expr] | None:
    """Take off the part along the laws' gradients, at right angles in standardised columns."""
    laws = [law for law in model.laws if isinstance(law, Expansion)]
    is_flat = [law.basis.is_polynomial and law.basis.degree <= 1 for law in laws]
    if len(laws) < len(model.laws) or is_flat.count(False) + len(model.stored) > _MOST_CURVED_LAWS:
        return None
    scale = model.scaling.state_scale
    flat: list[Function] = [law for law, flat in zip(laws, is_flat, strict=True) if flat]
    normals = gradients_of(stack(flat, model.scaling), np.zeros((1, len(model.names))))[0]
    frame = orth(normals.T) if flat else normals.T

    def within_flat(vector: Vector) -> list[sympy.Expr]:
        along = [_combination(axis.tolist(), vector) for axis in (frame / scale[:, None]).T]
        rows = zip(vector, (frame * scale[:, None]).tolist(), strict=True)
        return [part - _combination(row, along) for part, row in rows]

    curved = [_gradient(law, model) for law, flat in zip(laws, is_flat, strict=True) if not flat]
    curved = [_gradient(law, model) for law, _ in model.stored] + curved
    sides = within_flat(sides)
    if not curved:
        return sides
    weights = [sympy.Float(s) ** 2 for s in scale]
    across = [within_flat([w * g for w, g in zip(weights, row, strict=True)]) for row in curved]
    columns = [[_dot(g, vector) for g in curved] for vector in (*across, sides)]
    for place, (_, rate) in enumerate(model.stored):
        columns[-1][place] -= formula(rate, model.wide_names)
    whole, k = _determinant(columns[:-1]), len(curved)
    shares = [_determinant([*columns[:i], columns[-1], *columns[i + 1 : k]]) for i in range(k)]
    return [side - _dot(shares, [a[j] for a in across]) / whole for j, side in enumerate(sides)]


def _dot(a: Vector, b: Vector) -> sympy.Expr:
    return sympy.Add(*(u * v for u, v in zip(a, b, strict=True)))


def _determinant(columns: Sequence[Vector]) -> sympy.Expr:
    """Use Leibniz's formula, since SymPy's own methods multiply the entries out."""
    orders = map(list, permutations(range(len(columns))))
    return sympy.Add(
        *(
            sympy.Mul(
                Permutation(order).signature(), *map(list.__getitem__, map(list, columns), order)
            )
            for order in orders
        )
    )


def _combination(numbers: Sequence[float], parts: Vector) -> sympy.Expr:
    return sympy.Add(*(_unrounded(c) * part for c, part in zip(numbers, parts, strict=True) if c))


def _unrounded(value: float) -> sympy.Expr:
    """Undo the rounding that standardising has added to a written number."""
    return to_sympy(recognised(value, 1e-15 * abs(value)) or value)

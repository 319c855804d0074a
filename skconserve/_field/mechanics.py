"""Lagrange's equations of a system whose energy, and the rate of that energy, are known."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from .._data.scaling import Scaling
from .._terms.expansion import Expansion
from .._terms.features import Feature
from .._terms.formula import Formula, column_symbol
from .._terms.function import Function
from .._terms.numbers import to_sympy
from .._terms.products import curves_of, to_basis, to_products
from .._terms.whole import unwrapped

_MOST_JOINTS = 3  # whose mass matrix is inverted in closed form
_MOST_TERMS = 30
# Dry friction sets in over this share of a velocity's deviation. A jump would stall any solver.
_STICKING = 0.005
_DIGITS = 12  # the numbers have been rounded, and more digits come from dividing them

Pairs = Mapping[int, tuple[int, float]]  # dq/dt = factor * v, for each position q


def without_losses(laws: Sequence[Function], pairs: Pairs) -> list[tuple[Expansion, Expansion]]:
    """Return each law whose inertia depends on a position, with a rate of zero.

    The equations of such a linkage are ratios, which no sum of terms matches.
    """
    speeds, found = {v for v, _ in pairs.values()}, []
    for law in (law for law in laws if isinstance(law, Expansion)):
        for term in to_products(law.basis):
            columns = [j for factor in term for j in factor.columns]
            if sum(j in speeds for j in columns) == 2 and any(j in pairs for j in columns):
                found.append((law, Expansion(law.basis.subset([]), np.empty((0, 1)))))
                break
    return found


def lagrange_field(
    energy: Expansion, power: Expansion, pairs: Pairs, scaling: Scaling
) -> Expansion | None:
    """Return the field in standardised states; None unless the energy is kinetic plus potential."""
    x = [*map(column_symbol, range(len(scaling.scale)))]
    is_paired = 2 * len(pairs) == scaling.n_states <= 2 * _MOST_JOINTS
    if not is_paired or len(energy.basis) > _MOST_TERMS or curves_of(to_products(energy.basis)):
        return None
    numbers = np.append(energy.coefficients, power.coefficients).tolist()
    sides = lagrange_sides(energy, power, [*map(to_sympy, numbers)], pairs, scaling)
    features = [_feature(side, x) for side in sides]
    if not (features and all(f.places for f in features) and len({*features}) == len(features)):
        return None
    return Expansion(to_basis([*zip(features)], scaling), np.diag(1 / scaling.state_scale))


def lagrange_sides(
    energy: Expansion, power: Expansion, numbers: list[sympy.Expr], pairs: Pairs, scaling: Scaling
) -> list[sympy.Expr]:
    """Return each state's rate, with `numbers` for the coefficients of the energy and the power."""
    x = [*map(column_symbol, range(len(scaling.scale)))]
    terms = [c * t for c, t in zip(numbers, _terms(energy, x) + _terms(power, x), strict=True)]
    stored, powers = terms[: len(energy.basis)], terms[len(energy.basis) :]
    q, v = [x[j] for j in pairs], [x[j] for j, _ in pairs.values()]
    factors = [to_sympy(factor) for _, factor in pairs.values()]
    kinetic = sympy.Add(*(term for term in stored if term.has(*v)))
    masses, degrees = sympy.hessian(kinetic, v), [_degree(term, v) for term in powers]
    is_regular = not masses.det(method="berkowitz").is_zero and not masses.has(
        *v
    )  # a mode's is not
    if not (is_regular and _degree(kinetic, v) == 2 and all(degrees)):
        return []
    # Each term of the power is a force times a velocity, as Rayleigh's function has it.
    work = sympy.Add(*(term / k for term, k in zip(powers, degrees, strict=True)))
    rates = [factor * speed for factor, speed in zip(factors, v, strict=True)]
    forces = [
        work.diff(speed)
        + factor * (2 * kinetic - sympy.Add(*stored)).diff(place)
        - sum(kinetic.diff(speed, other) * rate for other, rate in zip(q, rates, strict=True))
        for place, speed, factor in zip(q, v, factors, strict=True)
    ]
    width = to_sympy(float(f"{_STICKING * min(scaling.scale[j] for j, _ in pairs.values()):.0e}"))
    accelerations = _solved(masses, [_softened(force, width) for force in forces])
    sides = dict(zip(q + v, rates + accelerations, strict=True))
    return [sides[state] for state in x[: scaling.n_states]]


def _terms(function: Expansion, x: list[sympy.Symbol]) -> list[sympy.Expr]:
    def factor(f: Feature) -> sympy.Expr:
        return (unwrapped(f.expression(x)) - to_sympy(f.shift)) / to_sympy(f.size)

    return [sympy.Mul(*map(factor, term)) for term in to_products(function.basis)]


def _degree(term: sympy.Expr, v: list[sympy.Symbol]) -> int:
    """Return k if doubling the velocities multiplies a term by 2**k, and otherwise 0."""
    point = {
        s: sympy.Float(0.37 + 0.21 * k) for k, s in enumerate(sorted(term.free_symbols, key=str))
    }
    once, twice = (
        term.xreplace(point | {s: n * point[s] for s in v if s in point}) for n in (1, 2)
    )
    return next(
        (k for k in (1, 2, 3) if once.is_real and once and abs(twice / once - 2**k) < 1e-9), 0
    )


def _softened(force: sympy.Expr, width: sympy.Expr) -> sympy.Expr:
    """Return a force with v**2*sign(v) written as v*|v|, and every other jump rounded off."""
    terms = []
    for term in sympy.Add.make_args(sympy.expand_mul(force, deep=False)):
        for sign in term.atoms(sympy.sign):
            u = sign.args[0]
            smooth = sympy.Abs(u) / u if term.has(u**2) else sympy.tanh(u / width)
            term = term.xreplace({sign: smooth})
        terms.append(term)
    return sympy.Add(*terms)


def _solved(masses: sympy.Matrix, forces: list[sympy.Expr]) -> list[sympy.Expr]:
    if masses.is_diagonal() and not masses.free_symbols:
        return [sympy.expand_mul(f / masses[k, k], deep=False) for k, f in enumerate(forces)]
    return [
        side / masses.det(method="berkowitz") for side in masses.adjugate() * sympy.Matrix(forces)
    ]


def _feature(side: sympy.Expr, x: list[sympy.Symbol]) -> Formula:
    places = [j for j, symbol in enumerate(x) if side.has(symbol)]
    names = {x[j]: column_symbol(k) for k, j in enumerate(places)}
    numbers = {n: to_sympy(float(f"{float(n):.{_DIGITS}g}")) for n in side.atoms(sympy.Float)}
    return Formula(side.xreplace(names | numbers), tuple(places), is_offered=True)

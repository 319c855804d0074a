"""Name a curve of a sum, with the grammar and the matcher that name every other."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np
import sympy
from scipy.optimize import least_squares

from .._common import Array
from .._compute import Compute
from .._data.scaling import Scaling
from .._solve.naming.matching import Curve, Matcher
from .._solve.naming.spelling import spelled
from .._solve.quotient.objective import NAMELESS
from .._terms.features import Constant, Feature
from .._terms.formula import Formula, constant_symbol
from .._terms.numbers import round_numbers, to_sympy
from .._terms.products import PER_SYMBOL, Product, free_constants, with_constants
from .._terms.summands import Summand
from .._tolerances import DYNAMICS_FLOOR
from .quotient import FLOOR, Quotient
from .tally import Shape, Splines

_LOTS = 3  # of names; longer ones would only imitate
_EXTRA_NODES = 12
_HARMLESS = 4.0  # the chi-square that rounding one constant may cost
_BENT = 0.5  # of the quotient, that round numbers may add to such errors
_PLAIN_FRACTION = 6  # the largest denominator
_UNSCALED = Scaling(np.zeros(1), np.ones(1), -np.ones(1), np.ones(1), 1, [], [])


def curve_problem(
    quotient: Quotient, at: Array, c: Array, lead: int, own: Array, splines: Splines
) -> Curve:
    """Reduce a law's least squares to one in a curve's values. `own` are that curve's columns."""
    changes = quotient.changes / np.linalg.norm(quotient.slopes[:, at] @ c)
    free = np.setdiff1d(np.delete(at, lead), own)
    design = np.column_stack([changes[:, free], changes[:, own], -c[lead] * changes[:, at[lead]]])
    block = np.linalg.qr(design)[1][len(free) :, len(free) :]
    nodes = splines.blank.nodes(len(own) + _EXTRA_NODES)
    matrix = block[:-1, :-1] @ np.linalg.pinv(splines.blank.basis(nodes))
    rest, n = quotient.value(at, c) + FLOOR, quotient.information(at, c)
    return Curve(nodes, matrix, block[:-1, -1], lambda squares: n * np.log(rest + squares))


def named(curve: Curve, splines: Splines, quotient: float, compute: Compute) -> list[Shape]:
    """Return the terms of the best name, or none if the free curve describes the data better."""
    blank, names = splines.blank, []
    limit = float(curve.misfit(0.0)) + NAMELESS + PER_SYMBOL * (blank.length + len(blank.knots))
    for lot, longer in islice(Matcher(curve, compute).names(), _LOTS):
        names += [name for name in lot[:1] if name.score < limit]
        if names and min(name.score for name in names) < curve.misfit(0.0) + longer:
            break
    if not names:
        return []
    best = min(names, key=lambda name: name.score)
    atoms = _rounded(
        curve, spelled(best, blank.argument, curve.nodes, "n", _UNSCALED, compute), quotient
    )
    return [Shape(splines.key, atom, splines.span) for atom in atoms if atom]


def _residuals(curve: Curve, atoms: Sequence[Product]) -> Array:
    values = np.array([Summand(a, ()).values({0: curve.nodes}) + 0 * curve.nodes for a in atoms]).T
    design = curve.matrix @ np.nan_to_num(values / np.abs(values).max(0), posinf=0, neginf=0)
    return curve.target - design @ np.linalg.lstsq(design, curve.target, rcond=1e-12)[0]


def _polished(curve: Curve, atoms: Sequence[Product]) -> tuple[Sequence[Product], float]:
    constants = free_constants(atoms)

    def moved(steps: Array) -> Sequence[Product]:
        pairs = zip(constants, steps.tolist(), strict=True)
        return with_constants(
            atoms, {k.name: k._replace(value=k.value + s * k.unit) for k, s in pairs}
        )

    if constants:
        size, start = np.linalg.norm(_residuals(curve, atoms)) + FLOOR, np.zeros(len(constants))
        atoms = moved(
            least_squares(lambda s: _residuals(curve, moved(s)) / size, start, max_nfev=20).x
        )
    return atoms, float(curve.misfit(np.sum(_residuals(curve, atoms) ** 2)))


def _rounded(curve: Curve, atoms: Sequence[Product], quotient: float) -> Sequence[Product]:
    """Fix each constant in turn at the roundest number that the data allow."""
    atoms, lowest = _polished(curve, atoms)
    # Below the floor the errors are an integrator's, which bends every number a little.
    rest = np.sum(_residuals(curve, atoms) ** 2) + quotient
    bent = float(curve.misfit(_BENT * rest)) if rest < DYNAMICS_FLOOR**2 / 9 else -np.inf
    while constants := free_constants(atoms):
        constant = constants[0]
        short = (n for n in round_numbers(constant.value) if not _is_odd_fraction(n))
        for number in [0.0, *short, constant.value]:
            trial, misfit = _polished(
                curve, with_constants(atoms, {constant.name: Constant(number)})
            )
            if misfit < max(lowest + _HARMLESS, bent):
                break
        atoms, lowest = trial, misfit
    # An exponential's centre only scales it.
    plain = [tuple(map(_uncentred, atom)) for atom in atoms]
    return plain if _polished(curve, plain)[1] < lowest + _HARMLESS else atoms


def _is_odd_fraction(number: float) -> bool:
    written = to_sympy(number)
    return bool(written.is_Rational and written.q > _PLAIN_FRACTION)


def _uncentred(factor: Feature) -> Feature:
    if not isinstance(factor, Formula):
        return factor
    if isinstance(factor.formula, sympy.exp):
        shifts = {s for part in factor.formula.atoms(sympy.Add) for s in part.free_symbols}
        pairs = enumerate(factor.constants)
        constants = (Constant(0.0) if constant_symbol(k) in shifts else c for k, c in pairs)
        factor = replace(factor, constants=tuple(constants))
    return factor.simplified()

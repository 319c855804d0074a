"""Write the laws of fields and atoms, with each term once however many members it has."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from functools import partial

import numpy as np
import sympy

from .._common import Array, counted
from .._continua.law import Extensive
from .._continua.terms import Key, Medium, Monomial, Shape
from .._kinds.atoms.atoms import Atoms
from .._kinds.grid.grid import AXES, Grid
from .._kinds.grid.pde import Equation
from .._terms.numbers import to_sympy
from .._terms.splines import Spline
from .._terms.whole import unwrapped
from .integrals import FieldIntegral, with_cases_inside
from .sums import IntegralOf, SumOver, Word, unused_letters

Summand = Monomial | Shape
Calls = Mapping[Shape, sympy.Expr]


def _variable(medium: Medium, key: Key) -> sympy.Expr:
    assert isinstance(medium, Grid | Atoms)
    return sympy.Symbol(medium.label(key)) ** (1 + medium.is_square(key))


def argument(medium: Medium, key: Key) -> sympy.Expr:
    return sympy.Symbol("r") if isinstance(medium, Atoms) else _variable(medium, key)


def free_curves(law: Extensive) -> dict[Shape, sympy.Expr]:
    """Name each curve that has no formula, as in g(r)."""
    medium = law.medium
    letters = unused_letters("ghf", set(medium.names) if isinstance(medium, Grid) else set())
    shapes = (t for t in law.terms if isinstance(t, Shape) and isinstance(t.factors[0], Spline))
    return {t: sympy.Function(next(letters))(argument(medium, t.key)) for t in shapes}


def summand(medium: Medium, term: Summand, calls: Calls) -> sympy.Expr:
    if isinstance(term, Monomial):
        return sympy.Mul(*(_variable(medium, key) for key in term.factors))
    if term in calls:
        return calls[term]
    factors = (f.expression([argument(medium, term.key)]) - to_sympy(f.shift) for f in term.factors)
    return sympy.Mul(*factors) - to_sympy(term.offset)


def _members(medium: Medium, term: Summand) -> Key:
    """Return a term's one species or two; on a grid, nothing."""
    if isinstance(medium, Grid):
        return ()
    return term.factors[0][:1] if isinstance(term, Monomial) else term.key


def _by_members(law: Extensive, calls: Calls) -> dict[Key, sympy.Expr]:
    parts = defaultdict[Key, list[sympy.Expr]](list)
    for c, term in zip(law.coefficients.tolist(), law.terms, strict=True):
        parts[_members(law.medium, term)].append(to_sympy(c) * summand(law.medium, term, calls))
    return {key: sympy.Add(*own) for key, own in parts.items()}


def in_words(atoms: Atoms, key: Key) -> str:
    labels = "-".join(atoms.labels[s] for s in key) if len(atoms.labels) > 1 else ""
    if len(key) > 1:
        return f"{labels} pairs".lstrip()
    n = counted(int(np.sum(atoms.species == key[0])), "atom")
    return n + f" ({labels})" * bool(labels)


def axis_names(grid: Grid) -> list[str]:
    """Return x, y and z, or another name where a field has that one."""
    return [next(unused_letters(axis, set(grid.names))) for axis in AXES[: len(grid.axes)]]


def summed(medium: Medium, key: Key, term: sympy.Expr) -> sympy.Expr:
    if isinstance(medium, Atoms):
        return SumOver(Word(in_words(medium, key)), term)
    assert isinstance(medium, Grid)
    return IntegralOf(Word(" ".join(axis_names(medium))), term)


def brief_parts(law: Extensive) -> list[sympy.Expr]:
    return [summed(law.medium, *pair) for pair in _by_members(law, free_curves(law)).items()]


def brief_terms(law: Extensive) -> list[sympy.Expr]:
    """On a grid a term is its density alone."""
    medium, calls = law.medium, free_curves(law)
    pairs = ((_members(medium, t), unwrapped(summand(medium, t, calls))) for t in law.terms)
    return [summed(medium, key, term) if key else term for key, term in pairs]


def whole_formula(law: Extensive) -> sympy.Expr:
    """Return an Integral of the density, or Sums over indexed symbols such as vx_Ar[i]."""
    medium = law.medium
    parts = {key: with_cases_inside(term) for key, term in _by_members(law, {}).items()}
    if isinstance(medium, Grid):
        ends = (
            a.spacing * (a.period - (not a.is_periodic and a.end_weight < 1)) for a in medium.axes
        )
        pairs = zip(axis_names(medium), ends, strict=True)
        limits = ((sympy.Symbol(axis), 0, to_sympy(end)) for axis, end in pairs)
        return FieldIntegral(unwrapped(parts[()]), *limits)
    assert isinstance(medium, Atoms)
    sums, i = [], sympy.Symbol("i", integer=True)
    for key, term in parts.items():
        mark = "".join(f"_{medium.labels[s]}" for s in key) * (len(medium.labels) > 1)
        members = {s: sympy.IndexedBase(s.name + mark)[i] for s in term.free_symbols}
        n = sympy.Symbol(f"n_pairs{mark}") if key[1:] else int(np.sum(medium.species == key[0]))
        sums.append(sympy.Sum(unwrapped(term.xreplace(members)), (i, 0, n - 1)))
    return sympy.Add(*sums)


def curves(law: Extensive) -> Iterator[tuple[sympy.Expr, str, tuple[float, float], Callable]]:
    """Yield each curve's argument, label, span and values; the free ones come first."""
    calls, shapes = free_curves(law), defaultdict[Key, list[tuple[float, Shape]]](list)
    for c, term in zip(law.coefficients.tolist(), law.terms, strict=True):
        if isinstance(term, Shape):
            shapes[term.key].append((c, term))
    for key, own in sorted(shapes.items(), key=lambda item: item[1][0][1] not in calls):
        label = in_words(law.medium, key) if isinstance(law.medium, Atoms) else "density"
        yield argument(law.medium, key), label, own[0][1].span, partial(_added, own)


def _added(terms: list[tuple[float, Shape]], t: Array) -> Array:
    return np.sum([c * shape.curve(t) for c, shape in terms], axis=0)


def sides(equation: Equation) -> list[sympy.Expr]:
    """Return each field's rate."""
    terms = [summand(equation.grid, term, {}) for term in equation.terms]
    rates = (zip(map(to_sympy, c), terms, strict=True) for c in equation.coefficients.T.tolist())
    return [unwrapped(sympy.Add(*(c * term for c, term in rate))) for rate in rates]

"""Turn a fitted skeleton into features of the columns, with constants in the user's units."""

from __future__ import annotations

from collections.abc import Iterator
from math import pi

import numpy as np
import sympy

from ..._common import Array
from ..._compute import Compute
from ..._data.scaling import Scaling
from ..._terms.features import Constant, Identity
from ..._terms.formula import Formula, column_symbol, constant_symbol
from ..._terms.products import Product
from .batch import Batch, layout
from .grammar import DEPTH, FUNCTIONS, Atom, Link, Skeleton
from .matching import Name


def spelled(
    name: Name, form: Formula, nodes: Array, serial: str, scaling: Scaling, compute: Compute
) -> list[Product]:
    """Return the terms of a name for a curve of `form`, the constant among them."""
    terms = [_power(form, n, nodes, scaling) for n in (0, *name.degrees)]
    if name.skeleton is None:
        return terms
    numbers = link_numbers(name.skeleton, name.parameters, nodes, compute)
    for a, atom in enumerate(name.skeleton.atoms):
        links = layout(name.skeleton)
        places = links[links[:, 0] == a, -3:].astype(int)
        serials = (f"{serial}.{k}" for k in places[places >= 0])
        terms.append(_Speller(form, serials).atom(atom, numbers[a], scaling))
    return terms


def link_numbers(skeleton: Skeleton, parameters: Array, nodes: Array, compute: Compute) -> Array:
    """Return the centre, rate, exponent and half range of each link, (atoms, slots, 4)."""
    batch = Batch([skeleton], np.zeros(1, int), len(parameters) + 1, compute)
    found = batch.evaluate(compute.tensor(nodes), compute.tensor([[*parameters, 0.0]]))[1]
    numbers = np.zeros((len(skeleton.atoms), DEPTH + 1, 4))
    for slot, constants in found.items():
        atoms = batch.slots[slot].atoms.tolist()
        numbers[atoms, slot] = np.transpose([part[:, 0].tolist() for part in constants])
    return numbers


def _power(form: Formula, n: int, nodes: Array, scaling: Scaling) -> Product:
    """Return the n-th power of a form; a negative n counts from zero and not from the middle."""
    if n == 0:
        return ()
    if form.is_column:
        (j,) = form.places
        return (Identity(j, shift=float(scaling.center[j]) if n > 0 else 0.0),) * abs(n)
    if n < 0 or nodes.min() < np.ptp(nodes):
        return (Formula(form.formula ** abs(n), form.places, form.constants),)
    middle = Constant(round(float(nodes.mean()), -int(np.floor(np.log10(np.ptp(nodes))))))
    shifted = form.formula - constant_symbol(len(form.constants))
    return (Formula(shifted**n, form.places, (*form.constants, middle)),)


class _Speller:
    """Collects the constants of one atom, after those of its form."""

    def __init__(self, form: Formula, serials: Iterator[str]) -> None:
        self._form, self._serials, self._constants = form, serials, list(form.constants)
        self._place = " ".join(map(str, form.places))

    def atom(self, atom: Atom, numbers: Array, scaling: Scaling) -> Product:
        u = self._form.formula
        for slot, link in enumerate(atom.chain):
            u = self._link(link, u, slot, *numbers[slot].tolist())
        if isinstance(u, sympy.log) and u.args[0].is_Pow and u.args[0].exp.is_Rational:
            u = sympy.log(u.args[0].base)
        if atom.factor is not None:
            u *= self._link(atom.factor, self._form.formula, DEPTH, *numbers[DEPTH].tolist())
        if self._form.is_column and u.as_base_exp()[0] == column_symbol(0):
            exponent = u.as_base_exp()[1]
            if exponent.is_Integer and exponent > 0:
                return (Identity(self._form.places[0]),) * int(exponent)
        return (Formula(u, self._form.places, tuple(self._constants)),)

    def _constant(self, value: float, role: str, slot: int, unit: float = 1.0) -> sympy.Symbol:
        # Only a link that reads the form itself has constants in the form's units.
        place = self._place if slot in (0, DEPTH) else "inner"
        name = f"{role} {place}#{next(self._serials)}" if role else ""
        self._constants.append(Constant(value, name, unit))
        return constant_symbol(len(self._constants) - 1)

    def _link(
        self,
        link: Link,
        u: sympy.Expr,
        slot: int,
        centre: float,
        rate: float,
        power: float,
        half: float,
    ) -> sympy.Expr:
        if link.function in ("cos", "cosh"):
            rate = abs(rate)
        if link.function == "cos" and abs(centre) < 2 * pi / rate + half and link.centres:
            centre -= 2 * pi / rate * round(centre * rate / (2 * pi))
        if link.centres or centre:
            u = u - self._constant(centre, "centre" if link.centres else "", slot, half / 2)
        if link.rates:
            u = u * self._constant(rate, "rate", slot, 1 / half)
        elif rate < 0:
            u = -u
        exponent = self._constant(power, "exponent", slot) if link.powers else sympy.Rational(power)
        return FUNCTIONS[link.function](sympy, u, exponent)

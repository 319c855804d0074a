"""Write a term that repeats over sites, bonds or pairs only once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import chain, count
from typing import Any

import sympy

from .._common import counted
from .._data.layout import Layout
from .._terms.basis import Basis
from .._terms.expansion import Expansion
from .._terms.features import Feature
from .._terms.function import Function
from .._terms.numbers import to_sympy
from .._terms.totals import Total, Variable, Weights

_LISTED = 12  # weights
_SHOWN = 2  # groups of columns


class Word(sympy.Symbol):
    """A symbol of our own, which is printed as it is."""


class SumOver(sympy.Function):
    """Its arguments are the members, in words, and the summand."""

    def _sympystr(self, printer: Any) -> str:
        members, summand = self.args
        text = printer.doprint(summand)
        return f"sum over {members.name} of " + (f"({text})" if summand.is_Add else text)


class IntegralOf(sympy.Function):
    """Its arguments are the axes, with spaces between them, and the density."""

    def _sympystr(self, printer: Any) -> str:
        density = self.args[1]
        text = printer.doprint(density)
        return "integral of " + (f"({text})" if density.is_Add else text)


def totals_in(law: Function) -> list[Total]:
    """List a law's sums in the order of its terms."""
    return totals_of(law.basis) if isinstance(law, Expansion) else []


def totals_of(basis: Basis) -> list[Total]:
    features = (basis.features.items[k] for term in basis.terms for k in term)
    return [feature for feature in features if isinstance(feature, Total)]


def member_symbols(variables: Sequence[Variable]) -> list[sympy.Expr]:
    """Return the symbols that the factors of a sum read, such as r for a pair's distance."""
    labels = {v.place: v.label if v.noun else f"sum({v.label})" for v in variables}
    return [Word(labels.get(j, "")) for j in range(max(labels) + 1)]


def unused_letters(first: str, taken: set[str]) -> Iterator[str]:
    names = chain(first, (f"{first[0]}{k}" for k in count(1)))
    return (name for name in names if name not in taken)


def weight_letters(totals: Sequence[Total]) -> dict[Weights, str]:
    taken = {variable.label.split("_")[0] for total in totals for variable in total.variables}
    letters = unused_letters("acefk", taken)
    return dict(zip(dict.fromkeys(t.weights for t in totals if t.weights), letters, strict=False))


def summand(total: Total, calls: Mapping[Feature, sympy.Expr]) -> sympy.Expr:
    """Write one member's term without its weight; `calls` are the names of free curves."""
    symbols = member_symbols(total.variables)
    factors = [calls.get(f) or f.expression(symbols) - to_sympy(f.shift) for f in total.factors]
    return sympy.Mul(*factors)


def summed(total: Total, term: sympy.Expr, letters: Mapping[Weights, str]) -> sympy.Expr:
    """Write the sum of a term over the members of `total`, with their weights by `letters`."""
    noun = total.variables[0].noun
    if total.weights:
        ends = "ij"[: 1 + total.weights.is_paired]
        term = sympy.Mul(term, *(Word(f"{letters[total.weights]}_{end}") for end in ends))
    return SumOver(Word(counted(total.n_members, noun)), term) if noun else term


def by_members(law: Expansion, calls: Mapping[Feature, sympy.Expr]) -> list[sympy.Expr]:
    """Gather a law's terms that have the same members and weights within one sum."""
    totals, sums = totals_in(law), dict[object, tuple[Total, sympy.Expr]]()
    for c, total in zip(law.coefficients[:, 0].tolist(), totals, strict=True):
        first, term = total.variables[0], to_sympy(c) * summand(total, calls)
        key = first.noun if first.noun in ("site", "") else first.members, total.weights
        sums[key] = total, sums[key][1] + term if key in sums else term
    ordered = sorted(sums.values(), key=lambda pair: pair[0].variables[0].noun != "site")
    return [summed(total, term, weight_letters(totals)) for total, term in ordered]


def meanings(
    totals: Sequence[Total], inputs: Sequence[sympy.Expr]
) -> Iterator[tuple[sympy.Expr, list[sympy.Expr]]]:
    """Yield each symbol that is no kind of column, with its first member's or its weights."""
    for variable in dict.fromkeys(v for total in totals for v in total.variables):
        if not variable.noun and not variable.form.constants:  # a plain sum of one kind
            continue
        if variable.noun != "site" or len(variable.form.places) > 1:
            first = variable.form.expression([inputs[j] for j in variable.members[0]])
            more = [Word("...")] * (len(variable.members) > 1)
            yield member_symbols([variable])[-1], [first, *more]
    for weights, letter in weight_letters(totals).items():
        numbers = [to_sympy(c.value) for c in weights.constants]
        yield Word(letter), numbers[:_LISTED] + [Word("...")] * (len(numbers) > _LISTED)


def assumptions(
    laws: Sequence[Function], layouts: Sequence[Layout], names: Sequence[str]
) -> list[str]:
    """Say how columns were grouped into points, if that was a guess and some law rests on it."""
    used = {v.members for law in laws for total in totals_in(law) for v in total.variables}
    firsts = {members[0] for members in used}
    for layout in layouts:
        sites = layout.positions
        kinds = [tuple((j,) for j in kind) for kind in zip(*sites, strict=True)]
        if layout.source and (used & {*kinds, sites} or sites[0] + sites[1] in firsts):
            groups = ", ".join(f"({', '.join(names[j] for j in s)})" for s in sites[:_SHOWN])
            return [
                f"The columns were taken for {len(sites)} points, by their {layout.source}: "
                f"{groups} and so on. If that is wrong, give point_columns."
            ]
    return []

"""Write a term that repeats over members only once."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import sympy

from .._terms.basis import Basis, Term
from .._terms.expansion import Expansion
from .._terms.features import Feature
from .._terms.function import Function
from .._terms.notation import Word, unused_letters
from .._terms.numbers import to_sympy
from .._terms.sites import Sites
from .._terms.totals import Total, Weights

_LISTED = 12  # weights
_LEVEL_DIGITS = 5  # of a summand's value at a cutoff, which no error bar has rounded
_MORE = Word("...")


def totals_in(law: Function) -> list[Total]:
    """Return a law's sums in the order of its terms."""
    return totals_of(law.basis) if isinstance(law, Expansion) else []


def totals_of(basis: Basis) -> list[Total]:
    """Return the sums of a basis in the order of its terms."""
    features = (basis.features.items[k] for term in basis.terms for k in term)
    return [feature for feature in features if isinstance(feature, Total)]


def sites_in(totals: Sequence[Total]) -> list[Sites]:
    """Return each variable of some totals whose members are listed with their columns, once."""
    members = dict.fromkeys(variable.members for total in totals for variable in total.own)
    return [sites for sites in members if isinstance(sites, Sites)]


class Gathered(NamedTuple):
    """Terms of a law that are written as one sum, times the features that are its `cofactor`."""

    cofactor: Term
    terms: list[tuple[float, Total]]


def gathered(law: Expansion) -> tuple[list[Gathered], list[tuple[float, Term]]]:
    """Return a law's terms that have the same members, weights and cofactor, and then the rest."""
    items, groups, rest = law.basis.features.items, dict[object, Gathered](), []
    for c, term in zip(law.coefficients[:, 0].tolist(), law.basis.terms, strict=True):
        totals = [total for k in term if isinstance(total := items[k], Total)]
        if len(totals) != 1 or (total := totals[0]).shift:
            rest.append((c, term))
            continue
        cofactor = tuple(k for k in term if not items[k].is_summed)
        key = total.own[0].group, total.weights, cofactor
        groups.setdefault(key, Gathered(cofactor, [])).terms.append((c / total.size, total))
    return sorted(groups.values(), key=lambda g: g.terms[0][1].own[0].noun != "site"), rest


def weight_letters(totals: Sequence[Total]) -> dict[Weights, str]:
    """Return a letter for each set of weights, which no variable has."""
    taken = {variable.label.split("_")[0] for total in totals for variable in total.variables}
    letters = unused_letters("acefk", taken)
    return dict(zip(dict.fromkeys(t.weights for t in totals if t.weights), letters, strict=False))


def brief_summand(
    terms: Sequence[tuple[float, Total]],
    inputs: Sequence[sympy.Expr],
    calls: Mapping[Feature, sympy.Expr],
    letters: Mapping[Weights, str],
) -> sympy.Expr:
    """Return what one member adds to multiples of some totals that have the same weights.

    `calls` are the names of free curves, and `letters` those of weights.
    """
    parts = (to_sympy(c) * t.summand.expression(t.symbols(inputs), calls) for c, t in terms)
    summand = sympy.Add(*parts)
    if terms[0][1].summand.cutoffs:
        level, rest = summand.as_coeff_Add()
        summand = rest + to_sympy(float(f"{float(level):.{_LEVEL_DIGITS}g}"))
    if not (weights := terms[0][1].weights):
        return summand
    ends = "ij" if weights.is_paired else "i"
    return sympy.Mul(summand, *(Word(f"{letters[weights]}_{end}") for end in ends))


def meanings(
    totals: Sequence[Total], inputs: Sequence[sympy.Expr]
) -> Iterator[tuple[sympy.Expr, list[sympy.Expr]]]:
    """Yield each symbol that is no kind of column, with its first member's or its weights."""
    for sites in sites_in(totals):
        if not sites.kind and not sites.form.constants:  # a plain sum of one kind of column
            continue
        if sites.kind != "site" or len(sites.form.places) > 1:
            first = sites.form.expression([inputs[j] for j in sites.table[0]])
            yield sites.symbol((), inputs), [first, _MORE] if sites.size > 1 else [first]
    for weights, letter in weight_letters(totals).items():
        numbers = [to_sympy(c.value) for c in weights.constants]
        yield Word(letter), [*numbers[:_LISTED], _MORE] if len(numbers) > _LISTED else numbers

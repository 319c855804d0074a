"""Write laws as SymPy expressions, whole or abridged."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from math import floor, log10

import numpy as np
import sympy
from sympy.printing.str import StrPrinter

from .._inference.constants import is_short
from .._model import Model
from .._terms.basis import Basis, Term
from .._terms.expansion import Expansion
from .._terms.features import Feature
from .._terms.function import Composition, Function, features_in
from .._terms.notation import Word, unused_letters
from .._terms.numbers import digits, significant, to_sympy
from .._terms.splines import Spline
from .._terms.totals import Total, whole_sum
from .._terms.whole import Whole, unwrapped
from .columns import input_symbols
from .curves import NamedCurve, named_curves
from .sums import brief_summand, gathered, meanings, totals_in, totals_of, weight_letters

READOUT = "Fitted to y, predict returns"

_LONGEST, _LONGEST_SUMMED = 12, 24  # terms of a formula that is written out, and of one with sums
_MOST_DIGITS, _SHOWN = 12, 5  # of any number, and of one that no error bar has rounded
_SPAN_PARTS = 100  # into which the printed ends of a curve resolve its span


def readouts(model: Model) -> list[Composition]:
    """Return the function of the laws that was fitted to known values, if there is one."""
    return [law for law in model.outputs if isinstance(law, Composition)]


def formula(law: Function, names: Sequence[str]) -> sympy.Expr | None:
    """Return the expression of a function with one output, or None if it holds a network."""
    written = expression(law, input_symbols(law, names))
    return None if written is None else unwrapped(written)


def as_text(*parts: sympy.Expr) -> str:
    """Print the sum of some parts, with every digit, and backticks around a name such as A+B."""
    first, *others = (_Printer({"full_prec": False}).doprint(unwrapped(part)) for part in parts)
    return first + "".join(f" - {s[1:]}" if s[0] == "-" else f" + {s}" for s in others)


def printable(text: str) -> str:
    """Column names are the user's text, and must not steer a terminal or turn a line round."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class _Printer(StrPrinter):
    def _print_Symbol(self, symbol: sympy.Symbol) -> str:
        name = symbol.name
        if isinstance(symbol, Word):
            return name
        return name if name.isidentifier() else "`" + name.replace("`", "``") + "`"


def abridged(
    law: Function,
    names: Sequence[str],
    write: Callable[..., str] = as_text,
    words: Callable[[str], str] = str,
) -> str:
    """Return a formula short enough for one line, with its free curves by name.

    `write` sets the sum of some expressions, and `words` the text between them.
    """
    if isinstance(law, Composition) and not all(map(_is_plain, law.parts)):
        return _in_terms_of_laws(law, names, write, words)
    if not isinstance(law, Expansion):
        written = formula(law, names)
        return words("(a network)") if written is None else write(_brief(written))
    inputs, totals = input_symbols(law, names), totals_in(law)
    if len(law.basis) > (_LONGEST_SUMMED if totals else _LONGEST):
        return _plain_sum(law, inputs, write, words) or words(
            f"(a formula of {len(law.basis)} terms, degree {law.basis.degree})"
        )
    curves = named_curves(law, inputs)

    def short(*parts: sympy.Expr) -> str:
        return write(*(_brief(part, is_short(law) and not curves) for part in parts))

    parts = [short(*_brief_parts(law, inputs, curves))]
    for symbol, values in meanings(totals, inputs):
        parts.append(f"{write(symbol)} = {', '.join(map(short, values))}")
    for named in curves:
        meaning = " = ".join(dict.fromkeys(map(short, (named.call.args[0], named.argument))))
        parts.append(meaning + _range(named.span, words))
        if named.caption:  # such curves share the name of their argument
            parts[-1] += words(" in ") + write(named.call)
    return words(",  ").join(parts)


def _brief_parts(
    law: Expansion, inputs: Sequence[sympy.Expr], curves: Sequence[NamedCurve]
) -> list[sympy.Expr]:
    """Return what a law adds up: a brief sum for each kind of members, and then all else."""
    calls = brief_calls(law.basis, inputs, curves, lambda _: True)
    letters = weight_letters(totals_in(law))

    def summed(terms: Sequence[tuple[float, Total]]) -> sympy.Expr:
        first = terms[0][1]
        return first.members.brief(first.key, brief_summand(terms, inputs, calls, letters))

    return _parts(law, inputs, calls, summed)


def _parts(
    law: Expansion,
    inputs: Sequence[sympy.Expr],
    calls: Mapping[Feature, sympy.Expr],
    summed: Callable[[Sequence[tuple[float, Total]]], sympy.Expr],
) -> list[sympy.Expr]:
    """Return a law's sums, as `summed` writes multiples of like totals, and then the rest."""
    (groups, rest), parts = gathered(law), []
    for cofactor, terms in groups:
        (factors,) = _factors(law.basis, [cofactor], inputs, calls)
        if cofactor and len(terms) == 1:  # the number stands with the parameter that it multiplies
            factors, terms = [to_sympy(terms[0][0]), *factors], [(1.0, terms[0][1])]
        parts.append(sympy.Mul(*factors, summed(terms)))
    if rest or not groups:
        pairs = zip(rest, _factors(law.basis, [t for _, t in rest], inputs, calls), strict=True)
        parts.append(sympy.Add(*(_multiple(c, term) for (c, _), term in pairs)))
    return parts


def _multiple(c: float, factors: Sequence[sympy.Expr]) -> sympy.Expr:
    """Return a term. A plain column cannot overflow, so its unit joins the coefficient."""
    if len(factors) == 1 and isinstance(factors[0], Whole):
        unit, column = factors[0].args[0].as_coeff_Mul()
        if column.is_Symbol:
            return to_sympy(float(f"{c * float(unit):.15g}")) * column
    return sympy.Mul(to_sympy(c), *factors)


def _is_plain(law: Function) -> bool:
    """Tell whether a law is abridged to its whole formula."""
    if not isinstance(law, Expansion) or len(law.basis) > _LONGEST:
        return False
    return not (totals_in(law) or any(isinstance(f, Spline) for f in features_in(law)))


def _in_terms_of_laws(
    law: Composition, names: Sequence[str], write: Callable[..., str], words: Callable[[str], str]
) -> str:
    """Return a function of I1, I2 and so on, and then what those that it uses stand for."""
    letter = next(unused_letters("IJKL", {name.rstrip("_0123456789") for name in names}))
    symbols = [sympy.Symbol(f"{letter}{k + 1}") for k in range(len(law.parts))]
    parameters = input_symbols(law, names)[law.scaling.n_states :]
    outer = _composed(law.outer, symbols, parameters)
    parts = (
        f"{write(symbol)} = {abridged(part, names, write, words)}"
        for symbol, part in zip(symbols, law.parts, strict=True)
        if outer.has(symbol)
    )
    return words(",  ").join([write(_brief(outer)), *parts])


def _range(span: tuple[float, float], words: Callable[[str], str]) -> str:
    low, high = (significant(end, np.ptp(span) / _SPAN_PARTS) for end in span)
    return words(f" from {low:.15g} to {high:.15g}")


def _brief(node: sympy.Expr, is_rounded: bool = False, is_summand: bool = False) -> sympy.Expr:
    """Cut the numbers that no rounding has touched, as those of an approximation are.

    A shift can be far larger than its column's changes, so it keeps its decimals too.
    """
    if node.is_Float and digits(value := float(node)) > _MOST_DIGITS:
        whole = max(floor(log10(abs(value))), 0) if is_summand else 0
        return sympy.Float(float(f"{value:.{_MOST_DIGITS if is_rounded else _SHOWN + whole}g}"))
    if not (node.is_Add or node.is_Mul or node.is_Pow or node.is_Function) or node.is_Piecewise:
        return node
    parts = tuple(_brief(part, is_rounded, node.is_Add) for part in node.args)
    return node if parts == node.args else node.func(*parts, evaluate=False)


def _plain_sum(
    law: Expansion,
    inputs: Sequence[sympy.Expr],
    write: Callable[..., str],
    words: Callable[[str], str],
) -> str:
    """Return the ends of a long sum of columns, if that is all a law is."""
    if not (law.basis.is_linear and law.basis.is_polynomial and (law.coefficients == 1).all()):
        return ""
    first, second, *_, last = (write(sympy.Mul(*f)) for f in term_factors(law.basis, inputs))
    return words(f"sum of {len(law.basis)} columns: ") + f"{first} + {second} + ... + {last}"


def expression(law: Function, inputs: Sequence[sympy.Expr]) -> sympy.Expr | None:
    """Return a function with one output in terms of its inputs, or None if it holds a network."""
    if isinstance(law, Composition):
        inner = [expression(part, inputs) for part in law.parts]
        if any(part is None for part in inner):
            return None
        return _composed(law.outer, inner, inputs[law.scaling.n_states :])
    if not isinstance(law, Expansion):
        return None
    return sympy.Add(*_parts(law, inputs, {}, lambda terms: whole_sum(terms, inputs)))


def _composed(
    outer: Expansion, inner: Sequence[sympy.Expr], parameters: Sequence[sympy.Expr]
) -> sympy.Expr:
    """Put laws into a function of them, multiplied out unless that makes longer numbers."""

    def most_digits(*parts: sympy.Expr) -> int:
        return max((digits(float(n)) for part in parts for n in part.atoms(sympy.Float)), default=0)

    factors = term_factors(outer.basis, [*inner, *parameters])
    plain = _sum(outer, factors)
    whole = _sum(outer, [[Whole(f) if f.is_Add else f for f in term] for term in factors])
    return plain if most_digits(plain) <= max(most_digits(whole), _SHOWN) else whole


def _sum(law: Expansion, factors: list[list[sympy.Expr]]) -> sympy.Expr:
    pairs = zip(law.coefficients[:, 0].tolist(), factors, strict=True)
    return sympy.Add(*(sympy.Mul(to_sympy(c), *term) for c, term in pairs))


def brief_calls(
    basis: Basis,
    inputs: Sequence[sympy.Expr],
    curves: Sequence[NamedCurve],
    is_brief: Callable[[Total], bool],
) -> dict[Feature, sympy.Expr]:
    """Return the features that are not written out: `curves` by name, and some sums in brief.

    Those are the sums that `is_brief` chooses, and all that hold one of the curves.
    """
    calls: dict[Feature, sympy.Expr] = {named.curve: named.call for named in curves}
    totals = totals_of(basis)
    for total in totals:
        if is_brief(total) or any(f in calls for f in total.factors):
            summand = brief_summand([(1.0, total)], inputs, calls, weight_letters(totals))
            calls[total] = total.members.brief(total.key, summand)
    return calls


def term_factors(
    basis: Basis, inputs: Sequence[sympy.Expr], calls: Mapping[Feature, sympy.Expr] | None = None
) -> list[list[sympy.Expr]]:
    """Return each term's factors, with `calls` in place of some features."""
    return _factors(basis, basis.terms, inputs, calls or {})


def _factors(
    basis: Basis,
    terms: Sequence[Term],
    inputs: Sequence[sympy.Expr],
    calls: Mapping[Feature, sympy.Expr],
) -> list[list[sympy.Expr]]:
    factors = {}
    for k in set().union(*terms):
        f = basis.features.items[k]
        written = calls[f] if f in calls else f.expression(inputs)
        factors[k] = (written - to_sympy(f.shift)) / to_sympy(f.size)
    # SymPy 1.13 pulls the largest float out of a power of a sum, which hides the centre.
    powered = {k: Whole(f) if f.is_Add and (f**2).is_Mul else f for k, f in factors.items()}
    return [[(powered if term.count(k) > 1 else factors)[k] for k in term] for term in terms]

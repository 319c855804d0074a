"""Typeset expressions as MathML, which browsers draw with no script and no network.

SymPy's own printer would not do: it leaves names unescaped, and multiplies shifted columns out.
"""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from html import escape

import sympy

from .._library.whole import unwrapped
from .formulas import as_text, printable
from .sums import SumOver

_SPELT = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lamda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega"
)
GREEK = {name: unicodedata.lookup(f"GREEK SMALL LETTER {name}") for name in _SPELT.split()}
PLAIN_NAME = re.compile(r"([A-Za-z]+)(?:([0-9]+)|_([A-Za-z0-9]+))?")
_TIMES = '<mspace width="0.17em"></mspace>'
_MINUS = "\N{MINUS SIGN}"


def as_html(text: str) -> str:
    return escape(printable(text))


def as_mathml(*parts: sympy.Expr) -> str:
    """Write the sum of some parts, with an element per term so that a long line can break."""
    terms = [term for part in parts for term in _terms(unwrapped(part))]
    return "<wbr>".join(f'<math displaystyle="true">{term}</math>' for term in _signed(terms))


def _tag(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


def _terms(node: sympy.Expr) -> list[sympy.Expr]:
    return node.as_ordered_terms() if node.is_Add else [node]


def _factors(node: sympy.Expr) -> list[sympy.Expr]:
    return [f for part in node.args for f in _factors(part)] if node.is_Mul else [node]


def _signed(terms: Sequence[sympy.Expr]) -> list[str]:
    written: list[str] = []
    for term in terms:
        factors = _factors(term)
        is_negative = sum(bool(f.is_Number and f.is_negative) for f in factors) % 2
        sign = _MINUS if is_negative else "+" * bool(written)
        form = "infix" if written else "prefix"
        sizes = [abs(f) if f.is_Number else f for f in factors]
        written.append(f'<mo form="{form}">{sign}</mo>' * bool(sign) + _quotient(sizes))
    return written


def _quotient(factors: Sequence[sympy.Expr]) -> str:
    above, below = list[sympy.Expr](), list[sympy.Expr]()
    for f in sorted(factors, key=lambda f: (not f.is_Number, f.sort_key())):
        if f.is_Rational:
            above += [sympy.Integer(f.p)] * (f.p != 1)
            below += [sympy.Integer(f.q)] * (f.q != 1)
        elif f.is_Pow and f.exp.is_Number and f.exp.is_negative:
            below.append(f.base if f.exp == -1 else sympy.Pow(f.base, -f.exp, evaluate=False))
        else:
            above.append(f)
    above = above or [sympy.S.One]
    if not below:
        return _TIMES.join(map(_factor, above))
    return _tag("mfrac", _side(above), _side(below))


def _side(factors: Sequence[sympy.Expr]) -> str:
    """Write a numerator or a denominator, where a lone sum needs no brackets."""
    return _tag("mrow", _TIMES.join(map(_factor if len(factors) > 1 else _row, factors)))


def _row(node: sympy.Expr) -> str:
    return _tag("mrow", *_signed(_terms(node)))


def _bracketed(*nodes: sympy.Expr) -> str:
    inside = _tag("mo", ",").join(map(_row, nodes))
    is_tall = str("<mfrac>" in inside).lower()  # brackets that stretch stand far from their content
    left, right = (f'<mo stretchy="{is_tall}">{bracket}</mo>' for bracket in "()")
    return _tag("mrow", left, inside, right)


def _factor(node: sympy.Expr) -> str:
    if node.is_Add or node.is_Mul:
        return _bracketed(node)
    if node.is_Symbol:
        return _symbol(node)
    if node.is_Number:
        return _number(as_text(node))
    if node.is_Pow and node.exp == sympy.S.Half:
        return _tag("msqrt", _row(node.base))
    if node.is_Pow:
        base = _symbol(node.base) if node.base.is_Symbol else _bracketed(node.base)
        return _tag("msup", base, _row(node.exp))
    if isinstance(node, SumOver):
        members, summand = node.args
        sign = _tag("munder", _tag("mo", "\N{N-ARY SUMMATION}"), _symbol(members))
        return sign + (_bracketed(summand) if summand.is_Add else _row(summand))
    if isinstance(node, sympy.Function) and all(isinstance(a, sympy.Expr) for a in node.args):
        return _tag("mi", as_html(type(node).__name__)) + _bracketed(*node.args)
    return _tag("mtext", as_html(as_text(node)))


def _number(text: str) -> str:
    digits, _, exponent = text.partition("e")
    if not exponent:
        return _tag("mn", digits)
    power = _tag("msup", _tag("mn", "10"), _row(sympy.Integer(int(exponent))))
    return _tag("mrow", _tag("mn", digits), _tag("mo", "\N{MULTIPLICATION SIGN}"), power)


def _symbol(symbol: sympy.Symbol) -> str:
    """Only a plain name becomes mathematics. Any other is text, quoted as in `summary`."""
    if not (match := PLAIN_NAME.fullmatch(symbol.name)):
        return _tag("mtext", as_html(as_text(symbol)))
    base, index = _tag("mi", GREEK.get(match[1], match[1])), match[2] or match[3]
    if index == "dot":
        return f'<mover accent="true">{base}<mo>\N{DOT ABOVE}</mo></mover>'
    return _tag("msub", base, _tag("mtext", index)) if index else base

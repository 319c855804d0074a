"""MathML, which browsers draw with no script and no network."""

from __future__ import annotations

import unicodedata
from collections.abc import Sequence
from html import escape

import sympy

from .formulas import as_text, printable
from .names import Names
from .spelling import GREEK
from .typesetting import Markup

_MINUS = "\N{MINUS SIGN}"


def as_html(text: str) -> str:
    """Return the user's text, escaped for HTML."""
    return escape(printable(text))


def as_mathml(*parts: sympy.Expr, names: Names | None = None) -> str:
    """Write the sum of some parts, with an element per term so that a long line can break."""
    terms = _MathML(names or Names()).terms(*parts)
    return "<wbr>".join(f'<math displaystyle="true">{term}</math>' for term in terms)


def _tag(name: str, *children: str) -> str:
    return f"<{name}>{''.join(children)}</{name}>"


class _MathML(Markup):
    times = '<mspace width="0.17em"></mspace>'

    def text(self, text: str) -> str:
        return _tag("mtext", as_html(text))

    def name(self, symbol: sympy.Symbol) -> str:
        return self.text(as_text(symbol))

    def typewritten(self, text: str) -> str:
        return f'<mtext style="font-family: monospace">{escape(text)}</mtext>'

    def letter(self, name: str, index: str) -> str:
        base = _tag("mi", unicodedata.normalize("NFC", GREEK.get(name, name)))
        if index == "dot":
            return f'<mover accent="true">{base}<mo>\N{DOT ABOVE}</mo></mover>'
        return _tag("msub", base, _tag("mtext", index)) if index else base

    def number(self, digits: str, exponent: str) -> str:
        if not exponent:
            return _tag("mn", digits)
        power = self.power(_tag("mn", "10"), exponent)
        return _tag("mrow", _tag("mn", digits), _tag("mo", "\N{MULTIPLICATION SIGN}"), power)

    def sign(self, is_negative: bool, is_first: bool) -> str:
        form = "prefix" if is_first else "infix"
        return f'<mo form="{form}">{_MINUS if is_negative else "+"}</mo>'

    def group(self, content: str) -> str:
        return _tag("mrow", content)

    def brackets(self, parts: Sequence[str], pair: str = "()") -> str:
        inside = _tag("mo", ",").join(parts)
        is_tall = str("<mfrac>" in inside).lower()  # ones that stretch stand far from their content
        left, right = (f'<mo stretchy="{is_tall}">{bracket}</mo>' for bracket in pair)
        return _tag("mrow", left, inside, right)

    def fraction(self, above: str, below: str) -> str:
        return _tag("mfrac", above, below)

    def power(self, base: str, exponent: str) -> str:
        return _tag("msup", base, exponent)

    def root(self, content: str) -> str:
        return _tag("msqrt", content)

    def function(self, name: str) -> str:
        return _tag("mi", as_html(name))

    def sum(self, members: str) -> str:
        return _tag("munder", _tag("mo", "\N{N-ARY SUMMATION}"), members)

    def integral(self, density: str, axes: Sequence[str]) -> str:
        steps = (self.times + '<mi mathvariant="normal">d</mi>' + axis for axis in axes)
        return _tag("mo", "\N{INTEGRAL}") + density + "".join(steps)

"""LaTeX in ASCII, for math mode with amsmath. Matplotlib reads it too, but for escaped names."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from .._terms.function import Function
from .formulas import abridged, printable
from .names import Names
from .spelling import ESCAPES, GREEK, letters, n_letters, upright
from .typesetting import Markup

_OPERATORS = {"sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log"}


def as_latex(law: Function, names: Sequence[str]) -> str:
    """Return a law's abridged formula for math mode."""
    markup = _Latex(Names.of(law, names))
    return abridged(law, names, markup.write, markup.text)


class _Latex(Markup):
    times = r"\,"  # or vx times y would read as vxy

    def write(self, *parts: sympy.Expr) -> str:
        return "".join(self.terms(*parts))

    def text(self, text: str) -> str:
        return upright(printable(text))

    def name(self, symbol: sympy.Symbol) -> str:
        """Upright type sets a name apart, as quotes do in a terminal, unless it holds a sign."""
        written = self.text(symbol.name)
        return f"({written})" if {"+", "-"} & set(symbol.name) else written

    def typewritten(self, text: str) -> str:
        if text.isalnum():  # which matplotlib can draw
            return rf"\mathtt{{{text}}}"
        characters = (rf"\symbol{{{ord(c)}}}" if ord(c) in ESCAPES else c for c in text)
        return rf"\texttt{{{''.join(characters)}}}"

    def letter(self, name: str, index: str) -> str:
        name = GREEK.get(name, name)
        base = letters(name) if n_letters(name) == 1 else rf"\mathrm{{{letters(name)}}}"
        if index == "dot":
            return rf"\dot{base}" if base.startswith("{") else rf"\dot{{{base}}}"
        if n_letters(index) > 1 and not (index.isdigit() or set(index) <= set("xyz")):
            return rf"{base}_{{\mathrm{{{letters(index)}}}}}"
        return f"{base}_{{{letters(index)}}}" if index else base

    def number(self, digits: str, exponent: str) -> str:
        return rf"{digits} \times 10^{{{exponent}}}" if exponent else digits

    def sign(self, is_negative: bool, is_first: bool) -> str:
        return "-" if is_first else " - " if is_negative else " + "

    def group(self, content: str) -> str:
        return content

    def brackets(self, parts: Sequence[str], pair: str = "()") -> str:
        inside = ", ".join(parts)
        left, right = (r"\left", r"\right") if r"\frac" in inside else ("", "")
        return f"{left}{pair[0]}{inside}{right}{pair[1]}"

    def fraction(self, above: str, below: str) -> str:
        return rf"\frac{{{above}}}{{{below}}}"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{{{exponent}}}"

    def root(self, content: str) -> str:
        return rf"\sqrt{{{content}}}"

    def function(self, name: str) -> str:
        if name in _OPERATORS:
            return f"\\{name}"
        return name if len(name) == 1 else rf"\operatorname{{{name.translate(ESCAPES)}}}"

    def sum(self, members: str) -> str:
        return rf"\sum_{{{members}}} "

    def integral(self, density: str, axes: Sequence[str]) -> str:
        return rf"\int {density}" + "".join(rf"\,\mathrm{{d}}{axis}" for axis in axes)

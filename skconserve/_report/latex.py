"""LaTeX for math mode with amsmath. Matplotlib reads it too, but for escaped names."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from .._functions.function import Function
from .formulas import abridged, printable
from .typesetting import GREEK, Markup

_OPERATORS = {"sin", "cos", "tan", "sinh", "cosh", "tanh", "exp", "log"}
_WORDS = {
    "\\": "textbackslash",
    "^": "textasciicircum",
    "~": "textasciitilde",
    "<": "textless",
    ">": "textgreater",
    "|": "textbar",
}
_ESCAPES = {ord(c): f"\\{c}" for c in "#$%&_{}"} | {ord(c): f"\\{w}{{}}" for c, w in _WORDS.items()}


def as_latex(law: Function, names: Sequence[str]) -> str:
    markup = _Latex()
    return abridged(law, names, markup.write, markup.text)


class _Latex(Markup):
    times = r"\,"  # or vx times y would read as vxy

    def write(self, *parts: sympy.Expr) -> str:
        return "".join(self.terms(*parts))

    def text(self, text: str) -> str:
        if text.startswith("`"):  # upright type sets a name apart, as quotes do in a terminal
            text = text[1:-1].replace("``", "`")
        return rf"\text{{{printable(text).translate(_ESCAPES)}}}"

    def letter(self, name: str, index: str) -> str:
        if name in GREEK:
            base = "{\\" + name.replace("lamda", "lambda") + "}"
        else:
            base = name if len(name) == 1 else rf"\mathrm{{{name}}}"
        if index == "dot":
            return rf"\dot{{{base[1:-1] if name in GREEK else base}}}"
        is_word = len(index) > 1 and not (index.isdigit() or set(index) <= set("xyz"))
        return base + (
            "" if not index else rf"_{{\mathrm{{{index}}}}}" if is_word else f"_{{{index}}}"
        )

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
        return name if len(name) == 1 else rf"\operatorname{{{name.translate(_ESCAPES)}}}"

    def sum(self, members: str) -> str:
        return rf"\sum_{{{members}}} "

    def integral(self, density: str, axes: str) -> str:
        return rf"\int {density}" + "".join(rf"\,\mathrm{{d}}{axis}" for axis in axes)

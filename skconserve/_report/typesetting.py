"""Lay an expression out as mathematics, whatever the markup.

SymPy's own printers would not do: they leave names unescaped, read xmag as |x|, and multiply
shifted columns out.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import sympy

from .._terms.notation import BriefSum, IntegralOf, Word
from .._terms.whole import unwrapped
from .formulas import as_text
from .names import Names, verbatim
from .spelling import base_and_index


class Markup(ABC):
    """A subclass spells the pieces. Each piece that takes the user's text escapes it."""

    times: str

    def __init__(self, names: Names) -> None:
        self._names = names

    @abstractmethod
    def text(self, text: str) -> str: ...

    @abstractmethod
    def name(self, symbol: sympy.Symbol) -> str:
        """Write a name that does not read as mathematics."""

    @abstractmethod
    def typewritten(self, text: str) -> str:
        """Write ASCII in a font that nothing else has."""

    @abstractmethod
    def letter(self, name: str, index: str) -> str:
        """Write a plain name. The index "dot" stands for a velocity."""

    @abstractmethod
    def number(self, digits: str, exponent: str) -> str: ...

    @abstractmethod
    def sign(self, is_negative: bool, is_first: bool) -> str: ...

    @abstractmethod
    def group(self, content: str) -> str: ...

    @abstractmethod
    def brackets(self, parts: Sequence[str], pair: str = "()") -> str: ...

    @abstractmethod
    def fraction(self, above: str, below: str) -> str: ...

    @abstractmethod
    def power(self, base: str, exponent: str) -> str: ...

    @abstractmethod
    def root(self, content: str) -> str: ...

    @abstractmethod
    def function(self, name: str) -> str: ...

    @abstractmethod
    def sum(self, members: str) -> str: ...

    @abstractmethod
    def integral(self, density: str, axes: Sequence[str]) -> str: ...

    def terms(self, *parts: sympy.Expr) -> list[str]:
        """Write the sum of some parts, term by term."""
        return self._signed([term for part in parts for term in _terms(unwrapped(part))])

    def _signed(self, terms: Sequence[sympy.Expr]) -> list[str]:
        written: list[str] = []
        for term in terms:
            factors = _factors(term)
            is_negative = sum(bool(f.is_Number and f.is_negative) for f in factors) % 2 == 1
            sign = self.sign(is_negative, not written) if is_negative or written else ""
            written.append(sign + self._quotient([abs(f) if f.is_Number else f for f in factors]))
        return written

    def _quotient(self, factors: Sequence[sympy.Expr]) -> str:
        above, below = list[sympy.Expr](), list[sympy.Expr]()
        for f in sorted(factors, key=_place_in_product):
            if f.is_Rational:
                if f.p != 1:
                    above.append(sympy.Integer(f.p))
                if f.q != 1:
                    below.append(sympy.Integer(f.q))
            elif f.is_Pow and f.exp.is_Number and f.exp.is_negative:
                below.append(f.base if f.exp == -1 else sympy.Pow(f.base, -f.exp, evaluate=False))
            else:
                above.append(f)
        above = above or [sympy.S.One]
        if not below:
            return self._product(above)
        return self.fraction(self._side(above), self._side(below))

    def _side(self, factors: Sequence[sympy.Expr]) -> str:
        """Write a numerator or a denominator, where a lone sum needs no brackets."""
        return self.group(self._product(factors) if len(factors) > 1 else self._row(factors[0]))

    def _product(self, factors: Sequence[sympy.Expr]) -> str:
        """A sum over members would reach over any factor after it, so there it has brackets."""
        written = [self._factor(f) for f in factors]
        for k, factor in enumerate(factors[:-1]):
            if isinstance(factor, BriefSum):
                written[k] = self.brackets([written[k]])
        return self.times.join(written)

    def _row(self, node: sympy.Expr) -> str:
        return self.group("".join(self._signed(_terms(node))))

    def _factor(self, node: sympy.Expr) -> str:
        if node.is_Add or node.is_Mul:
            return self.brackets([self._row(node)])
        if node.is_Symbol:
            return self._symbol(node)
        if node.is_Number:
            digits, _, exponent = as_text(node).partition("e")
            return self.number(digits, exponent and self._row(sympy.Integer(int(exponent))))
        if node.is_Pow and node.exp == sympy.S.Half:
            return self.root(self._row(node.base))
        if node.is_Pow:
            is_bare = node.base.is_Symbol or isinstance(node.base, sympy.Abs)
            base = self._factor(node.base) if is_bare else self.brackets([self._row(node.base)])
            return self.power(base, self._row(node.exp))
        if isinstance(node, sympy.Abs):
            return self.brackets([self._row(node.args[0])], "||")
        if isinstance(node, BriefSum):
            members, summand = node.args
            inside = self._factor(summand) if summand.is_Add else self._row(summand)
            if isinstance(node, IntegralOf):
                axes = map(sympy.Symbol, members.name.split())
                return self.integral(inside, [*map(self._symbol, axes)])
            return self.sum(self.text(members.name)) + inside
        if isinstance(node, sympy.Function) and all(isinstance(a, sympy.Expr) for a in node.args):
            return self.function(type(node).__name__) + self.brackets([*map(self._row, node.args)])
        return self.text(as_text(node))

    def _symbol(self, symbol: sympy.Symbol) -> str:
        """Only a plain name becomes mathematics, and only if no other would look the same."""
        if self._names.is_ambiguous(symbol.name):
            return self.typewritten(verbatim(symbol.name))
        if plain := base_and_index(symbol.name):
            return self.letter(*plain)
        return self.text(symbol.name) if isinstance(symbol, Word) else self.name(symbol)


def _place_in_product(factor: sympy.Expr) -> tuple[bool, bool, object]:
    """Numbers come first, and sums over members last."""
    return not factor.is_Number, isinstance(factor, BriefSum), factor.sort_key()


def _terms(node: sympy.Expr) -> list[sympy.Expr]:
    return node.as_ordered_terms() if node.is_Add else [node]


def _factors(node: sympy.Expr) -> list[sympy.Expr]:
    return [f for part in node.args for f in _factors(part)] if node.is_Mul else [node]

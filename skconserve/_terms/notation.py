"""The brief notation for a sum over members, in which the summand is written once."""

from __future__ import annotations

from collections.abc import Collection, Iterator
from itertools import chain, count
from typing import Any

import sympy
from sympy.printing.precedence import PRECEDENCE


class Word(sympy.Symbol):
    """A symbol of our own, which is printed as it is."""


class BriefSum(sympy.Function):
    """Its arguments are a `Word` for the members, and the summand."""

    precedence = PRECEDENCE["Add"]  # so that it has brackets as a factor, or under a power

    def _summand(self, printer: Any) -> str:
        summand = self.args[1]
        text: str = printer.doprint(summand)
        return f"({text})" if summand.is_Add else text


class SumOver(BriefSum):
    """A sum whose members are given in words, such as "21 pairs"."""

    def _sympystr(self, printer: Any) -> str:
        return f"sum over {self.args[0].name} of {self._summand(printer)}"


class IntegralOf(BriefSum):
    """An integral, whose axes are given with spaces between them."""

    def _sympystr(self, printer: Any) -> str:
        return f"integral of {self._summand(printer)}"


def unused_letters(first: str, taken: Collection[str]) -> Iterator[str]:
    """Yield the letters of `first` and then g1, g2, ... for its first letter g, unless taken."""
    names = chain(first, (f"{first[0]}{k}" for k in count(1)))
    return (name for name in names if name not in taken)

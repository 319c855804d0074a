"""The symbols of a table's columns. Names become symbols directly and are never parsed."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import sympy

from .._terms.expansion import Expansion
from .._terms.function import Composition, Function
from .._terms.whole import Whole


class ColumnSymbols(Sequence[sympy.Expr]):
    """Each column's symbol, over its unit if that is not 1.

    They are made on demand, since a grid has very many and its formulas read few of them.
    """

    def __init__(self, names: Sequence[str], units: Sequence[float] = ()) -> None:
        self.names, self._units = names[: len(units)] if units else names, units

    def __len__(self) -> int:
        return len(self.names)

    def __getitem__(self, at: Any) -> Any:
        if isinstance(at, slice):
            return [self[j] for j in range(len(self))[at]]
        symbol = sympy.Symbol(self.names[at])
        if not self._units or self._units[at] == 1:
            return symbol
        return Whole(symbol * float(f"{1 / self._units[at]:g}"))


def input_symbols(law: Function, names: Sequence[str]) -> ColumnSymbols:
    """Return each column as a law reads it: a symbol, over its unit if it has an extreme size."""
    law = law.parts[0] if isinstance(law, Composition) else law
    return ColumnSymbols(
        names, law.basis.features.scaling.units if isinstance(law, Expansion) else ()
    )

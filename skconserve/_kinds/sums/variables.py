"""The variables that a summand reads, and the way from a summand to its sum.

A search handles a law of many members as a formula in a few columns, one for each variable.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..._data.scaling import Scaling
from ..._terms.features import Feature, Identity
from ..._terms.formula import Formula, column_symbol
from ..._terms.members import Key, Members
from ..._terms.products import Product, product
from ..._terms.sites import Repeated
from ..._terms.splines import DEGREE, Spline
from ..._terms.summands import Span
from ..._terms.totals import Total, Variable


class Variables:
    """Gives each variable a place when it is first asked for."""

    def __init__(self, members: Members) -> None:
        self.members = members
        self.by_place: list[Variable[Any]] = []
        self._summed: dict[Product, Product] = {}

    def __call__(self, key: Key, span: Span = (0.0, 0.0)) -> Identity:
        """Return a variable of the members as a factor. Its first use may give its `span`."""
        return self._factor(self.members, key, span)

    def column(self, j: int) -> Identity:
        """Return a parameter or a drive as a factor, by its column."""
        return self._factor(Repeated(j), (), (0.0, 0.0))

    def _factor(self, members: Members, key: Key, span: Span) -> Identity:
        for variable in self.by_place:
            if variable.key == key and variable.members == members:
                return Identity(variable.place)
        self.by_place.append(Variable(members, key, len(self.by_place), span))
        return Identity(len(self.by_place) - 1)

    def curve(self, variable: Identity, breaks: Sequence[float]) -> Spline:
        """Return a free curve of a variable, which is a polynomial between the `breaks`."""
        knots = (*[breaks[0]] * DEGREE, *breaks, *[breaks[-1]] * DEGREE)
        coefficients = (0.0,) * (len(knots) - DEGREE - 1)
        argument = Formula(column_symbol(0), variable.columns)
        return Spline(argument, knots, coefficients, label=variable.column)

    @property
    def scaling(self) -> Scaling:
        """That of the places. Each variable is measured from zero."""
        low, high = np.array([variable.span for variable in self.by_place]).T
        scale = np.where(high > low, (high - low) / 2, 1.0)
        return Scaling(np.zeros(len(scale)), scale, low, high, len(scale), [], [])

    def summed(self, term: Product) -> Product:
        """Return the sum of a term over the members, with any factors of the row in front of it."""
        if term not in self._summed:
            outer = [self._of_row(f) for f in term if self._reads_row(f)]
            inner = tuple(f for f in term if not self._reads_row(f))
            places = sorted({place for factor in inner for place in factor.columns})
            if places:
                outer.append(Total(tuple(self.by_place[place] for place in places), inner))
            self._summed[term] = product(*outer)
        return self._summed[term]

    def _reads_row(self, factor: Feature) -> bool:
        return all(isinstance(self.by_place[j].members, Repeated) for j in factor.columns)

    def _of_row(self, factor: Feature) -> Feature:
        return moved(factor, {j: self.by_place[j].members.column for j in factor.columns})


def moved(factor: Feature, places: dict[int, int]) -> Feature:
    """Return a column or a formula that reads other `places`, given by the old ones."""
    if isinstance(factor, Identity):
        return replace(factor, column=places[factor.column])
    assert isinstance(factor, Formula)
    return replace(factor, places=tuple(places[j] for j in factor.places))

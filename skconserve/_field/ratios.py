"""Find an equation's denominator, by sparse regression on ``f * D = N``."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import sympy

from .._common import TINY, Array
from .._solve.regression import Tabulated, gram_root
from .._solve.selection import select
from .._terms.features import Constant, Identity
from .._terms.formula import Formula, column_symbol, constant_symbol
from .._terms.numbers import to_sympy
from .._terms.products import Product, product
from .._terms.whole import unwrapped
from .sparse import Selector

_ROUNDS = 4
_MOST_TERMS = 4  # of a denominator, besides its constant; more only imitate another function
_MOST_AT_ONCE = 70  # terms to descend from
_FLAT = 0.02  # a denominator that varies by less only follows the errors of a scheme
_SMALL = 0.1  # of the denominator's least size; a constant below it may be none at all


class Ratios:
    """Proposes ratios of `numerators` to sums of `denominators`."""

    def __init__(
        self, selector: Selector, numerators: Sequence[Product], denominators: Sequence[Product]
    ) -> None:
        self._selector, self._numerators, self._denominators = selector, numerators, denominators
        self._above, below = map(selector.at_points, (numerators, denominators))
        # With a mean of 1, a denominator cannot fit the equation by vanishing.
        self._means = below.mean(1)
        self._below = below - self._means[:, None]
        self._lengths = selector.lengths([*numerators, *denominators])

    def proposals(self, j: int, guess: Array, serial: str) -> Iterator[list[Product]]:
        """Yield terms for equation j, given a guess of its values at the windows' points."""
        if (found := self._regression(j, guess)) is None:
            return
        above, below, weights = found
        terms = [self._denominators[k] for k in below]
        level = 1 - weights @ self._means[below]
        sizes = self._below[below].std(1)
        least = np.abs(1 + weights @ self._below[below]).min()
        if np.ptp(weights @ self._below[below]) < _FLAT:
            return
        constants = [0.0] if abs(level) < _SMALL * least else []
        if level:
            constants.append(level)
        for constant in constants:
            inverse = _inverse(terms, weights, constant, sizes, serial)
            yield [product(*self._numerators[k], inverse) for k in above]

    def _regression(self, j: int, guess: Array) -> tuple[list[int], list[int], Array] | None:
        """Return the numerator's places, the denominator's, and its weights; None if it has none.

        It iterates as Sanathanan and Koerner do, and chooses the terms afresh each time.
        """
        selector, n = self._selector, len(self._numerators)
        windows, denominator, support = selector.windows, np.ones(len(guess)), list[int]()
        is_pointwise, found = windows.index.shape[1] == 1, None
        for _ in range(_ROUNDS):
            if is_pointwise:
                guess[windows.index[:, 0]] = windows.velocity[:, j]
            values = np.vstack([self._above, -guess * self._below, guess * (1 - denominator)])
            columns = (windows.matrix @ (values / denominator).T).T
            columns[-1] += windows.velocity[:, j]
            columns = np.nan_to_num(columns * np.sqrt(windows.reliability), posinf=0, neginf=0)
            size = np.linalg.norm(columns, axis=1) + TINY
            columns /= size[:, None]
            root = gram_root(columns @ columns.T)
            regression = Tabulated(root[:-1], root[-1], selector.information)
            places, starts = range(len(self._lengths)), self._starts(support)
            before, support = support, select(regression, places, self._lengths, [starts])[0].kept
            above, below = [k for k in support if k < n], [k - n for k in support if k >= n]
            if not above or not below:
                break
            c = np.linalg.lstsq(columns[support].T, columns[-1], rcond=None)[0]
            c *= size[-1] / size[support]
            denominator = 1 + c[len(above) :] @ self._below[below]
            if not (denominator > 0).all():  # a map may leap over a pole, but no flow does
                is_short = is_pointwise and len(below) <= _MOST_TERMS
                return (above, below, c[len(above) :]) if is_short else found
            guess = c[: len(above)] @ self._above[above] / denominator
            found = (above, below, c[len(above) :]) if len(below) <= _MOST_TERMS else found
            if support == before:
                break
        return found

    def _starts(self, last: list[int]) -> list[list[int]]:
        """Return sets to descend from, since a denominator pays only with its whole numerator."""
        n, most = len(self._numerators), min(len(self._selector.windows) // 4, _MOST_AT_ONCE)
        starts = [last] if last else []
        for degree in (1, 2, 3):
            above = [k for k, term in enumerate(self._numerators) if len(term) <= degree + 1]
            below = [n + k for k, term in enumerate(self._denominators) if len(term) <= degree]
            if len(above + below) <= most:
                starts.append(above + below)
        return starts


def _inverse(
    terms: Sequence[Product], weights: Array, constant: float, sizes: Array, serial: str
) -> Formula:
    """Return one over ``constant + weights @ terms``, in the form 1 + a*x + b*y or K + x."""
    places = sorted({j for term in terms for f in term for j in f.columns})
    symbols = [column_symbol(places.index(j) if j in places else 0) for j in range(places[-1] + 1)]
    parts = [
        unwrapped(sympy.Mul(*(f.expression(symbols) - to_sympy(f.shift) for f in term)))
        for term in terms
    ]
    numbers, units = [constant, *weights], [1.0, *(1 / sizes)]
    summands = list(zip([sympy.S.One, *parts], numbers, units, strict=True))
    if not constant:
        del summands[0]
    if len(terms) == len(terms[0]) == 1 and isinstance(terms[0][0], Identity):
        summands.reverse()
    (plain, first, _), *free = summands
    total = plain + sympy.Add(*(constant_symbol(k) * part for k, (part, _, _) in enumerate(free)))
    constants = (
        Constant(float(value / first), f"weight#{serial}.{k}", float(abs(unit / first)))
        for k, (_, value, unit) in enumerate(free)
    )
    return Formula(1 / total, tuple(places), tuple(constants))

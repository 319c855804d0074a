"""A law's quotient as a `CurvedRegression`, so that its curves can be named."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..._common import Array
from ..._terms.products import Product, count_numbers, curves_of, is_constant
from ..quotient.objective import EXACT, Fit, Objective
from ..quotient.projection import Jacobian, honest, polish, resolve, solve
from ..quotient.pruning import shortest
from ..resolution import is_complete, is_knot_limited
from .curves import QUICK, Naming, name_curves

_BELOW_NOISE = 0.8  # of the quotient that noise and the free curves leave


def named_law(objective: Objective, structure: Fit, is_ample: bool, prefix: str = "n") -> Naming:
    """Return the best formula with names for a law's curves, and its rivals.

    Long names are tried only if the data are ample and the structure lacks nothing. Within the
    data's errors, a long name is one imitation or another.
    """
    curves, lacks_nothing = curves_of(structure.terms), is_complete(objective, structure)
    if is_ample and lacks_nothing:
        lots = None
    elif len(curves) == 1 or all(len(curve.columns) == 1 for curve in curves):
        lots = QUICK + 1
    else:
        lots = QUICK
    least = 0.0 if lacks_nothing else _BELOW_NOISE * min(objective.noise, structure.quotient)
    return name_curves(_Law(objective, least), structure, lots, prefix)


class _Law:
    """No fit counts whose quotient is below `least`.

    A pole beside the outermost rows can seem to remove even noise, which no law does.
    """

    exact = EXACT

    def __init__(self, objective: Objective, least: float) -> None:
        self._objective, self._least = objective, least
        self.freedom, self.compute = objective.freedom, objective.compute
        self.scaling = objective.columns.scaling
        self.n_inputs = len(objective.columns.sample.scaling.scale)

    def misfit(self, squares: Array | float, n_numbers: Array | int = 0, /) -> Array:
        return self._objective.misfit(squares, n_numbers)

    def fitted(self, terms: Sequence[Product]) -> Fit:
        objective, terms = self._objective, [term for term in terms if not is_constant(term)]
        fit = polish(objective, resolve(objective, solve(objective, terms)))
        # A curve that is still to be named may yet become short.
        fit = shortest(objective.wary() if curves_of(fit.terms) else objective, fit)
        if fit.quotient < self._least:
            return replace(fit, quotient=np.inf)
        return honest(objective.ground, fit)

    def linearised(self, fit: Fit) -> Jacobian:
        return Jacobian.of(self._objective, fit)

    def merit(self, fit: Fit) -> float:
        return self._objective.merit(fit)

    def is_knot_limited(self, fit: Fit) -> bool:
        return is_knot_limited(self._objective, fit)

    def prefers_curves(self, fit: Fit, curves: Sequence[Product]) -> bool:
        """Tell whether the curves, added to the formula, would pay for themselves."""
        objective = self._objective.ground.guided(fit) or self._objective
        coefficients = np.append(fit.coefficients, np.ones(len(curves)))
        wider = resolve(objective, Fit((*fit.terms, *curves), coefficients, np.inf))
        charge = (wider.length - fit.length) / len(curves_of(curves))
        with_curves, without = (
            objective.strict().misfit(f.quotient, count_numbers(f.terms)) for f in (wider, fit)
        )
        return bool(with_curves + charge < without)

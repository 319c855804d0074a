"""Dynamics that are given by nothing but a function for the rates."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.integrate import DOP853

from .._common import Array
from .stepping import Schedule, SteppedDynamics, Stepper

_TOLERANCE = 1e-9  # of a step, in deviations of the states


@dataclass(frozen=True, eq=False)
class RateFunction(SteppedDynamics):
    """`function` takes rows of states, parameters and drives, and returns (rows, states).

    Both are in the user's units.
    """

    function: Callable[[Array], Array]

    def rates(self, x: Array) -> Array:
        return self.function(x)

    def stepper(self, x: Array, error: float, most: int) -> Stepper:
        return _DormandPrince(self, most)


@dataclass(frozen=True)
class _DormandPrince(Stepper):
    dynamics: RateFunction
    most: int

    def advance(self, x: Array, span: float, schedule: Schedule) -> Array:
        def rates(elapsed: float, states: Array) -> Array:
            return self.dynamics.rates(np.hstack([states[None], schedule(elapsed)]))[0]

        if not np.isfinite(rates(0.0, x[0])).all():
            raise ArithmeticError("the rates are undefined at these states")
        absolute = _TOLERANCE * self.dynamics.scaling.state_scale
        solver = DOP853(rates, 0.0, x[0], span, rtol=_TOLERANCE, atol=absolute)
        for _ in range(self.most):
            solver.step()
            if solver.status != "running":
                break
        if solver.status != "finished":
            raise ArithmeticError("the states blow up, or the equations are too stiff")
        return solver.y[None]

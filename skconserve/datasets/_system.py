"""From a system's equations to a table of its trajectories."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import sympy
from sklearn.utils import Bunch

from .._common import MAX_TENSOR_ENTRIES, Array
from .._estimators.arguments import check_choice, check_number, make_generator
from ._schemes import SCHEMES, Map

Ranges = dict[sympy.Symbol, tuple[float, float]]

_WAVES, _FREQUENCIES = 8, (1.0, 9.0)  # of a drive, in radians per unit of time


@dataclass(frozen=True)
class Evaluator:
    """Evaluates expressions on a frame, or on an array of the states and then the parameters."""

    expressions: Sequence[sympy.Expr]
    symbols: Sequence[sympy.Symbol]

    def compile(self) -> Any:
        function = sympy.lambdify(list(self.symbols), list(self.expressions), cse=True)

        def evaluate(rows: Array) -> Array:
            result = np.empty((len(rows), len(self.expressions)))
            for k, column in enumerate(function(*rows.T)):
                result[:, k] = column
            return result

        return evaluate

    def __call__(self, X: Any) -> Array:
        names = [symbol.name for symbol in self.symbols]
        rows = np.asarray(X[names] if hasattr(X, "columns") else X, dtype=float)
        if rows.ndim != 2 or rows.shape[1] != len(names):
            raise ValueError(f"Expected rows of {names}, but got shape {rows.shape}.")
        return self.compile()(rows)


@dataclass(frozen=True)
class System:
    starts: Ranges
    velocity: Sequence[sympy.Expr]
    laws: Sequence[sympy.Expr]
    schemes: tuple[str, ...] = ("accurate", "trapezoidal", "symplectic_euler")
    parameters: Ranges = field(default_factory=dict)
    angles: Sequence[sympy.Symbol] = ()
    points: Sequence[Sequence[sympy.Symbol]] = ()
    highest: float = np.inf  # starts whose first law exceeds this are drawn again
    drives: dict[sympy.Symbol, float] = field(default_factory=dict)  # each with its deviation

    def sample(
        self,
        n_trajectories: int,
        duration: float,
        dt: float,
        integrator: str,
        noise: float,
        random_state: Any,
    ) -> Bunch:
        n = check_number("n_trajectories", n_trajectories, 1, whole=True)
        dt, noise = check_number("dt", dt, 1e-300), check_number("noise", noise, 0)
        steps = round(check_number("duration", duration, dt) / dt)
        step = SCHEMES[check_choice("integrator", integrator, self.schemes)]
        symbols, d = [*self.starts, *self.parameters], len(self.starts)
        if n * steps * len(symbols) > MAX_TENSOR_ENTRIES:
            raise ValueError(f"The table would exceed the limit of {MAX_TENSOR_ENTRIES} numbers.")
        rng = make_generator(random_state)
        laws = Evaluator(self.laws, symbols)
        velocity = Evaluator(self.velocity, [*symbols, *self.drives])
        paths = self._paths(self._draw(n, laws, rng), velocity.compile(), step, dt, steps, rng)
        if noise:
            states = paths[..., :d]
            states += noise * states.std((0, 1)) * rng.normal(size=states.shape)

        names = [symbol.name for symbol in velocity.symbols]
        frame = pd.DataFrame(paths.reshape(-1, len(names)), columns=names)
        frame.insert(0, "t", np.tile(np.arange(steps + 1) * dt, n))
        frame.insert(0, "trajectory", np.repeat(np.arange(n), steps + 1))
        roles = {
            "time_column": "t",
            "trajectory_column": "trajectory",
            "parameter_columns": names[d : len(symbols)] or None,
            "angle_columns": [angle.name for angle in self.angles] or None,
            "point_columns": [tuple(c.name for c in point) for point in self.points] or None,
        }
        roles |= {"input_columns": names[len(symbols) :]} if self.drives else {}
        return Bunch(
            frame=frame,
            roles=roles,
            **roles,
            state_columns=names[:d],
            n_laws=min(len(self.laws), d - 1),
            formulas=list(self.laws),
            laws=laws,
            field=velocity,
        )

    def _paths(
        self,
        starts: Array,
        velocity: Map,
        step: Any,
        dt: float,
        steps: int,
        rng: np.random.Generator,
    ) -> Array:
        """Return the states, the parameters and the drives, shape (runs, times, columns)."""
        d, shape = len(self.starts), (len(starts), len(self.drives), _WAVES)
        frequencies, phases = rng.uniform(*_FREQUENCIES, shape), rng.uniform(0, 2 * np.pi, shape)
        sizes = np.array([*self.drives.values()]) * np.sqrt(2 / _WAVES)

        def row(x: Array) -> Array:
            """With drives, the time is a last state."""
            if not self.drives:
                return np.hstack([x, starts[:, d:]])
            drives = sizes * np.sin(frequencies * x[:, -1:, None] + phases).sum(2)
            return np.hstack([x[:, :d], starts[:, d:], drives])

        clock = np.ones((len(starts), 1 if self.drives else 0))
        states = [np.hstack([starts[:, :d], 0 * clock])]
        for _ in range(steps):
            states.append(step(lambda x: np.hstack([velocity(row(x)), clock]), states[-1], dt))
        return np.stack([*map(row, states)], axis=1)

    def _draw(self, n: int, laws: Evaluator, rng: np.random.Generator) -> Array:
        low, high = np.transpose([*self.starts.values(), *self.parameters.values()])
        rows = rng.uniform(low, high, (n, len(low)))
        while self.highest < np.inf and (escapes := laws(rows)[:, 0] >= self.highest).any():
            rows[escapes] = rng.uniform(low, high, (escapes.sum(), len(low)))
        return rows

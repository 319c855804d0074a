"""What an estimator's arguments mean for training, once they are validated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import sympy

from ._compute import Compute
from ._watch import Watch


@dataclass(frozen=True)
class Settings:
    method: str
    n_laws: int | None  # None stands for "auto", here and below
    degree: int | None
    tol: float | None
    window: float | None
    threshold: float
    alpha: float
    hidden_layer_sizes: tuple[int, ...]
    max_iter: int
    learning_rate: float
    batch_size: int
    discrete_gradient: str
    compute: Compute
    terms: tuple[sympy.Expr, ...] = ()
    constants: tuple[tuple[str, float], ...] = ()  # symbols in `terms`, with their starts
    init: str = "search"
    seed: int = 0
    unset: tuple[str, ...] = ()  # the arguments that are at their defaults
    fewest: int = 0  # keep so many laws even if none is conserved

    def generator(self, key: int) -> np.random.Generator:
        """Return a stream of its own for each step, so that no step depends on another's draws."""
        return np.random.default_rng([self.seed, key])

    @property
    def watch(self) -> Watch:
        return self.compute.watch

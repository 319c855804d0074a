"""The fitted model of a field or of atoms."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch

from .._common import TINY, Array, chunks, warn
from .._data.scaling import Scaling
from .._functions.function import gradients_of, values_of
from .._geometry.integrator import Watch
from .._model import UNRELIABLE, Model
from .law import MEMBERS_AT_ONCE
from .motion import Motion
from .pde import Equation

_NEWTON = 4  # steps back onto the level sets, at most
_KEPT = 1e-13  # of a step in deviations, which is rounding
_DEPENDENT = 1e-6  # near a soliton the laws' gradients are


@dataclass(frozen=True, eq=False)
class Dynamics:
    """An equation or a motion, as a function from standardised states to their rates."""

    rule: Equation | Motion
    scaling: Scaling

    @property
    def n_outputs(self) -> int:
        return self.scaling.n_states

    @property
    def width(self) -> int:
        return self.rule.grid.size if isinstance(self.rule, Equation) else self.rule.atoms.size

    def values(self, z: Array) -> Array:
        rates, whole = np.full(z.shape, np.nan), np.flatnonzero(np.isfinite(z.sum(1)))
        for part in chunks(len(whole), MEMBERS_AT_ONCE // self.width) if len(whole) else ():
            x = torch.from_numpy(self.scaling.restore(z[whole[part]]))
            rates[whole[part]] = self.rule.velocity(x).numpy() / self.scaling.scale
        return rates


@dataclass(frozen=True)
class ContinuumModel(Model):
    """Its field is a `Dynamics`. A simulation is put back on the level sets at every output."""

    @property
    def rule(self) -> Equation | Motion:
        assert isinstance(self.field.function, Dynamics)
        return self.field.function.rule

    @property
    def is_projected(self) -> bool:
        return False

    def velocity(self, x: Array) -> Array:
        rates = self.field.function.values(self.scaling.standardise(x))
        return self._checked(rates * self.scaling.scale, x)

    def tensor(self, x: Array) -> Array:
        raise ValueError("Fields and atoms have too many states for a tensor. Use vector_field.")

    def paths(
        self, z0: Array, t: Array, drives: Array | None, kind: str, watch: Watch = lambda *_: None
    ) -> Array:
        tolerance = float(np.clip(self.field_error / 1000, 1e-9, 1e-6))
        paths = np.empty((len(z0), len(t), z0.shape[1]))
        for path, z in zip(paths, z0[:, None], strict=True):
            stepper = self.rule.stepper(torch.from_numpy(self.scaling.restore(z)), tolerance)
            path[0], levels = z, values_of(self._laws, z)[0] if self.laws else np.zeros(0)
            for k, (start, end) in enumerate(pairwise(t.tolist()), start=1):
                try:
                    x = stepper.advance(torch.from_numpy(self.scaling.restore(z)), end - start)
                except ArithmeticError as error:
                    raise RuntimeError(
                        f"The simulation failed at t = {start:.6g}: {error}."
                    ) from None
                path[k] = z = self._projected_onto(levels, self.scaling.standardise(x.numpy()))
        return paths

    def _projected_onto(self, levels: Array, z: Array) -> Array:
        slopes = gradients_of(self._laws, z)[0] if self.laws else z[:0]
        sizes = np.linalg.norm(slopes, axis=1) + TINY
        inverse = np.linalg.pinv(slopes / sizes[:, None], _DEPENDENT) if self.laws else slopes.T
        for _ in range(_NEWTON if self.laws else 0):
            misses = (values_of(self._laws, z)[0] - levels) / sizes
            if np.abs(misses).max() < _KEPT:
                break
            z = z - inverse @ misses
        return z

    def simulate(
        self, x0: Array, t: Array, discrete_gradient: str, drives: Array | None = None
    ) -> Array:
        if self.field_error > UNRELIABLE:
            warn(
                f"The learned equations miss the data's rates by {self.field_error:.0%}, so this "
                "simulation keeps the laws but may not follow the system. See summary()."
            )
        with np.errstate(all="ignore"):
            paths = self.paths(self.scaling.standardise(x0), t, None, discrete_gradient)
        paths *= self.scaling.scale
        paths += self.scaling.center
        paths[:, 0] = x0
        return paths

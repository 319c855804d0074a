"""The fitted model of a field or of atoms."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch

from .._common import TINY, Array, chunks, warn
from .._data.scaling import Scaling
from .._data.trajectories import spread_out
from .._extrapolation import ExtrapolationWarning
from .._geometry.integrator import Watch
from .._kinds.atoms.motion import Motion
from .._kinds.grid.grid import AXES, OPEN
from .._kinds.grid.mesh import white_part
from .._kinds.grid.pde import Equation
from .._kinds.grid.stepper import MOST_STEPS, Stepper
from .._model import UNRELIABLE, Model
from .._terms.function import gradients_of, values_of
from .._terms.members import MEMBERS_AT_ONCE

_NEWTON = 4  # steps back onto the level sets, at most
_KEPT = 1e-13  # of a step in deviations, which is rounding
_DEPENDENT = 1e-6  # near a soliton the laws' gradients are
_STRAYED = 0.1, 1e-3  # of a path's length, and deviations, by which the laws may move it
_FAR = 10.0  # times the largest value of the data and of the start
_WORTHLESS = 1.0  # rates that miss by their own size are no better than none
_ROUGH, _LOOKED_AT = 1e-5, 8  # deviations of noise that can cause that, and the rows looked at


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
    """Its field is a `Dynamics`. A simulation is put back on the level sets at every output.

    `field_error` is the miss of `velocity` on the rows of the fit. Where that is poor, the rows
    may only be too noisy or too far apart to give rates, and `path_error` is the miss of short
    simulations from one row to a later one.
    """

    path_error: float = np.inf

    @property
    def rule(self) -> Equation | Motion:
        assert isinstance(self.field.function, Dynamics)
        return self.field.function.rule

    @property
    def is_projected(self) -> bool:
        return False

    @property
    def error(self) -> float:
        """That of the equations themselves, as far as the data show it."""
        return min(self.field_error, self.path_error)

    def velocity(self, x: Array) -> Array:
        if self.error >= UNRELIABLE:
            warn(f"The equations {self.miss}, so do not rely on vector_field. See summary().")
        elif self.field_error >= _WORTHLESS and self._is_rough(x):
            warn(
                f"The equations {self.miss}, although simulate follows the data. Derivatives "
                "magnify noise, so pass smoother states to vector_field."
            )
        rates = self.field.function.values(self.scaling.standardise(x))
        return self._checked(rates * self.scaling.scale, x)

    def _is_rough(self, x: Array) -> bool:
        if not (isinstance(self.rule, Equation) and len(x)):
            return False
        z = self.scaling.standardise(x[spread_out(len(x), _LOOKED_AT)])
        fields = z[:, self.rule.grid.columns]
        return any(white_part(fields, dim) > _ROUGH for dim in range(2, fields.ndim))

    @property
    def miss(self) -> str:
        """`field_error`, as the end of a sentence."""
        error = self.field_error
        amount = f"{error:.0%}" if error < 2 else f"{float(f'{error:.2g}'):g} times their size"
        return f"miss the data's rates by {amount}"

    def tensor(self, x: Array) -> Array:
        raise ValueError("Fields and atoms have too many states for a tensor. Use vector_field.")

    def paths(
        self, z0: Array, t: Array, drives: Array | None, kind: str, watch: Watch = lambda *_: None
    ) -> Array:
        paths, doubts = np.empty((len(z0), len(t), z0.shape[1])), []
        for path, z in zip(paths, z0, strict=True):
            path[0] = z
            doubts.append(self._follow(path, t))
        if any(doubts):
            start = next(k for k, doubt in enumerate(doubts) if doubt)
            warn(
                f"Do not rely on the simulation of start {start} {doubts[start]}",
                ExtrapolationWarning,
            )
        return paths

    def _follow(self, path: Array, t: Array) -> str | None:
        """Fill a path from its first row, and return the first reason to doubt it."""
        scaling, z = self.scaling, path[:1]
        first = scaling.restore(z)
        stepper = stepper_of(self.rule, first, scaling, self.error)
        levels = values_of(self._laws, z)[0] if self.laws else np.zeros(0)
        bounded = self._bounded
        limit = _FAR * np.abs([z[0], *scaling.box(0)])[:, bounded].max(initial=1)
        doubt, length, strayed = None, 0.0, 0.0
        for k, (start, end) in enumerate(pairwise(t.tolist()), start=1):
            try:
                x = stepper.advance(torch.from_numpy(scaling.restore(z)), end - start)
                free = scaling.standardise(x.numpy())
                z, distance = self._projected_onto(levels, free, stepper)
            except ArithmeticError as error:
                raise RuntimeError(f"The simulation failed at t = {start:.6g}: {error}.") from None
            path[k], strayed = z, strayed + distance
            length += float(np.linalg.norm(free - path[k - 1]))
            if isinstance(stepper, Stepper) and stepper.is_unresolved:
                cause = "the field has become too sharp for its grid"
            elif isinstance(stepper, Motion) and stepper.has_drifted(
                torch.from_numpy(first), x, scaling.scale
            ):
                cause = "atoms have met where their potential is unknown, or too steep"
            elif np.abs(z[0, bounded]).max() > limit:
                cause = "it has grown far beyond the data"
            elif strayed > max(_STRAYED[0] * length, _STRAYED[1] * z.size**0.5):
                cause = "the equations do not keep the laws there, which have bent the path"
            else:
                continue
            doubt = doubt or f"from t = {end:.6g} on: {cause}."
        return doubt

    @property
    def _bounded(self) -> Array:
        """The states that have a range: all but the positions of atoms."""
        if isinstance(self.rule, Equation):
            return self.rule.grid.columns.ravel()
        return self.rule.atoms.columns[:, self.rule.atoms.n_axes :].ravel()

    def _projected_onto(
        self, levels: Array, z: Array, stepper: Stepper | Motion
    ) -> tuple[Array, float]:
        """Return the state on the level sets, and how far from those it was.

        A field moves only in smooth directions. The gradients hold high derivatives, so a step
        along them would feed short waves, which the next gradient would magnify again.
        """
        if not self.laws:
            return z, 0.0
        slopes = gradients_of(self._laws, z)[0]
        sizes = np.linalg.norm(slopes, axis=1) + TINY
        misses = (values_of(self._laws, z)[0] - levels) / sizes
        if not np.isfinite(misses).all():
            raise ArithmeticError("a law is undefined at these states")
        directions = slopes = slopes / sizes[:, None]
        if isinstance(stepper, Stepper):
            directions = stepper.allowed(torch.from_numpy(slopes)).numpy()
        span = np.linalg.pinv(directions, _DEPENDENT)
        inverse, start = span @ np.linalg.pinv(slopes @ span, _DEPENDENT), z
        for _ in range(_NEWTON):
            if np.abs(misses).max() < _KEPT:
                break
            trial = z - inverse @ misses
            left = (values_of(self._laws, trial)[0] - levels) / sizes
            if not np.linalg.norm(left) < np.linalg.norm(misses):
                break
            z, misses = trial, left
        return z, float(np.linalg.norm(z - start) + np.linalg.norm(misses))

    def simulate(
        self, x0: Array, t: Array, discrete_gradient: str, drives: Array | None = None
    ) -> Array:
        if self.error >= UNRELIABLE:
            warn(
                f"The equations {self.miss}, so this simulation keeps the laws but may not "
                "follow the system. See summary()."
            )
        axes = self.rule.walls.axes if isinstance(self.rule, Equation) else ()
        for letter in (s for s, axis in zip(AXES, axes, strict=False) if axis.ends == OPEN):
            warn(
                f"Along {letter} the data's ends were neither all still nor all flat. This "
                "simulation reflects the field there, so it is wrong wherever the ends matter."
            )
        with np.errstate(all="ignore"):
            paths = self.paths(self.scaling.standardise(x0), t, None, discrete_gradient)
        paths *= self.scaling.scale
        paths += self.scaling.center
        paths[:, 0] = x0
        return paths


def stepper_of(
    rule: Equation | Motion, x: Array, scaling: Scaling, error: float, most: int = MOST_STEPS
) -> Stepper | Motion:
    """Return what advances the row x. A field takes `most` steps at most from output to output."""
    if isinstance(rule, Motion):
        return rule
    return Stepper(rule, torch.from_numpy(x), scaling.scale, error, most)

"""The fitted model: laws and a field in skew-gradient form, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial, reduce
from math import comb

import numpy as np

from ._common import MAX_TENSOR_ENTRIES, Array, chunks, listing, warn
from ._data.drives import Drives
from ._data.scaling import Scaling
from ._data.trajectories import spread_out
from ._extrapolation import ExtrapolationWarning, Lookout, warn_of_rows
from ._geometry.discrete_gradient import DISCRETE_GRADIENTS
from ._geometry.driving import driven_paths
from ._geometry.fields import TANGENT, Field, balanced_velocity, has_stalled, tangent_velocity
from ._geometry.integrator import Integrator, Watch
from ._geometry.iteration import Iteration
from ._geometry.runge_kutta import Velocity
from ._geometry.tensors import full_tensor, least_tensor
from ._terms.expansion import Expansion
from ._terms.function import Function, features_in, gradients_of, row_chunks, stack, values_of

_LOOKED_AT = 20_000  # outputs of a simulation that are checked for extrapolation
UNRELIABLE = 0.3  # a field that misses by this share of the speed


@dataclass(frozen=True)
class Model:
    """Methods take x of shape (rows, states + parameters).

    `laws` have gradients of about unit size in standardised coordinates, and are what a
    simulation keeps. `outputs` are the same laws as the user sees them, or a function of them.
    With `drives`, the field reads those after the parameters, and the `stored` quantities change
    at their rates.
    """

    scaling: Scaling
    names: list[str]
    laws: tuple[Function, ...]
    outputs: tuple[Function, ...]
    variances: Array  # of the outputs over the training rows
    field: Field
    field_error: float
    time_scale: float
    is_map: bool = False
    drives: Drives | None = None
    stored: tuple[tuple[Expansion, Expansion], ...] = ()

    @cached_property
    def wide_scaling(self) -> Scaling:
        return self.scaling.joined(self.drives.scaling) if self.drives else self.scaling

    @property
    def is_driven(self) -> bool:
        """Whether some drive moves the system in a way of its own."""
        return bool(self.drives and not all(self.drives.is_redundant))

    @property
    def timings(self) -> tuple[str, ...]:
        return self.drives.timings if self.drives else ()

    @property
    def wide_names(self) -> list[str]:
        return self.names + (self.drives.names if self.drives else [])

    @cached_property
    def _laws(self) -> Function:
        return stack(self.laws, self.scaling)

    @cached_property
    def _outputs(self) -> Function:
        return stack(self.outputs, self.scaling)

    @cached_property
    def is_projected(self) -> bool:
        """Whether the field must be projected onto the level sets, or keeps the laws by itself."""
        if self.is_map or not (self.laws or self.stored):
            return False
        if self.field.order > 1 or not np.isinf(self.field.low).all():
            return True
        scaling = self.wide_scaling
        low, high = (scaling.standardise(x) for x in (scaling.low, scaling.high))
        z = np.random.default_rng(0).uniform(low, high, (50, len(low)))
        with np.errstate(all="ignore"):
            plain = self.field.components(z)
            across = self._projected(z) - plain
            is_off = np.linalg.norm(across, axis=1) > TANGENT * np.linalg.norm(plain, axis=1)
        return bool(is_off.any() or np.isnan(across).any(1).all())

    @cached_property
    def _projected(self) -> Velocity:
        if not self.stored:
            return partial(tangent_velocity, self.field, self._laws)
        laws, rates = zip(*self.stored, strict=True)
        change = stack(rates, self.wide_scaling)
        change = change.mix(np.eye(len(rates), len(rates) + len(self.laws)))
        return partial(balanced_velocity, self.field, stack(laws + self.laws, self.scaling), change)

    @cached_property
    def _velocity(self) -> Velocity:
        """The one function behind `velocity`, `simulate` and the written equations."""
        if self.is_projected:
            return self._projected
        return (
            self.field.function.values if np.isinf(self.field.low).all() else self.field.components
        )

    def _velocities(self, z: Array) -> Array:
        parts = row_chunks(max(self._laws, self.field.function, key=lambda f: f.width), len(z))
        with np.errstate(all="ignore"):
            return np.concatenate([self._velocity(z[part]) for part in parts])

    def values(self, x: Array, quiet: bool = False) -> Array:
        with np.errstate(all="ignore"):
            values = values_of(self._outputs, self.scaling.standardise(x))
        return values if quiet else self._checked(values, x)

    def standard_gradients(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._checked(gradients_of(self._outputs, self.scaling.standardise(x)), x)

    def gradients(self, x: Array) -> Array:
        return self.standard_gradients(x) / self.scaling.state_scale

    def velocity(self, x: Array) -> Array:
        """Here x holds the drives too."""
        self._warn_of_feedback()
        z = self.wide_scaling.standardise(x)
        warn_of_rows(self.field, self.wide_scaling, self.wide_names, z)
        return self._checked(self._velocities(z) * self.scaling.state_scale, x)

    def tensor(self, x: Array) -> Array:
        if self.is_map:
            raise ValueError("A map has no skew tensor. Use vector_field for the next states.")
        if self.drives:
            raise ValueError("A driven system has no skew tensor. Use vector_field, and rates_.")
        d, order, scale = self.scaling.n_states, len(self.outputs) + 1, self.scaling.state_scale
        if len(x) * d**order > MAX_TENSOR_ENTRIES:
            raise ValueError(
                f"The tensor would have {len(x)} x {d}**{order} entries; the limit is "
                f"{MAX_TENSOR_ENTRIES}. Pass fewer rows, or use vector_field, which needs none."
            )
        parts = chunks(len(x), 1_000_000 // (comb(d, order) * order**2))
        tensor = full_tensor(np.concatenate([self._components(x[p]) for p in parts]), d, order)
        tensor *= reduce(np.multiply.outer, [scale] * order)
        return tensor

    def _components(self, x: Array) -> Array:
        gradients, z = self.standard_gradients(x), self.scaling.standardise(x)
        is_learned = self.field.order == len(self.laws) + 1 == len(self.outputs) + 1
        if is_learned and np.array_equal(gradients, gradients_of(self._laws, z), equal_nan=True):
            return self.field.components(z)
        sizes = np.maximum(np.abs(gradients).max(2, keepdims=True), 1e-100)
        velocity = self._checked(self._velocities(z), x)
        return least_tensor(velocity, gradients / sizes) / sizes.prod(1)

    def integrator(self, discrete_gradient: str) -> Integrator:
        offset = self.scaling.offset
        return (Iteration if self.is_map else Integrator)(
            field=(lambda z: self._velocity(z) + offset) if self.is_map else self._velocity,
            laws=self._laws,
            discrete_gradient=DISCRETE_GRADIENTS[discrete_gradient],
            # Steps far more accurate than the field itself would only cost time.
            tolerance=float(np.clip(self.field_error / 100, 1e-10, 1e-6)),
            time_scale=self.time_scale,
        )

    def paths(
        self, z0: Array, t: Array, drives: Array | None, kind: str, watch: Watch = lambda *_: None
    ) -> Array:
        """Integrate from standardised starts; the `drives` are in the user's units."""
        integrator = self.integrator(kind)
        if not (self.drives and drives is not None):
            return integrator.run(z0, t, watch)
        u = self.drives.scaling.standardise(drives)
        with np.errstate(all="ignore"):
            return driven_paths(integrator, z0, t, u, self.drives.timings, watch)

    def simulate(
        self, x0: Array, t: Array, discrete_gradient: str, drives: Array | None = None
    ) -> Array:
        """Return the states at times t, shape (starts, times, states), as `drives` has its own."""
        x0 = x0 if drives is None else np.hstack([x0, drives[:, 0]])
        z0, width = self.wide_scaling.standardise(x0), len(self.names)
        with np.errstate(all="ignore"):
            first = np.hstack([self._velocities(z0), values_of(self._laws, z0)])
        if problem := self._undefined(first, x0):
            raise ValueError(f"{problem} Start inside the training region.")
        if self.field_error > UNRELIABLE:
            warn(
                f"The learned field misses held-out velocities by {self.field_error:.0%}, so this "
                "simulation keeps the laws but may not follow the system. See summary()."
            )
        self._warn_of_feedback()
        lookout = Lookout(self.field, self.wide_scaling, self.wide_names, t[0])
        paths = self.paths(z0[:, :width], t, drives, discrete_gradient, lookout)
        # The outputs show what lies between the ends of long steps.
        at = np.append(0, spread_out(len(t), max(_LOOKED_AT // len(z0), 1)))
        rows = np.repeat(z0[:, None], len(at), axis=1)
        rows[..., : self.scaling.n_states] = paths[:, at]
        if self.drives and drives is not None:
            rows[..., width:] = self.drives.scaling.standardise(drives[:, at])
        lookout(np.arange(len(z0)).repeat(len(at)), np.tile(t[at], len(z0)), np.concatenate(rows))
        lookout.report(len(z0))
        self._warn_stalled(z0, paths)
        paths = self.scaling.restore(paths)
        paths[:, 0] = x0[:, : self.scaling.n_states]
        return paths

    def _warn_of_feedback(self) -> None:
        if self.drives and (names := self.drives.redundant_names):
            warn(
                f"The fit could not tell the gain of {listing(names)}, so the values given for it "
                "have no effect, and the result is that of the loop in the training data.",
                ExtrapolationWarning,
            )

    def _warn_stalled(self, z0: Array, paths: Array) -> None:
        ends = np.hstack([paths[:, -1], z0[:, self.scaling.n_states :]])
        if (stalled := has_stalled(self.field, self._laws, z0, ends)).any():
            warn(
                f"The simulation of start {stalled.argmax()} comes to rest where the laws' "
                "gradients are dependent. The learned field can vanish there although the system "
                "moves on. Compare it with a run that starts nearby."
            )

    def _checked(self, result: Array, x: Array) -> Array:
        if problem := self._undefined(result, x):
            warn(f"{problem} The result is NaN there.")
            return np.where(np.isfinite(result), result, np.nan)
        return result

    def _undefined(self, result: Array, x: Array) -> str | None:
        """Explain rows without a result, except those with NaN, which `nan_policy` has allowed."""
        is_bad = ~np.isfinite(result).all(axis=tuple(range(1, result.ndim)))
        if not (is_bad.any() and (is_bad := is_bad & ~np.isnan(x).any(1)).any()):
            return None
        row = int(np.argmax(is_bad))
        with np.errstate(all="ignore"):
            culprits = [
                f.columns
                for function in (*self.outputs, self.field.function)
                for f in features_in(function)
                if max(f.columns) < x.shape[1]
                and not np.isfinite(f.values(x[[row]]) + f.jacobian(x[[row]])).all()
            ]
        z = self.scaling.standardise(x[row, : len(self.names)])
        columns = culprits[0] if culprits else [int(np.abs(z).argmax())]
        where = ", ".join(f"{self.wide_names[j]!r} = {x[row, j]:.6g}" for j in columns)
        more = f" (and in {is_bad.sum() - 1} more)" * bool(is_bad.sum() > 1)
        return (
            f"The model is undefined in row {row}{more}: {where} is outside its formula's domain."
        )

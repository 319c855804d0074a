"""The fitted model: laws and their dynamics, in the user's units."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, reduce
from math import comb

import numpy as np

from ._common import MAX_TENSOR_ENTRIES, TINY, Array, chunks, listing, warn
from ._data.drives import Drives
from ._data.scaling import Scaling
from ._dynamics.dynamics import UNRELIABLE, Dynamics, Simulation, System
from ._dynamics.extrapolation import ExtrapolationWarning
from ._geometry.fields import Field
from ._geometry.runge_kutta import Velocity
from ._geometry.tensors import full_tensor, least_tensor
from ._terms.expansion import Expansion
from ._terms.function import Function, features_in, gradients_of, stack, values_of
from ._terms.totals import Total, Totals


@dataclass(frozen=True)
class Model:
    """Methods take x of shape (rows, states + parameters).

    `laws` have gradients of about unit size in standardised coordinates, and are what a
    simulation keeps. `outputs` are the same laws as the user sees them, or a function of them.
    With `drives`, the dynamics read those after the parameters, and the `stored` quantities change
    at their rates.
    """

    scaling: Scaling
    names: list[str]
    laws: tuple[Function, ...]
    outputs: tuple[Function, ...]
    variances: Array  # of the outputs over the training rows
    dynamics: Dynamics
    field_error: float  # the miss of the data's rates, as a share of their size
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

    @property
    def field(self) -> Field | None:
        """The dynamics in skew-gradient form, which only those of a plain table have."""
        return self.dynamics.skew_field

    @property
    def is_reliable(self) -> bool:
        """Whether the dynamics match the data well enough to follow the system."""
        return self.dynamics.error(self.field_error) < UNRELIABLE

    @cached_property
    def system(self) -> System:
        conserved = laws = stack(self.laws, self.scaling)
        if self.stored:
            laws = stack([*(law for law, _ in self.stored), *self.laws], self.scaling)
        return System(
            scaling=self.wide_scaling,
            names=self.wide_names,
            laws=laws,
            conserved=conserved,
            balances=tuple(rate for _, rate in self.stored),
            timings=self.timings,
            field_error=self.field_error,
            time_scale=self.time_scale,
            is_map=self.is_map,
            idle=tuple(self.drives.redundant_names) if self.drives else (),
        )

    @cached_property
    def _outputs(self) -> Function:
        return stack(self.outputs, self.scaling)

    @cached_property
    def is_projected(self) -> bool:
        """Whether the field is projected onto the level sets, or keeps the laws by itself."""
        return self.dynamics.is_projected(self.system)

    @cached_property
    def _velocity(self) -> Velocity:
        """The one function behind `velocity`, `simulate` and the written equations."""
        return self.dynamics.velocity(self.system)

    def _velocities(self, z: Array) -> Array:
        with np.errstate(all="ignore"):
            return self._velocity(z)

    def values(self, x: Array, quiet: bool = False) -> Array:
        """Return the outputs, shape (rows, outputs)."""
        with np.errstate(all="ignore"):
            values = values_of(self._outputs, self.scaling.standardise(x))
        return values if quiet else self._checked(values, x)

    def standard_gradients(self, x: Array) -> Array:
        """Return the outputs' gradients by the standardised states, (rows, outputs, states)."""
        with np.errstate(all="ignore"):
            return self._checked(gradients_of(self._outputs, self.scaling.standardise(x)), x)

    def gradients(self, x: Array) -> Array:
        """Return the outputs' gradients by the states, shape (rows, outputs, states)."""
        return self.standard_gradients(x) / self.scaling.state_scale

    def velocity(self, x: Array) -> Array:
        """Return the rates of the states, (rows, states), at rows that hold the drives too."""
        z = self.wide_scaling.standardise(x)
        rates = self._velocities(z)
        self._warn_of_feedback()
        self.dynamics.warn_of_rows(self.system, z)
        return self._checked(rates * self.scaling.state_scale, x)

    def tensor(self, x: Array) -> Array:
        """Return the skew tensor, shape (rows, states, ..., states)."""
        field = self.field
        if field is None:
            raise ValueError(
                "Fields, atoms and the like have too many states for a tensor. Use vector_field."
            )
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
        components = np.concatenate([self._components(field, x[part]) for part in parts])
        tensor = full_tensor(components, d, order)
        tensor *= reduce(np.multiply.outer, [scale] * order)
        return tensor

    def _components(self, field: Field, x: Array) -> Array:
        """Return the tensor's independent components, in standardised coordinates."""
        gradients, z = self.standard_gradients(x), self.scaling.standardise(x)
        is_learned = field.order == len(self.laws) + 1 == len(self.outputs) + 1
        laws = self.system.conserved
        if is_learned and np.array_equal(gradients, gradients_of(laws, z), equal_nan=True):
            return field.components(z)
        sizes = np.maximum(np.abs(gradients).max(2, keepdims=True), 1e-100)
        velocity = self._checked(self._velocities(z), x)
        return least_tensor(velocity, gradients / sizes) / sizes.prod(1)

    def paths(
        self, z0: Array, t: Array, drives: Array | None, discrete_gradient: str, quiet: bool = True
    ) -> Array:
        """Return standardised paths from standardised starts. `drives` are in the user's units."""
        if self.drives and drives is not None:
            drives = self.drives.scaling.standardise(drives)
        simulation = Simulation(z0, t, drives, self._velocity, discrete_gradient, quiet)
        with np.errstate(all="ignore"):
            return self.dynamics.paths(self.system, simulation)

    def simulate(
        self, x0: Array, t: Array, discrete_gradient: str, drives: Array | None = None
    ) -> Array:
        """Return the states at times t, shape (starts, times, states), as `drives` has its own."""
        x0 = x0 if drives is None else np.hstack([x0, drives[:, 0]])
        z0, d = self.wide_scaling.standardise(x0), self.scaling.n_states
        with np.errstate(all="ignore"):
            first = np.hstack([self._velocities(z0), values_of(self.system.conserved, z0)])
        if problem := self._undefined(first, x0):
            raise ValueError(f"{problem} Start inside the training region.")
        if not self.is_reliable:
            warn(
                f"{self.dynamics.miss(self.field_error)}, so this simulation keeps the laws but "
                "may not follow the system. See summary()."
            )
        self._warn_of_feedback()
        paths = self.paths(z0[:, : len(self.names)], t, drives, discrete_gradient, quiet=False)
        paths *= self.scaling.state_scale  # in place, since a grid's paths are large
        paths += self.scaling.center[:d]
        paths[:, 0] = x0[:, :d]
        return paths

    def _warn_of_feedback(self) -> None:
        if self.drives and (names := self.drives.redundant_names):
            warn(
                f"The fit could not tell the gain of {listing(names)}, so the values given for it "
                "have no effect, and the result is that of the loop in the training data.",
                ExtrapolationWarning,
            )

    def _checked(self, result: Array, x: Array) -> Array:
        if problem := self._undefined(result, x):
            warn(f"{problem} The result is NaN there.")
            return np.where(np.isfinite(result), result, np.nan)
        return result

    def _undefined(self, result: Array, x: Array) -> str | None:
        """Return why some rows have no result, but for those with NaN, as `nan_policy` allows."""
        is_bad = ~np.isfinite(result).all(axis=tuple(range(1, result.ndim)))
        if not (is_bad.any() and (is_bad := is_bad & ~np.isnan(x).any(1)).any()):
            return None
        row = int(np.argmax(is_bad))
        with np.errstate(all="ignore"):
            culprits = self._culprits(x[[row]])
        where = ", ".join(f"{name!r} = {value:.6g}" for name, value in culprits)
        more = f" (and in {is_bad.sum() - 1} more)" if is_bad.sum() > 1 else ""
        return (
            f"The model is undefined in row {row}{more}: {where} is outside its formula's domain."
        )

    def _culprits(self, x: Array) -> list[tuple[str, float]]:
        """Return the names and values that one row gives a feature which is undefined there.

        If there is none, the column that lies farthest from the data is returned.
        """
        functions = [*self.outputs, self.field.function] if self.field else self.outputs
        for f in (f for function in functions for f in features_in(function, opens_sums=False)):
            if max(f.outer_columns) >= x.shape[1]:
                continue
            if isinstance(f, Total):
                if found := _undefined_member(f, x):
                    return found
            elif not np.isfinite(f.values(x) + f.jacobian(x)).all():
                return [(self.wide_names[j], x[0, j]) for j in f.columns]
        farthest = int(np.abs(self.scaling.standardise(x[0, : len(self.names)])).argmax())
        return [(self.names[farthest], x[0, farthest])]


def _undefined_member(total: Total, x: Array) -> list[tuple[str, float]]:
    """Return the variables of the first member whose summand is undefined on one row, if any is."""
    variables = Totals([total]).on(x).variables(total)
    summand = total.summand.values(variables) + sum(total.summand.slopes(variables).values())
    members = np.flatnonzero(~np.isfinite(summand))
    if not len(members):
        return []
    values = [(v.label, variables[v.place][0, members[0]]) for v in total.own]
    # A distance is the root of a square that is kept just above 0.
    return [(label, 0.0 if value**2 < TINY else value) for label, value in values]

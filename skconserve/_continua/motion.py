"""Hamilton's equations for atoms, from their energy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from .._common import TINY, Array
from .._data.trajectories import Trajectories
from .atoms import Atoms, nearest_image
from .law import Extensive
from .terms import Monomial

_STEPS = 25  # of velocity Verlet, in the time that an atom's velocity takes to change
_WINDOWS = 30
_NEAR_ONE = 0.03  # a pace this close to 1 is that of velocities in the positions' own units


@dataclass(frozen=True, eq=False)
class Motion:
    """A position's rate is its atom's `pace` times its velocity column, which may be a momentum.

    Without an `energy` the atoms fly free. `step` is the longest time step.
    """

    atoms: Atoms
    energy: Extensive | None
    pace: Array  # per species
    step: float

    def _places(self) -> tuple[Tensor, ...]:
        return torch.tensor(self.atoms.columns, device="cpu").chunk(2, dim=1)

    def _push(self, x: Tensor) -> Tensor:
        """Return the velocities' rates, shape (rows, atoms, axes)."""
        positions, atoms = self._places()[0], self.atoms
        if self.energy is None:
            return torch.zeros_like(x[:, positions])
        own = dict(zip(self.energy.terms, self.energy.coefficients, strict=True))
        kinetic = (Monomial(((s, 2 * atoms.n_axes),)) for s in range(len(atoms.labels)))
        masses = np.array([2 * own.get(term, np.inf) for term in kinetic])
        factors = x.new_tensor((self.pace / masses)[atoms.species, None])
        return -factors * self.energy.slope(x)[1][:, positions]

    def velocity(self, x: Tensor) -> Tensor:
        (positions, velocities), rates = self._places(), torch.empty_like(x)
        rates[:, positions] = x.new_tensor(self.pace[self.atoms.species, None]) * x[:, velocities]
        rates[:, velocities] = self._push(x)
        return rates

    def stepper(self, x: Tensor, tolerance: float) -> Motion:
        return self

    def advance(self, x: Tensor, span: float) -> Tensor:
        (positions, velocities), n = self._places(), int(np.ceil(abs(span) / self.step))
        x, h, push = x.clone(), span / n, self._push(x)
        pace = x.new_tensor(self.pace[self.atoms.species, None])
        for _ in range(n):
            x[:, velocities] += h / 2 * push
            x[:, positions] += h * pace * x[:, velocities]
            if not x.isfinite().all():
                raise ArithmeticError("atoms have come closer than the potential allows")
            x[:, velocities] += h / 2 * (push := self._push(x))
        return x


def _moves(atoms: Atoms, before: Array, after: Array) -> tuple[Array, Array]:
    """Return the changes of the positions, by the nearest image, and of the velocities."""
    positions, velocities = np.split((after - before)[:, atoms.columns], 2, axis=2)
    return nearest_image(torch.from_numpy(positions), atoms.box).numpy(), velocities


def paces(atoms: Atoms, data: Trajectories) -> Array:
    """Regress each species' moves on the integrals of its velocities, by the cubic rule."""
    size = 4 if data.lengths.max() > 3 else 2
    rows = data.window_starts(size, _WINDOWS)[:, None] + np.arange(size)
    before, after = rows[:, size // 2 - 1], rows[:, size // 2]
    weights = np.array([-1, 13, 13, -1]) / 24 if size == 4 else np.full(2, 0.5)
    speeds = data.inputs[rows.ravel()][:, atoms.columns[:, atoms.n_axes :]]
    integrals = np.einsum("k,nkia->nia", weights, speeds.reshape(*rows.shape, *speeds.shape[1:]))
    integrals *= (data.t[after] - data.t[before])[:, None, None]
    moves = _moves(atoms, data.inputs[before], data.inputs[after])[0]
    moments, squares = (
        np.bincount(atoms.species, (a * integrals).sum((0, 2))) for a in (moves, integrals)
    )
    found = moments / (squares + TINY)
    return np.where(np.abs(found - 1) < _NEAR_ONE, 1.0, found)


def response_time(atoms: Atoms, data: Trajectories) -> float:
    """Return the time in which a velocity changes by its own size, or one step if that is less."""
    first, velocities = data.window_starts(2, _WINDOWS), atoms.columns[:, atoms.n_axes :]
    changes = _moves(atoms, data.inputs[first], data.inputs[first + 1])[1]
    rates = changes / (data.t[first + 1] - data.t[first])[:, None, None]
    time = data.inputs[first][:, velocities].std() / (rates.std() + TINY)
    return float(min(time, np.ptp(data.t)))


def motion_of(atoms: Atoms, data: Trajectories, energy: Extensive | None) -> tuple[Motion, float]:
    """Return the motion, and its miss of the next row as a share of that row's change."""
    motion = Motion(atoms, energy, paces(atoms, data), response_time(atoms, data) / _STEPS)
    first, shares = data.window_starts(2, 3), []
    for row in first:
        before, after = data.inputs[[row]], data.inputs[[row + 1]]
        try:
            reached = motion.advance(
                torch.from_numpy(before), data.t[row + 1] - data.t[row]
            ).numpy()
        except ArithmeticError:
            return motion, 1.0
        pairs = zip(_moves(atoms, reached, after), _moves(atoms, before, after), strict=True)
        shares += [np.mean(miss**2) / (np.mean(move**2) + TINY) for miss, move in pairs]
    return motion, float(np.sqrt(np.mean(shares)))

"""The kind of data whose laws are sums over atoms and their pairs."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations, combinations_with_replacement, permutations

import numpy as np
import torch

from ..._common import Array
from ..._data.preparation import Dataset
from ..._data.trajectories import spread_out
from ..._dynamics.dynamics import Dynamics
from ..._dynamics.match import measured
from ..._field.learning import FieldFit
from ..._settings import Settings
from ..._terms.expansion import Expansion
from ..._terms.function import Function
from ..._terms.members import Key
from ..._terms.products import Product, product
from ..._terms.splines import DEGREE, Spline
from ..kind import Balance, Tested
from ..sums.fitting import Library
from ..sums.rows import Rows, pooled_scaling
from ..sums.summed import SummedKind
from . import notes as say
from .atoms import Atoms
from .motion import motion_of
from .paces import paces, response_time

_ROWS_PER_TERM = 4  # all the B-splines of a curve stay
_CURVE, _COARSEST = 36, 9  # B-splines
_POOLED, _FEWEST_ROWS = 1_000_000, 4  # pairs, and rows, from which knots are placed
_MIXING = 10  # response times, over which atoms forget their start
_CLOSEST = 20  # of those pairs lie before the first inner knot


class Particles(SummedKind):
    """Atoms, whose positions change at `pace` times the velocities of each species."""

    def __init__(
        self, atoms: Atoms, pace: Array, dataset: Dataset, names: list[str], settings: Settings
    ) -> None:
        super().__init__(atoms, dataset, names, settings)
        self._atoms, self._pace, self._species = atoms, pace, range(len(atoms.labels))

    @classmethod
    def of(cls, atoms: Atoms, rows: Rows, settings: Settings) -> Particles:
        """Return the kind for declared atoms."""
        positions, velocities = np.hsplit(atoms.columns, 2)
        scaling, pace = pooled_scaling(rows.data, [positions, velocities]), paces(atoms, rows.data)
        # A position counts in the distance over which its force acts, not in the size of the box.
        speed = scaling.scale[velocities[0, 0]] * np.abs(pace).mean()
        response = response_time(atoms, rows.data)
        scaling.scale[positions] = min(speed * response, scaling.scale[positions[0, 0]]) or 1.0
        dataset = rows.standardised(scaling, settings)
        sampling = replace(dataset.sampling, is_mixing=rows.data.duration > _MIXING * response)
        return cls(atoms, pace, replace(dataset, sampling=sampling), rows.names, settings)

    @property
    def moving(self) -> Array:
        return self._atoms.columns[:, self._atoms.n_axes :].ravel()

    def _term(self, species: int, *places: int) -> Product:
        """Return a product of some of an atom's positions and velocities."""
        return product(*(self.variables((species, place)) for place in places))

    @property
    def _kinetic(self) -> list[Product]:
        return [(self.variables(self._atoms.squared_speed(s)),) for s in self._species]

    def libraries(self) -> Iterator[Library]:
        """Yield the momenta and the energy and, in the open, angular momenta and a trap."""
        k, is_open = self._atoms.n_axes, not self._atoms.box
        for a in range(k):
            yield Library("a momentum", [self._term(s, k + a) for s in self._species])
        for pair in combinations(range(k), 2) if is_open else ():
            turns = [self._term(s, a, k + b) for s in self._species for a, b in permutations(pair)]
            yield Library("an angular momentum", turns)
        terms = self._kinetic
        for a in range(k) if is_open else ():
            terms += [self._term(s, *[a] * n) for s in self._species for n in (1, 2)]
        if len(terms) <= self._budget:
            yield Library("the energy", terms, lambda: self._potentials, self._kinetic)

    @property
    def _budget(self) -> int:
        """The number of terms that the rows can tell apart."""
        return (len(self.sums.rows) - self.dataset.data.n_runs) // _ROWS_PER_TERM

    @property
    def _pairs(self) -> list[Key]:
        return [self._atoms.distance(*p) for p in combinations_with_replacement(self._species, 2)]

    @property
    def _n_plain(self) -> int:
        """The number of the energy's terms beside its potentials."""
        return len(self._species) * (1 if self._atoms.box else 1 + 2 * self._atoms.n_axes)

    @property
    def _curve_size(self) -> int:
        return min((self._budget - self._n_plain) // len(self._pairs), _CURVE)

    @cached_property
    def _potentials(self) -> list[list[Spline]]:
        """One set of curves, with one for each pair of species that meet; or none."""
        if self.settings.degree is not None or self._curve_size < _COARSEST:
            return []
        atoms, data, found = self._atoms, self.dataset.data, []
        rows = spread_out(len(data), max(_POOLED // atoms.size, _FEWEST_ROWS))
        view = atoms.view(torch.from_numpy(self.scaling.restore(data.inputs[rows])))
        for key in self._pairs:
            distances = view.variable(key)
            r = distances[view.weights(key).expand_as(distances) > 0].numpy()
            if len(r) > 2 * _CLOSEST:
                breaks = pair_breaks(r, self._curve_size, atoms.cutoff)
                distance = self.variables(key, (float(r.min()), breaks[-1]))
                found.append(self.variables.curve(distance, breaks))
        return [found] if found else []

    def rate_terms(self) -> tuple[Sequence[Product], Sequence[Product]]:
        """A drive may push the atoms along an axis, or heat them. Friction drains their speed."""
        k = self._atoms.n_axes
        pushes = [self._term(s, k + a) for s in self._species for a in range(k)]
        return pushes + self._kinetic, self._kinetic

    def symbols(self) -> Sequence[dict[str, Key]]:
        return [{"r": key} for key in self._pairs]

    def lead(self, terms: Sequence[Product], lively: Sequence[int]) -> tuple[int, float] | None:
        """Beside v**2 / 2, a potential is in the units that its forces have."""
        kinetic = [terms.index(term) for term in self._kinetic if term in terms]
        if kinetic and len(kinetic) < len(terms):
            return kinetic[0], 0.5
        return min(lively, key=lambda k: terms[k][0].columns), 1.0

    def dynamics(
        self, kept: Sequence[Function], hints: Sequence[Function], balances: Sequence[Balance]
    ) -> FieldFit[Dynamics]:
        failed = self.history.failed
        # A leaking law that is kept comes without its rate, but the atoms still feel the friction.
        leaks = [
            (c.law, c.rate.of(c.law))
            for c in failed
            if c.rate and isinstance(c.law, Expansion) and any(c.law is hint for hint in hints)
        ]
        others = (*hints, *(c.law for c in failed))
        laws = [*balances, *leaks, *((law, None) for law in others)]
        motion = motion_of(self._atoms, self._pace, self.dataset, laws)
        return FieldFit(*measured(motion, self.dataset))

    def notes(self, found: Sequence[Tested], field_error: float) -> list[str]:
        rows_needed = 0
        if self.settings.degree is None and self._curve_size < _COARSEST:
            rows_needed = _ROWS_PER_TERM * (_COARSEST * len(self._pairs) + self._n_plain) + 1
        return say.of_atoms(self._atoms, rows_needed) + say.of_paces(self._atoms, self._pace)


def pair_breaks(r: Array, size: int, cutoff: float) -> list[float]:
    """Return the breaks of `size` B-splines for a potential of the distances r.

    They are spaced by ratio, since potentials are steepest where atoms are closest. Pairs on other
    rows come closer still, so the first piece reaches as far again below the data.
    """
    first, end = np.partition(r, _CLOSEST)[_CLOSEST], cutoff if cutoff < np.inf else r.max()
    start = float(max(2 * r.min() - first, r.min() / 2))
    return [start, *np.geomspace(first, end, size - DEGREE).tolist()]

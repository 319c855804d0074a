"""Atoms of several species, in a periodic box or in the open."""

from __future__ import annotations

from collections.abc import Callable, Collection, Hashable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import sympy
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from ..._common import Array, counted
from ..._terms.integrals import indexed_sum
from ..._terms.members import AXES, Arrays, Key, Members, TorchForm, placed, shared_units
from ..._terms.modules.quantities import Inputs
from ..._terms.modules.sums import Viewer
from .neighbours import kind_of, kinds_of, neighbours, recorded_neighbours, tree_of

NEIGHBOURS = 130  # within the cutoff; in a dense liquid they reach to 3.4 diameters


@dataclass(frozen=True, eq=False)
class Atoms(Members):
    """`columns` holds each atom's places among the states: its position, and then its velocity.

    A variable's key is a species and one of those places, or the next for the squared speed.
    The key of a pair's distance is its two species, and then 0.
    """

    columns: Array
    species: Array  # each atom's place in `labels`
    labels: tuple[str, ...]
    box: tuple[float, ...]  # empty in the open
    cutoff: float = np.inf  # beyond which atoms do not interact

    def __post_init__(self) -> None:
        if self.columns.shape not in [(len(self.species), 2 * k) for k in (1, 2, 3)]:
            raise ValueError("the columns do not match the atoms")

    @property
    def n_axes(self) -> int:
        return self.columns.shape[1] // 2

    @property
    def size(self) -> int:
        """About how many pairs a row has."""
        n = len(self.species)
        return n * (n if self.cutoff == np.inf else NEIGHBOURS) // 2

    @cached_property
    def states(self) -> tuple[int, ...]:
        return tuple(np.sort(self.columns, axis=None).tolist())

    def squared_speed(self, species: int) -> Key:
        """Return the key of that variable of one species."""
        return species, 2 * self.n_axes

    def distance(self, first: int, second: int) -> Key:
        """Return the key of that variable of the pairs of two species."""
        return min(first, second), max(first, second), 0

    def is_pair(self, key: Key) -> bool:
        return len(key) == 3

    def is_square(self, key: Key) -> bool:
        return key == self.squared_speed(key[0])

    def is_linear(self, key: Key) -> bool:
        return not (self.is_pair(key) or self.is_square(key))

    def group(self, key: Key) -> Hashable:
        return self, key[:-1]

    def cutoff_of(self, key: Key) -> float:
        return self.cutoff if self.is_pair(key) else np.inf

    def tree(self, positions: Array) -> cKDTree:
        return tree_of(positions, self.box)

    @cached_property
    def arrays(self) -> dict[str, Array]:
        """The numbers that a view needs, by name."""
        n = len(self.labels)
        arrays = {"places": self.columns.T, "box": np.array(self.box, float)}
        arrays |= {f"atoms{s}": np.flatnonzero(self.species == s) for s in range(n)}
        if self.cutoff < np.inf:
            return arrays | {"species": self.species, "cutoff": np.array(self.cutoff, float)}
        pairs = np.array(np.triu_indices(len(self.species), 1))
        kinds = kinds_of(pairs, self.species)
        return arrays | {f"pairs{k}": pairs[None, :, kinds == k] for k in range(kind_of(0, n))}

    def view(self, x: Tensor, arrays: Arrays | None = None) -> AtomsView:
        """Return the atoms on rows x. A module passes its own tensors as `arrays`."""
        if arrays is None:
            return AtomsView(self, x, self.arrays, neighbours)
        return AtomsView(self, x, arrays, recorded_neighbours)

    def torch_form(self, inputs: Inputs) -> TorchForm:
        """Return the atoms as a part of a module, with one unit of length and one of speed."""
        units = shared_units(inputs.units, np.hsplit(self.columns, 2))
        own = units[self.columns[0]].tolist()
        length, by_place = own[0], [*own, own[-1] ** 2]
        box = tuple(side / length for side in self.box)
        atoms = replace(self, box=box, cutoff=self.cutoff / length)
        form = self.n_axes, len(self.labels), len(box), bool(self.cutoff < np.inf)
        viewer = Viewer(atoms, form, inputs.units / units, atoms.arrays)
        return TorchForm(viewer, lambda key: length if self.is_pair(key) else by_place[key[1]])

    def label(self, key: Key) -> str:
        if self.is_pair(key):
            return "r"
        axes = AXES[: self.n_axes]
        return [*axes, *(f"v{axis}" for axis in axes), "v"][key[1]]

    def symbol(self, key: Key, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        symbol = sympy.Symbol(self.label(key))
        return symbol**2 if self.is_square(key) else symbol

    def noun(self, key: Key) -> str:
        return "pair" if self.is_pair(key) else "atom"

    def _species_of(self, key: Key) -> list[str]:
        """Return the labels of a variable's one species or two, if there are several."""
        return [self.labels[s] for s in key[:-1]] if len(self.labels) > 1 else []

    def in_words(self, key: Key) -> str:
        species = "-".join(self._species_of(key))
        if self.is_pair(key):
            return f"{species} pairs".lstrip()
        atoms = counted(int(np.sum(self.species == key[0])), "atom")
        return f"{atoms} ({species})" if species else atoms

    caption = in_words

    def whole(self, key: Key, summand: sympy.Expr, own: Collection[sympy.Symbol]) -> sympy.Expr:
        mark = "".join(f"_{label}" for label in self._species_of(key))
        if self.is_pair(key):
            return indexed_sum(summand, own, mark, sympy.Symbol(f"n_pairs{mark}"))
        return indexed_sum(summand, own, mark, int(np.sum(self.species == key[0])))


def nearest_image(gaps: Tensor, box: tuple[float, ...]) -> Tensor:
    """Return the shortest gaps that differ from those given by whole sides of the box."""
    return _wrapped(gaps, gaps.new_tensor(box)) if box else gaps


def _wrapped(gaps: Tensor, sides: Tensor) -> Tensor:
    return gaps - sides * (gaps.detach() / sides).round()


class AtomsView:
    """It holds the states with the atoms last: (rows, positions and velocities, atoms)."""

    def __init__(
        self, atoms: Atoms, x: Tensor, arrays: Arrays, search: Callable[..., list[Tensor]]
    ) -> None:
        self._atoms, self._arrays, self._search = atoms, arrays, search
        self._states = x[:, placed(arrays["places"], x)]
        self._neighbours: list[Tensor] = []
        self._known: dict[Key, tuple[Tensor, Tensor]] = {}

    def _array(self, name: str) -> Tensor:
        return placed(self._arrays[name], self._states)

    def variable(self, key: Key) -> Tensor:
        if self._atoms.is_pair(key):
            return self._pairs_of(key)[0]
        own = self._array(f"atoms{key[0]}")
        if self._atoms.is_square(key):
            return self._states[:, self._atoms.n_axes :].index_select(2, own).square().sum(1)
        return self._states[:, key[1]].index_select(1, own)

    def weights(self, key: Key) -> Tensor:
        """Return 1 for a member, and 0 for what only fills up a row's list of pairs."""
        return self._pairs_of(key)[1] if self._atoms.is_pair(key) else self._states.new_ones(())

    def _pairs_of(self, key: Key) -> tuple[Tensor, Tensor]:
        if key not in self._known:
            self._known[key] = self._pairs(kind_of(*key[:2]))
        return self._known[key]

    def _pairs(self, kind: int) -> tuple[Tensor, Tensor]:
        """Return the distances of the pairs of one kind, and their weights."""
        positions = self._states[:, : self._atoms.n_axes]
        if "cutoff" not in self._arrays:
            return self._distances(positions, self._array(f"pairs{kind}")), positions.new_ones(())
        if not self._neighbours:
            medium = [self._array(name) for name in ("species", "box", "cutoff")]
            n_kinds = kind_of(0, len(self._atoms.labels))
            self._neighbours = self._search(positions.detach().transpose(1, 2), *medium, n_kinds)
        pairs = self._neighbours[kind]
        is_pair = pairs[:, 0] < pairs[:, 1]
        distances = torch.where(is_pair, self._distances(positions, pairs), self._array("cutoff"))
        return distances, is_pair.to(distances.dtype)

    def _distances(self, positions: Tensor, pairs: Tensor) -> Tensor:
        shape = positions.shape[0], self._atoms.n_axes, -1
        first, second = (positions.gather(2, ends.expand(shape)) for ends in pairs.split(1, dim=1))
        gaps = first - second
        if self._atoms.box:
            gaps = _wrapped(gaps, self._array("box")[:, None])
        # The floor leaves atoms in one place a finite gradient.
        return gaps.square().sum(1).clamp(min=torch.finfo(gaps.dtype).tiny).sqrt()

"""Atoms of several species, in a periodic box or in the open."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from .._common import Array
from .._compute import to_numpy
from .grid import AXES
from .terms import Key

NEIGHBOURS = 130  # within the cutoff; in a dense liquid they reach to 3.4 diameters


@dataclass(frozen=True, eq=False)
class Atoms:
    """`columns` holds each atom's places among the states: its position, and then its velocity.

    A variable's key is a species and one of those places, or the next for the squared speed.
    A curve's key is two species.
    """

    columns: Array
    species: Array  # each atom's place in `labels`
    labels: tuple[str, ...]
    box: tuple[float, ...]  # empty in the open
    cutoff: float = np.inf

    def __post_init__(self) -> None:
        if self.columns.shape not in [(len(self.species), 2 * k) for k in (1, 2, 3)]:
            raise ValueError("the columns do not match the atoms")

    @property
    def n_axes(self) -> int:
        return self.columns.shape[1] // 2

    @property
    def size(self) -> int:
        n = len(self.species)
        return n * (n if self.cutoff == np.inf else NEIGHBOURS) // 2

    def label(self, key: Key) -> str:
        axes = AXES[: self.n_axes]
        return [*axes, *(f"v{axis}" for axis in axes), "v"][key[1]]

    def is_square(self, key: Key) -> bool:
        return key[1] == 2 * self.n_axes

    def tree(self, positions: Array) -> cKDTree:
        if not self.box:
            return cKDTree(positions)
        return cKDTree(positions % self.box % self.box, boxsize=self.box)  # -1e-17 % L is L

    def pairs(self, positions: Tensor) -> Array:
        """Return the pairs within the cutoff on some rows, as (3, pairs): the row and two atoms."""
        if self.cutoff == np.inf:
            found = [np.array(np.triu_indices(len(self.species), 1))] * len(positions)
        else:
            trees = map(self.tree, to_numpy(positions))
            found = [tree.query_pairs(self.cutoff, output_type="ndarray").T for tree in trees]
        rows = np.repeat(np.arange(len(found)), [pairs.shape[1] for pairs in found])
        return np.vstack([rows, np.hstack(found)])

    def view(self, x: Tensor) -> AtomsView:
        return AtomsView(self, x[:, torch.tensor(self.columns, device=x.device)])


def nearest_image(gaps: Tensor, box: tuple[float, ...]) -> Tensor:
    if not box:
        return gaps
    sides = gaps.new_tensor(box)
    return gaps - sides * (gaps.detach() / sides).round()


class AtomsView:
    def __init__(self, atoms: Atoms, states: Tensor) -> None:
        self._atoms, self._states, self._distances = atoms, states, dict[Key, tuple[Tensor, ...]]()

    def _index(self, array: Array) -> Tensor:
        return torch.tensor(array, device=self._states.device)

    def variable(self, key: Key) -> Tensor:
        own = self._states[:, self._index(np.flatnonzero(self._atoms.species == key[0]))]
        if self._atoms.is_square(key):
            return own[..., self._atoms.n_axes :].square().sum(2)
        return own[..., key[1]]

    def total(self, values: Tensor) -> Tensor:
        return values.sum(1)

    @cached_property
    def _pairs(self) -> tuple[Array, Array]:
        """The pairs, and a number for the two species of each."""
        atoms = self._atoms
        pairs = atoms.pairs(self._states[..., : atoms.n_axes])
        first, second = atoms.species[pairs[1:]]
        return pairs, np.minimum(first, second) * len(atoms.labels) + np.maximum(first, second)

    def argument(self, key: Key) -> tuple[Tensor, Tensor, Tensor]:
        if key not in self._distances:
            atoms, (pairs, kinds) = self._atoms, self._pairs
            is_own = kinds == key[0] * len(atoms.labels) + key[1]
            row, first, second = self._index(pairs.compress(is_own, axis=1))
            flat, start = self._states[..., : atoms.n_axes].flatten(0, 1), row * len(atoms.species)
            gaps = flat.index_select(0, start + first) - flat.index_select(0, start + second)
            self._distances[key] = nearest_image(gaps, atoms.box).norm(dim=1), row
        distances, row = self._distances[key]
        return distances, row, distances.new_ones(())

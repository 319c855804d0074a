"""The search for the pairs of atoms within a cutoff."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch
from scipy.spatial import cKDTree
from torch import Tensor

from ..._common import Array
from ..._compute import to_numpy

_FEWEST = 2  # places in a list; a compiler treats shorter axes as special cases


def tree_of(positions: Array, box: Sequence[float]) -> cKDTree:
    """Return a k-d tree of positions (atoms, axes), which is periodic if there is a box."""
    if not len(box):
        return cKDTree(positions)
    return cKDTree(positions % box % box, boxsize=box)  # -1e-17 % L is L


def kinds_of(pairs: Array, species: Array) -> Array:
    """Number pairs (2, pairs) by their species, as `kind_of` does."""
    first, second = species[pairs]
    return kind_of(np.minimum(first, second), np.maximum(first, second))


def kind_of(lower: Any, higher: Any) -> Any:
    """Number the pairs of species from 0: (0, 0), (0, 1), (1, 1), (0, 2), ..."""
    return higher * (higher + 1) // 2 + lower


def neighbours(
    positions: Tensor, species: Tensor, box: Tensor, cutoff: Tensor, n_kinds: int
) -> list[Tensor]:
    """Return the pairs of each kind, shape (rows, 2, pairs), for positions (rows, atoms, axes).

    A pair's first atom has the lower number. Rows with fewer pairs are filled up with (1, 0).
    """
    labels, sides, reach = species.cpu().numpy(), to_numpy(box).tolist(), float(cutoff)
    found: list[list[Array]] = [[] for _ in range(n_kinds)]
    for row in to_numpy(positions):
        tree = tree_of(row if np.isfinite(row).all() else row[:0], sides)
        pairs = tree.query_pairs(reach, output_type="ndarray").T
        if n_kinds == 1:
            found[0].append(pairs)
        else:
            kinds = kinds_of(pairs, labels)
            for kind, own in enumerate(found):
                own.append(pairs.compress(kinds == kind, axis=1))
    return [torch.from_numpy(_stacked(own)).to(positions.device) for own in found]


def _stacked(lists: list[Array]) -> Array:
    table = np.empty(
        (len(lists), 2, max([_FEWEST, *(pairs.shape[1] for pairs in lists)])), np.int64
    )
    for row, pairs in zip(table, lists, strict=True):
        row[:, : pairs.shape[1]], row[:, pairs.shape[1] :] = pairs, [[1], [0]]
    return table


# As an operator, the search is one step of a trace or an export, which every call takes anew.
recorded_neighbours = torch.library.custom_op(
    "skconserve::neighbours",
    neighbours,
    mutates_args=(),
    schema="(Tensor positions, Tensor species, Tensor box, Tensor cutoff, int n_kinds) -> Tensor[]",
)


@recorded_neighbours.register_fake
def _shapes(
    positions: Tensor, species: Tensor, box: Tensor, cutoff: Tensor, n_kinds: int
) -> list[Tensor]:
    sizes = (torch.library.get_ctx().new_dynamic_size(min=_FEWEST) for _ in range(n_kinds))
    return [positions.new_empty((positions.shape[0], 2, n), dtype=torch.int64) for n in sizes]


@recorded_neighbours.register_vmap
def _batched(info: Any, in_dims: Any, positions: Tensor, *rest: Any) -> tuple[Any, Any]:
    if any(dim is not None for dim in in_dims[1:]):
        raise RuntimeError(
            "Laws with a cutoff can be mapped over rows, but not over their buffers."
        )
    positions = positions.movedim(in_dims[0], 0)
    found = recorded_neighbours(positions.flatten(0, 1), *rest)
    return [pairs.unflatten(0, positions.shape[:2]) for pairs in found], [0] * len(found)

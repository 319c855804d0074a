"""Find the simplest law among the many sums of a library that are equally well conserved.

Once there are two laws, every mixture of them fits as well, so `select` would return whichever its
path meets. This module rotates within the conserved space instead: to few terms, low degrees and
one sign. It needs only the library's Gram matrices.
"""

from __future__ import annotations

from bisect import bisect_left
from typing import Any

import numpy as np
import torch
from torch import Tensor

from ...._common import Array, solved
from ...._compute import Compute, to_numpy
from ...._solve.quotient.rayleigh import LEAST_PROJECTED_SHARE, Pencil

_PIVOTS = 12
_MOST_PATTERNS = 5
LONGEST = 1000  # terms of a sparse law
_SIGNIFICANT = 0.01  # of the largest coefficient


def sparse_vectors(space: Array, pivots: Array, costs: Array) -> Array:
    """For each pivot, return a sparse vector in the span of `space` with a 1 there.

    Reweighted least squares approaches the count of terms. Each pivot is also tried with a price
    on negative entries, since of two equally short laws the sum is the one people know.
    """
    frame = np.linalg.qr(space)[0]
    prices = np.repeat([1.0, 1000.0], len(pivots))[:, None]
    pivots = np.tile(pivots, 2)
    weights = np.tile(costs, (len(pivots), 1))
    for softness in np.geomspace(0.3, 1e-4, 25 if frame.shape[1] > 1 else 1):
        y = solved(frame.T * weights[:, None] @ frame, frame[pivots][..., None])
        vectors = y[..., 0] @ frame.T
        vectors /= np.abs(vectors).max(1, keepdims=True)
        weights = costs * np.where(vectors < -softness / 3, prices, 1) / (vectors**2 + softness**2)
    return vectors


class Supports:
    """A pencil seen through the terms that people write: the unit columns of triangular `terms`."""

    def __init__(
        self, pencil: Pencil, terms: Array, degrees: Array, longest: int = LONGEST
    ) -> None:
        self.pencil, self._degrees, self._longest = pencil, degrees, longest
        self._tensor = Compute(pencil.within.device).tensor
        self._terms = self._tensor(terms)

    def fit(self, support: list[int]) -> tuple[Array, float]:
        """Return the best new law on these terms, and its quotient."""
        restricted, mixing = self._restricted(support)
        y, quotient = _best_new_law(restricted)
        return to_numpy(torch.linalg.solve_triangular(mixing, y[:, None], upper=True))[
            :, 0
        ], quotient

    def _restricted(self, support: list[int]) -> tuple[Pencil, Tensor]:
        frame, mixing = torch.linalg.qr(self._terms[:, support])
        return self.pencil.restrict(frame), mixing

    def shortlist(self, law: Tensor, slack: float) -> list[list[int]]:
        """Return supports of new laws about as good as `law`, the simplest first.

        Dropping terms may raise a law's quotient by the share `slack`.
        """
        space = torch.column_stack([law, self.pencil.conserved_space(self.pencil.quotient(law))])
        written = to_numpy(torch.linalg.solve_triangular(self._terms, space, upper=True))
        pivots = np.argsort(-np.abs(written[:, 0]))[:_PIVOTS]
        pivots = pivots[np.abs(written[pivots, 0]) > 1e-3 * np.abs(written[:, 0]).max()]
        pivots = pivots[written[pivots, 1:].any(1)]
        vectors = [*sparse_vectors(written[:, 1:], pivots, self._degrees**2.0), written[:, 0]]
        found: dict[tuple[int, ...], tuple[Any, ...]] = {}
        seen: set[bytes] = set()
        vectors.sort(
            key=lambda v: (_pattern(v).sum(), min(np.sum(s * v > _SIGNIFICANT) for s in (1, -1)))
        )
        for vector in vectors:
            if len(seen) == _MOST_PATTERNS:
                break
            pattern = _pattern(vector).tobytes()
            c = self._terms @ self._tensor(vector)
            if pattern in seen or not self.pencil.projected_share(c) > LEAST_PROJECTED_SHARE:
                continue
            seen.add(pattern)
            support = self._prune(vector, self.pencil.quotient(c) * (1 + slack))
            if not support:
                continue
            coefficients, reached = self.fit(support)
            if reached < np.inf:
                minority = min(np.sum(coefficients < 0), np.sum(coefficients > 0))
                degrees = self._degrees[support]
                found[tuple(support)] = (
                    len(support),
                    degrees.max(),
                    minority,
                    degrees.sum(),
                    support[0],
                )
        return [list(support) for support in sorted(found, key=found.__getitem__)]

    def _prune(self, vector: Array, limit: float) -> list[int]:
        """Return the fewest of the largest terms that bring the quotient down to `limit`."""
        order = np.argsort(-np.abs(vector)).tolist()
        fewest, most = 1, min(int(_pattern(vector).sum()), self._longest)
        while True:
            pencil = self._restricted(order[:most])[0]
            if most == len(order) or _best_new_law(pencil)[1] <= limit:
                break
            if most >= self._longest:
                return []
            fewest, most = most + 1, min(4 * most, len(order), self._longest)

        def suffices(n: int) -> bool:
            # The frame is triangular in the terms, so its first n axes span the first n of them.
            return _best_new_law(pencil.leading(n))[1] <= limit

        return sorted(order[: bisect_left(range(most), True, lo=fewest, key=suffices)])


def _pattern(vector: Array) -> Array:
    return np.abs(vector) > _SIGNIFICANT * np.abs(vector).max()


def _best_new_law(pencil: Pencil) -> tuple[Tensor, float]:
    y = pencil.best()
    return y, pencil.quotient(y) if pencil.projected_share(y) > LEAST_PROJECTED_SHARE else np.inf

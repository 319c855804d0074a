"""The choice of terms: stepwise regression by minimum description length.

The score of some terms is ``misfit(squared residual) + sum(lengths)``. Forward selection adds
terms, backward elimination drops them, and an exchange bans one and selects again. All three work
on a table `r` with a column for each term and then the target. Only the inner products of its
columns matter, so it is usually a triangular factor.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
import torch
from scipy.linalg.lapack import dtrtri
from torch import Tensor

from .._common import TINY, Array, chunks
from .._compute import to_numpy
from .regression import Regression, triangle, unit_rows

Term = TypeVar("Term")

PATIENCE = 4  # terms added past the best set, since some pay only together
_MOST_TERMS = 24  # that a search adds; a longer sum only imitates something else
_ILL_CONDITIONED = 1e4  # one over the part of a unit column that lies outside the others
_BATCH = 12  # of so many columns, one of that kind is dropped between two factorisations
_SPANNED = 1e-24  # of a unit column's square; with less left, it adds nothing
_CANCELLED = 1e-11  # of that square; a smaller difference from it has too few digits
_SHORTLIST = 30  # terms that a target may try among very many, of which most are dropped again
_TARGETS = 64  # that make their shortlists at once


class Choice(NamedTuple):
    score: float  # the description length of the terms and of their misfit
    kept: list[int]  # the places of the terms, in order


def select(
    regression: Regression[Term],
    terms: Sequence[Term],
    lengths: Array,
    starts: Sequence[Sequence[Sequence[int]]] | None = None,
    most: int = _MOST_TERMS,
    whitening: float | None = None,
    exchanges: bool = True,
) -> list[Choice]:
    """Return for each target the terms that describe it most briefly, which may be none.

    `lengths` are the terms' description lengths. Each target is searched from no term, and from
    each set of places in its entry of `starts`. No term is added beyond `most`. Without
    `exchanges` the search is several times faster, which suits a first ranking.

    With `whitening`, the terms may be far more than the equations: each target first makes a
    shortlist, on equations that are whitened with that ridge.
    """
    design, targets = regression.design(terms), regression.targets
    if whitening is not None:
        return list(_select_among_many(regression, design, targets, lengths, whitening))
    n, r = len(terms), to_numpy(triangle(design, targets)[0])
    choices = []
    for j in range(len(targets)):
        r[:, n] = r[:, n + j]
        own = [[], *(starts[j] if starts else [])]
        choices.append(_search(regression, r[:, : n + 1], lengths, own, most, exchanges))
    return choices


def _select_among_many(
    regression: Regression[Any], design: Tensor, targets: Tensor, lengths: Array, ridge: float
) -> Iterator[Choice]:
    """Yield each target's choice from the terms that forward selection shortlists for it."""
    design = unit_rows(design)[0]
    columns, aims = (rows.cpu().numpy() for rows in whitened(design, targets, ridge))
    most = min(_SHORTLIST, regression.freedom // 4 + 1)
    # One of many true terms gains little alone, so a shortlist must not favour the short ones.
    alike = np.full(len(lengths), lengths.min())
    for part in chunks(len(targets), _TARGETS):
        shortlists = forward(regression, columns.T, aims[part], [], alike, most, patience=most)
        for at, target in zip(map(sorted, shortlists), targets[part], strict=True):
            r = to_numpy(triangle(design[at], target)[0])
            score, kept = _search(regression, r, lengths[at], [range(len(at))], 0, exchanges=False)
            yield Choice(score, [at[k] for k in kept])


def whitened(design: Tensor, targets: Tensor, ridge: float) -> tuple[Tensor, Tensor]:
    """Return unit columns and targets, with the equations mixed to part nearly parallel columns.

    `ridge` is a share of the mean eigenvalue, below which directions are not blown up further.
    """
    products = design.T @ design
    products.diagonal().add_(ridge * products.diagonal().mean() + TINY)
    factor = torch.linalg.cholesky(products).mT
    columns, aims = (
        torch.linalg.solve_triangular(factor, rows, upper=True, left=False)
        for rows in (design, targets)
    )
    return unit_rows(columns)[0], unit_rows(aims)[0]


def _search(
    regression: Regression[Any],
    r: Array,
    lengths: Array,
    starts: Sequence[Sequence[int]],
    most: int,
    exchanges: bool,
) -> Choice:
    """Return the best choice that adding, dropping and exchanging terms reach from some starts."""

    def scored(kept: list[int]) -> Choice:
        return Choice(misfit_of(regression, r, kept) + lengths[kept].sum(), sorted(kept))

    def completed(kept: list[int], prices: Array) -> Choice:
        longer = extend(regression, r, kept, prices, most)
        return scored(eliminate(regression, r, longer, lengths))

    pruned = {tuple(sorted(eliminate(regression, r, start, lengths))) for start in starts}
    best = min(completed(list(start), lengths) for start in pruned)
    waiting = list(best.kept)
    while exchanges and waiting and len(best.kept) < most:
        banned, prices = waiting.pop(), lengths.copy()
        prices[banned] = np.inf
        rival = completed([k for k in best.kept if k != banned], prices)
        if rival.score < best.score - 1:
            best, waiting = rival, list(rival.kept)
    return min(best, scored([]))


def _factor(r: Array, kept: Sequence[int]) -> Array:
    return np.asarray(np.linalg.qr(r[:, [*kept, -1]], mode="r"))


def squared_residual(r: Array, kept: Sequence[int]) -> float:
    """Return what some columns leave of the target, squared."""
    return float(_factor(r, kept)[-1, -1] ** 2)


def misfit_of(regression: Regression[Any], r: Array, kept: Sequence[int]) -> float:
    """Return the description length of what some columns leave of the target."""
    return float(regression.misfit(squared_residual(r, kept), len(kept)))


def eliminate(
    regression: Regression[Any], r: Array, kept: Sequence[int], lengths: Array
) -> list[int]:
    """Return the columns left by backward elimination, which goes by their Wald statistics.

    A column of length 0 is never dropped, and nor is the last one.
    """
    places, is_done = np.array(kept, int), False
    small = r[:, [*kept, -1]]
    while not is_done and len(places) > 1 and lengths[places].any():
        small = np.asarray(np.linalg.qr(small, mode="r"))
        # A column that the others span is then dropped at no cost.
        np.fill_diagonal(small, np.where(small.diagonal() == 0, _SPANNED, small.diagonal()))
        stays, is_done = _worth_keeping(regression, small, lengths[places])
        places, small = places[stays], small[:, np.append(stays, True)]
    return list(places.tolist())


def _worth_keeping(regression: Regression[Any], r: Array, lengths: Array) -> tuple[Array, bool]:
    """Drop idle columns of a triangular factor; return which stay, and whether that is final.

    Each drop updates the factor's inverse. That loses digits if the others nearly span the column,
    so after a few such drops the rest must be factored afresh.
    """
    n, stays, n_inexact = len(lengths), np.ones(len(lengths), bool), 0
    inverse, target, squares = dtrtri(r[:-1, :-1])[0], r[:-1, -1], r[-1, -1] ** 2
    is_open = lengths > 0
    for n_left in range(n, 1, -1):
        norms = np.sqrt(np.einsum("kn,kn->k", inverse, inverse)) + TINY
        rises = (inverse @ target / norms) ** 2
        gains = np.where(is_open, lengths - regression.misfit(squares + rises, n_left - 1), -np.inf)
        k = int(gains.argmax())
        if not gains[k] + regression.misfit(squares, n_left) > 0:
            break
        axis = inverse[k] / norms[k]
        inverse -= (inverse @ axis)[:, None] * axis
        target = target - axis @ target * axis
        squares, stays[k], is_open[k] = squares + rises[k], False, False
        n_inexact += norms[k] > _ILL_CONDITIONED
        if n_inexact > n // _BATCH:
            break
    return stays, n_inexact == 0


def extend(
    regression: Regression[Any],
    r: Array,
    kept: Sequence[int],
    lengths: Array,
    most: int | None = None,
) -> list[int]:
    """Return `kept` and the columns that forward selection adds, the last few of which are idle."""
    half = regression.freedom // 2
    most = half if most is None else min(most, half)
    return forward(regression, r[:, :-1], r[None, :, -1], kept, lengths, most, PATIENCE)[0]


def forward(
    regression: Regression[Any],
    columns: Array,
    targets: Array,
    kept: Sequence[int],
    lengths: Array,
    most: int,
    patience: int,
) -> list[list[int]]:
    """Return for each target `kept`, and the columns that orthogonal least squares adds to them.

    A target stops at `most` columns, once nothing more could pay, or when `patience` columns in a
    row have not paid. `columns` has shape (equations, terms), and is only ever multiplied by one
    vector for each target and step, so it may be very wide.
    """
    if len(kept) >= min(most, len(lengths)):
        return [list(kept) for _ in targets]
    frame = np.linalg.qr(columns[:, kept])[0].T
    residuals = targets - targets @ frame.T @ frame
    residuals -= residuals @ frame.T @ frame
    left = np.einsum("en,en->n", columns, columns) - np.sum((frame @ columns) ** 2, axis=0)
    paths = [
        _Path(regression, columns, lengths, kept, frame, residual, moments, left)
        for residual, moments in zip(residuals, residuals @ columns, strict=True)
    ]
    active = paths
    for _ in range(most - len(kept)):
        active = [path for path in active if path.waited < patience and path.add_best()]
        if not active:
            break
        axes = np.array([path.frame[-1] for path in active])
        for path, along in zip(active, axes @ columns, strict=True):
            path.project(along)
    return [path.kept for path in paths]


class _Path:
    """One target's forward selection. `frame` has an orthonormal row for each column kept.

    Of each column's part outside that frame, `left` is the square, and `moments` the product with
    the `residual`.
    """

    def __init__(
        self,
        regression: Regression[Any],
        columns: Array,
        lengths: Array,
        kept: Sequence[int],
        frame: Array,
        residual: Array,
        moments: Array,
        left: Array,
    ) -> None:
        self.kept, self.frame, self.waited = list(kept), frame, 0
        self._misfit, self._columns, self._prices = regression.misfit, columns, lengths.copy()
        self._residual, self._moments, self._left = residual, moments, left.copy()
        self._prices[self.kept], self._left[self.kept] = np.inf, np.inf
        self._debt = 0.0  # by which the score exceeds its lowest so far
        self._bound = self._misfit(0.0) + self._prices.min()  # no further column ends below it

    def add_best(self) -> bool:
        """Add the column that gives the lowest score, and tell whether any was worth trying."""
        squares = float(self._residual @ self._residual)
        now = self._misfit(squares)
        if not now > self._bound:
            return False
        if len(at := np.flatnonzero(self._left < _CANCELLED)):
            parts = self._outside(self._columns[:, at].T)
            self._left[at], self._moments[at] = np.sum(parts**2, axis=1), parts @ self._residual
        then = squares - self._moments**2 / (self._left + _SPANNED)
        scores = self._misfit(np.maximum(then, np.finfo(float).eps * squares)) + self._prices
        k = int(scores.argmin())
        if not np.isfinite(scores[k]):
            return False
        axis = self._outside(self._columns[:, k])
        self.frame = np.vstack([self.frame, axis / np.sqrt(axis @ axis + _SPANNED)])
        self.kept.append(k)
        self._prices[k] = self._left[k] = np.inf
        self._debt = max(self._debt + scores[k] - now, 0)
        self.waited = self.waited + 1 if self._debt > 0 else 0
        return True

    def project(self, along: Array) -> None:
        """Take the newest axis out of all else; `along` is its product with each column."""
        share = self.frame[-1] @ self._residual
        self._residual = self._residual - share * self.frame[-1]
        self._moments -= share * along
        self._left -= along**2

    def _outside(self, vectors: Array) -> Array:
        """Return the vectors' parts outside the frame. Nearly parallel ones need two passes."""
        for _ in range(2):
            vectors = vectors - vectors @ self.frame.T @ self.frame
        return vectors

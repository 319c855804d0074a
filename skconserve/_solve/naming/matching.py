"""Fit skeletons to a curve, by batched Levenberg-Marquardt with variable projection.

The curve is given as a least-squares problem: a function with the values f at the nodes leaves
the law the quotient ``rest + |matrix @ f - target|**2``. So a name is judged by what the data
say of the curve, and what the law's other terms could make up for costs nothing.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from math import prod

import numpy as np
import torch
from torch import Tensor

from ..._common import TINY, Array, chunks
from ..._compute import Compute, to_numpy
from ..._terms.products import PER_SYMBOL, PER_TERM
from ..gauss_newton import NUDGE, batched_gauss_newton
from .batch import Batch
from .grammar import LINKS, Atom, Skeleton, broad_atoms, broad_sums, skeletons

Stem = tuple[tuple[Atom, ...], Array]  # a sum of atoms, and its parameters

# The powers of t that may stand beside a skeleton; -2 is the square about the user's zero.
BESIDE: tuple[tuple[int, ...], ...] = ((), (1, 2), (1,), (-2,))
HIGHEST_DEGREE = 8
_TIERS = (60, 200)  # skeletons after which the search may end
_STEMS = 2  # atoms from which sums are grown
_MOST_STARTS = 48
_ROUNDS = ((3, 0.3), (5, 0.3), (16, 1.0))  # steps, and the share that then goes on
_EFFORT = 3  # times the steps, and its square times the starts, for sums with many constants
_FEWEST = 12  # fits that go on in any case
_ROWS = 3000  # that are evaluated at once
_SPANNED = 1e-13  # an atom with less than this share left is rounding
_IDLE = 0.3  # of a description length; a smaller change decides nothing


@dataclass(frozen=True)
class Curve:
    nodes: Array
    matrix: Array
    target: Array
    misfit: Callable[[Array | float], Array]  # the description length of a squared residual

    def powers(self, degrees: Sequence[int]) -> Array:
        """Return the constant and some powers at the nodes, (powers, nodes)."""
        t = self.nodes
        s = (t - t.mean()) / np.ptp(t)
        return np.array([s**n if n >= 0 else (t / np.abs(t).max()) ** -n for n in (0, *degrees)])


@dataclass(frozen=True)
class Name:
    score: float
    skeleton: Skeleton | None  # None for a polynomial
    parameters: Array
    degrees: tuple[int, ...]

    @property
    def length(self) -> float:
        return (self.skeleton.length if self.skeleton else 0) + polynomial_length(self.degrees)


def polynomial_length(degrees: Sequence[int]) -> float:
    """Return the description length of some powers of a curve's argument."""
    return sum(PER_TERM + PER_SYMBOL * (1 + abs(n)) / 2 for n in degrees)


@cache
def _grid(skeleton: Skeleton, most: int) -> Array:
    sizes = [len(starts) for starts in skeleton.starts]
    drawn = np.random.default_rng(0).permutation(prod(sizes))[:most]
    places = zip(skeleton.starts, np.unravel_index(drawn, [*sizes, 1]), strict=False)
    return np.reshape([np.take(s, at) for s, at in places], (len(sizes), len(drawn))).T


@dataclass(frozen=True)
class _Trials:
    """Skeletons by their place in `kinds`, each with its parameters and its powers in `BESIDE`."""

    kinds: Sequence[Skeleton]
    which: Array
    beside: Array
    parameters: Array

    def take(self, at: Array | slice) -> _Trials:
        return _Trials(self.kinds, self.which[at], self.beside[at], self.parameters[at])

    @property
    def lengths(self) -> Array:
        own = np.array([kind.length for kind in self.kinds])[self.which]
        return own + np.array([*map(polynomial_length, BESIDE)])[self.beside]


class Matcher:
    def __init__(self, curve: Curve, compute: Compute) -> None:
        self._curve, self._compute = curve, compute
        self._t, self._matrix = compute.tensor(curve.nodes), compute.tensor(curve.matrix.T)
        frames = np.zeros((len(BESIDE), 1 + max(map(len, BESIDE)), len(curve.target)))
        for frame, degrees in zip(frames, BESIDE, strict=True):
            found = self._frame(degrees)
            frame[: len(found)] = found
        self._frames = compute.tensor(frames)
        self._targets = compute.tensor(curve.target - (frames @ curve.target)[:, None] @ frames)[
            :, 0
        ]
        self._has_parabola = torch.equal(self._targets[0], self._targets[1])
        self._size = float(np.linalg.norm(curve.matrix))
        squares = np.geomspace(1e-30, 1, 60)
        n_idle = int(np.sum(curve.misfit(squares) < curve.misfit(0.0) + _IDLE))
        self._idle = float(squares[max(n_idle - 1, 0)])

    def _frame(self, degrees: Sequence[int]) -> Array:
        """Return a frame of what some powers add; those that the law holds already add nothing."""
        rows = self._curve.powers(degrees) @ self._curve.matrix.T
        _, values, axes = np.linalg.svd(rows, full_matrices=False)
        return axes[values > _SPANNED * np.linalg.norm(self._curve.matrix)]

    def names(self) -> Iterator[tuple[list[Name], float]]:
        """Yield lots of ever longer names, the best first, and the length of those to come."""
        # A parabola in one link, as most bonds are, has as few constants as the shortest have.
        bonds = [kind for kind in skeletons() if kind.is_bond]
        kinds, seen = [kind for kind in skeletons() if not kind.is_bond], list[Name]()
        lone = [kind for kind in kinds if len(kind.atoms) == 1]
        broad = broad_sums()[len(broad_sums()) // 2]  # the shorter ones have had a try
        likes = [kind for kind in broad_sums() if len(set(kind.atoms)) == 1]
        links = [Atom((link,)) for link in LINKS]

        def whole() -> list[Stem]:
            best = seen[0].skeleton
            return [(best.atoms, seen[0].parameters)] if best and not best.shared else []

        # A sum starts far better from an atom that nearly fits.
        lots: list[tuple[Callable[[], list[Name]], Skeleton]] = [
            (
                lambda: self._polynomials() + self._fitted(kinds[: _TIERS[0]] + bonds),
                kinds[_TIERS[0]],
            ),
            (lambda: self._fitted(kinds[_TIERS[0] : _TIERS[1]]), kinds[_TIERS[1]]),
            (lambda: self._fitted(kinds[_TIERS[1] :]), broad),
            (lambda: self._fitted(lone, effort=_EFFORT - 1), broad),
            (lambda: self._extended(_best_atoms(seen), links), broad),
            (lambda: self._fitted(likes, effort=2 * _EFFORT), broad),
            (
                lambda: self._fitted([k for k in broad_sums() if k not in likes], effort=_EFFORT),
                broad,
            ),
            (lambda: self._extended(_best_atoms(seen), broad_atoms(), _EFFORT), broad),
            (lambda: self._extended(whole(), links), kinds[-1]),
        ]
        for lot, following in lots:
            seen = _in_order(seen + (found := lot()))
            yield _in_order(found), following.length

    def _extended(
        self, stems: Sequence[Stem], atoms: Sequence[Atom], effort: int = 1
    ) -> list[Name]:
        """Return the names of each stem, fitted from its parameters, with one more atom."""
        lots = (([Skeleton((*stem, atom)) for atom in atoms], known) for stem, known in stems)
        return [name for kinds, known in lots for name in self._fitted(kinds, known, effort)]

    def _polynomials(self) -> list[Name]:
        found, target = [], self._curve.target
        for degrees in [(-2,), *(tuple(range(1, n + 1)) for n in range(HIGHEST_DEGREE + 1))]:
            frame = self._frame(degrees)
            misfit = self._curve.misfit(np.sum((target - frame @ target @ frame) ** 2))
            found.append(
                Name(float(misfit) + polynomial_length(degrees), None, target[:0], degrees)
            )
        return found

    def _fitted(
        self, kinds: Sequence[Skeleton], known: Array | None = None, effort: int = 1
    ) -> list[Name]:
        """Return the skeletons' best names, each fitted from the best points of its grid."""
        trials = self._starts(kinds, known, effort)
        for steps, share in _ROUNDS:
            if share == 1 and not self._has_parabola:  # survivors may try other powers beside them
                at = np.repeat(np.arange(len(trials.which)), len(BESIDE))
                beside = np.arange(len(at)) % len(BESIDE)
                trials = _Trials(kinds, trials.which[at], beside, trials.parameters[at])
            trials, squares = self._descend(trials, effort * steps)
            scores = self._curve.misfit(squares) + trials.lengths
            order = np.argsort(scores, kind="stable")[: max(int(share * len(scores)), _FEWEST)]
            trials, scores = trials.take(order), scores[order]
        rows = zip(scores.tolist(), trials.which, trials.parameters, trials.beside, strict=True)
        found = {
            (k, b): Name(score, kinds[k], p[: len(kinds[k].starts)], BESIDE[b])
            for score, k, p, b in reversed(list(rows))
        }
        return [name for name in found.values() if name.score < np.inf]

    def _starts(self, kinds: Sequence[Skeleton], known: Array | None, effort: int) -> _Trials:
        """Return each skeleton's best starts alone, and its best beside a parabola."""
        new = (kind if known is None else Skeleton(kind.atoms[-1:]) for kind in kinds)
        grids = [_grid(kind, effort * _MOST_STARTS) for kind in new]
        known = np.zeros(0) if known is None else known
        which = np.repeat(np.arange(len(kinds)), [len(grid) for grid in grids])
        parameters = np.zeros((len(which), len(known) + max(g.shape[1] for g in grids) + 1))
        parameters[:, : len(known)] = known
        for grid, start in zip(grids, np.searchsorted(which, range(len(kinds))), strict=True):
            parameters[start : start + len(grid), len(known) : len(known) + grid.shape[1]] = grid
        squares = []
        for part in chunks(len(which), _ROWS):
            batch = Batch(kinds, which[part], parameters.shape[1], self._compute)
            atoms = self._whitened(batch, self._compute.tensor(parameters[part]))
            both = [self._residuals(atoms, self._frames[b], self._targets[b]) for b in (0, 1)]
            squares.append(to_numpy(torch.stack(both).square().sum(2).nan_to_num(np.inf)))
        chosen, beside = list[int](), list[int]()
        for b, row in enumerate(np.hstack(squares)):
            if self._has_parabola:
                row[chosen] = np.inf
            rank = np.arange(len(which)) - np.searchsorted(which, which)
            firsts = np.lexsort((row, which))[rank < effort**2]
            chosen += firsts[row[firsts] < 1 / TINY].tolist()
            beside += [b] * (len(chosen) - len(beside))
        return _Trials(kinds, which[chosen], np.array(beside), parameters[chosen])

    def _whitened(self, batch: Batch, parameters: Tensor) -> Tensor:
        atoms = batch.evaluate(self._t, parameters)[0]
        return atoms / (atoms.abs().amax(2, keepdim=True) + TINY) @ self._matrix

    def _residuals(self, atoms: Tensor, frames: Tensor, residual: Tensor) -> Tensor:
        """Return the targets with the powers and then each atom projected out, by Gram-Schmidt."""
        atoms = atoms if self._has_parabola else atoms - atoms @ frames.mT @ frames
        done = list[Tensor]()
        for atom in atoms.unbind(1):
            for axis in done:
                atom = atom - (atom * axis).sum(1, keepdim=True) * axis
            size = atom.norm(dim=1, keepdim=True)
            done.append(atom / torch.where(size > _SPANNED * self._size, size, torch.inf))
            residual = residual - (residual * done[-1]).sum(1, keepdim=True) * done[-1]
        return residual

    def _descend(self, trials: _Trials, steps: int) -> tuple[_Trials, Array]:
        """Return the trials after some Gauss-Newton steps, and their squared residuals."""
        compute, (n, width) = self._compute, trials.parameters.shape
        sizes = np.array([len(kind.starts) for kind in trials.kinds])[trials.which]
        # Each trial is evaluated as it is, and then with one parameter after another nudged.
        owner, nudged = np.nonzero(np.arange(width) < sizes[:, None])
        at = np.append(np.arange(n), owner)
        batch = Batch(trials.kinds, trials.which[at], width, compute)
        nudges = compute.tensor(np.vstack([np.zeros((n, width)), NUDGE * np.eye(width)[nudged]]))
        beside, rows = compute.index(trials.beside[at]), compute.index(at)
        frames, targets, place = self._frames[beside], self._targets[beside], compute.index(nudged)

        def linearised(parameters: Tensor) -> Tensor:
            atoms = self._whitened(batch, parameters[rows] + nudges)
            found = self._residuals(atoms, frames, targets)
            table = found.new_zeros((n, width + 1, found.shape[1]))
            table[rows[n:], place] = (found[n:] - found[rows[n:]]) / NUDGE
            table[:, -1] = found[:n]
            return table

        start = compute.tensor(trials.parameters)
        best, squares = batched_gauss_newton(start, linearised, steps, self._idle)
        return replace(trials, parameters=to_numpy(best)), to_numpy(squares)


def _in_order(names: Sequence[Name]) -> list[Name]:
    return sorted(names, key=lambda name: name.score)


def _best_atoms(names: Sequence[Name]) -> list[Stem]:
    """Return the first few atoms of the best names, each with its parameters."""
    found: dict[tuple[Atom, ...], Array] = {}
    for name in _in_order(names)[: len(BESIDE) * _STEMS]:
        if name.skeleton is None or name.skeleton.shared:
            continue
        start = 0
        for atom in name.skeleton.atoms:
            end = start + len(atom.starts)
            found.setdefault((atom,), name.parameters[start:end])
            start = end
    return list(found.items())[:_STEMS]

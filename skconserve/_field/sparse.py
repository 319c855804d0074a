"""Choose a few terms for each equation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch

from .._common import Array
from .._compute import Compute, to_numpy
from .._data.preparation import Dataset
from .._data.statistics import n_effective
from .._solve.stepwise import RESOLUTION, stepwise
from .._terms.design import gram, term_values
from .._terms.features import Feature, Identity
from .._terms.products import PER_SYMBOL, PER_TERM, Product, term_length, to_basis
from .weak_form import WeakForm

Supports = Sequence[Sequence[Product]]  # the terms of each equation

_MOST_INFORMATION = 400
_MOST_AT_ONCE = 60  # terms of a start; each step inverts their matrix


@dataclass(frozen=True)
class Selection:
    supports: Supports
    scores: Array  # per equation, the description length of its terms and its misfit


@dataclass(frozen=True)
class Selector:
    """Stepwise regression on some windows. `known` functions are paid for, as the laws' are."""

    windows: WeakForm
    dataset: Dataset
    compute: Compute
    known: frozenset[Feature] = frozenset()

    @property
    def information(self) -> float:
        return information_in(self.windows, self.dataset)

    def knowing(self, features: Iterable[Feature]) -> Selector:
        return replace(self, known=self.known.union(features))

    def lengths(self, terms: Sequence[Product]) -> Array:
        """Return the description lengths, in which a known function is one symbol.

        A drive has any origin, so a term that is not linear in it also pays for claiming one.
        """
        first_drive = self.dataset.data.inputs.shape[1] - len(self.dataset.timings)

        def length(term: Product) -> float:
            rest = tuple(f for f in term if f not in self.known)
            driven = [f for f in rest if max(f.columns) >= first_drive]
            is_curved = len(driven) > 1 or not all(isinstance(f, Identity) for f in driven)
            return term_length(rest) + PER_SYMBOL * (len(term) - len(rest)) + PER_TERM * is_curved

        return np.array([*map(length, terms)])

    def at_points(self, terms: Sequence[Product]) -> Array:
        """Return the terms at the windows' points, shape (terms, points)."""
        basis = to_basis(terms, self.dataset.scaling)
        values = to_numpy(term_values(basis, self.windows.points, self.compute))
        return np.nan_to_num(values, posinf=0, neginf=0)

    def select(
        self,
        terms: Sequence[Product],
        equations: Sequence[int] | None = None,
        starts: Supports = (),
    ) -> Selection:
        """Choose the terms of some equations, by default of all, each also from its own start."""
        windows, compute = self.windows, self.compute
        root = compute.tensor(np.sqrt(windows.reliability))
        design = windows.design(to_basis(terms, self.dataset.scaling), compute)
        targets = windows.velocity.T if equations is None else windows.velocity.T[equations]
        columns = torch.cat([design, compute.tensor(targets)]).mul_(root)
        columns = (columns / columns.norm(dim=1, keepdim=True).clamp(min=1e-100)).nan_to_num(
            0, 0, 0
        )
        products, terms, lengths = _without_twins(
            to_numpy(gram(columns)), terms, self.lengths(terms)
        )
        n, place, fits = len(terms), {term: k for k, term in enumerate(terms)}, []
        shared = [[], *_full_starts(terms, self.known, min(_MOST_AT_ONCE, len(windows) // 4))]
        for j, moments in enumerate(products[n:, :n]):
            own = [[place[t] for t in start if t in place] for start in starts[j : j + 1]]
            tries = (
                stepwise(products[:n, :n], moments, lengths, self.information, s)
                for s in shared + own
            )
            fits.append(min(tries, key=lambda fit: fit[0]))
        return Selection([[terms[k] for k in at] for _, at in fits], np.array([s for s, _ in fits]))


def _without_twins(
    products: Array, terms: Sequence[Product], lengths: Array
) -> tuple[Array, list[Product], Array]:
    """Of terms that are one function, as Abs(x) and x*sign(x) are, keep the shortest."""
    n = len(terms)
    order = np.argsort(lengths, kind="stable")
    is_same = np.abs(products[np.ix_(order, order)]) > 1 - RESOLUTION
    kept = np.sort(order[~np.tril(is_same, -1).any(1)]).tolist()
    at = [*kept, *range(n, len(products))]
    return products[np.ix_(at, at)], [terms[k] for k in kept], lengths[kept]


def _full_starts(terms: Sequence[Product], known: frozenset[Feature], most: int) -> list[list[int]]:
    """Return sets to descend from, since some terms pay only together."""
    short = [k for k, term in enumerate(terms) if len(term) <= 3 and term_length(term) <= 16]
    monomials = [k for k, term in enumerate(terms) if all(isinstance(f, Identity) for f in term)]
    bare = [k for k, term in enumerate(terms) if len(term) <= 1]
    given = [k for k, term in enumerate(terms) if known.issuperset(term)]
    starts = dict.fromkeys(map(tuple, (short, monomials, bare, given)))
    return [list(start) for start in starts if 0 < len(start) <= most]


def information_in(windows: WeakForm, dataset: Dataset) -> float:
    if dataset.is_map:  # successive errors are unrelated
        return min(len(windows), _MOST_INFORMATION)
    if not dataset.sampling.is_noisy:
        return n_effective(len(windows), correlation=1)
    return min(2 * len(dataset.data) / windows.span, len(windows), _MOST_INFORMATION)


def robust_fit(
    design: Array, term: Array, state: Array, windows: WeakForm
) -> tuple[Array, Array, float]:
    """Fit each equation by reweighted least squares, since truncation spoils a few windows only.

    Returns the curvature, in units of each equation's misfit, the coefficients, and the largest
    misfit as a share of its velocity.
    """
    curvature, c, worst = np.zeros((len(term), len(term))), np.zeros(len(term)), 0.0
    for j in np.unique(state):
        at, y, weights = np.flatnonzero(state == j), windows.velocity[:, j], windows.reliability
        columns = design[term[at]].T
        for _ in range(4):
            root = np.sqrt(weights / weights.sum())
            c[at] = np.linalg.lstsq(columns * root[:, None], y * root, rcond=1e-13)[0]
            squares = (columns @ c[at] - y) ** 2
            weights = 1 / (squares + 20 * np.median(squares) + 1e-30 * np.mean(y**2) + 1e-200)
        misfit = root**2 @ squares + 1e-24 * np.mean(y**2) + 1e-200
        block = (columns.T * root**2) @ columns + 1e-14 * np.eye(len(at))
        curvature[np.ix_(at, at)] = block / misfit
        worst = max(worst, np.sqrt(misfit / (np.mean(y**2) + 1e-200)))
    return curvature, c, worst

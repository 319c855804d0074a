"""Choose a few terms for each equation."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from torch import Tensor

from .._common import Array
from .._compute import Compute, to_numpy
from .._data.preparation import Dataset
from .._data.statistics import n_effective
from .._solve.regression import RESOLUTION, unit_rows
from .._solve.selection import select
from .._terms.design import term_values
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
    """The `Regression` of the velocities on some windows.

    Its targets are the states' `equations`, by default all. `known` functions are paid for
    already, as the laws' are.
    """

    windows: WeakForm
    dataset: Dataset
    compute: Compute
    known: frozenset[Feature] = frozenset()
    equations: Sequence[int] | None = None

    @cached_property
    def information(self) -> float:
        return information_in(self.windows, self.dataset)

    @property
    def freedom(self) -> int:
        return len(self.windows)

    @property
    def targets(self) -> Tensor:
        velocity = self.windows.velocity.T
        if self.equations is not None:
            velocity = velocity[self.equations]
        return unit_rows(self.compute.tensor(velocity * np.sqrt(self.windows.reliability)))[0]

    def design(self, terms: Sequence[Product]) -> Tensor:
        design = self.windows.design(to_basis(terms, self.dataset.scaling), self.compute)
        return design.mul_(self.compute.tensor(np.sqrt(self.windows.reliability)))

    def misfit(self, squares: Array | float, n_numbers: Array | int = 0, /) -> Array:
        return self.information * np.log(squares + RESOLUTION)

    def only(self, j: int) -> Selector:
        """Return the regression of one state's equation."""
        return replace(self, equations=[j])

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
            own = term_length(rest) + PER_SYMBOL * (len(term) - len(rest))
            return own + PER_TERM if is_curved else own

        return np.array([*map(length, terms)])

    def at_points(self, terms: Sequence[Product]) -> Array:
        """Return the terms at the windows' points, shape (terms, points)."""
        basis = to_basis(terms, self.dataset.scaling)
        values = to_numpy(term_values(basis, self.windows.points, self.compute))
        return np.nan_to_num(values, posinf=0, neginf=0)

    def select(
        self, terms: Sequence[Product], starts: Supports = (), whitening: float | None = None
    ) -> Selection:
        """Return the best terms for each equation, which is also searched from its own start."""
        place = {term: k for k, term in enumerate(terms)}
        shared = _full_starts(terms, self.known, min(_MOST_AT_ONCE, len(self.windows) // 4))
        places = [list(shared) for _ in self.equations or range(self.dataset.data.n_states)]
        for own, start in zip(places, starts, strict=False):
            own.append([place[term] for term in start if term in place])
        choices = select(self, terms, self.lengths(terms), places, whitening=whitening)
        supports = [[terms[k] for k in choice.kept] for choice in choices]
        return Selection(supports, np.array([choice.score for choice in choices]))


def _full_starts(terms: Sequence[Product], known: frozenset[Feature], most: int) -> list[list[int]]:
    """Return sets to descend from, since some terms pay only together."""
    short = [k for k, term in enumerate(terms) if len(term) <= 3 and term_length(term) <= 16]
    monomials = [k for k, term in enumerate(terms) if all(isinstance(f, Identity) for f in term)]
    bare = [k for k, term in enumerate(terms) if len(term) <= 1]
    given = [k for k, term in enumerate(terms) if known.issuperset(term)]
    starts = dict.fromkeys(map(tuple, (short, monomials, bare, given)))
    return [list(start) for start in starts if 0 < len(start) <= most]


def information_in(windows: WeakForm, dataset: Dataset) -> float:
    """Return the effective number of equations that some windows are worth."""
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

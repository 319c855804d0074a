"""The shortest sum of a tally's columns that varies least, for the size of its gradient."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from .._common import TINY, Array
from .._data.statistics import SYSTEMATIC, autocorrelation, centered
from .tally import Tally

_RIDGE = 1e-8  # of a drift; it leaves the multiples of known laws, which nothing fixes, at 0
FLOOR = 1e-11  # a quotient below which more terms would only follow a solver's error
_PRECISE = 2e-9  # a drift; smaller errors are a solver's, and fix no further digits
_GAIN, _FEW_RUNS = 4.0, 3  # in the quotient, which halves the drift; more runs ask for less
_MOST_INFORMATION = 1000
_ROUNDING = 1e-14  # of the largest eigenvalue


def gram_root(gram: Array) -> Array:
    """Return a matrix whose columns have these products, whatever their sizes."""
    sizes = np.sqrt(gram.diagonal()) + TINY**0.5
    values, vectors = np.linalg.eigh(gram / sizes / sizes[:, None])
    return np.sqrt(values * (values > _ROUNDING * values[-1]))[:, None] * vectors.T * sizes


@dataclass(frozen=True)
class Quotient:
    """``|changes c|**2 / |slopes c|**2``, of what a sum adds to the known laws."""

    changes: Array  # (rows, columns), about each run's mean and over the root of the rows
    slopes: Array
    sizes: Array  # of each column's gradient
    run: Array

    @classmethod
    def of(cls, tally: Tally, known: Sequence[Array]) -> Quotient:
        """Noise moves the known laws too, so they are taken off the changes as well."""
        run, slopes = tally.data.run, gram_root(tally.gram)
        changes, sizes = centered(tally.sums, run) / len(run) ** 0.5, tally.gram.diagonal() ** 0.5
        for at in (at for at in tally.places.values() if len(at) > 1):
            sizes[at] = sizes[at].max()  # a B-spline may have no slope on the few rows used
        if known:
            laws = np.array([np.pad(c, (0, len(sizes) - len(c))) for c in known]).T
            laws /= np.linalg.norm(slopes @ laws, axis=0)
            multiples = np.linalg.lstsq(slopes @ laws, slopes, rcond=None)[0]
            changes, slopes = (a - a @ laws @ multiples for a in (changes, slopes))
        return cls(changes, slopes, sizes + TINY**0.5, run)

    @property
    def freedom(self) -> int:
        return len(self.run) - int(self.run[-1]) - 1

    def value(self, at: Array, c: Array) -> float:
        change, slope = (np.sum((a[:, at] @ c) ** 2) for a in (self.changes, self.slopes))
        return float(change / (slope + TINY))

    def information(self, at: Array, c: Array) -> float:
        """Return how many independent equations a sum's residuals are worth."""
        rho = autocorrelation(self.changes[:, at] @ c, self.run)
        return float(np.clip(self.freedom * (1 - rho) / (1 + rho), SYSTEMATIC, _MOST_INFORMATION))

    def n_steady(self, at: Array, limit: float) -> int:
        """Count the independent sums of some columns whose quotient is below a limit."""
        return int(np.sum(limit * self._modes(at, np.ones(len(at)))[1] ** 2 > 1))

    def _modes(self, at: Array, anchors: Array) -> tuple[Array, Array]:
        """Return the generalised eigenvectors as columns, and their inverse root quotients."""
        changes, slopes = (a[:, at] / self.sizes[at] for a in (self.changes, self.slopes))
        triangle = np.linalg.qr(np.vstack([changes, _RIDGE * np.eye(len(at))]), mode="r")
        inverse = solve_triangular(triangle, np.eye(len(at)))
        _, values, axes = np.linalg.svd(slopes * anchors @ inverse, full_matrices=False)
        return inverse @ axes.T, values

    def lowest(self, at: Array, anchors: Array) -> tuple[Array, Array]:
        """Return the best coefficients, and the share by which the loss of each would raise it.

        Only the slopes of the `anchors` count. A free curve could be steep where it hardly varies.
        """
        modes = self._modes(at, anchors)[0]
        rises = modes[:, 0] ** 2 / (np.sum(modes[:, 1:] ** 2, axis=1) + TINY)
        return modes[:, 0] / self.sizes[at], rises

    def shortest(self, at: Array, lengths: Array, anchors: Array) -> tuple[Array, Array]:
        """Drop one column after another, and return those with the least description length.

        Columns of no length stay.
        """
        found: list[tuple[float, int, Array, Array]] = []
        n = self.information(at, self.lowest(at, anchors)[0])
        while True:
            c, rises = self.lowest(at, anchors)
            q = self.value(at, c)
            score = n * np.log((q + FLOOR) / (1 - len(at) / self.freedom)) + lengths.sum()
            found.append((score, len(found), at, c))
            may_go = (lengths > 0) & ~(anchors & (anchors.sum() == 1))
            if not may_go.any():
                return min(found)[2:]
            costs = n * np.log((q + _RIDGE**2) * (1 + rises) + FLOOR) - lengths
            worst = np.where(may_go, np.nan_to_num(costs), np.inf).argmin()
            at, lengths, anchors = (np.delete(a, worst) for a in (at, lengths, anchors))

    def has_weak_term(self, at: Array) -> bool:
        """Tell whether some column gains so little that, on few runs, it may only hide a leak."""
        gain = _GAIN ** min(_FEW_RUNS / (self.run[-1] + 1), 1)
        return bool(1 + self.lowest(at, np.ones(len(at)))[1].min() < gain)

    def covariance(self, at: Array, c: Array, lead: int | Array) -> Array:
        """Return that of the coefficients, with one or some of them held."""
        free = np.delete(np.arange(len(at)), lead)
        design = np.vstack(
            [self.changes[:, at[free]] / self.sizes[at[free]], _RIDGE * np.eye(len(free))]
        )
        inverse = np.linalg.pinv(np.linalg.qr(design, mode="r"), 1e-15) / self.sizes[at[free], None]
        covariance = np.zeros((len(at), len(at)))
        covariance[np.ix_(free, free)] = inverse @ inverse.T
        slope = np.sum((self.slopes[:, at] @ c) ** 2)
        return covariance * slope * (self.value(at, c) + _PRECISE**2) / self.information(at, c)

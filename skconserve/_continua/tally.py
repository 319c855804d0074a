"""Each term's sum on every row, and its gradient on a few. All else is small linear algebra."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from .._common import Array, chunks
from .._compute import Compute, to_numpy
from .._data.scaling import Scaling
from .._data.trajectories import Trajectories, spread_out
from .law import MEMBERS_AT_ONCE
from .terms import Medium, Monomial, Shape, Splines, Term, sums

_SLOPE_MEMBERS, _SLOPE_ROWS = 60_000, (1, 48)  # rows times members, and rows, for the gradients
_WORK = 2000  # multiply-adds that take as long as the sums over one pair, about 0.1 microseconds
_JOBS = 8  # chunks of rows in a job, which repay its journey to a worker


def _work(medium: Medium, terms: Sequence[Term], x: Array) -> float:
    """Return about how many multiply-adds the sums are worth. Only curves run over pairs."""
    has_curves = not all(isinstance(term, Monomial) for term in terms)
    return _WORK * len(x) * (medium.size if has_curves else x.shape[1])


def _sums(medium: Medium, terms: Sequence[Term], x: Array, compute: Compute, work: float) -> Array:
    compute = compute.for_work(work)
    parts = chunks(len(x), MEMBERS_AT_ONCE // medium.size)
    return to_numpy(torch.cat([sums(medium, terms, compute.tensor(x[part])) for part in parts]))


@torch.inference_mode(False)
@torch.enable_grad()
def _slopes(medium: Medium, terms: Sequence[Term], x: Array, compute: Compute) -> list[Array]:
    """Return each term's gradients, shape (columns, rows, states)."""
    points = compute.tensor(x).requires_grad_()
    view, found = medium.view(points), []
    for term in terms:
        columns = term.sums(view).sum(0)
        slopes = [torch.autograd.grad(c, points, retain_graph=True)[0] for c in columns]
        found.append(to_numpy(torch.stack(slopes)))
    return found


class Tally:
    """`data` is in the user's units. Gradients are by standardised states."""

    def __init__(
        self, medium: Medium, data: Trajectories, scaling: Scaling, compute: Compute
    ) -> None:
        self.medium, self.data, self.scaling, self.compute = medium, data, scaling, compute
        n = int(np.clip(_SLOPE_MEMBERS // medium.size, *_SLOPE_ROWS))
        self._points = data.inputs[np.arange(1, 2 * n, 2) * len(data) // (2 * n)]
        self.places: dict[Term, Array] = {}
        self.sums, self._slopes = np.empty((len(data), 0)), list[Array]()
        self._gram = np.empty((0, 0))

    def add(self, terms: Sequence[Term]) -> None:
        """A term that is undefined on some row, or whose square overflows, gets no place."""
        if not (terms := [term for term in dict.fromkeys(terms) if term not in self.places]):
            return
        medium, x = self.medium, self.data.inputs
        work = _work(medium, terms, x)
        parts = chunks(len(x), _JOBS * max(MEMBERS_AT_ONCE // medium.size, 1))
        jobs = ((medium, terms, x[part], self.compute, work) for part in parts)
        values = np.concatenate([*self.compute.map(_sums, jobs)])
        compute = self.compute.for_work(_work(medium, terms, self._points))
        slopes = _slopes(medium, terms, self._points, compute)
        ends = np.cumsum([len(own) for own in slopes])[:-1]
        for term, own, slope in zip(terms, np.hsplit(values, ends), slopes, strict=True):
            slope *= self.scaling.scale / len(self._points) ** 0.5
            if np.isfinite(np.square(own).sum() + np.square(slope).sum()):
                self._append(term, own, slope.reshape(len(slope), -1))

    def add_curve(self, splines: Splines, coefficients: Array) -> Shape:
        """A fitted curve is a sum of columns that are known."""
        at, shape = self.places[splines], splines.shape(coefficients)
        slope = coefficients @ np.array([self._slopes[k] for k in at])
        self._append(shape, self.sums[:, at] @ coefficients[:, None], slope[None])
        return shape

    def _append(self, term: Term, values: Array, slopes: Array) -> None:
        self.places[term] = len(self._slopes) + np.arange(len(slopes))
        self.sums = np.hstack([self.sums, values])
        self._slopes += list(slopes)
        products = np.array([slopes @ other for other in self._slopes])
        self._gram = np.pad(self._gram, (0, len(slopes)))
        self._gram[:, -len(slopes) :], self._gram[-len(slopes) :] = products, products.T

    @property
    def gram(self) -> Array:
        """The mean products of the columns' gradients."""
        return self._gram

    def columns(self, terms: Sequence[Term]) -> Array:
        return np.concatenate([self.places[term] for term in terms])

    def some_values(self, key: tuple[int, ...], n_rows: int) -> Array:
        """Return what a curve of this key reads, on a few rows."""
        x = self.data.inputs[spread_out(len(self.data), n_rows)]
        t, weights = self.medium.view(torch.from_numpy(x)).argument(key)
        return t[weights.expand_as(t) > 0].numpy()

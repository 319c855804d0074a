"""Each term's sum on every row, and its gradient on a few. All else is small linear algebra."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from scipy.interpolate import BSpline, PPoly

from .._common import Array, chunks
from .._compute import Compute, to_numpy
from .._data.scaling import Scaling
from .._data.trajectories import Trajectories, spread_out
from .._terms.features import Feature
from .._terms.members import MEMBERS_AT_ONCE, Key, Members
from .._terms.splines import Spline
from .._terms.totals import Total, Variable, Views, monomial

_SLOPE_MEMBERS, _SLOPE_ROWS = 60_000, (1, 48)  # rows times members, and rows, for the gradients
_WORK = 2000  # multiply-adds that take as long as the sums over one pair, about 0.1 microseconds
_JOBS = 8  # chunks of rows in a job, which repay its journey to a worker


@dataclass(frozen=True)
class Monomial:
    factors: tuple[Key, ...]

    def total(self, medium: Members) -> Total:
        return monomial(medium, self.factors)

    def sums(self, medium: Members, views: Views) -> torch.Tensor:
        return views.total(self.total(medium))[:, None]


@dataclass(frozen=True)
class Shape:
    key: Key
    factors: tuple[Feature, ...]
    span: tuple[float, float]

    def total(self, medium: Members) -> Total:
        return Total((Variable(medium, self.key, 0, self.span),), self.factors)

    def sums(self, medium: Members, views: Views) -> torch.Tensor:
        return views.total(self.total(medium))[:, None]


@dataclass(frozen=True)
class Splines:
    """All the B-splines of a curve that is still to be fitted, each as a column."""

    key: Key
    blank: Spline
    n_fixed: int  # coefficients at the far end that are held at 0
    span: tuple[float, float]  # of the data, which the knots may exceed

    def shape(self, coefficients: Array) -> Shape:
        blank = self.blank
        curve = Spline(blank.argument, blank.knots, tuple(coefficients.tolist()))
        return Shape(self.key, (curve,), self.span)

    def sums(self, medium: Members, views: Views) -> torch.Tensor:
        """Sum the powers within each interval, so that the work does not grow with the knots."""
        t, weights = views.of(medium).variable(self.key), views.of(medium).weights(self.key)
        breaks, powers = (t.new_tensor(a) for a in _pieces(self.blank))
        piece = torch.searchsorted(breaks[1:-1].contiguous(), t.detach().contiguous())
        moments, offset, power = [], t - breaks.take(piece), weights.expand_as(t)
        for _ in powers:
            moments.append(t.new_zeros(len(t), len(breaks) - 1).scatter_add(1, piece, power))
            power = power * offset
        return torch.einsum("krp,kpc->rc", torch.stack(moments), powers)


Term = Monomial | Shape | Splines


@lru_cache(16)
def _pieces(blank: Spline) -> tuple[Array, Array]:
    """Return the breaks, and each B-spline's rising powers: (powers, intervals, B-splines)."""
    knots, is_wide = np.array(blank.knots), np.diff(blank.knots) > 0
    units = (BSpline(knots, unit, blank.degree) for unit in np.eye(len(blank.coefficients)))
    return np.unique(knots), np.dstack([PPoly.from_spline(u).c[::-1, is_wide] for u in units])


def sums(medium: Members, terms: Sequence[Term], x: torch.Tensor) -> torch.Tensor:
    views = Views(x)
    return torch.cat([term.sums(medium, views) for term in terms], dim=1)


def _work(medium: Members, terms: Sequence[Term], x: Array) -> float:
    """Return about how many multiply-adds the sums are worth. Only curves run over pairs."""
    has_curves = not all(isinstance(term, Monomial) for term in terms)
    return _WORK * len(x) * (medium.size if has_curves else x.shape[1])


def _sums(medium: Members, terms: Sequence[Term], x: Array, compute: Compute, work: float) -> Array:
    compute = compute.for_work(work)
    parts = chunks(len(x), MEMBERS_AT_ONCE // medium.size)
    return to_numpy(torch.cat([sums(medium, terms, compute.tensor(x[part])) for part in parts]))


@torch.inference_mode(False)
@torch.enable_grad()
def _slopes(medium: Members, terms: Sequence[Term], x: Array, compute: Compute) -> list[Array]:
    """Return each term's gradients, shape (columns, rows, states)."""
    points = compute.tensor(x).requires_grad_()
    views, found = Views(points), []
    for term in terms:
        columns = term.sums(medium, views).sum(0)
        slopes = [torch.autograd.grad(c, points, retain_graph=True)[0] for c in columns]
        found.append(to_numpy(torch.stack(slopes)))
    return found


class Tally:
    """`data` is in the user's units. Gradients are by standardised states."""

    def __init__(
        self, medium: Members, data: Trajectories, scaling: Scaling, compute: Compute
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
        view = self.medium.view(torch.from_numpy(x))
        t, weights = view.variable(key), view.weights(key)
        return t[weights.expand_as(t) > 0].numpy()

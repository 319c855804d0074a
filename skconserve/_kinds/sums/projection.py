"""A few coordinates that stand for very many states, in the test of some sums.

They are the sums themselves, mixed so that a step in them is as long as the least step of the
states that would make it. A distance from a level set is thus the same as among the states. A few
of the states join them, to show the motion.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import sympy
from scipy.fft import dct

from ..._common import TINY, Array
from ..._data.noise import measure_sampling
from ..._data.preparation import Dataset
from ..._data.sample import Sample
from ..._data.scaling import Scaling
from ..._data.trajectories import Trajectories
from ..._inference.evidence import Evidence
from ..._inference.testbed import F, Testbed
from ..._terms.expansion import Expansion
from ..._terms.features import Feature
from ..._terms.function import Function
from ..._terms.modules.quantities import Inputs, Quantity
from ..._terms.products import Product, to_basis, to_products
from ..._terms.totals import Total
from ..._tolerances import SOLVER
from .sums import Sums
from .variables import moved

_DEPENDENT = 1e-12  # of the largest eigenvalue of the gradients' correlations
_SLOW_NOISE = 0.5  # of noise that is white in space, the most that is taken to be slow in time


def principal_gradients(gram: Array) -> tuple[Array, Array, Array]:
    """Return the gradients' lengths, and the eigenvalues and eigenvectors of their correlations."""
    sizes = np.sqrt(gram.diagonal()) + TINY**0.5
    values, axes = np.linalg.eigh(gram / sizes / sizes[:, None])
    return sizes, values, axes


@dataclass(frozen=True)
class Image(Feature):
    """A sum as the linear function of a projection's coordinates that it is there."""

    total: Total
    slopes: tuple[float, ...] = field(compare=False)

    @property
    def columns(self) -> tuple[int, ...]:
        return tuple(range(len(self.slopes)))

    @property
    def length(self) -> float:
        return self.total.length

    @property
    def parts(self) -> tuple[Feature, ...]:
        return self.total.parts

    @property
    def order(self) -> tuple[object, ...]:
        return self.total.order

    @property
    def is_linear(self) -> bool:
        return self.total.is_linear

    def values(self, x: Array) -> Array:
        return x[:, : len(self.slopes)] @ self.slopes

    def jacobian(self, x: Array) -> Array:
        return np.broadcast_to(self.slopes, (len(x), len(self.slopes)))

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        raise TypeError("only the sum itself is written")

    def quantity(self, inputs: Inputs) -> Quantity:
        raise TypeError("only the sum itself is exported")


class Projection:
    """The runs in the coordinates of some `totals`, with their parameters and drives.

    `moving` holds a few standardised states on the rows of `sums`, and `noise` is the deviation of
    the states' noise, if the members show it.
    """

    def __init__(
        self,
        states: Dataset,
        sums: Sums,
        totals: Sequence[Total],
        moving: Array,
        noise: float | None,
    ) -> None:
        sums.prepare(totals)
        sizes, values, axes = principal_gradients(sums.gram(totals))
        roots = np.sqrt(values.clip(_DEPENDENT * values.max(initial=0) + TINY))
        found = np.array([sums.values((total,)) for total in totals]).reshape(-1, len(sums.rows))
        y = np.hstack([found.T / sizes @ axes / roots, moving])
        # A sum is steady though its members move. After a rotation, so is a sum of these columns.
        rotation = dct(np.eye(y.shape[1]), type=4, norm="ortho")
        slopes = rotation[: len(totals)].T @ (axes * roots).T * sizes
        self._images = {
            t: Image(t, tuple(s)) for t, s in zip(totals, slopes.T.tolist(), strict=True)
        }
        self.sums, self._states, self._shift = sums, states, y.shape[1] - states.data.n_states
        self.dataset = self._dataset(y @ rotation, sums.rows, noise)

    def _dataset(self, y: Array, rows: Array, noise: float | None) -> Dataset:
        states, (n, k) = self._states, y.shape
        data, d = states.data, states.data.n_states
        own = states.scaling
        figures = y.mean(0), np.ones(k), y.min(0), y.max(0)
        center, scale, low, high = (
            np.append(a, b[d:])
            for a, b in zip(figures, (own.center, own.scale, own.low, own.high), strict=True)
        )
        scaling = Scaling(center, scale, low, high, k, [], [], n_hidden=max(d - k, 1))
        small = replace(
            data,
            inputs=np.hstack([y - y.mean(0), data.inputs[rows, d:]]),
            t=data.t[rows],
            run=data.run[rows],
            row=np.arange(n),
            n_states=k,
            drives=None if data.drives is None else data.drives[rows],
        )
        sampling = replace(measure_sampling(small), is_mixing=states.sampling.is_mixing)
        if noise is not None:
            sampling = replace(
                sampling,
                noise=np.full(k, noise),
                is_resolved=True,
                profile=None,
                slow_noise=_SLOW_NOISE * noise or SOLVER,  # a coarse grid can hide so much noise
            )
        return Dataset(small, scaling, sampling, states.is_held[rows], [], drives=states.drives)

    def term_image(self, term: Product) -> Product:
        """Return a term in these coordinates."""
        return tuple(
            self._images[f] if isinstance(f, Total) else _shifted(f, self._shift) for f in term
        )

    def image(self, law: Expansion) -> Expansion:
        """Return a formula in these coordinates."""
        terms = [*map(self.term_image, to_products(law.basis))]
        return _rewritten(law, terms, self._states, self.dataset)

    def original(self, formula: Expansion) -> Expansion:
        """Return a formula in the states again."""
        terms = [
            tuple(f.total if isinstance(f, Image) else _shifted(f, -self._shift) for f in term)
            for term in to_products(formula.basis)
        ]
        return _rewritten(formula, terms, self.dataset, self._states)


def _shifted(factor: Feature, shift: int) -> Feature:
    return moved(factor, {j: j + shift for j in factor.columns})


def _rewritten(
    formula: Expansion, terms: Sequence[Product], old: Dataset, new: Dataset
) -> Expansion:
    """Return a formula with other terms, which read the drives too if its own do."""
    is_wide = len(formula.basis.features.scaling.scale) > len(old.scaling.scale)
    scaling = new.wide_scaling if is_wide else new.scaling
    return Expansion(to_basis(terms, scaling), formula.coefficients)


@dataclass(frozen=True, kw_only=True)
class ProjectedTestbed(Testbed):
    """A testbed in a projection's coordinates."""

    projection: Projection
    states: Trajectories  # a few rows of the states themselves, with their parameters and drives
    surprise_of: Callable[[Expansion, Expansion | None, Evidence], float]
    crossing_of: Callable[[Expansion, Expansion | None, bool], float | None]

    def image(self, law: F) -> F:
        assert isinstance(law, Expansion)
        return self.projection.image(law)  # type: ignore[return-value]

    def original(self, formula: Expansion) -> Expansion:
        return self.projection.original(formula)

    def term_values(self, terms: Sequence[Product], sample: Sample) -> Array:
        values = np.array([*map(self.projection.sums.values, terms)]).T
        return sample.means(values[sample.data.row])

    @property
    def some(self) -> Trajectories:
        return self.states

    @property
    def rows(self) -> Array:
        return self.states.wide

    def surprise(self, law: Function, rate: Expansion | None, evidence: Evidence) -> float:
        assert isinstance(law, Expansion)
        return self.surprise_of(law, rate, evidence)

    def crossing(self, law: Function, rate: Expansion | None, is_exact: bool) -> float | None:
        assert isinstance(law, Expansion)
        return self.crossing_of(law, rate, is_exact)

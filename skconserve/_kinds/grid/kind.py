"""The kind of data whose laws are integrals of a density over a grid."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import product, takewhile

import numpy as np

from ..._common import Array
from ..._data.preparation import Dataset
from ..._dynamics.dynamics import Dynamics
from ..._dynamics.match import measured
from ..._field.learning import FieldFit
from ..._inference import criteria
from ..._inference.evidence import Evidence
from ..._inference.timing import best_timings
from ..._settings import Settings
from ..._terms.expansion import Expansion
from ..._terms.features import Identity
from ..._terms.function import Function
from ..._terms.members import Key
from ..._terms.products import Product, curves_of, to_products
from ..._terms.products import product as times
from ..._terms.splines import DEGREE, Spline
from ..._terms.totals import Total
from ..._tolerances import FLOOR
from ..kind import Balance, Tested
from ..sums.fitting import Library
from ..sums.rows import Rows, pooled_scaling
from ..sums.summed import SummedKind
from . import notes as say
from .chance import could_be_chance
from .densities import densities
from .grid import Grid
from .identification import identified
from .lie_derivative import LieDerivative
from .pde import Equation
from .shapes import count_moving, idle_terms
from .survey import surveyed
from .walls import walls_of

HIGHEST_ORDER = 6  # KdV has four laws up to it, and the Schroedinger equation five
_ENERGY = 4  # the order of u_x**2, beside which a density may hold a curve
_MOST_TERMS = 130
_ROWS_PER_TERM = 2  # few of the densities stay
_CURVE, _COARSEST = 20, 9  # B-splines
_NOISY = 1e-4  # deviations; below this the errors of rates in time outweigh the noise
_BETTER_TIMED = 0.5  # decades of the misfit; each timing has its own rule of integration too
_NAMED = 6  # the highest derivative along one axis that the user's terms may hold


class Fields(SummedKind):
    """Fields on a `grid`, whose boundary conditions are those of `walls`."""

    def __init__(
        self,
        grid: Grid,
        walls: Grid,
        noise: float,
        dataset: Dataset,
        names: list[str],
        settings: Settings,
    ) -> None:
        super().__init__(grid, dataset, names, settings)
        self._grid, self._walls, self.noise = grid, walls, noise
        low, high = self.scaling.low, self.scaling.high
        self._fields = [
            self.variables(grid.field(k), (low[at.flat[0]], high[at.flat[0]]))
            for k, at in enumerate(grid.columns)
        ]
        self._curves = cache(self._curves_of_fields)
        self._is_saturated = False

    def _restart(self) -> None:
        super()._restart()
        self._equation = cache(
            lambda *curves: self._identified(self.dataset, curves)
        )  # which depends on the drives' timings

    @classmethod
    def of(cls, grid: Grid, rows: Rows, settings: Settings) -> Fields:
        """Return the kind for a declared grid, once its ends and its noise have been read."""
        grid, noise = surveyed(grid, rows.data)
        walls = walls_of(grid, rows.data, noise)
        dataset = rows.standardised(pooled_scaling(rows.data, grid.columns), settings, noise)
        return cls(grid, walls, noise, dataset, rows.names, settings)

    def libraries(self) -> Iterator[Library]:
        """Yield the densities up to each order, until the runs show too few shapes for more."""
        orders, _, is_rigid = self._densities
        before = np.zeros(2, int)
        for order in (k for k, terms in enumerate(orders, start=1) if terms and not is_rigid):
            terms = [term for own in orders[:order] for term in own]
            # Where most new terms add no motion of their own, any few have a steady sum.
            counts = self._counts(tuple(terms))
            moving, mixed = counts - before
            if before.any() and mixed > moving:
                self._is_saturated = True
                return
            before = counts
            room = min(3 * self._budget // 2 - len(terms), _CURVE)
            library = Library(f"densities of order {order}", terms)
            if order == _ENERGY and self.settings.degree is None and room >= _COARSEST:
                library = replace(library, curves=partial(self._curves, room))
            yield library

    @property
    def _budget(self) -> int:
        """The number of terms that the rows can tell apart."""
        freedom = len(self.sums.rows) - self.dataset.data.n_runs
        return freedom // (_ROWS_PER_TERM * len(self.parameter_factors))

    def _term(self, *keys: Key) -> Product:
        return times(*map(self.variables, keys))

    @cached_property
    def _densities(self) -> tuple[list[list[Product]], int, bool]:
        """The densities of each order, the number that vanish, and whether none changes."""
        grid, orders = self._grid, list[list[Product]]()
        for order in range(1, HIGHEST_ORDER + 1):
            own = densities(len(grid.names), len(grid.axes), order)
            terms = [
                self._term(*keys) for keys in own if len(keys) <= (self.settings.degree or order)
            ]
            if orders and sum(map(len, orders)) + len(terms) > min(self._budget, _MOST_TERMS):
                break
            orders.append(terms)
        self.settings.watch.begin("summing over the grid")
        defined = self.defined([term for own in orders for term in own])
        orders = [*takewhile(set(defined).issuperset, orders)]
        defined = [term for own in orders for term in own]
        is_zero, is_rigid = idle_terms(self.sums, self._totals(defined), self.noise or 0.0)
        kept = {term for term, flag in zip(defined, is_zero, strict=True) if not flag}
        return [[t for t in own if t in kept] for own in orders], int(is_zero.sum()), is_rigid

    def _totals(self, terms: Sequence[Product]) -> list[Total]:
        return [f for term in terms for f in self.variables.summed(term) if isinstance(f, Total)]

    def _counts(self, terms: tuple[Product, ...]) -> Array:
        return count_moving(self.sums, self._totals(terms), self.noise or 0.0)

    def _curves_of_fields(self, size: int) -> list[list[Spline]]:
        """Return a curve of each real field that varies, each as a set of its own."""
        found = []
        for field, name in zip(self._fields, self._grid.names, strict=True):
            low, high = self.variables.by_place[field.column].span
            if high > low and not name.endswith(("_re", "_im")):
                breaks = np.linspace(low, high, size - DEGREE + 1).tolist()
                found.append([self.variables.curve(field, breaks)])
        return found

    def rate_terms(self) -> tuple[Sequence[Product], Sequence[Product]]:
        """A drive may push a field or scale it. Friction and diffusion drain squares."""
        steps = np.eye(len(self._grid.axes), dtype=int).tolist()
        slopes = [self.variables((k, *step)) for k in range(len(self._fields)) for step in steps]
        squares = [(u, u) for u in self._fields]
        return [*zip(self._fields), *squares], [*squares, *((u, u) for u in slopes)]

    def symbols(self) -> Sequence[dict[str, Key]]:
        grid = self._grid
        orders = sorted(product(range(_NAMED + 1), repeat=len(grid.axes)), key=sum)
        keys = [(k, *order) for order in orders for k in range(len(grid.names))]
        keys[len(grid.names) : len(grid.names)] = map(grid.coordinate, range(len(grid.axes)))
        return [{grid.label(key): key for key in keys}]

    def lead(self, terms: Sequence[Product], lively: Sequence[int]) -> tuple[int, float] | None:
        """The highest power has a 1 or, beside other functions, a square has a half."""

        def keys(k: int) -> list[Key]:
            return sorted(self.variables.by_place[f.columns[0]].key for f in terms[k])

        monomials = [k for k, t in enumerate(terms) if all(isinstance(f, Identity) for f in t)]
        bare = [k for k in monomials if all(keys(k))]  # a parameter's key is empty
        choices = [k for k in bare if k in lively] or bare
        choices.sort(key=lambda k: (sum(sum(key[1:]) for key in keys(k)), keys(k)))
        if not choices:
            return None
        if curves_of(terms) or any(
            not f.is_linear for t in terms for f in t if f.columns[0] < len(self._fields)
        ):
            return next((k for k in choices if len(terms[k]) == 2), choices[0]), 0.5
        return max(choices, key=lambda k: len(terms[k])), 1.0

    def timings(self, dataset: Dataset) -> tuple[str, ...]:
        """On clean rows, the equation fits far better under the true timings."""
        if not dataset.drives or (self.noise or 0.0) > _NOISY:
            return dataset.timings

        def misfit(timings: tuple[str, ...]) -> float:
            return float(np.log10(self._identified(dataset.with_timings(timings), ())[1]))

        return best_timings(dataset.timings, dataset.drives.open_timings, misfit, _BETTER_TIMED)

    def _identified(
        self, dataset: Dataset, curves: Sequence[Total]
    ) -> tuple[Equation, float, float]:
        """Return the equation with the forces of some curves, its misfit and its own error."""
        is_noisy = (self.noise or 0.0) > _NOISY
        self.settings.watch.begin("learning the equation")
        parameters = [*map(self.variables.summed, self.parameter_factors)]
        return identified(
            self._grid,
            self._walls,
            dataset,
            curves,
            parameters,
            is_noisy,
            self.settings.compute,
        )

    def _lie_derivative(self, law: Expansion) -> LieDerivative:
        curves = _functions_in(law)
        equation, _, own_error = self._equation(*curves)
        return LieDerivative.of(self.dataset.data, equation, own_error, bool(curves))

    def crossing(self, law: Expansion, rate: Expansion | None, is_exact: bool) -> float | None:
        return self._lie_derivative(law).crossing(law, rate, is_exact)

    def surprise(self, law: Expansion, rate: Expansion | None, evidence: Evidence) -> float:
        """The rows count only if no chance could give the like, and then the equation has a say."""
        shown = (c for c in self.history.failed if c.law is not law)
        changing = [
            c.evidence for c in shown if c.fails(criteria.LEAK, criteria.MISFIT, criteria.REST)
        ]
        terms = np.array([self.sums.values(term) for term in to_products(law.basis)]).T
        floor = np.inf if rate or _functions_in(law) else FLOOR
        if could_be_chance(terms * law.coefficients.T, self.sums.run, evidence, changing, floor):
            evidence = replace(evidence, surprise=0.0)
        evidence = replace(evidence, surprise=super().surprise(law, rate, evidence))
        if criteria.chance(evidence).has_failed:
            return evidence.surprise + self._lie_derivative(law).surprise(law, rate)
        return evidence.surprise

    def dynamics(
        self, kept: Sequence[Function], hints: Sequence[Function], balances: Sequence[Balance]
    ) -> FieldFit[Dynamics]:
        curves = (f for law in (*kept, *(law for law, _ in balances)) for f in _functions_in(law))
        return FieldFit(*measured(self._equation(*dict.fromkeys(curves))[0], self.dataset))

    def notes(self, found: Sequence[Tested], field_error: float) -> list[str]:
        if self.settings.degree == 0 or "_densities" not in vars(self):
            return say.of_ends(self._grid)
        orders, n_zeros, is_rigid = self._densities
        return say.of_ends(self._grid) + say.of_search(
            len(orders), n_zeros, is_rigid, self._is_saturated
        )


def _functions_in(law: Function) -> list[Total]:
    """Return a law's sums that are no monomials, whose derivatives may be forces."""
    features = law.basis.features.items if isinstance(law, Expansion) else ()
    return [f for f in features if isinstance(f, Total) and not f.summand.is_monomial]

"""The back end of the quotient for sums over too many states to differentiate on every row."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, cast

import numpy as np

from ..._common import TINY, Array
from ..._data.sample import Sample
from ..._data.scaling import Scaling
from ..._data.trajectories import group_mean
from ..._solve.quotient.columns import Columns, Evaluated
from ..._terms.basis import Basis
from ..._terms.expansion import Expansion
from ..._terms.features import Feature
from ..._terms.function import Function
from ..._terms.products import Product, to_basis, to_products
from ..._terms.splines import DEGREE, Spline
from ..._terms.summands import factor_values
from ..._terms.totals import Total, Variable
from .quadrature import nodes_between
from .sums import Sums
from .variables import Variables

Lead = Callable[[Sequence[Product], Sequence[int]], tuple[int, float] | None]


class _Density:
    """What a sum of some terms adds up, as a function of its variable if it has only one."""

    def __init__(self, terms: Sequence[Product], coefficients: Array) -> None:
        self._parts = [(term, c) for term, c in zip(terms, coefficients, strict=True) if c]
        factors = [factor for term, _ in self._parts for factor in term]
        self.variables = {v for f in factors for v in getattr(f, "variables", [None])}

    def __call__(self, t: Array) -> Array:
        totals = ((cast(Total, term[0]), c) for term, c in self._parts)
        return sum((c * f.summand.values({f.variables[0].place: t}) for f, c in totals), 0 * t)


class SummedColumns(Columns):
    """Terms are summands, and the points at which gradients are taken are the probes.

    The `sample` is of a projection of the states, whose rows count those of `sums`. `states` is
    the scaling of the states themselves, and `curves` are the free ones, with their finest knots.
    """

    floor = 1e-11  # below this, more terms would only follow a solver's error
    can_fold = False  # a ripple gains little in a sum over many members

    def __init__(
        self,
        sample: Sample,
        sums: Sums,
        variables: Variables,
        states: Scaling,
        curves: Sequence[Spline],
        lead: Lead,
    ) -> None:
        super().__init__(sample)
        self.scaling, self._states, self._lead = variables.scaling, states, lead
        self._sums, self._variables = sums, variables
        self._setting = sums.setting[sample.data.row[:: sample.size]][self.blocks]
        self._breaks = {curve.label: np.unique(curve.knots) for curve in curves}
        self._rates: dict[int, tuple[Array, Array]] = {}
        self._known: list[_Density] = []  # the laws that were last asked for

    @property
    def noise(self) -> Array:
        return np.full(self._states.n_states, self.sample.sampling.level)

    def at_points(self, weights: Array) -> Array:
        """The probes of one setting of the parameters share the weight of its blocks."""
        counts, own = np.bincount(self._sums.probe_setting), self._sums.probe_setting
        return (np.bincount(self._setting, weights.ravel(), len(counts)) / counts)[own]

    def on_blocks(self, values: Array) -> Array:
        means = group_mean(values, self._sums.probe_setting)
        return means[self._setting].reshape(self.is_real.shape)

    def _means(self, rows: Array) -> Array:
        """Return the blocks' means, (blocks, ...), of values on the rows that were summed."""
        return self.sample.means(rows[self.sample.data.row])[self.blocks]

    def _combined(self, terms: Sequence[Product], coefficients: Array) -> tuple[Array, Array]:
        """Return what `law` does, for terms that are already summed."""
        values = np.zeros(len(self._sums.rows))
        gradient = np.zeros((self._states.n_states, len(self._sums.probes)))
        for term, c in zip(terms, coefficients.tolist(), strict=True):
            if c:
                values += c * self._sums.values(term)
                gradient += c * self._sums.gradient(term)
        return self._means(values), gradient

    def law(self, terms: Sequence[Product], coefficients: Array) -> tuple[Array, Array]:
        return self._combined([*map(self._variables.summed, terms)], coefficients)

    def function(self, laws: Function) -> tuple[Array, Array]:
        assert isinstance(laws, Expansion)
        values = np.empty((len(self.blocks), laws.n_outputs))
        gradients = np.empty((len(self._sums.probes), laws.n_outputs, self._states.n_states))
        self._known = [_Density(to_products(laws.basis), c) for c in laws.coefficients.T]
        for k, coefficients in enumerate(laws.coefficients.T):
            values[:, k], gradient = self._combined(to_products(laws.basis), coefficients)
            gradients[:, k] = gradient.T
        return values, gradients

    def column(self, term: Product, direction: Array) -> tuple[Array, Array]:
        summed = self._variables.summed(term)
        total = summed[-1]
        assert isinstance(total, Total)
        if rule := self._sums.rule_of(total):
            variable, breaks = rule
            nodes = nodes_between(breaks)
            slopes = total.summand.slopes({variable.place: nodes})[variable.place]
            rates = self._node_rates(variable, direction) @ np.broadcast_to(slopes, nodes.shape)
        else:
            rates = np.einsum("dn,dn->n", self._sums.gradient((total,)), direction)
        return self._means(self._sums.values(summed)), rates * self._sums.multiplier(summed)

    def _node_rates(self, variable: Variable[Any], direction: Array) -> Array:
        place = variable.place
        if place not in self._rates or self._rates[place][0] is not direction:
            rates = self._sums.probes.node_rates(variable, self._sums.breaks[variable], direction)
            self._rates[place] = direction, rates
        return self._rates[place][1]

    def summand(self, term: Product) -> Product:
        """Return the sum in a term, without the parameters in front of it."""
        return tuple(f for f in self._variables.summed(term) if isinstance(f, Total))

    def multiplier(self, term: Product) -> Product:
        """Return the parameters in front of a term's sum."""
        return tuple(f for f in self._variables.summed(term) if not isinstance(f, Total))

    def term(self, term: Product) -> Evaluated:
        """Return a term's values alone."""
        values = self._means(self._sums.values(self._variables.summed(term)))
        return Evaluated(values, values, {})

    def _feature(self, feature: Feature) -> Evaluated:
        """Return a factor's values for the members of the probes."""
        read = (self._variables.by_place[place] for place in feature.columns)
        values = factor_values(feature, {v.place: self._sums.probes.values(v) for v in read})
        return Evaluated(values, values, {})

    def clear_blocks(self, feature: Feature) -> Array:
        """A sum is defined on all rows, or else of no use."""
        return np.full(self.is_real.shape, np.isfinite(self.term((feature,)).rows).all())

    def knots(self, curve: Spline, is_used: Array) -> tuple[float, ...]:
        finest, n = self._breaks[curve.label], len(curve.coefficients) - DEGREE + 1
        breaks = np.interp(np.linspace(0, len(finest) - 1, n), np.arange(len(finest)), finest)
        return tuple(np.pad(breaks, DEGREE, mode="edge").tolist())

    def blur(self, feature: Feature) -> float:
        return 0.0

    def cofactor(self, terms: Sequence[Product], coefficients: Array) -> Evaluated:
        """Only a number multiplies a curve."""
        number = coefficients.sum(keepdims=True)
        return Evaluated(number, number, {})

    def curve_terms(
        self, curve: Spline, cofactor: Evaluated, direction: Array
    ) -> tuple[Array, Array]:
        variable = self._variables.by_place[curve.label]
        nodes = nodes_between(self._breaks[curve.label])
        splines = curve.basis(nodes) - self.level(curve)
        values = self._means(self._sums.node_weights(variable) @ splines)
        rates = self._node_rates(variable, direction) @ curve.basis(nodes, 1)
        return cofactor.rows * values.T, cofactor.rows * rates.T

    def level(self, curve: Spline) -> Array:
        """Return each B-spline's share in a curve's level, which adds nothing to a law.

        That is its value at a cutoff. Without one it is its mean over the members in the upper
        half of its span, where a pair potential has died out.
        """
        variable = self._variables.by_place[curve.label]
        if variable.cutoff < np.inf:
            return curve.basis(np.array([variable.cutoff]))[0]
        nodes, weights = self._density(variable)
        weights = np.where(nodes > np.mean(variable.span), weights, 0)
        return weights @ curve.basis(nodes) / (weights.sum() + TINY)

    def _density(self, variable: Variable[Any]) -> tuple[Array, Array]:
        """Return a variable's nodes, and their mean weights in a sum."""
        return nodes_between(self._sums.breaks[variable]), self._sums.node_weights(variable).mean(0)

    def without_level(self, curve: Spline, splines: Array) -> Array:
        """A known law that is a function of the curve's variable could be added to it too."""
        variable = self._variables.by_place[curve.label]
        laws = [law for law in self._known if law.variables == {variable}]
        if not laws:
            return splines - self.level(curve)
        free = [
            np.ones(len(curve.coefficients)),
            *(curve.through(law).coefficients for law in laws),
        ]
        nodes, weights = self._density(variable)
        members = np.sqrt((weights @ curve.basis(nodes)).clip(0))
        shares = np.linalg.pinv((free * members).T) * members
        return splines - splines @ np.array(free).T @ shares

    def lead(self, terms: Sequence[Product], lively: Sequence[int]) -> tuple[int, float] | None:
        return self._lead(terms, lively)

    def basis(self, terms: Sequence[Product]) -> Basis:
        return to_basis([*map(self._variables.summed, terms)], self._states)

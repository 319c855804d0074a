"""A term that is summed over like members: sites, bonds, pairs, atoms or the points of a grid."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np
import sympy
from torch import Tensor

from .._common import Array, chunks
from .features import Constant, Feature, Identity
from .members import MEMBERS_AT_ONCE, Key, Members, Reading, View
from .modules.parts import Polynomial
from .modules.quantities import SAMPLE_ROWS, Inputs, Quantity, applied, binary_unit
from .modules.sums import Summed, Sums
from .numbers import to_sympy
from .sites import Repeated
from .summands import Span, Summand, as_table

M = TypeVar("M", bound=Members, covariant=True)

_LISTED_AT_ONCE = 50_000  # rows times members that stay in the processor's cache


@dataclass(frozen=True)
class Variable(Generic[M]):
    """A number that each member has, such as a pair's distance.

    The factors of a summand read it as the column `place`.
    """

    members: M
    key: Key
    place: int
    span: Span = (0.0, 0.0)  # of its values on the data, if that is known

    @property
    def label(self) -> str:
        return self.members.label(self.key)

    @property
    def noun(self) -> str:
        return self.members.noun(self.key)

    @property
    def caption(self) -> str:
        return self.members.caption(self.key)

    @property
    def cutoff(self) -> float:
        return self.members.cutoff_of(self.key)

    @property
    def has_span(self) -> bool:
        return self.span[0] < self.span[1]

    @property
    def group(self) -> Hashable:
        return self.members.group(self.key)

    def clearance(self, feature: Feature, values: Array, noise: Array) -> Array:
        """Return the least clearance of a feature of this variable alone, on each row."""
        return _least_clearance(feature, [self], {self.place: values}, noise)


def repeated(column: int, place: int, span: Span = (0.0, 0.0)) -> Variable[Repeated]:
    """Return the variable that is one column of the row, and the same for every member."""
    return Variable(Repeated(column), (), place, span)


@dataclass(frozen=True)
class Weights(Feature):
    """Each member's own factor, as a mass is. A pair's is the product of its two ends'."""

    constants: tuple[Constant, ...]
    is_paired: bool = False

    @property
    def columns(self) -> tuple[int, ...]:
        return ()

    @property
    def length(self) -> float:
        return 1.0

    @property
    def fitted(self) -> tuple[Constant, ...]:
        return tuple(c for c in self.constants if c.name)

    def with_constants(self, changes: Mapping[str, Constant]) -> Weights:
        if not any(c.name in changes for c in self.constants):
            return self
        return replace(self, constants=tuple(changes.get(c.name, c) for c in self.constants))

    @cached_property
    def own(self) -> Array:
        return np.array([c.value for c in self.constants])

    @cached_property
    def numbers(self) -> Array:
        """One for each member."""
        first, second = np.triu_indices(len(self.own), 1)
        return self.own[first] * self.own[second] if self.is_paired else self.own

    def slopes(self) -> Array:
        """Return the derivatives of `numbers` by `constants`, (members, constants)."""
        own, units = self.own[:, None], np.eye(len(self.own))
        if not self.is_paired:
            return units
        first, second = np.triu_indices(len(own), 1)
        return units[first] * own[second] + units[second] * own[first]

    def expressions(self) -> list[sympy.Expr]:
        """Return `numbers`, each as it is written."""
        own = [to_sympy(c.value) for c in self.constants]
        pairs = zip(*np.triu_indices(len(own), 1), strict=True)
        return [own[i] * own[j] for i, j in pairs] if self.is_paired else own

    def values(self, x: Array) -> Array:
        raise TypeError("weights have values only within a sum")

    jacobian = values

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        return sympy.Symbol("w")

    def quantity(self, inputs: Inputs) -> Quantity:
        raise TypeError("weights have values only within a sum")


@dataclass(frozen=True)
class Total(Feature):
    """The sum over members of a product of `factors`, which read `variables` by their places.

    The variables belong to the same members, but for those that are `repeated`. Without factors
    each member adds 1. Where members end at a cutoff, the summand is shifted to vanish there.
    """

    is_summed = True

    variables: tuple[Variable[Any], ...]
    factors: tuple[Feature, ...]
    weights: Weights | None = None

    def __post_init__(self) -> None:
        places = {v.place for v in self.variables}
        kinds = {v.members.size if v.members.is_listed else v.group for v in self.own}
        if self.weights:
            kinds.add(len(self.weights.numbers))
        is_known = all(f.columns and places.issuperset(f.columns) for f in self.factors)
        if len(kinds) != 1 or len(places) < len(self.variables) or not is_known:
            raise ValueError("the parts of a sum do not match")

    @cached_property
    def own(self) -> tuple[Variable[Members], ...]:
        """The variables that differ between the members."""
        return tuple(v for v in self.variables if not isinstance(v.members, Repeated))

    @property
    def members(self) -> Members:
        return self.own[0].members

    @property
    def key(self) -> Key:
        """The key of a variable, by which `members` know which of them are summed."""
        return self.own[0].key

    @cached_property
    def summand(self) -> Summand:
        spans = tuple((v.place, v.span) for v in self.variables)
        cutoffs = tuple((v.place, v.cutoff) for v in self.own if v.cutoff < np.inf)
        return Summand(self.factors, spans, cutoffs)

    @cached_property
    def columns(self) -> tuple[int, ...]:
        first, *others = dict.fromkeys(v.members for v in self.variables)
        if not others:  # then all sums over a large grid share one tuple
            return tuple(first.states)
        return tuple(sorted(set(first.states).union(*(other.states for other in others))))

    @property
    def outer_columns(self) -> tuple[int, ...]:
        return tuple(v.members.states[end] for v in self.variables for end in (0, -1))

    @property
    def parts(self) -> tuple[Feature, ...]:
        return (*self.factors, self.weights) if self.weights else self.factors

    @property
    def order(self) -> tuple[Any, ...]:
        keys = [v.key for v in self.variables]
        return 3, self.columns, [part.order for part in self.parts], keys

    @property
    def length(self) -> float:
        return sum(f.length for f in set(self.parts))

    @property
    def fitted(self) -> tuple[Constant, ...]:
        return tuple(c for f in self.parts for c in f.fitted)

    @property
    def is_singular(self) -> bool:
        return any(f.is_singular for f in self.factors)

    @property
    def is_linear(self) -> bool:
        if len(self.factors) != 1 or not isinstance(factor := self.factors[0], Identity):
            return False
        return any(v.place == factor.column and v.members.is_linear(v.key) for v in self.own)

    @staticmethod
    def together(features: Sequence[Any]) -> Totals:
        return Totals(features)

    def values(self, x: Array) -> Array:
        totals = Totals([self])
        return np.concatenate([totals.on(x[part]).values[0] for part in totals.chunks(len(x))])

    def by_member(self, x: Array) -> Array:
        """Return each member's summand without its weight, shape (rows, members)."""
        variables = Totals([self]).on(x).variables(self)
        return np.broadcast_to(self.summand.values(variables), variables[self.own[0].place].shape)

    def jacobian(self, x: Array) -> Array:
        totals = Totals([self])
        parts = (x[part] for part in totals.chunks(len(x)))
        gradients = [totals.on(part).gradient(np.ones((len(part), 1))) for part in parts]
        return np.concatenate(gradients)[:, self.columns]

    def clearance(self, x: Array, noise: Array) -> Array:
        least, totals = super().clearance(x, noise), Totals([self])
        singular = [factor for factor in self.factors if factor.is_singular]
        for part in totals.chunks(len(x)) if singular else ():
            values = totals.on(x[part]).variables(self)
            for factor in singular:
                found = _least_clearance(factor, self.variables, values, noise)
                least[part] = np.fmin(least[part], found)
        return least

    def local(self, variable: Callable[[Variable[Any]], Tensor]) -> Tensor:
        """Return each member's summand without its weight, (rows, members), given the variables."""
        values = {v.place: variable(v) for v in self.variables}
        return self.summand.tensor(values).expand_as(values[self.own[0].place])

    def quantity(self, inputs: Inputs) -> Quantity:
        sums, (unit,) = Totals([self]).quantities(inputs)
        return applied(Polynomial([(0,)], 1, np.ones(1)), [sums], unit)

    def symbols(self, columns: Sequence[sympy.Expr]) -> Any:
        """Return each variable as the summand shows it, by place, given the columns' symbols."""
        return {v.place: v.members.symbol(v.key, columns) for v in self.variables}

    def expression(self, symbols: Sequence[sympy.Expr]) -> sympy.Expr:
        if not self.members.is_listed:
            return whole_sum([(1.0, self)], symbols)
        shared = self.symbols(symbols)
        each = {v.place: v.members.each(v.key, symbols) for v in self.own}
        weights = self.weights.expressions() if self.weights else [1] * self.members.size
        summands = []
        for m, weight in enumerate(weights):
            own = shared | {place: listed[m] for place, listed in each.items()}
            summands.append(sympy.Mul(weight, *self.summand.expressions(own)))
        return sympy.Add(*summands)


def whole_sum(terms: Sequence[tuple[float, Total]], columns: Sequence[sympy.Expr]) -> sympy.Expr:
    """Return multiples of some totals over the same members as one expression."""
    if terms[0][1].members.is_listed:
        return sympy.Add(*(to_sympy(c) * total.expression(columns) for c, total in terms))
    summands, own = [], set[sympy.Symbol]()
    for coefficient, total in terms:
        symbols = total.symbols(columns)
        summands.append(to_sympy(coefficient) * total.summand.expression(symbols))
        own.update(*(symbols[v.place].free_symbols for v in total.own))
    first = terms[0][1]
    return first.members.whole(first.key, sympy.Add(*summands), own)


def monomial(members: Members, keys: Sequence[Key]) -> Total:
    """Return the sum of the product of some variables, which may repeat."""
    places = {key: place for place, key in enumerate(dict.fromkeys(keys))}
    variables = tuple(Variable(members, key, place) for key, place in places.items())
    return Total(variables, tuple(Identity(places[key]) for key in keys))


def is_summed(term: Iterable[Feature]) -> bool:
    """Tell whether any of some features is a sum over members."""
    return any(feature.is_summed for feature in term)


def _least_clearance(
    feature: Feature, variables: Sequence[Variable[Any]], values: Mapping[int, Array], noise: Array
) -> Array:
    """Return a feature's least clearance among the members of each row."""
    table, shape = as_table(feature, values)
    own = np.zeros(table.shape[1])
    for v in variables:
        if v.place in feature.columns:
            own[v.place] = v.members.noise(v.key, noise)
    return feature.clearance(table, own).reshape(shape).min(1)


class Views:
    """Torch rows x in the user's units, with one view of each kind of members that is asked for."""

    def __init__(self, x: Tensor) -> None:
        self._x, self._views = x, dict[Members, View]()

    def of(self, members: Members) -> View:
        if members not in self._views:
            self._views[members] = members.view(self._x)
        return self._views[members]

    def variable(self, variable: Variable[Any]) -> Tensor:
        """Return the values, shape (rows, members), or (rows, 1) if the variable is `repeated`."""
        return self.of(variable.members).variable(variable.key)

    def weights(self, variable: Variable[Any]) -> Tensor:
        """Return what each of a variable's members counts in a sum, to be broadcast."""
        return self.of(variable.members).weights(variable.key)

    def total(self, total: Total) -> Tensor:
        """Return a total without its shift and its size, shape (rows,)."""
        weights = self.weights(total.own[0])
        if total.weights:
            weights = weights * self._x.new_tensor(total.weights.numbers)
        return (total.local(self.variable) * weights).sum(1)


class Totals:
    """Several totals, which share the variables of their members."""

    def __init__(self, totals: Sequence[Total]) -> None:
        self._totals = totals
        self._members = list(dict.fromkeys(v.members for total in totals for v in total.variables))

    def chunks(self, n_rows: int) -> list[slice]:
        """Return slices of rows that are few enough to be evaluated at once."""
        is_listed = all(members.is_listed for members in self._members)
        entries = _LISTED_AT_ONCE if is_listed else MEMBERS_AT_ONCE  # a view costs more to set up
        return list(chunks(n_rows, entries // max(members.size for members in self._members)))

    def on(self, x: Array) -> _Evaluation:
        """Return the totals on rows x in the user's units."""
        return _Evaluation(self._totals, x)

    def quantities(self, inputs: Inputs) -> tuple[Quantity, list[float]]:
        """Return one part that computes the list of all the totals, and the unit of each."""
        forms = [members.torch_form(inputs) for members in self._members]
        sums, units = [], []
        for total in self._totals:
            variables = dict.fromkeys([*total.own, *total.variables])
            sources = [(v.place, self._members.index(v.members), v.key) for v in variables]
            unit, part, _ = total.summand.quantity({j: forms[k].unit(key) for j, k, key in sources})
            weights = total.weights.numbers if total.weights else np.ones(1)
            size = binary_unit(np.abs(weights).max())
            assert part is not None
            sums.append(Summed(sources, part, weights / size))
            units.append(float(unit * size * forms[sources[0][1]].measure))
        # Random rows are no states of a grid or of atoms, so the sample only says that units stand.
        sample = [inputs.samples[0].new_ones(SAMPLE_ROWS)] * len(sums)
        return Quantity(1.0, Sums([form.viewer for form in forms], sums), sample), units


class _Evaluation:
    """Some totals on some rows, with one reading of each kind of members."""

    def __init__(self, totals: Sequence[Total], x: Array) -> None:
        self._totals, self._x, self._readings = totals, x, dict[Members, Reading]()

    def _reading(self, members: Members) -> Reading:
        if members not in self._readings:
            self._readings[members] = members.reading(self._x)
        return self._readings[members]

    def variables(self, total: Total) -> dict[int, Array]:
        """Return the values of a total's variables, by place."""
        return {v.place: self._reading(v.members).variable(v.key) for v in total.variables}

    def _weights(self, total: Total) -> Array:
        weights = self._reading(total.members).weights(total.key)
        return weights * total.weights.numbers if total.weights else weights

    @property
    def values(self) -> Array:
        """The totals without their shifts and sizes, shape (totals, rows)."""
        found = np.empty((len(self._totals), len(self._x)))
        for row, total in zip(found, self._totals if len(self._x) else (), strict=False):
            variables, weights = self.variables(total), self._weights(total)
            summand, shape = total.summand.values(variables), variables[total.own[0].place].shape
            if summand.shape != shape:
                summand = np.broadcast_to(summand, shape)
            row[:] = summand @ weights if weights.shape == shape[1:] else (summand * weights).sum(1)
        return found

    def gradient(self, coefficients: Array) -> Array:
        """Return the gradient, (rows, columns), of the totals times coefficients (rows, totals)."""
        slopes = defaultdict[Members, dict[Key, Array]](dict)
        for k in np.flatnonzero(coefficients.any(0)).tolist():
            total = self._totals[k]
            variables, weights = self.variables(total), coefficients[:, [k]] * self._weights(total)
            found, shape = total.summand.slopes(variables), variables[total.own[0].place].shape
            for v in (v for v in total.variables if v.place in found):
                slope = np.multiply(found[v.place], weights, out=np.empty(shape))
                if variables[v.place].shape != shape:  # it is repeated
                    slope = slope.sum(1, keepdims=True)
                if v.key in slopes[v.members]:
                    slope += slopes[v.members][v.key]
                slopes[v.members][v.key] = slope
        gradient = np.zeros(self._x.shape)
        for members, own in slopes.items():
            self._reading(members).pull_back(own, gradient)
        return gradient

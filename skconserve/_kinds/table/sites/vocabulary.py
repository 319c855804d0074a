"""The variables of one site, bond or pair, and the terms that a law may sum over them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import combinations
from math import comb

import numpy as np
import sympy

from ...._common import Array
from ...._data.layout import DIMENSIONS, Layout
from ...._data.scaling import Scaling
from ...._solve.resolution import SIZES
from ...._terms.features import Constant, Identity
from ...._terms.formula import (
    Formula,
    column_symbol,
    constant_symbol,
    inverse,
    of_column,
    of_distance,
)
from ...._terms.products import Product, monomials, product
from ...._terms.sites import Sites
from ...._terms.splines import Spline
from ...._terms.totals import Variable

_DEGREE = 4
_HARMONICS = 3
_MOST_MONOMIALS = 70  # of a site or a bond
_CARRIED = 30.0  # times a body's speed about the centre of mass; a faster centre hides that motion
_COLUMN = Formula(column_symbol(0), (0,))
_DIFFERENCE = Formula(column_symbol(1) - column_symbol(0), (0, 1))


@dataclass
class Family:
    """Terms that are summed over the same members, and would share those members' weights."""

    role: str
    size: int  # the number of weights
    terms: list[Product]
    is_paired: bool = False

    def has(self, term: Product) -> bool:
        """Tell whether a term is one of these, whatever its curves' knots and its origins are."""
        return _outline(term) in map(_outline, self.terms)


@dataclass
class Words:
    """The terms of one layout, by what they are summed over."""

    layout: Layout
    masses: Array | None  # the sites' weights in an earlier law, if they differ
    kinetic: list[Family] = field(default_factory=list)  # squares of the velocities
    sites: list[Family] = field(default_factory=list)
    bonds: list[Family] = field(default_factory=list)
    pairs: list[Family] = field(default_factory=list)
    potentials: list[list[Family]] = field(default_factory=list)  # of a fixed shape, between points
    quadratic: list[Product] = field(default_factory=list)  # in all of a site's columns
    whole: list[Product] = field(default_factory=list)  # products of sums, as of two momenta

    def options(self) -> list[list[Family]]:
        """Return sets of families, from the likeliest to the one that has all."""
        if not self.sites:  # these words are only for sums of a fixed shape
            return []
        own = self.kinetic + self.sites
        first = self.pairs if self.layout.n_kinds in DIMENSIONS else self.bonds or self.pairs
        everything = own + self.bonds + self.pairs
        # Vortices have no kinetic energy, and their sites' terms only repeat the earlier laws.
        options = [self.pairs] if self.pairs and not (self.kinetic or self.bonds) else []
        if len(own + first) < len(everything):
            options.append(own + first)
        return [*options, everything]


class Lexicon:
    """Numbers the variables as they are made; x holds some rows in the user's units."""

    def __init__(self, x: Array) -> None:
        self._x, self.variables, self._ranges = (
            x,
            list[Variable[Sites]](),
            list[tuple[float, ...]](),
        )

    @property
    def scaling(self) -> Scaling:
        center, scale, low, high = np.array(self._ranges).T
        return Scaling(center, scale, low, high, len(center), [], [])

    def _variable(
        self, label: str, noun: str, members: Sequence[Sequence[int]], form: Formula = _COLUMN
    ) -> Identity:
        sites, place = Sites(label, noun, tuple(map(tuple, members)), form), len(self.variables)
        values = sites.values(self._x)
        self.variables.append(
            Variable(sites, (), place, (float(values.min()), float(values.max())))
        )
        self._ranges.append((values.mean(), values.std() or 1.0, values.min(), values.max()))
        return Identity(place, shift=float(values.mean()))

    def words(self, layout: Layout, masses: Array | None) -> Words:
        """`masses` weigh the sites in the sums that `Words.whole` multiplies."""
        q, n, k = np.array(layout.positions), len(layout.positions), layout.n_kinds
        columns = np.hstack([q, layout.velocities]) if layout.velocities else q
        # A law is scaled by its first term, which is then the kinetic energy.
        order = [*range(k, columns.shape[1]), *range(k)]
        own = [self._variable(layout.labels[a], "site", columns[:, [a]].tolist()) for a in order]
        velocities, positions = own[:-k], own[-k:]
        words = Words(layout, masses, quadratic=monomials(own, 2)[1:])
        if velocities:
            words.kinetic = [Family("mass", n, [(Identity(v.column),) * 2 for v in velocities])]
        curved = list(positions)
        if k in DIMENSIONS:
            form = of_distance(sympy.sqrt, range(k))
            curved.append(self._variable(_unused("s", layout), "site", q.tolist(), form))
        terms = _waves(positions) if layout.is_turning else _polynomial(positions) + _curves(curved)
        words.sites = [Family("site", n, terms)]
        for number, bonds in enumerate(layout.bonds, start=1):
            mark = f"_{number}" if len(layout.bonds) > 1 else ""
            words.bonds += self._bonds(layout, np.array(bonds), mark)
        if layout.is_turning:  # neither a distance nor a product of angles means anything
            words.quadratic = monomials(velocities, 2)[1:]
            return words
        if k in DIMENSIONS or (velocities and k == 1):
            pairs = [np.append(a, b).tolist() for a, b in combinations(q, 2)]
            distance = self._variable(_unused("r", layout), "pair", pairs, _distance(k))
            words.pairs = [Family("pair", n, _curves([distance]), is_paired=True)]
            if velocities and k in DIMENSIONS:
                words.potentials = _potentials(distance.column, curved[-1].column, n)
        form = _weighted_sum(np.ones(n) if masses is None else masses)
        sums = [self._variable(layout.labels[a], "", [columns[:, a].tolist()], form) for a in order]
        # Another origin would only add multiples of the momenta.
        words.whole = monomials([Identity(s.column) for s in sums], 2)[1 + len(sums) :]
        return words

    def about_centre(self, words: Words) -> Words | None:
        """Return the terms in the frame of the centre of mass, if its drift carries a body along.

        In the table's own frame, that body's momentum then makes up nearly all of any sum.
        """
        layout, masses = words.layout, words.masses
        if masses is None or not words.potentials or masses.min() <= 0:
            return None
        shares, speeds = masses / masses.sum(), self._x[:, np.transpose(layout.velocities)]
        drift = speeds @ shares
        if drift.std() < _CARRIED * (speeds - drift[..., None]).std((0, 1)).min():
            return None
        centre = (constant_symbol(j) * column_symbol(j + 1) for j in range(len(shares)))
        constants = (*map(Constant, shares.tolist()),)
        form = Formula(column_symbol(0) - sympy.Add(*centre), (*range(len(shares) + 1),), constants)
        kinds = np.hstack([layout.positions, layout.velocities]).T.tolist()
        k = layout.n_kinds
        own = [
            self._variable(f"{layout.labels[a]}'", "site", [[j, *kinds[a]] for j in kinds[a]], form)
            for a in [*range(k, 2 * k), *range(k)]
        ]
        own = [Identity(variable.column) for variable in own]
        between = [p for p in words.potentials if all(family.role != "site" for family in p)]
        kinetic = [Family("mass", len(shares), [(v, v) for v in own[:k]])]
        return Words(layout, masses, kinetic, potentials=between, quadratic=monomials(own, 2)[1:])

    def _bonds(self, layout: Layout, bonds: Array, mark: str) -> list[Family]:
        """`mark` tells the labels of this direction from those of others."""
        q, k, labels = np.array(layout.positions), layout.n_kinds, layout.labels
        ends = q[bonds].transpose(2, 0, 1).tolist()  # (kinds, bonds, 2)
        stretches = [
            self._variable(
                _unused(f"d{labels[a]}{mark}" if k > 1 else f"d{mark}", layout),
                "bond",
                ends[a],
                _DIFFERENCE,
            )
            for a in range(k)
        ]
        if layout.is_turning:
            return [Family(f"bond {stretches[0].column}", len(bonds), _waves(stretches))]
        terms = _polynomial(stretches) + _curves(stretches)
        if k in DIMENSIONS:
            members = q[bonds].reshape(len(bonds), -1).tolist()
            length = self._variable(_unused(f"b{mark}", layout), "bond", members, _distance(k))
            terms += _curves([length])
        if not layout.velocities:  # a field's law multiplies neighbours, and need not subtract them
            first, second = (
                [
                    self._variable(
                        f"{labels[a]}_{'ij'[end]}{mark}", "bond", q[bonds[:, end]][:, [a]].tolist()
                    )
                    for a in range(k)
                ]
                for end in (0, 1)
            )
            mixed = (t for t in _polynomial(first + second) if {*t} & {*first} and {*t} & {*second})
            terms = [*mixed, *_curves(stretches)]
        families = [Family(f"bond {stretches[0].column}", len(bonds), terms)]
        # A wall holds the last sites by a bond to nothing, which is a function of those sites.
        for side in (0, 1) if k == 1 else ():
            if last := sorted({*bonds[:, side].tolist()} - {*bonds[:, 1 - side].tolist()}):
                end = self._variable(
                    f"{labels[0]}_{('first', 'last')[side]}{mark}", "end site", q[last].tolist()
                )
                terms = _polynomial([end]) + _curves([end])
                families.append(Family(f"end {end.column}", len(last), terms))
        return families


def inverse_distance(pairs: Family) -> Product:
    """Return 1/r, which stands in for a pair potential that is not yet known."""
    (distance,) = pairs.terms[0][0].columns
    return (of_column(inverse, distance),)


def _potentials(distance: int, radius: int, n: int) -> list[list[Family]]:
    """Return 1/r between all pairs, the same around a fixed centre, and springs of any length."""
    pairs, r = comb(n, 2), Identity(distance)
    inverses = Family("pair", pairs, [(of_column(inverse, distance),)])
    centre = Family("site", n, [(of_column(inverse, radius),)])
    springs = [Family("pair", pairs, [(r, r)]), Family("rest", pairs, [(r,)])]
    return [[inverses], [inverses, centre], springs]


def _outline(term: Product) -> list[tuple[type, tuple[int, ...]]]:
    return [(type(f), f.columns) for f in term]


def _unused(label: str, layout: Layout) -> str:
    """Prime a letter that the user's columns have taken."""
    return f"{label}'" if label in layout.labels else label


def _distance(k: int) -> Formula:
    return of_distance(sympy.sqrt, range(k), range(k, 2 * k))


def _weighted_sum(weights: Array) -> Formula:
    if (weights == 1).all():
        return Formula(sympy.Add(*map(column_symbol, range(len(weights)))), (*range(len(weights)),))
    parts = (constant_symbol(j) * column_symbol(j) for j in range(len(weights)))
    return Formula(sympy.Add(*parts), (*range(len(weights)),), (*map(Constant, weights.tolist()),))


def _polynomial(variables: Sequence[Identity]) -> list[Product]:
    fitting = (n for n in range(_DEGREE + 1) if comb(len(variables) + n, n) <= _MOST_MONOMIALS)
    return monomials(variables, max(fitting))[1:]


def _waves(angles: Sequence[Identity]) -> list[Product]:
    """Return the start of a Fourier series."""
    phases = [(n * column_symbol(0), v.columns) for v in angles for n in range(1, _HARMONICS + 1)]
    return [(Formula(wave(u), at),) for u, at in phases for wave in (sympy.cos, sympy.sin)]


def _curves(variables: Sequence[Identity]) -> list[Product]:
    arguments = (Formula(column_symbol(0), v.columns) for v in variables)
    return [product(Spline.blank(u, SIZES[0], u.places[0])) for u in arguments]

"""All the terms that a pursuit may choose from, evaluated on one sample."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from itertools import combinations, combinations_with_replacement, pairwise
from math import comb

from .._common import memoised
from .._compute import Compute
from .._library.dictionary import families
from .._library.elementary import Argument, Cosine, Power
from .._library.features import Feature, Identity
from .._library.nested import Library
from .._library.products import Product, free_constants, product
from .columns import Columns
from .screening import Factors, Products
from .simplify import written_feature

_MOST_PRODUCTS = 2500  # of one group: screening takes time in proportion
_MOST_MONOMIALS = 350
_HIGHEST_DEGREE = 8
_MOST_FAMILY = 50


class Dictionary:
    """Monomials, elementary functions and the user's terms, alone and times low monomials."""

    def __init__(
        self, columns: Columns, library: Library, offered: Sequence[Product], compute: Compute
    ) -> None:
        self._columns, self._library, self._compute = columns, library, compute
        self.offered, scaling = list(offered), columns.sample.scaling
        self._d = scaling.n_states
        items = [library.features.items[k] for k in library.states + library.parameters]
        self._variables = [written_feature(f, 2) for f in items if isinstance(f, Identity)]
        self._times = memoised(self._products_with, 8)

    def monomials(self, degree: int) -> list[Product]:
        return [
            product(*factors)
            for n in range(degree + 1)
            for factors in combinations_with_replacement(self._variables, n)
        ]

    @property
    def squares(self) -> list[Product]:
        return [(f, f) for f in self._variables if self.has_state((f,))]

    def has_state(self, term: Product) -> bool:
        return any(min(feature.columns) < self._d for feature in term)

    @cached_property
    def families(self) -> dict[str, list[Product]]:
        columns, scaling = self._columns, self._columns.sample.scaling
        used = [j for j in range(len(scaling.scale)) if scaling.high[j] > scaling.low[j]]
        found = families(scaling, columns.x, used)
        return found | ({"offered": self.offered} if self.offered else {})

    def starts(self, known: Sequence[Product]) -> list[tuple[Product, ...]]:
        """Return low monomials plus one whole family, since terms that belong together enter so.

        `known` are the factors other than monomials in the earlier laws.
        """
        quadratics = [term for term in self.monomials(2) if self.has_state(term)]
        base = quadratics
        if len(quadratics) > _MOST_FAMILY:  # a large system is more likely a sum of local terms
            base = [(f,) * k for f in self._variables for k in (1, 2, 3, 4) if self.has_state((f,))]
        groups = [
            t for t in self.families.values() if len(t) <= _MOST_FAMILY and not free_constants(t)
        ]
        harmonics = self.families.get("harmonic", [])
        # Kinetic energy in angles: a cosine times a product of other columns.
        for names in [("harmonic of a difference",), ("harmonic", "second harmonic")]:
            cosines = [
                t for n in names for t in self.families.get(n, []) if isinstance(t[0], Cosine)
            ]
            groups.append(
                harmonics
                + [
                    product(*c, *m)
                    for c in cosines
                    for m in quadratics
                    if len(m) == 2 and not {f.columns[0] for f in m} & set(c[0].columns)
                ]
            )
        if known:
            cubics = [term for term in self.monomials(3) if len(term) == 3 and self.has_state(term)]
            groups.append(cubics + [product(*k, *m) for k in known for m in self.monomials(1)])
            groups.append(harmonics + [product(*k, *m) for k in known for m in self.monomials(2)])
        return list(dict.fromkeys(tuple(dict.fromkeys(base + group)) for group in groups))

    def twins(self, columns: frozenset[int]) -> Iterator[tuple[Product, Product]]:
        """Yield neighbouring powers, or exponentials, of these columns, as in a potential well."""
        chains: dict[str, list[Product]] = defaultdict(list)
        for name, members in self.families.items():
            if name.startswith(("falling", "rising")):
                chains[name.split(" ", 1)[1]] += [
                    t for t in members if set(t[0].columns) == columns
                ]
        for members in chains.values():
            yield from pairwise(members)

    def _factors(self, terms: Sequence[Product]) -> Factors:
        return Factors(terms, self._columns, self._compute)

    def _multipliers(self, n_left: int) -> list[Product]:
        """Return as many low monomials as so many terms can afford."""
        lines = [*self.monomials(1), *self._inverses]
        squares = [*lines, *((f, f) for f in self._variables)]
        choices: list[list[Product]] = [[*self.monomials(2), *self._inverses], squares, lines]
        return next((m for m in choices if len(m) * n_left <= _MOST_PRODUCTS), [()])

    def _group(self, named: Sequence[tuple[str, Product]], right: Sequence[Product]) -> Products:
        names, terms = zip(*named, strict=True)
        runs = len(self._columns.is_real)
        return Products(self._factors(terms), self._factors(right), names, runs)

    @cached_property
    def _elementary(self) -> list[Products]:
        named = [(name, term) for name, terms in self.families.items() for term in terms]
        fixed = [entry for entry in named if not free_constants([entry[1]])]
        fitted = [entry for entry in named if free_constants([entry[1]])]
        single = [e for e in fitted if len(e[1][0].columns) == 1]
        groups = fixed, single, [e for e in fitted if len(e[1][0].columns) > 1]
        return [self._group(g, self._multipliers(len(g))) for g in groups if g]

    @cached_property
    def _polynomial(self) -> list[Products]:
        n = len(self._variables)
        top = max(
            k for k in range(_HIGHEST_DEGREE + 1) if k <= 2 or comb(n + k, k) <= _MOST_MONOMIALS
        )
        powers = [(f,) * k for f in self._variables for k in range(top + 1, _HIGHEST_DEGREE + 1)]
        terms = [term for term in [*self.monomials(top), *powers] if self.has_state(term)]
        named = [(f"degree {min(len(term), 3)}", term) for term in terms]
        return [self._group(named, [(), *self._inverses])] if named else []

    @cached_property
    def _inverses(self) -> list[Product]:
        items, places = self._library.features.items, self._library.inverses
        return [(Power(Argument.of(items[k].columns[0]), -1.0),) for k in places]

    @cached_property
    def _quadratics(self) -> Factors:
        return self._factors(self.monomials(2) + self._inverses)

    def _products_with(self, feature: Feature) -> list[Products]:
        runs, own = len(self._columns.is_real), self._factors([(feature,)])
        return [
            Products(own, self._quadratics, ["own"], runs),
            *(
                Products(g.left, own, ["times own"] * len(g.left.terms), runs)
                for g in self._elementary[:2]
            ),
        ]

    @cached_property
    def bare(self) -> list[Products]:
        """The elementary functions alone."""
        one, runs = self._factors([()]), len(self._columns.is_real)
        return [Products(g.left, one, g.families, runs) for g in self._elementary]

    @cached_property
    def separable(self) -> list[Products]:
        """Products of functions of two different columns, if the columns are few."""
        single = [
            (n, t)
            for n, terms in self.families.items()
            for t in terms
            if len(t) == len(t[0].columns) == 1
        ]
        columns = sorted({t[0].columns for _, t in single})
        groups = []
        for a, b in combinations(columns, 2) if len(columns) <= 3 else ():
            left, right = (
                [e for e in single if e[1][0].columns == c and not e[0].startswith("shifted")]
                for c in (a, b)
            )
            groups.append(self._group(left, [term for _, term in right]))
        return groups

    def around(self, features: Sequence[Feature]) -> list[Products]:
        """Return the whole dictionary, and its products with some features."""
        extra = [group for feature in features for group in self._times(feature)]
        return [*self._polynomial, *self._elementary, *extra]

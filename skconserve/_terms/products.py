"""Terms that carry their own features, as a search for a short formula handles them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations
from operator import attrgetter

from .._data.scaling import Scaling
from .basis import Basis
from .features import Constant, Feature, Features, Identity
from .formula import PER_REPEAT
from .monomials import up_to_degree
from .splines import Spline

Product = tuple[Feature, ...]

# Description lengths, in units of chi-square. One term out of a few thousand can gain about
# 2 log(3000) = 16 by chance, which is what a typical term costs here.
PER_TERM, PER_SYMBOL, PER_CONSTANT = 10.0, 2.0, 5.0


def product(*factors: Feature) -> Product:
    """Return the factors in order, so that equal products are equal tuples."""
    return tuple(sorted(factors, key=attrgetter("order")))


def is_constant(term: Product) -> bool:
    """Tell whether a term reads no column."""
    return not any(feature.outer_columns for feature in term)


def opened(terms: Iterable[Product]) -> tuple[Product, ...]:
    """Return the terms with each sum over members replaced by the factors that it adds up."""
    return tuple(tuple(part for feature in term for part in feature.parts) for term in terms)


def monomials(variables: Sequence[Feature], degree: int) -> list[Product]:
    """Return the products of up to `degree` variables, from the empty one on."""
    return [product(*factors) for factors in up_to_degree(variables, degree)]


def split(term: Product) -> tuple[Product, Product]:
    """Return a term's monomial, and the rest of it."""
    n = sum(isinstance(f, Identity) for f in term)
    return term[:n], term[n:]


def closure(terms: Iterable[Product]) -> list[Product]:
    """Return the terms, and all that shifted columns add: each less some of its monomial."""
    found = {
        (*part, *rest): None
        for monomial, rest in map(split, terms)
        for n in range(len(monomial), -1, -1)
        for part in combinations(monomial, n)
    }
    return [term for term in found if not is_constant(term)]


def features_of(terms: Iterable[Product]) -> list[Feature]:
    """Return the factors of some terms, each once, in the order in which they appear."""
    return list(dict.fromkeys(feature for term in terms for feature in term))


def curves_of(terms: Iterable[Product]) -> list[Spline]:
    """Return the free curves among the factors of some terms, each once."""
    return list(dict.fromkeys(f for term in terms for f in term if isinstance(f, Spline)))


def free_constants(terms: Iterable[Product]) -> list[Constant]:
    """Return the fitted constants inside some terms, one for each name."""
    return list({c.name: c for term in terms for f in term for c in f.fitted}.values())


def substitute(terms: Iterable[Product], changes: Mapping[Feature, Feature]) -> tuple[Product, ...]:
    """Return the terms with some of their factors replaced."""
    return tuple(product(*(changes.get(f, f) for f in term)) for term in terms)


def with_constants(terms: Iterable[Product], new: Mapping[str, Constant]) -> tuple[Product, ...]:
    """Return the terms with fitted constants replaced, by name."""
    return tuple(tuple(f.with_constants(new) for f in term) for term in terms)


def term_length(term: Product) -> float:
    """Return what a term costs, in units of chi-square.

    A repeated factor is a power, and short. A curve is charged apart, and only once.
    """
    distinct = {f for f in term if not isinstance(f, Spline)}
    symbols = sum(f.length for f in distinct) + (len(term) - len(set(term))) / 2
    if len(distinct) > 1:
        columns = [j for f in distinct for j in f.columns]
        if len(set(columns)) < len(columns):
            symbols += PER_REPEAT
    return PER_TERM * max(len(curves_of([term])), 1) + PER_SYMBOL * symbols


def description_length(terms: Sequence[Product]) -> float:
    """Return what a formula on these terms costs, in units of chi-square."""
    curves = PER_SYMBOL * sum(curve.length for curve in curves_of(terms))
    return sum(map(term_length, terms)) + curves + PER_CONSTANT * len(free_constants(terms))


def count_numbers(terms: Sequence[Product]) -> int:
    """Count the numbers that a law on these terms has fitted; its scale is free."""
    curves = sum(len(curve.coefficients) - 1 for curve in curves_of(terms))
    return len(terms) - 1 + curves + len(free_constants(terms))


def most_constants(width: int) -> int:
    """Return how many fitted constants a short formula in `width` inputs may have."""
    return 2 * width + 1


def to_basis(terms: Sequence[Product], scaling: Scaling) -> Basis:
    """Return the terms, in their order, as products of features that are listed once."""
    items = product(*features_of(terms))
    place = {feature: k for k, feature in enumerate(items)}
    factors = (sorted(place[f] for f in term) for term in terms)
    return Basis(Features(scaling, items), tuple(map(tuple, factors)))


def to_products(basis: Basis) -> tuple[Product, ...]:
    """Return the terms of a basis, each with its own features."""
    return tuple(product(*(basis.features.items[k] for k in term)) for term in basis.terms)

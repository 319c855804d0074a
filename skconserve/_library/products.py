"""Terms that carry their own features, as a search for a short formula handles them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from functools import lru_cache

from .._data.scaling import Scaling
from .basis import Basis
from .elementary import Elementary
from .features import Feature, Features, Identity

Product = tuple[Feature, ...]

# Description lengths, in units of chi-square. One term out of a few thousand can gain about
# 2 log(3000) = 16 by chance, which is what a typical term costs here.
_PER_TERM, _PER_SYMBOL, _PER_CONSTANT = 10.0, 2.0, 5.0


def product(*factors: Feature) -> Product:
    """Order the factors, so that equal products are equal tuples."""
    return tuple(sorted(factors, key=_order))


def _order(feature: Feature) -> tuple[object, ...]:
    if isinstance(feature, Identity):
        return (0, feature.column, feature.shift)
    constants = feature.constants if isinstance(feature, Elementary) else (str(feature),)
    return (1, type(feature).__name__, feature.columns, constants)


def features_of(terms: Iterable[Product]) -> list[Feature]:
    return list(dict.fromkeys(feature for term in terms for feature in term))


def free_constants(terms: Iterable[Product]) -> list[tuple[Elementary, int]]:
    return [(f, k) for f in features_of(terms) if isinstance(f, Elementary) for k in f.free]


def substitute(terms: Iterable[Product], changes: dict[Feature, Feature]) -> tuple[Product, ...]:
    return tuple(product(*(changes.get(f, f) for f in term)) for term in terms)


@lru_cache(maxsize=4096)
def term_length(term: Product) -> float:
    """A repeated factor is a power, and short. A column in two factors, as in x*sin(x), is rare."""
    distinct = set(term)
    columns = [j for f in distinct for j in f.columns]
    symbols = sum(f.length for f in distinct) + (len(term) - len(distinct)) / 2
    symbols += 4 * (len(set(columns)) < len(columns))
    return _PER_TERM + _PER_SYMBOL * symbols


def description_length(terms: Sequence[Product]) -> float:
    return sum(map(term_length, terms)) + _PER_CONSTANT * len(free_constants(terms))


def equivalent_constants(terms: Sequence[Product]) -> float:
    """Return how many constants a sum of squares has that is as long to describe."""
    square = _PER_TERM + 1.5 * _PER_SYMBOL
    return description_length(terms) / square - 1


def to_basis(terms: Sequence[Product], scaling: Scaling) -> Basis:
    items = product(*features_of(terms))
    place = {feature: k for k, feature in enumerate(items)}
    return Basis(Features(scaling, items), tuple(tuple(place[f] for f in t) for t in terms))


def to_products(basis: Basis) -> tuple[Product, ...]:
    return tuple(product(*(basis.features.items[k] for k in term)) for term in basis.terms)

"""The listing of monomials, each as the tuple of the variables that it multiplies."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import TypeVar

T = TypeVar("T")


def up_to_degree(variables: Sequence[T], degree: int) -> Iterator[tuple[T, ...]]:
    """Yield the monomials of up to `degree` factors, from the empty one on, lower degrees first."""
    for n in range(degree + 1):
        yield from combinations_with_replacement(variables, n)


def of_order(orders: Mapping[T, int], order: int) -> Iterator[tuple[T, ...]]:
    """Yield the monomials whose factors' `orders`, which are positive, add up to `order`.

    The factors stand in the order of the mapping.
    """
    if order == 0:
        yield ()
    rest = {variable: own for variable, own in orders.items() if own <= order}
    for first, own in list(rest.items()):
        yield from ((first, *others) for others in of_order(rest, order - own))
        del rest[first]

"""Monomials in some fields and their derivatives.

A monomial's order is its degree plus its number of derivatives, so u**4 and u_x**2 have order 4.
"""

from __future__ import annotations

from collections import defaultdict
from functools import cache
from itertools import product

import numpy as np

from ..._terms.members import Key
from ..._terms.monomials import of_order

Factors = tuple[Key, ...]  # the variables that a monomial multiplies


@cache
def monomials(n_fields: int, n_axes: int, order: int) -> list[Factors]:
    """Return all of one order, those with the lowest derivatives first."""
    keys = product(range(n_fields), *[range(order)] * n_axes)
    orders = {key: 1 + sum(key[1:]) for key in keys}

    def plainness(factors: Factors) -> tuple[int, int]:
        derivatives = [sum(key[1:]) for key in factors]
        return max(derivatives), sum(derivatives)

    return sorted(of_order(orders, order), key=plainness)


def _class_of(factors: Factors) -> tuple[object, ...]:
    """Return a monomial's fields, and its number of derivatives along each axis.

    All summands of a total derivative have the same.
    """
    return tuple(key[0] for key in factors), tuple(np.sum(factors, axis=0)[1:].tolist())


def _derivative(factors: Factors, axis: int) -> list[Factors]:
    """Return the summands of a monomial's derivative. The axes are numbered from 1."""
    raised = ((*key[:axis], key[axis] + 1, *key[axis + 1 :]) for key in factors)
    return [tuple(sorted((*factors[:k], key, *factors[k + 1 :]))) for k, key in enumerate(raised)]


@cache
def densities(n_fields: int, n_axes: int, order: int) -> list[Factors]:
    """Return the plainest monomials of one order, no sum of which is a total derivative."""
    members, totals = defaultdict[object, list[Factors]](list), defaultdict[object, list](list)
    for term in monomials(n_fields, n_axes, order):
        members[_class_of(term)].append(term)
    for term in monomials(n_fields, n_axes, order - 1) if order > 1 else ():
        for summands in (_derivative(term, axis) for axis in range(1, n_axes + 1)):
            totals[_class_of(summands[0])].append(summands)
    kept = set[Factors]()
    for name, own in members.items():
        rows = [[summands.count(factors) for factors in own] for summands in totals[name]]
        rank = np.linalg.matrix_rank(rows) if rows else 0
        for factors, unit in zip(own, np.eye(len(own), dtype=int).tolist(), strict=True):
            if np.linalg.matrix_rank([*rows, unit]) > rank:
                rows, rank = [*rows, unit], rank + 1
                kept.add(factors)
    return [term for term in monomials(n_fields, n_axes, order) if term in kept]

"""A basis for laws that are sums of many local terms, where a full one would be too large."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from .._data.neighbours import influences, rates_and_powers
from .._data.noise import Sampling
from .._data.trajectories import Trajectories
from .basis import Basis, Term
from .nested import Library

_FEWEST_STATES = 9  # with fewer, the nested libraries of all pairs are about as small
_DEGREE = 4
_MOST_TERMS = 2500
_MOST_NEIGHBOURS = 4
_STRONG = 0.25  # of the strongest influence on a state


def _drivers(data: Trajectories, sampling: Sampling) -> Iterator[list[int]]:
    """Yield, for each state, itself and the few states that drive it most."""
    for j, row in enumerate(influences(*rates_and_powers(data, sampling)[:2])):
        strongest = np.argsort(-row)[:_MOST_NEIGHBOURS].tolist()
        yield sorted({j, *(k for k in strongest if row[k] >= _STRONG * row.max())})


def local_bases(library: Library, data: Trajectories, sampling: Sampling, most: int) -> list[Basis]:
    """Return polynomials in pairs of states that meet in some equation, if they are few enough."""
    if data.n_states < _FEWEST_STATES:
        return []
    items = library.features.items
    pairs = {pair for group in _drivers(data, sampling) for pair in combinations(group, 2)}
    terms: set[Term] = set()
    for group in [*((j,) for j in range(data.n_states)), *sorted(pairs)]:
        terms.update(
            library.monomials([k for k in library.states if items[k].columns[0] in group], _DEGREE)
        )
        if len(terms) > min(most, _MOST_TERMS):
            return []
    return [library.basis(list(terms - {()}))]

"""A basis for laws that are sums of many local terms, where a full one would be too large."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from .._common import Array
from .._data.trajectories import Trajectories
from .basis import Basis, Term
from .nested import Library

_FEWEST_STATES = 9  # with fewer, the nested libraries of all pairs are about as small
_DEGREE = 4
_MOST_TERMS = 2500
_MOST_NEIGHBOURS = 4
_STRONG = 0.25  # of the strongest influence on a state


def neighbours(data: Trajectories) -> list[list[int]]:
    """Return, for each state, itself and the few states that drive it most in a linear fit."""
    first = data.window_starts(2, 10_000)
    now, then = data.states[first], data.states[first + 1]
    velocity = (then - now) / (data.t[first + 1] - data.t[first])[:, None]
    design = np.column_stack([(now + then) / 2, np.ones(len(first))])
    influence: Array = np.abs(np.linalg.lstsq(design, velocity, rcond=1e-6)[0][:-1].T)
    return [
        sorted(
            {
                j,
                *(
                    k
                    for k in np.argsort(-row)[:_MOST_NEIGHBOURS].tolist()
                    if row[k] >= _STRONG * row.max()
                ),
            }
        )
        for j, row in enumerate(influence)
    ]


def local_bases(library: Library, data: Trajectories, most: int) -> list[Basis]:
    """Return polynomials in pairs of states that meet in some equation, if they are few enough."""
    if data.n_states < _FEWEST_STATES:
        return []
    items = library.features.items
    pairs = {pair for group in neighbours(data) for pair in combinations(group, 2)}
    terms: set[Term] = set()
    for group in [*((j,) for j in range(data.n_states)), *sorted(pairs)]:
        terms.update(
            library.monomials([k for k in library.states if items[k].columns[0] in group], _DEGREE)
        )
        if len(terms) > min(most, _MOST_TERMS):
            return []
    return [library.basis(list(terms - {()}))]

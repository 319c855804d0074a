"""Write a space of linear laws as chemists do: whole where that fits, sparse and not negative."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ..._common import Array
from ..writing.rounding import Written
from .numbers import as_rounded, as_whole
from .space import NullSpace
from .sparse import DISTINCT, doubts, sine, sparse_basis
from .whole import whole_laws

_UNLIKE = 0.2  # the sine below which noise alone may set two sets of whole numbers apart


def simplest_laws(space: NullSpace, known: Array, tick: Callable[[], None]) -> Iterator[Written]:
    """Yield the laws that span a space beside the `known` ones, the simplest first.

    Those are rows of coefficients in the user's units. `tick` is called between steps.
    """
    known = space.within(known * space.units)
    vectors, n_known = sparse_basis(space, known, tick), len(known)
    for c in whole_laws(space, vectors, tick):
        vector = c * space.units @ space.basis.T @ space.basis
        is_new = sine(vector, known) > (_UNLIKE if space.is_noise else DISTINCT / 2)
        if is_new and (law := as_whole(space, c)):
            known = np.vstack([known, vector / np.linalg.norm(vector)])
            yield law
    if len(known) > n_known:
        vectors = sparse_basis(space, known, tick)
    for vector in vectors:
        tick()
        law = as_rounded(space, vector)
        if space.is_noise:
            shares = doubts(space, vector, int(law.errors.argmin()))
            law = replace(law, errors=np.hypot(law.errors, shares * law.values))
        yield law

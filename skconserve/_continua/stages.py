"""The terms that are offered for fields and for atoms, from the plainest on."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import combinations, combinations_with_replacement, permutations
from typing import cast

import numpy as np

from .._common import Array
from .._data.statistics import centered
from .._kinds.atoms.atoms import Atoms
from .._kinds.grid.densities import densities
from .._kinds.grid.grid import Grid
from .._terms.formula import Formula, column_symbol
from .._terms.members import Key
from .._terms.splines import DEGREE, Spline
from .._tolerances import FLOOR
from .search import Stage
from .tally import Monomial, Splines, Tally

HIGHEST_ORDER = 6  # KdV has four laws up to it, and the Schroedinger equation five
_ENERGY = 4  # the order of u_x**2, beside which a density may hold a curve
_MOST_TERMS = 130
_ROWS_PER_COLUMN: dict[type, int] = {Grid: 2, Atoms: 4}  # few densities stay, but all of a curve
_FIELD_CURVE, _PAIR_CURVE, _COARSEST = 20, 36, 9  # B-splines
_POOLED = 1_000_000  # members from which knots are placed
_CLOSEST = 20  # of those pairs lie before the first inner knot
_VANISHES = 1e-7  # of a sum's gradient
_ARGUMENT = Formula(column_symbol(0), (0,))


def _budget(tally: Tally) -> int:
    return (len(tally.data) - tally.data.n_runs) // _ROWS_PER_COLUMN[type(tally.medium)]


def field_terms(tally: Tally, degree: int | None) -> list[list[Monomial]]:
    """Return the densities of each order that the rows can tell apart."""
    grid = cast(Grid, tally.medium)
    found: list[list[Monomial]] = []
    for order in range(1, HIGHEST_ORDER + 1):
        terms = [*map(Monomial, densities(len(grid.names), len(grid.axes), order))]
        terms = [term for term in terms if len(term.factors) <= (degree or order)]
        if found and sum(map(len, found)) + len(terms) > min(_budget(tally), _MOST_TERMS):
            break
        found.append(terms)
    return found


def idle_terms(
    tally: Tally, terms: Sequence[Monomial], noise: float
) -> tuple[list[Monomial], bool]:
    """Return the terms that a symmetry makes vanish, and whether no other one changes."""
    at = tally.columns(terms)
    sums = tally.sums[:, at] / (tally.gram.diagonal()[at] ** 0.5 + _VANISHES**20)
    is_zero = np.mean(sums**2, axis=0) ** 0.5 < _VANISHES + 2 * noise
    is_still = centered(sums, tally.data.run).std(0) < FLOOR + 2 * noise
    zeros = [term for term, flag in zip(terms, is_zero, strict=True) if flag]
    # One such term alone is a quantity that happens to be 0, as a mean often is.
    return zeros * (len(zeros) > 1), bool(is_still.all() and len(terms) > 2)


def field_stages(tally: Tally, orders: list[list[Monomial]], has_curves: bool) -> Iterator[Stage]:
    for order in (k for k, terms in enumerate(orders, start=1) if terms):
        terms = [term for own in orders[:order] for term in own]
        stage = Stage(f"densities of order {order}", terms)
        room = min(3 * _budget(tally) // 2 - len(terms), _FIELD_CURVE)
        if order == _ENERGY and has_curves and room >= _COARSEST:
            stage = Stage(stage.title, terms, cache(partial(_field_curves, tally, room)))
        yield stage


def _field_curves(tally: Tally, size: int) -> list[list[Splines]]:
    grid = cast(Grid, tally.medium)
    found = []
    for field, name in enumerate(grid.names):
        key = (field, *[0] * len(grid.axes))
        column = grid.columns[field].flat[0]
        low, high = tally.scaling.low[column], tally.scaling.high[column]
        if high > low and not name.endswith(("_re", "_im")):
            inner = np.linspace(low, high, size - DEGREE + 1).tolist()
            knots = (*inner[:1] * DEGREE, *inner, *inner[-1:] * DEGREE)
            found.append([Splines(key, Spline(_ARGUMENT, knots, (0.0,) * size), 1, (low, high))])
    return found


def atom_stages(tally: Tally, has_curves: bool) -> Iterator[Stage]:
    """In the open, angular momenta and a trap are possible too."""
    atoms = cast(Atoms, tally.medium)
    k, kinds = atoms.n_axes, range(len(atoms.labels))
    for a in range(k):
        yield Stage("momenta", [Monomial(((s, k + a),)) for s in kinds])
    for pair in () if atoms.box else combinations(range(k), 2):
        turns = [Monomial(((s, a), (s, k + b))) for s in kinds for a, b in permutations(pair)]
        yield Stage("angular momenta", turns)
    terms = [Monomial(((s, 2 * k),)) for s in kinds]
    if not atoms.box:
        terms += [Monomial(((s, a),) * n) for s in kinds for a in range(k) for n in (1, 2)]
    keys: list[Key] = [atoms.distance(*pair) for pair in combinations_with_replacement(kinds, 2)]
    size = min((_budget(tally) - len(terms)) // len(keys), _PAIR_CURVE)
    if has_curves and size >= _COARSEST:
        yield Stage("the energy", terms, cache(partial(_pair_curves, tally, keys, size)))
    elif len(terms) <= _budget(tally):
        yield Stage("the kinetic energy", terms)


def rows_for_curves(atoms: Atoms) -> int:
    """Return about how many rows the coarsest potentials need."""
    n = len(atoms.labels)
    return (
        _ROWS_PER_COLUMN[Atoms]
        * (_COARSEST * n * (n + 1) // 2 + n * (1 + 2 * atoms.n_axes * (not atoms.box)))
        + 1
    )


def _pair_curves(tally: Tally, keys: Sequence[Key], size: int) -> list[list[Splines]]:
    atoms = cast(Atoms, tally.medium)
    found = []
    for key in keys:
        r = tally.some_values(key, max(_POOLED // atoms.size, 4))
        if len(r) > 2 * _CLOSEST:
            blank = Spline(_ARGUMENT, pair_knots(r, size, atoms.cutoff), (0.0,) * size)
            found.append(Splines(key, blank, 1 + (atoms.cutoff < np.inf), (r.min(), blank.span[1])))
    return [found] * bool(found)


def pair_knots(r: Array, size: int, cutoff: float) -> tuple[float, ...]:
    """Space knots by ratio, since potentials are steepest where atoms are closest.

    Pairs on other rows come closer still, so the first piece reaches as far again below the data.
    """
    first, end = np.partition(r, _CLOSEST)[_CLOSEST], cutoff if cutoff < np.inf else r.max()
    inner = np.geomspace(first, end, size - DEGREE).tolist()
    start = float(max(2 * r.min() - first, r.min() / 2))
    return (*[start] * (DEGREE + 1), *inner, *inner[-1:] * DEGREE)

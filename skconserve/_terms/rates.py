"""The terms that the rate of a stored quantity may have.

Every function has some rate, so they are few in kind: a drive times a short function of the state,
losses, and a steady source. Decay in proportion to the quantity is added where it is known.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import combinations, combinations_with_replacement

import numpy as np
import sympy

from .._common import Array
from .._data.scaling import Scaling
from .features import Feature, Identity
from .formula import Formula, column_symbol, inverse, of_column
from .numbers import to_sympy
from .products import Product, product

_BOTH_WAYS = 0.02  # of the rows must go the other way, or dry friction is a mere slope
_JOINTS = 4  # velocities; of more, the pairs are too many to try
_AXES = 3  # velocities that can be those of one body


def rate_terms(
    scaling: Scaling,
    x: Array,
    origins: Sequence[float],
    n_drives: int,
    pairs: Mapping[int, int],
    lossless: Collection[int],
    most: int,
) -> list[Product]:
    """Return up to `most` terms, the likeliest first.

    x holds rows of states, parameters and drives in the user's units, and each is measured from
    its entry in `origins`. `pairs` maps positions to their velocities, and the states in
    `lossless` have no loss of their own.
    """
    d, width = scaling.n_states, x.shape[1]
    varying = np.flatnonzero(scaling.high > scaling.low).tolist()
    states = [j for j in varying if j < d]
    columns = [Identity(j, shift=origin) for j, origin in enumerate(origins)]
    drives = [columns[j] for j in varying if j >= width - n_drives]
    speeds = [columns[j] for j in pairs.values()]
    flows = [columns[j] for j in states if j not in lossless and j not in scaling.angles]
    linear = [f for j in states for f in (_waves(j) if j in scaling.angles else [columns[j]])]
    places = [f for j in pairs for f in _of_position(j, scaling)]

    powers = [product(u, *f) for u in drives for f in [(), *zip(flows)]]
    usual: list[Product] = [(), *powers, *((v, v) for v in flows)]
    settings = parameter_factors(scaling, range(d, width - n_drives))
    groups: list[Sequence[Product]] = [
        _totals(speeds),
        usual,
        [t for v in flows if v.column not in pairs for t in _sizes(v, x[:, v.column], v in speeds)],
        # A steady torque, since a law has no multiple of an angle that could stand for it.
        [(columns[v],) for q, v in pairs.items() if drives and q in scaling.angles],
        [*_joint_losses(speeds)],
        [product(p, *term) for p in settings for term in usual],
        [product(u, f) for u in drives for f in linear],
        [*combinations_with_replacement(drives, 2)],
        [product(u, v, f) for u in drives for v in speeds for f in places],
    ]
    terms: dict[Product, None] = {}
    for group in groups:
        terms = more if len(more := terms | dict.fromkeys(group)) <= most else terms
    return [*terms]


def parameter_factors(scaling: Scaling, columns: Iterable[int]) -> list[Feature]:
    """Return each of some parameters that varies, and its inverse if it is positive."""
    found: list[Feature] = []
    for j in columns:
        if scaling.high[j] > scaling.low[j]:
            found.append(Identity(j))
            if scaling.low[j] > 0:
                found.append(of_column(inverse, j))
    return found


def _waves(j: int) -> list[Feature]:
    return [of_column(sympy.sin, j), of_column(sympy.cos, j)]


def _of_position(j: int, scaling: Scaling) -> list[Feature]:
    """Return the lever arms through which a drive can act."""
    if j in scaling.angles:
        return _waves(j)
    return [Identity(j), *_waves(j)] if scaling.may_be_angle(j) else [Identity(j)]


def _offsets(columns: Sequence[Identity]) -> list[sympy.Expr]:
    """Return the columns of a formula, each less its origin."""
    return [column_symbol(k) - to_sympy(f.shift) for k, f in enumerate(columns)]


def _size(form: sympy.Expr, *columns: Identity) -> Formula:
    """Return the absolute value of a form. It counts as short, since it was not searched for."""
    return Formula(sympy.Abs(form), tuple(f.column for f in columns), is_offered=True)


def _of_speed(power: sympy.Expr, speeds: Sequence[Identity]) -> Formula:
    """Return a power of the length of a vector of velocities."""
    square = sympy.Add(*(v**2 for v in _offsets(speeds)))
    return Formula(square ** (sympy.S.Half * power), tuple(v.column for v in speeds))


def _sizes(v: Identity, values: Array, is_speed: bool) -> list[Product]:
    """Return dry and quadratic friction, or the decay of an amount."""
    if min(np.mean(values > v.shift), np.mean(values < v.shift)) > _BOTH_WAYS:
        size = _size(*_offsets([v]), v)
        return [(size,), product(v, v, size)]
    return [(v, v, v) if is_speed else (v,)]


def _joint_losses(speeds: Sequence[Identity]) -> Iterator[Product]:
    """Yield friction between two parts, and drag on a body that moves in a plane or in space."""
    for a, b in combinations(speeds, 2) if len(speeds) <= _JOINTS else ():
        first, second = _offsets([a, b])
        yield from (product(a, b), (_size(first - second, a, b),))
    if 1 < len(speeds) <= _AXES:
        yield from ((_of_speed(power, speeds),) for power in (1, 3))


def _totals(speeds: Sequence[Identity]) -> list[Product]:
    """Return the viscous friction of many like bodies."""
    return [(_of_speed(2, speeds),)] if len(speeds) > _JOINTS else []


def shifted_columns(terms: Sequence[Product]) -> list[int]:
    """Return the columns that stand as plain factors in some terms."""
    return sorted({f.column for term in terms for f in term if isinstance(f, Identity)})


def with_origins(terms: Sequence[Product], origins: Sequence[float] | Array) -> list[Product]:
    """Return the same terms, with their plain factors measured from other origins."""

    def moved(f: Feature) -> Feature:
        return replace(f, shift=float(origins[f.column])) if isinstance(f, Identity) else f

    return [product(*map(moved, term)) for term in terms]


def origin_slopes(term: Product, column: int) -> list[tuple[float, Product]]:
    """Return a term's derivative by the origin of a column, as factors and terms."""
    places = (k for k, f in enumerate(term) if isinstance(f, Identity) and f.column == column)
    return [(-1.0, (*term[:k], *term[k + 1 :])) for k in places]

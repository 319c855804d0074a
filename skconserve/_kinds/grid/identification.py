"""Find the few terms of a partial differential equation, by regression on its rate in time.

Both sides are tapered at any open end and then filtered, which is a weak form in space. The filter
keeps the modes that the rows resolve in time.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from math import prod
from operator import itemgetter

import numpy as np
import torch

from ..._common import TINY, Array, ridge_inverse
from ..._compute import Compute, to_numpy
from ..._data.statistics import SYSTEMATIC, n_effective
from ..._data.trajectories import Trajectories
from ..._solve.regression import RESOLUTION, Tabulated, gram_root
from ..._solve.selection import select
from ..._terms.numbers import round_in_turn
from ..._terms.products import PER_SYMBOL, PER_TERM
from ..._terms.totals import Total, Variable, monomial
from .densities import monomials
from .grid import Axis, Grid
from .pde import Equation, local

_ROWS = 9  # that give a rate in time
_VALUES, _WINDOWS = 60_000, (3, 60)  # rows times points, and rows, at which the equation is asked
_MOST_VALUES = 1_500_000  # of all fields, on a grid that is finer than they need
_ORDER, _DEGREE, _MOST_TERMS = 5, 3, 200  # u_xxxx has the order 5
_WIDTHS = (0.25, 0.5, 1.0, 2.0, 4.0)  # of the filter, in the fields' typical wave number
_MOST_INFORMATION = 1000  # equations that noise is worth


def library(grid: Grid, curves: Sequence[Total]) -> dict[Total, int]:
    """Return the terms that an equation may have, each with its order.

    `curves` are those of the laws, whose derivatives are the forces.
    """
    terms = {Total((Variable(grid, grid.field(0), 0),), ()): 0}
    for order in range(1, _ORDER + 1):
        own = monomials(len(grid.names), len(grid.axes), order)
        own = [keys for keys in own if len(keys) <= _DEGREE]
        if len(terms) + len(own) > _MOST_TERMS:  # then only diffusion and dispersion
            own = [keys for keys in own if len(keys) == 1]
        terms |= {monomial(grid, keys): order for keys in own}
    for curve in curves:
        slopes = (slope for factor in curve.factors for slope in factor.derivatives())
        terms |= {Total(curve.variables, slope): _DEGREE for slope in slopes if slope}
    return terms


def rate_weights(t: Array, at: Array | None = None, degree: int | None = None) -> Array:
    """Return the weights that give the slope of a polynomial, for each row of times.

    By default it passes through all the values, and the slope is that at the middle time.
    """
    span, at = t[:, -1:] - t[:, :1], t[:, t.shape[1] // 2] if at is None else at
    n = t.shape[1] if degree is None else degree + 1
    return np.linalg.pinv(((t - at[:, None]) / span)[..., None] ** np.arange(n))[:, 1] / span


def _rates(data: Trajectories, first: Array, size: int, trim: int = 0) -> Array:
    rows = first[:, None] + np.arange(trim, size - trim)
    weights = rate_weights(data.t[rows])
    parts = (w[:, None] * data.inputs[at] for w, at in zip(weights.T, rows.T, strict=True))
    return sum(parts, start=np.zeros(()))


def identified(
    grid: Grid,
    walls: Grid,
    data: Trajectories,
    curves: Sequence[Total],
    is_noisy: bool,
    compute: Compute,
) -> tuple[Equation, float, float]:
    """Return the equation, its misfit as a share of the filtered rates, and that without noise."""
    size = int(min(_ROWS, data.lengths.max()))
    if size > 2 and size % 2 == 0:  # so that one row is in the middle
        size -= 1
    first = data.window_starts(size, _n_windows(walls))
    offered, shape = library(grid, curves), grid.distinct.shape[1:]
    terms, orders = list(offered), np.array(list(offered.values()))
    view = grid.view(compute.tensor(data.inputs[first + size // 2]))
    taper = compute.tensor(reduce(np.multiply.outer, map(_taper, grid.axes)))
    dims = tuple(range(-len(shape), 0))

    def modes(values: torch.Tensor) -> torch.Tensor:
        return torch.fft.rfftn(values.reshape(-1, *shape) * taper, dim=dims).flatten(1)

    squares = compute.tensor(_squared_wave_numbers(grid))
    power = modes(view.fields).abs().square().mean(0) * (squares > 0)
    typical = float(power @ squares.sqrt() / (power.sum() + TINY)) ** 2
    rates = (_rates(data, first, size, trim) for trim in (0, 1 if size > 4 else 0))
    targets = [modes(f) for r in rates for f in grid.view(compute.tensor(r)).fields.unbind(1)]
    is_near = squares < 40 * _WIDTHS[-1] ** 2 * typical + TINY
    columns = [
        *(modes(local(term, view))[:, is_near] for term in terms),
        *(a[:, is_near] for a in targets),
    ]
    table = torch.view_as_real(torch.stack(columns)).nan_to_num_(0, 0, 0)

    fits = []
    for width in _WIDTHS:
        weights = (-squares[is_near] / (width**2 * typical + TINY) / 2).exp()
        rows = (table * weights[:, None]).flatten(1)
        count = float(weights.square().sum() ** 2 / weights.pow(4).sum()) * len(first)
        information = min(n_effective(count, 0 if is_noisy else 1), _MOST_INFORMATION)
        fits.append(_regressed(to_numpy(rows @ rows.T), orders, len(grid.names), information))
    _, coefficients, error, doubt = min(fits, key=itemgetter(0))
    used = np.flatnonzero(coefficients.any(1))
    equation = Equation(grid, walls, tuple(terms[k] for k in used), coefficients[used])
    return equation, error, doubt


def _n_windows(walls: Grid) -> int:
    """Points beyond those that the field needs tell nothing new, so they replace no rows."""
    needed, points = prod(4 * axis.modes for axis in walls.axes), walls.columns[0].size
    wanted = min(_VALUES // needed, _MOST_VALUES // walls.size)
    return int(np.clip(max(_VALUES // points, wanted), *_WINDOWS))


def _taper(axis: Axis) -> Array:
    place = (np.arange(axis.period) + 0.5) / axis.period
    return np.sin(np.pi * place) ** (0 if axis.is_periodic else 4)


def _squared_wave_numbers(grid: Grid) -> Array:
    *others, last = grid.axes
    numbers = [np.fft.fftfreq(a.period, a.spacing) for a in others]
    numbers.append(np.fft.rfftfreq(last.period, last.spacing))
    return reduce(np.add.outer, (k**2 for k in numbers)).ravel()


def _regressed(
    gram: Array, orders: Array, n_fields: int, information: float
) -> tuple[float, Array, float, float]:
    """Return a description length, the coefficients, their misfit and their own error.

    `gram` holds the terms, each field's rate, and then those rates to a lower order in time.
    """
    m, sizes = len(orders), np.sqrt(gram.diagonal()) + TINY**0.5
    gram = gram / sizes / sizes[:, None]
    root = gram_root(gram)
    coefficients, misfits, total = np.zeros((m, n_fields)), np.zeros(n_fields), 0.0
    for field, target in enumerate(range(m, m + n_fields)):
        # Nothing is gained by fitting what the two estimates of a rate disagree on.
        doubt = max(1 - gram[target, target + n_fields] ** 2, 0) / 4 + RESOLUTION
        lengths, moments = PER_TERM + PER_SYMBOL * orders, gram[target, :m]
        regression = Tabulated(root[:m], root[target], information, doubt)
        ((score, at),) = select(regression, range(m), lengths)
        total += score
        inverse = ridge_inverse(gram[np.ix_(at, at)], RESOLUTION / 10)
        c, units = inverse @ moments[at], sizes[target] / sizes[at]
        misfits[field] = max(gram[target, target] - c @ moments[at], 0) + RESOLUTION
        covariance = inverse * units * units[:, None] * misfits[field] / information
        errors = np.sqrt(np.abs(covariance.diagonal()))
        coefficients[at, field] = round_in_turn(c * units, covariance, errors, recognise=True)
    error = float(np.sqrt(misfits.mean()))
    return total, coefficients, error, error * (SYSTEMATIC / information) ** 0.5

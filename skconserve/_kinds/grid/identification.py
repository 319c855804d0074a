"""Find the few terms of a partial differential equation, by regression on its rate in time.

Both sides are tapered at any open end and then filtered, which is a weak form in space. The filter
keeps the modes that the rows resolve in time.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import reduce
from itertools import compress, groupby
from math import ceil, log10, prod
from operator import itemgetter

import numpy as np
import torch
from scipy.linalg import solve_triangular
from torch import Tensor

from ..._common import TINY, Array, ridge_inverse
from ..._compute import Compute, to_numpy
from ..._data.drives import is_held
from ..._data.preparation import Dataset
from ..._data.statistics import MOST_INFORMATION, SYSTEMATIC, n_effective
from ..._dynamics.stepping import multiplier
from ..._solve.regression import RESOLUTION, Tabulated, gram_root
from ..._solve.selection import select
from ..._terms.evaluation import derivative
from ..._terms.features import Constant, Feature, Identity
from ..._terms.formula import Formula, column_symbol
from ..._terms.numbers import round_in_turn
from ..._terms.products import PER_SYMBOL, PER_TERM, Product, product
from ..._terms.totals import Total, Variable, monomial
from .collocation import Collocation, at_rows, over_steps
from .densities import monomials
from .grid import Axis, Grid, GridView
from .pde import Equation, local

Terms = dict[tuple[Product, Total], float]  # factors of the row and a density, with their length

_VALUES, _WINDOWS = 60_000, (3, 60)  # rows times points, and rows, at which the equation is asked
_MOST_VALUES = 1_500_000  # of all fields, on a grid that is finer than they need
_ORDER, _DEGREE = 5, 3  # u_xxxx has the order 5
_MOST_DENSITIES, _MOST_TERMS = 200, 600  # the terms count each with every parameter
_ROWS_PER_DRIVE = 3  # times the fewest windows; a push shows only in the mean of a field
_WIDTHS = (0.25, 0.5, 1.0, 2.0, 4.0)  # of the filter, in the fields' typical wave number


def library(grid: Grid, curves: Sequence[Total], most: int) -> dict[Total, int]:
    """Return the densities that an equation may have, each with its order.

    `curves` are those of the laws, whose derivatives are the forces. Beyond `most` densities,
    only linear ones are added.
    """
    terms = {Total((Variable(grid, grid.field(0), 0),), ()): 0}
    for order in range(1, _ORDER + 1):
        own = monomials(len(grid.names), len(grid.axes), order)
        own = [keys for keys in own if len(keys) <= _DEGREE]
        if len(terms) + len(own) > most:  # then only diffusion and dispersion
            own = [keys for keys in own if len(keys) == 1]
        terms |= {monomial(grid, keys): order for keys in own}
    for curve in curves:
        terms |= {Total(curve.variables, factors): _DEGREE for factors in _forces(curve)}
    return terms


def _forces(curve: Total) -> Iterator[Product]:
    """Yield the parts of a density's derivative, by the product rule, that are no monomials."""
    for k, factor in enumerate(curve.factors):
        others = (*curve.factors[:k], *curve.factors[k + 1 :])
        for slope in [()] if isinstance(factor, Identity) else _slopes(factor):
            if not all(isinstance(f, Identity) for f in (*slope, *others)):
                yield product(*slope, *others)


def _slopes(factor: Feature) -> Iterator[Product]:
    """Yield what a factor's derivatives are made of and, for a formula, each of them whole.

    The parts lack the polynomials that multiply them, as u does in the slope of u**2*cos(x).
    """
    yield from factor.derivatives()
    if isinstance(factor, Formula):
        columns = [*map(column_symbol, range(len(factor.places)))]
        fixed = tuple(Constant(c.value) for c in factor.constants)
        for column in columns:
            slope = derivative(factor.formula, column).as_independent(*columns, as_Add=False)[1]
            if not slope.is_polynomial(*columns):
                yield (Formula(slope, factor.places, fixed, factor.is_offered),)


def _drive_factors(dataset: Dataset) -> list[Product]:
    """Return each drive that acts in a way of its own, from 0 and from a round value near its mean.

    The other terms make up for any origin, but far from its own a drive is nearly a constant.
    """
    drives, found = dataset.drives, list[Product]()
    if drives is None:
        return found
    scaling = drives.scaling
    for k in np.flatnonzero(~np.array(drives.is_redundant) & (scaling.high > scaling.low)).tolist():
        middle = round(float(scaling.center[k]), -ceil(log10(scaling.scale[k])))
        for origin in dict.fromkeys([0.0, middle]):
            found.append((Identity(len(dataset.scaling.scale) + k, shift=origin),))
    return found


def _terms(
    grid: Grid, curves: Sequence[Total], parameters: Sequence[Product], drives: Sequence[Product]
) -> Terms:
    """Return the terms that an equation may have, with those of one density side by side.

    A parameter may multiply any density. A drive may push a field or multiply one.
    """
    densities = library(grid, curves, min(_MOST_DENSITIES, _MOST_TERMS // len(parameters)))
    lengths = {}
    for density, order in densities.items():
        choices = [*parameters]
        if order <= 1:
            choices += [(*factor, *drive) for factor in parameters for drive in drives]
        for factors in choices:
            symbols = order + sum(f.length + bool(f.shift) for f in factors)
            lengths[factors, density] = PER_TERM + PER_SYMBOL * symbols
    return lengths


def identified(
    grid: Grid,
    walls: Grid,
    dataset: Dataset,
    curves: Sequence[Total],
    parameters: Sequence[Product],
    is_noisy: bool,
    compute: Compute,
) -> tuple[Equation, float, float]:
    """Return the equation, its misfit as a share of the filtered rates, and that without noise.

    `parameters` are the features of a row that may multiply a term, with the empty product.
    """
    drives, timings = _drive_factors(dataset), dataset.drives.timings if dataset.drives else ()
    offered = _terms(grid, curves, parameters, drives)
    # A row has one value of each parameter and drive, however many points it has.
    fewest = _WINDOWS[0] * len(parameters) * (1 + _ROWS_PER_DRIVE * len(drives))
    n_rows = max(_n_windows(walls), min(fewest, _WINDOWS[1]))

    def fitted(collocation: Collocation) -> tuple[Equation, float, float]:
        coefficients, error, doubt = _best_fit(grid, offered, collocation, is_noisy, compute)
        is_used = np.any(coefficients, axis=1).tolist()
        used = [*compress(offered, is_used)]
        equation = Equation(
            grid,
            walls,
            terms=tuple(density for _, density in used),
            factors=tuple(factors for factors, _ in used),
            coefficients=coefficients[is_used],
            n_drives=len(timings),
            scaling=dataset.wide_scaling,
        )
        return equation, error, doubt

    if not (drives and is_held(timings).any()):
        return fitted(at_rows(dataset, n_rows))
    draft = fitted(over_steps(dataset, n_rows, None))
    # Stiff terms can make the draft's middles worse than the plain means.
    return min(fitted(over_steps(dataset, n_rows, draft[0])), draft, key=itemgetter(1))


def _best_fit(
    grid: Grid, offered: Terms, collocation: Collocation, is_noisy: bool, compute: Compute
) -> tuple[Array, float, float]:
    """Return the coefficients, their misfit and their own error, under the best filter."""
    shape, (n_rows, d) = grid.distinct.shape[1:], collocation.rates.shape
    taper = compute.tensor(reduce(np.multiply.outer, map(_taper, grid.axes)))
    dims = tuple(range(-len(shape), 0))

    def modes(values: Tensor) -> Tensor:
        return torch.fft.rfftn(values.reshape(-1, *shape) * taper, dim=dims).flatten(1)

    views = [grid.view(compute.tensor(x)) for _, x in collocation.nodes]
    squares = compute.tensor(_squared_wave_numbers(grid))
    power = modes(views[0].fields).abs().square().mean(0)
    power[0] = 0  # the mean is no wave
    typical = float(power @ squares.sqrt() / (power.sum() + TINY)) ** 2
    is_near = squares < 40 * _WIDTHS[-1] ** 2 * typical + TINY

    def columns_at(nodes: list[tuple[float, Array]], views: list[GridView]) -> Iterator[Tensor]:
        for density, own in groupby(offered, key=itemgetter(1)):
            choices, parts = [factors for factors, _ in own], []
            for (weight, x), view in zip(nodes, views, strict=True):
                in_front = weight * np.array([multiplier(f, x[:, d:], d) for f in choices])
                plain = modes(local(density, view, x[:, d:], d))[:, is_near]
                parts.append(compute.tensor(in_front[..., None]) * plain)
            yield reduce(torch.add, parts)

    columns = [*columns_at(collocation.nodes, views)]
    for rates in (collocation.rates, collocation.rough_rates):
        fields = grid.view(compute.tensor(rates)).fields.unbind(1)
        columns += [modes(field)[None, :, is_near] for field in fields]
    if is_noisy:
        beside = collocation.beside
        columns += columns_at([(1.0, beside)], [grid.view(compute.tensor(beside))])
    table = torch.view_as_real(torch.cat(columns)).nan_to_num_(0, 0, 0)

    # Local polynomials that span the noise have a bias, which no more equations average out.
    is_white = is_noisy and all(axis.is_periodic for axis in grid.axes)
    fits, lengths = [], np.array([*offered.values()])
    for width in _WIDTHS:
        gains = (-squares[is_near] / (width**2 * typical + TINY) / 2).exp()
        rows = (table * gains[:, None]).flatten(1)
        count = float(gains.square().sum() ** 2 / gains.pow(4).sum()) * n_rows
        information = min(n_effective(count, 0 if is_white else 1), MOST_INFORMATION)
        fits.append(_regressed(to_numpy(rows @ rows.T), lengths, len(grid.names), information))
    return min(fits, key=itemgetter(0))[1:]


def _n_windows(walls: Grid) -> int:
    """Return how many rows to ask. Points beyond those that the field needs replace no rows."""
    needed, points = prod(4 * axis.modes for axis in walls.axes), walls.columns[0].size
    wanted = min(_VALUES // needed, _MOST_VALUES // walls.size)
    return int(np.clip(max(_VALUES // points, wanted), *_WINDOWS))


def _taper(axis: Axis) -> Array:
    place = (np.arange(axis.period) + 0.5) / axis.period
    return np.ones(axis.period) if axis.is_periodic else np.sin(np.pi * place) ** 4


def _squared_wave_numbers(grid: Grid) -> Array:
    *others, last = grid.axes
    numbers = [np.fft.fftfreq(a.period, a.spacing) for a in others]
    numbers.append(np.fft.rfftfreq(last.period, last.spacing))
    return reduce(np.add.outer, (k**2 for k in numbers)).ravel()


def _regressed(
    gram: Array, lengths: Array, n_fields: int, information: float
) -> tuple[float, Array, float, float]:
    """Return a description length, the coefficients, their misfit and their own error.

    `gram` holds the terms, each field's rate, and then those rates to a lower order in time. For
    noisy rows the terms follow once more, on the rows beside.
    """
    m, sizes = len(lengths), np.sqrt(gram.diagonal()) + TINY**0.5
    gram, n_own = gram / sizes / sizes[:, None], m + 2 * n_fields
    is_noisy = len(gram) > n_own
    gram, shared = gram[:n_own, :n_own], _shared(gram, n_own)
    root, shared_root = gram_root(gram), gram_root(shared)
    coefficients, misfits, total = np.zeros((m, n_fields)), np.zeros(n_fields), 0.0
    for field, target in enumerate(range(m, m + n_fields)):
        # Nothing is gained by fitting what the two estimates of a rate disagree on.
        doubt = max(1 - gram[target, target + n_fields] ** 2, 0) / 4 + RESOLUTION
        ((score, at),) = select(
            Tabulated(root[:m], root[target], information, doubt), range(m), lengths
        )
        if is_noisy:
            # The rest of the misfit is noise. It is held fixed, so that no term gains by it.
            residual = _residual(gram, target, at, _solution(gram, target, at)[0])
            doubt += max(residual @ (gram - shared) @ residual, 0)
            observed = shared_root[target]
            share = observed @ observed  # a regression counts its target as 1
            regression = Tabulated(shared_root[:m], observed, information, doubt / share)
            ((score, at),) = select(regression, range(m), lengths, [[at]])
            score += information * np.log(share)
        total += score
        (c, inverse), units = _solution(shared, target, at), sizes[target] / sizes[at]
        residual = _residual(gram, target, at, c)
        misfits[field] = max(residual @ gram @ residual, 0) + RESOLUTION
        covariance = inverse * units * units[:, None] * misfits[field] / information
        errors = np.sqrt(np.abs(covariance.diagonal()))
        coefficients[at, field] = round_in_turn(c * units, covariance, errors, recognise=True)
    error = float(np.sqrt(misfits.mean()))
    return total, coefficients, error, error * (SYSTEMATIC / information) ** 0.5


def _shared(gram: Array, n_own: int) -> Array:
    """Return the products of the first columns' parts that any further columns can predict.

    This is two-stage least squares. Terms hold the noise of their rows, the more the higher their
    derivatives are, and in a plain fit u_xxxx is taken up to cancel that of u_xx. The same terms on
    other rows predict all but that noise.
    """
    if len(gram) == n_own:
        return gram
    parts = solve_triangular(gram_root(gram[n_own:, n_own:]), gram[n_own:, :n_own], lower=True)
    return np.asarray(parts.T @ parts)


def _solution(gram: Array, target: int, at: list[int]) -> tuple[Array, Array]:
    """Return the coefficients of the columns `at` for a target, and the inverse of their Gram."""
    inverse = ridge_inverse(gram[np.ix_(at, at)], RESOLUTION / 10)
    return inverse @ gram[target, at], inverse


def _residual(gram: Array, target: int, at: list[int], c: Array) -> Array:
    """Return the weight of every column in what some coefficients leave of a target."""
    weights = np.zeros(len(gram))
    weights[target], weights[at] = 1, -c
    return weights

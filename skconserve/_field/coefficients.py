"""Fit the numbers of sparse equations so that they keep the laws, and round them."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from .._common import TINY, Array, solved
from .._compute import Compute, to_numpy
from .._data.preparation import Dataset
from .._data.scaling import Scaling
from .._data.trajectories import spread_out
from .._solve.gauss_newton import NUDGE, DenseModel, gauss_newton
from .._solve.regression import RESOLUTION
from .._terms.basis import Basis
from .._terms.design import term_values
from .._terms.expansion import Expansion
from .._terms.features import Constant, Feature
from .._terms.formula import Formula
from .._terms.function import Function
from .._terms.numbers import round_in_turn
from .._terms.products import (
    Product,
    features_of,
    free_constants,
    substitute,
    to_basis,
    with_constants,
)
from .conservation import Balance, conserving
from .sparse import Supports, information_in, robust_fit
from .weak_form import WeakForm

Columns = Callable[[Basis], Array]  # the terms at some points or over some windows, (terms, n)

_MOST_JOINT = 400  # numbers that are fitted and rounded together
_POINTS = 600  # at which the laws are to be kept
_CENTRAL = 1e-5  # of a constant's unit, for a central difference
_HUGE, _MOSTLY = 1e150, 0.98  # a term must be below the first on this share of the windows
_MOST_STEPS = 15
_GAIN = 1e-4  # of the squared misfit; a smaller gain moves no constant by its error
_TOO_ROUGH = 0.3  # of a velocity; with a larger misfit, rounding would leave no digit


class Equations:
    """Terms for each equation. Its numbers are their coefficients, then their fitted constants."""

    def __init__(self, supports: Supports, scaling: Scaling) -> None:
        self.supports, self._scaling = supports, scaling
        self.terms = list(dict.fromkeys(term for support in supports for term in support)) or [()]
        place = {term: k for k, term in enumerate(self.terms)}
        pairs = [(place[term], j) for j, support in enumerate(supports) for term in support]
        self.term, self.state = np.array(pairs, int).reshape(-1, 2).T
        self.constants = free_constants(self.terms)
        self.start = np.array([c.value for c in self.constants])
        self.units = np.array([c.unit for c in self.constants])

    def changes(self, values: Array, are_free: bool = True) -> dict[str, Constant]:
        pairs = zip(self.constants, values.tolist(), strict=True)
        return {c.name: Constant(value, c.name if are_free else "", c.unit) for c, value in pairs}

    def with_values(self, values: Array, are_free: bool = True) -> list[list[Product]]:
        return [[*with_constants(s, self.changes(values, are_free))] for s in self.supports]

    def without(self, is_idle: Array) -> Supports:
        kept = (self.term[(self.state == j) & ~is_idle] for j in range(len(self.supports)))
        return [[self.terms[k] for k in at] for at in kept]

    def basis(self, values: Array) -> Basis:
        return to_basis(with_constants(self.terms, self.changes(values)), self._scaling)

    def matrix(self, numbers: Array) -> Array:
        """Return the coefficients, shape (terms, states)."""
        matrix = np.zeros((len(self.terms), len(self.supports)))
        matrix[self.term, self.state] = numbers[: len(self.term)]
        return matrix

    def constant_slopes(self, numbers: Array, columns: Columns) -> Array:
        """Return the equations' derivatives by the constants: (constants, states, n)."""
        values, matrix = numbers[len(self.term) :], self.matrix(numbers).T
        steps = zip(np.diag(_CENTRAL * self.units), self.units, strict=True)
        return np.array(
            [
                matrix
                @ (columns(self.basis(values + h)) - columns(self.basis(values - h)))
                / (2 * _CENTRAL * unit)
                for h, unit in steps
            ]
        )


def polished(supports: Supports, windows: WeakForm, scaling: Scaling, compute: Compute) -> Supports:
    """Return the equations with the constants in their terms fitted, by variable projection."""
    curved = [j for j, support in enumerate(supports) if free_constants(support)]
    own = Equations([supports[j] for j in curved], scaling)
    if len(windows) <= len(own.constants) or not curved:
        return supports
    root = np.sqrt(windows.reliability)
    targets = windows.velocity.T[curved] * root
    targets /= np.linalg.norm(targets, axis=1, keepdims=True) + TINY

    def residuals(move: Array) -> Array:
        design = to_numpy(windows.design(own.basis(own.start + own.units * move), compute)) * root
        design /= np.linalg.norm(design, axis=1, keepdims=True) + TINY
        if not np.isfinite(design).all():
            return targets.ravel()
        blocks = (design[own.term[own.state == j]].T for j in range(len(curved)))
        pairs = zip(blocks, targets, strict=True)
        return np.concatenate([y - a @ np.linalg.lstsq(a, y, rcond=1e-13)[0] for a, y in pairs])

    def moved(move: Array) -> tuple[tuple[Array, Array], float]:
        residual = residuals(move)
        return (move, residual), float(residual @ residual)

    def linearised(state: tuple[Array, Array]) -> DenseModel[tuple[Array, Array]]:
        move, residual = state
        nudged = np.array([residuals(move + h) for h in NUDGE * np.eye(len(move))])
        jacobian = (nudged - residual).T / NUDGE
        cost = float(residual @ residual)
        return DenseModel(jacobian, -residual, cost, lambda step: moved(move + step))

    start = moved(np.zeros(len(own.constants)))[0]
    (move, _), _ = gauss_newton(start, linearised, _MOST_STEPS, _GAIN, reach=np.inf)
    return [[*with_constants(s, own.changes(own.start + own.units * move))] for s in supports]


def fit_equations(
    supports: Supports,
    windows: WeakForm,
    laws: Function,
    dataset: Dataset,
    compute: Compute,
    is_final: bool = False,
) -> Expansion:
    """Return the field with its numbers fitted to keep the laws, and round in the user's units."""
    own, scale = Equations(supports, dataset.scaling), dataset.scaling.state_scale
    basis, n = own.basis(own.start), len(own.term)
    if not n:
        return Expansion(basis, own.matrix(own.start))

    def again(others: Supports) -> Expansion:
        return fit_equations(others, windows, laws, dataset, compute, is_final)

    def over_windows(basis: Basis) -> Array:
        return to_numpy(windows.design(basis, compute))

    design = over_windows(basis)
    is_defined = np.abs(design) < _HUGE
    if not is_defined.all():  # noise has carried rows over a term's edge, or the term is wrong
        if (is_lost := is_defined.mean(1) < _MOSTLY).any():
            return again(own.without(is_lost[own.term]))
        at = np.flatnonzero(is_defined.all(0))
        windows, design = windows.take(at), design[:, at]
    size = np.sqrt((design**2).mean(1)) + 1e-100
    curvature, c, misfit = robust_fit(design / size[:, None], own.term, own.state, windows)
    least = RESOLUTION * np.mean(windows.velocity**2, axis=0)[own.state]
    if (c**2 < least).any():  # chosen for a few spoilt windows, which the robust fit has set aside
        return again(own.without(c**2 < least))
    # Each number is counted in what alters the field by about 1.
    units = np.append(1 / size[own.term], own.units)
    numbers = np.append(c, own.start / own.units)
    if n > _MOST_JOINT and not own.constants:
        return Expansion(basis, own.matrix(units * numbers))
    if own.constants:
        slopes = own.constant_slopes(units * numbers, over_windows) * own.units[:, None, None]
        curvature, c = _joint_fit(own, design / size[:, None], slopes, windows)
        numbers = np.append(c[:n], numbers[n:] + c[n:])

    z = windows.points[spread_out(len(windows.points), _POINTS)]
    balance = Balance(laws, z, dataset)
    changes = partial(_changes, own, units, balance, lambda b: to_numpy(term_values(b, z, compute)))
    numbers, covariance, is_kept = conserving(numbers, curvature, changes, balance, is_final)
    if (is_idle := numbers[:n] ** 2 < least).any():  # the laws rule these terms out
        return again(own.without(is_idle))
    if misfit < _TOO_ROUGH:
        written = units * np.append(scale[own.state], np.ones(len(own.constants)))
        share = (1 if dataset.sampling.is_noisy else 4) / information_in(windows, dataset)
        share = 1 / len(windows) if dataset.is_map else share
        covariance = covariance * written * written[:, None]
        errors = np.sqrt(np.abs(covariance.diagonal()) * share)
        rounded = round_in_turn(numbers * written, covariance, errors, recognise=True)
        if own.constants:  # they go first, and the coefficients are fitted to them afresh
            numbers[n:], units[n:] = rounded[n:], 1
        elif not is_kept or balance.is_kept(*changes(rounded / written)[:2]):
            numbers = rounded / written
    if own.constants:
        supports = _simplified(own.with_values((units * numbers)[n:], are_free=False))
        return again(supports)
    return Expansion(basis, own.matrix(units * numbers))


def _simplified(supports: Supports) -> Supports:
    """Return the equations with constants that have become 0 or 1 written into their formulas."""
    features = features_of(term for support in supports for term in support)
    changes: dict[Feature, Feature] = {
        f: f.simplified() for f in features if isinstance(f, Formula)
    }
    return [substitute(support, changes) for support in supports]


def _joint_fit(
    own: Equations, design: Array, slopes: Array, windows: WeakForm
) -> tuple[Array, Array]:
    """Return the curvature, and the coefficients followed by a robust step of the constants.

    Each equation first has the constants to itself, and then what they say of them is added up.
    """
    n, (constant, state) = len(own.term), np.nonzero(slopes.any(2))
    columns = np.vstack(
        [design[own.term], np.nan_to_num(slopes[constant, state], posinf=0, neginf=0)]
    )
    apart, c, _ = robust_fit(columns, np.arange(len(columns)), np.append(own.state, state), windows)
    ties = np.eye(n + len(slopes))[np.append(np.arange(n), n + constant)]
    curvature = ties.T @ apart @ ties
    size = np.sqrt(curvature.diagonal()) + 1e-100
    return curvature, solved(curvature / size / size[:, None], ties.T @ apart @ c / size) / size


def _changes(
    own: Equations, units: Array, balance: Balance, at_points: Columns, numbers: Array
) -> tuple[Array, Array, Array]:
    """Return the field at the points, the laws' changes under it, and their slopes by `numbers`."""
    numbers = units * numbers
    values = at_points(own.basis(numbers[len(own.term) :]))
    velocity = values.T @ own.matrix(numbers)
    changes, gradients = balance.changes(velocity)
    slopes = gradients[:, :, own.state] * values[own.term].T[:, None]
    if own.constants:
        inner = np.einsum("nkd,cdn->nkc", gradients, own.constant_slopes(numbers, at_points))
        slopes = np.concatenate([slopes, inner], axis=2)
    return velocity, changes, slopes * units

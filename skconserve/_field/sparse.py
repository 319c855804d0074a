"""A field with a few terms in each equation, which keeps the laws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import torch

from .._common import Array, ridge_inverse
from .._compute import Compute, to_numpy
from .._data.preparation import Dataset
from .._data.trajectories import spread_out
from .._functions.design import gram, term_values
from .._functions.expansion import Expansion
from .._functions.function import Function, gradients_of
from .._library.basis import Basis
from .._library.features import Identity
from .._library.numbers import round_in_turn
from .._library.products import Product, term_length, to_basis
from .weak_form import WeakForm

_SYSTEMATIC = 40  # errors that are smooth in time are worth this many equations
_MOST_INFORMATION = 400
_RESOLUTION = 1e-13  # of a velocity's square: a Gram matrix tells nothing finer apart
_MOST_PER_EQUATION = 24
_MOST_AT_ONCE = 60  # terms of a start; each step inverts their matrix
_MOST_JOINT = 400  # coefficients that are fitted and rounded together
_TANGENCY = 1e6  # the weight of keeping the laws, against that of following the data


def select_terms(
    terms: Sequence[Product], windows: WeakForm, dataset: Dataset, compute: Compute
) -> list[list[Product]]:
    """Return each equation's terms, by stepwise regression on a description length."""
    root = compute.tensor(np.sqrt(windows.reliability))
    design = windows.design(to_basis(terms, dataset.scaling), compute)
    columns = torch.cat([design, compute.tensor(windows.velocity.T)]).mul_(root)
    columns = (columns / columns.norm(dim=1, keepdim=True).clamp(min=1e-100)).nan_to_num(0, 0, 0)
    products, terms = _without_twins(to_numpy(gram(columns)), terms)
    n = len(terms)
    lengths, information = (
        np.array([term_length(term) for term in terms]),
        information_in(windows, dataset),
    )
    starts = [[], *_full_starts(terms, min(_MOST_AT_ONCE, len(windows) // 4))]
    supports = []
    for k in range(n, len(products)):
        fits = [
            stepwise(products[:n, :n], products[k, :n], lengths, information, s) for s in starts
        ]
        supports.append([terms[j] for j in min(fits, key=lambda fit: fit[0])[1]])
    return supports


def _without_twins(products: Array, terms: Sequence[Product]) -> tuple[Array, list[Product]]:
    """Of terms that are one function, as Abs(x) and x*sign(x) are, keep the shortest."""
    n = len(terms)
    order = np.argsort([term_length(term) for term in terms], kind="stable")
    is_same = np.abs(products[np.ix_(order, order)]) > 1 - _RESOLUTION
    kept = np.sort(order[~np.tril(is_same, -1).any(1)]).tolist()
    at = [*kept, *range(n, len(products))]
    return products[np.ix_(at, at)], [terms[k] for k in kept]


def _full_starts(terms: Sequence[Product], most: int) -> list[list[int]]:
    """Return sets to descend from, since some terms pay only together."""
    short = [k for k, term in enumerate(terms) if len(term) <= 3 and term_length(term) <= 16]
    monomials = [k for k, term in enumerate(terms) if all(isinstance(f, Identity) for f in term)]
    bare = [k for k, term in enumerate(terms) if len(term) <= 1]
    starts = dict.fromkeys(map(tuple, (short, monomials, bare)))
    return [list(start) for start in starts if 0 < len(start) <= most]


def information_in(windows: WeakForm, dataset: Dataset) -> float:
    if not dataset.sampling.is_noisy:
        return min(_SYSTEMATIC, len(windows))
    return min(2 * len(dataset.data) / windows.span, len(windows), _MOST_INFORMATION)


def stepwise(
    products: Array, moments: Array, lengths: Array, information: float, start: list[int]
) -> tuple[float, list[int]]:
    """Minimise ``information * log(misfit) + length`` for unit columns and a unit target.

    It climbs a few terms past the best set, since some pay only together, and then descends.
    """

    def state(support: list[int]) -> tuple[float, float, Array, Array]:
        inverse = ridge_inverse(products[np.ix_(support, support)], _RESOLUTION / 10)
        c = inverse @ moments[support]
        misfit = max(1 - c @ moments[support], 0) + _RESOLUTION
        return information * np.log(misfit) + lengths[support].sum(), misfit, c, inverse

    support, (score, misfit, c, inverse) = list(start), state(start)
    best = score, list(support)
    for _ in range(3):
        before, waited = best[0], 0
        while (
            waited < 4
            and misfit > 10 * _RESOLUTION
            and len(support) < min(_MOST_PER_EQUATION, len(lengths))
        ):
            cross = products[support]
            rest = np.maximum(1 - np.einsum("kn,kn->n", cross, inverse @ cross), 1e-10)
            left = np.maximum(misfit - (moments - c @ cross) ** 2 / rest, _RESOLUTION)
            costs = 2 * information * np.log(left) + lengths
            costs[support] = np.inf
            support.append(int(costs.argmin()))
            score, misfit, c, inverse = state(support)
            best, waited = ((score, list(support)), 0) if score < best[0] else (best, waited + 1)
        while support:
            rises = information * np.log1p(c**2 / np.abs(inverse.diagonal()) / misfit)
            del support[int(np.argmin(rises - lengths[support]))]
            score, misfit, c, inverse = state(support)
            best = min(best, (score, list(support)))
        if not best[0] < before:
            break
        support, (score, misfit, c, inverse) = list(best[1]), state(best[1])
    return best


def fit_equations(
    supports: list[list[Product]],
    windows: WeakForm,
    laws: Function,
    dataset: Dataset,
    compute: Compute,
) -> Expansion:
    """Fit the coefficients so that the laws are kept, and round them in the user's units."""
    terms = list(dict.fromkeys(term for support in supports for term in support)) or [()]
    basis, scale = to_basis(terms, dataset.scaling), dataset.scaling.state_scale
    place = {term: k for k, term in enumerate(terms)}
    pairs = [(place[term], j) for j, support in enumerate(supports) for term in support]
    coefficients = np.zeros((len(terms), len(supports)))
    if not pairs:
        return Expansion(basis, coefficients)
    term, state = np.array(pairs).T
    design = to_numpy(windows.design(basis, compute))
    size = np.sqrt((design**2).mean(1)) + 1e-100
    curvature, c, misfit = robust_fit(design / size[:, None], term, state, windows)
    is_idle = c**2 < _RESOLUTION * np.mean(windows.velocity**2, axis=0)[state]
    if is_idle.any():  # chosen for a few spoilt windows, which the robust fit has set aside
        kept = [[terms[k] for k in term[(state == j) & ~is_idle]] for j in range(len(supports))]
        return fit_equations(kept, windows, laws, dataset, compute)
    if len(c) <= _MOST_JOINT:
        c, curvature = _tangent(
            c, curvature, _tangency(basis, size, term, state, windows, laws, compute)
        )
        units = scale[state] / size[term]
        covariance = _inverse(curvature) * units * units[:, None]
        errors = np.sqrt(
            np.abs(covariance.diagonal())
            / information_in(windows, dataset)
            * (1 if dataset.sampling.is_noisy else 4)
        )
        c = (
            round_in_turn(c * units, covariance, errors, recognise=True) / units
            if misfit < 0.3
            else c
        )
    coefficients[term, state] = c / size[term]
    return Expansion(basis, coefficients)


def robust_fit(
    design: Array, term: Array, state: Array, windows: WeakForm
) -> tuple[Array, Array, float]:
    """Fit each equation by reweighted least squares, since truncation spoils a few windows only.

    Returns the curvature, in units of each equation's misfit, the coefficients, and the largest
    misfit as a share of its velocity.
    """
    curvature, c, worst = np.zeros((len(term), len(term))), np.zeros(len(term)), 0.0
    for j in np.unique(state):
        at, y, weights = np.flatnonzero(state == j), windows.velocity[:, j], windows.reliability
        columns = design[term[at]].T
        for _ in range(4):
            root = np.sqrt(weights / weights.sum())
            c[at] = np.linalg.lstsq(columns * root[:, None], y * root, rcond=1e-13)[0]
            squares = (columns @ c[at] - y) ** 2
            weights = 1 / (squares + 20 * np.median(squares) + 1e-30 * np.mean(y**2) + 1e-200)
        misfit = root**2 @ squares + 1e-24 * np.mean(y**2) + 1e-200
        block = (columns.T * root**2) @ columns + 1e-14 * np.eye(len(at))
        curvature[np.ix_(at, at)] = block / misfit
        worst = max(worst, np.sqrt(misfit / (np.mean(y**2) + 1e-200)))
    return curvature, c, worst


def _tangency(
    basis: Basis,
    size: Array,
    term: Array,
    state: Array,
    windows: WeakForm,
    laws: Function,
    compute: Compute,
) -> Array:
    """Return the matrix whose quadratic form is the mean square of ``grad I . f``."""
    z = windows.points[spread_out(len(windows.points), 600)]
    values, gradients = (
        to_numpy(term_values(basis, z, compute)) / size[:, None],
        gradients_of(laws, z),
    )
    rows = np.nan_to_num(gradients[:, :, state] * values[term].T[:, None]).reshape(-1, len(term))
    return rows.T @ rows / len(z)


def _tangent(c: Array, curvature: Array, tangency: Array) -> tuple[Array, Array]:
    """Move the coefficients to a field that keeps the laws, unless these terms hold none."""
    if not tangency.any():
        return c, curvature
    stiff = curvature + _TANGENCY * np.median(curvature.diagonal()) * tangency
    moved = c - _inverse(stiff) @ ((stiff - curvature) @ c)
    is_cheap = (moved - c) @ curvature @ (moved - c) < 0.3
    return (moved, stiff) if is_cheap else (c, curvature)


def _inverse(matrix: Array) -> Array:
    size = np.outer(*2 * [np.sqrt(matrix.diagonal())])
    return ridge_inverse(matrix / size, 1e-14) / size

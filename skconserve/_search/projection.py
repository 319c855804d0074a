"""Fit the constants inside features, by Gauss-Newton steps with variable projection."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from .._common import Array
from .._compute import to_numpy
from .._library.elementary import EXPONENT, OFFSET, SCALE, Elementary, Logarithm, Power
from .._library.features import Feature
from .._library.products import Product, features_of, free_constants, substitute
from .objective import RIDGE, Fit, Objective, Weighted, lowest_mode
from .rayleigh import cholesky

_MOST_RELEASES = 16
_NUDGE = 1e-7  # of a constant's natural unit, for a difference quotient
_REACH = 1.0  # natural units that one step may cover
_FLATTEST, _STEEPEST = 0.04, 16.0  # of an exponent, or of a rate per deviation


@dataclass(frozen=True)
class Linearisation:
    """A law's columns, then its derivatives by each free constant in its natural unit."""

    design: Tensor
    slope: Tensor  # of each column, along the law's own projected gradient
    size: Tensor
    units: Array


def shifted(terms: tuple[Product, ...], moves: Array) -> tuple[Product, ...]:
    """Add `moves` to the free constants."""
    constants: dict[Elementary, list[float]] = {}
    for (feature, k), move in zip(free_constants(terms), moves.tolist(), strict=True):
        if move:
            constants.setdefault(feature, list(feature.constants))[k] += move
    changes: dict[Feature, Feature] = {f: f.with_constants(c) for f, c in constants.items()}
    return substitute(terms, changes)


def _natural_unit(feature: Elementary, k: int, x: Array) -> float:
    """Return the change of a constant that moves the argument by about its own deviation."""
    if k == EXPONENT:
        return 3.0
    constants = list(feature.constants)
    step = 1e-4 * abs(constants[k]) + 1e-9
    constants[k] += step
    u = feature.argument.values(x)
    rate = (feature.with_constants(constants).argument.values(x) - u) / step
    return float(u.std() / (np.sqrt(np.mean(rate**2)) + 1e-100)) or 1.0


def linearise(
    objective: Objective, terms: tuple[Product, ...], c: Tensor, weighted: Weighted
) -> Linearisation:
    columns, x = objective.stack(terms)[0], objective.columns.x[objective.columns.middle]
    units = np.array([_natural_unit(f, k, x) for f, k in free_constants(terms)])
    derivatives = []
    for move in np.diag(_NUDGE * units):
        moved = shifted(terms, move)
        at = [k for k in range(len(terms)) if moved[k] != terms[k]] or [0]
        change = objective.stack([moved[k] for k in at])[0] - columns[at]
        derivatives.append(torch.tensordot(c[at], change, 1)[None] / _NUDGE)
    columns = torch.cat([columns, *derivatives])
    design, gradient, size = weighted.pencil(columns)
    return Linearisation(design, gradient[:, : len(c)] @ (c * size[: len(c)]), size, units)


def _reduced_model(line: Linearisation, c: Tensor, quotient: float) -> tuple[Array, Array]:
    """Return the curvature and the downhill slope in the constants, once the coefficients follow.

    The mean slope along the law is held fixed, by a stiff spring.
    """
    residual, n = line.design[:, : len(c)] @ (c * line.size[: len(c)]), len(c)
    tie = line.slope / line.slope.norm()
    curvature = line.design.T @ line.design + torch.outer(tie, tie)
    both = to_numpy(torch.column_stack([curvature, quotient * line.slope - residual @ line.design]))
    both, size = np.nan_to_num(both), to_numpy(line.size)[n:]
    rest = both[n:, n:] - both[n:, :n] @ np.linalg.solve(
        both[:n, :n] + RIDGE * np.eye(n), both[:n, n:]
    )
    return rest[:, :-1] * size * size[:, None], rest[:, -1] * size


def trust_region_step(curvature: Array, slope: Array, radius: float) -> Array:
    """Minimise a quadratic model within about `radius`, by Levenberg's damping."""
    values, axes = np.linalg.eigh(np.nan_to_num(curvature))
    dampings = (np.abs(values).max() + 1e-300) * np.geomspace(1e-15, 1e6, 64)
    steps = np.nan_to_num(slope @ axes / (values.clip(0) + dampings[:, None]))
    fits = np.linalg.norm(steps, axis=1) <= radius
    return axes @ steps[fits.argmax()] * fits.any()


def _is_tame(terms: tuple[Product, ...], x: Array) -> bool:
    """Towards zero, an exponent or a rate only imitates a logarithm or a polynomial."""
    sizes = (
        abs(f.constants[k]) if k == EXPONENT else f.argument.values(x).std()
        for f, k in free_constants(terms)
        if k in (EXPONENT, SCALE)
    )
    return all(_FLATTEST <= size <= _STEEPEST for size in sizes)


def polish(
    objective: Objective, fit: Fit, gain: float = 0.08, most: int = 12, rival: float = np.inf
) -> Fit:
    """Take steps until one lowers the quotient by less than the share `gain`.

    Give up once the steps that are left could not reach the quotient `rival` at that pace.
    """
    if not free_constants(fit.terms) or fit.quotient == np.inf:
        return fit
    terms, (columns, mask) = fit.terms, objective.stack(fit.terms)
    weighted, x = (
        objective.weighted(fit.weights * mask),
        objective.columns.x[:: 4 * objective.columns.sample.size],
    )
    c, quotient = lowest_mode(weighted, columns)
    radius = _REACH
    for left in reversed(range(most)):
        line, before = linearise(objective, terms, c, weighted), quotient
        model = _reduced_model(line, c, quotient)
        for _ in range(3):
            step = trust_region_step(*model, radius)
            if not step @ (2 * model[1] - model[0] @ step) > gain / 4 * quotient * float(
                line.slope[: len(c)] @ (c * line.size[: len(c)])
            ):
                break
            trial = shifted(terms, step * line.units)
            columns, defined = objective.stack(trial)
            if _is_tame(trial, x) and (defined is mask or not bool((defined < mask).any())):
                found, lower = lowest_mode(weighted, columns)
                if lower < quotient:
                    terms, c, quotient, radius = trial, found, lower, min(2 * radius, _REACH)
                    break
            radius = float(np.linalg.norm(step)) / 3
        if not quotient < (1 - gain) * before or quotient * (quotient / before) ** left > rival:
            break
    if terms == fit.terms or len(set(terms)) < len(terms):
        return fit
    return min(objective.solve(terms, fit.weights), fit, key=lambda f: f.quotient)


def rough_fit(objective: Objective, terms: Sequence[Product], like: Fit) -> Fit:
    """Fit terms well enough to rank them, or to start `polish`, which renews the weights."""
    return objective.solve(terms, like.weights, passes=1 if free_constants(terms) else 2)


def released(objective: Objective, fit: Fit, information: float) -> list[Fit]:
    """Free the phase, centre or weight that helps most, of those that the dictionary fixes."""
    angles, trials = set(objective.columns.sample.scaling.angles), []
    for f in features_of(fit.terms):
        if isinstance(f, Elementary):
            # Any other constant would break the period of a declared angle.
            allowed = f.adjustable if angles.isdisjoint(f.columns) else (OFFSET,)
            for k in sorted(set(allowed) - set(f.free)):
                trials.append(substitute(fit.terms, {f: replace(f, free=(*f.free, k))}))
    c = objective.compute.tensor(fit.coefficients)
    weighted = objective.weighted(fit.weights * objective.stack(fit.terms)[1])

    def reach(terms: tuple[Product, ...]) -> float:
        line = linearise(objective, terms, c, weighted)
        root = cholesky((line.design.T @ line.design).nan_to_num(0, 0, 0), RIDGE)
        return float(line.slope @ torch.cholesky_solve(line.slope[:, None], root)[:, 0])

    best = max(trials[:_MOST_RELEASES], key=reach, default=None)
    found = [polish(objective, replace(fit, terms=best))] if best else []
    found += [limit for other in found if (limit := _at_the_limit(objective, other))]
    return [other for other in found if other.score(information) < fit.score(information)]


def _at_the_limit(objective: Objective, fit: Fit) -> Fit | None:
    """Replace a power whose exponent ran towards zero by the logarithm that it imitates."""
    changes: dict[Feature, Feature] = {
        f: Logarithm(f.argument, free=tuple(k for k in f.free if k != EXPONENT))
        for f in features_of(fit.terms)
        if isinstance(f, Power) and abs(f.exponent) < 3 * _FLATTEST
    }
    if not changes:
        return None
    return polish(objective, objective.solve(substitute(fit.terms, changes), fit.weights))

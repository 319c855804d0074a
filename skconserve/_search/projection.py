"""Fit the constants inside features, by Gauss-Newton steps with variable projection."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import torch
from torch import Tensor

from .._common import Array
from .._compute import to_numpy
from .._library.elementary import EXPONENT, OFFSET, SCALE, Elementary, Exponential, Power
from .._library.features import Feature
from .._library.products import Product, features_of, free_constants, substitute
from .objective import RIDGE, Fit, Objective, Weighted, lowest_mode
from .rayleigh import cholesky

_MOST_RELEASES = 16
_NUDGE = 1e-7  # of a constant's natural unit, for a difference quotient
_REACH = 0.7  # natural units that one step may cover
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


def _step(line: Linearisation, c: Tensor, quotient: float) -> Array:
    """Return the change of the constants that lowers the quotient most at a fixed mean slope."""
    residual = line.design[:, : len(c)] @ (c * line.size[: len(c)])
    right = torch.stack([quotient * line.slope - residual @ line.design, line.slope], dim=1)
    free, tied = torch.cholesky_solve(right, cholesky(line.design.T @ line.design, RIDGE)).T
    move = to_numpy((free - tied * (line.slope @ free) / (line.slope @ tied)) / line.size)[len(c) :]
    return np.nan_to_num(move * line.units / max(np.abs(move).max() / _REACH, 1))


def _is_tame(terms: tuple[Product, ...], x: Array) -> bool:
    """Towards zero, an exponent or a rate only imitates a logarithm or a polynomial."""
    sizes = (
        abs(f.constants[k]) if k == EXPONENT else f.argument.values(x).std()
        for f, k in free_constants(terms)
        if k in (EXPONENT, SCALE)
    )
    return all(_FLATTEST <= size <= _STEEPEST for size in sizes)


def polish(objective: Objective, fit: Fit, gain: float = 0.08, most: int = 12) -> Fit:
    """Take steps until one lowers the quotient by less than the share `gain`."""
    if not free_constants(fit.terms) or fit.quotient == np.inf:
        return fit
    terms, (columns, mask) = fit.terms, objective.stack(fit.terms)
    weighted, x = (
        objective.weighted(fit.weights * mask),
        objective.columns.x[:: 4 * objective.columns.sample.size],
    )
    c, _, quotient = lowest_mode(weighted, columns)
    for _ in range(most):
        move, before = _step(linearise(objective, terms, c, weighted), c, quotient), quotient
        for share in (1, 0.25):
            trial = shifted(terms, share * move)
            columns, defined = objective.stack(trial)
            if not _is_tame(trial, x) or (defined is not mask and bool((defined < mask).any())):
                continue
            found, _, lower = lowest_mode(weighted, columns)
            if lower < quotient:
                terms, c, quotient = trial, found, lower
                break
        if not quotient < (1 - gain) * before:
            break
    if terms == fit.terms or len(set(terms)) < len(terms):
        return fit
    return min(objective.solve(terms, fit.weights), fit, key=lambda f: f.quotient)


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
    return [other for other in found if other.score(information) < fit.score(information)]


def twins(feature: Feature) -> list[Elementary]:
    """Return a power or an exponential with half, and with twice, its fitted rate."""
    place = {Power: EXPONENT, Exponential: SCALE}.get(type(feature))
    if not isinstance(feature, Elementary) or place not in feature.free:
        return []
    factors = np.ones((2, len(feature.constants)))
    factors[:, place] = 0.5, 2
    return [feature.with_constants(c) for c in (factors * feature.constants).tolist()]

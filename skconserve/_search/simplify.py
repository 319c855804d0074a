"""Rewrite a law as people would: few terms, their own origin and units, and round numbers."""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace

import numpy as np

from .._common import Array
from .._compute import Compute, to_numpy
from .._data.sample import Sample
from .._functions.expansion import Expansion
from .._inference.evidence import Evidence
from .._library.basis import Basis, Term
from .._library.features import Feature, Features
from .rayleigh import RESOLUTION, Pencil
from .sparsity import Supports

_MOST_TERMS = 320  # beyond degree 4, a law this long is an approximation and has no short form
_MOST_CANCELLATION = 1e5
_MOST_TO_ROUND = 80


def can_simplify(basis: Basis) -> bool:
    return len(basis) <= _MOST_TERMS or basis.degree <= 4


def written_basis(basis: Basis, from_zero: bool) -> tuple[Basis, Array]:
    """Return the same terms in the user's units, and each as a column in terms of `basis`.

    Terms of the parameters alone, constants among them, are left out, as they change no law.
    """
    items = [
        replace(f, shift=_origin(f, basis.degree, from_zero), size=1.0)
        for f in basis.features.items
    ]
    place = {term: k for k, term in enumerate(basis.terms)}
    columns = np.zeros((len(basis), len(basis)))
    expanded: dict[Term, dict[Term, float]] = {(): {(): 1.0}}

    def expand(term: Term) -> dict[Term, float]:
        if term not in expanded:
            old, total = basis.features.items[term[-1]], defaultdict[Term, float](float)
            for part, weight in expand(term[:-1]).items():
                total[(*part, term[-1])] += weight * old.size
                total[part] += weight * (old.shift - items[term[-1]].shift)
            expanded[term] = total
        return expanded[term]

    for k, term in enumerate(basis.terms):
        for part, weight in expand(term).items():
            if part in place:
                columns[place[part], k] = weight
    return Basis(Features(basis.features.scaling, tuple(items)), basis.terms), columns


def _origin(feature: Feature, degree: int, from_zero: bool) -> float:
    """Return zero, or else the roundest origin from which powers do not cancel too much."""
    if feature.kind != "identity":
        return 0.0
    finest = 1 - int(np.floor(np.log10(feature.size)))
    origins = [0.0, *(round(feature.shift, finest - k) for k in (3, 2, 1))] if from_zero else []
    reach = feature.size * (_MOST_CANCELLATION ** (1 / degree) - 1)
    return next(
        (x for x in origins if abs(x - feature.shift) <= reach), round(feature.shift, finest)
    )


def short_forms(law: Expansion, quotient: Pencil, slack: float) -> list[Basis]:
    """Return the terms of sparse laws that could stand in for `law`, the simplest first."""
    basis, compute = law.basis, Compute(quotient.within.device)
    columns = written_basis(basis, from_zero=True)[1]
    degrees = np.array([len(term) for term in basis.terms])
    supports = Supports(quotient, columns / np.linalg.norm(columns, axis=0), degrees)
    c = compute.tensor(law.coefficients[:, 0])
    found = supports.shortlist(c, slack)
    return [basis.subset(support) for support in found]


def chance_gain(n_terms: int, evidence: Evidence, sample: Sample) -> float:
    """Return the share by which so many idle terms could lower a quotient by chance.

    Noise is independent from block to block; slow drift only from run to run.
    """
    noise, slow = evidence.noise**2 / sample.size, evidence.least**2
    share = slow / (noise + slow + RESOLUTION**2)
    luck = 1.5 * n_terms + 8
    return (1 - share) * min(luck / sample.freedom, 1) + share * min(luck / sample.data.n_runs, 3)


def closure(basis: Basis) -> Basis:
    """Add the terms that arise when each factor is measured from another origin."""
    d = basis.features.scaling.n_states
    parts = set(basis.terms)
    for _ in range(basis.degree):
        parts |= {term[:k] + term[k + 1 :] for term in parts for k in range(len(term))}
    items = basis.features.items
    useful = [term for term in parts if any(items[f].columns[0] < d for f in term)]
    return Basis(basis.features, tuple(sorted(useful, key=lambda term: (len(term), term))))


def written_law(
    terms: Basis, whole: Basis, quotients: tuple[Pencil, Pencil, Pencil], slack: float
) -> Expansion:
    """Fit `terms` in the user's units, with leading coefficient 1 and round numbers.

    `quotients` are over `whole`, the closure of `terms`: on all, training and held-out blocks.
    A rounding stands if the held-out quotient stays within `slack` of the unrounded training fit.
    """
    written, columns = written_basis(whole, from_zero=True)
    support = [whole.terms.index(term) for term in terms.terms]
    sizes = np.linalg.norm(columns, axis=0)
    every, training, held = (Supports(q, columns / sizes, np.ones(len(whole))) for q in quotients)
    sizes, basis = sizes[support], written.subset(support)
    c = every.fit(support)[0]
    lead = _leading(basis, c)
    c = c / sizes / (c[lead] / sizes[lead])

    def held_level(scaled: Array) -> float:
        return held.quotient.level(held.combination(support, scaled))

    limit = max(held_level(training.fit(support)[0]), held_level(c * sizes)) * (1 + slack)
    frame = columns[:, support] / sizes
    within = (
        frame.T @ to_numpy(every.quotient.within + RESOLUTION * every.quotient.gradient) @ frame
    )
    free = [k for k in np.argsort(-np.abs(c * sizes)).tolist() if k != lead]
    for k in list(free) if len(free) <= _MOST_TO_ROUND else []:
        others = [j for j in free if j != k]
        follow = np.linalg.lstsq(within[np.ix_(others, others)], -within[others, k], rcond=1e-12)[0]
        for number in simple_numbers(c[k]):
            trial = c.copy()
            trial[k] = number
            trial[others] += follow * (number - c[k]) * sizes[k] / sizes[others]
            if held_level(trial * sizes) <= limit:
                c, free = trial, others
                break
    return Expansion(basis, c[:, None])


def in_user_units(law: Expansion) -> Expansion:
    """Rewrite a long expansion, whose largest term gets a 1. High powers stay centred."""
    basis, columns = written_basis(law.basis, from_zero=law.basis.degree <= 4)
    sizes = np.diagonal(columns)
    c = np.linalg.solve(columns / sizes, law.coefficients[:, 0])
    lead = np.abs(c).argmax()
    return Expansion(basis, (c / sizes / (c[lead] / sizes[lead]))[:, None])


def simple_numbers(value: float) -> list[float]:
    """Return stand-ins for a value, from the roundest to the closest."""
    numbers = [round(value * q) / q for q in (1, 2, 3, 4, 6) if abs(value) < 30]
    numbers += [float(f"{value:.{digits}g}") for digits in (1, 2, 3, 4)]
    return [n for n in dict.fromkeys(numbers) if abs(n - value) <= 0.15 * abs(value)]


def _leading(basis: Basis, scaled: Array) -> int:
    """Of the terms that matter, return the first with the highest degree in the states."""
    d, items = basis.features.scaling.n_states, basis.features.items

    def precedence(k: int) -> tuple[int, Term]:
        term = basis.terms[k]
        return -sum(items[f].kind == "identity" and items[f].columns[0] < d for f in term), term

    matters = np.flatnonzero(np.abs(scaled) >= 0.02 * np.abs(scaled).max())
    return min(matters.tolist(), key=precedence)

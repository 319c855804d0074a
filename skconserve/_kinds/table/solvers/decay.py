"""Polynomials that decay in proportion to themselves: eigenfunctions of Koopman's generator."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...._common import TINY, Array
from ...._data.statistics import centered, unit_frame
from ...._inference.ledger import Ledger
from ...._terms.expansion import Expansion
from ...._terms.function import gradients_of, values_of
from ..problem import Problem

_MOST_TERMS = 65  # the quadratics in ten states
_NEAR = 0.003  # radii; the modes of a system that is only nearly linear are further off
_STEADY = 0.1  # of the rate of decay; noise splits a repeated one into a pair that turns so slowly


def eigenvectors(changes: Array, integrals: Array) -> Iterator[tuple[float, Array]]:
    """Yield real rates g and vectors c for which ``changes @ c`` is near ``g * integrals @ c``."""
    sizes = np.linalg.norm(integrals, axis=0) + TINY**0.5
    generator = np.linalg.lstsq(integrals / sizes, changes / sizes, rcond=None)[0]
    rates, vectors = np.linalg.eig(np.nan_to_num(generator, posinf=0, neginf=0))
    for rate, vector in zip(rates.tolist(), vectors.T, strict=True):
        if abs(rate.imag) < _STEADY * abs(rate.real):
            yield rate.real, (vector.real if rate.imag >= 0 else vector.imag) / sizes


def decaying_integrals(problem: Problem, ledger: Ledger) -> Array:
    """Return the integrals of the linear, or else the quadratic, laws that decay: (rows, laws).

    Beside the other rate terms, they let the search find the shortest of those laws.
    """
    sample, d = problem.space.narrow.sample, ledger.dataset.data.n_states
    n_inputs = sample.data.inputs.shape[1]

    def changes(rows: Array) -> Array:
        return centered(sample.means(rows), sample.run)

    read = [[j for feature in term for j in feature.columns] for term in ledger.terms]
    is_supply = [min(js, default=d) >= d or max(js) >= n_inputs for js in read]
    frame = unit_frame(changes(ledger.integrals[sample.rows][:, is_supply]))
    found = [ledger.integrals[:, :0]]
    for basis in problem.space.bases:
        if basis.is_polynomial and basis.degree <= 2 and len(basis) <= _MOST_TERMS:
            terms = Expansion(basis, np.eye(len(basis)))
            integrals, slopes = ledger.integrate(terms), gradients_of(terms, sample.centers)
            y, x = changes(values_of(terms, sample.data.inputs)), changes(integrals[sample.rows])
            y, x = (a - frame @ (frame.T @ a) for a in (y, x))
            limit = problem.within(_NEAR)
            found += [
                integrals @ c[:, None]
                for rate, c in eigenvectors(y, x)
                if np.sum(((y - rate * x) @ c) ** 2) < limit * np.sum((c @ slopes) ** 2)
            ]
    return np.hstack(found)

"""The solver for damped oscillators, where only each normal mode's energy leaks at one rate."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np

from ...._common import Array
from ...._data.statistics import centered
from ...._inference.ledger import Ledger
from ...._solve.quotient.objective import Fit
from ...._solve.quotient.projection import resolve
from ...._terms.features import Identity
from ...._tolerances import DISTANCE
from ..draft import Draft
from ..problem import Problem

_NEGLIGIBLE = 0.02  # of a form's largest entry, or of a deviation for its centre
_LIGHT = 0.05  # a mode's decay per radian; under more, its energy has terms in the friction
_MOST_STATES = 18  # whose quadratic forms a search for a formula can hold


def mode_energies(field: Array) -> list[Array]:
    """Return the quadratic form of each normal mode of ``dz/dt = field @ z``.

    With a left eigenvector w, that is ``|w . z|**2``. There are none unless all modes oscillate.
    """
    rates, vectors = np.linalg.eig(field.T)
    if not (np.abs(rates.real) < _LIGHT * np.abs(rates.imag)).all():
        return []
    return [np.outer(w, w.conj()).real for w in vectors.T[rates.imag > 0]]


def leaking_modes(problem: Problem, ledger: Ledger) -> Iterator[Draft]:
    """Yield the energy of the mode that the earlier laws hold least of."""
    scaling, d = problem.sample.scaling, problem.sample.data.n_states
    has_quadratics = any(basis.degree == 2 for basis in problem.space.bases)
    if not (4 <= d == len(scaling.scale) <= _MOST_STATES and has_quadratics) or scaling.angles:
        return
    spans = ledger.dataset.data
    integrals = ledger.rules.rule.integrals(lambda z: np.column_stack([np.ones(len(z)), z[:, :d]]))
    x, y = (centered(a, spans.run) for a in (integrals, spans.states))
    push, field = np.hsplit(np.linalg.lstsq(x, y, rcond=None)[0].T, [1])
    shifts = scaling.restore(np.linalg.lstsq(field, -push[:, 0], rcond=None)[0])
    shifts[np.abs(shifts) <= _NEGLIGIBLE * scaling.scale] = 0
    columns = [Identity(j, shift=float(f"{shift:.4g}")) for j, shift in enumerate(shifts)]
    ground, drafts = problem.ground(problem.space.narrow), []
    for form in mode_energies(field):
        least = _NEGLIGIBLE * np.abs(form).max()
        pairs = [p for p in combinations_with_replacement(range(d), 2) if abs(form[p]) > least]
        form = form * (2 - np.eye(d)) / scaling.scale / scaling.scale[:, None]
        terms = tuple((columns[i], columns[j]) for i, j in pairs)
        fit = Fit(terms, np.array([form[p] for p in pairs]), np.inf)
        if objective := ground.guided(fit):
            drafts.append(Draft(objective, resolve(objective, fit)))
    best = max(drafts, key=lambda draft: draft.objective.share, default=None)
    if best and best.fit.quotient < problem.within(DISTANCE):
        yield best

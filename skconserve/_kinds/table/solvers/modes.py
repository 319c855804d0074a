"""The solver for damped oscillators, where only each normal mode's energy leaks at one rate."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy.linalg import eigh

from ...._common import Array
from ...._compute import to_numpy
from ...._solve.quotient.objective import Fit
from ...._solve.quotient.projection import resolve
from ...._terms.expansion import Expansion
from ...._terms.features import Identity
from ...._terms.function import gradients_of
from ...._tolerances import DISTANCE
from ..problem import SMALL, Problem
from ..proposal import Draft

_NEGLIGIBLE = 0.02  # of a form's largest entry, or of a deviation for its centre
_MISFIT = 0.1  # the share of a mode's form that may lie outside the conserved ones


def mode_energies(forms: Array, covariance: Array) -> list[Array]:
    """Split the span of n quadratic forms in 2n states into forms of rank 2, if it has them.

    The inverse covariance of oscillating states is close to a positive form of that span.
    """
    n, flat = len(forms), forms.reshape(len(forms), -1)

    def nearest(form: Array) -> Array:
        return (np.linalg.lstsq(flat.T, form.ravel(), rcond=None)[0] @ flat).reshape(form.shape)

    total = nearest(np.linalg.pinv(covariance))
    if 2 * n != len(total) or not np.linalg.eigvalsh(total)[0] > 1e-9 * np.trace(total) > 0:
        return []
    # Of some mixtures, the one whose eigenvalues fall into the most distinct pairs.
    mixtures = np.tensordot(np.random.default_rng(0).normal(size=(4 * n, n)), forms, 1)
    spectra = [eigh(mixture, total) for mixture in mixtures]
    _, vectors = max(spectra, key=lambda s: np.diff(s[0])[1::2].min() / np.abs(s[0]).max())
    modes = [part @ part.T for part in np.split(total @ vectors, n, axis=1)]
    is_close = all(np.linalg.norm(m - nearest(m)) < _MISFIT * np.linalg.norm(m) for m in modes)
    return modes * is_close


def leaking_modes(problem: Problem) -> Iterator[Draft]:
    """Yield the energy of the mode that the earlier laws hold least of."""
    data, scaling = problem.sample.data, problem.sample.scaling
    d, size = data.n_states, (data.n_states + 3) * data.n_states // 2
    basis = next((b for b in problem.space.bases if b.degree == 2 and len(b) == size), None)
    if basis is None or size > SMALL or len(scaling.scale) > d or scaling.angles or d < 4:
        return
    pencil = problem.pencil(basis, False)
    quotient = pencil.quotient(problem.lowest_mode(basis)[0])
    laws = Expansion(basis, to_numpy(pencil.conserved_space(quotient)))
    if laws.n_outputs < 2 or quotient > problem.within(DISTANCE):
        return
    slopes = gradients_of(laws, np.eye(d + 1, d))
    forms = (slopes[:d] - slopes[d]).transpose(1, 0, 2)
    center = np.linalg.lstsq(np.vstack(forms), -slopes[d].ravel(), rcond=None)[0]
    shifts = scaling.restore(center)
    shifts *= np.abs(shifts) > _NEGLIGIBLE * scaling.scale
    columns = [Identity(j, shift=float(f"{shift:.4g}")) for j, shift in enumerate(shifts)]
    ground, drafts = problem.ground(problem.space.narrow), []
    for form in mode_energies(forms, np.cov(data.states.T)):
        least = _NEGLIGIBLE * np.abs(form).max()
        pairs = [p for p in combinations_with_replacement(range(d), 2) if abs(form[p]) > least]
        form = form * (2 - np.eye(d)) / scaling.scale / scaling.scale[:, None]
        terms = tuple((columns[i], columns[j]) for i, j in pairs)
        fit = Fit(terms, np.array([form[p] for p in pairs]), np.inf)
        if objective := ground.guided(fit):
            drafts.append(Draft(objective, resolve(objective, fit)))
    yield from sorted(drafts, key=lambda draft: -draft.objective.share)[:1]

"""Least squares for a field in a whole basis, and the choice of that basis."""

from __future__ import annotations

from itertools import pairwise

import numpy as np
import torch

from .._compute import Compute, to_numpy
from .._solve.regression import cholesky
from .._terms.basis import Basis
from .._terms.design import gram
from .._terms.expansion import Expansion
from .validation import GOOD_ENOUGH, Validation
from .weak_form import WeakForm

FAIR = 0.05  # an error that a solver or filtered noise could leave
SMALL_BASIS = 60
_WAVES = (0, SMALL_BASIS, 320, np.inf)  # bases between two of these sizes are fitted side by side
_EXACT = 1e-6


def regress(basis: Basis, windows: WeakForm, compute: Compute) -> Expansion:
    """Return the least-squares fit of the windows' equations in a whole basis."""
    compute = compute.for_work(len(basis) ** 2 * len(windows))
    design = windows.design(basis, compute).nan_to_num(0, 0, 0)
    size = design.square().mean(1, keepdim=True).sqrt().clamp(min=1e-100)
    design, target = design / size, compute.tensor(windows.velocity)
    n = len(windows)
    root = cholesky(gram(design) / n, 1e-13)
    c = torch.cholesky_solve(design @ target / n, root)
    # The normal equations square the condition number; one correction wins the digits back.
    c += torch.cholesky_solve(design @ (target - design.T @ c) / n, root)
    return Expansion(basis, to_numpy(c / size))


def select_basis(
    bases: list[Basis],
    extra: list[Basis],
    training: WeakForm,
    validation: Validation,
    rival: float,
    compute: Compute,
) -> tuple[Expansion, float]:
    """Return the fit in the smallest basis that is as good as any, and its error.

    Larger bases are tried only while they might beat the error `rival`.
    """
    fits = [(fit, validation.error(fit)) for fit in (regress(b, training, compute) for b in extra)]
    for smallest, largest in pairwise(_WAVES):
        wave = [basis for basis in bases if smallest < len(basis) <= largest]
        if smallest and fits:
            (best, error), is_large = _simplest(fits), smallest > SMALL_BASIS
            has_peaked = len(best.basis) < smallest / (5 if is_large else 3)
            # Where small bases come nowhere near the sparse equations, the misfit is the data's.
            is_beaten = error > 10 * rival or (is_large and 0 < rival < min(error, FAIR))
            if error < _EXACT or is_beaten:
                break
            if not validation.falls_short(min(error, rival)):
                wave = [] if has_peaked or error < GOOD_ENOUGH / 100 or is_large else wave
            elif has_peaked and is_large:  # only an exact form could still win
                wave = [basis for basis in wave if basis.degree <= 4]
        jobs = [(basis, training, compute) for basis in wave]
        fits += [(fit, validation.error(fit)) for fit in compute.map(regress, jobs)]
    return _simplest(fits)


def _simplest(fits: list[tuple[Expansion, float]]) -> tuple[Expansion, float]:
    fits = [(fit, float(np.nan_to_num(error, nan=np.inf))) for fit, error in fits]
    lowest = min(error for _, error in fits)
    return next(fit for fit in fits if fit[1] <= 1.01 * lowest + 1e-9)

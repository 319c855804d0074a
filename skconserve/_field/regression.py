"""Least squares for a field in one basis."""

from __future__ import annotations

import torch

from .._compute import Compute, to_numpy
from .._functions.design import gram, term_values
from .._functions.expansion import Expansion
from .._library.basis import Basis
from .._search.rayleigh import cholesky
from .weak_form import WeakForm


def regress(basis: Basis, windows: WeakForm, compute: Compute) -> Expansion:
    """Fit the windows' equations."""
    compute = compute.for_work(len(basis) ** 2 * len(windows))
    design = term_values(basis, windows.points, compute, windows.weights).nan_to_num(0, 0, 0)
    size = design.square().mean(1, keepdim=True).sqrt().clamp(min=1e-100)
    design, target = design / size, compute.tensor(windows.velocity)
    n = len(windows)
    root = cholesky(gram(design) / n, 1e-13)
    c = torch.cholesky_solve(design @ target / n, root)
    # The normal equations square the condition number; one correction wins the digits back.
    c += torch.cholesky_solve(design @ (target - design.T @ c) / n, root)
    return Expansion(basis, to_numpy(c / size))

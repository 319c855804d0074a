"""Least squares for a field in one basis."""

from __future__ import annotations

import numpy as np
import torch
from torch import Tensor

from .._compute import Compute, to_numpy
from .._functions.design import gram, term_values
from .._functions.expansion import Expansion
from .._library.basis import Basis
from .._search.rayleigh import cholesky
from .weak_form import WeakForm

_SIGNIFICANT = 3.0
_MOST_TO_PRUNE = 200


def regress(basis: Basis, windows: WeakForm, compute: Compute, sparse: bool = False) -> Expansion:
    """Fit the windows' equations; with `sparse`, drop the terms that noise could have made."""
    design = term_values(basis, windows.points, compute, windows.weights)
    size = design.square().mean(1, keepdim=True).sqrt().clamp(min=1e-100)
    design, target = design / size, compute.tensor(windows.velocity)
    n = len(windows)
    root = cholesky(gram(design) / n, 1e-13)
    c = torch.cholesky_solve(design @ target / n, root)
    # The normal equations square the condition number; one correction wins the digits back.
    c += torch.cholesky_solve(design @ (target - design.T @ c) / n, root)
    if sparse and len(basis) <= _MOST_TO_PRUNE:
        c = _prune(c, design, target, torch.cholesky_inverse(root) / n, compute)
    return Expansion(basis, to_numpy(c / size))


def _prune(c: Tensor, design: Tensor, target: Tensor, inverse: Tensor, compute: Compute) -> Tensor:
    """Remove insignificant terms one at a time, for each state on its own.

    Overlapping windows share their noise, so errors are estimated from long stretches of them.
    """
    n_groups = min(len(target) // 10, max(400, 4 * len(c)))
    if n_groups < 2 * len(c):
        return c
    group = compute.index(np.arange(len(target)) * n_groups // len(target))
    columns = []
    for state in range(c.shape[1]):
        w, inv = c[:, state].clone(), inverse.clone()
        scores = design * (target[:, state] - w @ design)
        scores = scores.new_zeros((len(w), n_groups)).index_add_(1, group, scores)
        influence, is_out = inv @ scores, torch.zeros_like(w, dtype=torch.bool)
        for _ in range(len(w)):
            t = torch.where(is_out, torch.inf, w.abs() / influence.norm(dim=1).clamp(min=1e-100))
            k = int(t.argmin())
            if not t[k] < _SIGNIFICANT:
                break
            follow = inv[:, k] / inv[k, k]
            w, influence = w - follow * w[k], influence - follow[:, None] * influence[k]
            inv = inv - follow[:, None] * inv[k]
            is_out[k] = True
        columns.append(torch.where(is_out, 0, w))
    return torch.stack(columns, dim=1)

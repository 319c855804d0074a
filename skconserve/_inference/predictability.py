"""Tell drift that the dynamics cause from noise that is correlated in time.

In an autonomous system the change of any quantity is a function of the state, so it repeats
from run to run. Errors of measurement do not.
"""

from __future__ import annotations

import numpy as np

from .._compute import Compute
from .._data.sample import Sample
from .._data.trajectories import group_mean
from .._field.regression import regress
from .._field.weak_form import WeakForm
from .._functions.function import Function, values_of
from .._library.basis import Basis

_SIGNIFICANT = 2.5


def is_predictable(law: Function, sample: Sample, bases: list[Basis], compute: Compute) -> bool:
    """Tell whether any of the bases, fitted on training runs, foresees held-out changes."""
    size, data = sample.size, sample.data
    values = values_of(law, data.inputs).reshape(-1, size).mean(1)
    z = data.inputs.reshape(len(values), size, -1).mean(1)
    at = np.flatnonzero(np.diff(sample.run) == 0)
    change = (values[at + 1] - values[at]) / np.diff(data.t[::size])[at]
    # Averaging over both ends keeps the noise in the state from foretelling its own decay.
    ends = np.stack([z[at], z[at + 1]], axis=1)
    steps = WeakForm(ends, np.full((len(at), 2), 0.5), change[:, None], np.ones(len(at)), at)
    training, held = steps.take(~sample.is_held[at]), steps.take(sample.is_held[at])
    if len(training) < 30 or len(held) < 15:
        return True  # too few to show otherwise
    n_stretches = min(len(held) // 3, 40)
    stretch = np.arange(len(held)) * n_stretches // len(held)
    for basis in bases:
        forecast = held.average(values_of(regress(basis, training, compute), held.points))
        agreement = group_mean((forecast * held.velocity)[:, 0], stretch)
        if agreement.mean() > _SIGNIFICANT * agreement.std(ddof=1) / np.sqrt(n_stretches):
            return True
    return False

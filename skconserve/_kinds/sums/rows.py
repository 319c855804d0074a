"""From a wide table to standardised rows, with no copy of them."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._common import Array
from ..._data.drives import AUTO, standardise_drives
from ..._data.noise import Sampling
from ..._data.preparation import Dataset, hold_out
from ..._data.scaling import Scaling, fit_scaling
from ..._data.trajectories import Trajectories, spread_out
from ..._settings import Settings

_LOOKED_AT = 50  # rows, from which a group's mean and deviation are taken


def pooled_scaling(data: Trajectories, groups: Iterable[Array]) -> Scaling:
    """Return a scaling in which the states of each group share a centre, a scale and a range."""
    x, d = data.states, data.n_states
    figures = np.empty((4, d))
    some, low, high = x[spread_out(len(x), _LOOKED_AT)], x.min(0), x.max(0)
    for at in groups:
        own = some[:, at.ravel()]
        figures[:, at.ravel()] = [[own.mean()], [own.std() or 1], [low[at].min()], [high[at].max()]]
    center, scale, low, high = (row.copy() for row in figures)
    scaling = Scaling(center, scale, low, high, d, [], [])
    if data.inputs.shape[1] == d:
        return scaling
    return scaling.joined(fit_scaling(replace(data, inputs=data.inputs[:, d:], n_states=0), [], []))


@dataclass(frozen=True)
class Rows:
    """Runs in the user's units, with the names of the columns and what reading them has shown."""

    data: Trajectories
    names: list[str]  # of the states and parameters
    drive_names: list[str]
    timings: Sequence[str]  # that the user gave the drives
    notes: Sequence[str] = ()

    def standardised(self, scaling: Scaling, settings: Settings, noise: float = 0.0) -> Dataset:
        """Return the runs as a data set. They are changed in place, since a copy would be large."""
        self.data.inputs[:] -= scaling.center
        self.data.inputs[:] /= scaling.scale
        timings = self.timings or [AUTO] * len(self.drive_names)
        data, drives = standardise_drives(self.data, self.drive_names, timings)
        step = float(np.median(np.diff(data.t)[np.diff(data.run) == 0]))
        sampling = Sampling(np.full(data.n_states, noise), False, 0.0, 1.0, 0.0, step)
        is_held = hold_out(data, settings.generator(0))
        return Dataset(data, scaling, sampling, is_held, [*self.notes], drives=drives)

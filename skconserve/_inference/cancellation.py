"""How far the parts of a formula move, and how unlikely it is that they cancel by chance."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._common import Array
from .._data import statistics as st
from .._data.sample import Sample
from .._data.trajectories import group_mean, spread_out
from .._terms.expansion import Expansion
from .._terms.function import Function, states_in, values_of

_POINTS = 1200  # at which a law is taken apart
_MOST_PARTS = 24  # states; to miss the liveliest one only makes the test stricter
_MOST_TERMS = 100  # whose values are taken one by one


def state_parts(law: Function, z: Array, run: Array, states: Array) -> tuple[Array, Array]:
    """Return a law's values, and what each state adds to them by being away from its run's mean."""
    values, means, parts = values_of(law, z)[:, 0], group_mean(z, run)[run], []
    for state in states[spread_out(len(states), _MOST_PARTS)]:
        frozen = z.copy()
        frozen[:, state] = means[:, state]
        parts.append(values - values_of(law, frozen)[:, 0])
    return values, np.nan_to_num(np.column_stack(parts or [0 * values]), posinf=0, neginf=0)


class Parts(NamedTuple):
    """A law on some blocks, and what each state adds to it by being away from its run's mean."""

    at: Array  # the blocks
    run: Array
    values: Array  # (blocks,)
    parts: Array  # (blocks, states)

    @classmethod
    def of(cls, law: Function, sample: Sample) -> Parts:
        at = spread_out(len(sample), _POINTS)
        run, z = np.unique(sample.run[at], return_inverse=True)[1], sample.centers[at]
        values, moved = state_parts(law, z, run, states_in(law, z))
        # A frozen state can land on a singularity, which the data never did.
        bound = np.quantile(np.abs(moved), 0.99, axis=0)
        return cls(at, run, values, np.clip(moved, -bound, bound))

    def motion(self, law: Function, sample: Sample) -> float:
        """Return the change of the liveliest part or, if that is less, of the liveliest term."""
        kinds = [self.parts]
        if isinstance(law, Expansion) and 1 < len(law.basis) <= _MOST_TERMS:
            kinds.append(values_of(law.apart(), sample.centers[self.at]))
        return min(float(st.centered(columns, self.run).std(0).max()) for columns in kinds)

    def surprise(self, law: Function, sample: Sample, n_constants: int) -> float:
        """Return minus the logarithm of the chance that the parts would cancel so well.

        `n_constants` were fitted to these rows.
        """
        surprise = st.surprise(self.values, self.parts, self.run, n_constants)
        if isinstance(law, Expansion) and law.basis.is_linear:
            return surprise
        # A curved formula can bend to a few readings.
        read = states_in(law, sample.centers[self.at])
        rows = sample.data.inputs[self.at * sample.size][:, read]
        return min(surprise, st.most_surprise(rows, self.run, n_constants))

"""Each sum's value on many rows, and its gradient on a few. All else is small linear algebra."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import torch
from scipy.spatial.distance import cdist

from ..._common import Array, chunks, memoised
from ..._compute import Compute, to_numpy
from ..._data.scaling import Scaling
from ..._data.trajectories import Trajectories
from ..._terms.features import Feature
from ..._terms.members import MEMBERS_AT_ONCE, Members
from ..._terms.products import Product
from ..._terms.totals import Total, Variable, Views
from .probes import Probes
from .quadrature import node_weights, nodes_between
from .variables import moved

Breaks = Mapping[Variable[Any], Array]  # of the variables whose functions are summed by quadrature

_ENTRIES, _FEWEST_ROWS = 40_000_000, 200  # rows times members that are summed, and the least rows
_PROBED_ENTRIES, _PROBES = 60_000, (1, 48)  # rows times members, and rows, for the gradients
_WORK = 2000  # multiply-adds that take as long as the sums over one pair, about 0.1 microseconds
_CHUNKS_PER_JOB = 8  # so many repay a job's journey to a worker
_CACHED_GRADIENTS = 32  # of sums whose numbers are being fitted


class Sums:
    """The sums over some members, on standardised runs.

    Laws need no resolution in time, so of many long rows only some are summed. `rows` lists them.
    Each has a `setting`: the number of the nearest values that the parameters have at any probe.
    No probe is among the rows that are marked `is_held`: a curve could earn its slope there, where
    no change counts against it.
    """

    def __init__(
        self,
        members: Members,
        data: Trajectories,
        scaling: Scaling,
        compute: Compute,
        is_held: Array | None = None,
    ) -> None:
        self._members, self._data, self._scaling, self._compute = members, data, scaling, compute
        stride = len(data) // max(_ENTRIES // members.size, _FEWEST_ROWS, 4 * data.n_runs)
        if data.drives is not None:  # but the work of a drive does need it
            stride = 1
        place = np.arange(len(data)) - data.starts[data.run]
        self.rows = np.flatnonzero(place % max(stride, 1) == 0)
        self.run = data.run[self.rows]
        d = data.n_states
        settings = data.inputs[self.rows, d:]
        self._parameters = settings * scaling.scale[d:] + scaling.center[d:]
        n = _PROBED_ENTRIES // members.size
        if settings.size:  # a law's slope can differ with the parameters
            n = max(n, min(data.n_runs, MEMBERS_AT_ONCE // members.size))
        n = int(np.clip(n, *_PROBES))
        seen = np.arange(len(self.rows)) if is_held is None else np.flatnonzero(~is_held[self.rows])
        self._probed = seen[np.arange(1, 2 * n, 2) * len(seen) // (2 * n)]
        self.probes = Probes(scaling.restore(data.inputs[self.rows[self._probed]]), scaling)
        self.setting = _nearest(settings, settings[self._probed])
        self.probe_setting = self.setting[self._probed]
        self._values: dict[Total, Array] = {}
        self.breaks: dict[Variable[Any], Array] = {}
        self._weights: dict[Variable[Any], Array] = {}
        self._plain_gradient = memoised(self.probes.gradient, None)
        self._other_gradient = memoised(self.probes.gradient, _CACHED_GRADIENTS)

    def prepare(self, totals: Iterable[Total], breaks: Breaks | None = None) -> None:
        """Sum whatever is new of some totals and quadratures, in one pass over the rows."""
        new = [t for t in dict.fromkeys(totals) if t not in self._values and not self.rule_of(t)]
        breaks = {v: own for v, own in (breaks or {}).items() if v not in self.breaks}
        if not (new or breaks):
            return
        size, inputs = self._members.size, self._data.inputs
        is_plain = not breaks and all(total.summand.is_monomial for total in new)
        work = _WORK * len(self.rows) * (inputs.shape[1] if is_plain else size)
        parts = chunks(len(self.rows), _CHUNKS_PER_JOB * max(MEMBERS_AT_ONCE // size, 1))
        rows = (self._scaling.restore(inputs[self.rows[part]]) for part in parts)
        jobs = ((new, breaks, x, size, self._compute, work) for x in rows)
        table = np.concatenate([*self._compute.map(_summed, jobs)])
        self._values |= zip(new, table.T, strict=False)
        start = len(new)
        for variable, own in breaks.items():
            end = start + len(nodes_between(own))
            self.breaks[variable], self._weights[variable] = own, table[:, start:end]
            start = end

    def rule_of(self, total: Total) -> tuple[Variable[Any], Array] | None:
        """Return the variable and the breaks by which a total is summed, or None if directly."""
        is_offered = any(getattr(factor, "is_offered", False) for factor in total.factors)
        variable = total.variables[0]
        if len(total.variables) > 1 or is_offered or variable not in self.breaks:
            return None
        return variable, self.breaks[variable]

    def node_weights(self, variable: Variable[Any]) -> Array:
        """Return the weights of a variable's quadrature, shape (rows, nodes)."""
        return self._weights[variable]

    def values(self, term: Product) -> Array:
        """Return a product of a sum and of functions of the parameters, shape (rows,)."""
        return prod(map(self._factor, term), start=np.ones(len(self.rows)))

    def _factor(self, feature: Feature) -> Array:
        if not isinstance(feature, Total):
            own = moved(feature, {j: j - self._data.n_states for j in feature.columns})
            return own.values(self._parameters) - own.shift
        if feature not in self._values and (rule := self.rule_of(feature)):
            variable, breaks = rule
            summand = feature.summand.values({variable.place: nodes_between(breaks)})
            return self._weights[variable] @ summand
        self.prepare([feature])
        return self._values[feature]

    def multiplier(self, term: Product) -> Array:
        """Return the factors in front of a term's sum at the probes, shape (probes,)."""
        return self.values(tuple(f for f in term if not isinstance(f, Total)))[self._probed]

    def gradient(self, term: Product) -> Array:
        """Return a term's gradient by the standardised states, shape (states, probes)."""
        total = term[-1]
        assert isinstance(total, Total)
        gradient = self._plain_gradient if total.summand.is_monomial else self._other_gradient
        return gradient(total) * self.multiplier(term) if len(term) > 1 else gradient(total)

    def gram(self, totals: Sequence[Total]) -> Array:
        """Return the mean products of some sums' gradients."""
        gradients = [self.gradient((total,)) for total in totals]
        gram = np.zeros((len(totals), len(totals)))
        for i, j in zip(*np.triu_indices(len(totals)), strict=True):
            gram[i, j] = gram[j, i] = np.vdot(gradients[i], gradients[j])
        return gram / len(self._probed)


def _nearest(rows: Array, probes: Array) -> Array:
    """Return for each row the number of the nearest among the distinct probes."""
    if not rows.size:
        return np.zeros(len(rows), int)
    return cdist(rows, np.unique(probes, axis=0)).argmin(1)


def _summed(
    totals: Sequence[Total], breaks: Breaks, x: Array, size: int, compute: Compute, work: float
) -> Array:
    """Return the totals and then the quadratures' weights on rows x, side by side."""
    compute, found = compute.for_work(work), []
    for part in chunks(len(x), MEMBERS_AT_ONCE // size):
        views = Views(compute.tensor(x[part]))
        columns = [views.total(total)[:, None] for total in totals]
        columns += [node_weights(views.variable(v), views.weights(v), b) for v, b in breaks.items()]
        found.append(torch.cat(columns, dim=1))
    return to_numpy(torch.cat(found))

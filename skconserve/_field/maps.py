"""Equations for a map, in which each row is the next iterate of the one before."""

from __future__ import annotations

import numpy as np
from scipy.spatial import KDTree

from .._common import Array
from .._data.preparation import Dataset
from .._data.scaling import Scaling
from .._data.trajectories import spread_out
from .._terms.expansion import Expansion
from .._terms.features import Identity
from .._terms.frames import written_feature
from .._terms.products import to_basis
from .weak_form import WeakForm

_EVEN = 1e-6  # of a step
_PAIRS = 4000
_FEWEST_PAIRS = 50
_NEAR = 0.25  # of a step's length; neighbours whose successors lie so close follow one rule


def successive_rows(dataset: Dataset) -> Array:
    """Return the rows whose successor is one step later."""
    data, first = dataset.data, dataset.data.window_starts(2)
    return first[np.abs((data.t[first + 1] - data.t[first]) / dataset.sampling.step - 1) < _EVEN]


def baseline(scaling: Scaling) -> Expansion:
    """Return what the next states are counted from, over their scales.

    That is a round origin, zero if possible. An angle counts from its last value, since all that
    a periodic function can give is its advance.
    """
    terms = [(), *((Identity(j),) for j in scaling.angles)]
    coefficients = np.zeros((len(terms), scaling.n_states))
    for j in range(scaling.n_states):
        if j in scaling.angles:
            coefficients[terms.index((Identity(j),)), j] = 1
        else:
            column = Identity(j, shift=float(scaling.center[j]), size=float(scaling.scale[j]))
            coefficients[0, j] = written_feature(column, 3).shift
    return Expansion(to_basis(terms, scaling), coefficients / scaling.state_scale)


def iterates(dataset: Dataset, most: int) -> WeakForm:
    """Return an equation per pair of rows; its "velocity" is the next state less `baseline`."""
    data, scaling, first = dataset.data, dataset.scaling, successive_rows(dataset)
    first = first[spread_out(len(first), most)]
    z, ones = data.inputs[first], np.ones(len(first))
    target = data.states[first + 1] - scaling.offset - baseline(scaling).values(z)
    for j in scaling.angles:  # unwrapping chose each advance within half a turn of zero
        advance = np.exp(1j * scaling.scale[j] * target[:, j])
        usual = np.angle(advance.mean())
        target[:, j] = (usual + np.angle(advance * np.exp(-1j * usual))) / scaling.scale[j]
    index = np.arange(len(z))[:, None]
    return WeakForm(z, index, ones[:, None], target, ones, first, ones, 2)


def looks_like_a_map(dataset: Dataset) -> bool:
    """Tell whether rows leap, and yet rows that lie close together leap to the same place."""
    data, first = dataset.data, successive_rows(dataset)
    if len(first) < max(_FEWEST_PAIRS, (len(data) - data.n_runs) / 2):
        return False
    first = first[spread_out(len(first), _PAIRS)]
    now, then = data.inputs[first], data.inputs[first + 1]
    nearest = KDTree(now).query(now, [2])[1][:, 0]
    apart, leap = (np.median(np.linalg.norm(then - z, axis=1)) for z in (then[nearest], now))
    return bool(apart < _NEAR * leap)

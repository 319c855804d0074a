"""How well the learned motion matches the rows that it was learned from.

Both measures take every state as it is, with no filter, in deviations of its field or kind.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import torch

from .._common import Array
from .._data.trajectories import Trajectories
from .._kinds.atoms.motion import Motion, changes
from .._kinds.grid.identification import rate_weights
from .._model import UNRELIABLE
from .model import Dynamics, stepper_of

_MEMBERS, _WINDOWS = 200_000, (3, 40)  # rows times members, and rows, whose rates are compared
_ROWS = 13  # that give a rate, unless their noise calls for more
_DEGREES = [12, 8, 4]  # of the polynomials in time
_ORDER = 6  # of the differences in time that show noise
_OF_NOISE = 0.5  # of a miss; if less of it is the rates' noise, they are smoothed no further
_STILL = 1e-9  # deviations; a smaller change from row to row is no motion to compare with
_PATHS = 3
_CLEAR = 15.0  # times the noise, that the states should change along a path
_BETTER = 2.0  # times; a wrong equation misses paths and rates about alike
_STEPS = 2**11  # along such a path, at most


def errors_of(dynamics: Dynamics, data: Trajectories) -> tuple[float, float]:
    """Return `field_error` and `path_error`, as a `ContinuumModel` has them.

    Paths excuse a poor match of the rates only if they are far better. Else the second is infinite.
    """
    noise = _roughness(dynamics, data)
    of_rates = _field_error(dynamics, data, noise)
    of_paths = _least_path_error(dynamics, data, noise) if of_rates >= UNRELIABLE else np.inf
    return of_rates, of_paths if _BETTER * of_paths < of_rates else np.inf


def _changes(dynamics: Dynamics, before: Array, after: Array) -> Array:
    rule, scale = dynamics.rule, dynamics.scaling.scale
    found = changes(rule.atoms, before, after) if isinstance(rule, Motion) else after - before
    return found / scale


def _size(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))


def _share(miss: Array, whole: Array, least: float) -> float:
    """Return the ratio of the sizes, or infinity if the miss is undefined."""
    share = _size(miss) / max(_size(whole), least)
    return np.inf if np.isnan(share) else share


def _steps(dynamics: Dynamics, data: Trajectories, rows: Array) -> Iterator[Array]:
    """Yield the change from each column of `rows` to the next."""
    for before, after in pairwise(data.inputs[own] for own in rows.T):
        yield _changes(dynamics, before, after)


def _weighted(dynamics: Dynamics, data: Trajectories, rows: Array, weights: Array) -> Array:
    """Return weighted sums of some rows. The weights add up to 0, so only the steps count."""
    later = np.cumsum(weights[:, :0:-1], axis=1)[:, ::-1]  # a step moves all the rows after it
    pairs = zip(later.T, _steps(dynamics, data, rows), strict=True)
    return sum((weight[:, None] * step for weight, step in pairs), start=np.zeros(()))


def _rates(
    dynamics: Dynamics, data: Trajectories, at: Array, size: int, degree: int
) -> tuple[Array, float]:
    """Return the slopes at some rows of polynomials over `size` rows, and their gain of noise."""
    start = data.starts[data.run[at]]
    first = np.clip(at - size // 2, start, start + data.lengths[data.run[at]] - size)
    rows = first[:, None] + np.arange(size)
    weights = rate_weights(data.t[rows], data.t[at], min(degree, size - 1))
    return _weighted(dynamics, data, rows, weights), _size(weights) * size**0.5


def _usual_length(data: Trajectories) -> int:
    return int(np.median(data.lengths[data.run]))


def _roughness(dynamics: Dynamics, data: Trajectories) -> float:
    """Return the size of differences in time that keep that of white noise."""
    size = min(_ORDER + 1, _usual_length(data))
    rows = data.window_starts(size, _PATHS)[:, None] + np.arange(size)
    t = data.t[rows] - data.t[rows[:, :1]]
    weights = np.linalg.inv((t / t[:, -1:])[..., None] ** np.arange(size))[:, -1]
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    return _size(_weighted(dynamics, data, rows, weights))


def _field_error(dynamics: Dynamics, data: Trajectories, noise: float) -> float:
    """Return the miss of the function behind `vector_field`, as a share of the rows' own rates.

    Those are slopes in time. They are smoothed further only while their noise is much of the miss.
    """
    size = min(_ROWS, _usual_length(data))
    at = data.window_starts(size, int(np.clip(_MEMBERS // dynamics.width, *_WINDOWS))) + size // 2
    found = dynamics.values(dynamics.scaling.standardise(data.inputs[at]))
    longest, least, degrees = int(data.lengths[data.run[at]].min()), np.inf, _DEGREES
    while True:
        for degree in degrees:
            rates, gain = _rates(dynamics, data, at, size, degree)
            least = min(least, _share(found - rates, rates, _STILL * gain))
            if not noise * gain > _OF_NOISE * _size(found - rates):
                return least
        if size == longest:
            return least
        size, degrees = min(2 * size - 1, longest), _DEGREES[1:]


def _least_path_error(dynamics: Dynamics, data: Trajectories, noise: float) -> float:
    """Return the miss of simulations from a row to a later one, as a share of the change.

    That row is the next or, if noise hides so small a change, one that stands clear of it.
    """
    longest = _usual_length(data) - 1
    lag, error = 1, _path_error(dynamics, data, 1)
    while lag < longest and _size(_legs(dynamics, data, lag)[1]) < _CLEAR * noise:
        lag = min(2 * lag, longest)
    if lag > 1 and UNRELIABLE <= _BETTER * error < np.inf:
        return min(error, _path_error(dynamics, data, lag))
    return error


def _legs(dynamics: Dynamics, data: Trajectories, lag: int) -> tuple[Array, Array]:
    """Return a few rows, and the changes from them to those a lag later."""
    first = data.window_starts(lag + 1, _PATHS)
    return first, _changes(dynamics, data.inputs[first], data.inputs[first + lag])


def _path_error(dynamics: Dynamics, data: Trajectories, lag: int) -> float:
    (first, moves), ends = _legs(dynamics, data, lag), []
    spans = (data.t[first + lag] - data.t[first]).tolist()
    for x, span in zip(data.inputs[first, None], spans, strict=True):
        stepper = stepper_of(dynamics.rule, x, dynamics.scaling, UNRELIABLE, _STEPS)
        try:
            ends.append(stepper.advance(torch.from_numpy(x), span).numpy())
        except ArithmeticError:
            return np.inf
    return _share(_changes(dynamics, np.vstack(ends), data.inputs[first + lag]), moves, _STILL)

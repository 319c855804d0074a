"""The rows at which a partial differential equation is asked, with the rates that it must give."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._common import TINY, Array
from ..._data.preparation import Dataset
from ..._dynamics.slopes import rate_weights
from ..._dynamics.stepping import schedules
from .pde import Equation

_ROWS = 9  # that give a rate in time
_BESIDE = 3  # rows on either side of a step, through which a smooth drive is interpolated
_SIMPSON = (1 / 6, 4 / 6, 1 / 6)
_DOUBT = 4.0  # times the square of the trapezoid's relative error, which Simpson's stays below


class Collocation(NamedTuple):
    """The condition ``rates = sum(weight * equation(rows))`` over the `nodes`, in the user's units.

    `rough_rates` differ from `rates` by at least the error of that rule. `beside` are the means of
    the rows on either side of the nodes: much the same fields, with noise of their own.
    """

    nodes: list[tuple[float, Array]]  # a weight, and rows of states, parameters and drives
    rates: Array  # (rows, states)
    rough_rates: Array
    beside: Array  # rows of states, with the nodes' parameters and drives


def at_rows(dataset: Dataset, n_rows: int) -> Collocation:
    """Return the slopes of local polynomials in time, which suits fields that are smooth in it."""
    data = dataset.data
    size = int(min(_ROWS, data.lengths.max()))
    if size > 2 and size % 2 == 0:  # so that one row is in the middle
        size -= 1
    windows = data.window_starts(size, n_rows)[:, None] + np.arange(size)
    middle = windows[:, size // 2]
    x = dataset.wide_scaling.restore(data.take(middle).wide)
    shorter = windows[:, 1:-1] if size > 4 else windows
    beside = np.hstack([_states_beside(dataset, middle, middle), x[:, data.n_states :]])
    return Collocation([(1.0, x)], _slopes(dataset, windows), _slopes(dataset, shorter), beside)


def _states_beside(dataset: Dataset, first: Array, last: Array) -> Array:
    """Return the means of the states before and after some rows, in the user's units.

    A slope weighs those two rows with opposite signs, so its noise is unrelated to their mean's.
    """
    data = dataset.data
    start, length = data.starts[data.run[first]], data.lengths[data.run[first]]
    before, after = np.maximum(first - 1, start), np.minimum(last + 1, start + length - 1)
    return dataset.scaling.restore((data.states[before] + data.states[after]) / 2)


def _slopes(dataset: Dataset, windows: Array) -> Array:
    """Return the slopes of the states at the middles of some windows, in the user's units."""
    data = dataset.data
    weights = rate_weights(data.t[windows])
    parts = (w[:, None] * data.states[at] for w, at in zip(weights.T, windows.T, strict=True))
    return sum(parts, start=np.zeros(())) * dataset.scaling.state_scale


def over_steps(dataset: Dataset, n_steps: int, draft: Equation | None) -> Collocation:
    """Return the mean rates over single steps, since a held drive may leave a corner at any row.

    This is the Hermite-Simpson rule, of order 4: a `draft` of the equation gives the fields in the
    middle of each step. Without one they are the means of its ends, and the order is 2.
    """
    data, scaling = dataset.data, dataset.wide_scaling
    first = data.window_starts(2, n_steps)
    h = (data.t[first + 1] - data.t[first])[:, None]
    before, after = (scaling.restore(data.states[rows]) for rows in (first, first + 1))
    settings = np.stack([_settings_within(dataset, row) for row in first.tolist()], axis=1)
    start, middle, end = map(
        np.hstack, zip([before, (before + after) / 2, after], settings, strict=True)
    )
    rough_rates = rates = (after - before) / h
    if draft is not None:
        at_start, at_end = draft.rates(start), draft.rates(end)
        middle[:, : data.n_states] += h / 8 * (at_start - at_end)
        error = _SIMPSON[1] * (draft.rates(middle) - (at_start + at_end) / 2)  # the trapezoid's
        sizes = [np.linalg.norm(a / scaling.state_scale) for a in (error, rates)]
        rough_rates = rates + _DOUBT * sizes[0] / (sizes[1] + TINY) * error
    nodes = [*zip(_SIMPSON, (start, middle, end), strict=True)]
    beside = np.hstack([_states_beside(dataset, first, first + 1), settings[1]])
    return Collocation(nodes, rates, rough_rates, beside)


def _settings_within(dataset: Dataset, row: int) -> Array:
    """Return the parameters and drives at the start, middle and end of the step after a row."""
    data, drives = dataset.data, dataset.drives
    assert drives is not None and data.drives is not None
    run_start, run_length = data.starts[data.run[row]], data.lengths[data.run[row]]
    rows = np.arange(max(row - _BESIDE, run_start), min(row + 2 + _BESIDE, run_start + run_length))
    parameters = data.inputs[row, data.n_states :]
    steps = schedules(
        dataset.wide_scaling, parameters, data.t[rows], data.drives[rows], drives.timings
    )
    schedule, h = [*steps][row - rows[0]], data.t[row + 1] - data.t[row]
    return np.vstack([schedule(0.0), schedule(h / 2), schedule(h)])

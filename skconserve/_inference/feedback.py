"""Tell which drives are functions of the states, as under feedback.

The power of a force ``f = -k*x - c*v`` is that of a spring and a damper. Its gain then cannot be
told from the system's own stiffness and friction, and any value of it fits.
"""

from __future__ import annotations

import numpy as np

from .._common import TINY, Array
from .._data import statistics as st
from .._data.roughness import roughness
from .._data.scaling import Scaling
from .._data.trajectories import Trajectories, steps_within
from .._tolerances import COLOURED
from .regressors import field_terms

_DEGREE, _PURE_DEGREE = 3, 7  # of a controller; far more terms could follow any drive along a run
_ROWS_PER_TERM, _MOST_TERMS = 15, 120
# Shares of a drive's deviation that the states leave open. Below the first, that may be the error
# of a polynomial. Above the second it is a signal if the states answer it, even if it is as rough
# as noise. Above the third, the states explain no more than they would of any column.
_DETERMINED, _SIGNAL, _UNRELATED = 2e-3, 0.15, 0.9
_REACH = 2  # rows before and after a value; under any timing it has acted between those
_ANSWERED = 5.0  # standard errors of a correlation, which many states do not reach by chance
_AT_REST = 1e-3  # of the mean distance from row to row
_LIMITED = 0.03  # of a drive's range; a row so near to an end of it may be saturated


def redundant_drives(spans: Trajectories, scaling: Scaling) -> tuple[bool, ...]:
    """Mark the drives that the states and the earlier drives determine, on standardised spans."""
    assert spans.drives is not None
    most = min(len(spans) // _ROWS_PER_TERM, _MOST_TERMS)
    terms = field_terms(spans.inputs, scaling, most, _DEGREE)
    if terms.shape[1] + _PURE_DEGREE * spans.n_states <= most:
        terms = np.hstack([terms, *(spans.states**k for k in range(2, _PURE_DEGREE + 1))])
    # A drive that changes only while the system rests, as a single step does, does no work.
    strides = np.linalg.norm(steps_within(spans.states, spans.run), axis=1)
    rows, free = np.flatnonzero(strides > _AT_REST * strides.mean()) + 1, list[int]()
    if len(rows) <= terms.shape[1]:
        return (False,) * spans.drives.shape[1]
    for k, drive in enumerate(spans.drives.T):
        at = _unsaturated(drive, rows)
        others = spans.drives[at][:, free]
        # A command may be logged one row after the states that it answers.
        rests = (own_part(drive[at], np.hstack([terms[at - lag], others])) for lag in (0, 1))
        if all(_is_signal(rest, at, spans, terms) for rest in rests):
            free.append(k)
    return tuple(k not in free for k in range(spans.drives.shape[1]))


def own_part(drive: Array, design: Array) -> Array:
    """Return what a regression on `design`, which holds a constant, leaves, in deviations."""
    if not np.ptp(drive):
        return np.zeros(len(drive))
    drive, frame = drive - drive.mean(), st.unit_frame(design)
    return (drive - frame @ (drive @ frame)) / drive.std()


def _is_signal(rest: Array, rows: Array, spans: Trajectories, terms: Array) -> bool:
    """Tell whether a drive's own part on some rows is more than the noise of its sensor."""
    white = roughness(rest, spans.run[rows], order=1) ** 2
    if rest.std() > _UNRELATED or rest.var() - white > max(_DETERMINED**2, COLOURED**2 * white):
        return True
    return bool(rest.std() > _SIGNAL and _answer(rest, rows, spans, terms) > _ANSWERED)


def _answer(rest: Array, rows: Array, spans: Trajectories, terms: Array) -> float:
    """Return by how many standard errors a white series moves the state that answers it most."""
    before, after = (np.clip(rows + k, 0, len(spans) - 1) for k in (-_REACH, _REACH))
    is_inner = (spans.run[before] == spans.run[after]) & (after - before == 2 * _REACH)
    rest, later = rest[is_inner], spans.states[after[is_inner]]
    frame = st.unit_frame(terms[before[is_inner]])
    surprises = later - frame @ (frame.T @ later)
    errors = np.sqrt(rest**2 @ surprises**2) + TINY
    return float(np.max(np.abs(rest @ surprises) / errors))


def _unsaturated(drive: Array, rows: Array) -> Array:
    """Return the rows where a drive is off its limits, unless those are few."""
    margin = _LIMITED * np.ptp(drive)
    is_inside = (drive[rows] > drive.min() + margin) & (drive[rows] < drive.max() - margin)
    levels = np.unique(drive[rows[is_inside]])
    return rows[is_inside] if 4 * len(levels) > len(rows) else rows

"""Measured drives: their scale, and whether each is held from row to row or varies smoothly."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from .._common import TINY, Array
from .scaling import Scaling, fit_scaling
from .trajectories import Trajectories

_ISOLATED = 5.0  # times its neighbours, for a change to be a step
_PAUSE = 2.5  # usual steps; over a longer one any drive jumps
_ACTS = 0.01  # of a state's changes of rate; an idle or a repeated drive explains less
_CLEARLY = 0.8  # of the smooth reading's squared misfit, that the held one must stay below
_STEPS, _STEPS_PER_TERM = 5000, 5  # of the regression that tells the two apart


@dataclass(frozen=True)
class Drives:
    names: list[str]
    scaling: Scaling
    is_held: tuple[bool, ...]


def standardise_drives(data: Trajectories, names: list[str]) -> tuple[Trajectories, Drives | None]:
    """`data` has standardised states, and drives in the user's units."""
    if data.drives is None:
        return data, None
    scaling = fit_scaling(replace(data, inputs=data.drives, n_states=0), [], [])
    u, parts = scaling.standardise(data.drives), _split_at_pauses(data)
    is_held = (_has_steps(parts, drive) or _acts_late(parts, u, k) for k, drive in enumerate(u.T))
    return replace(data, drives=u), Drives(names, scaling, tuple(is_held))


def _split_at_pauses(data: Trajectories) -> Trajectories:
    steps, is_step = np.diff(data.t), np.diff(data.run) == 0
    run = np.cumsum(np.append(0, ~is_step | (steps > _PAUSE * np.median(steps[is_step]))))
    return replace(data, run=run, labels=np.arange(run[-1] + 1))


def _has_steps(data: Trajectories, drive: Array) -> bool:
    """Tell whether most of a drive's change comes in lone jumps."""
    squares = np.diff(drive) ** 2 * (np.diff(data.run) == 0)
    padded = np.pad(squares, 1)
    is_lone = squares > _ISOLATED**2 * np.maximum(padded[:-2], padded[2:])
    return bool(squares @ is_lone > squares.sum() / 2)


def _acts_late(data: Trajectories, drives: Array, k: int) -> bool:
    """Tell whether the state that a drive moves most follows its first value, not its mean one.

    Each step is compared with the next, which removes most of what a cubic field lacks.
    """
    first = data.window_starts(3, _STEPS) + np.arange(2)[:, None]
    rates = (data.states[first + 1] - data.states[first]) / np.diff(data.t)[first, None]
    z, u = ((a[first] + a[first + 1]) / 2 for a in (data.inputs, drives))
    parts = rates, np.dstack([z, z**2, z**3, np.delete(u, k, axis=2)]), drives[first, k], u[..., k]
    rates, others, *readings = (part[1] - part[0] for part in parts)
    if len(rates) < _STEPS_PER_TERM * others.shape[1]:
        return False
    designs = [others, *(np.column_stack([others, drive]) for drive in readings)]
    misses = (rates - a @ np.linalg.lstsq(a, rates, rcond=None)[0] for a in designs)
    without, held, smooth = (np.sum(miss**2, axis=0) for miss in misses)
    shares = (without - np.minimum(held, smooth)) / (np.sum(rates**2, axis=0) + TINY)
    j = shares.argmax()
    return bool(shares[j] > _ACTS and held[j] < _CLEARLY * smooth[j])

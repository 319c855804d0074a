"""Tell the user where the fit does not determine the field."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._common import Array, warn
from .._data.scaling import Scaling
from .._geometry.fields import Field
from .._terms.function import row_chunks, values_of

Guesses = Callable[[Array], Array]  # tells at which standardised rows the field is a guess

# A guess may be off by this share of the typical speed, and by this share of its own.
_OF_TYPICAL, _OF_OWN = 0.2, 0.01
_MARGIN = 0.2  # of the training region, for a field that has no estimate of its error
_LEAST_ERROR = 1e-12  # of the speed, which rounding leaves
_BATCH = 20_000  # rows of a simulation that are looked at together


class ExtrapolationWarning(UserWarning):
    """The fit does not determine the field at some of the states, so the result is a guess."""

    __module__ = "skconserve"


def is_guess(field: Field, scaling: Scaling, z: Array) -> Array:
    """Tell at which rows the field's error may be large, shape (rows,)."""
    is_far = np.any(_is_outside(scaling, z), axis=1)
    if field.doubt is None:
        return is_far
    with np.errstate(all="ignore"):
        error = np.linalg.norm(values_of(field.doubt, z), axis=1)
        is_unsure = error > _OF_TYPICAL * field.speed
        if not np.isinf(field.low).all():  # clipped inputs make a field that no data support
            return is_unsure | is_far
        at = np.flatnonzero(is_unsure)
        parts = [field.components(z[at[part]]) for part in row_chunks(field.function, len(at))]
        is_unsure[at] = error[at] > _OF_OWN * np.linalg.norm(np.concatenate(parts), axis=1)
    return is_unsure


def is_too_far(error: float, scaling: Scaling, z: Array) -> Array:
    """Tell at which rows equations with that error on the data are a guess, shape (rows,).

    The error may hide a curvature, which grows with the square of the distance from the middle.
    """
    reach = (_OF_TYPICAL / max(error, _LEAST_ERROR)) ** 0.5  # in halves of a column's range
    return np.any(_is_outside(scaling, z, max(_MARGIN, (reach - 1) / 2)), axis=1)


def region_of(scaling: Scaling, columns: list[int]) -> Scaling:
    """Return the scaling of some parameters and drives alone, which bounds their region."""
    center, scale, low, high = (
        row[columns] for row in (scaling.center, scaling.scale, scaling.low, scaling.high)
    )
    angles = [k for k, j in enumerate(columns) if j in scaling.angles]
    return Scaling(center, scale, low, high, 0, angles, [])


def _is_outside(scaling: Scaling, z: Array, margin: float = _MARGIN) -> Array:
    low, high = scaling.box(margin)
    return (z < low) | (z > high)


def _place(scaling: Scaling, names: Sequence[str], z: Array, when: str) -> str:
    """Return the words for where one row lies."""
    is_outside = _is_outside(scaling, z)
    if not is_outside.any():
        return f"inside the range of the data{when}"
    j = int(is_outside.argmax())
    return (
        f"outside the training region{when}: {names[j]!r} was seen between "
        f"{scaling.low[j]:.6g} and {scaling.high[j]:.6g}"
    )


def warn_of_rows(guesses: Guesses, scaling: Scaling, names: Sequence[str], z: Array) -> None:
    """Warn if the field is a guess at some of the standardised rows z."""
    if len(rows := np.flatnonzero(guesses(z))):
        warn(
            f"The fit does not determine the field in {len(rows)} of {len(z)} rows. The first is "
            f"row {rows[0]}, {_place(scaling, names, z[rows[0]], '')}. Add runs that reach there.",
            ExtrapolationWarning,
        )


class ExtrapolationMonitor:
    """Sees the rows that a simulation passes, and finds the first where the field is a guess."""

    def __init__(
        self, guesses: Guesses, scaling: Scaling, names: Sequence[str], start: float
    ) -> None:
        self._guesses, self._scaling, self._names, self._start = guesses, scaling, names, start
        self._waiting: list[tuple[Array, Array, Array]] = []
        self._count, self._affected = 0, set[int]()
        self._firsts: list[tuple[float, int, float, Array]] = []

    def __call__(self, starts: Array, times: Array, z: Array) -> None:
        self._waiting.append((starts, times, z))
        self._count += len(z)
        if self._count >= _BATCH:
            self._look()

    def _look(self) -> None:
        if not self._count:
            return
        starts, times, z = map(np.concatenate, zip(*self._waiting, strict=True))
        self._waiting, self._count = [], 0
        if len(at := np.flatnonzero(self._guesses(z))):
            self._affected.update(np.unique(starts[at]).tolist())
            k = at[np.abs(times[at] - self._start).argmin()]
            self._firsts.append((abs(times[k] - self._start), starts[k], times[k], z[k].copy()))

    def report(self, n_starts: int) -> None:
        """Warn of the earliest such row, if any was seen."""
        self._look()
        if self._firsts:
            _, start, when, z = min(self._firsts, key=lambda first: first[:2])
            which = ""
            if n_starts > 1:
                which = f" That is start {start}; {len(self._affected)} of {n_starts} are affected."
            place = _place(self._scaling, self._names, z, f" at t = {when:.6g}")
            warn(
                f"The simulation is {place}. The fit does not determine the field there, so the "
                f"path is a guess from that time on.{which} Add runs that reach there.",
                ExtrapolationWarning,
            )

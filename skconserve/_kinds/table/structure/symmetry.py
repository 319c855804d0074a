"""The origins and units that earlier laws single out, whatever the user's are.

A force has its centre where the known laws are stationary: at the sun for an angular momentum.
With linear laws beside a quadratic one, that point is free to move. It then moves as a whole
system is translated, which shows what equal lengths are in its columns.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...._common import TINY, Array
from ...._data.scaling import Scaling
from ...._terms.expansion import Expansion
from ...._terms.features import Identity
from ...._terms.function import gradients_of

_NEGLIGIBLE = 1e-3  # of the largest of its kind; rounded coefficients leave that much


class Frame(NamedTuple):
    """Each column's origin, the length in it that counts as 1, and known translations."""

    origin: Array
    unit: Array
    translations: Sequence[Array] = ()


def frames(scaling: Scaling, laws: Sequence[Expansion]) -> list[Frame]:
    """Return the user's frame, that of the latest quadratic law if any, and the standardised."""
    given = Frame(np.zeros(len(scaling.scale)), np.ones(len(scaling.scale)))
    plain = [k for k in laws if all(isinstance(f, Identity) for f in k.basis.features.items)]
    linear = [_taylor(law, scaling)[0] for law in plain if law.basis.degree == 1]
    found = []
    for law in [law for law in plain if law.basis.degree == 2][-1:]:
        origin, unit, shifts = stationary_frame(*_taylor(law, scaling), linear)
        rest = 0, len(scaling.scale) - len(unit)
        origin, unit = np.pad(origin, rest), np.pad(unit, rest, constant_values=1)
        shifts = [scaling.scale * np.pad(shift, rest) for shift in shifts]
        found.append(Frame(scaling.restore(origin), scaling.scale * unit, shifts))
    return [given, *found, Frame(scaling.center, scaling.scale)]


def stationary_frame(gradient: Array, hessian: Array, linear: Sequence[Array]) -> Frame:
    """Take a quadratic law's gradient and Hessian, and linear laws' gradients, all standardised."""
    inverse, unit = np.linalg.pinv(hessian, _NEGLIGIBLE**2, hermitian=True), np.ones(len(hessian))
    shifts = [inverse @ slope for slope in linear]
    for shift in shifts:
        moves = np.abs(shift) > _NEGLIGIBLE * np.abs(shift).max()
        # A definite law, such as a moment of inertia, also compares shifts along different axes.
        size = abs(shift @ hessian @ shift) / np.abs(hessian).max()
        size = size if size > _NEGLIGIBLE * shift @ shift else shift @ shift / max(moves.sum(), 1)
        unit[moves] = shift[moves] / np.sqrt(size)
    return Frame(-inverse @ gradient, unit, [k / (np.abs(k).max() + TINY) for k in shifts])


def _taylor(law: Expansion, scaling: Scaling) -> tuple[Array, Array]:
    """Return a quadratic's gradient and Hessian at the standardised origin."""
    slopes = gradients_of(law, np.eye(scaling.n_states + 1, len(scaling.scale), -1))[:, 0]
    return slopes[0], slopes[1:] - slopes[0]

"""What the earlier laws show of the data's errors."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._data.sample import Sample
from .._terms.expansion import Expansion
from .._terms.function import Function, gradients_of
from .._tolerances import EXACT, FLOOR
from .evidence import Evidence


def shown_errors(e: Evidence, laws: Sequence[Evidence], is_noisy: bool, floor: float) -> float:
    """Return the slow drift that earlier laws show to be the data's, or infinity without any."""

    def serves(k: Evidence) -> bool:
        """A solver keeps linear laws exactly, so their drift speaks for others only as noise."""
        is_rough = is_noisy or (k.slow_upper > FLOOR and not k.is_smooth)
        return bool(k.drift) and (is_rough or e.is_linear or not k.is_linear)

    serving = [*filter(serves, laws)]
    # Without noise a long formula's drift is its own misfit, which excuses no second one.
    is_strict = e.is_smooth and not (e.is_short or is_noisy) and floor == FLOOR
    drifts = (0.0 if is_strict and not k.is_short else k.slow_upper for k in serving)
    shown = max(drifts, default=np.inf)
    if not e.is_wide:
        return shown
    # No regression on so many states can show that a slow drift is an error, so none is assumed.
    return min(shown, floor) if e.is_smooth else shown if serving else 0.0


def feels_solvers(law: Function, sample: Sample) -> bool:
    """Tell whether a law would drift under any common solver, as an energy does.

    Symplectic solvers keep quadratic laws exactly, however long their steps are. In polar
    coordinates such a law is a single term.
    """
    if not (isinstance(law, Expansion) and len(law.basis) > 1):
        return False
    ends = sample.centers[[0, sample.counts[0] // 2]]
    first, last, middle = gradients_of(law, np.vstack([ends, ends.mean(0)]))[:, 0]
    return bool(np.linalg.norm(first + last - 2 * middle) > EXACT**0.5 * np.linalg.norm(middle))

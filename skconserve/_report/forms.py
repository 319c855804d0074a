"""Whether a candidate's formula is the law's own, which is another question than its verdict."""

from __future__ import annotations

import numpy as np

from .. import _tolerances as tolerances
from .._data.sample import Sample
from .._data.statistics import centered, own_sizes
from .._inference.constants import constant_slopes
from .._inference.verdict import Candidate, Verdict, is_martingale
from .._solve.residuals import Residuals
from .._terms.expansion import Expansion
from .._terms.function import Function, features_in
from .._terms.splines import Spline
from .._terms.totals import is_summed

EXACT, CONSISTENT, APPROXIMATION = "exact", "consistent", "approximation"
MEANINGS = {
    EXACT: "the data rule imitations out",
    CONSISTENT: "it fits within the noise, as others may",
    APPROXIMATION: "it holds over the data only",
}

_PRECISE = 3e-9  # a drift below which no imitation has been seen to get
_CLEAR = 10.0  # times the errors, that the next term of a series must be to have shown
_ACCUMULATES = 0.1  # the least share of a solver's error that is a trend


def form_of(candidate: Candidate, is_leaking: bool, sample: Sample, truncation: float) -> str:
    """`truncation` is the error of bridging gaps, which is a function of the state too."""
    law, e = candidate.law, candidate.evidence
    is_free = not isinstance(law, Expansion) or any(isinstance(f, Spline) for f in features_in(law))
    is_dense = not e.is_short and e.cancellation > tolerances.EXACT
    is_junk = candidate.verdict is Verdict.REJECTED and not candidate.is_constraint
    if is_free or is_dense or (is_junk and not is_martingale(candidate)):
        return APPROXIMATION
    # On a run where a law is stationary among the earlier ones, its rounding is a long distance.
    if (error := min(e.error, e.typical_error)) < _PRECISE:
        # On small swings a series converges. Its next term is about the square of the last one.
        is_series = _least_term(law, sample) ** 2 < _CLEAR * error * e.gyration
        return CONSISTENT if is_series else EXACT
    # What a formula misses is a function of the state, and comes back with every cycle.
    is_explained = e.systematic > 100 * tolerances.EXACT and e.share > tolerances.EXPLAINED
    may_be_noise = e.slow <= e.allowance and bool(e.kinks or not sample.sampling.shows_kinks)
    is_bounded = e.is_smooth and not may_be_noise and e.trend < _ACCUMULATES * e.slow
    is_imitation = (is_explained or is_bounded) and not (is_leaking or e.is_linear)
    is_imitation &= e.slow >= tolerances.YARDSTICK * truncation
    is_imitation &= (
        not sample.scaling.n_hidden
    )  # a projection cannot tell one from a solver's error
    return APPROXIMATION if is_imitation else CONSISTENT


def _least_term(law: Function, sample: Sample) -> float:
    """Return the drift without the least needed term, once the other numbers make up for it."""
    if not isinstance(law, Expansion) or law.basis.is_linear or is_summed(law.basis.features.items):
        return np.inf
    own = Residuals.of(law, sample)
    slopes = centered(constant_slopes(law, own), sample.run) * np.sqrt(own.weights)[:, None]
    sizes = own_sizes(np.nan_to_num(slopes))[: len(law.basis) - 1]
    return float(sizes.min(initial=np.inf))

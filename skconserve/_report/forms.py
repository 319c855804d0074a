"""Whether a candidate's formula is the law's own, which is another question than its verdict."""

from __future__ import annotations

from .._functions.expansion import Expansion
from .._functions.function import features_in
from .._inference import tolerances
from .._inference.verdict import Candidate, Verdict
from .._library.splines import Spline

EXACT, CONSISTENT, APPROXIMATION = "exact", "consistent", "approximation"
MEANINGS = {
    EXACT: "the data rule imitations out",
    CONSISTENT: "it fits within the noise, as others may",
    APPROXIMATION: "it holds over the data only",
}

_PRECISE = 3e-9  # a drift below which no imitation has been seen to get
_ACCUMULATES = 0.1  # the least share of a solver's error that is a trend


def form_of(candidate: Candidate, is_leaking: bool, white_noise: float, truncation: float) -> str:
    """`truncation` is the error of bridging gaps, which is a function of the state too."""
    law, e = candidate.law, candidate.evidence
    is_free = not isinstance(law, Expansion) or any(isinstance(f, Spline) for f in features_in(law))
    is_dense = not e.is_short and e.cancellation > tolerances.EXACT
    if (
        is_free
        or is_dense
        or (candidate.verdict is Verdict.REJECTED and not candidate.is_constraint)
    ):
        return APPROXIMATION
    # On a run where a law is stationary among the earlier ones, its rounding is a long distance.
    if min(e.error, e.typical_error) < _PRECISE:
        return EXACT
    # What a formula misses is a function of the state, and comes back with every cycle.
    is_explained = e.systematic > 100 * tolerances.EXACT and e.share > tolerances.EXPLAINED
    is_bounded = e.is_smooth and not white_noise and e.trend < _ACCUMULATES * e.slow
    is_imitation = (is_explained or is_bounded) and not (is_leaking or e.is_linear)
    is_imitation &= e.slow >= tolerances.YARDSTICK * truncation
    return APPROXIMATION if is_imitation else CONSISTENT

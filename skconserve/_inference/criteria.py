"""The criteria of conservation. Each sets one statistic against one limit."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum

import numpy as np

from . import tolerances as tol
from .evidence import Evidence


class Criterion(Enum):
    """Each member holds what its failure means, and the name of its statistic."""

    # Failing one of these rejects a candidate.
    DOMAIN = "it is undefined on too much of the data", "share of the path left out"
    INDEPENDENCE = "it is a function of the earlier candidates", "threshold over explained ratio"
    NEAR_DISTANCE = "it changes too much along runs", "drift per cycle, in radii of a run"
    NEAR_CANCELLATION = "its terms do not cancel", "change per cycle over that of its parts"
    NEAR_SEPARATION = "it differs too little between runs", "change per cycle over spread"
    FRESH_RUNS = "it is long, and a few runs can be fitted by chance", "runs lacking"
    # Failing only these makes it approximate, but CHANCE can reject a curved formula.
    TOL = "it exceeds tol", "drift"
    TREND = "it changes steadily with time", "trend"
    STATE = "it drifts more than noise explains", "drift that the state explains"
    YARDSTICK = "it drifts more than the errors that the data show", "slow drift"
    PARAMETERS = "so few runs cannot show how it depends on the parameters", "runs lacking"
    DISTANCE = "the data are too few or too noisy to rule out a drift", "limit on drift, in radii"
    FLUCTUATION = "it fluctuates nearly as much as its terms", "change over that of its parts"
    CANCELLATION = "its terms cancel only roughly", "slow change over that of its parts"
    SEPARATION = "it differs little between runs", "slow change over spread"
    CHANCE = "so few rows can be fitted by chance", "cost of the search over the evidence"
    LOCALITY = (
        "any flow has such integrals over runs this few or short",
        "slow change, as a share of the motion",
    )

    def __init__(self, failure: str, statistic: str) -> None:
        self.failure, self.statistic = failure, statistic


class Outcome(Enum):
    PASSED = "passed"
    FAILED = "failed"
    SOLVER = "put down to the solver"
    WAIVED = "waived by tol or window"


@dataclass(frozen=True)
class Check:
    criterion: Criterion
    statistic: float
    limit: float
    outcome: Outcome

    @classmethod
    def of(cls, criterion: Criterion, statistic: float, limit: float) -> Check:
        """NaN fails."""
        outcome = Outcome.PASSED if statistic <= limit else Outcome.FAILED
        return cls(criterion, float(statistic), float(limit), outcome)

    @property
    def has_failed(self) -> bool:
        return self.outcome is Outcome.FAILED


def _radius(e: Evidence) -> float:
    return e.gyration + 1e-100


def domain(e: Evidence) -> Check:
    return Check.of(Criterion.DOMAIN, 1 - e.coverage, 1 - tol.DOMAIN)


def independence(e: Evidence, threshold: float) -> Check:
    return Check.of(Criterion.INDEPENDENCE, max(threshold, 1e-20) / (e.independence + 1e-100), 1)


def near_distance(e: Evidence) -> Check:
    limit = tol.NEAR_DISTANCE / e.n_states**0.5
    return Check.of(Criterion.NEAR_DISTANCE, e.cycle_slow / _radius(e), limit)


def near_cancellation(e: Evidence, limit: float = tol.NEAR_CHANGE) -> Check:
    return Check.of(Criterion.NEAR_CANCELLATION, e.cycle_cancellation, limit)


def near_separation(e: Evidence, limit: float = tol.NEAR_CHANGE) -> Check:
    return Check.of(Criterion.NEAR_SEPARATION, e.cycle_separation * (e.n_runs > 1), limit)


def fresh_runs(e: Evidence) -> Check:
    is_flexible = not e.is_short and e.cancellation > tol.EXACT
    return Check.of(Criterion.FRESH_RUNS, max(tol.MANY_RUNS - e.n_runs, 0) * is_flexible, 0)


def trend(e: Evidence, floor: float = tol.FLOOR) -> Check:
    """Noise of size s shifts a curved law's mean by about s**2, and by more near a singularity."""
    # What a scheme or a fit leaves stays bounded, so a trend gets a third of the room.
    bounded = max((floor * tol.FLOOR) ** 0.5 * min(e.gyration, 1), tol.MARGIN * e.noise)
    bias = e.bias / 2 if e.coverage == 1 else e.error / tol.CLEARANCE
    # One as large as weak friction is likelier a leak than a false alarm at one error fewer.
    low, high = (n * e.trend_error for n in (tol.CONFIDENCE - 1, tol.CONFIDENCE))
    scatter = float(np.clip(tol.DISTANCE_IF_LONG / 2 * e.gyration, low, high))
    limit = max(scatter, bounded / 3, bias)
    return Check.of(Criterion.TREND, e.trend, limit)


def state(e: Evidence, floor: float = tol.FLOOR) -> Check:
    """Of a leak that a curved formula has bent to, only the root of its rigidity shows."""
    margin = tol.MARGIN * e.error * (1 if e.is_linear else e.rigidity**0.5)
    limit = max(floor * min(e.gyration, 1), margin + e.bias)
    return Check.of(Criterion.STATE, max(e.systematic, e.slow_lower * _has_no_excuse(e)), limit)


def yardstick(e: Evidence, precision: float, floor: float = tol.FLOOR) -> Check:
    """`precision` is the slow drift that the data's errors are known to give, if any is."""
    is_noiseless = e.is_resolved and e.noise < e.slow / 10
    # No adiabatic invariant is a plain sum, whose columns may just be rounded more coarsely.
    is_lenient = (e.is_short and is_noiseless) or (e.is_linear and not e.n_constants)
    factor = tol.YARDSTICK_IF_SOLVER if is_lenient else tol.YARDSTICK
    # Beside an exact law, a long fit at the usual floor may be the invariant of a nearby system.
    if not e.is_short and floor == tol.FLOOR and precision < floor * tol.DISTANCE_IF_LONG:
        floor *= tol.DISTANCE_IF_LONG
    limit = max(floor * min(e.gyration, 1), 2 * tol.MARGIN * e.noise, factor * precision)
    return Check.of(Criterion.YARDSTICK, e.slow_lower, limit)


def parameters(e: Evidence) -> Check:
    return Check.of(Criterion.PARAMETERS, max(tol.FEW_RUNS - e.n_runs, 0) * e.has_parameters, 0)


def distance(e: Evidence, floor: float = tol.FLOOR) -> Check:
    limit = max(tol.DISTANCE if e.is_short else tol.DISTANCE_IF_LONG, floor)
    margin = tol.MARGIN * e.noise / _radius(e) * e.is_short
    drift = max(e.slow_upper, _hidden_leak(e))
    return Check.of(Criterion.DISTANCE, drift / _radius(e), np.hypot(limit, margin))


def _hidden_leak(e: Evidence) -> float:
    """Return a limit on the steady leak that noise and a formula's constants can hide on arcs.

    A trend is a deviation about the middle of a run, so the whole change is over twice as large.
    """
    if e.clock <= tol.EXPLAINED or e.is_linear or e.is_smooth or not e.is_short:
        return 0.0
    return 2 * (e.trend + tol.CONFIDENCE * e.trend_error) / max(e.rigidity, tol.SUPPLE) ** 0.5


def fluctuation(e: Evidence) -> Check:
    limit = tol.OWN_CHANGE if e.n_runs < tol.FEW_RUNS else tol.FLUCTUATION
    return Check.of(Criterion.FLUCTUATION, e.fluctuation, limit)


def cancellation(e: Evidence) -> Check:
    return Check.of(Criterion.CANCELLATION, e.excess_cancellation, tol.OWN_CHANGE)


def separation(e: Evidence, precision: float = np.inf) -> Check:
    """A short formula is not charged for the drift that earlier laws show to be the data's."""
    shown = min(precision, e.slow_upper) if e.is_short and precision < np.inf else 0.0
    own = (1 - (shown / (e.slow_upper + 1e-100)) ** 2) ** 0.5
    limit = min(tol.OWN_CHANGE / (own + 1e-100), tol.NEAR_CHANGE)
    return Check.of(Criterion.SEPARATION, e.separation * (e.n_runs > 1), limit)


def chance(e: Evidence) -> Check:
    """Past a dozen constants a fit is dense, and pays in degrees of freedom alone."""
    cost = tol.SEARCH_COST * (3 + min(e.n_constants, 12))
    return Check.of(Criterion.CHANCE, cost / e.surprise if e.surprise else np.inf, 1)


def locality(e: Evidence, clock: float = tol.EXPLAINED) -> Check:
    """Constants buy less where the runs fill more dimensions, or turn back on themselves."""
    is_box = e.clock > clock
    # A curved formula fits locally, and only on the set that the earlier ones leave.
    room = e.n_states if e.is_linear else int(np.clip(e.n_states - e.n_known * is_box, 2, 6))
    is_few = e.n_runs < tol.FEW_RUNS and not e.is_linear  # the terms were chosen on all runs
    if is_box or is_few:
        # Along a few arcs, even the plainest choice of terms is worth a constant.
        fitted = e.n_constants + (is_box and is_few)
        order = max(fitted, e.n_choices) / min(e.n_runs, room)
    else:
        order = e.n_constants / min(e.n_runs + 1, max(room, 3))
    gain = tol.GAIN_PER_CONSTANT**order
    if is_box and not e.is_linear:
        # Each run could refute it, but only by what its constants cannot take up.
        witnesses = e.rigidity * e.n_runs
        gain *= witnesses if e.n_runs >= tol.FEW_RUNS else min(witnesses, 1)
    # Enough constants beat any floor along one arc, but then they could hide anything.
    limit = max(tol.OWN_CHANGE * gain * e.is_short, tol.EXACT * e.rigidity**0.5)
    limit = limit if is_box or e.n_runs < tol.MANY_RUNS else np.inf
    drift = max(e.slow_upper / _radius(e), e.cancellation / tol.STEEPNESS)
    return Check.of(Criterion.LOCALITY, min(e.cancellation, drift), limit)


def may_be_local(e: Evidence) -> bool:
    """Tell whether a curved formula could, within the errors, be an integral of a flow box."""
    return (
        e.clock > tol.EXPLAINED and e.n_runs > 1 and not e.is_linear and e.cancellation > tol.EXACT
    )


def _has_no_excuse(e: Evidence) -> bool:
    """A smooth change is put down to errors only by a regression that could have explained it."""
    return e.is_smooth and not e.has_power


def is_solver_error(e: Evidence) -> bool:
    """Tell whether the change is smooth, small, and mostly no function of the state."""
    size = e.trend / (e.spread + 1e-100) if e.n_runs > 1 else e.cancellation
    is_unexplained = e.share < tol.EXPLAINED and not _has_no_excuse(e)
    return e.is_smooth and is_unexplained and size <= tol.SMALL_TREND


def is_small_leak(e: Evidence) -> bool:
    return e.is_short and (e.separation if e.n_runs > 1 else e.cancellation) <= tol.SMALL_TREND


def is_level_shared(e: Evidence) -> bool:
    """Tell whether the runs' levels differ by no more than the errors do."""
    return e.n_runs == 1 or e.spread <= 2 * e.slow_upper + e.bias**0.5 / 2 + 1e-6

"""The criteria of conservation.

Each returns a `Check` of a statistic against a limit. Where a criterion has several figures, the
statistic is the largest of their ratios to their own limits.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from .. import _tolerances as tol
from .._terms.products import most_constants
from .balance import SPAN
from .evidence import Evidence

_ROUNDING = 1e-14


@dataclass(frozen=True)
class Criterion:
    """It is stored as text, so a model can tell of a criterion that the test no longer has."""

    name: str
    failure: str  # what it means to fail
    statistic: str
    remedy: str = ""


# Failing one of these rejects a candidate.
DOMAIN = Criterion(
    "Domain", "it is undefined on too much of the data", "share of the path left out"
)
INDEPENDENCE = Criterion(
    "Independence", "it is a function of the earlier candidates", "threshold over explained ratio"
)
STEADINESS = Criterion(
    "Steadiness", "it changes too much along runs", "change per cycle over what is allowed"
)
STORAGE = Criterion(
    "Storage",
    "its rate only restates the equations of motion",
    "signs that nothing is stored",
)
FRESH = Criterion(
    "Fresh",
    "it changes on states that it was not fitted to",
    "change over what is allowed",
    "Add runs from other starts.",
)
# Failing only these makes it approximate, but the last two can reject a curved formula.
TOL = Criterion("Tol", "it exceeds tol", "drift")
LEAK = Criterion("Leak", "it changes steadily with time", "least leak, in radii")
MISFIT = Criterion("Misfit", "it drifts more than noise explains", "drift that the state explains")
REST = Criterion(
    "Rest",
    "it drifts more than the data's errors, in a way that the states do not explain",
    "slow drift",
    "A state may be missing from the table, or something may drive the system.",
)
YARDSTICK = Criterion(
    "Yardstick",
    "it drifts more than the data's errors can account for",
    "slow drift",
    "It may be an adiabatic invariant.",
)
POWER = Criterion(
    "Power",
    "the data are too few or too noisy to rule out a drift",
    "largest drift over what is allowed",
    "More rows, cleaner ones or longer runs would settle it.",
)
CONTRAST = Criterion(
    "Contrast",
    "it is not much steadier than its own terms, or differs too little between runs",
    "change over what is allowed",
    "Start the runs further apart.",
)
CHANCE = Criterion(
    "Chance",
    "so few rows can be fitted by chance",
    "cost of the search over the evidence",
    "More rows would settle it.",
)
EXTENT = Criterion(
    "Extent",
    "the runs are too few or too short to tell it from a formula that only fits along them",
    "what it needs over what the runs give",
    "Longer runs would settle it, or more of them, with other starts and values of any parameters.",
)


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
    return Check.of(DOMAIN, 1 - e.coverage, 1 - tol.DOMAIN)


def independence(e: Evidence, threshold: float) -> Check:
    return Check.of(INDEPENDENCE, max(threshold, 1e-20) / (e.independence + 1e-100), 1)


def storage(e: Evidence) -> Check:
    return Check.of(STORAGE, e.rate.signs_of_no_storage if e.rate else 0, 0)


def fresh(e: Evidence) -> Check:
    return Check.of(FRESH, e.fresh or 0.0, 1)


def _slack(e: Evidence, floor: float) -> float:
    """A long formula bends to any flow, so it must do better than a short one."""
    return 1.0 if e.is_short else max(tol.DISTANCE_IF_LONG, floor) / tol.DISTANCE


def _ratio(criterion: Criterion, *ratios: float) -> Check:
    return Check.of(criterion, np.max(ratios), 1)


def is_remediable(e: Evidence) -> bool:
    """Tell whether the same terms, with other numbers, would lack nearly all of the drift."""
    return e.refitted < tol.REFITTED and e.slow_lower > tol.FLOOR**2


def _unless_solver(check: Check, e: Evidence, span: float = 1.0) -> Check:
    """A solver's error is small, smooth, and mostly no function of the state."""
    size = np.clip(tol.PER_KINK * e.kinks, tol.SOLVER * _radius(e), tol.LOOSE_SOLVER * _radius(e))
    size *= span * min(e.path / _radius(e) / tol.SOLVER_PATH, 1) ** 0.5  # its errors add up
    is_like = e.is_smooth and e.share < tol.EXPLAINED and check.statistic <= size
    is_like &= not is_remediable(e)
    return replace(check, outcome=Outcome.SOLVER) if check.has_failed and is_like else check


def steadiness(e: Evidence, is_waived: bool = False) -> Check:
    """Even where the user says what drift will do, the values must be steadier than their parts."""
    separation = e.cycle_separation if e.n_runs > 1 else 0.0
    if is_waived:
        return _ratio(STEADINESS, e.cycle_cancellation / tol.FLUCTUATION, separation)
    distance = e.cycle_slow / _radius(e) * e.n_states**0.5 / tol.NEAR_DISTANCE
    own = np.array([e.cycle_cancellation, separation]) / tol.NEAR_CHANGE
    return _ratio(STEADINESS, distance, *own)


def leak(e: Evidence, floor: float = tol.FLOOR) -> Check:
    """Noise of size s shifts a curved law's mean by about s**2, and by more near a singularity."""
    bounded = max((floor * tol.FLOOR) ** 0.5 * min(e.gyration, 1), tol.MARGIN * e.noise)
    bias = SPAN * (e.bias / 2 if e.coverage == 1 else e.error / tol.CLEARANCE)
    check = _unless_solver(Check.of(LEAK, e.leak_lower, max(bounded, bias)), e, SPAN)
    return replace(check, statistic=check.statistic / _radius(e), limit=check.limit / _radius(e))


def misfit(e: Evidence, floor: float = tol.FLOOR) -> Check:
    """A smooth drift that the state explains for the most part counts whole."""
    explained = e.systematic
    if e.is_smooth and e.share >= tol.EXPLAINED:
        explained = max(explained, e.slow_lower)
    limit = max(floor * min(e.gyration, 1), tol.MARGIN * e.error + e.bias)
    return _unless_solver(Check.of(MISFIT, explained, limit), e)


def rest(e: Evidence, floor: float = tol.FLOOR) -> Check:
    limit = max(floor * min(e.gyration, 1), e.allowance)
    return _unless_solver(Check.of(REST, e.slow_lower, limit), e)


def yardstick(e: Evidence, precision: float, floor: float = tol.FLOOR) -> Check:
    """`precision` is the slow drift that the data's errors are known to give, if any is."""
    is_noiseless = e.is_resolved and e.noise < e.slow / 10
    # No adiabatic invariant is a plain sum, whose columns may just be rounded more coarsely.
    is_lenient = (e.is_short and is_noiseless) or (e.is_linear and not e.n_constants)
    factor = tol.YARDSTICK_IF_SOLVER if is_lenient else tol.YARDSTICK
    # Beside an exact law, a long fit at the usual floor may be the invariant of a nearby system.
    is_better = e.has_witness or precision < floor * tol.DISTANCE_IF_LONG
    if not e.is_short and floor == tol.FLOOR and is_better:
        floor *= tol.DISTANCE_IF_LONG
    # On a run where a law is stationary among the earlier ones, its rounding is a long distance.
    elif e.is_short and e.has_witness and e.typical_error > tol.BESIDE_EXACT * precision:
        floor = min(floor, tol.EXACT)
    limit = max(floor * min(e.gyration, 1), 2 * tol.MARGIN * e.noise, factor * precision)
    return Check.of(YARDSTICK, e.slow_lower, limit)


def power(e: Evidence, floor: float = tol.FLOOR) -> Check:
    """The data must be good enough to have shown a leak, or any other drift.

    Heavy noise widens both limits, but along arcs a curved formula bends to part of a leak.
    Noise that correlates from row to row is slow too, and may be as large as a leak may. Rows
    that are far apart give a rate's integral an error that would excuse a missing term.
    """
    margin = tol.MARGIN * e.noise if e.is_short else 0.0
    coloured = min(tol.COLOURED * e.noise, tol.LEAK * _radius(e))
    is_box = e.clock > tol.EXPLAINED and not e.is_linear
    if is_box or not e.is_short:
        coloured = 0.0
    drift = np.hypot(max(tol.DISTANCE * _slack(e, floor) * _radius(e), coloured), margin)
    leak = np.hypot((tol.LEAK_IF_LINEAR if e.is_linear else tol.LEAK) * _radius(e), 2 * margin)
    leak = tol.LEAK * _radius(e) if is_box else leak
    truncation = e.rate.truncation / tol.DISTANCE if e.rate else 0.0
    if e.rate:  # with fitted weights, the parts of any flow cancel to within a few percent
        drift = min(drift, tol.DISTANCE * e.rate.exchange + 1e-100)
    return _ratio(POWER, e.slow_upper / drift, e.leak_upper / leak, truncation)


def contrast(
    e: Evidence, precision: float = np.inf, floor: float = tol.FLOOR, among_runs: bool = True
) -> Check:
    """A steep function has a small drift even if it is no law, so its own values count too.

    A short formula is not charged for the drift that earlier laws show to be the data's.
    """
    shown = min(precision, e.slow_upper) if e.is_short and precision < np.inf else 0.0
    own = (1 - (shown / (e.slow_upper + 1e-100)) ** 2) ** 0.5
    limit = tol.OWN_CHANGE if e.clock > tol.EXPLAINED or not e.is_short else tol.OWN_CHANGE_IF_ROUND
    slack = _slack(e, floor) if floor == tol.FLOOR else 1.0  # a network's floor is no misfit
    separation = e.separation * max(own / limit / slack, 1 / tol.NEAR_CHANGE)
    # Noise averages out only for a formula that cannot bend to it: a plain total, or one that many
    # runs hold at different levels.
    is_ripple = not (e.is_linear or e.rate) and is_level_shared(e, e.spread)
    can_bend = is_ripple or (e.n_runs < tol.FEW_RUNS and (e.n_constants or not e.is_linear))
    return _ratio(
        CONTRAST,
        e.fluctuation / (tol.OWN_CHANGE if can_bend else tol.FLUCTUATION),
        e.excess_cancellation / limit,
        separation if among_runs and e.n_runs > 1 else 0.0,
    )


def chance(e: Evidence) -> Check:
    """Return the cost of the search over the evidence, both as minus the logarithm of a chance.

    Held-out runs need not pay for the choice of terms. The terms of a linear law are picked from
    the columns, and not from thousands of forms. Past a dozen constants a fit is dense, and pays in
    degrees of freedom alone.
    """
    n = min(e.n_constants + (e.rate.n_terms if e.rate else 0), 12)
    choices = 2 + n / 5 if e.is_linear else 3 + n
    cost = tol.SEARCH_COST * (2 if e.is_held_out else choices)
    return Check.of(CHANCE, cost / e.surprise if e.surprise else np.inf, 1)


def extent(e: Evidence, clock: float = tol.EXPLAINED) -> Check:
    """Return whether the runs fill enough of the states to check a formula.

    One level is no law. Along a path that never turns back countless curved formulas are constant.
    Nor do a few levels show how a law depends on parameters.
    """
    return _ratio(
        EXTENT,
        length(e, clock).statistic,
        e.straightness / tol.STRAIGHT,
        flatness(e),
        tol.FEW_RUNS / e.n_runs if e.has_parameters else 0.0,
    )


def flatness(e: Evidence) -> float:
    """Return the turn that the runs must make within a level set, over the one that they make."""
    return tol.TURN * (e.error + tol.EXACT) / (e.turn + 1e-100)


def length(e: Evidence, clock: float = tol.EXPLAINED) -> Check:
    """Return the part of `extent` that sets the fitted numbers against what the runs can check.

    Any number will do that held-out runs confirm, except in a flow box. Those runs then lie among
    the others, and one more constant for each dimension makes any formula ten times steadier.
    With a rate, only a short formula says anything: any stable flow has a long function that
    drains at a given rate, as Lyapunov showed.
    """
    if e.rate:
        longest = max(e.rate.n_law_constants, e.rate.n_terms)
        # A smooth path gives about one equation per radius, however many rows it has.
        fitted = e.rate.n_law_constants + e.rate.n_terms if e.cancellation > tol.EXACT else 0
        per_radius = fitted / (e.rate.path + 1e-100)
        return _ratio(EXTENT, longest / most_constants(e.rate.n_columns), per_radius)
    is_box, is_exact = e.clock > clock, e.cancellation <= tol.EXACT
    most = np.inf
    if not (e.is_linear or is_exact or (e.is_held_out and not is_box)):
        most = most_constants(e.n_inputs - 1 if is_box else e.n_inputs)
    if is_box and not (is_exact and e.n_runs >= tol.FEW_RUNS):
        # A curved formula fits locally, and only on the set that the earlier ones leave.
        left = e.n_states if e.is_linear else e.n_states - e.n_known
        dimensions = min(max(left, 2), e.n_runs)
        change = np.clip(e.slow_upper / _radius(e), e.cancellation / tol.STEEPNESS, e.cancellation)
        most = min(most, 1 + dimensions * np.log10(tol.OWN_CHANGE / (change + _ROUNDING)).clip(0))
    return _ratio(EXTENT, e.n_constants / most)


def may_be_local(e: Evidence) -> bool:
    """Tell whether a curved formula could, within the errors, be an integral of a flow box."""
    return (
        e.clock > tol.EXPLAINED and e.n_runs > 1 and not e.is_linear and e.cancellation > tol.EXACT
    )


def is_small_leak(e: Evidence) -> bool:
    return e.is_short and (e.separation if e.n_runs > 1 else e.cancellation) <= tol.SMALL_TREND


def is_level_shared(e: Evidence, spread: float) -> bool:
    """Tell whether the runs' levels differ by no more than the errors do."""
    return e.n_runs == 1 or spread <= 2 * e.slow_upper + e.bias**0.5 / 2 + 1e-6

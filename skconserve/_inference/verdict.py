"""The conservation test. `judge` gives every verdict, for every kind of data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum
from functools import partial

import numpy as np

from .. import _tolerances as tolerances
from .._geometry.rank import reachable
from .._settings import Settings
from .._terms.expansion import Expansion
from .._terms.function import Function
from . import criteria as c
from .criteria import Check, Criterion, Outcome
from .evidence import Evidence, measure
from .freedom import free_slopes
from .fresh import Frozen, with_held_out_runs
from .levels import with_paths
from .rate_evidence import measure_with_rate
from .rates import Rate
from .storage import thinness
from .testbed import Testbed
from .yardstick import feels_solvers, shown_errors


class Verdict(Enum):
    CONSERVED = "conserved"
    BALANCED = "balanced"
    APPROXIMATE = "approximate"
    REJECTED = "rejected"

    @property
    def rank(self) -> int:
        return list(Verdict).index(self)


@dataclass(frozen=True)
class Standard:
    """What is asked of a law: the user's arguments, and what its kind of function can reach."""

    threshold: float = 0.01
    tol: float | None = None
    is_windowed: bool = False
    floor: float = tolerances.FLOOR
    clock: float = tolerances.EXPLAINED

    def of_user(self, settings: Settings) -> Standard:
        """Return this standard with the user's `tol` and `window`."""
        return replace(self, tol=settings.tol, is_windowed=settings.window is not None)


@dataclass(frozen=True)
class Candidate:
    """A function that has been tested. A constraint's value follows from the earlier ones'."""

    law: Function
    evidence: Evidence
    checks: tuple[Check, ...]
    verdict: Verdict
    is_constraint: bool
    rate: Rate | None = None  # the best one that was found
    with_rate: Candidate | None = None  # without drives, the test of what that rate leaves over

    @property
    def is_conserved(self) -> bool:
        return self.verdict is Verdict.CONSERVED

    @property
    def holds(self) -> bool:
        return self.verdict in (Verdict.CONSERVED, Verdict.BALANCED)

    @property
    def is_steady(self) -> bool:
        """Whether it is a law or a constraint."""
        return self.holds or self.is_constraint

    @property
    def is_idle(self) -> bool:
        """Whether it is a constraint that is not counted as a law."""
        return self.is_constraint and not self.is_conserved

    @property
    def is_tied(self) -> bool:
        """Whether it is steady, but differs between runs only as the earlier laws do."""
        return (
            self.is_constraint and self.evidence.n_runs > 1 and self.verdict is Verdict.APPROXIMATE
        )

    def fails(self, *criteria: Criterion) -> bool:
        return any(check.has_failed and check.criterion in criteria for check in self.checks)

    def fails_only(self, *criteria: Criterion) -> bool:
        """Tell whether it passes every criterion other than these."""
        return all(check.criterion in criteria for check in self.checks if check.has_failed)


def judge(
    law: Function,
    bed: Testbed,
    known: Sequence[Candidate],
    standard: Standard,
    lead: int | None = None,
    frozen: Frozen | None = None,
) -> Candidate:
    """Return the verdict on the very function that a model will evaluate.

    `known` are the candidates before it. If the testbed has rate terms, the law's rate is fitted
    too, with its term `lead` held. A law is then balanced if that rate accounts for its change,
    unless the drives leave it alone, and it is conserved. Without drives nothing is balanced, and
    a law that leaks is only given its rate. With `frozen`, held-out runs give the evidence.
    """
    exact, others = split_laws(known)
    standard = replace(standard, threshold=reachable(standard.threshold, len(known) + 1))

    def decided(
        e: Evidence, rate: Expansion | None, standard: Standard, precision: float
    ) -> Candidate:
        if frozen is not None and rate is None and bed.dataset.holds_out and e.coverage:
            e = with_held_out_runs(e, law, frozen)
        if not e.is_held_out:
            e = replace(e, surprise=bed.surprise(law, rate, e))
        candidate = Candidate(law, e, *decide(e, standard, precision))
        if not candidate.is_steady:  # so that an equation, which can be slow to learn, is not asked
            return candidate
        is_exact = rate is None and not _is_tolerated(candidate)
        if (crossing := bed.crossing(law, rate, is_exact)) is not None:
            e = replace(e, fresh=max(crossing, e.fresh or 0.0))
        # A table's planes are found as linear constraints. Those of a projection are hidden, and
        # its states are too many for two or three levels to say much.
        is_projected = bed.sample.scaling.n_hidden > 0
        if (is_projected or e.n_runs < tolerances.FEW_RUNS) and not (e.is_linear or e.rate):
            e = with_paths(e, law, exact, bed.some, tolerances.FEW_RUNS if is_projected else 2)
        return Candidate(law, e, *decide(e, standard, precision))

    def alone() -> Candidate:
        image = bed.image(law)
        first, second = ([*map(bed.image, part)] for part in (exact, others))
        free = partial(free_slopes, law, image, values=bed.term_values)
        e = measure(image, bed.sample, first, second, free=free)
        laws = [k for k in known if k.is_conserved]
        is_noisy = bed.sample.sampling.is_noisy
        precision = shown_errors(e, [k.evidence for k in laws], is_noisy, standard.floor)
        if bed.sample.scaling.n_hidden:  # a solver's error differs too much from density to density
            precision = max(precision, standard.floor)
        witnesses = (bed.image(k.law) for k in laws if not k.is_constraint)
        e = replace(e, has_witness=any(feels_solvers(other, bed.sample) for other in witnesses))
        return decided(e, None, standard, precision)

    def with_rate(law: Expansion, standard: Standard) -> Candidate:
        rate, e = measure_with_rate(law, lead, bed, exact, others)
        shown = [k.evidence.slow_upper for k in known if k.verdict is Verdict.BALANCED]
        balance = decided(e, rate.of(law), standard, max(shown, default=np.inf))
        # After one exact balance, the data are known to be good enough for another.
        is_rough = balance.verdict is Verdict.APPROXIMATE and not shown
        accounts = balance.holds or (is_rough and _is_near(balance.evidence, standard.floor))
        return replace(balance, rate=replace(rate, accounts=accounts))

    with np.errstate(all="ignore"):  # a formula may be undefined on some rows, which DOMAIN counts
        if bed.ledger is None or not isinstance(law, Expansion):
            return _unless_thin(alone()) if bed.dataset.is_driven else alone()
        if not bed.dataset.is_driven:
            return _leaking(alone(), with_rate(law, replace(standard, tol=None)))
        balance = with_rate(law, standard)
        if _is_supplied(balance):
            return balance
        plain = _unless_thin(alone())
    return plain if plain.is_steady else balance


def _unless_thin(k: Candidate) -> Candidate:
    """Return a driven system's candidate, rejected if it may only follow a thin set.

    A few drives keep many states near such a set, on which some fitted formula is always flat. A
    linear one stays a constraint, since its columns do repeat each other.
    """
    if not (k.is_constraint and isinstance(k.law, Expansion)):
        return k
    if not (check := Check.of(c.EXTENT, thinness(k.law, k.evidence), 1)).has_failed:
        return k
    checks = tuple(check if old.criterion is c.EXTENT else old for old in k.checks)
    return replace(k, checks=checks, verdict=Verdict.REJECTED, is_constraint=k.evidence.is_linear)


def _is_supplied(balance: Candidate) -> bool:
    """Tell whether a drive enters a candidate's rate."""
    assert balance.rate is not None and isinstance(balance.law, Expansion)
    first_drive = len(balance.law.basis.features.scaling.scale)
    features = balance.rate.terms.basis.features.items
    return any(max(feature.columns) >= first_drive for feature in features)


def _leaking(plain: Candidate, balance: Candidate) -> Candidate:
    """Return a law with the rate that accounts for its change. No loss is then too large."""
    plain = replace(plain, with_rate=balance)
    if (plain.is_steady and not _is_tolerated(plain)) or not (
        balance.rate and balance.rate.accounts
    ):
        return plain
    if plain.verdict is Verdict.REJECTED and plain.fails(c.LEAK, c.MISFIT, c.REST, c.TOL):
        checks = tuple(k for k in plain.checks if k.criterion is not c.STEADINESS)
        plain = replace(plain, verdict=Verdict.APPROXIMATE, checks=checks)
    return replace(plain, rate=balance.rate)


def _is_tolerated(candidate: Candidate) -> bool:
    """Tell whether it holds only by `tol` or `window`."""
    return any(check.outcome is Outcome.WAIVED for check in candidate.checks)


def _is_near(e: Evidence, floor: float) -> bool:
    """Tell whether a rate is worth giving, though it leaves too much for a balance.

    No short rate is exact for a real machine, whose friction has many small causes. And rough
    data can meet a rate within their errors, yet be too poor for a verdict.
    """
    assert e.rate is not None
    floor, loose = _floors(e, floor)
    is_met = not any_failed([c.misfit(e, floor), c.rest(e, loose)])
    most = e.rate.turnover if is_met else tolerances.UNMODELLED * e.rate.turnover
    return bool(e.rate.is_measured and e.slow_upper < most and not any_failed(_earned(e)))


def _floors(e: Evidence, floor: float) -> tuple[float, float]:
    """Return the floor of the drift that the state explains, and that of any other."""
    if e.rate is None:
        return (0.0, 0.0) if c.is_remediable(e) else (floor, floor)
    floor = max(floor, e.rate.truncation)
    return floor, max(floor, e.rate.walk)


def _earned(e: Evidence, clock: float = tolerances.EXPLAINED) -> list[Check]:
    """Return the checks that a steady formula is no luck, whatever the runs' levels are."""
    return [c.contrast(e, among_runs=False), c.chance(e), c.length(e, clock)]


def is_martingale(k: Candidate) -> bool:
    """Tell whether terms cancel but for rough steps, which neither time nor the state foretells."""
    e, refuting = k.evidence, (c.DOMAIN, c.INDEPENDENCE, c.LEAK, c.MISFIT, c.CHANCE, c.EXTENT)
    is_unforeseen = k.fails(c.REST) and not k.fails(*refuting) and not e.is_trend
    is_rough = e.noise_floor > tolerances.ROUGH * e.drift
    cancels = e.is_short and e.cancellation < tolerances.NEAR_CHANGE
    return is_unforeseen and is_rough and cancels and e.n_runs >= tolerances.FEW_RUNS


def split_laws(earlier: Sequence[Candidate]) -> tuple[list[Function], list[Function]]:
    """Return the functions that are constant along the runs, and the others."""
    exact: list[Function] = []
    others: list[Function] = []
    for candidate in earlier:
        is_exact = candidate.is_conserved or candidate.is_constraint
        (exact if is_exact else others).append(candidate.law)
    return exact, others


def decide(
    e: Evidence, standard: Standard, precision: float = np.inf
) -> tuple[tuple[Check, ...], Verdict, bool]:
    """Return the checks, the verdict, and whether the candidate is a constraint.

    There are three groups of checks. To fail a basic one rejects a candidate. The next ask whether
    it is steady, and the last whether the data show that to mean anything.
    """
    basic = [c.domain(e), c.independence(e, standard.threshold)]
    if e.fresh is not None:
        basic.append(c.fresh(e))
    steady = _steady(e, standard.floor, precision)
    shown = _earned(e, standard.clock)
    is_constraint = is_luck = False
    if e.rate:  # a drive moves it between levels within one run
        basic.append(c.storage(e))
    else:
        # A long formula that is the same on all runs is merely flat where the data are.
        is_constraint = e.is_short and c.is_level_shared(e, e.spread)
        # A column of mere noise is constant.
        is_constraint &= not any_failed(basic + steady + ([] if e.is_lone else shown))
        _, chance, length = shown
        extent = c.extent(e, standard.clock)
        shown = [c.contrast(e, precision, standard.floor), chance, extent]
        # A curved formula that luck could give would not serve on a fresh run.
        is_long = length.has_failed and not (e.is_short or e.is_held_out)
        is_luck = (is_long or (chance.has_failed and not e.is_linear)) and standard.tol is None

    basic.append(c.steadiness(e, is_waived=standard.tol is not None))
    if standard.tol is not None:
        steady, shown = [Check.of(c.TOL, e.drift, standard.tol), *waived(steady)], waived(shown)
    elif standard.is_windowed and not e.rate and c.is_small_leak(e):
        steady = waived(steady)

    is_idle = is_constraint and (e.n_runs > 1 or shown[-1].has_failed)
    if any_failed(basic) or is_luck or (is_idle and c.is_level_shared(e, e.whole_spread)):
        verdict = Verdict.REJECTED
    elif is_idle or any_failed(steady + shown) or (e.rate and not e.rate.n_terms):
        verdict = Verdict.APPROXIMATE
    else:
        verdict = Verdict.BALANCED if e.rate else Verdict.CONSERVED
    return (*basic, *steady, *shown), verdict, is_constraint


def _steady(e: Evidence, floor: float, precision: float) -> list[Check]:
    """Return the checks that a candidate does not change. The first to fail is the reason given."""
    misfit_floor, loose = _floors(e, floor)
    misfit, yardstick = c.misfit(e, misfit_floor), c.yardstick(e, precision, loose)
    if e.rate:  # any leak is then in the rate
        # A wrong rate shows in a few large swings, which leave the lower limit far too low.
        worst = replace(e, slow_lower=max(e.slow_lower, e.slow - floor, e.rate.worst_span))
        return [misfit, c.rest(worst, loose), c.power(e), yardstick]
    if max(e.trend, e.systematic) > e.slow / 2:
        changes = [c.leak(e, loose), misfit, c.rest(e, loose)]
    else:
        changes = [c.rest(e, loose), c.leak(e, loose), misfit]
    return [*changes, yardstick, c.power(e, floor)]


def any_failed(checks: list[Check]) -> bool:
    return any(check.has_failed for check in checks)


def waived(checks: list[Check]) -> list[Check]:
    return [replace(k, outcome=Outcome.WAIVED) if k.has_failed else k for k in checks]

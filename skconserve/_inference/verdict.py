"""The conservation test. Nothing else sets a verdict."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from .. import _tolerances as tolerances
from .._data.sample import Sample
from .._geometry.rank import reachable
from .._terms.function import Function
from . import criteria as c
from .criteria import Check, Criterion, Outcome
from .evidence import Evidence, measure
from .rates import Rate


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


@dataclass(frozen=True)
class Candidate:
    """A function that has been tested. A constraint has one value on all runs."""

    law: Function
    evidence: Evidence
    checks: tuple[Check, ...]
    verdict: Verdict
    is_constraint: bool
    rate: Rate | None = None  # the best one that was found

    @property
    def is_conserved(self) -> bool:
        return self.verdict is Verdict.CONSERVED

    @property
    def holds(self) -> bool:
        return self.verdict in (Verdict.CONSERVED, Verdict.BALANCED)

    @property
    def is_idle(self) -> bool:
        """Whether it is a constraint that is not counted as a law."""
        return self.is_constraint and not self.is_conserved

    def fails(self, *criteria: Criterion) -> bool:
        return any(check.has_failed and check.criterion in criteria for check in self.checks)

    def fails_only(self, *criteria: Criterion) -> bool:
        """Tell whether it passes every criterion other than these."""
        return all(check.criterion in criteria for check in self.checks if check.has_failed)


def conservation_test(
    law: Function, sample: Sample, earlier: Sequence[Candidate], standard: Standard
) -> Candidate:
    """Judge the very function that a model will evaluate, given the candidates before it."""
    with np.errstate(all="ignore"):  # a formula may be undefined on some rows, which DOMAIN counts
        evidence = measure(law, sample, *split_laws(earlier))
    return judged(law, evidence, sample, earlier, standard)


def judged(
    law: Function,
    evidence: Evidence,
    sample: Sample,
    earlier: Sequence[Candidate],
    standard: Standard,
) -> Candidate:
    laws = [k.evidence for k in earlier if k.is_conserved]
    precision = shown_errors(evidence, laws, sample.sampling.is_noisy, standard.floor)
    standard = replace(standard, threshold=reachable(standard.threshold, len(earlier) + 1))
    return Candidate(law, evidence, *decide(evidence, standard, precision))


def is_martingale(k: Candidate) -> bool:
    """Tell whether terms cancel but for rough steps, which neither time nor the state foretells."""
    e, refuting = k.evidence, (c.DOMAIN, c.INDEPENDENCE, c.LEAK, c.MISFIT, c.CHANCE, c.LENGTH)
    is_unforeseen = k.fails(c.REST) and not k.fails(*refuting) and e.trend < e.slow / 2
    is_rough = e.noise_floor > tolerances.ROUGH * e.drift
    cancels = e.is_short and e.cancellation < tolerances.NEAR_CHANGE
    return is_unforeseen and is_rough and cancels and e.n_runs >= tolerances.FEW_RUNS


def split_laws(earlier: Sequence[Candidate]) -> tuple[list[Function], list[Function]]:
    """Return the functions that are constant along the runs, and the others."""
    is_exact = [k.is_conserved or k.is_constraint for k in earlier]
    exact, others = (
        [k.law for k, flag in zip(earlier, is_exact, strict=True) if flag == side]
        for side in (True, False)
    )
    return exact, others


def shown_errors(e: Evidence, laws: Sequence[Evidence], is_noisy: bool, floor: float) -> float:
    """Return the slow drift that earlier laws show to be the data's, or infinity without any."""
    # A solver keeps linear laws exactly, so without noise they measure only each other.
    serving = [k for k in laws if k.drift and (is_noisy or e.is_linear or not k.is_linear)]
    # Without noise a long formula's drift is its own misfit, which excuses no second one.
    is_strict = e.is_smooth and not (e.is_short or is_noisy) and floor == tolerances.FLOOR
    shown = max((k.slow_upper * (k.is_short or not is_strict) for k in serving), default=np.inf)
    if not e.is_wide:
        return shown
    # No regression on so many states can show that a slow drift is an error, so none is assumed.
    return min(shown, floor) if e.is_smooth else shown if serving else 0.0


def decide(
    e: Evidence, standard: Standard, precision: float = np.inf
) -> tuple[tuple[Check, ...], Verdict, bool]:
    """Return the checks, the verdict, and whether the candidate is a constraint."""
    floor = standard.floor
    basic = [c.domain(e), c.independence(e, standard.threshold)]
    steady = [c.leak(e, floor), c.misfit(e, floor)]
    # The first failure is the reason that the user gets, so it should be the larger part.
    steady.insert(2 * (max(e.trend, e.systematic) > e.slow / 2), c.rest(e, floor))
    steady += [c.yardstick(e, precision, floor), c.power(e, floor)]
    chance, length = c.chance(e), c.length(e, standard.clock)
    # A long formula that is the same on all runs is merely flat where the data are.
    is_constraint = e.is_short and c.is_level_shared(e) and not any_failed(basic + steady)
    # A column of mere noise is constant.
    is_constraint &= e.is_lone or not any_failed([c.contrast(e, among_runs=False), chance, length])
    shown = [c.contrast(e, precision, floor), c.parameters(e), chance, length]
    # A curved formula that luck could give would not serve on a fresh run.
    is_long = length.has_failed and not e.is_short and e.n_runs < tolerances.MANY_RUNS
    is_luck = (is_long or (chance.has_failed and not e.is_linear)) and standard.tol is None

    basic.append(c.steadiness(e, is_waived=standard.tol is not None))
    if standard.tol is not None:
        steady, shown = [Check.of(c.TOL, e.drift, standard.tol), *waived(steady)], waived(shown)
    elif standard.is_windowed and c.is_small_leak(e):
        steady = waived(steady)
    if any_failed(basic) or is_luck or (is_constraint and e.n_runs > 1):
        verdict = Verdict.REJECTED
    else:
        verdict = Verdict.APPROXIMATE if any_failed(steady + shown) else Verdict.CONSERVED
    return (*basic, *steady, *shown), verdict, is_constraint


def any_failed(checks: list[Check]) -> bool:
    return any(check.has_failed for check in checks)


def waived(checks: list[Check]) -> list[Check]:
    return [replace(k, outcome=Outcome.WAIVED) if k.has_failed else k for k in checks]

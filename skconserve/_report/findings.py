"""The record of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._data.sample import Sample
from .._inference.criteria import LEAK, TOL, Check, Outcome
from .._inference.leak import leak
from .._inference.rates import Rate
from .._inference.testbed import Testbed
from .._inference.verdict import Candidate, Verdict, is_martingale
from .._kinds.kind import Tested
from .._model import Model
from .._solve.residuals import Residuals, reliable_rows
from .._terms.expansion import Expansion
from .._terms.function import Function, typical_slope, values_of
from .forms import APPROXIMATION, form_of
from .traces import Trace, trace_of

_WANDERS = "it wanders, but has no trend: it may be conserved on average"


@dataclass(frozen=True)
class Finding:
    """What is reported of one candidate; see `Evidence` for the units."""

    law: Function
    verdict: Verdict
    reason: str
    is_constraint: bool
    is_kept: bool
    drift: float
    noise_floor: float
    drift_bound: float
    spread: float
    rate: float
    value: float | None  # of a constraint, unless parameters or other laws change it
    checks: tuple[Check, ...] = ()
    values: Array | None = None  # of the coefficients, before rounding
    errors: Array | None = None
    leak: tuple[float, float] | None = None  # the share lost per unit time, and its error
    is_approximant: bool = False  # whether it only imitates a law, over the data
    form: str = ""  # empty in a model that was stored without it
    rivals: tuple[tuple[Function, float], ...] = ()  # with their drifts; `law` is one of them
    constants: tuple[tuple[str, float, float], ...] = ()  # the user's, with their errors
    bands: tuple[Array, ...] = ()  # each free curve's standard error at its nodes
    trace: Trace | None = None  # with drives, of what `balance` leaves over
    balance: Rate | None = None
    allowance: float = 0.0  # the drift of one run that `tol` or `window` has accepted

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

    @property
    def is_tolerated(self) -> bool:
        """Whether `tol` or `window` has set the limit on its drift."""
        return self.has(Outcome.WAIVED) or any(c.criterion.name == TOL.name for c in self.checks)

    @property
    def kind(self) -> str:
        return "constraint" if self.is_idle else self.verdict.value

    @property
    def is_notable(self) -> bool:
        """Whether it says something of the system, and is not merely where the search ended."""
        is_close = self.verdict is not Verdict.REJECTED or self.wanders
        return self.is_kept or self.is_constraint or is_close

    @property
    def wanders(self) -> bool:
        return self.reason == _WANDERS

    @property
    def failure(self) -> Check | None:
        return next((check for check in self.checks if check.has_failed), None)

    def has(self, outcome: Outcome) -> bool:
        return any(check.outcome is outcome for check in self.checks)


@dataclass(frozen=True)
class Discovery:
    """Everything a fit has learned."""

    model: Model
    findings: list[Finding]  # the laws kept come first
    singular_values: Array
    noise: Array  # per state, in the user's units
    n_rows: int
    n_runs: int
    window: float | None
    notes: list[str]
    losses: list[float]
    threshold: float | None = None  # None in a model that was stored without it
    unset: tuple[str, ...] = ("n_laws", "tol", "window")  # arguments that advice may name
    discrete_gradient: str = "midpoint"
    has_one_start: bool = False  # whether all runs begin at the same state
    likely_drives: Sequence[str] = ()
    duration: float | None = None  # of a typical run; None in a model that was stored without it
    is_unfinished: bool = False  # whether `max_time` ended the search
    may_lack_velocities: bool = True  # False where the data rule that out

    def without_traces(self) -> Discovery:
        """Return the fit as it is stored, with nothing for each row or time.

        No course in time is safe to store: with its rate, that of an energy gives the speed.
        """
        return replace(self, findings=[replace(f, trace=None) for f in self.findings])


def describe(tested: Tested, is_kept: bool, bed: Testbed) -> Finding:
    """Return what is reported and stored of a candidate."""
    c, e, law = tested.candidate, tested.candidate.evidence, bed.image(tested.candidate.law)
    sample, dataset = bed.sample, bed.dataset
    sample = sample.take(sample.means(reliable_rows(law, sample.data.inputs, sample.noise)) == 1)
    z = sample.collocation_points
    values, slope = values_of(law, z), typical_slope(law, z)
    value, rounding = None, 1e-12 * slope
    if c.is_constraint and values.std() <= 3 * e.drift * slope + 1000 * rounding:
        value = float(values.mean()) if abs(values.mean()) > rounding else 0.0
    is_leaking = c.verdict in (Verdict.APPROXIMATE, Verdict.BALANCED) or any(
        k.criterion is LEAK and k.outcome is Outcome.WAIVED for k in c.checks
    )
    is_leaking &= not is_martingale(c)
    rate, share, error = leak(law, sample, has_rest=is_leaking and not e.is_linear)
    form = form_of(replace(c, law=law), is_leaking, sample, dataset.truncation)
    rivals = [(rival, _drift(bed.image(rival), sample)) for rival in tested.proposal.rivals]
    finding = Finding(
        law=c.law,
        verdict=c.verdict,
        reason="",
        is_constraint=c.is_constraint and not c.is_tied,
        is_kept=is_kept,
        drift=e.drift,
        noise_floor=e.noise_floor,
        drift_bound=e.slow_upper,
        spread=e.spread,
        rate=rate,
        value=value,
        checks=c.checks,
        values=tested.proposal.values,
        errors=tested.proposal.errors,
        leak=(share, error)
        if is_leaking and abs(share) > 2 * error and np.isfinite(share)
        else None,
        is_approximant=form == APPROXIMATION,
        form=form,
        rivals=((c.law, e.drift), *(rival for rival in rivals if np.isfinite(rival[1]))),
        constants=tested.proposal.constants,
        bands=tested.proposal.bands,
        trace=trace_of(law, dataset.data),
    )
    finding = replace(finding, reason=_reason(finding, c))
    if not (c.rate and isinstance(c.law, Expansion) and c.verdict is not Verdict.REJECTED):
        return finding
    finding = replace(finding, balance=c.rate)
    if not (dataset.is_driven and (ledger := bed.ledger)):
        return finding
    supplied = ledger.integrate(bed.image(c.rate.of(c.law)))
    trace = trace_of(law, ledger.dataset.data, supplied=supplied)
    reason = (
        "its rate accounts for its change" if c.holds else "its rate may leave more than noise over"
    )
    # Rivals have no rates of their own, so their drifts could not be compared.
    return replace(finding, reason=reason, leak=None, rivals=finding.rivals[:1], trace=trace)


def _drift(law: Function, sample: Sample) -> float:
    sample = sample.held_out
    own = Residuals.of(law, sample)
    return float(np.sqrt(np.mean(own.weights * own.squares)))


def _reason(finding: Finding, candidate: Candidate) -> str:
    if finding.is_idle and (candidate.evidence.n_runs > 1 or not finding.failure):
        return "it does not differ between runs"
    if candidate.is_tied:
        return "it is steady, but differs between these runs only as the other laws do"
    if is_martingale(candidate):
        return _WANDERS
    if finding.failure:
        return finding.failure.criterion.failure
    if any(check.criterion is TOL for check in finding.checks):
        return "its drift is within tol"
    if finding.has(Outcome.WAIVED):
        return "it leaks, but little over one window"
    if finding.has(Outcome.SOLVER):
        return "its drift is small, and looks like a solver's error"
    return "its drift is within what the data explain"

"""From evidence to a verdict. Every threshold that decides what counts as a law stands here."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from .._data.preparation import FEWEST_TO_HOLD_OUT
from .._data.sample import Sample
from .._functions.expansion import Expansion
from .._functions.function import Function
from .evidence import Evidence

CONSERVED, APPROXIMATE, REJECTED = "conserved", "approximate", "rejected"
STEADY = "it changes steadily with time"
UNPROVEN = "the data are too few or too noisy to rule out a drift"
STANDING = {CONSERVED: 0, APPROXIMATE: 1, REJECTED: 2}

# Where no noise hides it, the error of an integrator or of a fit leaves a true law some drift.
_RESIDUAL = 3e-4
_RESIDUAL_TREND = 1e-4
_RESIDUAL_OF_FIRST_FIT = 1e-3
_RESIDUAL_OF_LATER_FIT = 1.5e-4
_RESIDUAL_OF_ADAM = 2e-2
_OF_NOISE = 0.12  # a fit to noisy data leaves this share of the noise as slow drift
_OF_CORRELATED_NOISE = 3

# Shares of a run's radius.
_DETECTABLE = 0.03  # the data must be good enough to have shown a drift of this size
_NEARLY = 0.2  # per state

_OF_SPREAD = {CONSERVED: 0.15, APPROXIMATE: 0.35}
_LEAK = 0.05  # of the spread, over one window
RUNS_FOR_A_FLEXIBLE_FIT = 8


@dataclass(frozen=True)
class Candidate:
    law: Function
    evidence: Evidence
    verdict: str
    reason: str
    is_constraint: bool = False

    @property
    def is_idle(self) -> bool:
        """Whether it is a constraint that is not counted as a law."""
        return self.is_constraint and self.verdict != CONSERVED


def allowance(
    evidence: Evidence, sample: Sample, residual: float = _RESIDUAL, n_terms: int = 0
) -> float:
    """Return the slow drift that a true law, fitted to these data, may show."""
    noise = min(evidence.noise, 2 * sample.sampling.level)
    estimation = min(2 * (n_terms / max(sample.freedom, 1) / sample.size) ** 0.5, 0.2)
    return max(
        residual * min(sample.sampling.gyration, 1), (_OF_NOISE + estimation) * noise + noise**2
    )


def n_terms(law: Function) -> int:
    """Return a law's number of terms; a network counts as a long expansion."""
    return len(law.basis) if isinstance(law, Expansion) else 1000


def steepness(law: Function) -> float:
    """Return how much a law's degree flatters its drift.

    The power x**n is flat except where it is steep, so its drift over its slope falls like 1 / n
    on any data.
    """
    return max(law.basis.state_degree / 2, 1) if isinstance(law, Expansion) else 3


def is_simple(law: Function, sample: Sample) -> bool:
    """Tell a short formula from a flexible fit, which can follow any flow for a while."""
    if not isinstance(law, Expansion):
        return False
    return law.basis.is_linear or len(law.basis) <= 2 * sample.data.inputs.shape[1] + 2


def correlated_allowance(sample: Sample) -> float:
    """Return the slow drift that errors of measurement could cause, if they last several rows."""
    return _OF_CORRELATED_NOISE * sample.sampling.level * sample.sampling.is_noisy


@dataclass(frozen=True)
class Judge:
    """The rules, for one candidate's circumstances."""

    sample: Sample
    tol: float | None
    is_windowed: bool
    precision: float | None  # the slow drift of the last curved law
    is_predictable: Callable[[Function], bool]

    def __call__(self, law: Function, e: Evidence) -> Candidate:
        is_single, is_short = self.sample.data.n_runs == 1, is_simple(law, self.sample)
        doubt = self._drift_objection(law, e) or self._form_objection(law, e)
        if doubt is None and not is_single:
            if e.spread <= 2 * e.most + e.noise / 2 + 1e-6:
                # A long formula is no constraint: it is merely flat where the data are.
                return Candidate(law, e, REJECTED, "it does not differ between runs", is_short)
            if e.bound > _OF_SPREAD[CONSERVED] * e.spread:
                doubt = "it differs little between runs"
        if self.tol is not None:
            is_within = e.drift <= self.tol and (is_single or e.spread > e.slow)
            doubt = None if is_within else "it exceeds tol"
        if doubt is None:
            reason = "its drift is within " + (
                "what the data explain" if self.tol is None else "tol"
            )
            return Candidate(law, e, CONSERVED, reason, is_single)
        candidate = self._fall_short(law, e, doubt)
        may_leak = self.is_windowed and self.tol is None and candidate.verdict == APPROXIMATE
        if may_leak and is_short and e.bound <= _LEAK * e.spread:
            return Candidate(law, e, CONSERVED, "it leaks, but little over one window")
        return candidate

    def network(self, law: Function, e: Evidence, witness: Candidate) -> Candidate:
        """Judge a network that was trained by gradient descent, starting from `witness`."""
        e = replace(e, failures=witness.evidence.failures)  # its own are no fault of the data
        if witness.verdict != CONSERVED:
            own = self._fall_short(law, e, witness.reason)
            return own if witness.verdict == APPROXIMATE else replace(witness, law=law, evidence=e)
        if self.tol is None:
            holds = e.least <= allowance(e, self.sample, _RESIDUAL_OF_ADAM) + witness.evidence.least
        else:
            holds = e.drift <= self.tol
        if holds:
            return replace(
                witness, law=law, evidence=e, reason="it follows a law that the data confirm"
            )
        return self._fall_short(law, e, "the data hold a law, but the network has not reached it")

    def _drift_objection(self, law: Function, e: Evidence) -> str | None:
        """Return why the candidate is not shown to be constant along runs, if there is a reason."""
        sample, sampling = self.sample, self.sample.sampling
        noise_bias = min(e.noise, sampling.level) ** 2 / 4
        if e.trend > max(
            3 * e.trend_error, _RESIDUAL_TREND * min(sampling.gyration, 1), noise_bias
        ):
            return STEADY
        sharpest = allowance(e, sample, _RESIDUAL_OF_FIRST_FIT) + 1.5 * sampling.noise.max()
        if e.least > self._allowance(law, e):
            may_be_noise = is_simple(law, sample) and e.slow <= correlated_allowance(sample)
            if not may_be_noise or self.is_predictable(law):
                return "it drifts more than noise explains"
            sharpest += correlated_allowance(sample)
        # On a few short arcs, any state that happens to turn there looks constant.
        is_glimpse = sample.data.n_runs < RUNS_FOR_A_FLEXIBLE_FIT and not sampling.is_recurrent
        detectable = _DETECTABLE * sampling.gyration / steepness(law) / (2 if is_glimpse else 1)
        if not e.bound < min(detectable, sharpest):
            return UNPROVEN
        return None

    def _allowance(self, law: Function, e: Evidence) -> float:
        if is_simple(law, self.sample):
            return allowance(e, self.sample)
        residual = _RESIDUAL_OF_FIRST_FIT
        if self.precision is not None:
            # Systems with one curved law often have adiabatic invariants too, so a further
            # flexible fit must do about as well as that law, or very well.
            residual = min(max(_RESIDUAL_OF_LATER_FIT, 5 * self.precision), residual)
        return allowance(e, self.sample, residual, n_terms(law))

    def _form_objection(self, law: Function, e: Evidence) -> str | None:
        """Return why holding on these runs proves nothing, if there is a reason."""
        sampling = self.sample.sampling
        data = self.sample.data
        if (
            data.n_runs < FEWEST_TO_HOLD_OUT
            and np.ptp(data.inputs[:, data.n_states :], axis=0).any()
        ):
            return "so few runs cannot show how it depends on the parameters"
        if is_simple(law, self.sample) or (e.most < 1e-9 and steepness(law) <= 2):
            return None
        if data.n_runs < RUNS_FOR_A_FLEXIBLE_FIT:
            return "it has no short formula, and a few runs can be fitted by chance"
        if not sampling.is_recurrent:
            return "it has no short formula, and runs this short have such integrals in any flow"
        if not sampling.is_resolved and e.drift > 10 * _RESIDUAL:
            return (
                "it has no short formula, and the sampling is too coarse to tell drift from noise"
            )
        return None

    def _fall_short(self, law: Function, e: Evidence, doubt: str) -> Candidate:
        data, gyration = self.sample.data, self.sample.sampling.gyration
        if not e.bound * steepness(law) < _NEARLY * gyration / data.n_states**0.5:
            return Candidate(law, e, REJECTED, "it changes too much along runs")
        if data.n_runs > 1 and e.bound > _OF_SPREAD[APPROXIMATE] * e.spread:
            return Candidate(law, e, REJECTED, "it differs too little between runs")
        return Candidate(law, e, APPROXIMATE, doubt)

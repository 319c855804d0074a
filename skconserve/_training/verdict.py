"""From evidence to a verdict. Every threshold that decides what counts as a law stands here."""

from __future__ import annotations

from dataclasses import dataclass

from .._functions.basis import Expansion
from .._functions.function import Function
from .evidence import Evidence
from .sample import Sample

CONSERVED, APPROXIMATE, REJECTED = "conserved", "approximate", "rejected"

# Shares of a run's radius. The first two leave room for the error of an integrator, or of a
# basis, where there is no noise to hide it.
_RESIDUAL = 3e-4
_RESIDUAL_TREND = 1e-4
_DETECTABLE = 0.03  # the data must be good enough to have shown a drift of this size
_NEARLY = 0.2

_OF_NOISE = 0.12  # slow drift may be this share of the noise, the error of a fit to noisy data
_OF_SPREAD = {CONSERVED: 0.15, APPROXIMATE: 0.4}
_RUNS_FOR_A_FLEXIBLE_FIT = 8


@dataclass(frozen=True)
class Candidate:
    law: Function
    evidence: Evidence
    verdict: str
    reason: str
    is_constraint: bool = False


def allowance(evidence: Evidence, sample: Sample) -> float:
    """Return the slow drift that a true law, fitted to these data, may show."""
    noise = min(evidence.noise_floor, 2 * sample.sampling.level)
    return max(_RESIDUAL * min(sample.sampling.travel, 1), _OF_NOISE * noise + noise**2)


def is_simple(law: Function, sample: Sample) -> bool:
    """Tell a short formula from a flexible fit, which can follow any flow for a while."""
    if not isinstance(law, Expansion):
        return False
    return law.basis.degree == 1 or len(law.basis) <= 2 * sample.data.inputs.shape[1] + 2


def objection(law: Function, evidence: Evidence, sample: Sample) -> str | None:
    """Return why the candidate is not shown to be constant along runs, if there is a reason."""
    e, sampling = evidence, sample.sampling
    harmless = max(_RESIDUAL_TREND * min(sampling.travel, 1), min(e.noise_floor, sampling.level) ** 2 / 4)
    if e.trend > max(3 * e.trend_error, harmless):
        return "it changes steadily with time"
    if e.least > allowance(e, sample):
        return "it drifts more than noise explains"
    if not e.bound < _DETECTABLE * sampling.travel:
        return "the data are too few or too noisy to rule out a drift"
    is_exact = e.most < 1e-9 and isinstance(law, Expansion) and law.basis.degree <= 4
    if is_simple(law, sample) or is_exact:
        return None
    if sample.data.n_runs < _RUNS_FOR_A_FLEXIBLE_FIT:
        return "it has no short formula, and a few runs can be fitted by chance"
    if not sampling.is_recurrent:
        return "it has no short formula, and runs this short have such integrals in any flow"
    if not sampling.is_resolved and e.drift > 10 * _RESIDUAL:
        return "it has no short formula, and the sampling is too coarse to tell drift from noise"
    return None


def judge(law: Function, evidence: Evidence, sample: Sample, tol: float | None) -> Candidate:
    e, is_single = evidence, sample.data.n_runs == 1
    if tol is None:
        doubt, praise = objection(law, e, sample), "noise explains its drift"
    else:
        doubt, praise = None if e.drift <= tol else "its drift exceeds tol", "its drift is within tol"

    if doubt is None and is_single:
        return Candidate(law, e, CONSERVED, "it is constant on the one trajectory", True)
    if doubt is None and (tol is None or e.slow < _DETECTABLE * sample.sampling.travel):
        if e.spread <= 2 * e.most + e.noise_floor / 2 + 1e-6:
            return Candidate(law, e, REJECTED, "it has the same value in every run", True)
    if doubt is None and (e.bound <= _OF_SPREAD[CONSERVED] * e.spread or tol is not None):
        if e.spread > e.slow:
            return Candidate(law, e, CONSERVED, praise)
    if not e.bound < _NEARLY * sample.sampling.travel:
        return Candidate(law, e, REJECTED, "it changes about as much as the states do")
    if not is_single and e.bound > _OF_SPREAD[APPROXIMATE] * e.spread:
        return Candidate(law, e, REJECTED, "it differs too little between runs to be a law")
    return Candidate(law, e, APPROXIMATE, doubt or "it differs little between runs")

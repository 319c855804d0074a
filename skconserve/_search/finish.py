"""Turn the winning trial into a candidate: its shortest form, refitted to all the data."""

from __future__ import annotations

from dataclasses import replace

from .._functions.expansion import Expansion
from .._inference.evidence import Evidence
from .._inference.verdict import (
    CONSERVED,
    REJECTED,
    STANDING,
    STEADY,
    UNPROVEN,
    Candidate,
    allowance,
    correlated_allowance,
    is_simple,
)
from .._library.basis import Basis
from .climb import EXACT, LARGE, Trial
from .examiner import Examiner
from .rayleigh import within_matrix
from .simplify import can_simplify, chance_gain, closure, in_user_units, short_forms, written_law

_COST_OF_BREVITY = 5  # a short form may drift this many times more than the best


def finish(trial: Trial, examiner: Examiner) -> Candidate:
    basis, evidence = trial.law.basis, trial.evidence
    dense = examiner.judge(trial.law, evidence)
    if dense.verdict == REJECTED and not evidence.least <= allowance(evidence, examiner.sample):
        return _in_user_units(dense, trial.law, examiner)

    moments = examiner.moments(basis, held=None)
    law = examiner.best_law(basis, moments, trial.anchor) or trial.law
    if can_simplify(basis) and (len(basis) <= LARGE or dense.verdict == CONSERVED):
        slack = chance_gain(len(basis), evidence, examiner.sample)
        slack = _COST_OF_BREVITY**2 - 1 if trial.is_cliff else slack
        for terms in short_forms(law, moments.quotient(examiner.known.gradients), slack)[:3]:
            short = examiner.judge(_write(terms, evidence, examiner))
            if (
                short.reason == UNPROVEN
                and dense.verdict == CONSERVED
                and _is_as_steady(short.evidence, evidence)
            ):
                short = replace(dense, law=short.law, evidence=short.evidence)
            if _may_replace(short, dense, trial.is_cliff, examiner):
                return short
    return _in_user_units(dense, law, examiner)


def _in_user_units(dense: Candidate, law: Expansion, examiner: Examiner) -> Candidate:
    """Keep the held-out verdict; only the rate, which has the law's units, is measured anew."""
    law = in_user_units(law)
    return replace(dense, law=law, evidence=replace(dense.evidence, rate=examiner.weigh(law).rate))


def _write(terms: Basis, evidence: Evidence, examiner: Examiner) -> Expansion:
    whole, known = closure(terms), examiner.known.gradients
    every, training, held = (
        examiner.moments(whole, part).quotient(known) for part in (None, False, True)
    )
    has_more = len(examiner.sample.data) < 0.9 * len(examiner.dataset.data)
    if has_more and examiner.sample.sampling.is_noisy and len(whole) <= 100:
        rows = examiner.everything
        weights = rows.run_weights(whole.degree)[rows.run] * examiner.usual(rows)
        within = within_matrix(whole, rows, weights, examiner.settings.compute)
        # A bad run that the sample missed, and so could not set aside, must not spoil the law.
        refit = replace(every, within=within)
        if every.level(refit.best()) <= 2 * every.level(every.best()):
            every = refit
    return written_law(
        terms, whole, (every, training, held), chance_gain(0, evidence, examiner.sample)
    )


def _is_as_steady(short: Evidence, dense: Evidence) -> bool:
    """Tell a law whose short form merely leans towards a known law, and so is harder to test."""
    return short.drift <= 1.3 * dense.drift and short.noise <= 6 * short.noise_floor


def _may_replace(short: Candidate, dense: Candidate, is_cliff: bool, examiner: Examiner) -> bool:
    cost = _COST_OF_BREVITY if is_cliff or is_simple(short.law, examiner.sample) else 1
    if short.evidence.slow > 1.2 * cost * dense.evidence.most + 10 * EXACT:
        return False
    if cost == 1 and short.evidence.drift > 1.003 * dense.evidence.drift + 10 * EXACT:
        return False  # blocks average over quick changes, which single rows still show
    # Terms that the noise does not support must not be what hides a leak.
    is_telling = short.is_constraint or (short.reason == STEADY and cost > 1 and not is_cliff)
    if STANDING[short.verdict] > STANDING[dense.verdict] and not is_telling:
        return False
    # Choosing the terms saw the held-out runs, so it may not overturn what those had shown.
    e, sample = dense.evidence, examiner.sample
    was_refuted = e.least > max(2 * allowance(e, sample), correlated_allowance(sample))
    if was_refuted and short.verdict == CONSERVED != dense.verdict:
        return False
    return examiner.is_new(short.law)

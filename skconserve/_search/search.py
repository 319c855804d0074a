"""Find one independent candidate after another, each in the simplest form that holds it."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._inference.verdict import (
    APPROXIMATE,
    CONSERVED,
    REJECTED,
    STANDING,
    Candidate,
    is_simple,
    n_terms,
)
from .._library.nested import law_bases
from .climb import EXACT, LARGE, PROMISING, Climber, Trial, choose, floor
from .examiner import Examiner
from .finish import finish
from .levenberg import RUNS_FOR_A_NETWORK
from .refinement import refine

_START_TERMS = 160  # the basis that a network joins
_MOST_INPUTS = 60


class Search:
    """The search through bases and, where `networks` allows, beyond them."""

    def __init__(self, examiner: Examiner, networks: bool, rng: np.random.Generator) -> None:
        self._examiner, self._networks, self._rng = examiner, networks, rng
        ladder = law_bases(examiner.library, examiner.settings.degree, examiner.sample.freedom // 3)
        self._climber = Climber(ladder, examiner)
        self.losses: list[float] = []

    def run(self, at_least: int) -> list[Candidate]:
        """Return candidates up to the first that closes the search, but `at_least` so many."""
        found = list(self._constraints())
        examiner = self._examiner
        while len(examiner.known) < examiner.sample.data.n_states - 1:
            candidate = self._next()
            if candidate is None:
                break
            found.append(candidate)
            examiner.admit(candidate)
            is_short = is_simple(candidate.law, examiner.sample)
            may_go_on = candidate.verdict == CONSERVED or candidate.is_constraint
            may_go_on |= candidate.verdict == APPROXIMATE and is_short
            if not may_go_on and sum(not c.is_constraint for c in found) >= at_least:
                break
        return found

    def _constraints(self) -> Iterator[Candidate]:
        examiner, data = self._examiner, self._examiner.sample.data
        is_law = data.n_runs == 1 and len(examiner.relations) < data.n_states
        verdict, reason = CONSERVED if is_law else REJECTED, "it has the same value in every row"
        for relation in examiner.relations.values():
            candidate = Candidate(relation, examiner.weigh(relation), verdict, reason, True)
            examiner.admit(candidate)
            yield candidate

    def _next(self) -> Candidate | None:
        trials = self._climber.climb()
        if not trials:
            return None
        trial = choose(trials)
        if trial.evidence.slow < 0.1 * trial.evidence.spread:
            # A junk run that was held out has done no harm yet, but would spoil the refit.
            self._climber.set_aside(trial.evidence.failures)
        candidate = finish(trial, self._examiner)
        if trial.law.basis.has("log") and candidate.verdict != REJECTED:
            candidate = self._prefer_polynomial(candidate, trial)
        is_done = candidate.verdict == CONSERVED and is_simple(candidate.law, self._examiner.sample)
        if is_done or not self._deserves_network(trial):
            return candidate
        return self._refine(candidate, trials)

    def _prefer_polynomial(self, candidate: Candidate, trial: Trial) -> Candidate:
        """A polynomial holds for any sign, so it replaces logarithms if it is no longer."""
        ladder = self._climber.ladder
        for rung in sorted(range(trial.rung + 1, len(ladder)), key=lambda k: ladder[k].degree):
            if ladder[rung].has("log") or ladder[rung].degree > 6 or len(ladder[rung]) > LARGE:
                continue
            other = self._climber.attempt(rung)
            if other and other.evidence.bound <= 2 * trial.evidence.most + EXACT:
                rival = finish(other, self._examiner)
                if (
                    n_terms(rival.law) <= n_terms(candidate.law)
                    and rival.verdict == candidate.verdict
                ):
                    return rival
                if ladder[rung].degree >= 4:
                    break
        return candidate

    def _deserves_network(self, trial: Trial) -> bool:
        e, sample = trial.evidence, self._examiner.sample
        has_data = sample.data.n_runs >= RUNS_FOR_A_NETWORK and sample.freedom >= 500
        if not (self._networks and has_data and sample.sampling.is_recurrent):
            return False
        if trial.is_cliff or e.least <= 2 * floor(e, sample):
            return False
        is_leaky = e.trend > max(3 * e.trend_error, 0.3 * e.slow)
        # Beside a law that is already curved, a loose candidate is most often an adiabatic one.
        reach = 4 * PROMISING if self._examiner.known.precision is None else PROMISING
        return not is_leaky and e.slow < min(reach, e.spread)

    def _refine(self, candidate: Candidate, trials: list[Trial]) -> Candidate:
        small = [trial for trial in trials if len(trial.law.basis) <= _START_TERMS] or trials[:1]
        start, features = choose(small).law, self._examiner.library.network_inputs()
        if len(features) > _MOST_INPUTS or len(start.basis) > LARGE:
            return candidate
        law, losses = refine(start, features, candidate.evidence, self._examiner, self._rng)
        self.losses += losses
        refined = self._examiner.judge(law)
        is_better = refined.evidence.most < candidate.evidence.most / 2
        is_better &= refined.verdict != REJECTED
        is_better &= STANDING[refined.verdict] <= STANDING[candidate.verdict]
        if is_better and self._examiner.is_new(law):
            return refined
        self._networks = candidate.verdict == CONSERVED  # later candidates are only looser
        return candidate

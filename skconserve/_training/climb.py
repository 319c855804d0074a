"""Go up the ladder of bases until one holds a new law."""

from __future__ import annotations

from dataclasses import dataclass

from .._functions.basis import Basis, Expansion
from .compute import to_numpy
from .evidence import Evidence
from .examiner import Examiner
from .sample import Sample
from .spectral import Moments, Quotient
from .verdict import allowance

LARGE = 320  # terms; larger bases are tried only where they may matter
EXACT = 1e-7
GOOD_ENOUGH = 2e-5
PROMISING = 0.04
_CLIFF = 1.5e-4


@dataclass(frozen=True)
class Trial:
    """The best new law in one rung, fitted to the training runs.

    At a cliff the drift has fallen so suddenly that what is left is the data's own error, from
    the integrator that made them.
    """

    rung: int
    law: Expansion
    evidence: Evidence
    is_cliff: bool = False


def best_law(basis: Basis, quotient: Quotient) -> Expansion | None:
    c = quotient.best()
    if not quotient.novelty(c) > 1e-8:
        return None
    return Expansion(basis, to_numpy(c / c.abs().max())[:, None])


def choose(trials: list[Trial]) -> Trial:
    """Return the simplest trial that is about as good as the best."""
    best = min(trial.evidence.most for trial in trials)
    return next(trial for trial in trials if trial.evidence.most <= 1.5 * best)


def floor(evidence: Evidence, sample: Sample) -> float:
    """Return the slow drift below which more effort is wasted."""
    return max(GOOD_ENOUGH, 0.1 * evidence.noise_floor * sample.sampling.is_noisy)


class Climber:
    def __init__(self, ladder: list[Basis], examiner: Examiner) -> None:
        self.ladder, self._examiner = ladder, examiner
        self._moments: dict[int, Moments] = {}

    def attempt(self, rung: int) -> Trial | None:
        basis, examiner = self.ladder[rung], self._examiner
        if rung not in self._moments:
            self._moments[rung] = examiner.moments(basis, held=False)
        law = best_law(basis, self._moments[rung].quotient(examiner.known.gradients))
        return Trial(rung, law, examiner.weigh(law)) if law and examiner.is_new(law) else None

    def climb(self) -> list[Trial]:
        """Climb; if a few runs stand out, see whether they were hiding a law."""
        trials = self._climb()
        for _ in range(2):
            if len(trials) < 2:
                break
            low = [trial for trial in trials if len(trial.law.basis) <= LARGE] or trials
            for best in sorted(low, key=lambda trial: trial.evidence.slow)[:3]:
                if self._was_misled(best):
                    trials = self._climb()
                    break
            else:
                break
        return trials

    def _was_misled(self, trial: Trial) -> bool:
        """Set the trial's stray runs aside, and leave them there if the others gain much by it."""
        examiner = self._examiner
        suspects = sorted({*examiner.strays, *trial.evidence.strays})
        if not len(examiner.strays) < len(suspects) <= max(examiner.sample.data.n_runs // 10, 1):
            return False
        before = examiner.strays, self._moments
        examiner.strays, self._moments = suspects, {}
        retry = self.attempt(trial.rung)
        if retry and retry.evidence.slow < trial.evidence.slow / 3:
            return True
        examiner.strays, self._moments = before
        return False

    def _climb(self) -> list[Trial]:
        trials: list[Trial] = []
        sample = self._examiner.sample
        sampling = sample.sampling
        for rung, basis in enumerate(self.ladder):
            if (
                trials
                and len(basis) > LARGE
                and not self._may_matter(basis, choose(trials).evidence)
            ):
                continue
            trial = self.attempt(rung)
            if trial is None:
                continue
            e = trial.evidence
            previous = min((earlier.evidence.slow for earlier in trials), default=sampling.travel)
            is_noise = e.least <= min(0.3 * allowance(e, sample), 0.1 * e.noise_floor)
            is_noise &= e.noise_floor < 4 * sampling.level  # else it is nearly a known law
            if e.most < EXACT or (is_noise and sampling.is_noisy and sample.size > 1):
                return [trial]
            if e.most < min(_CLIFF, sampling.stride**2 / 2, previous / 1000):
                return [Trial(rung, trial.law, e, is_cliff=True)]
            trials.append(trial)
        return trials

    def _may_matter(self, basis: Basis, best: Evidence) -> bool:
        if best.least <= floor(best, self._examiner.sample):
            return False
        return basis.degree <= 4 or best.slow < min(PROMISING, best.spread)

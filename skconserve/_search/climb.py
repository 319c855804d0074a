"""Go up the ladder of bases until one holds a new law."""

from __future__ import annotations

from dataclasses import dataclass, replace

from .._data.sample import Sample
from .._functions.expansion import Expansion
from .._inference.evidence import Evidence
from .._inference.verdict import RUNS_FOR_A_FLEXIBLE_FIT, allowance, steepness
from .._library.basis import Basis
from .examiner import Examiner
from .rayleigh import Moments

LARGE = 320  # terms; larger bases are tried only where they may matter
EXACT = 1e-7
GOOD_ENOUGH = 2e-5
PROMISING = 0.04
_CLIFF = 1.5e-4
_SMALL = 100
_CLEAR = 0.05  # slow drift over spread


@dataclass(frozen=True)
class Trial:
    """The best new law in one rung, fitted to the training runs.

    At a cliff the drift has fallen so suddenly that what is left is the data's own error, from
    the integrator that made them.
    """

    rung: int
    law: Expansion
    evidence: Evidence
    anchor: Expansion | None
    is_loose: bool  # of high degree and still far from conserved, so of no use to anyone
    is_cliff: bool = False


def _cost(trial: Trial) -> float:
    return trial.evidence.most * steepness(trial.law)


def choose(trials: list[Trial]) -> Trial:
    """Return the simplest trial that is about as good as the best."""
    trials = [trial for trial in trials if not trial.is_loose] or trials
    best = min(map(_cost, trials))
    return next(trial for trial in trials if _cost(trial) <= 1.3 * best)


def floor(evidence: Evidence, sample: Sample) -> float:
    """Return the slow drift below which more effort is wasted."""
    return max(GOOD_ENOUGH, 0.1 * evidence.noise * sample.sampling.is_noisy)


class Climber:
    def __init__(self, ladder: list[Basis], examiner: Examiner) -> None:
        self.ladder, self._examiner = ladder, examiner
        self._moments: dict[int, Moments] = {}

    def attempt(self, rung: int, anchor: Expansion | None = None) -> Trial | None:
        basis, examiner = self.ladder[rung], self._examiner
        if rung not in self._moments:
            self._moments[rung] = examiner.moments(basis, held=False)
        law = examiner.best_law(basis, self._moments[rung], anchor)
        if law is None or not examiner.is_new(law):
            return None
        e = examiner.weigh(law)
        tight = 1e-2 if examiner.sample.data.n_runs >= RUNS_FOR_A_FLEXIBLE_FIT else 1e-3
        return Trial(rung, law, e, anchor, basis.degree > 4 and e.most > tight + e.noise / 2)

    def _best_attempt(self, rung: int, earlier: list[Trial]) -> Trial | None:
        """Try afresh and, where a smaller basis came close, also try to improve on that."""
        leader = min(earlier, key=_cost, default=None)
        is_close = leader is not None and leader.evidence.slow < min(
            4 * PROMISING, leader.evidence.spread
        )
        degree = self.ladder[rung].degree
        # An exact law can appear out of nowhere, but seldom at a high degree in a large basis.
        is_fresh = not is_close or degree <= 4 or len(self.ladder[rung]) <= _SMALL
        trials = [self.attempt(rung)] if is_fresh else []
        if leader and is_close and degree > 2:
            trials.append(self.attempt(rung, leader.law))
        return min(filter(None, trials), key=_cost, default=None)

    def climb(self) -> list[Trial]:
        """Return the one trial that settles the matter, or else all of them."""
        trials: list[Trial] = []
        for rung, basis in enumerate(self.ladder):
            if (
                trials
                and len(basis) > LARGE
                and not self._may_matter(basis, min(trials, key=_cost))
            ):
                continue
            if (trial := self._best_attempt(rung, trials)) is None:
                continue
            if settled := self._settled(trial, trials):
                return [settled]
            if len(basis) <= _SMALL and self._was_misled(trial):
                return self.climb()
            trials.append(trial)
        larger = sorted((t for t in trials if _SMALL < len(t.law.basis) <= LARGE), key=_cost)
        return self.climb() if any(map(self._was_misled, larger[:2])) else trials

    def set_aside(self, runs: list[int]) -> None:
        if not set(runs) <= set(self._examiner.strays):
            self._examiner.strays, self._moments = sorted({*self._examiner.strays, *runs}), {}

    def _settled(self, trial: Trial, earlier: list[Trial]) -> Trial | None:
        """Return the trial if a larger basis could add nothing but length."""
        e, sample = trial.evidence, self._examiner.sample
        sampling = sample.sampling
        is_noise = sampling.is_noisy and sample.size > 1
        is_noise &= e.least <= min(0.3 * allowance(e, sample), 0.1 * e.noise)
        # One that is nearly a known law hides its drift behind noise that the angle amplifies.
        sharpest = sampling.level / sample.size**0.5 * (24 / max(sample.freedom, 1)) ** 0.25
        is_noise &= e.most < 4 * sharpest
        if e.most < EXACT or is_noise:
            return trial
        previous = min((other.evidence.slow for other in earlier), default=sampling.gyration)
        if e.most < min(_CLIFF, sampling.stride**2 / 2, previous / 1000):
            return replace(trial, is_cliff=True)
        return None

    def _was_misled(self, trial: Trial) -> bool:
        """Refit without the worst runs; if a law then shows that they break, set them aside."""
        examiner, retry = self._examiner, trial
        before = examiner.strays, self._moments
        most = max(examiner.sample.data.n_runs // 10, 1)
        for _ in range(2):
            suspects = sorted({*before[0], *retry.evidence.suspects})
            if suspects == examiner.strays or retry.evidence.least <= floor(
                retry.evidence, examiner.sample
            ):
                break
            examiner.strays, self._moments = suspects, {}
            latest = self.attempt(trial.rung, trial.anchor)
            if latest is None or latest.evidence.slow > 0.7 * retry.evidence.slow:
                break
            retry = latest
        examiner.strays, self._moments = before
        e = retry.evidence
        if (
            e.slow >= trial.evidence.slow / 2
            or not len(before[0]) < len({*before[0], *e.failures}) <= most
        ):
            return False
        if e.slow > _CLEAR * e.spread:
            return False
        self.set_aside(e.failures)
        return True

    def _may_matter(self, basis: Basis, best: Trial) -> bool:
        e = best.evidence
        if e.least <= floor(e, self._examiner.sample):
            return False
        return basis.degree <= 4 or e.slow < min(PROMISING, e.spread)

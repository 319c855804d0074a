"""Find one independent candidate after another, each in the simplest basis that holds it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._data.preparation import Dataset
from .._functions.basis import Basis, Expansion
from .._functions.function import Function, gradients_of
from .._geometry.rank import rank
from .compute import to_numpy
from .constraints import linear_constraints
from .evidence import Evidence, Known, weigh
from .ladder import law_ladder, make_vocabulary
from .levenberg import follow
from .refinement import refine
from .sample import Sample, draw_sample
from .settings import Settings
from .simplify import can_simplify, chance_gain, closure, in_user_units, short_forms, written_law
from .spectral import Moments, within_matrix
from .verdict import APPROXIMATE, CONSERVED, REJECTED, Candidate, allowance, judge

_BLOCKS = 10_000
_LARGE = 320  # terms; larger bases are tried only where they may matter
_EXACT = 1e-7
_GOOD_ENOUGH = 2e-5
_CLIFF = 1.5e-4  # a law found this well, and suddenly, is limited by the data's integrator
_PROMISING = 0.04
_MOST_ROUNDS = 14
_STANDING = {CONSERVED: 0, APPROXIMATE: 1, REJECTED: 2}


@dataclass(frozen=True)
class Trial:
    """The best new law in one rung of the ladder."""

    rung: int
    law: Expansion
    evidence: Evidence


class Search:
    def __init__(self, dataset: Dataset, settings: Settings, rng: np.random.Generator) -> None:
        self.dataset, self.settings, self.rng = dataset, settings, rng
        self.sample = sample = draw_sample(dataset.data, dataset.sampling, dataset.is_held, _BLOCKS)
        self.constraints = linear_constraints(sample, dataset.scaling)
        self.words = make_vocabulary(dataset.scaling, dataset.data.inputs, list(self.constraints), (1, -1, 0))
        self.ladder = law_ladder(self.words, settings.degree, sample.freedom // 3)
        self.known = Known.nothing(sample)
        self.losses: list[float] = []
        self.strays: list[int] = []
        self._moments: dict[int, Moments] = {}

    def candidates(self) -> Iterator[Candidate]:
        """Yield constraints, then laws, for as long as the caller wants and more can exist."""
        is_single, d = self.sample.data.n_runs == 1, self.sample.data.n_states
        for relation in self.constraints.values():
            evidence = weigh(relation, self.sample, self.known)
            verdict = CONSERVED if is_single and len(self.constraints) < d else REJECTED
            self.known = self.known.plus(relation, self.sample, is_constraint=True)
            yield Candidate(relation, evidence, verdict, "it has the same value in every row", True)
        while len(self.known) < d - 1 and (candidate := self._next()):
            self.known = self.known.plus(candidate.law, self.sample, candidate.is_constraint)
            yield candidate

    def _next(self) -> Candidate | None:
        trials = self._climb_robustly()
        if not trials:
            return None
        trial = _choose(trials)
        candidate = self._finish(trial)
        if _has_logarithm(trial.law.basis) and candidate.verdict != REJECTED:
            candidate = self._prefer_polynomial(candidate, trial)
        if self._deserves_network(trial):
            candidate = self._refine(candidate, trials)
        return candidate

    def _try(self, rung: int) -> Trial | None:
        basis, sample = self.ladder[rung], self.sample
        if rung not in self._moments:
            self._moments[rung] = Moments(basis, sample, self._used(~sample.is_held), self.settings.compute)
        quotient = self._moments[rung].quotient(self.known.gradients)
        c = quotient.best()
        if not quotient.novelty(c) > 1e-8:
            return None
        law = Expansion(basis, to_numpy(c / c.abs().max())[:, None])
        return Trial(rung, law, weigh(law, sample, self.known)) if self._is_new(law) else None

    def _used(self, blocks: Array) -> Array:
        return blocks & ~np.isin(self.sample.run, self.strays)

    def _is_new(self, law: Function) -> bool:
        every = max(len(self.sample.probes) // 200, 1)
        gradients = gradients_of(law, self.sample.probe_inputs[::every])
        gradients = np.hstack([self.known.gradients[::every], gradients])
        # With very many laws, even orthogonal ones explain less than the threshold each.
        threshold = self.settings.threshold * min(1, 20 / gradients.shape[1])
        return rank(gradients, threshold) > rank(gradients[:, :-1], threshold)

    def _climb(self) -> list[Trial]:
        trials: list[Trial] = []
        for rung, basis in enumerate(self.ladder):
            if trials and len(basis) > _LARGE and not self._deserves(basis, _choose(trials)):
                continue
            trial = self._try(rung)
            if trial and self._settles(trial.evidence, trials):
                return [trial]
            trials += [trial] if trial else []
        return trials

    def _climb_robustly(self) -> list[Trial]:
        """Climb; if a few runs stand out, see whether they were hiding a law."""
        trials = self._climb()
        for _ in range(2):
            if len(trials) < 2 or self._is_at_floor(_choose(trials).evidence):
                break
            low = [trial for trial in trials if trial.law.basis.degree <= 4] or trials
            best = min(low, key=lambda trial: trial.evidence.slow)
            suspects = sorted({*self.strays, *best.evidence.strays})
            if not len(self.strays) < len(suspects) <= max(self.sample.data.n_runs // 10, 1):
                break
            before = self.strays, self._moments
            self.strays, self._moments = suspects, {}
            retry = self._try(best.rung)
            if not retry or retry.evidence.slow > best.evidence.slow / 2:
                self.strays, self._moments = before
                break
            trials = self._climb()
        return trials

    def _settles(self, evidence: Evidence, earlier: list[Trial]) -> bool:
        """Tell whether a larger basis could add nothing but length."""
        e, sampling = evidence, self.sample.sampling
        previous = min((trial.evidence.slow for trial in earlier), default=sampling.travel)
        is_cliff = e.most < min(_CLIFF, sampling.stride**2 / 2, previous / 1000)
        is_noise = sampling.is_noisy and self.sample.size > 1 and e.least <= 0.3 * allowance(e, self.sample)
        return e.most < _EXACT or is_cliff or (is_noise and e.least < 0.1 * e.noise_floor + _EXACT)

    def _is_at_floor(self, evidence: Evidence) -> bool:
        noise = evidence.noise_floor * (self.sample.sampling.is_noisy)
        return evidence.least <= max(_GOOD_ENOUGH, 0.1 * noise)

    def _deserves(self, basis: Basis, best: Trial) -> bool:
        e = best.evidence
        if self._is_at_floor(e):
            return False
        return basis.degree <= 4 or e.slow < min(_PROMISING, e.spread)

    def _deserves_network(self, trial: Trial) -> bool:
        e, sample = trial.evidence, self.sample
        is_allowed = self.settings.method != "spectral" and self.settings.degree is None
        has_data = sample.data.n_runs >= 20 and sample.freedom >= 500 and sample.sampling.is_recurrent
        is_leaky = e.trend > max(3 * e.trend_error, 0.3 * e.slow)
        is_open = not self._is_at_floor(e) and e.least > 1.5 * _GOOD_ENOUGH
        return is_allowed and has_data and is_open and not is_leaky and e.slow < e.spread

    def _judge(self, law: Function, evidence: Evidence) -> Candidate:
        return judge(law, evidence, self.sample, self.settings.tol)

    def _finish(self, trial: Trial) -> Candidate:
        """Judge a trial in its shortest form, then fit that form to all the data."""
        basis, sample, compute = trial.law.basis, self.sample, self.settings.compute
        dense = self._judge(trial.law, trial.evidence)
        is_rejected = dense.verdict == REJECTED and not dense.is_constraint
        if is_rejected and len(basis) > 100:
            return replace(dense, law=in_user_units(trial.law))
        everything = self._used(np.ones_like(sample.is_held))
        quotient = Moments(basis, sample, everything, compute).quotient(self.known.gradients)
        c = quotient.best()
        refitted = Expansion(basis, to_numpy(c / c.abs().max())[:, None])
        forms = short_forms(refitted, quotient, trial.evidence, sample) if can_simplify(basis) else []
        for terms in forms[:3]:
            short = self._write(terms, trial.evidence)
            is_as_good = _STANDING[short.verdict] <= _STANDING[dense.verdict] or short.is_constraint
            if is_as_good and short.evidence.slow <= 5 * trial.evidence.most + _EXACT * 10 and self._is_new(short.law):
                # Choosing terms saw the held-out runs, so it may not overturn what they showed.
                if trial.evidence.least <= 2 * allowance(trial.evidence, sample) or short.verdict != CONSERVED or self.settings.tol:
                    return short
        return replace(dense, law=in_user_units(refitted))

    def _write(self, terms: Basis, evidence: Evidence) -> Candidate:
        sample, compute, whole = self.sample, self.settings.compute, closure(terms)
        training, held = (
            Moments(whole, sample, self._used(part) if self._used(part).any() else part, compute).quotient(self.known.gradients)
            for part in (~sample.is_held, sample.is_held)
        )
        every = Moments(whole, sample, self._used(np.ones_like(sample.is_held)), compute).quotient(self.known.gradients)
        slack = chance_gain(0, evidence, sample)
        law = written_law(terms, whole, (every, training, held), slack)
        return self._judge(law, weigh(law, sample, self.known))

    def _prefer_polynomial(self, candidate: Candidate, trial: Trial) -> Candidate:
        """A polynomial holds for any sign, so it replaces logarithms if it is no longer."""
        for rung, basis in enumerate(self.ladder):
            if rung <= trial.rung or _has_logarithm(basis) or basis.degree > 6 or len(basis) > _LARGE:
                continue
            other = self._try(rung)
            if other and other.evidence.least <= 1.5 * trial.evidence.most + _EXACT:
                rival = self._finish(other)
                if _length(rival.law) <= _length(candidate.law) and rival.verdict == candidate.verdict:
                    return rival
                if basis.degree >= 4:
                    break
        return candidate

    def _refine(self, candidate: Candidate, trials: list[Trial]) -> Candidate:
        start = _choose([trial for trial in trials if len(trial.law.basis) <= 150] or trials[:1])
        words, best = self.words, candidate.evidence
        features = words.pick(words.states + words.parameters + words.logarithms + words.distances)
        if len(features) > 60 or len(start.law.basis) > 500:
            return candidate
        laws = refine(start.law, features, self.sample, self.known, self.settings.compute, self.rng, self.losses)
        weighed = ((law, weigh(law, self.sample, self.known)) for law in laws)
        rounds = (((law, e), e.most) for law, e in weighed)
        goal = max(_GOOD_ENOUGH, 0.1 * best.noise_floor * self.sample.sampling.is_noisy)
        rival = min(best.most / 2, 3 * allowance(best, self.sample))
        title = self.settings.title(f"law {len(self.known) + 1}")
        law, evidence = follow(rounds, _MOST_ROUNDS, rival, goal, title).best
        refined = self._judge(law, evidence)
        standing = _STANDING[refined.verdict] - _STANDING[candidate.verdict]
        is_better = evidence.most < best.most / 2 and standing <= 0 and refined.verdict != REJECTED
        return refined if is_better and self._is_new(law) else candidate


def _choose(trials: list[Trial]) -> Trial:
    """Return the simplest trial that is about as good as the best."""
    best = min(trial.evidence.most for trial in trials)
    return next(trial for trial in trials if trial.evidence.most <= 1.5 * best)


def _has_logarithm(basis: Basis) -> bool:
    return any(feature.kind == "log" for feature in basis.features.items)


def _length(law: Function) -> float:
    return len(law.basis) if isinstance(law, Expansion) else np.inf

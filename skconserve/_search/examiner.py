"""The state that a search for laws carries along, and the questions it asks of a candidate."""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._common import Array
from .._compute import to_numpy
from .._data.preparation import Dataset
from .._data.sample import Sample, draw_sample
from .._data.trajectories import group_mean
from .._functions.expansion import Expansion
from .._functions.function import Function, gradients_of
from .._geometry.rank import rank, reachable
from .._inference.evidence import Evidence, Known, weigh
from .._inference.predictability import is_predictable
from .._inference.verdict import Candidate, Judge
from .._library.basis import Basis
from .._library.nested import make_library, polynomial_ladder
from .._settings import Settings
from .constraints import linear_constraints
from .rayleigh import Moments

_BLOCKS = 10_000


@dataclass
class Examiner:
    dataset: Dataset
    settings: Settings
    strays: list[int] = field(default_factory=list)  # runs of the sample that no fit uses

    def __post_init__(self) -> None:
        self.sample = draw_sample(self.dataset, _BLOCKS)
        self.known = Known.nothing(self.sample)
        scaling, inputs = self.dataset.scaling, self.dataset.data.inputs
        self.relations = linear_constraints(self.sample, scaling)
        self.library = make_library(scaling, inputs, list(self.relations), powers=(1, -1, 0))

    @cached_property
    def everything(self) -> Sample:
        return draw_sample(self.dataset, None)

    def usual(self, sample: Sample) -> Array:
        """Mark the blocks that are not of a stray run."""
        return ~np.isin(sample.source, self.sample.source[self.strays])[sample.run]

    def moments(self, basis: Basis, held: bool | None) -> Moments:
        """Return the sums over held-out blocks, over training blocks, or (None) over both."""
        part = np.ones_like(self.sample.is_held) if held is None else self.sample.is_held == held
        usual = part & self.usual(self.sample)
        return Moments(basis, self.sample, usual if usual.any() else part, self.settings.compute)

    def direction(self, law: Function) -> tuple[Array, Array]:
        """Return the new part of a gradient at the collocation, and its size per run, about 1."""
        novel = self.known.novel_part(gradients_of(law, self.sample.collocation_points)[:, 0])
        slope = np.sqrt(group_mean((novel**2).sum(1), self.sample.run[self.sample.collocation]))
        usual = np.median(slope) + 1e-100
        return novel / usual, np.maximum(slope / usual, 0.1)

    def best_law(self, basis: Basis, moments: Moments, anchor: Function | None) -> Expansion | None:
        """Return the best new law in a basis or, given an anchor, the best version of that one.

        A large basis holds many functions of one law. The eigenproblem picks among them by
        chance, often one that is steep on a few runs; an anchor asks for an even slope instead.
        """
        quotient = moments.quotient(self.known.gradients)
        if anchor is None:
            c = quotient.best()
        else:
            novel, slope = self.direction(anchor)
            c = quotient.nearest(
                moments.mean_slope(novel / slope[self.sample.run[self.sample.collocation], None])
            )
        if not quotient.novelty(c) > 1e-8:
            return None
        return Expansion(basis, to_numpy(c / c.abs().max())[:, None])

    def weigh(self, law: Function) -> Evidence:
        return weigh(law, self.sample, self.known)

    @property
    def rules(self) -> Judge:
        tol, is_windowed = self.settings.tol, self.settings.window is not None
        return Judge(self.sample, tol, is_windowed, self.known.precision, self._is_predictable)

    def judge(self, law: Function, evidence: Evidence | None = None) -> Candidate:
        return self.rules(law, evidence or self.weigh(law))

    def _is_predictable(self, law: Function) -> bool:
        bases = polynomial_ladder(self.library, min(self.sample.freedom // 10, 250))
        return is_predictable(law, self.sample, bases, self.settings.compute)

    def is_new(self, law: Function) -> bool:
        """Tell whether `law` raises the rank, by explained ratio, of the candidates so far."""
        every = max(len(self.sample.collocation) // 200, 1)
        gradients = gradients_of(law, self.sample.collocation_points[::every])
        gradients = np.hstack([self.known.gradients[::every], gradients])
        threshold = reachable(self.settings.threshold, gradients.shape[1])
        return rank(gradients, threshold) > rank(gradients[:, :-1], threshold)

    def admit(self, candidate: Candidate) -> None:
        """Make later candidates differ from this one."""
        is_linear = isinstance(candidate.law, Expansion) and candidate.law.basis.is_linear
        slow = None if is_linear or candidate.is_constraint else candidate.evidence.most
        self.known = self.known.plus(candidate.law, self.sample, candidate.is_constraint, slow)

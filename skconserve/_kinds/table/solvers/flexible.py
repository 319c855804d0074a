"""The solver for laws with no short formula: the lowest mode of ever larger libraries."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...._common import solved
from ...._compute import to_numpy
from ...._data.statistics import limits
from ...._solve.quotient.rayleigh import LEAST_PROJECTED_SHARE
from ...._solve.residuals import Residuals, unbiased_values
from ...._solve.writing.rounding import standard_errors
from ...._terms.basis import Basis
from ...._terms.expansion import Expansion
from ...._terms.frames import written_basis
from ...._terms.function import Function, gradients_of
from ...kind import Proposal
from ..problem import Problem

LARGE = 320  # terms; larger bases are tried only where they may matter
PROMISING = 0.04  # a slow drift that more terms may cure
_GOOD_ENOUGH = 2e-5
_SMALL = 100


@dataclass(frozen=True)
class Validation:
    """A law's slow drift on held-out runs, with confidence limits, and its noise."""

    slow: float
    lower: float
    upper: float
    noise: float

    @property
    def floor(self) -> float:
        """The slow drift below which more effort is wasted."""
        return max(_GOOD_ENOUGH, 0.1 * self.noise)


def validate(problem: Problem, law: Function) -> Validation:
    sample, known = problem.sample.held_out, problem.known
    values, gradients = unbiased_values(known, sample), gradients_of(known, sample.centers)
    new = Residuals.of(law, sample).deflated(np.nan_to_num(values), np.nan_to_num(gradients))
    slow, lower, upper = np.nan_to_num(limits(new.weights * new.slow_squares(), 3), nan=np.inf)
    return Validation(slow, lower, upper, float(np.sqrt(np.mean(new.weights * new.noise))))


def promising(problem: Problem) -> float:
    """Beside a curved law, a loose candidate is most often an adiabatic invariant."""
    return PROMISING if problem.is_linear_so_far else PROMISING / 16


def flexible_fits(problem: Problem) -> Iterator[Proposal]:
    if (law := best_expansion(problem, problem.space.bases)) and not problem.lists_readings(law):
        law, errors = _in_user_units(law), None
        if len(law.basis) <= LARGE:
            errors = standard_errors(problem.ground(problem.space.narrow), law)
        yield Proposal(law, None, errors, frozen=law)


def _in_user_units(law: Expansion) -> Expansion:
    """Rewrite a long expansion, whose largest term gets a 1. High powers stay centred."""
    basis, columns = written_basis(law.basis, from_zero=law.basis.degree <= 4)
    sizes = np.diagonal(columns)
    c = solved(columns / sizes, law.coefficients[:, 0])
    lead = np.abs(c).argmax()
    return Expansion(basis, (c / sizes / (c[lead] / sizes[lead]))[:, None])


def best_expansion(problem: Problem, bases: Sequence[Basis]) -> Expansion | None:
    """Return the smallest fit that is about as good on held-out runs as any."""
    trials: list[tuple[float, Expansion, Validation]] = []
    for basis in bases:
        leader = min(trials, key=lambda trial: trial[0], default=None)
        if leader and leader[2].lower <= leader[2].floor / (1 if len(basis) > _SMALL else 100):
            break
        is_close = leader is not None and leader[2].slow < 4 * PROMISING
        is_costly = len(basis) > LARGE and problem.settings.degree is None
        if leader and is_costly and leader[2].slow > promising(problem) and basis.degree > 4:
            continue
        # An exact law can appear out of nowhere, but seldom at a high degree in a large basis.
        anchors: list[Function | None] = []
        if not is_close or basis.degree <= 4 or len(basis) <= _SMALL:
            anchors.append(None)
        if leader and is_close and basis.degree > 2:
            anchors.append(leader[1])
        for law in filter(None, (_lowest_mode(problem, basis, anchor) for anchor in anchors)):
            validation = validate(problem, law)
            # A high power is flat except where it is steep, which flatters its distance.
            trials.append((validation.upper * max(basis.state_degree / 2, 1), law, validation))
    lowest = min((trial[0] for trial in trials), default=0)
    return next((law for cost, law, _ in trials if cost <= 1.3 * lowest), None)


def _lowest_mode(problem: Problem, basis: Basis, anchor: Function | None) -> Expansion | None:
    """Return the best new law in a basis or, given an anchor, the best version of that one.

    A large basis holds many functions of one law. The eigenproblem picks among them by chance,
    often one that is steep on a few runs; an anchor asks for the same slope on every run instead.
    """
    pencil, (moments, sample) = problem.pencil(basis, True), problem.space.moments(basis, True)
    if anchor is None:
        c = pencil.best()
    else:
        direction, slope = problem.direction(anchor)
        c = pencil.nearest(
            moments.mean_slope(direction / slope[sample.run[sample.collocation], None])
        )
    if not pencil.projected_share(c) > LEAST_PROJECTED_SHARE:
        return None
    return Expansion(basis, to_numpy(c / c.abs().max())[:, None])

"""Propose the shortest sum of each order, test it, and go on beside those that hold."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._common import Array
from .._data.preparation import Dataset
from .._data.sample import Sample
from .._inference.criteria import CHANCE, INDEPENDENCE, LEAK, MISFIT, REST
from .._inference.verdict import Candidate
from .._kinds.grid.blends import Blends
from .._terms.expansion import Expansion
from .._terms.numbers import round_in_turn
from .._terms.products import PER_SYMBOL, PER_TERM, to_basis
from .._terms.splines import Spline
from .._tolerances import DISTANCE_IF_LONG, FLOOR
from .bands import Gauge, squared_errors
from .judging import Court, Profile
from .naming import curve_problem, named
from .quotient import Quotient
from .tally import Monomial, Shape, Splines, Term

_MATTERS = 0.02  # of the liveliest term; a smaller one is too uncertain to fix the scale
_GAIN = 10.0  # in the quotient, for a curve to displace a polynomial
_REFUTED = 3.0  # times the quotient of a free curve, beyond which its name is an imitation


@dataclass(frozen=True)
class Stage:
    """Terms to try, and sets of curves to try beside them if they fall short."""

    title: str
    terms: Sequence[Monomial]
    curves: Callable[[], Sequence[Sequence[Splines]]] = tuple


@dataclass(frozen=True)
class Fit:
    terms: tuple[Term, ...]
    at: Array  # the tally's columns
    c: Array
    quotient: float


@dataclass(frozen=True)
class Found:
    law: Expansion
    terms: tuple[Monomial | Shape, ...]
    vector: Array  # over all the tally's columns
    values: Array  # of the coefficients, before rounding
    errors: Array
    bands: tuple[Array, ...]
    candidate: Candidate
    sample: Sample
    dataset: Dataset

    @property
    def is_steady(self) -> bool:
        return self.candidate.holds or self.candidate.is_constraint

    @property
    def has_curves(self) -> bool:
        return any(isinstance(term, Shape) for term in self.terms)


@dataclass
class Search:
    """On a grid, `blends` give a second opinion on a law. The last two are for atoms: where their
    potentials end, and how many states they have.
    """

    court: Court
    blends: Callable[[Expansion], Blends] | None = None
    n_inputs: int | None = None

    def __post_init__(self) -> None:
        self.found, self.failed = list[Found](), list[Found]()
        self._tally, self._watch = self.court.tally, self.court.settings.watch
        self.is_saturated, self._counted = False, np.zeros(2, int)
        self._passed = list[Found]()  # those too that the blends refuted

    def run(self, stages: Sequence[Stage]) -> None:
        with self._watch.limited():
            for stage in stages:
                self._watch.begin(
                    f"seeking {stage.title}", sum(f.candidate.holds for f in self.found)
                )
                self._tally.add(stage.terms)
                if self._is_saturated(stage):
                    return
                while self._has_room(stage) and self._step(stage):
                    pass

    def _is_saturated(self, stage: Stage) -> bool:
        """Tell whether most new terms add no motion, as when runs show only a few shapes.

        Any few terms then have a steady sum, so nothing can be learned of this order.
        """
        tally, quotient = self._tally, Quotient.of(self._tally, [])
        limit = FLOOR**2 + 2 * (self.court.noise or 0.0) ** 2
        before = self._counted
        lone = sum(quotient.n_steady(tally.places[term], limit) for term in stage.terms)
        steady = quotient.n_steady(tally.columns(stage.terms), limit)
        self._counted = np.array([len(stage.terms) - steady, steady - lone])
        moving, mixed = self._counted - before
        self.is_saturated = bool(before.any() and mixed > moving and self.n_inputs is None)
        return self.is_saturated

    def _has_room(self, stage: Stage) -> bool:
        """Tell whether the laws so far leave anything new to be made of a stage's terms."""
        inside = (set(stage.terms) >= set(found.terms) for found in self._passed)
        return sum(inside) < len(stage.terms) < self._quotient().freedom

    def _step(self, stage: Stage) -> bool:
        """Tell whether a further law of this stage may follow."""
        fit = self._shortest(stage.terms)
        best = self._tested(fit)
        noise, has_curve = self.court.noise or 0.0, any(f.has_curves for f in self.found)
        is_clean = best.is_steady and fit.quotient < (FLOOR / 30) ** 2 + 2 * noise**2
        for curves in () if is_clean or has_curve else stage.curves():
            # A curve of a field holds all of its powers.
            keys = {own.key for own in curves if self.n_inputs is None}
            if not (others := [term for term in stage.terms if {*term.factors} - keys]):
                continue  # nothing would fix the curve's scale
            self._watch.begin("fitting free curves")
            self._tally.add(curves)
            rival = self._shortest([*others, *curves])
            if _GAIN * rival.quotient < fit.quotient or (self.n_inputs and not best.is_steady):
                other = self._with_names(rival)
                if other.is_steady or not best.is_steady:
                    self.failed += [best] * (not best.is_steady)
                    best, fit = other, rival
                if best.is_steady:
                    break
        self._watch.saw(best.candidate.evidence.drift)
        if not best.is_steady:
            self.failed += [best] * (not best.candidate.fails(INDEPENDENCE))
            return False
        self._passed.append(best)
        self.found += [best] * (not (self.blends and self.blends(best.law).refute(best.law)))
        return not best.has_curves or self.n_inputs is None

    def _quotient(self) -> Quotient:
        return Quotient.of(self._tally, [found.vector for found in self._passed])

    def _shortest(self, terms: Sequence[Term]) -> Fit:
        owners, places = list[Term](), list[int]()
        for term in terms:
            own = self._tally.places[term].tolist()
            own = own[: -term.n_fixed] if isinstance(term, Splines) else own
            owners, places = owners + [term] * len(own), places + own
        quotient, owner = self._quotient(), dict(zip(places, owners, strict=True))
        lengths = np.array([*map(_length, owners)])
        anchors = lengths > 0
        if self.n_inputs and not anchors.all():  # atoms are anchored by their kinetic energy
            is_square = self._is_square
            anchors = np.array(
                [isinstance(t, Monomial) and is_square(t.factors[0]) for t in owners]
            )
        at, c = quotient.shortest(np.array(places), lengths, anchors)
        return Fit(tuple(owner[k] for k in at.tolist()), at, c, quotient.value(at, c))

    def _lead(self, fit: Fit) -> tuple[int, float]:
        """Return the term that fixes the scale, and its coefficient.

        That is the highest power without derivatives or, beside a curve, a square with a half.
        """
        parts = np.abs(fit.c) * self._tally.gram.diagonal()[fit.at] ** 0.5
        plain = {k: t.factors for k, t in enumerate(fit.terms) if isinstance(t, Monomial)}
        lively = [k for k in plain if parts[k] >= _MATTERS * parts[[*plain]].max()]
        if len(plain) < len(fit.terms):
            is_square = self._is_square
            squares = [k for k in plain if is_square(plain[k][0])]
            squares = squares or [k for k in lively if len(plain[k]) == 2] or lively
            return squares[0], 0.5
        return max(lively, key=lambda k: (len(plain[k]), -k)), 1.0

    def _with_names(self, fit: Fit) -> Found:
        """Name one curve after another, and keep the names that the rows themselves bear out."""
        free, unnamed = fit, self._tested(fit)
        is_near = unnamed.candidate.evidence.slow < DISTANCE_IF_LONG
        for splines in dict.fromkeys(t for t in fit.terms if isinstance(t, Splines) and is_near):
            self._watch.begin("naming a curve")
            own, lead = self._tally.places[splines], self._lead(fit)[0]
            curve = curve_problem(self._quotient(), fit.at, fit.c, lead, own, splines)
            shapes = named(curve, splines, fit.quotient, self._tally.compute)
            self._tally.add(shapes)
            if shapes and all(shape in self._tally.places for shape in shapes):
                rival = self._shortest(
                    [*dict.fromkeys(t for t in fit.terms if t != splines), *shapes]
                )
                is_sound = rival.quotient < _REFUTED * free.quotient + (FLOOR / 100) ** 2
                fit = rival if is_sound else fit
        found = unnamed if fit is free else self._tested(fit)
        return found if found.is_steady or not unnamed.is_steady else unnamed

    def _tested(self, fit: Fit) -> Found:
        """Round the numbers, make one column of each curve, and judge the result."""
        tally, (lead, first) = self._tally, self._lead(fit)
        values = fit.c * first / fit.c[lead]
        covariance = self._quotient().covariance(fit.at, values, lead)
        errors, numbers = np.sqrt(covariance.diagonal()), values.copy()
        is_curve = np.array([isinstance(term, Splines) for term in fit.terms])
        free = np.array([k for k in np.argsort(is_curve, kind="stable") if k != lead], int)
        own = covariance[np.ix_(free, free)]
        n = int(np.sum(~is_curve[free]))
        numbers[free] = round_in_turn(values[free], own, errors[free], n_rounded=n, recognise=True)
        numbers[lead] = first

        rows: list[tuple[Monomial | Shape, float, float, float]] = []
        bands = []
        for term in dict.fromkeys(fit.terms):
            at = [k for k, other in enumerate(fit.terms) if other == term]
            if isinstance(term, Splines):
                members, known = tally.sums[:, tally.places[term]].mean(0), self._passed
                gauge = Gauge.of(term, members, known, bool(self.n_inputs))
                shape = np.pad(numbers[at], (0, term.n_fixed))
                shape = gauge.without_free(shape) if self.n_inputs else shape
                rows.append((tally.add_curve(term, shape), 1, 1, 0))
                held = np.append(lead, np.array(at)[gauge.held])
                own = squared_errors(self._quotient(), fit.at, values, held)
                bands.append(gauge.band(own[np.ix_(at, at)]))
            else:
                rows.append((term, numbers[at[0]], values[at[0]], errors[at[0]]))
        terms, *figures = zip(*rows, strict=True)
        numbers, values, errors = np.array(figures, float)
        vector = np.zeros(tally.sums.shape[1])
        vector[tally.columns(terms)] = numbers

        is_linear = all(isinstance(t, Monomial) and self._is_linear(t) for t in terms)
        n_constants = len(fit.terms) - 1 + sum(map(_inner_constants, terms))
        earlier = [(found.vector, found.candidate) for found in self._passed]
        profile = Profile(
            n_constants, is_linear, self.n_inputs, rival=self._rival(fit, n_constants)
        )
        verdict = self.court(vector, profile, earlier)
        basis = to_basis([(term.total(tally.medium),) for term in terms], tally.scaling)
        law = Expansion(basis, numbers[:, None])
        if self.blends and verdict[0].fails(CHANCE) and verdict[0].fails_only(CHANCE):
            profile = replace(profile, surprise=self.blends(law).surprise(law))
            verdict = self.court(vector, profile, earlier)
        return Found(law, terms, vector, values, errors, tuple(bands), *verdict)

    def _rival(self, fit: Fit, n_constants: int) -> float:
        """Return the least drift of the densities that were shown to change, up to that length."""
        if not self.blends:
            return np.inf
        is_plain = all(isinstance(term, Monomial) for term in fit.terms)
        is_rough = fit.quotient > self.court.standard.floor**2
        if is_plain and is_rough and self._quotient().has_weak_term(fit.at):
            return 0.0
        shown = (f.candidate.evidence for f in self.failed if f.candidate.fails(LEAK, MISFIT, REST))
        return min((e.slow for e in shown if e.n_constants <= n_constants), default=np.inf)

    def _is_linear(self, term: Monomial) -> bool:
        return len(term.factors) == 1 and not self._is_square(term.factors[0])

    def _is_square(self, key: tuple[int, ...]) -> bool:
        return not self._tally.medium.is_linear(key)


def _length(term: Term) -> float:
    if isinstance(term, Monomial):
        return PER_TERM + PER_SYMBOL * len(term.factors)
    return 0.0


def _inner_constants(term: Term) -> int:
    """A name counts for its function, and for each of its numbers."""
    factors = term.factors if isinstance(term, Shape) else ()
    return sum(1 + len(getattr(f, "constants", ())) for f in factors if not isinstance(f, Spline))

"""Projection pursuit: add to a quadratic one free curve after another, while each pays."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import count, groupby

import numpy as np
import torch

from ...._compute import to_numpy
from ...._solve.quotient.objective import Fit, Ground, Objective
from ...._solve.quotient.projection import (
    Jacobian,
    blank_curve,
    honest,
    polish,
    resolve,
    settle,
    solve,
)
from ...._solve.quotient.pruning import shortest
from ...._solve.regression import triangle
from ...._solve.resolution import (
    LEAP,
    ROWS_PER_NUMBER,
    SIZES,
    STEPS,
    is_at_noise,
    is_complete,
    refined,
)
from ...._solve.selection import eliminate, extend
from ...._terms.features import Identity
from ...._terms.formula import Formula, column_symbol
from ...._terms.products import Product, closure, curves_of, monomials, product, split, term_length
from ...._terms.splines import Spline
from .forms import Group, all_seeds, two_centres
from .guides import Guide
from .screening import Move, Screen
from .vocabulary import Vocabulary

State = tuple[Objective, Fit]
Lot = Sequence[tuple[Formula, Product]]  # forms that get a curve together, each with its factor

_PATIENCE = 2  # steps without a leap; like terms, which gain little alone, enter in one step
_TRIED = 3  # moves that are fitted, among the forms of so many columns
_MOST_ALIKE = 6  # curves that enter together
_MOST_CURVES = 4  # or one for each state; more only imitate a function of several columns
_LEAK = 0.5  # with this share of trend in the residual, curves would only hide a leak
_LEAST_STEP = 50.0  # the length of a curve, as which a shorter step counts
_CLEAR = 1e-7  # a move that leaves this share of the quotient needs no rival
_ALIKE = 1.5  # times a quotient; the loose ends of curves make so much difference
_PROMISING = 0.1  # a move that leaves this share of the quotient may only lack knots


class Pursuit:
    def __init__(self, ground: Ground, vocabulary: Vocabulary) -> None:
        self._ground, self._words, self._labels = ground, vocabulary, count(1)
        self._scaling = ground.columns.sample.scaling

    def steps(self, guides: Iterable[Guide]) -> Iterator[State]:
        """Yield ever closer fits, each with its objective, from one guide after another.

        Steps that bring no leap are allowed only a few times, over all guides together. In a flow
        box any curve gains a little, so the first such step is the last.
        """
        patience = waiting = _PATIENCE - 1 if self._ground.is_flow_box else _PATIENCE
        lowest = np.inf
        for self._guide in guides:
            objective = self._guide.objective
            fit, has_stalled = honest(self._ground, solve(objective, self._words.base)), False
            if fit.quotient < lowest:
                lowest = fit.quotient
                yield objective, fit
            while not has_stalled and waiting > 0 and not is_complete(objective, fit):
                if objective.trend_share > _LEAK:
                    return
                if not _may_pay(objective.lenient(), fit, 0.0):
                    break
                before, (objective, fit) = fit, self._step(objective, fit)
                is_leap = LEAP * fit.quotient < lowest
                has_stalled = LEAP * fit.quotient > before.quotient
                waiting = patience if is_leap else waiting - 1
                # Near an attractor, curves come close to any flow by being flat where the runs are.
                if objective.separation(fit) > 1:
                    waiting -= 1
                    break
                if fit.quotient < lowest:
                    lowest = fit.quotient
                    yield objective, fit
            if waiting <= 0 or _is_last(objective, fit):
                return

    def _step(self, objective: Objective, fit: Fit) -> State:
        """Take the best move that stands up to its own guide; without one, stay."""
        worth = partial(_worth, objective.lenient(), fit)
        children = list(self._children(objective, fit))
        sums = [child for _, child in children[:1] if _is_additive(child) and worth(child) > 1]
        children.sort(key=lambda c: (c[0], worth(c[1])), reverse=True)
        # A leap dwarfs what tells forms apart, so those of the first one's size compete on scores.
        kinds = [(is_last, len(c.terms), len(curves_of(c.terms))) for is_last, c in children]
        alike = [c for (_, c), kind in zip(children, kinds, strict=True) if kind == kinds[0]]
        first = sorted(alike, key=objective.lenient().score)[:1]
        # Curves of single columns add up to a law more often than any of them multiplies.
        first = [c for c in sums if _is_as_good(c, first[0])] or first
        best = [*first, *(c for _, c in children if c is not first[0])]
        settled = (self._settled(objective, c) for c in best[:_TRIED] if worth(c) > 1)
        closer = (state for state in settled if state and state[1].quotient < fit.quotient)
        return next(closer, (objective, fit))

    def _with_curves(self, fit: Fit, curves: Lot) -> Fit:
        """Add blank curves, each times a factor, and with room for the factor's origin."""
        terms, coefficients = list(fit.terms), fit.coefficients.tolist()
        for form, factor in curves:
            curve = Spline.blank(form, SIZES[0], next(self._labels))
            added = closure([product(*factor, curve)])
            terms, coefficients = terms + added, coefficients + [1.0] + [0.0] * (len(added) - 1)
        return Fit(tuple(terms), np.array(coefficients), np.inf)

    def _settled(self, objective: Objective, fit: Fit) -> State | None:
        """Let a close fit be its own guide, give its curves the knots they need, and prune it."""
        is_own = fit.quotient < LEAP * self._guide.objective.distance
        if (state := settle(self._ground, fit) if is_own else (objective, fit)) is None:
            return None
        objective, fit = state
        fit = shortest(objective.lenient(), polish(objective, fit), self._words.base)
        if (finer := refined(objective, fit)) is not fit:
            fit = shortest(objective.lenient(), finer, self._words.base)
        return objective, honest(self._ground, fit)

    def _children(self, objective: Objective, fit: Fit) -> Iterator[tuple[bool, Fit]]:
        """Yield the law with new curves of ever less plain forms, and with more terms.

        Each comes with whether it lacks nothing. In noise, fewer curves of a later form may do too.
        """
        n_curves, most = len(curves_of(fit.terms)), objective.freedom / ROWS_PER_NUMBER / SIZES[0]
        # In a flow box, a curve for every state would follow any flow.
        room = _MOST_CURVES - n_curves
        if not self._ground.is_flow_box:
            room = max(room, self._scaling.n_states - n_curves)
        if room <= 0:
            return
        most = min(most, room + 1) if self._ground.is_flow_box else most
        line = Jacobian.of(objective, fit)
        if ROWS_PER_NUMBER * len(line.rows) > 2 * objective.freedom:
            return
        for lot in self._new_curves(objective, fit, line):
            size = len(lot) + len(curves_of(factor for _, factor in lot if factor not in fit.terms))
            for child in self._variants(objective, fit, lot) if 0 < size < most else ():
                is_done = child.quotient < _CLEAR * fit.quotient or is_complete(objective, child)
                is_last = is_done or is_at_noise(objective, child)
                yield is_last, child
                most = len(curves_of(child.terms)) - n_curves if is_last else most
                if is_done or most <= 1:
                    return
        child = honest(self._ground, self._with_terms(objective.lenient(), fit, line))
        yield child.quotient < _CLEAR * fit.quotient or _is_last(objective, child), child

    def _variants(self, objective: Objective, fit: Fit, lot: Lot) -> Iterator[Fit]:
        """With a curve of each factor beside it, a product can be any function of the law."""
        child = self._child(objective, fit, lot)
        is_product = len(lot) > 2 and curves_of([lot[0][1]])
        if is_product and child.quotient < _PROMISING**2 * fit.quotient:
            plainer = (self._child(objective, fit, [lot[0], single]) for single in lot[1:])
            yield min(plainer, key=objective.score)
        yield child

    def _child(self, objective: Objective, fit: Fit, curves: Lot) -> Fit:
        child = resolve(objective, self._with_curves(fit, curves))
        child = honest(self._ground, polish(objective, child, STEPS, gain=0.1))
        is_lot = len(curves) > 1 and not any(form.fitted for form, _ in curves)
        if is_lot or child.quotient < _PROMISING * fit.quotient:
            child = shortest(objective.lenient(), child, fit.terms) if is_lot else child
            child = honest(self._ground, refined(objective, child))
        return child

    def _new_curves(self, objective: Objective, fit: Fit, line: Jacobian) -> Iterator[Lot]:
        used: list[Group] = [curve.columns for curve in curves_of(fit.terms)]
        seeds = list(all_seeds(self._scaling, self._words, used))
        columns = [seeds[0].form(0, k, "") for k in range(len(seeds[0].groups))]
        yield [(form, ()) for form in columns if form.columns not in used]
        yield [(form, ()) for form in self._guide.forms if not used]
        factors = [*self._words.factors, *dict.fromkeys(t for t in fit.terms if _is_factor(t))]
        # A form of several columns is ranked by what curves of single ones would leave.
        blanks = (blank_curve(objective, Spline.blank(form, SIZES[0], 0)) for form in columns)
        singles = [objective.curve_design(g, objective.columns.term(())) for g in blanks]
        rows = line.rows, torch.cat([line.rows, *singles])
        screens = [Screen(objective, *_frame(known), factors) for known in rows]
        for width, tier in groupby(seeds, key=lambda s: min(s.groups.shape[1], 3)):
            screen = screens[width > 1]
            moves = screen.best_moves(tier, _MOST_ALIKE)
            moves = [move for move in moves if _may_pay(objective.lenient(), fit, move.share)]
            for lot in _lots(moves):
                yield [(move.form(str(next(self._labels))), move.factor) for move in lot]
            powers = [m for m in moves if m.seeds is seeds[0] and _is_power(m.factor)][:2]
            yield from (lot for move in powers for lot in _plainer(move, used))
            yield from (self._two_curves(objective, move, used) for move in powers[:1])
            ellipses = [m for m in moves if m.seeds.is_distance and m.seeds.groups.shape[1] == 2]
            for move in [] if used else ellipses[:1]:
                central = move._replace(start=len(self._words.frames) - 1)
                pairs = two_centres(central.form(str(next(self._labels))))
                yield from ([(form, ()) for form in pair] for pair in pairs)

    def _two_curves(self, objective: Objective, move: Move, used: list[Group]) -> Lot:
        """A power of a column in front of a curve may stand for another curve."""
        form, (j,), n = move.form(""), move.factor[0].columns, len(move.factor)
        other = Formula(column_symbol(0), (j,))
        curve = blank_curve(objective, Spline.blank(other, SIZES[0], next(self._labels)))
        curve = curve.through(lambda t: ((t - self._scaling.center[j]) / np.ptp(t)) ** n)
        return [(form, (curve,)), *((f, ()) for f in (form, other) if f.columns not in used)]

    def _with_terms(self, objective: Objective, fit: Fit, line: Jacobian) -> Fit:
        """Take up plain terms, and further monomials in front of the curves."""
        rests = dict.fromkeys(split(term)[1] for term in fit.terms if curves_of([term]))
        factors = monomials(self._words.variables, 2)
        multiples = (product(*m, *r) for r in rests for m in factors if not _absorbs(r, m))
        pool = [t for t in dict.fromkeys([*self._words.terms, *multiples]) if t not in fit.terms]
        # A function of one plain column is left to a curve, which can then be named.
        pool = [t for t in pool if not (_is_power(t) and t[0].columns[0] < self._scaling.n_states)]
        pool = sorted(pool, key=len)[: objective.freedom // 2]
        own = len(line.rows)
        r = to_numpy(triangle(torch.cat([line.rows, objective.design(pool)]))[0])
        lengths = np.array([0.0] * own + [*map(term_length, pool)])
        kept = extend(objective, r, list(range(own)), lengths)
        added = [pool[k - own] for k in eliminate(objective, r, kept, lengths) if k >= own]
        if len(added) > 2 * self._scaling.n_states:  # so many are a series, and no structure
            return fit
        added = [term for term in closure(added) if term not in fit.terms]
        wider = Fit((*fit.terms, *added), np.pad(fit.coefficients, (0, len(added))), np.inf)
        return polish(objective, resolve(objective, wider), STEPS, gain=0.1)


def _absorbs(curves: Product, monomial: Product) -> bool:
    """A function of a column, times a curve of that column, is just another curve."""
    return any(f.columns == g.columns for f in monomial for g in curves_of([curves]))


def _plainer(move: Move, used: list[Group]) -> Iterator[Lot]:
    """Yield a curve with a lower power in front, and with a bare one beside it, as a potential."""
    form = move.form("")
    yield [(form, move.factor[:1])] if len(move.factor) > 1 else []
    yield [(form, move.factor), (form, ())] if form.columns not in used else []


def _is_power(term: Product) -> bool:
    return len(set(term)) == 1 and isinstance(term[0], Identity)


def _is_factor(term: Product) -> bool:
    return len(curves_of([term])) == 1 and len(term[-1].columns) == 1


def _worth(objective: Objective, fit: Fit, child: Fit) -> float:
    """Return a step's gain per length, since many terms can imitate what one curve is."""
    before, after = (objective.score(f) - f.length for f in (fit, child))
    return float(np.nan_to_num((before - after) / max(child.length - fit.length, _LEAST_STEP)))


def _is_last(objective: Objective, fit: Fit) -> bool:
    return is_at_noise(objective, fit) or is_complete(objective, fit)


def _may_pay(objective: Objective, fit: Fit, share: float) -> bool:
    """Tell whether a curve is worth fitting, if it is to leave this share of the quotient."""
    gain = objective.misfit(fit.quotient) - objective.misfit(share * fit.quotient)
    return bool(gain > term_length(()) * SIZES[0] / 2)


def _is_additive(fit: Fit) -> bool:
    curved = [term for term in fit.terms if curves_of([term])]
    return bool(curved) and all(len(term) == len(term[0].columns) == 1 for term in curved)


def _is_as_good(additive: Fit, other: Fit) -> bool:
    """One curve of a distance or a sum is plainer than a curve of each of its columns."""
    has_factor = any(len(term) > 1 and curves_of([term]) for term in other.terms)
    is_plainer = has_factor or len(curves_of(additive.terms)) <= len(curves_of(other.terms))
    return is_plainer and additive.quotient < _ALIKE * other.quotient


def _lots(moves: Sequence[Move]) -> Iterator[list[Move]]:
    """Yield the best moves, of different templates if there are several, as a start can be poor.

    Like terms gain little alone, so the best one's likes are also tried together.
    """
    firsts = [move for move in moves if move is next(m for m in moves if m.seeds is move.seeds)]
    yield from ([move] for move in (firsts if len(firsts) > 1 else moves)[:_TRIED])
    for first in firsts[:1]:
        alike = [m for m in moves if m.seeds is first.seeds and m.factor == first.factor]
        yield from [alike] if len(alike) > 1 and first.share > 1 / LEAP else ()


def _frame(rows: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """Return an almost orthonormal frame of some rows, and the part of ``[0; 1]`` outside it."""
    r, size = triangle(rows)
    frame = torch.linalg.solve_triangular(r[:-1, :-1], (rows.T / size), upper=True, left=False)
    residual = -(frame @ r[:-1, -1])
    residual[-1] += 1
    return frame, residual

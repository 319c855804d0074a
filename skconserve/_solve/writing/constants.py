"""Fix the constants that the data allow to be natural numbers, or equal to each other."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import sympy

from ..._terms.features import Constant, Feature
from ..._terms.formula import Formula
from ..._terms.function import Function, features_in
from ..._terms.numbers import recognised
from ..._terms.products import (
    PER_CONSTANT,
    curves_of,
    features_of,
    free_constants,
    substitute,
    with_constants,
)
from ..._terms.splines import Spline
from ..._terms.user_terms import USER
from ..quotient.objective import Fit, Objective
from ..quotient.projection import polish, resolve
from .errors import Linearised

# What a constant would be in a textbook's frame.
_NATURAL = {"centre": (0.0,), "slope": (0.0, -1.0, 1.0), "weight": (1.0, 0.0), "rate": (1.0, -1.0)}
_REACH = 3.2  # standard errors; a true natural value is missed once in 700 times
_FURTHEST = 4.5  # and once in 150,000 times at this
_BIAS = 3.0  # times its error, that the knots of a free curve can move a constant


class _Tie(NamedTuple):
    """The constant at `place` becomes `target`, which is a number or another constant."""

    place: int
    target: Constant
    reach: float = _REACH  # the standard errors by which it may move


def with_natural_constants(
    objective: Objective, fit: Fit, precedents: Sequence[Constant] = ()
) -> Fit:
    """`precedents` are the constants of earlier laws."""
    refused: set[tuple[str, float | str]] = set()
    bias = _BIAS if curves_of(fit.terms) else 1
    while (constants := free_constants(fit.terms)) and fit.quotient < np.inf:
        ties = _forecast(objective, fit, precedents, refused)
        if not ties:
            break
        # A forecast is only linear, so if the whole lot fails, the first is tried alone.
        for lot in (ties, ties[:1])[: len(ties)]:
            trial = fit
            for place, target, _ in lot:
                trial = replace(
                    trial, terms=with_constants(trial.terms, {constants[place].name: target})
                )
            trial = polish(objective, resolve(objective, trial))
            slack = (bias * max(tie.reach for tie in lot)) ** 2 - PER_CONSTANT
            if objective.score(trial) < objective.score(fit) + slack + len(lot):
                fit = trial
                break
        else:
            refused.add(_key(constants[ties[0].place], ties[0].target))
    return fit


def _reach(error: float) -> float:
    """Return the standard errors within which a natural value is likelier than any other.

    The `error` is in the constant's unit. The smaller it is, the less likely is it that an
    arbitrary number would lie so near.
    """
    return float(np.clip(np.sqrt(-2 * np.log(np.clip(error, 1e-100, 1))), _REACH, _FURTHEST))


def _key(constant: Constant, target: Constant) -> tuple[str, float | str]:
    return constant.name, target.name or target.value


def _forecast(
    objective: Objective,
    fit: Fit,
    precedents: Sequence[Constant],
    refused: set[tuple[str, float | str]],
) -> list[_Tie]:
    """Tie one constant after another, the plainest tie first, and let the rest follow."""
    line, constants = Linearised.of(objective, fit), free_constants(fit.terms)
    n, free = len(constants), line.free(int(line.sizes[: len(fit.terms)].argmax()))
    share = 1 + objective.floor / (fit.quotient + np.finfo(float).tiny)
    covariance = line.covariance(free)[-n:, -n:] * share / objective.information
    covariance *= _BIAS**2 if curves_of(fit.terms) else 1
    values, floors = line.values[-n:].copy(), line.floors[-n:]
    is_final = not curves_of(fit.terms)  # once the curves have names, more digits will count
    waiting, ties = [k for k in range(n) if constants[k].role != USER], list[_Tie]()
    while True:
        options = []
        for k in waiting:
            others = [constants[i] for i in waiting if i < k]
            error = np.sqrt(abs(covariance[k, k])) + floors[k]
            now = constants[k]._replace(value=float(values[k]))
            for rank, target in _targets(
                now, error if is_final else np.inf, [*precedents, *others]
            ):
                axis = np.eye(n)[k] - [c.name == target.name for c in constants]
                miss = axis @ values - (0 if target.name else target.value)
                doubt = np.sqrt(abs(axis @ covariance @ axis)) + floors[k]
                tie = _Tie(k, target, _reach(doubt / now.unit) if is_final else _REACH)
                if abs(miss) < tie.reach * doubt and _key(now, target) not in refused:
                    options.append((rank, abs(miss) / now.unit, tie, axis, miss))
        if not options:
            return ties
        *_, tie, axis, miss = min(options, key=lambda option: option[:2])
        follow = np.nan_to_num(covariance @ axis / (axis @ covariance @ axis), posinf=0, neginf=0)
        values, covariance = (
            values - follow * miss,
            covariance - np.outer(follow, axis @ covariance),
        )
        waiting.remove(tie.place)
        ties.append(tie)


def _targets(
    constant: Constant, error: float, others: Sequence[Constant]
) -> Iterator[tuple[int, Constant]]:
    """Yield what a constant might be, each with its rank; an earlier law's constant has no name."""
    kind = constant.role.split()[0]
    yield from ((0, Constant(value)) for value in _NATURAL.get(kind, ()))
    if kind == "exponent" and (half := round(2 * constant.value) / 2):
        yield 0, Constant(half)
    for other in others:
        if other.role == constant.role:
            yield 1, other if other.name.rpartition("#")[2] != "known" else Constant(other.value)
    if error < np.inf and (number := recognised(constant.value, error)) is not None:
        yield 2, Constant(number)


def precedents_of(laws: Sequence[Function]) -> list[Constant]:
    """Return the fitted constants of earlier laws, marked as known."""
    features = (f for law in laws for f in features_in(law))
    found = (c._replace(name=f"{c.role}#known") for f in features for c in f.fitted)
    return list(dict.fromkeys(found))


def _signed(form: Formula) -> Formula:
    """A distance with one square left is a linear form, whose curve is fitted anew."""
    return replace(form, formula=form.formula.args[0]) if form.formula.func is sympy.Abs else form


def tidied(fit: Fit) -> Fit:
    """Take the constants that have become 0 or 1 out of the formulas."""
    changes: dict[Feature, Feature] = {}
    for f in features_of(fit.terms):
        if isinstance(f, Spline):
            changes[f] = replace(f, argument=_signed(f.argument.simplified()))
        elif isinstance(f, Formula):
            changes[f] = f.simplified()
    return replace(fit, terms=substitute(fit.terms, changes))

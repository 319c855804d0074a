"""How many knots a law's curves need, and whether the law then lacks anything."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._terms.features import Feature
from .._terms.products import curves_of, substitute
from .._terms.splines import Spline
from .._tolerances import NEAR_CHANGE
from .quotient.objective import Fit, Objective
from .quotient.projection import blank_curve, honest, linear_curves, polish, resolve, settle

SIZES = (9, 14, 21, 32)  # of a curve, in B-splines
_RESOLVED = 1e-13  # a quotient that a wrong structure does not reach
LEAP = 4.0  # a step that cuts the quotient by less has not found what the law lacks
ROWS_PER_NUMBER = 4
STEPS = 5  # of Gauss-Newton, for a move to show its worth
_AT_NOISE = 1.2  # times the quotient that white noise gives, which varies by a twentieth
_SPACING = 5.0  # deviations of the noise; the shortest ripple then passes on 83% of its variance
KNOT_GAIN = 10.0  # from half as many knots again; a smooth curve gains a hundredfold


def refined(objective: Objective, fit: Fit) -> Fit:
    """Return a law whose curves have as many knots as pay for their coefficients."""
    sizes = [len(curve.coefficients) for curve in curves_of(fit.terms)]
    for size in (size for size in SIZES if sizes and size > min(sizes)):
        if ROWS_PER_NUMBER * size * len(sizes) > objective.freedom:
            break
        finer = resolve(objective, _resized(objective, fit, size))
        if any(_is_blurred(objective, curve) for curve in curves_of(finer.terms)):
            break
        finer = polish(objective, finer, STEPS, gain=0.1)
        if objective.score(honest(objective.ground, finer)) + size / 2 < objective.score(fit):
            fit = finer
        elif size > max(sizes):
            break
    return fit


def _is_blurred(objective: Objective, curve: Spline) -> bool:
    """Tell whether the knots allow ripples so short that noise averages them out.

    These earn slope at no cost, and so seem to come closer to the data than the law does.
    """
    spacing = np.median(np.diff(curve.knots[curve.degree : -curve.degree]))
    return bool(spacing < _SPACING * objective.columns.blur(curve.argument))


def is_knot_limited(objective: Objective, fit: Fit) -> bool:
    """Tell whether the last knots have gained so much that only more of them would help."""
    size = min((len(curve.coefficients) for curve in curves_of(fit.terms)), default=0)
    fewer = [n for n in SIZES if n < size]
    if len(fewer) < 2:
        return False
    return (
        resolve(objective, _resized(objective, fit, fewer[-1])).quotient > KNOT_GAIN * fit.quotient
    )


def _resized(objective: Objective, fit: Fit, size: int) -> Fit:
    """Return the same law on curves of `size` B-splines."""
    changes: dict[Feature, Feature] = {}
    for g in curves_of(fit.terms):
        changes[g] = Spline.blank(g.argument, size, g.label)
        if g not in linear_curves(fit.terms):  # the others are fitted afresh
            changes[g] = blank_curve(objective, Spline.blank(g.argument, size, g.label)).through(
                g.curve
            )
    return replace(fit, terms=substitute(fit.terms, changes))


def separates_runs(objective: Objective, fit: Fit) -> bool:
    """Tell whether a fit differs between runs enough to be worth a test."""
    return objective.separation(fit) <= NEAR_CHANGE


def judge_of_terms(objective: Objective, fit: Fit) -> Objective:
    """Return the objective that is to judge a fit's terms.

    Where only the knots limit a fit, a small gain is no sign of a true term.
    """
    return objective if is_complete(objective, fit) else objective.wary()


def is_complete(objective: Objective, fit: Fit) -> bool:
    """Tell whether no further term could be told from the errors of the data or of the knots."""
    return fit.quotient < _RESOLVED or is_knot_limited(objective, fit)


def is_sound(objective: Objective, fit: Fit) -> bool:
    """Tell whether a fit is as close as the law's own structure would be."""
    return fit.quotient < LEAP * (objective.noise + objective.floor) or is_complete(objective, fit)


def is_at_noise(objective: Objective, fit: Fit) -> bool:
    """Tell whether a structure leaves only noise, with its own guide and the knots that it needs.

    A poor guide bends a fit, so any is tried that has come halfway from the guide to the noise.
    """
    limit = max(LEAP * objective.noise, (objective.noise * objective.distance) ** 0.5)
    state = settle(objective.ground, fit) if fit.quotient < limit else None
    own = state and objective.ground.guided(refined(*state))
    return own is not None and own.distance < _AT_NOISE * own.noise

"""Laws with small whole coefficients, such as the totals of elements and the pools of a cascade.

Under noise, the relation between a fast species and the slow ones that it follows is as steady as
a law, and a fit mixes the two. Whole numbers rule the mixtures out.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from scipy.linalg import qr, solve_triangular

from ..._common import TINY, Array
from .space import NullSpace
from .sparse import SHOWN, fitted, pruned

_BEAM = 48  # partial vectors that are kept
_STARTS = np.arange(1.0, 7.0)  # the coefficients that the first column may have
# A coefficient is tried as 0, as 1, and as the three whole numbers nearest to its estimate.
_NEAR, _OFFSETS = np.array([[0, 0, 1, 1, 1], [0, 1, -1, 0, 1.0]])
_PIVOTS = 3  # of a law's largest entries, from each of which a search starts
_USUAL = 5.0  # the deviation of a coefficient of which the data say nothing
# In chi-square: the price of a term, and that of a minus sign besides.
_TERM, _MINUS = 4.0, 14.0
_TIE = 1e-3  # of two equal laws, that of the earlier columns wins
_ANY_ONE = 12.0  # the chi-square that chance may give one number
_JOINS = 6.0  # the chi-square that a species in no law may add by joining the total


def whole_laws(space: NullSpace, guesses: Sequence[Array], tick: Callable[[], None]) -> list[Array]:
    """Return the whole coefficients that fit, in the user's units, the simplest first.

    The search starts from the large entries of `guesses`. It adds those columns that the errors
    could have hidden, which under noise may be any.

    """
    found: dict[bytes, Array] = {}
    tried: set[int] = set()
    for guess in guesses:
        support = np.flatnonzero(guess)
        may_hide = space.is_noise | (space.units * _scale(space, guess) < SHOWN * space.errors)
        at = np.union1d(support, np.flatnonzero(may_hide))
        for pivot in support[np.argsort(-np.abs(guess[support]))[:_PIVOTS]].tolist():
            if space.is_noise and pivot in tried:
                continue
            tick()
            tried.add(pivot)
            scale = abs(guess[pivot]) / space.units[pivot]
            c = np.zeros(len(guess))
            matrix = space.precision[:, at] * space.units[at] * scale
            c[at] = nearest_whole(matrix, int(at.searchsorted(pivot)))
            if _is_likely(space, c):
                c = c * _usual_sign(c) + 0.0
                found[c.tobytes()] = c
                if not space.is_noise:
                    break
    # So many sums with both signs are tried that one fits by chance, if the laws are not whole.
    is_signed = any(guess.min() < 0 < guess.max() for guess in guesses)
    laws = [c for c in found.values() if is_signed or c.min() >= 0]
    laws = sorted(laws, key=lambda c: (c.min() < 0, _merit(space, c)))
    laws = [lifted(c, laws) for c in laws]
    return _completed(space, laws) if space.is_noise else laws


def lifted(c: Array, laws: Sequence[Array]) -> Array:
    """Return c plus whole multiples of other laws, if that leaves it no negative entry."""
    total = c
    for law in (law for law in laws if law.min() >= 0):
        total = total + np.ceil(np.max(-total[law > 0] / law[law > 0], initial=0)) * law
    return total if total.min() >= 0 else c


def _scale(space: NullSpace, vector: Array) -> float:
    """Return the largest coefficient's size in the user's units, by the vector's entries."""
    largest = np.abs(vector).argmax()
    return float(abs(vector[largest]) / space.units[largest])


def prices(values: Array) -> Array:
    """Return minus twice the logarithm of how common each whole coefficient is, beside 0."""
    return np.where(values, _TERM + 4 * np.log(np.abs(values).clip(1)), 0) + _MINUS * (values < 0)


def nearest_whole(matrix: Array, pivot: int) -> Array:
    """Return whole c with a low ``|matrix c / c[pivot]|**2 + sum(prices(c))``.

    This is a beam search. It rounds the best known number first, and the others follow it.
    """
    d = matrix.shape[1]
    free, waiting = np.delete(np.arange(d), pivot), np.ones(d - 1, bool)
    if not len(free):
        return np.ones(1)
    system = np.block([[matrix[:, free], -matrix[:, [pivot]]], [np.eye(d - 1, d) / _USUAL]])
    factor = qr(system, mode="r")[0][: d - 1]
    root = solve_triangular(factor[:, :-1], np.eye(d - 1))  # of the covariance
    means, first, scores = np.outer(_STARTS, root @ factor[:, -1]), _STARTS, prices(_STARTS)
    for _ in free:
        variances = np.einsum("ij,ij->i", root, root)
        j = np.where(waiting, variances, np.inf).argmin()
        options = means[:, [j]].round() * _NEAR + _OFFSETS
        steps, variance = options - means[:, [j]], variances[j] + TINY**0.5
        added = (steps / first[:, None]) ** 2 / variance + prices(options) * (1 + _TIE * j / d)
        total = scores[:, None] + added
        total[(_NEAR > 0) & (options >= 0) & (options <= 1)] = np.inf  # these come twice
        kept, choice = np.unravel_index(np.argsort(total, axis=None)[:_BEAM], total.shape)
        follow = waiting * (root @ root[j]) / variance
        means = means[kept] + np.outer(steps[kept, choice], follow)
        first, scores, waiting[j] = first[kept], total[kept, choice], False
        root = root - np.outer(follow, root[j])
    return np.insert(means[0].round(), pivot, first[0])


def _is_likely(space: NullSpace, c: Array) -> bool:
    """Tell whether whole coefficients fit, and say the same more briefly than fitted ones do."""
    vector, support = c * space.units, np.flatnonzero(c)
    if c.min() < 0 < c.max() and np.abs(c[support]).min() > 1:  # a conversion, such as y = 2.5 x
        return False
    if not space.misfit(vector) < 2 * (len(c) - space.rank) + _ANY_ONE:
        return False
    plain = pruned(space, support)
    errors = fitted(space.precision, np.flatnonzero(plain))[1]
    digits = 2 * np.log1p(2 * np.abs(plain[errors > 0]) / errors[errors > 0]).sum()
    rival = space.misfit(plain) + _TERM * np.count_nonzero(plain) + digits
    return bool(space.misfit(vector) + prices(np.abs(c)).sum() <= rival + _TIE)


def _merit(space: NullSpace, c: Array) -> float:
    return space.misfit(c * space.units) * space.is_noise + float(prices(c).sum())


def _usual_sign(c: Array) -> float:
    """Return the sign of most coefficients, or else that of the first."""
    return float(np.sign(np.sign(c).sum()) or np.sign(c[c != 0][0]))


def _completed(space: NullSpace, laws: list[Array]) -> list[Array]:
    """Return the laws, where one that sums most columns takes in those that no law has.

    A scarce species changes a total by less than the noise, and is likelier in it than not.
    """
    completed = []
    for c in laws:
        is_total = c.min() >= 0 and 2 * np.count_nonzero(c) > len(c)
        for j in np.flatnonzero(~np.any(laws, axis=0)) if is_total else ():
            longer = c + (np.arange(len(c)) == j)
            if space.misfit(longer * space.units) < space.misfit(c * space.units) + _JOINS:
                c = longer
        completed.append(c)
    return completed

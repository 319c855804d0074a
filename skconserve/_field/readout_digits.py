"""Write a fitted function of the laws with only the terms and digits that the data determine."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._common import TINY, Array
from .._data.statistics import SYSTEMATIC
from .._terms.basis import Basis
from .._terms.expansion import Expansion
from .._terms.features import Feature, Features
from .._terms.function import values_of
from .._terms.numbers import PRECISION, digits, round_in_turn, significant

_SHARES = 1, 1 / 4, 1 / 16, 1 / 256  # of the errors, by which numbers may move; tried in turn
_SPOILT = 0.04  # of the squared residual, that rounding may add: 2% of the residual itself
_IDLE = 2.0  # errors; a smaller coefficient is taken for 0
_EXACT = 1e-6  # of the deviation of y; a smaller residual is that of single precision or a solver
_EXTREME = 10  # powers of ten, beyond which a law's own powers could overflow
_EPSILON, _SINGLE = 4 * np.finfo(float).eps, float(np.finfo(np.float32).eps) / 4


def shortest_form(fitted: Expansion, z: Array, y: Array, run: Array) -> Expansion:
    """Return the expansion with the fewest digits that meets y at z as closely as `fitted` does.

    Its basis must hold all that a shift of its features brings in.
    """
    residual = y - values_of(fitted, z)[:, 0]
    squares, resolution = np.mean(residual**2), PRECISION * y.std() + _EPSILON * np.abs(y).max()
    if is_exact := bool(squares < (_EXACT * y.std()) ** 2):
        # The residual is rounding, so a term that is no larger only follows that.
        if (y.astype(np.float32) == y).all():  # spare terms hide the rounding of its largest values
            squares = max(squares, min(_SINGLE * np.abs(y).max(), _EXACT * y.std()) ** 2)
        error, limit = np.sqrt(squares) / _IDLE, 2 * squares
    else:
        error, limit = _error_of_mean(residual, run), (1 + _SPOILT) * squares

    forms = []
    for basis in _plain_bases(fitted.basis):
        design = values_of(Expansion(basis, np.eye(len(basis))), z)
        for share in _SHARES:
            numbers = _rounded(design, y, share * (error + resolution), is_exact)
            if np.mean((y - design @ numbers) ** 2) <= limit + resolution**2:
                used = np.flatnonzero(numbers) if numbers.any() else [basis.terms.index(())]
                forms.append(Expansion(basis.subset(used), numbers[used, None]))
                break
    return min(forms, key=_length, default=fitted)


def _error_of_mean(residual: Array, run: Array) -> float:
    """Return a standard error, in which what the rows of a run miss in common counts only once."""
    n, squares = len(residual), np.mean(residual**2)
    common = np.sum(np.bincount(run, residual) ** 2) / n**2
    return float(np.sqrt(np.clip(common, squares / n, squares / min(SYSTEMATIC, n))))


def _plain_bases(basis: Basis) -> Iterator[Basis]:
    """Yield the same terms in the features' own units: about 0, and about round centres."""

    def plain(feature: Feature, is_centred: bool) -> Feature:
        power = round(np.log10(feature.size))
        is_far = is_centred and abs(feature.shift) > feature.size
        return replace(
            feature,
            shift=significant(feature.shift, feature.size / 2) if is_far else 0.0,
            size=float(f"1e{power}") if abs(power) > _EXTREME else 1.0,
        )

    for is_centred in (False, True):
        items = tuple(plain(feature, is_centred) for feature in basis.features.items)
        yield Basis(Features(basis.features.scaling, items), basis.terms)


def _rounded(design: Array, y: Array, error: float, is_exact: bool) -> Array:
    """Return rounded least-squares coefficients, with 0 for those that are not needed.

    `error` is that of a constant fitted to y.
    """
    sizes, n = np.abs(design).max(0) + TINY, len(y)
    frame, triangle = np.linalg.qr(design / sizes)
    numbers, kept = np.zeros(len(sizes)), np.arange(len(sizes))
    target = frame.T @ y
    while len(kept):
        inverse = np.linalg.pinv(triangle[:, kept], _EPSILON) / sizes[kept, None]
        values, errors = inverse @ target, error * n**0.5 * np.linalg.norm(inverse, axis=1) + TINY
        if (strengths := np.abs(values) / errors).min() > _IDLE:
            # A far origin of y leaves rounding errors, which one correction takes off.
            values += inverse @ (frame.T @ (y - design[:, kept] @ values))
            covariance, floor = inverse @ inverse.T, _EPSILON * np.abs(values)
            # Rounding within half an error adds only a few percent to that error.
            numbers[kept] = round_in_turn(values, covariance, errors / 2, floor, recognise=is_exact)
            break
        kept = np.delete(kept, strengths.argmin())
    return numbers


def _length(form: Expansion) -> int:
    """Return the number of terms, plus the digits of the coefficients and the centres."""
    shifts = [form.basis.features.items[k].shift for term in form.basis.terms for k in set(term)]
    return len(form.basis) + sum(map(digits, [*form.coefficients[:, 0].tolist(), *shifts]))

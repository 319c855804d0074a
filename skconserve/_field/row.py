"""One state's equation as a regression whose terms may hold free curves and fitted constants."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Sequence
from dataclasses import replace

import numpy as np

from .._common import TINY, Array
from .._compute import to_numpy
from .._solve.quotient.objective import Fit
from .._solve.quotient.projection import Jacobian
from .._solve.regression import RESOLUTION, Tabulated, gram_root, unit_rows
from .._solve.resolution import KNOT_GAIN
from .._solve.selection import Choice, select
from .._terms.features import Feature, Identity
from .._terms.formula import of_column
from .._terms.products import PER_CONSTANT, PER_SYMBOL, Product, curves_of, features_of, product
from .._terms.splines import DEGREE, Spline, place_knots
from .coefficients import polished
from .sparse import Selector

_MOST_SPLINES, _FEWEST_SPLINES = 24, 8  # of a free curve
_WINDOWS_PER_SPLINE = 6
_SPANNED = 1e-10  # of a unit column's square; a curve that leaves less of a term holds that term


def new_functions(terms: Iterable[Product], old: Collection[Feature]) -> list[Feature]:
    """Return the features of some terms that are neither plain columns nor among the `old`."""
    return [f for f in features_of(terms) if not (f in old or isinstance(f, Identity))]


def functions_length(functions: Iterable[Feature]) -> float:
    """Return the description length of functions, which is paid once however often they occur."""
    return sum(PER_SYMBOL * f.length + PER_CONSTANT * len(f.fitted) for f in functions)


class Row:
    """The `CurvedRegression` of the velocity of state j.

    The `old` features are the libraries' and the laws'. Any other is a ratio or a name, which may
    be multiplied by the `factors`. A fit's `quotient` is its squared residual, as a share of the
    velocity's square.
    """

    exact = RESOLUTION

    def __init__(
        self, selector: Selector, j: int, old: Collection[Feature], factors: Sequence[Product]
    ) -> None:
        self._selector, self._j, self._old, self._factors = selector.only(j), j, old, factors
        self.freedom, self.compute = selector.freedom, selector.compute
        self.scaling = selector.dataset.scaling
        self.n_inputs = len(self.scaling.scale)
        self._target = to_numpy(self._selector.targets[0])

    def misfit(self, squares: Array | float, n_numbers: Array | int = 0, /) -> Array:
        return self._selector.misfit(squares, n_numbers)

    def solved(self, terms: Sequence[Product]) -> Fit:
        """Return the least-squares fit on some terms, as they are, to the unit target."""
        columns, norms = map(to_numpy, unit_rows(self._selector.design(terms or [()])))
        c, squares = self._least_squares(columns)
        return Fit(tuple(terms or [()]), np.nan_to_num(c / norms), squares)

    def velocities(self, fit: Fit) -> Array:
        """Return the velocity that a fit gives at each of the windows' points."""
        windows = self._selector.windows
        size = np.sqrt(windows.reliability @ windows.velocity[:, self._j] ** 2)
        return size * fit.coefficients @ self._selector.at_points(fit.terms)

    def fitted(self, terms: Sequence[Product]) -> Fit:
        """Return the best fit on some terms and on multiples of their new functions."""
        new = new_functions(terms, self._old)
        if not new:  # the libraries have had their turn at such terms
            return Fit(tuple(terms), np.zeros(len(terms)), np.inf)
        supports = [*[[]] * self._j, terms]
        terms = polished(supports, self._selector.windows, self.scaling, self.compute)[-1]
        new = new_functions(terms, self._old)
        multiples = (product(*factor, f) for f in new for factor in self._factors)
        offered = list(dict.fromkeys([*terms, *multiples, *self._factors]))
        return self.solved(self._selector.knowing(new).select(offered, [terms]).supports[0])

    def merit(self, fit: Fit) -> float:
        """Return an equation's description length; infinite if it holds a free curve."""
        new = new_functions(fit.terms, self._old)
        if any(isinstance(f, Spline) for f in new):
            return np.inf
        length = self._selector.knowing(new).lengths(fit.terms).sum() + functions_length(new)
        return float(self.misfit(fit.quotient) + length)

    def prefers_curves(self, fit: Fit, curves: Sequence[Product]) -> bool:
        """Return False, since an equation is only ever written in closed form."""
        return False

    def linearised(self, fit: Fit) -> Jacobian:
        """Return the Jacobian of a fit that `with_free_curve` gave, whose constants are fixed."""
        design = self._selector.design(fit.terms).nan_to_num(0, 0, 0)
        *factor, curve = fit.terms[-1]
        assert isinstance(curve, Spline)
        splines = self.compute.tensor(self._spline_design(curve, tuple(factor)))
        residual = self.compute.tensor(fit.coefficients) @ design - self._selector.targets[0]
        return Jacobian(design, {curve: splines}, design[:0], residual)

    def is_knot_limited(self, fit: Fit) -> bool:
        *plain, (*factor, curve) = fit.terms
        assert isinstance(curve, Spline)
        size = max(2 * len(curve.coefficients) // 3, DEGREE + 1)  # the fewest make one polynomial
        coarser = self._blank(curve.columns[0], size)
        return self._with_curve(plain, tuple(factor), coarser).quotient > KNOT_GAIN * fit.quotient

    def with_free_curve(self, plain: Sequence[Product]) -> Fit | None:
        """Return the best fit on a few of `plain` and, last, a factor times a curve of one state.

        There is none if the windows are too few for a curve, or no state could have one.
        """
        size = min(_MOST_SPLINES, self.freedom // _WINDOWS_PER_SPLINE)
        if size < _FEWEST_SPLINES:
            return None
        plain = [term for term in plain if not curves_of([term])]  # a law's curves have no name
        columns = np.vstack([to_numpy(unit_rows(self._selector.design(plain))[0]), self._target])
        products, lengths = columns @ columns.T, self._selector.lengths(plain)
        factors = [term for term in plain if len(term) <= 1]
        best, lowest, values = None, np.inf, self._selector.at_points(factors)
        for i in self._curved_states():
            curve = self._blank(i, size)
            splines = self._splines(curve)
            for factor, own in zip(factors, values, strict=True):
                if any(i in f.columns for f in factor):  # the curve would absorb it
                    continue
                along = columns @ np.linalg.qr(self._over_windows(splines * own[:, None]).T)[0]
                score, kept = self._beside(products - along @ along.T, lengths)
                score += PER_SYMBOL * len(factor)
                if score < lowest:
                    best, lowest = ([plain[k] for k in kept], factor, curve), score
        return None if best is None else self._with_curve(*best)

    def _curved_states(self) -> list[int]:
        """Return the states that may have a curve: those that vary, and are no angles."""
        spans = np.ptp(self._selector.windows.points[:, : self.scaling.n_states], axis=0)
        return [i for i, span in enumerate(spans) if span > 0 and i not in self.scaling.angles]

    def _blank(self, i: int, size: int) -> Spline:
        t = self.scaling.restore(self._selector.windows.points)[:, i]
        return Spline(of_column(lambda u: u, i), place_knots(t, size), (0.0,) * size)

    def _spline_design(self, curve: Spline, factor: Product) -> Array:
        """Return the columns of a curve's B-splines times a factor: (B-splines, windows)."""
        return self._over_windows(self._splines(curve) * self._selector.at_points([factor]).T)

    def _splines(self, curve: Spline) -> Array:
        """Return a curve's B-splines at the windows' points: (points, B-splines)."""
        x = self.scaling.restore(self._selector.windows.points)
        return curve.basis(curve.argument.values(x))

    def _over_windows(self, values: Array) -> Array:
        """Return the weighted columns (n, windows) of functions with these values (points, n)."""
        windows = self._selector.windows
        return (windows.matrix @ values).T * np.sqrt(windows.reliability)

    def _beside(self, products: Array, lengths: Array) -> Choice:
        """Return the best terms, given the Gram matrix of what a curve leaves of all columns."""
        left = products.diagonal().clip(RESOLUTION)
        at = np.flatnonzero(left[:-1] > _SPANNED)
        root = gram_root(products[np.ix_([*at, -1], [*at, -1])])
        information = self._selector.information
        regression = Tabulated(root[:-1], root[-1], information, RESOLUTION / left[-1])
        ((score, kept),) = select(regression, range(len(at)), lengths[at], exchanges=False)
        return Choice(score + information * np.log(left[-1]), [int(at[k]) for k in kept])

    def _with_curve(self, plain: Sequence[Product], factor: Product, blank: Spline) -> Fit:
        """Return the least-squares fit on some terms and on a factor times a curve."""
        rows = self._spline_design(blank, factor)
        if plain:
            rows = np.vstack([np.nan_to_num(to_numpy(self._selector.design(plain))), rows])
        norms = np.linalg.norm(rows, axis=1) + TINY
        c, squares = self._least_squares(rows / norms[:, None])
        own, shape = np.split(c / norms, [len(plain)])
        curve = replace(blank, coefficients=tuple(shape.tolist()))
        return Fit((*plain, (*factor, curve)), np.append(own, 1), squares)

    def _least_squares(self, columns: Array) -> tuple[Array, float]:
        """Return the best coefficients of some unit columns, and their squared residual."""
        c = np.linalg.lstsq(columns.T, self._target, rcond=None)[0]
        return c, float(np.sum((c @ columns - self._target) ** 2))

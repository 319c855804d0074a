"""One curve of a law: a free one with its confidence band, or one that many bodies share."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np
import sympy

from .._common import Array, counted
from .._continua.law import Extensive
from .._estimators.lookup import final_laws
from .._report import continua
from .._report.curves import named_curves, shared_functions
from .._report.findings import Discovery
from .._report.formulas import as_text, input_symbols, printable
from .._terms.function import Function
from ._axes import LEARNED, axes, label, literal

_POINTS = 200
_ERRORS = 2  # standard errors on either side


def _has_potential(law: Function, names: list[str]) -> bool:
    """Tell whether a law has a free curve, or a function of the distance between members."""
    if isinstance(law, Extensive):
        return any(continua.curves(law))
    is_shared = any(member.noun != "site" for member, *_ in shared_functions(law))
    return is_shared or bool(named_curves(law, input_symbols(law, names)))


def _first_with_a_curve(discovery: Discovery) -> int:
    """Return a candidate's place. What a momentum sums over its sites is no curve."""
    laws, names = [finding.law for finding in discovery.findings], discovery.model.names
    potentials = (k for k, law in enumerate(laws) if _has_potential(law, names))
    bent = (
        k for k, law in enumerate(laws) if any(_is_bent(f) for _, f, _ in shared_functions(law))
    )
    return next(chain(potentials, bent), 0)


def _is_bent(function: sympy.Expr) -> bool:
    return any(function.diff(symbol).free_symbols for symbol in function.free_symbols)


def _of_sum(law: Extensive, bands: tuple[Array, ...], place: int, curve: int) -> tuple[Any, ...]:
    curves = list(continua.curves(law))
    if curve not in range(len(curves)):
        raise ValueError(
            f"curve={curve} does not exist: law {place} has {counted(len(curves), 'curve')}."
        )
    argument, name, span, function = curves[curve]
    t, band = np.linspace(*span, _POINTS), bands[curve] if curve < len(bands) else np.zeros(2)
    errors = np.interp(t, np.linspace(*span, len(band)), band)
    return t, function(t), errors, [as_text(argument), printable(name)]


class CurveDisplay:
    """A free curve of a law, such as the ``g(r)`` that `summary` shows, over its data.

    The band is two standard errors wide on either side. A curve that is only added to a law is
    fixed only up to a constant, and its band is that of its shape. A potential between atoms is
    set to 0 for far pairs. The band does not cover the error of a solver that made the data, nor
    detail that is finer than the curve's knots.

    In a law of many bodies it also draws a function that has a name, such as the pair potential.
    That is for members of weight 1, and has no band. For atoms in a box there is a curve for each
    pair of species, and several can be drawn on one `ax`.

    Parameters
    ----------
    argument, values, errors : ndarray of shape (n_points,)
        The curve and its standard error.
    names : list of two str
        The labels of the axes.

    Attributes
    ----------
    ax_ : matplotlib Axes
    figure_ : matplotlib Figure
    line_ : matplotlib Line2D
    band_ : matplotlib PolyCollection
    """

    def __init__(self, argument: Array, values: Array, errors: Array, names: list[str]) -> None:
        self.argument = argument
        self.values = values
        self.errors = errors
        self.names = names

    @classmethod
    def from_estimator(
        cls, estimator: Any, *, law: int | None = None, curve: int = 0, ax: Any = None
    ) -> CurveDisplay:
        """Plot a free curve of a candidate.

        Parameters
        ----------
        estimator : estimator or Pipeline
            A fitted discoverer or regressor.
        law : int, default=None
            The candidate's place in ``candidates_``, where the kept laws come first. By default
            it is the first that has a curve.
        curve : int, default=0
            The curve's place among those that `summary` lists for the candidate. The named
            functions of pairs, of bonds and of sites follow the free curves, in that order.
        ax : matplotlib Axes, default=None

        Returns
        -------
        display : CurveDisplay
        """
        result = final_laws(estimator)[0]._result
        findings, names = result.findings, result.model.names
        law = _first_with_a_curve(result) if law is None else law
        if law not in range(len(findings)):
            raise ValueError(
                f"law={law} does not exist: the model has {counted(len(findings), 'candidate')}."
            )
        finding = findings[law]
        if isinstance(finding.law, Extensive):
            return cls(*_of_sum(finding.law, finding.bands, law, curve)).plot(ax)
        curves = named_curves(finding.law, input_symbols(finding.law, names))
        shared = shared_functions(finding.law)
        if curve not in range(len(curves) + len(shared)):
            others = f" and {counted(len(shared), 'shared function')}" * bool(shared)
            raise ValueError(
                f"curve={curve} does not exist: law {law} has "
                f"{counted(len(curves), 'free curve')}{others}. LawDisplay draws any law."
            )
        if curve >= len(curves):
            member, written, function = shared[curve - len(curves)]
            t = np.linspace(*member.span, _POINTS)
            return cls(t, function(t), np.zeros(_POINTS), [member.label, as_text(written)]).plot(ax)
        (spline, call, argument), band = curves[curve], finding.bands[curve]
        t = spline.nodes(_POINTS)
        errors = np.interp(t, spline.nodes(len(band)), band)
        variable = dict.fromkeys(map(as_text, (call.args[0], argument)))
        return cls(t, spline.curve(t), errors, [" = ".join(variable), as_text(call)]).plot(ax)

    def plot(self, ax: Any = None) -> CurveDisplay:
        """Draw on `ax`, or in a new figure, and return this display."""
        self.ax_ = ax = axes(ax)
        self.figure_, reach = ax.figure, _ERRORS * self.errors
        colour, name = f"C{len(ax.lines)}" if ax.lines else LEARNED, literal(self.names[1])
        (self.line_,) = ax.plot(self.argument, self.values, color=colour, linewidth=1, label=name)
        low, high = self.values - reach, self.values + reach
        self.band_ = ax.fill_between(self.argument, low, high, color=colour, alpha=0.25, lw=0)
        band = f"two standard errors (typically {np.median(reach):.1g})"
        has_band = len(ax.lines) == 1 and bool(reach.any())  # curves may share their axes
        names = [line.get_label() for line in ax.lines]
        ax.legend([*ax.lines, *[self.band_] * has_band], [*names, *[band] * has_band])
        label(ax, *self.names)
        return self

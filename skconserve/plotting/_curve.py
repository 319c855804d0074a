"""One curve of a law: a free one with its confidence band, or one that many bodies share."""

from __future__ import annotations

from itertools import chain
from typing import Any

import numpy as np
import sympy

from .._common import Array, counted
from .._estimators.lookup import final_laws
from .._report.columns import input_symbols
from .._report.curves import named_curves, shared_functions
from .._report.findings import Discovery
from .._report.formulas import as_text, printable
from .._terms.function import Function
from ._axes import LEARNED, axes, label, literal

_POINTS = 200
_ERRORS = 2  # standard errors on either side


def _has_potential(law: Function, names: list[str]) -> bool:
    """Tell whether a law has a free curve, or a function of the distance between members."""
    is_shared = any(
        f.variable.noun in ("pair", "bond") or f.is_captioned for f in shared_functions(law)
    )
    return is_shared or bool(named_curves(law, input_symbols(law, names)))


def _first_with_a_curve(discovery: Discovery) -> int:
    """Return a candidate's place. What a momentum sums over its sites is no curve."""
    laws, names = [finding.law for finding in discovery.findings], discovery.model.names
    potentials = (k for k, law in enumerate(laws) if _has_potential(law, names))
    bent = (
        k for k, law in enumerate(laws) if any(_is_bent(f.formula) for f in shared_functions(law))
    )
    return next(chain(potentials, bent), 0)


def _is_bent(function: sympy.Expr) -> bool:
    return any(function.diff(symbol).free_symbols for symbol in function.free_symbols)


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
        curves = named_curves(finding.law, input_symbols(finding.law, names))
        shared = shared_functions(finding.law)
        if curve not in range(len(curves) + len(shared)):
            others = f" and {counted(len(shared), 'shared function')}" if shared else ""
            raise ValueError(
                f"curve={curve} does not exist: law {law} has "
                f"{counted(len(curves), 'free curve')}{others}. LawDisplay draws any law."
            )
        if curve >= len(curves):
            function = shared[curve - len(curves)]
            labels = [
                function.variable.label,
                function.variable.caption or as_text(function.formula),
            ]
            return cls(
                *function.sampled(_POINTS), np.zeros(_POINTS), [*map(printable, labels)]
            ).plot(ax)
        named, band = curves[curve], finding.bands[curve]
        t, values = named.sampled(_POINTS)
        errors = np.interp(t, named.curve.nodes(len(band)), band)
        variable = dict.fromkeys(map(as_text, (named.call.args[0], named.argument)))
        labels = [" = ".join(variable), printable(named.caption) or as_text(named.call)]
        return cls(t, values, errors, labels).plot(ax)

    def plot(self, ax: Any = None) -> CurveDisplay:
        """Draw on `ax`, or in a new figure, and return this display."""
        self.ax_ = ax = axes(ax)
        self.figure_, reach = ax.figure, _ERRORS * self.errors
        colour, name = f"C{len(ax.lines)}" if ax.lines else LEARNED, literal(self.names[1])
        (self.line_,) = ax.plot(self.argument, self.values, color=colour, linewidth=1, label=name)
        low, high = self.values - reach, self.values + reach
        self.band_ = ax.fill_between(self.argument, low, high, color=colour, alpha=0.25, lw=0)
        band = f"two standard errors (typically {np.median(reach):.1g})"
        handles, names = [*ax.lines], [line.get_label() for line in ax.lines]
        if len(ax.lines) == 1 and reach.any():  # curves may share their axes
            handles, names = [*handles, self.band_], [*names, band]
        ax.legend(handles, names)
        label(ax, *self.names)
        return self

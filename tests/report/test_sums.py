"""Sums over a grid or atoms are reported as other terms are, also beside parameters and drives."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure

from skconserve import load
from skconserve._data.drives import SMOOTH, Drives
from skconserve._data.scaling import Scaling
from skconserve._inference.rates import Rate
from skconserve._inference.verdict import Verdict
from skconserve._report.formulas import abridged, formula
from skconserve._report.latex import as_latex
from skconserve._terms.expansion import Expansion
from skconserve._terms.features import Identity
from skconserve._terms.formula import Formula, column_symbol, inverse, of_column
from skconserve._terms.products import to_basis
from skconserve._terms.totals import Total, Variable, monomial, repeated
from skconserve.plotting import CurveDisplay

STORED = Path(__file__).parent.parent / "stored/format_5"
ONE_COLUMN = Scaling(np.ones(1), np.ones(1), np.zeros(1), 2 * np.ones(1), 0, [], [])
U, U_X = (0, 0), (0, 1)
u, u_x, c, f, x = sympy.symbols("u u_x c f x")


class Bench:
    """A stored fit with a parameter c and a drive f added, which reports whatever it is given."""

    def __init__(self, name):
        self.estimator = load(STORED / f"{name}.skc")
        old = self.estimator._result.model
        drives = Drives(["f"], ONE_COLUMN, (SMOOTH,), (False,), (False,))
        scaling, names = old.scaling.joined(ONE_COLUMN), [*old.names, "c"]
        self.model = replace(old, scaling=scaling, names=names, drives=drives)
        self.members = old.outputs[0].basis.features.items[0].members
        self.c, self.f = Identity(len(old.names)), Identity(len(names))

    def sum(self, *keys):
        return monomial(self.members, keys)

    def expansion(self, *terms, is_rate=False):
        scaling = self.model.wide_scaling if is_rate else self.model.scaling
        basis = to_basis([tuple(factors) for _, *factors in terms], scaling)
        return Expansion(basis, np.array([[number] for number, *_ in terms], float))

    def reporting(self, law, rate=None):
        def estimates(expansion):
            values = expansion.coefficients[:, 0]
            return {"values": values, "errors": np.full(len(values), 0.002)}

        result = self.estimator._result
        finding = replace(result.findings[0], law=law, rivals=((law, 0.1),), **estimates(law))
        if rate:
            balance = Rate(rate, 0.0, accounts=True, **estimates(rate))
            finding = replace(finding, verdict=Verdict.BALANCED, balance=balance)
        model = replace(self.model, laws=(law,), outputs=(law,))
        self.estimator._result = replace(
            result, model=model, findings=[replace(finding, value=None)]
        )
        return self.estimator


def test_a_field_s_law_with_a_parameter_and_its_rate_with_a_drive():
    b = Bench("grid")
    law = b.expansion((0.7, b.sum(U, U, U)), (2, b.sum(U)), (-1, b.c, b.sum(U_X, U_X)))
    rate = b.expansion((0.6, b.f, b.sum(U)), (-0.11, b.sum(U, U)), is_rate=True)
    model = b.reporting(law, rate)

    wave = 1 + sympy.sin(sympy.pi * x / 12)
    rows = np.append(sympy.lambdify(x, wave)(np.arange(96) / 4), 0.4)[None]
    written = model.formulas_[0].subs({u: wave, u_x: wave.diff(x), c: 0.4}).doit()
    assert float(written) == pytest.approx(law.values(b.model.scaling.standardise(rows))[0, 0])
    assert str(model.formulas_[0]) == (
        "-c*Integral(u_x**2, (x, 0, 24)) + Integral(0.7*u**3 + 2*u, (x, 0, 24))"
    )
    assert model.rivals_["formula"].tolist() == model.formulas_
    assert model.coefficients_["term"].tolist() == [u**3, u, c * u_x**2]
    assert [*map(str, model.rates_["term"])] == [
        "f*Integral(u, (x, 0, 24))",
        "Integral(u**2, (x, 0, 24))",
    ]
    assert model.latex() == [
        r"\int (0.7\,u^{3} + 2\,u)\,\mathrm{d}x - c\,\int u_{x}^{2}\,\mathrm{d}x"
    ]
    assert "integral of (0.7*u**3 + 2*u) - c*(integral of u_x**2)" in model.summary()
    assert "0.6*f*(integral of u) - 0.11*(integral of u**2)" in model.summary()
    assert model._repr_html_().count("∫") + model._repr_html_().count("&int;") >= 6


def test_a_product_of_integrals_is_never_written_as_one_density():
    b = Bench("grid")
    mass = b.sum(U)
    model = b.reporting(law := b.expansion((1, mass, mass), (3, mass, b.sum(U, U))))
    assert abridged(law, b.model.names) == (
        "(integral of u)**2 + 3*(integral of u)*(integral of u**2)"
    )
    assert [*map(str, model.coefficients_["term"])] == [
        "(integral of u)**2",
        "(integral of u)*(integral of u**2)",
    ]
    assert as_latex(law, b.model.names) == (
        r"(\int u\,\mathrm{d}x)^{2} + 3\,(\int u\,\mathrm{d}x)\,\int u^{2}\,\mathrm{d}x"
    )


def test_the_friction_of_atoms():
    b = Bench("atoms")
    squares = b.sum(b.members.squared_speed(1))
    model = b.reporting(b.expansion((0.5, squares)), b.expansion((-0.1, squares), is_rate=True))
    assert [*map(str, model.rates_["term"])] == ["Sum(v_1[i]**2, (i, 0, 3))"]
    assert "at the rate  -0.1*(sum over 4 atoms (1) of v**2)" in model.summary()


def test_a_potential_is_written_and_drawn_to_vanish_at_the_cutoff():
    b = Bench("atoms")
    atoms = replace(b.members, cutoff=2.0)
    r = Variable(atoms, atoms.distance(0, 1), 3, (1.0, 2.0))
    model = b.reporting(b.expansion((4, Total((r,), (of_column(inverse, 3),)))))
    assert str(model.formulas_[0]) == "Sum(-2 + 4/r_0_1[i], (i, 0, n_pairs_0_1 - 1))"
    display = CurveDisplay.from_estimator(model, ax=Figure().subplots())
    np.testing.assert_allclose(display.values, 4 / display.argument - 2, atol=1e-14)
    assert display.names == ["r", "0-1 pairs"]

    screened = Formula(sympy.exp(-column_symbol(0) * column_symbol(1)), (3, 0))
    law = b.expansion((1, Total((r, repeated(b.c.column, 0)), (screened,))))
    assert str(formula(law, b.model.names).function) == "exp(-c*r_0_1[i]) - exp(-2*c)"

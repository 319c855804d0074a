"""The driver of names, on a law and on a row of an ODE whose closed forms are known."""

import numpy as np
import pytest
import sympy
from helpers import flow, paths_in, problem_of, uniform

from skconserve._field.row import Row
from skconserve._field.sparse import Selector
from skconserve._field.weak_form import weak_form
from skconserve._solve.naming.curves import name_curves
from skconserve._solve.naming.laws import named_law
from skconserve._solve.quotient.objective import Fit
from skconserve._solve.quotient.projection import from_scratch, resolve
from skconserve._terms.features import Identity
from skconserve._terms.formula import of_column
from skconserve._terms.products import curves_of, free_constants, monomials
from skconserve._terms.splines import Spline

x, v = SYMBOLS = sympy.symbols("x0:2")
Q, P = Identity(0), Identity(1)


def named_potential(potential):
    problem = problem_of(paths_in(potential, (-1, 1)))
    guide = [(P, P), *((Q,) * n for n in range(1, 7))]
    objective = from_scratch(problem.ground(problem.space.narrow), guide)[0]
    terms = (P, P), (Spline.blank(of_column(lambda u: u, 0), 21, label=0),)
    return named_law(objective, resolve(objective, Fit(terms, np.ones(2), np.inf)), is_ample=False)


def written(fit, scale):
    terms = (sympy.Mul(*(f.expression(SYMBOLS) - f.shift for f in term)) for term in fit.terms)
    return sum(c / scale * term for c, term in zip(fit.coefficients, terms, strict=True))


def test_a_laws_curve_gets_the_name_that_holds_beyond_the_data():
    potential = sympy.log(0.7 + x**2)
    law, rivals = named_potential(potential)
    assert len(law.terms) == 2 and any(rival is law for rival in rivals)
    force = written(law, 2 * law.coefficients[law.terms.index((P, P))]).diff(x)
    assert float(force.subs(x, 5)) == pytest.approx(float(potential.diff(x).subs(x, 5)), rel=1e-6)


def test_a_curve_that_has_no_short_name_stays_free():
    bumps = sum(sympy.exp(-20 * (x - c) ** 2) for c in (-0.6, 0.1, 0.5))
    law, rivals = named_potential(x**2 + bumps / 20)
    assert rivals and len(curves_of(law.terms)) == 1


def test_an_equations_curve_is_found_with_its_factor_and_named():
    def field(a, b):
        return b, -a - 0.8 * b * np.exp(0.63 * a)

    problem = problem_of(flow(field, uniform(-1.5, 1.5, 16, 2), np.linspace(0, 4, 200)))
    dataset, plain = problem.space.dataset, monomials([Q, P], 2)
    windows = weak_form(dataset.data, dataset.sampling, 1.5, 1500)
    row = Row(Selector(windows, dataset, problem.settings.compute), 1, (), plain)
    structure = row.with_free_curve(plain)
    assert structure.terms[-1][0] == P and structure.terms[-1][1].columns == (0,)
    named = name_curves(row, structure, lots=2).best
    assert [c.value for c in free_constants(named.terms)] == pytest.approx([0.63], rel=1e-6)
    assert len(named.terms) == 2 and (Q,) in named.terms

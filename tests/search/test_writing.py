"""A law is written in the user's units, and says what kind of formula it is."""

import re

import numpy as np
import pytest
import sympy
from helpers import fit, flow, noisy, paths_in, problem_of, uniform
from hypothesis import given
from hypothesis import strategies as st
from sympy import besselj, cos, exp, sin

from skconserve._solve.quotient.objective import Fit
from skconserve._solve.quotient.projection import from_scratch, polish
from skconserve._solve.writing.constants import with_natural_constants
from skconserve._solve.writing.origins import expanded, recentred
from skconserve._solve.writing.rewriting import exponentiated, reduced
from skconserve._terms.features import Constant, Identity
from skconserve._terms.formula import Formula, column_symbol, constant_symbol, of_column
from skconserve._terms.numbers import round_in_turn
from skconserve._terms.products import free_constants

x, v = sympy.symbols("x0:2")
Q, P, U = Identity(0), Identity(1), column_symbol(0)


def fitted(paths, terms):
    problem = problem_of(paths)
    objective, law = from_scratch(problem.ground(problem.space.narrow), terms)
    return objective.ground.guided(law := polish(objective, law)), law


@given(st.floats(-5, 5), st.floats(-5, 5))
def test_the_binomial_theorem(old, new):
    parts = expanded((Identity(0, shift=old),) * 3, {0: Identity(0, shift=new)})
    total = sum(weight * (2 - new) ** len(term) for term, weight in parts.items())
    assert total == pytest.approx((2 - old) ** 3, abs=1e-9)


def test_a_polynomial_finds_its_own_origin():
    paths = paths_in(x**4 - x**2, (-1.2, 1.2)) + np.array([3.7, 0])
    law = recentred(*fitted(paths, [(P, P), *((Q,) * n for n in range(1, 5))]))
    assert sorted(map(len, law.terms)) == [2, 2, 4]
    assert [c.value for c in free_constants(law.terms)] == pytest.approx([3.7])


def test_only_natural_constants_are_fixed():
    constants = Constant(1.3, "rate 0#"), Constant(0.05, "centre 0#")
    wave = Formula(cos(constant_symbol(0) * (U - constant_symbol(1))), (0,), constants)
    paths = noisy(paths_in(-cos(1.2371 * x), (-1.5, 1.5)), 0.001)
    rate, centre = with_natural_constants(*fitted(paths, [(P, P), (wave,)])).terms[1][0].constants
    assert centre == Constant(0.0) and rate.value == pytest.approx(1.2371, abs=1e-3)


def test_the_square_of_a_half_angle_becomes_a_cosine():
    square = Formula(sin(U / 2) ** 2, (0,))
    law = reduced(*fitted(paths_in(-cos(x), (-2, 2)), [(P, P), (square,)]), [])
    assert law.terms == ((P, P), (of_column(cos, 0),))


def test_a_sum_of_logarithms_becomes_a_product():
    logarithms = tuple((of_column(sympy.log, j),) for j in range(2))
    assert exponentiated(Fit(logarithms, np.array([0.3, 0.6]), 0)) == (Q, P, P)
    assert exponentiated(Fit(logarithms, np.array([0.3, 0.41]), 0)) == ()


@pytest.mark.parametrize("noise", [0, 0.003])
def test_what_summary_prints_is_what_predict_computes(noise):
    paths = noisy(paths_in(x**2 / 2 - 0.4 * cos(2.9 * x), (-1.5, 1.5)), noise)
    paths = paths * [0.137, 1] + [12345.678, 0]
    model = fit(paths)
    printed = sympy.sympify(re.search(r"(?:exact|consistent) +(.*)", model.summary())[1])
    assert re.search(r"\(x0 - 12345\.67\d*\)\*\*2", model.summary())
    values = model.predict(paths[:, 0])[:, 0]
    found = sympy.lambdify((x, v), printed)(*paths[:, 0].T)
    share = 1e-8 if noise else 1e-6  # an exact shift has more digits than the 12 that are printed
    np.testing.assert_allclose(found, values, atol=share * values.std())


@pytest.fixture(scope="module")
def nameless():
    """A well that no name of the grammar fits."""
    paths = paths_in(-besselj(0, 2 * x) - exp(-((x - 1) ** 4)) / 5, (-1, 1))
    return paths, fit(paths, method="spectral")


@pytest.mark.parametrize("potential", [exp(-1.7 * x) + x, (1 - exp(-0.8 * x)) ** 2])
def test_the_shift_of_an_exponential_is_kept_whole(potential):
    paths = paths_in(potential, (-0.4, 1.0)) + np.array([2000.3, 0])
    model = fit(paths)
    printed = sympy.sympify(re.search(r"exact +(.*)", model.summary())[1], evaluate=False)
    values = model.predict(paths[:, 0])[:, 0]
    for written in (model.formulas_[0], printed):
        found = sympy.lambdify((x, v), written)(*paths[:, 0].T)
        np.testing.assert_allclose(found, values, atol=1e-8 * values.std())
    assert all(
        abs(n) < 1e4 for term in model.coefficients_["term"] for n in term.atoms(sympy.Number)
    )


def test_a_curve_without_a_name_is_shown_as_one(nameless):
    paths, model = nameless
    low, high = re.search(r"x1\*\*2 \+ g\(x0\),  x0 from (\S+) to (\S+)", model.summary()).groups()
    span = paths[..., 0].min(), paths[..., 0].max()
    assert (float(low), float(high)) == pytest.approx(span, abs=0.03)
    assert model.n_laws_ == 1 and model.candidates_["form"].tolist() == ["approximation"]
    found = sympy.lambdify((x, v), model.formulas_[0])(*paths[:, 9].T)
    np.testing.assert_allclose(found, model.predict(paths[:, 9])[:, 0])


def test_rivals_come_shortest_first_and_hold_the_law():
    model = fit(noisy(paths_in(-cos(1.3 * x), (-1.5, 1.5)), 0.01))
    rivals = model.rivals_
    assert len(rivals["formula"]) > 1 and (np.diff(rivals["length"]) > 0).all()
    assert rivals["length"].tolist() == [*map(sympy.count_ops, rivals["formula"])]
    own = rivals["formula"].tolist().index(model.formulas_[0])
    assert rivals["drift"][own] == model.candidates_["drift"][0] < 1.05 * rivals["drift"].min()


def test_a_near_invariant_beside_an_exact_law_is_not_kept():
    def field(a, b, p, q):
        pull = 3 * np.tanh(2 * a - 1.3 * b)
        return p, q, -a - pull, -1.4 * b + 0.65 * pull

    paths = flow(field, uniform(-1, 1, 30, 4), np.linspace(0, 25, 200))
    model = fit(paths, method="spectral")
    assert model.n_laws_ == 1 and model.candidates_["form"][0] == "exact"


@pytest.mark.parametrize(("friction", "noise"), [(0.08, 0.04), (0.15, 0.02), (0.1, 0), (0, 0.03)])
def test_printed_numbers_lie_within_their_error_bars(friction, noise):
    t = np.linspace(0, 12, 300)
    paths = flow(lambda q, p: (p, -4.87 * np.sin(q) - friction * p), uniform(-2, 2, 10, 2), t)
    model = fit(noisy(paths, noise), terms=[v**2, cos(x)], degree=0)
    printed, found = model.candidates_["formula"][0].coeff(cos(x)), model.coefficients_
    assert abs(printed - found["value"][1]) <= 2.5 * found["standard_error"][1] < 0.3


@given(st.integers(0, 1000), st.floats(0, 0.999))
def test_rounding_in_turn_moves_no_number_beyond_its_error(seed, correlation):
    values, errors = uniform(0.5, 3, 5, seed=seed), 10 ** uniform(-3, -1, 5, seed=seed + 1)
    covariance = (correlation + (1 - correlation) * np.eye(5)) * np.outer(errors, errors)
    numbers = round_in_turn(values, covariance, errors, recognise=True)
    assert (np.abs(numbers - values) <= 2.51 * errors).all() and (numbers != values).all()


def test_a_series_on_small_swings_is_not_exact():
    starts, t = uniform(-0.001, 0.001, 10, 2), np.linspace(0, 12, 150)
    paths = flow(lambda q, p: (p, -np.tan(q) * np.exp(np.sin(3 * q)) / (1 + q)), starts, t)
    model = fit(paths, degree=6)
    assert model.candidates_["drift"][0] < 3e-9
    assert model.candidates_["form"][0] != "exact"


def test_a_noisy_quartic_is_not_written_as_a_function():
    paths = noisy(paths_in(0.6 * x**2 + 0.08 * x**4, (-1.8, 1.8), n_runs=10), 0.01)
    (formula,) = fit(paths).formulas_
    assert formula.is_polynomial() and sympy.total_degree(formula) == 4


def test_the_best_polynomial_is_among_the_rivals():
    model = fit(noisy(paths_in(-cos(1.3 * x), (-1.6, 1.6), n_runs=10), 0.005))
    rivals = zip(model.rivals_["formula"], model.rivals_["drift"], strict=True)
    assert model.formulas_[0].has(cos)
    assert any(f.is_polynomial() and drift < 0.02 for f, drift in rivals)

"""The user's own terms and constants."""

import pickle

import numpy as np
import pytest
import sympy
from helpers import assert_same_law, fit, flow, noisy, paths_in, uniform
from sklearn.base import clone
from sympy import Rational, atan, cos, exp, log

from skconserve import FirstIntegralRegressor, load, save

x, v, k = sympy.symbols("x0 x1 k")


class TestOwnTerms:
    ODD = atan(x**3)
    ENERGY = v**2 + 2 * x**2 + Rational(3, 2) * ODD

    @pytest.fixture(scope="class")
    @classmethod
    def paths(cls):
        return paths_in(x**2 + 0.75 * cls.ODD, (-1.5, 1.5))

    def test_join_the_search(self, paths):
        assert sympy.expand(2 * fit(paths, terms=[self.ODD]).formulas_[0] - self.ENERGY) == 0

    def test_can_be_all_that_is_fitted(self, paths):
        table = fit(noisy(paths, 0.01), terms=[v**2, x**2, 3 * self.ODD], degree=0).coefficients_
        assert table["term"].tolist() == [x**2, v**2, self.ODD]
        np.testing.assert_allclose(table["value"], [1, 0.5, 0.75], rtol=0.01)
        assert (table["standard_error"] > 0).tolist() == [False, True, True]

    def test_get_a_verdict(self, paths):
        guesses = self.ENERGY, self.ENERGY + self.ODD / 10
        assert [fit(noisy(paths, 0.01), terms=[g], degree=0).n_laws_ for g in guesses] == [1, 0]

    def test_survive_clone_pickle_and_save(self, paths, tmp_path):
        model = FirstIntegralRegressor(terms=[self.ENERGY], degree=0).fit(paths)
        save(model, tmp_path / "model")
        for other in (
            clone(model).fit(paths),
            pickle.loads(pickle.dumps(model)),
            load(tmp_path / "model"),
        ):
            assert sympy.expand(other.terms[0] - self.ENERGY) == 0
            np.testing.assert_allclose(other.predict([[1, 2]]), 6 + 3 * np.pi / 8)

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"terms": [x * sympy.Symbol("mass")]}, r"mass\*x0 uses \['mass'\]"),
            ({"terms": ["x0**2"]}, r"'x0\*\*2'. Text is not evaluated"),
            ({"terms": [log(x)]}, r"log\(x0\).* not finite at"),
            ({"terms": [sympy.Function("f")(x)]}, r"f\(x0\) cannot be used"),
            ({"degree": 0}, "pass terms"),
        ],
    )
    def test_are_checked(self, paths, options, message):
        with pytest.raises(ValueError, match=message):
            fit(paths, **options)


@pytest.fixture(scope="module")
def swings():
    return paths_in(-cos(1.4 * x), (-1.2, 1.2))


def test_a_constant_is_fitted_with_an_error_bar(swings):
    model = fit(noisy(swings, 0.01), terms=[v**2, cos(k * x)], constants={"k": 0.8}, degree=0)
    row = model.coefficients_["term"].tolist().index(k)
    value, error = (model.coefficients_[key][row] for key in ("value", "standard_error"))
    assert model.n_laws_ == 1 and abs(value - 1.4) < 3 * error < 0.02


@pytest.mark.parametrize(
    ("constants", "message"),
    [
        ({"x0": 1.0, "k": 1.0}, r"\['x0'\], which are columns"),
        ({"k": 1.0, "c": 1.0}, r"\['c'\], which no term holds"),
        ({"k": np.nan}, "finite"),
        (["k"], "takes a dict"),
    ],
)
def test_constants_are_checked(swings, constants, message):
    with pytest.raises(ValueError, match=message):
        fit(swings, terms=[cos(k * x)], constants=constants)


@pytest.mark.parametrize(
    "term",
    [
        x**2 * sympy.Heaviside(x),
        x**2 * sympy.sign(x),
        x * sympy.Abs(x),
        sympy.Max(x, 0) ** 2,
        sympy.Piecewise((x**2, x > 0), (0, True)),
    ],
    ids=str,
)
def test_a_term_with_a_corner(term, tmp_path):
    starts, t = uniform(-1, 1, 12, 2), np.linspace(0, 12, 250)
    paths = flow(lambda q, p: (p, -q - 2 * np.maximum(q, 0)), starts, t)
    save(fit(noisy(paths, 0.005), terms=[term], dt=t[1], nan_policy="omit"), tmp_path / "model")
    model, rows = load(tmp_path / "model"), np.array([[-1.0, 0], [1, 0], [0, 1]])
    values = model.predict(rows)[:, 0]
    np.testing.assert_allclose(values / values[2], [1, 3, 1], rtol=0.01)
    np.testing.assert_allclose(model.vector_field(rows), [[0, 1], [0, -3], [1, 0]], atol=0.03)
    assert sum(map(sympy.count_ops, model.equations_)) < 12
    assert np.isnan(model.predict([[np.nan, 1.0]])).all()


def test_a_special_function():
    well = sympy.elliptic_k(x**2 / 4)
    force = np.vectorize(sympy.lambdify(x, -well.diff(x), "mpmath"), otypes=[float])
    grid = np.polynomial.Chebyshev.interpolate(force, 41, (-1.6, 1.6))
    paths = flow(lambda q, p: (p, grid(q)), uniform(-0.5, 0.5, 12, 2), np.linspace(0, 20, 150))
    (formula,) = fit(paths, terms=[v**2, well], degree=0).formulas_
    assert float(formula.coeff(well) / formula.coeff(v**2)) == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    ("term", "fault"), [(sympy.Max(x - 9, 0), "constant"), (cos(0.7 * x) ** 2, "a sum of earlier")]
)
def test_an_idle_term_is_named_and_does_no_harm(swings, term, fault):
    with pytest.warns(UserWarning, match=fault) as caught:
        model = fit(swings, terms=[v**2, cos(1.4 * x), term], degree=0)
    assert str(term) in str(caught[0].message)
    assert_same_law(model.formulas_[0], v**2 / 2 - cos(1.4 * x), swings[:, 0], 1e-8)


@pytest.mark.filterwarnings("ignore:Each of these terms")
def test_the_true_terms_win_among_500(swings):
    rates = [Rational(n, 10) for n in range(1, 84)]
    others = [f(r * u) for r in rates for f in (cos, atan, lambda w: exp(-(w**2))) for u in (x, v)]
    (formula,) = fit(swings, terms=[*others, v**2, x * v], degree=0).formulas_
    assert formula == v**2 - 2 * cos(7 * x / 5)


def test_a_term_is_found_beside_an_exact_law_that_it_resembles():
    def field(a, b, c):
        return b - c, c - a, a - b

    paths = flow(field, uniform(-0.1, 0.1, 12, 3) + uniform(1, 3, 12, 1), np.linspace(0, 9, 90))
    paths += 1e-4 * np.sin(np.arange(90))[:, None] * np.array([1, -1, 0])  # the sum stays exact
    a, b, c = sympy.symbols("x:3")
    model = fit(paths, terms=[a + b + c, a**2 + b**2 + c**2], degree=0)
    assert model.candidates_["formula"].tolist() == [a + b + c, a**2 + b**2 + c**2]

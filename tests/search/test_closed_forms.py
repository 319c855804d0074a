"""Laws are written as a textbook has them, with no hints, and with the user's own terms."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import fit, flow, noisy, uniform
from sklearn.base import clone
from sympy import Rational, atan, cos, exp, log, sin, sqrt

from skconserve import FirstIntegralRegressor, load, save

x, v, y, w = sympy.symbols("x0:4")
POTENTIALS = {
    "wave": (-1.5 * cos(1.8 * x), (-1, 1)),
    "tilted wave": (0.15 * x - cos(1.6 * x + 0.4), (-1, 0.6)),
    "two exponentials": (exp(0.8 * x) + exp(-1.7 * x) / 2, (-1.5, 1.5)),
    "two powers": (x**-8 - 2 * x**-4, (1, 1.4)),
    "real power": (x + 1.5 * x**-0.7, (0.5, 2)),
    "shifted logarithm": (x - 1.7 * log(x + 1.2), (-0.5, 1.5)),
    "bounded logarithm": (-1.5 * log(2.2 - x**2), (-1, 1)),
    "root": (2 * sqrt(x**2 + 0.3), (-2, 2)),
    "bell": (-2 * exp(-0.6 * x**2), (-1, 1)),
    "ratio": (-2 / (x**2 + 0.8), (-1, 1)),
    "square of a sine": (-1.15 * sin(x) ** 2 - cos(x), (-2, 2)),
    "sextic": (x**6 / 2 - 0.4 * x**2, (-1.3, 1.3)),
}


def paths_in(potential, span, n_runs=16):
    force = sympy.lambdify(x, -potential.diff(x))
    starts = np.column_stack([uniform(*span, n_runs), uniform(-0.5, 0.5, n_runs, seed=1)])
    return flow(lambda q, p: (p, force(q)), starts, np.linspace(0, 14, 200))


def assert_same_law(found, truth, rows, rtol):
    """Compare gradients, up to one factor, and allow the formula no idle term."""
    symbols = sorted(truth.free_symbols, key=str)
    a, b = (sympy.lambdify(symbols, [f.diff(s) for s in symbols]) for f in (found, truth))
    a, b = (np.ravel(np.broadcast_arrays(*g(*rows.T), rows[:, 0])[:-1]) for g in (a, b))
    np.testing.assert_allclose(a * (a @ b) / (a @ a), b, rtol=rtol, atol=rtol * b.std())
    assert len(sympy.Add.make_args(found)) == len(sympy.Add.make_args(truth))


@pytest.mark.parametrize(("potential", "span"), POTENTIALS.values(), ids=POTENTIALS)
def test_potentials_from_exact_data(potential, span):
    paths = paths_in(potential, span)
    model = fit(paths)
    (formula,) = model.formulas_
    assert_same_law(formula, v**2 / 2 + potential, paths[:, 0], 1e-8)
    assert "approximant" not in model.summary()


@pytest.mark.parametrize("name", ["wave", "shifted logarithm", "root"])
def test_potentials_from_noisy_data(name):
    paths = paths_in(*POTENTIALS[name])
    (formula,) = fit(noisy(paths, 0.005)).formulas_
    assert_same_law(formula, v**2 / 2 + POTENTIALS[name][0], paths[:, 0], 0.01)
    assert max(len(f"{float(n):.12g}") for n in formula.atoms(sympy.Float)) <= 8


def test_the_energy_carries_no_angular_momentum():
    def field(x, v, y, w):
        pull = 0.72 * (x**2 + y**2) ** -0.7
        return v, -pull * x, w, -pull * y

    starts = uniform(-0.25, 0.25, 24, 4) + np.array([1, 0, 0, 0.8])
    momentum, energy = fit(flow(field, starts, np.linspace(0, 20, 200)), n_laws=2).formulas_
    assert momentum == x * w - v * y
    assert energy == v**2 + w**2 + 2.4 * (x**2 + y**2) ** 0.3


def test_a_constant_inside_a_family_with_a_parameter():
    g, starts = uniform(1, 3, 24, seed=2), uniform(-0.8, 0.8, 24, 2)
    paths = flow(lambda q, p: (p, -g * np.sin(1.7 * q)), starts, np.linspace(0, 10, 150))
    table = np.dstack([paths, np.broadcast_to(g[:, None], (24, 150))])
    (formula,) = fit(table, parameter_columns=[2]).formulas_
    assert formula == y * cos(1.7 * x) - 0.85 * v**2


def test_a_state_that_decays_into_the_noise_keeps_its_logarithm():
    paths = flow(
        lambda a, b: (-a * b, a * b - 0.9 * b), uniform(1, 4, 24, 2), np.linspace(0, 6, 250)
    )
    observed = noisy(paths, 0.01)
    model = fit(observed)
    assert observed[..., 0].min() < 0
    assert_same_law(model.formulas_[0], x + v - 0.9 * log(x), paths[:, 0], 0.01)
    with pytest.warns(UserWarning, match=r"row 1: 'x0' = -0\.5 is outside"):
        assert np.isnan(model.predict([[1, 1], [-0.5, 1]])[:, 0]).tolist() == [False, True]


def test_an_imitation_is_marked():
    assert "valid over the data only" in fit(paths_in(*POTENTIALS["wave"]), degree=8).summary()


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


def test_error_bars_hold_under_correlated_noise_with_few_runs():
    paths, misses = paths_in(x**4 - x**2 / 2, (-1, 1), n_runs=4), []
    for seed in range(20):
        noise = pd.DataFrame(np.random.default_rng(seed).normal(size=(805, 2))).rolling(6).mean()
        observed = paths + 0.02 * noise.to_numpy()[5:].reshape(paths.shape)
        table = fit(observed, terms=[x**4, v**2, x**2], degree=0, n_laws=1).coefficients_
        truth = np.array([{x**4: 1, v**2: 0.5, x**2: -0.5}[term] for term in table["term"]])
        is_free = table["standard_error"] > 0
        miss = table["value"] - truth * (table["value"] / truth)[~is_free]
        misses += list(np.abs(miss[is_free]) / table["standard_error"][is_free])
    assert np.mean(np.array(misses) < 2) >= 0.85
    assert np.median(misses) > 0.35


def test_verbose_shows_the_search(capsys):
    fit(paths_in(*POTENTIALS["root"]), verbose=True)
    assert "law 1, formulas" in capsys.readouterr().err

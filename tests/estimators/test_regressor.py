import pickle

import numpy as np
import pytest
import sympy
import torch
from helpers import ROLES, assert_formulas_predict, assert_skew_gradient_form, uniform, x, y, z
from media import kdv

from skconserve import FirstIntegralRegressor, datasets
from skconserve._terms.numbers import digits

ROWS = uniform(0.6, 1.3, 5, 3)


def regressor(**options):
    return FirstIntegralRegressor(**ROLES | options, random_state=0)


def test_without_y_it_learns_the_simplest_law(table):
    model = regressor().fit(table)
    assert model.formulas_ == [x + y + z]
    np.testing.assert_allclose(model.predict(ROWS), ROWS.sum(1))
    assert model.score(table) == pytest.approx(1)


@pytest.mark.parametrize("target", [lambda s, p: 5 - 3 * p, lambda s, p: s**2 + np.log(p)])
def test_y_may_be_any_function_of_the_laws(table, target):
    table = table.sample(frac=1, random_state=0)
    known = target(table.x + table.y + table.z, table.x * table.y * table.z)
    model = regressor().fit(table, known)
    np.testing.assert_allclose(model.predict(ROWS), target(ROWS.sum(1), ROWS.prod(1)), atol=0.02)
    assert model.score(table, known) > 0.9999
    assert_formulas_predict(model, table)
    assert_skew_gradient_form(model, ROWS)


def test_noisy_energies_give_the_energy_in_their_units(oscillators):
    energy = oscillators.laws(oscillators.frame)[:, 0]
    measured = energy + uniform(-0.05, 0.05, len(energy))
    model = regressor(**oscillators.roles).fit(oscillators.frame, measured)
    assert np.abs(model.predict(oscillators.frame) - energy).mean() < 0.003


def test_the_result_is_conserved_even_if_y_is_not(table):
    model = regressor().fit(table, table.x)
    assert model.score(table) == pytest.approx(1)
    assert model.score(table, table.x) < 0.9


def test_it_warns_if_nothing_is_conserved():
    with pytest.warns(UserWarning, match="not conserved"):
        regressor().fit(datasets.make_damped_oscillator(n_trajectories=10, random_state=0).frame)


@pytest.mark.parametrize("columns", [["x", "y", "z"], "x"])
def test_next_states_are_refused(table, columns):
    following = table.groupby("trajectory")[columns].shift(-1).fillna(1)
    with pytest.raises(ValueError, match="next states"):
        regressor().fit(table, following)


@pytest.mark.parametrize(
    "truth",
    [
        5 - 3 * x * y * z,
        (x + y + z) ** 2 + sympy.log(x * y * z),
        x * y * z / 3 + 10**9,
        1.602e-19 * x * y * z,
        sympy.Rational(5, 2),
    ],
    ids=str,
)
def test_exact_values_give_their_own_formula(table, truth):
    known = sympy.lambdify([x, y, z], truth)(table.x, table.y, table.z) + 0 * table.x
    model = pickle.loads(pickle.dumps(regressor().fit(table, known)))
    assert model.formulas_ == [truth]
    assert f"predict returns  {sympy.sstr(truth, full_prec=False)}\n" in model.summary()
    np.testing.assert_allclose(model.predict(table), known, rtol=1e-12)
    np.testing.assert_allclose(model.to_torch()(torch.tensor(ROWS))[:, 0], model.predict(ROWS))


def test_single_precision_in_y_adds_no_terms(table):
    known = (9.81 * table.x * table.y * table.z).astype("float32")
    assert regressor().fit(table, known).latex() == [r"9.81\,x\,y\,z"]


def test_noisy_values_get_few_digits_and_lose_no_accuracy(table):
    total = (table.x + table.y + table.z).to_numpy()
    known = np.pi * total + np.e + uniform(-0.05, 0.05, len(total))
    model = regressor().fit(table, known)
    assert 3 <= max(digits(float(n)) for n in model.formulas_[0].atoms(sympy.Float)) <= 6
    best = np.polyval(np.polyfit(total, known, 1), total)
    error = 0.05 / (3 * len(total)) ** 0.5  # of a mean
    assert np.sqrt(np.mean((model.predict(table) - best) ** 2)) < error / 2
    assert_formulas_predict(model, table)


def test_a_law_far_from_zero_is_written_about_a_round_centre(table):
    far = table.assign(x=table.x + 5000)
    known = np.exp(table.x + table.y + table.z)
    model = regressor(degree=1).fit(far, known)
    assert "x + y + z - 5003" in model.latex()[0] and model.score(far, known) > 1 - 1e-9
    assert max(digits(float(n)) for n in model.formulas_[0].atoms(sympy.Float)) <= 10
    assert_formulas_predict(model, far)


def test_an_integral_is_named_in_a_function_of_it():
    runs = np.array([kdv(seed) for seed in range(4)])
    known = 3 * np.sum(runs**2, axis=2).ravel() * 24 / 96 + 1
    grid = {"grid_columns": {"u": np.arange(96)}, "spacing": 24 / 96}
    model = FirstIntegralRegressor(dt=4 / 60, degree=2, **grid).fit(runs, known)
    assert model.latex() == [r"3\,I_{2} + 1\text{,  }I_{2} = \int u^{2}\,\mathrm{d}x"]
    assert str(sympy.simplify(model.formulas_[0])) == "3*Integral(u**2, (x, 0, 24)) + 1"

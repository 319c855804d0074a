import numpy as np
import pytest
from helpers import ROLES, assert_formulas_predict, assert_skew_gradient_form, uniform, x, y, z

from skconserve import FirstIntegralRegressor, datasets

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

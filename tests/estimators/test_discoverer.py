import numpy as np
import pandas as pd
import pytest
from helpers import (
    assert_kept,
    assert_skew_gradient_form,
    finite_differences,
    fit,
    flow,
    lotka_volterra,
    uniform,
)

from skconserve import datasets

STARTS = uniform(0.6, 1.3, 5, 3)


def test_gradient_and_field_are_in_the_users_units(table):
    model = fit(table.assign(y=100 * table.y, t=60 * table.t))
    rows = STARTS * [1, 100, 1]
    np.testing.assert_allclose(
        model.gradient(rows), finite_differences(model.predict, rows, 3), rtol=1e-5
    )
    expected = np.transpose(lotka_volterra(*STARTS.T)) * [1, 100, 1] / 60
    np.testing.assert_allclose(model.vector_field(rows), expected, rtol=1e-5)
    assert_skew_gradient_form(model, rows)


def test_the_tensor_of_lotka_volterra_is_levi_civita(model):
    np.testing.assert_allclose(model.skew_tensor(STARTS)[:, 0, 1, 2], 1, rtol=1e-5)


def test_report(model):
    candidates = model.candidates_
    assert {len(column) for column in candidates.values()} == {2}
    assert candidates["formula"].tolist() == model.formulas_
    assert model.explained_ratio_.sum() == pytest.approx(1)
    assert model.explained_ratio_.min() > model.threshold
    assert "x*y*z" in model.summary()


def test_drift_and_floor_equal_the_noise(noisy_table):
    candidates = fit(noisy_table).candidates_
    np.testing.assert_allclose([candidates["drift"], candidates["noise_floor"]], 0.01, rtol=0.15)


@pytest.mark.parametrize("kind", ["midpoint", "coordinate_increment"])
@pytest.mark.parametrize("t", [np.linspace(2, 7, 51), [0, 1e-9, 0.3, 6], [3.0, 1, -2]])
def test_simulation_follows_the_truth_and_keeps_the_laws(table, kind, t):
    model = fit(table, discrete_gradient=kind)
    paths = model.simulate(STARTS, t)
    np.testing.assert_allclose(paths, flow(lotka_volterra, STARTS, t), atol=1e-6)
    assert_kept(model, paths)
    np.testing.assert_allclose(model.simulate(STARTS[2], t), paths[2], atol=1e-9)


def test_simulation_at_unseen_parameters(family):
    t, m, k = np.linspace(0, 4, 9), 0.777, 0.333
    expected = 0.5 * np.cos(np.sqrt(k / m) * t)
    for x0, parameters in [
        ([0.5, 0], [m, k]),
        ({"p": 0, "q": 0.5}, {"k": k, "m": m}),
        (pd.Series({"k": k, "m": m, "p": 0, "q": 0.5}), None),
    ]:
        np.testing.assert_allclose(family.simulate(x0, t, parameters)[:, 0], expected, atol=1e-5)
    assert family.simulate([0.5, 0], t, [[m, k], [k, m]]).shape == (2, 9, 2)
    assert family.simulate([0.5, 0], [3.0], [m, k]).tolist() == [[0.5, 0]]


def test_simulation_without_laws():
    model = fit(datasets.make_damped_oscillator(n_trajectories=10, random_state=0).frame)
    expected = flow(lambda q, p: (p, -q - 0.1 * p), [[0.5, 0]], [0, 9])
    np.testing.assert_allclose(model.simulate([[0.5, 0]], [0, 9]), expected, atol=1e-7)


@pytest.mark.parametrize("offset", [0, 1e-9, 1e-5])
def test_the_minimum_of_a_law_stays_put_although_the_field_is_noisy(offset):
    data = datasets.make_pendulum(n_trajectories=20, noise=0.02, random_state=0)
    path = fit(data.frame, **data.roles).simulate([offset, 0], np.linspace(0, 2, 21))
    assert np.abs(path).max() < 1e-4


def test_leaving_the_training_region_of_noisy_data_warns(noisy_table):
    with pytest.warns(UserWarning, match="outside the training region at t = 0: 'x'"):
        fit(noisy_table).simulate([30, 1, 1], [0, 0.01])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([1, 0], [0, 1]), r"depends on \['m', 'k'\]"),
        (([1, 0, 0], [0, 1], [1, 1]), r"x0 must have shape \(2,\)"),
        (([np.nan, 0], [0, 1], [1, 1]), "x0 holds NaN"),
        (([1, 0], [0, 2, 1], [1, 1]), "strictly"),
        (([1, 0], 5, [1, 1]), "1-D"),
        (([1, 0], [0, 1], {"m": 1, "c": 1}), r"\['k', 'c'\] are missing or unknown"),
        ((np.ones((3, 2)), [0, 1], np.ones((2, 2))), "3 starts"),
    ],
)
def test_simulate_refuses_bad_input(family, arguments, message):
    with pytest.raises(ValueError, match=message):
        family.simulate(*arguments)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "magic"}, {"n_laws": 3}, {"n_laws": 1.5}, {"degree": 0}, {"degree": 99},
        {"tol": -1}, {"window": 0}, {"window": 0.01}, {"threshold": 2}, {"alpha": np.nan},
        {"hidden_layer_sizes": (4, 0)}, {"hidden_layer_sizes": 10**6}, {"max_iter": 0},
        {"learning_rate": 0}, {"batch_size": True}, {"discrete_gradient": None},
        {"nan_policy": "drop"}, {"n_jobs": 0},
    ],
)  # fmt: skip
def test_a_bad_argument_is_named_and_loses_no_model(table, options):
    model = fit(table.head(1000))
    before = model.predict(table)
    with pytest.raises(ValueError, match=next(iter(options))):
        model.set_params(**options).fit(table)
    np.testing.assert_array_equal(model.predict(table), before)


def test_sizes_past_the_limits_are_refused(model):
    with pytest.raises(ValueError, match="limit is 6000"):
        fit(uniform(0, 1, 10, 20, 30).cumsum(1), degree=8)
    with pytest.raises(ValueError, match="limit is 250000000"):
        model.skew_tensor(np.broadcast_to(1.0, (10_000_000, 3)))

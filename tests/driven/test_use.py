"""Inputs in every call that takes a table."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import ROLES, fit
from plants import ENERGY, POWER, SPRING, assert_terms, f, rate_of, record, v, x
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

from skconserve import (
    ConservationLawDiscoverer,
    FirstIntegralRegressor,
    VelocityEstimator,
    load,
    metrics,
    plotting,
    save,
)

DRIVEN = {"input_columns": ["f"], "degree": 4}


@pytest.fixture(scope="module")
def log():
    return record(SPRING, 2, 30)


@pytest.fixture(scope="module")
def spring(log):
    return fit(log, **DRIVEN)


def test_laws_need_no_inputs_and_the_field_does(spring, log):
    states = log[["x", "v"]]
    np.testing.assert_array_equal(spring.predict(states), spring.predict(log))
    np.testing.assert_array_equal(
        spring.gradient(log[["x", "v", "f"]].to_numpy()), spring.gradient(states)
    )
    truth = np.transpose(sympy.lambdify([x, v, f], [*SPRING.values()])(log.x, log.v, log.f))
    np.testing.assert_allclose(spring.vector_field(log), truth, atol=1e-8)
    assert_terms(spring.equations_[1], SPRING[v], 1e-9)
    with pytest.raises(ValueError, match="missing:\n- f"):
        spring.vector_field(states)
    with pytest.raises(ValueError, match="no skew tensor"):
        spring.skew_tensor(log)


def test_inputs_come_in_any_container(spring, log):
    run = log.head(30)
    start, t, u = run[["x", "v"]].iloc[0], run["t"], run["f"].to_numpy()
    path = spring.simulate(start, t, inputs=u[:, None])
    for inputs in (u, u.tolist(), run["f"], run, {"f": u}):
        np.testing.assert_array_equal(spring.simulate(start, t, inputs=inputs), path)
    both = spring.simulate(start, t, inputs=np.stack([0 * u, u])[..., None])
    np.testing.assert_allclose(both[1], path, atol=1e-12)
    assert both.shape == (2, 30, 2) and np.abs(both[0] - path).max() > 0.01
    np.testing.assert_allclose(spring.simulate([start, start], t, inputs=u)[1], path, atol=1e-12)
    np.testing.assert_allclose(
        spring.simulate(path[-1], t[::-1], inputs=u[::-1])[::-1], path, atol=1e-7
    )


def test_a_short_pulse_is_not_stepped_over(spring):
    t = np.arange(400) * 0.05
    pulse = np.exp(-(((t - 15) / 0.15) ** 2))
    assert spring.simulate([0, 0], t, inputs=pulse)[:, 1].max() == pytest.approx(0.21, abs=0.03)


@pytest.mark.parametrize(
    ("inputs", "message"),
    [
        (None, r"driven by \['f'\]"),
        (np.zeros(2), "a row for each of the 3 times"),
        (np.zeros((3, 2)), "must have shape"),
        (np.zeros((3, 3, 1)), "2 starts, but inputs has 3"),
        (pd.DataFrame({"g": [0, 0, 0]}), r"\['f'\] are missing"),
        ([0, np.nan, 0], "NaN"),
    ],
)
def test_wrong_inputs_are_named(spring, inputs, message):
    with pytest.raises(ValueError, match=message):
        spring.simulate([[0, 1], [1, 0]], [0, 1, 2], inputs=inputs)


def test_a_closed_model_refuses_inputs(model):
    with pytest.raises(ValueError, match="without input_columns"):
        model.simulate([1, 1, 1], [0, 1], inputs=[0, 0])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"input_columns": ["force"]}, "input_columns names 'force'"),
        ({"input_columns": ["t"]}, "two roles"),
        ({"parameter_columns": ["f"]}, "two roles"),
        ({"angle_columns": ["f"]}, "two roles"),
        ({"dynamics": "map"}, "cannot take inputs"),
        ({"method": "nested"}, "cannot take inputs"),
    ],
)
def test_wrong_roles_are_named(log, options, message):
    with pytest.raises(ValueError, match=message):
        fit(log, **DRIVEN | options)


@pytest.mark.parametrize("policy", ["omit", "interpolate"])
def test_gaps_in_states_and_inputs(log, policy):
    is_missing = np.random.default_rng(0).random((len(log), 3)) < 0.02
    holed = log.assign(**log[["x", "v", "f"]].mask(is_missing))
    assert_terms(rate_of(fit(holed, **DRIVEN, nan_policy=policy)), POWER, 1e-4)


def test_no_integral_crosses_a_pause(log):
    model = fit(log[log["t"] % 10 < 7], **DRIVEN)
    assert model.n_laws_ == 1
    assert_terms(rate_of(model), POWER, 1e-5)


def test_a_wrapped_angle():
    table = record({x: v, v: 2.5 * f - sympy.sin(x) - 0.2 * v}, 2, 30)
    table["x"] = (table["x"] + np.pi) % (2 * np.pi) - np.pi
    model = fit(table, input_columns="f", angle_columns="x")
    assert model.formulas_ == [v**2 - 2 * sympy.cos(x)]
    assert_terms(rate_of(model), 5 * f * v - 0.4 * v**2, 1e-6)


def test_positions_alone_go_through_a_pipeline(log):
    steps = (
        VelocityEstimator(**ROLES, input_columns=["f"]),
        ConservationLawDiscoverer(**ROLES, **DRIVEN),
    )
    pipeline, speed = clone(make_pipeline(*steps)).fit(log.drop(columns="v")), sympy.Symbol("x_dot")
    assert_terms(rate_of(pipeline[-1]), POWER.subs(v, speed), 0.01)
    assert pipeline[-1].equations_[0] == speed
    assert metrics.simulation_scorer(pipeline, log.drop(columns="v")) > -0.01


def test_scores_see_a_changed_plant(spring):
    same, worn = (
        record(SPRING | {v: SPRING[v] - c * v}, 2, 30, noise=0.003, seed=3) for c in (0, 0.1)
    )
    assert 0.98 < spring.score(same) <= 1 and metrics.explained_ratio_scorer(spring, worn) < 0
    assert metrics.simulation_scorer(spring, worn) < -0.02 < metrics.simulation_scorer(spring, same)


def test_the_regressor_learns_the_stored_quantity_in_known_units(log):
    joules = 3 * sympy.lambdify([x, v], ENERGY)(log.x, log.v) + 1
    model = FirstIntegralRegressor(**ROLES, **DRIVEN).fit(log, joules)
    np.testing.assert_allclose(model.predict(log), joules, atol=1e-7)
    assert model.score(log) == pytest.approx(1)


def test_tol_keeps_a_rough_balance():
    table = record(SPRING | {v: SPRING[v] - 0.02 * x**2 * v}, 2, 30)
    strict, loose = (fit(table, **DRIVEN, tol=tol) for tol in ("auto", 0.02))
    assert (strict.n_laws_, loose.n_laws_) == (0, 1) and "changes roughly at" in strict.summary()


def test_a_driven_model_comes_back_whole(spring, log, tmp_path):
    save(spring, tmp_path / "spring")
    for other in load(tmp_path / "spring"), pickle.loads(pickle.dumps(spring)):
        assert other.summary() == spring.summary() and rate_of(other) == rate_of(spring)
        assert metrics.simulation_scorer(other, log) == metrics.simulation_scorer(spring, log)


def test_the_rate_is_shown_with_names_as_text(log):
    model = fit(log.rename(columns={"f": "<b>$f"}), input_columns=["<b>$f"], degree=4)
    assert "changes at the rate  1.8*`<b>$f`*v - 0.7*v**2" in model.summary()
    html = model._repr_html_().split('<div class="skc">')[1].split("<style>")[0]
    assert "It changes at the rate" in html and "skc-balanced" in html and "<b>" not in html


def test_the_books_close(spring, log, model, table):
    display = plotting.BalanceDisplay.from_estimator(spring, log, trajectory=1)
    assert np.abs(display.left_over).max() < 1e-6 and display.lost[-1] > 1
    assert (np.diff(display.lost) >= 0).all()
    assert [line.get_label() for line in display.ax_.lines] == [
        "stored",
        "supplied",
        "lost",
        "left over",
    ]
    assert np.abs(plotting.ConservationErrorDisplay.from_estimator(spring, log).errors).max() < 1e-6
    assert plotting.plot_overview(spring, log).get_suptitle() == "1 quantity is balanced"
    with pytest.raises(ValueError, match="has no rate"):
        plotting.BalanceDisplay.from_estimator(model, table)


def test_a_repeated_or_a_constant_input_does_no_harm(log):
    model = fit(log.assign(g=2 * log.f, h=1.0), input_columns=["f", "g", "h"], degree=4)
    assert_terms(rate_of(model).subs("g", 2 * f), POWER, 1e-6)


def test_noise_in_an_input_is_no_drift(log):
    shaky = log.assign(f=log.f + np.random.default_rng(0).normal(0, 0.02, len(log)))
    model = fit(shaky, **DRIVEN)
    assert model.n_laws_ == 1 and model.score(shaky) > 0.5

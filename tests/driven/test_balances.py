"""What is stored, what feeds it and what drains it."""

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import fit
from plants import ENERGY, POWER, SPRING, assert_terms, f, path_error, rate_of, record, v, x

y, w = sympy.symbols("y w")
DRIVEN = {"input_columns": ["f"]}


@pytest.mark.parametrize(
    ("recording", "rtol"),
    [
        ({}, 1e-7),
        ({"noise": 0.005}, 0.03),
        ({"hold": 20}, 2e-3),
        ({"hold": 1, "n_runs": 6, "duration": 8}, 0.01),
    ],
    ids=["exact", "noisy", "steps", "a new value in every row"],
)
def test_one_run_gives_the_energy_and_its_rate(recording, rtol):
    model = fit(record(SPRING, **recording), **DRIVEN)
    assert model.candidates_["verdict"].tolist() == ["balanced"] and model.n_laws_ == 1
    assert_terms(model.formulas_[0], ENERGY, rtol)
    assert_terms(rate_of(model), POWER, rtol)
    assert ("held from each row" if "hold" in recording else "smooth between") in model.summary()
    assert "one trajectory" not in model.summary()
    fresh = record(SPRING, **recording | {"n_runs": 1, "duration": 6, "noise": 0, "seed": 1})
    assert path_error(model, fresh) < rtol


@pytest.mark.parametrize(
    ("force", "power"),
    [
        (-0.15 * sympy.tanh(300 * v) - 0.2 * v, -0.3 * abs(v) - 0.4 * v**2),
        (-0.3 * v * abs(v), -0.6 * v**2 * abs(v)),
    ],
    ids=["dry", "quadratic"],
)
def test_friction_is_written_as_a_textbook_has_it(force, power):
    model = fit(record({x: v, v: 1.5 * f - 3 * sympy.sin(x) + force}, noise=0.002), **DRIVEN)
    assert_terms(model.formulas_[0], v**2 - 6 * sympy.cos(x), 0.01)
    assert_terms(rate_of(model), 3 * f * v + power, 0.03)


def test_a_circuit_loses_energy_in_both_of_its_states():
    circuit = {x: (f - 0.3 * x - y) / 0.8, y: (x - 0.2 * y) / 1.2}
    model = fit(record(circuit, noise=0.003), **DRIVEN)
    unit = model.formulas_[0].coeff(x**2) / 0.4
    assert_terms(model.formulas_[0] / unit, 0.4 * x**2 + 0.6 * y**2, 0.01)
    assert_terms(rate_of(model) / unit, f * x - 0.3 * x**2 - 0.2 * y**2, 0.01)


def test_a_fed_total_is_balanced_and_a_closed_one_conserved():
    binding = 1.4 * x * y - 0.6 * w
    reactor = {x: 0.2 + 0.1 * f - binding - 0.25 * x, y: 0.25 * w - binding, w: binding - 0.25 * w}
    model = fit(record(reactor, 6, 15, box=(0.2, 2)), **DRIVEN)
    assert model.candidates_["verdict"].tolist() == ["conserved", "balanced"]
    assert model.formulas_ == [y + w, x + w] and set(model.rates_["candidate"]) == {1}
    assert_terms(rate_of(model, 1), 0.2 + 0.1 * f - 0.25 * (x + w), 1e-6)
    assert x + w in model.rates_["term"].tolist()
    assert path_error(model, record(reactor, 1, 5, box=(0.5, 1.5), seed=1)) < 1e-5


def test_a_cart_and_pole_has_its_energy_and_its_momentum():
    masses = sympy.Matrix([[1.5, 0.25 * sympy.cos(y)], [0.25 * sympy.cos(y), 0.17]])
    forces = [2 * f - 0.5 * v + 0.25 * w**2 * sympy.sin(y), -2.4 * sympy.sin(y) - 0.04 * w]
    dv, dw = masses.adjugate() * sympy.Matrix(forces) / masses.det()
    model = fit(record({x: v, y: w, v: dv, w: dw}, 3, 25, noise=0.003), **DRIVEN)
    energy = 0.75 * v**2 + 0.25 * v * w * sympy.cos(y) + 0.085 * w**2 - 2.4 * sympy.cos(y)
    assert_terms(0.75 * model.formulas_[0], energy, 0.02)
    assert_terms(0.75 * rate_of(model), 2 * f * v - 0.5 * v**2 - 0.04 * w**2, 0.03)
    momentum = model.formulas_[1] / model.formulas_[1].coeff(x)
    assert_terms(momentum, 3 * v + w * sympy.cos(y) / 2 + x, 0.03)


def test_a_potential_is_named_or_offered():
    field = {x: v, v: 0.5 * f + 1.2 * sympy.exp(-1.3 * x) - 1.1 - 0.3 * v}
    energy = v**2 + 2.4 / 1.3 * sympy.exp(-1.3 * x) + 2.2 * x
    table, own = record(field, duration=40), {"terms": [v**2, x, sympy.exp(-1.3 * x)], "degree": 0}
    for options in ({}, own):
        assert_terms(fit(table, **DRIVEN, **options).formulas_[0], energy, 1e-5)


def test_a_gain_may_depend_on_a_parameter():
    tables = (
        record(SPRING | {v: SPRING[v] + (k - 0.9) * f}, duration=25, seed=n).assign(
            k=k, trajectory=n
        )
        for n, k in enumerate([0.4, 0.7, 1.1, 1.6])
    )
    model = fit(pd.concat(tables), **DRIVEN, parameter_columns=["k"], degree=4)
    assert_terms(rate_of(model), 2 * sympy.Symbol("k") * f * v - 0.7 * v**2, 1e-6)
    fresh = record(SPRING, duration=4, seed=9)
    assert path_error(model, fresh, parameters={"k": 0.9}) < 1e-6


@pytest.mark.parametrize("noise", [0, 0.01])
def test_an_idle_input_leaves_a_law_conserved(noise):
    model = fit(record({x: v, v: -1.6 * x - 0.7 * x**3}, 8, 12, noise=noise), **DRIVEN)
    assert model.candidates_["verdict"].tolist() == ["conserved"] and not len(model.rates_["term"])


@pytest.mark.parametrize(
    "field",
    [
        {x: f - 0.8 * x, y: sympy.sin(2 * x) - 0.5 * y - y**3},
        {
            x: f - 0.4 * x + 1.1 * y - 0.5 * w,
            y: 0.7 * w - 1.3 * x - 0.2 * y,
            w: 0.9 * x - 0.6 * y - w,
        },
        {x: 0.4 * f + 0.3 - 0.5 * x, y: 0.2 * f + 0.4 - 0.2 * y},
        {x: v, v: 0.3 * f - 0.7 * x - 0.5 * v + 0.1 * w, w: f + 0.1 * x - 0.15 * v - 1.3 * w},
    ],
    ids=["a row", "any linear system", "a sum of two rows", "a velocity"],
)
def test_the_equations_in_other_words_are_no_balance(field):
    model = fit(record(field, 2, 30), **DRIVEN, degree=2)
    assert model.n_laws_ == 0 and not len(model.rates_["term"])


def test_a_difference_of_squares_is_no_energy():
    field = {x: 0.1 * f - 1.5 * x - 1.3 * y, y: -f - 1.2 * x - 2 * y}
    assert fit(record(field, 2, 30, noise=0.02), **DRIVEN, degree=2).n_laws_ == 0


def test_a_weighted_total_with_no_loss_is_balanced():
    tanks = {x: (f - 0.6 * (x - y)) / 1.7, y: 0.6 * (x - y)}
    model = fit(record(tanks, 2, 30, noise=0.001), **DRIVEN, degree=1)
    unit = model.formulas_[0].coeff(y)
    assert_terms(model.formulas_[0] / unit, 1.7 * x + y, 0.01)
    assert_terms(rate_of(model) / unit, f, 0.01)


@pytest.mark.parametrize("seed", range(3))
def test_a_damped_pendulum_gets_its_energy_and_no_square(seed):
    swing = {x: v, v: -8.3 * sympy.sin(x) - 0.12 * v}
    model = fit(record(swing, 8, 10, noise=0.005, box=(-1.8, 1.8), seed=seed).drop(columns="f"))
    assert_terms(model.candidates_["formula"][0], v**2 - 16.6 * sympy.cos(x), 0.01)
    assert_terms(rate_of(model), -0.24 * v**2, 0.03)


def test_a_wrong_kind_of_friction_is_no_balance():
    model = fit(record(SPRING | {v: SPRING[v] - 0.5 * x**2 * v}), **DRIVEN, degree=4)
    assert model.n_laws_ == 0 and not len(model.rates_["term"])


@pytest.mark.parametrize("friction", [0.02, 1.2])
def test_friction_gets_its_rate_without_inputs(friction):
    table = record({x: v, v: -1.6 * x - 0.7 * x**3 - friction * v}, 8, 8, noise=0.002)
    model = fit(table.drop(columns="f"))
    assert model.n_laws_ == 0 and model.candidates_["verdict"][0] == "approximate"
    assert_terms(model.candidates_["formula"][0], ENERGY, 0.03)
    assert_terms(rate_of(model), -2 * friction * v**2, 0.02)


def test_a_hidden_state_gives_no_rate():
    pair = {x: v, v: -x - 0.3 * (x - y) - 0.02 * v, y: w, w: -1.3 * y + 0.3 * (x - y)}
    table = record(pair, 6, 25, step=0.1).drop(columns=["f", "y", "w"])
    assert not len(fit(table, degree=2).rates_["term"])


def test_an_undeclared_drive_is_pointed_out():
    text = " ".join(fit(record(SPRING, 3, 30), degree=2).summary().split())
    assert "how 'f' changes" in text and "input_columns" in text and "VelocityEstimator" not in text


def test_an_estimated_velocity_is_the_rate_of_its_position():
    table = record({x: v, v: 2 * f - (1 + x**2) * v - x}).round({"x": 4})
    table["v"] = np.convolve(np.gradient(table["x"], table["t"]), [0.25, 0.5, 0.25], "same")
    assert fit(table[3:-3], **DRIVEN, degree=2).equations_[0] == v


def test_rough_data_give_a_rate_but_no_verdict():
    model = fit(record(SPRING, 2, 150, step=0.25, noise=0.15), **DRIVEN, degree=2)
    assert model.candidates_["verdict"][0] == "approximate"
    assert_terms(rate_of(model), POWER, 0.3)

"""What tells a store from a function that merely has a rate."""

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import fit
from plants import ENERGY, SPRING, assert_terms, f, rate_of, record, v, x

y, w = sympy.symbols("y w")
DRIVEN = {"input_columns": ["f"]}


def test_a_circle_is_a_constraint_beside_the_energy():
    table = record({x: v, v: 3 * f - 7 * sympy.sin(x) - 0.2 * v}, 4, 15, box=(-2, 2))
    table = table.assign(c=np.cos(table.x), s=np.sin(table.x)).drop(columns="x")
    model, (c, s) = fit(table, **DRIVEN, degree=2), sympy.symbols("c s")
    assert [*model.candidates_["formula"][model.candidates_["constraint"]]] == [c**2 + s**2]
    assert model.n_laws_ == 1
    assert_terms(model.formulas_[0] / model.formulas_[0].coeff(v**2), v**2 - 14 * c, 1e-6)


def test_two_lags_that_nearly_agree_conserve_nothing():
    table = record({x: f - 0.5 * x, y: 1.37 * f - 0.513 * y}, noise=0.03, box=(0, 0))
    assert fit(table, **DRIVEN, degree=1).n_laws_ == 0


def test_a_second_sensor_is_still_a_constraint():
    table = record(SPRING, 2, 25, noise=0.002)
    table["y"] = 2.54 * table.x + np.random.default_rng(1).normal(0, 0.002, len(table))
    model = fit(table, **DRIVEN, degree=4)
    assert model.candidates_["constraint"].sum() == 1 and model.n_laws_ == 1


@pytest.mark.parametrize(("noise", "verdict"), [(0.001, "balanced"), (0.01, "approximate")])
def test_the_parts_of_a_store_must_exchange_far_more_than_the_errors(noise, verdict):
    pair = {x: f - 0.6 * x - 0.2 * y, y: 0.8 * f + 0.34 * x - 0.25 * y}
    model = fit(record(pair, noise=noise), **DRIVEN, terms=[x**2, y**2], degree=0)
    assert model.candidates_["verdict"][0] == verdict
    assert_terms(model.candidates_["formula"][0], 1.7 * x**2 + y**2, 0.02)


@pytest.mark.parametrize("noise", [0, 0.001])
def test_friction_that_only_a_series_describes_leaves_the_energy(noise):
    drag = 0.25 * v / (0.06 + v**2) ** 0.25
    table = record(SPRING | {v: SPRING[v] + 0.35 * v - drag}, 2, 30, noise=noise)
    model = fit(table, **DRIVEN, degree=4)
    assert model.candidates_["verdict"][0] == "approximate"
    assert_terms(model.candidates_["formula"][0], ENERGY, 0.01)


def tones(duration, noise):
    """Return the exact steady motion of a linear spring under five tones."""
    rng, t = np.random.default_rng(0), np.arange(0, duration, 0.002)
    rates, forces = rng.uniform(0.4, 3, 5), rng.normal(size=5) + 1j * rng.normal(size=5)
    answers = forces / (1.7 - rates**2 + 0.3j * rates)
    rows = (np.exp(1j * rates * t[:, None]) @ np.c_[answers, 1j * rates * answers, forces]).real
    rows += noise * rng.normal(size=rows.shape)
    return pd.DataFrame(rows, columns=["x", "v", "f"]).assign(t=t, trajectory=0)


@pytest.mark.parametrize("noise", [0, 3e-10])
def test_a_balance_may_drift_by_its_faint_noise(noise):
    model = fit(tones(20, noise), **DRIVEN, degree=2)
    assert model.formulas_ == [v**2 + 1.7 * x**2]
    assert_terms(rate_of(model), 2 * f * v - 0.6 * v**2, 1e-7)


def test_one_swing_checks_no_more_numbers_than_it_has_radii():
    model = fit(tones(4, 3e-10), **DRIVEN)
    assert model.formulas_ in ([], [v**2 + 1.7 * x**2])

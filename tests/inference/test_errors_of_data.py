"""The count is right however the table was made."""

import re

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import circles, fit, flow, noisy, uniform
from scipy.integrate import solve_ivp
from scipy.signal import lfilter

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
x0, x1, x2, x3 = sympy.symbols("x0:4")
T, STARTS = np.linspace(0, 16, 250), uniform(-1.2, 1.2, 32, 2)


def hardening(friction):
    return lambda q, p: (p, -0.6 * q - 1.4 * q**3 - friction * p)


def recorded(friction, way):
    field = hardening(friction)
    if way == "solver":
        runs = [solve_ivp(lambda _, y: field(*y), T[[0, -1]], x, t_eval=T).y.T for x in STARTS]
        return np.stack(runs)
    paths = flow(field, STARTS, T)
    white = np.random.default_rng(1).normal(size=paths.shape)
    return {
        "rounded": np.char.mod("%.2g", paths).astype(float),
        "relative": paths * (1 + 0.03 * white),
        "correlated": paths + lfilter([0.004], [1, -0.9], white, axis=1),
    }[way]


@pytest.mark.parametrize("way", ["solver", "rounded", "relative", "correlated"])
def test_errors_are_no_drift_and_friction_is(way):
    model = fit(recorded(0, way), method="spectral")
    (formula,) = model.formulas_
    assert float(formula.coeff(x0, 4) / formula.coeff(x1, 2)) == pytest.approx(0.7, rel=0.02)
    assert ("solver" in model.summary()) == (way == "solver")
    assert fit(recorded(0.03, way), method="spectral").candidates_["verdict"][0] == "approximate"


def test_slight_friction_on_accurate_data_is_shown_with_its_figure():
    model = fit(flow(hardening(0.001), STARTS, T), method="spectral")
    assert model.candidates_["verdict"][0] == "approximate"
    assert re.search(
        r"test of Leak: \S+ times its limit\)\s+it loses \S+% over a run", model.summary()
    )


def test_short_runs_of_noise_give_no_law():
    tables = [np.random.default_rng(k).normal(size=(8 + k % 7, 2 + k % 3)) for k in range(20)]
    assert not any(fit(x).n_laws_ for table in tables for x in (table, table.cumsum(0)))


def test_a_rescaled_column_does_not_make_a_fluctuating_one_constant():
    heat, other = 300 + np.random.default_rng(0).normal(size=(2, 60))
    model = fit(np.column_stack([heat, 2.5 * heat, other.cumsum()]))
    assert model.formulas_ == [x0 - 0.4 * x1]


def test_a_tiny_value_does_not_make_a_logarithm_constant():
    t = np.linspace(0, 3, 40)
    assert fit(np.column_stack([np.cos(3 * t) + t, np.tanh(t) + 1e-8]), degree=1).n_laws_ == 0


def test_a_fast_transient_is_no_outlier():
    t = np.linspace(0, 10, 60)
    model = fit(np.column_stack([np.exp(-t / 4), np.exp(-t / 4) - np.exp(-200 * t)]), degree=1)
    assert model.n_laws_ == 0
    assert "outliers" not in model.summary()


@pytest.mark.parametrize("turn", [1.9, 2.6])
def test_turn_by_turn_data_give_the_law_and_a_warning(turn):
    phase = turn * np.arange(120) + uniform(0, 7, 8, 1)
    model = fit(uniform(1, 3, 8, 1, 1) * np.dstack([np.cos(phase), np.sin(phase) / 2]))
    assert model.formulas_ == [x0**2 + 4 * x1**2]
    with pytest.warns(UserWarning, match="may not follow the system"):
        model.simulate([1, 0], [0, 1])


def test_a_tube_of_runs_has_no_law():
    paths = flow(lambda q, p: (p, -q - 0.3 * p + 0.2 * q**2), uniform(1, 1.4, 24, 2), T / 2)
    assert fit(noisy(paths, 0.005), method="spectral").n_laws_ == 0


def arcs(damping, seed):
    starts = np.array([0.8, -0.3]) + uniform(-0.12, 0.12, 12, 2, seed=seed)
    return flow(lambda q, p: (p, -q - damping * p), starts, np.linspace(0, 4, 30))


@pytest.mark.parametrize("seed", [0, 1])
def test_slight_damping_along_short_arcs_is_no_law(seed):
    assert fit(noisy(arcs(0.02, seed), 0.002)).n_laws_ == 0


def test_a_noisy_law_along_short_arcs_is_kept_with_advice_to_confirm_it():
    models = [fit(X) for X in (noisy(arcs(0, 0), 0.002), arcs(0, 0), noisy(circles(), 0.002))]
    assert [model.formulas_ for model in models] == [[x0**2 + x1**2]] * 3
    assert ["do not turn back" in model.summary() for model in models] == [True, False, False]


def test_windows_of_one_run_are_not_runs():
    table = pd.DataFrame(circles(1)[0]).assign(t=np.arange(300.0))
    assert "one trajectory" in fit(table, trajectory_column=None, window=50).summary()


def test_a_degree_is_refused_and_never_lowered():
    with pytest.raises(ValueError, match=r"degree=6 needs 83 terms.* only 38 equations"):
        fit(uniform(0, 1, 2, 20, 3).cumsum(1), degree=6)


@pytest.mark.parametrize("seed", range(3))
def test_friction_on_a_few_exact_rows_is_not_put_down_to_a_solver(seed):
    starts, t = uniform(-1, 1, 4, 2, seed=seed), np.linspace(0, 5, 16)
    assert fit(flow(lambda q, p: (p, -1.3 * q - 0.03 * p), starts, t)).n_laws_ == 0


def test_orbits_with_correlated_noise_keep_an_energy_that_differs_little_between_them():
    def orbit(a, b, u, v):
        pull = -1.3 * (a * a + b * b) ** -1.5
        return u, v, pull * a, pull * b

    starts = uniform(-0.25, 0.25, 30, 4) * [1, 1, 1, 0.6] + [1, 0, 0, 1.02]
    paths = flow(orbit, starts, np.linspace(0, 12, 250))
    white = np.random.default_rng(1).normal(size=paths.shape)
    model = fit(paths + lfilter([0.004], [1, -0.8], white, axis=1), method="spectral")
    assert model.n_laws_ == 3
    assert model.formulas_[1] == x2**2 + x3**2 - 2.6 / sympy.sqrt(x0**2 + x1**2)

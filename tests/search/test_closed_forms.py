"""Laws are written as a textbook has them, with no hints."""

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import assert_same_law, fit, flow, noisy, paths_in, sine_to_span, uniform
from scipy.signal import lfilter
from sympy import cos, cosh, exp, log, sin, sqrt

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
    "log of a cosh": (log(cosh(1.1 * x)), (-2, 2)),
    "entropy": (x * log(x) - x, (0.5, 2)),
    "screened wall": (x**2 / 2 + exp(-1.5 * x) / x, (0.5, 1.5)),
    "inverse series": (1.2 / x**3 - 0.5 / x**2 - 2 / x, (1, 1.8)),
    "two bells": (-exp(-3 * (x + 0.5) ** 2) - 1.3 * exp(-2 * (x - 0.8) ** 2), (-0.7, 1)),
    "sextic": (x**6 / 2 - 0.4 * x**2, (-1.3, 1.3)),
}


@pytest.mark.parametrize(("potential", "span"), POTENTIALS.values(), ids=POTENTIALS)
def test_potentials_from_exact_data(potential, span):
    paths = paths_in(potential, span)
    model = fit(paths)
    (formula,) = model.formulas_
    assert_same_law(formula, v**2 / 2 + potential, paths[:, 0], 1e-8)
    assert model.candidates_["form"].tolist() == ["exact"]
    assert "approximant" not in model.summary()


@pytest.mark.parametrize("name", ["wave", "shifted logarithm", "root"])
def test_potentials_from_noisy_data(name):
    paths = paths_in(*POTENTIALS[name])
    model = fit(noisy(paths, 0.005))
    (formula,) = model.formulas_
    assert model.candidates_["form"].tolist() == ["consistent"]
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


def test_a_law_that_is_stationary_on_one_run_is_kept():
    def field(x, v, y, w):
        pull = 1.3 * (x**2 + y**2) ** -1.5
        return v, -pull * x, w, -pull * y

    starts = uniform(-0.15, 0.15, 24, 4) + np.array([1, 0, 0, 1.1])
    # Each component of the Runge-Lenz vector is greatest where the ellipse lies along its axis.
    starts[:2] = [1, 0, 0, 1], [0, -1, 1, 0]
    model = fit(flow(field, starts, np.linspace(0, 12, 200)), method="spectral")
    assert model.n_laws_ == 3 and set(model.candidates_["form"]) == {"exact"}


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
    assert "seeking law 1" in capsys.readouterr().err


def test_correlated_noise_leaves_a_swinging_spring_its_own_name():
    def field(a, b, u, w):
        pull = 5 * (1 / np.hypot(a, b) - 1)
        return u, w, pull * a, pull * b - 1.2

    starts = uniform(-1, 1, 40, 4) * [1, 0.4, 0.6, 0.6] - [0, 1, 0, 0]
    paths = flow(field, starts, np.linspace(0, 36, 300))
    white = np.random.default_rng(0).normal(size=paths.shape)
    model = fit(paths + 0.01 * paths.std((0, 1)) * lfilter([0.53], [1, -0.85], white, axis=1))
    (formula,) = model.formulas_
    assert not formula.atoms(sympy.Function)
    rows = paths[:, ::30].reshape(-1, 4)
    u, w, du, dw = field(*rows.T)
    truth = np.column_stack([-du, -dw, u, w])[:, None]
    assert sine_to_span(model.gradient(rows), truth) < 0.01


def test_a_share_that_noise_carries_past_zero_keeps_its_logarithms():
    def replicator(p, q):
        return p * (1 - p) * (1.3 - 2.9 * q), q * (1 - q) * (3.7 * p - 1)

    paths = noisy(flow(replicator, uniform(0.15, 0.85, 27, 2), np.linspace(0, 25, 200)), 0.02)
    assert paths[..., 0].min() < 0
    (formula,) = fit(paths).formulas_
    assert float(formula.coeff(log(1 - x)) / formula.coeff(log(x))) == pytest.approx(2.7, rel=0.02)


def test_the_size_of_a_quantity():
    q, p = sympy.symbols("x0:2")
    paths = flow(lambda q, p: (p, -1.5 * q * abs(q)), uniform(-1, 1, 10, 2), np.linspace(0, 9, 120))
    model = fit(paths)
    assert model.candidates_["form"].tolist() == ["exact"]
    assert float(model.formulas_[0].subs({q: -2, p: 3})) == pytest.approx(17)

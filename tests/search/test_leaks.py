"""Laboratory data: friction, few runs, or one."""

import re

import numpy as np
import pytest
import sympy
from helpers import fit, flow, noisy, problem_of, uniform
from scipy.signal import lfilter

from skconserve import FirstIntegralRegressor, VelocityEstimator, datasets
from skconserve._kinds.table.leaks import is_drained
from skconserve._kinds.table.solvers.modes import mode_energies

x, v = sympy.symbols("x0 x1")
T = np.linspace(0, 60, 1500)


@pytest.fixture(scope="module")
def swings():
    return noisy(flow(lambda a, w: (w, -5 * np.sin(a) - 0.02 * w), [[2, 0], [1.4, 1]], T), 0.002)


@pytest.fixture(scope="module")
def leaky(swings):
    return fit(swings, dt=T[1])


def test_the_energy_is_written_without_terms_that_hide_the_leak(leaky):
    formula = leaky.candidates_["formula"][0]
    assert leaky.candidates_["verdict"][0] == "approximate"
    assert formula.as_coefficients_dict() == pytest.approx({v**2: 1, sympy.cos(x): -10}, rel=0.003)


def test_the_leak_is_a_share_of_the_energy_above_rest(leaky):
    share, error = map(float, re.search(r"leaks (\S+) \+/- (\S+) %", leaky.summary()).groups())
    assert share == pytest.approx(1.9, abs=0.15)  # the friction, less a little for the wide swings
    assert 0 < error < 0.2


def test_each_way_that_the_summary_names_keeps_the_same_formula(leaky, swings):
    ways = dict(re.findall(r"(tol|n_laws|window)=([\d.]+)", leaky.summary()))
    assert set(ways) == {"tol", "n_laws", "window"}
    for name, text in ways.items():
        value = int(text) if name == "n_laws" else float(text)
        assert fit(swings, dt=T[1], **{name: value}).formulas_ == [leaky.candidates_["formula"][0]]


def test_the_regressor_returns_it_and_advises_no_argument_that_it_lacks(leaky, swings):
    with pytest.warns(UserWarning, match="not conserved"):
        model = FirstIntegralRegressor(dt=T[1], random_state=0).fit(swings)
    assert model.formulas_ == [leaky.candidates_["formula"][0]]
    assert "n_laws" not in model.summary()


def test_a_double_pendulum_with_friction():
    data = datasets.make_double_pendulum(random_state=3)
    model = fit(data.frame, n_laws=1, method="spectral")
    found, truth = (
        f.as_coefficients_dict() for f in (model.formulas_[0], data.formulas[0].expand())
    )
    lead = float(found[sympy.Symbol("u") ** 2])
    assert {k: float(c) / lead for k, c in found.items()} == pytest.approx(dict(truth), rel=0.005)
    assert model.candidates_["verdict"][0] == "approximate"


def test_a_wobbling_sensor_does_not_lengthen_a_law():
    paths = flow(lambda q, p: (p, -3 * q), uniform(0.5, 2, 3, 2), T / 2)
    paths[..., 0] += 0.01 * np.sin(0.23 * T + uniform(0, 7, 3, 1))
    formula = fit(noisy(paths, 0.001)).candidates_["formula"][0]
    assert set(formula.as_coefficients_dict()) == {x**2, v**2}


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_few_rounded_shares_show_their_total():
    shares = np.random.default_rng(0).dirichlet([4, 3, 2, 1], 9)
    assert fit((100 * shares).round(1)).formulas_ == [sum(sympy.symbols("x0:4"))]


def test_a_short_arc_shows_the_length_of_its_string():
    angle = 0.35 * np.exp(-T / 150) * np.cos(3.1 * T)
    bob = (0.9 + 0.001 * np.sin(0.11 * T))[:, None] * np.column_stack(
        [np.sin(angle), np.cos(angle)]
    )
    formula = fit(noisy(bob[None], 0.004), n_laws=1).formulas_[0]
    assert {term.as_coeff_Mul()[1] for term in formula.args} == {x**2, v**2}
    assert float(formula.coeff(x, 2) / formula.coeff(v, 2)) == pytest.approx(1, rel=0.05)


@pytest.mark.parametrize("seed", [0, 3, 7])
def test_a_long_fit_does_not_hide_a_leak_in_correlated_noise(seed):
    t, starts = np.linspace(0, 4, 150), uniform(-1, 1, 10, 2, seed=seed)
    paths = flow(lambda q, p: (p, -q - 0.016 * p), starts, t)
    noise = lfilter([0.44], [1, -0.9], np.random.default_rng(seed).normal(size=paths.shape), axis=1)
    model = fit(paths + 0.03 * paths.std() * noise)
    assert list(model.candidates_["verdict"]) == ["approximate"]


def leak_of(model):
    share, error = re.search(r"leaks (\S+) \+/- (\S+) %", model.summary()).groups()
    return float(share) / 100, float(error) / 100


@pytest.mark.parametrize("origin", [0, 25])
def test_the_rate_is_right_when_most_of_the_energy_is_lost(origin):
    paths = flow(lambda q, p: (p, -6 * q - 0.07 * p), uniform(0.5, 1.5, 5, 2), T)
    share, error = leak_of(fit(noisy(paths, 0.003) + np.array([origin, 0]), dt=T[1]))
    assert abs(share - 0.07) < 3 * error < 0.002


def test_a_linear_law_leaks_towards_its_own_rest():
    """Two carts on a spring, in a wind of speed 5, which their momentum approaches."""

    def carts(gap, u, w):
        return w - u, 4 * gap - 0.01 * (u - 5), -4 * gap - 0.01 * (w - 5)

    paths = flow(carts, uniform(-2, 2, 12, 3), T[:300])
    share, error = leak_of(fit(noisy(paths, 0.001), dt=T[1], degree=2))
    assert abs(share - 0.01) < 3 * error < 0.003


def test_the_square_of_a_leaking_law_does_not_hide_the_leak():
    t = np.linspace(0, 1, 300)
    push = 0.25 * (1 + np.tanh((t - 0.4) * 40))
    speeds = np.column_stack([0.7 - 1.3 * push, push]) * np.exp(-0.05 * t)[:, None]
    model = fit(speeds[None] + 0.002 * np.random.default_rng(0).normal(size=speeds.shape))
    assert model.n_laws_ == 0
    assert sympy.total_degree(model.candidates_["formula"][0]) == 1


def test_each_normal_mode_has_its_own_energy():
    rotations = np.kron(np.diag([1.0, 3.0]), [[-0.01, 1], [-1, -0.01]])
    mixing = uniform(-1, 1, 4, 4)
    found = mode_energies(np.linalg.inv(mixing) @ rotations @ mixing)
    modes = [part.T @ part for part in np.split(mixing, 2)]
    found, modes = ([form / np.trace(form) for form in forms] for forms in (found, modes))
    found.sort(key=lambda form: np.abs(form - modes[0]).max())
    np.testing.assert_allclose(found, modes, atol=1e-10)
    assert mode_energies(-np.eye(4)) == []


@pytest.mark.parametrize("has_velocities", [True, False])
def test_coupled_pendula_give_the_energies_of_their_modes(has_velocities):
    def field(a, b, u, w):
        return u, w, -12 * a - 0.5 * (a - b) - 0.01 * u, -12 * b - 0.5 * (b - a) - 0.01 * w

    paths = noisy(flow(field, uniform(-0.2, 0.2, 5, 4), T), 0.005)
    if not has_velocities:
        paths = VelocityEstimator(dt=T[1]).fit_transform(paths[..., :2]).reshape(5, -1, 4)
    a, b, u, w = sympy.symbols("x0:4")
    modes = sorted(fit(paths, dt=T[1]).candidates_["formula"][:2], key=lambda f: f.coeff(a * b))
    for found, sign, stiffness in zip(modes, (-1, 1), (13, 12), strict=True):
        truth = sympy.expand(stiffness * (a + sign * b) ** 2 + (u + sign * w) ** 2)
        found = sympy.expand(found / found.coeff(u, 2)).as_coefficients_dict()
        assert found == pytest.approx(dict(truth.as_coefficients_dict()), rel=0.03)


@pytest.mark.parametrize(("friction", "expected"), [(0.0, False), (0.05, True)])
def test_swings_that_die_out_are_noticed_before_any_structure_is_sought(friction, expected):
    t = np.linspace(0, 30, 300)
    paths = flow(lambda q, p: (p, -np.sinh(q) - friction * p), uniform(-1, 1, 8, 2), t)
    problem = problem_of(noisy(paths, 0.003))
    assert is_drained(problem) is expected


@pytest.mark.parametrize(("gain", "level"), [(0.13, 0.015), (0.3, 0.04)])
def test_a_longer_formula_does_not_hide_a_spring_that_stiffens(gain, level):
    starts = np.column_stack([uniform(-1, 1, 12, 2, seed=4), np.full(12, 0.9)])
    paths = flow(lambda q, p, k: (p, -k * q, gain / 24 + 0 * k), starts, np.linspace(0, 24, 220))
    model = fit(noisy(paths[..., :2], level))
    assert model.n_laws_ == 0 and model.candidates_["formula"][0].is_polynomial()

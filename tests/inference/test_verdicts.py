"""No false law is reported, and bad data do not hide a true one."""

import numpy as np
import pytest
import sympy
from helpers import ROLES, circles, fit, flow, noisy, uniform, x, y, z
from scipy.signal import lfilter

from skconserve import VelocityEstimator, datasets

pytestmark = pytest.mark.filterwarnings("ignore:The sampling is too coarse")
q, p = sympy.symbols("q p")


def van_der_pol(x, y):
    return y, (1 - x**2) * y - x


def lorenz(x, y, z):
    return 10 * (y - x), x * (28 - z) - y, x * y - 8 * z / 3


@pytest.mark.parametrize(("n_runs", "noise"), [(2, 0.01), (5, 0.1), (30, 0), (30, 0.01)])
@pytest.mark.parametrize(
    ("field", "d", "duration"),
    [
        (van_der_pol, 2, 12),
        (van_der_pol, 2, 1),
        (lorenz, 3, 4),
        (lambda q, p: (p, -q - 0.02 * p), 2, 20),
    ],
)
def test_systems_without_laws(field, d, duration, n_runs, noise):
    paths = flow(field, uniform(-2, 2, n_runs, d), np.linspace(0, duration, 200))
    model = fit(noisy(paths, noise), method="spectral")
    assert model.n_laws_ == 0
    assert model.predict(paths[0]).shape == (200, 0)


@pytest.mark.parametrize("n_sums", [0, 1, 2])
def test_noise_and_random_walks(n_sums):
    paths = np.random.default_rng(n_sums).normal(size=(20, 100, 3))
    for _ in range(n_sums):
        paths = paths.cumsum(1)
    assert fit(paths).n_laws_ == 0


def test_a_steep_polynomial_does_not_pass_for_a_law_under_heavy_noise():
    for seed in range(12):
        paths = flow(
            lambda q, p: (p, -q - 0.02 * p),
            uniform(-1, 1, 10, 2, seed=seed),
            np.linspace(0, 20, 50),
        )
        assert fit(noisy(paths, 0.1, seed), random_state=seed).n_laws_ == 0


def test_amounts_that_are_never_large_together_make_no_law():
    t = np.linspace(0, 10, 300)
    amounts = np.column_stack([np.exp(-4 * t), np.exp(4 * (t - 10))])
    assert fit(noisy(amounts[None], 0.002)).n_laws_ == 0


def test_idle_terms_do_not_hide_a_leak():
    for seed in range(10):
        starts = uniform(-1, 1, 8, 2, seed=seed)
        paths = flow(lambda q, p: (p, -q - 0.004 * p), starts, np.linspace(0, 5, 101))
        assert fit(noisy(paths, 0.01, seed), random_state=seed).n_laws_ == 0


def test_local_integrals_of_short_runs_are_not_counted():
    paths = flow(van_der_pol, uniform(1, 2, 60, 2), np.linspace(0, 0.3, 40))
    model = fit(paths, degree=8)
    assert model.candidates_["drift"][0] < 1e-4
    assert model.candidates_["verdict"][0] == "approximate"
    assert fit(paths).n_laws_ == 0


def test_an_attractor_is_no_law_even_if_a_parameter_moves_it():
    paths = circles()
    squares = (paths**2).sum(2, keepdims=True)
    assert fit(paths).n_laws_ == 1
    assert fit(paths / np.sqrt(squares)).n_laws_ == 0
    setting = np.broadcast_to(squares[:, :1], squares.shape)
    assert fit(np.dstack([paths, setting]), parameter_columns=[2]).n_laws_ == 0


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_one_long_transient_does_not_make_an_attractor_a_law():
    t = np.linspace(0, 60, 1200)
    runs = [
        *flow(van_der_pol, uniform(-2, 2, 20, 2), t)[:, 600:],
        flow(van_der_pol, [[9, 5]], t)[0],
    ]
    assert fit(runs).n_laws_ == 0


def test_two_runs_cannot_show_a_law_across_parameters():
    data = datasets.make_point_vortices(n_trajectories=2, noise=0.01, random_state=1)
    assert fit(data.frame, parameter_columns=data.parameter_columns).n_laws_ == 0
    assert "these few runs only" in fit(circles(2)).summary()


def test_one_trajectory_shows_constraints():
    model = fit(circles()[0])
    assert model.formulas_ == [sum(s**2 for s in sympy.symbols("x0 x1"))]
    assert model.candidates_["constraint"].all()
    assert "attractor" in model.summary()


@pytest.mark.parametrize("name", ["table", "noisy_table"])
def test_outliers_are_set_aside_openly(name, request):
    table = request.getfixturevalue(name).copy()
    rows = [0, 500, 501, *range(900, 3500, 97)]
    table.loc[rows, "y"] += uniform(1, 30, len(rows))
    with pytest.warns(UserWarning, match="outliers: 0, "):
        assert fit(table).formulas_ == [x + y + z, x * y * z]


@pytest.mark.filterwarnings("ignore:Column . jumps")
@pytest.mark.parametrize("run", [0, 1, 2, 3])  # some are held out and some are not
@pytest.mark.parametrize("junk", ["noise", "decay"])
@pytest.mark.parametrize("name", ["table", "noisy_table"])
def test_a_junk_run_is_set_aside_openly(name, junk, run, request):
    table = request.getfixturevalue(name).copy()
    rows = table.loc[table.trajectory == run, ["x", "y", "z"]]
    decay = rows.mul(np.exp(-table.t[rows.index] / 8), axis=0)
    table.loc[rows.index, ["x", "y", "z"]] = (
        uniform(-3, 3, *rows.shape) if junk == "noise" else decay
    )
    with pytest.warns(UserWarning, match=f"set aside: {run}\\."):
        model = fit(table)
    assert model.formulas_ == [x + y + z, x * y * z]
    np.testing.assert_allclose(model.vector_field([[1, 0.5, 0.8]]), [[-0.3, -0.1, 0.4]], atol=0.01)


def test_correlated_noise_is_not_drift():
    errors = lfilter([0.01], [1, -0.7], np.random.default_rng(0).normal(size=(20, 300, 2)), axis=1)
    assert fit(circles() + errors, method="spectral").n_laws_ == 1


def test_drift_below_the_noise_is_still_drift():
    def coupled(a, b, u, v):  # the two energies slowly exchange; only their sum is conserved
        return u, v, -a - 0.03 * a * b**2, -2 * b - 0.03 * b * a**2

    paths = flow(coupled, uniform(-1, 1, 60, 4), np.linspace(0, 20, 400))
    model = fit(noisy(paths, 0.01), degree=2)
    assert model.candidates_["verdict"][1] == "approximate"
    assert model.candidates_["drift"][1] < 2 * model.candidates_["noise_floor"][1]


def test_energy_from_noisy_positions_alone():
    table = datasets.make_damped_oscillator(
        1e-12, n_trajectories=20, noise=0.01, random_state=0
    ).frame
    positions = table.drop(columns="p")
    assert "VelocityEstimator" in fit(positions, method="spectral").summary()
    (formula,) = fit(VelocityEstimator(**ROLES).fit_transform(positions)).formulas_
    assert formula == q**2 + sympy.Symbol("q_dot") ** 2


class TestSlowLeak:
    @pytest.fixture(scope="class")
    @staticmethod
    def leaky():
        return datasets.make_damped_oscillator(0.005, n_trajectories=20, random_state=0).frame

    def test_is_approximate_with_its_rate(self, leaky):
        model = fit(leaky)
        assert model.n_laws_ == 0
        assert model.candidates_["verdict"].tolist() == ["approximate"]
        energy = (leaky.q**2 + leaky.p**2).groupby(leaky.trajectory).mean().median()
        assert model.candidates_["drift_rate"][0] == pytest.approx(-0.005 * energy, rel=0.1)

    def test_the_summary_names_a_tol_that_works(self, leaky):
        tol = float(fit(leaky).summary().split("tol=")[1].split()[0])
        assert fit(leaky, tol=tol).n_laws_ == 1
        assert fit(leaky, tol=tol / 2).n_laws_ == 0

    @pytest.mark.parametrize("options", [{"n_laws": 1}, {"window": 2.0}])
    def test_can_be_taken(self, leaky, options):
        (formula,) = fit(leaky, **options).formulas_
        assert formula.coeff(q, 2) == formula.coeff(p, 2) == 1

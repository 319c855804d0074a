import numpy as np
import pytest
import sympy
from helpers import finite_differences

from skconserve import datasets

OPEN = {"make_double_pendulum", "make_robot_arm"}
MAKERS = [getattr(datasets, name) for name in datasets.__all__ if name not in OPEN]


@pytest.mark.parametrize(
    "make", [*MAKERS, lambda **options: datasets.make_point_vortices(4, **options)]
)
def test_paths_follow_the_field_and_the_field_keeps_the_laws(make):
    data = make(n_trajectories=3, duration=0.1, dt=0.001, integrator="accurate", random_state=0)
    d, rows = len(data.state_columns), data.frame.iloc[:, 2:].to_numpy()
    velocity = data.field(data.frame)
    slopes = np.gradient(rows[:101, :d], 0.001, axis=0, edge_order=2)
    np.testing.assert_allclose(slopes, velocity[:101], atol=1e-4)
    np.testing.assert_allclose(
        finite_differences(data.laws, rows, d) @ velocity[..., None], 0, atol=1e-6
    )


def test_the_robot_arm_follows_its_field_and_its_energy_has_its_rate():
    data = datasets.make_robot_arm(
        n_trajectories=1, duration=0.02, dt=2e-4, noise=0, random_state=0
    )
    rows, columns = data.frame.iloc[:, 2:].to_numpy(), sympy.symbols("a b u v tau1 tau2")
    series = np.hstack([rows[:, :4], data.laws(data.frame)])
    rates = np.column_stack(
        [data.field(data.frame), sympy.lambdify(columns, data.rates[0])(*rows.T)]
    )
    np.testing.assert_allclose(np.gradient(series, 2e-4, axis=0, edge_order=2), rates, atol=1e-4)
    assert data.roles["input_columns"] == ["tau1", "tau2"]


@pytest.mark.parametrize("friction", [0, 0.1])
def test_the_double_pendulum_loses_what_its_joints_take(friction):
    data = datasets.make_double_pendulum(friction, duration=0.5, noise=0, random_state=0)
    rows = data.frame.iloc[:, 2:].to_numpy()
    power = (finite_differences(data.laws, rows, 4)[:, 0] * data.field(rows)).sum(1)
    u, v = rows[:, 2:].T
    np.testing.assert_allclose(power, -2 * friction * (u**2 + (v - u) ** 2 / 4), atol=1e-5)
    assert data.n_laws == (friction == 0)


def test_defaults_are_the_papers():
    data = datasets.make_harmonic_oscillator(random_state=0)
    assert data.frame.shape == (200 * 101, 6)
    (q, p, m, k), following = data.frame.iloc[0, 2:], data.frame.iloc[1, 2:4]
    p -= 0.01 * k * q  # symplectic Euler
    np.testing.assert_allclose(following, [q + 0.01 * p / m, p])


def test_trapezoidal_rule():
    data = datasets.make_conservative_lorenz(n_trajectories=1, random_state=0)
    states, velocity = data.frame[data.state_columns].to_numpy(), data.field(data.frame)
    np.testing.assert_allclose(
        np.diff(states, axis=0), 0.005 * (velocity[1:] + velocity[:-1]), atol=1e-13
    )


def test_the_conservative_scheme_keeps_both_laws_at_a_coarse_step():
    data = datasets.make_lotka_volterra(n_trajectories=1, dt=0.2, random_state=0)
    assert np.ptp(data.laws(data.frame), axis=0).max() < 1e-12


def test_henon_heiles_stays_bounded():
    assert (
        datasets.make_henon_heiles(dt=0.05, random_state=0).frame.iloc[:, 2:].abs().max().max()
        < 1.1
    )


def test_noise_is_a_share_of_each_deviation():
    clean, rough = (
        datasets.make_harmonic_oscillator(noise=n, random_state=0).frame for n in (0, 0.1)
    )
    np.testing.assert_allclose(
        (rough - clean).std() / clean.std(), [0, 0, 0.1, 0.1, 0, 0], atol=0.003
    )


@pytest.mark.parametrize(
    "options", [{"noise": -1}, {"n_trajectories": 0}, {"integrator": "conservative"}, {"dt": 0}]
)
def test_bad_arguments(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        datasets.make_pendulum(**options)

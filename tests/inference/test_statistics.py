import numpy as np
import pytest
from helpers import uniform
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import toeplitz

from skconserve._data import statistics

RUN, T = np.repeat(np.arange(8), 50), np.tile(np.linspace(0, 1, 50), 8)


def normal(*shape, seed=0):
    return np.random.default_rng(seed).normal(size=shape)


@pytest.mark.parametrize(
    ("n", "correlation", "bias", "expected"),
    [
        (1000, 0, 0, 1000),
        (1000, 1, 0, 24),
        (10, 1, 0, 10),
        (96, 0.5, 0, 48),  # the smooth part and the white one weigh alike
        (10**9, 0, 0.01, 100),
        (1000, 0, 0.5, 24),
    ],
)
def test_the_effective_number_of_equations(n, correlation, bias, expected):
    assert statistics.n_effective(n, correlation, bias) == pytest.approx(expected)


def test_time_integrals_are_exact_on_stretches_of_any_size():
    size = 1e-20**RUN
    found = statistics.time_integrals((2 * size * T)[:, None], T, RUN)[:, 0]
    np.testing.assert_allclose(found / size, T**2, atol=1e-12)


@given(st.floats(0, 0.95))
def test_prais_winsten_gives_generalised_least_squares(rho):
    y, precision = normal(12), np.linalg.inv(toeplitz(rho ** np.arange(12)) / (1 - rho**2))
    rest = y - precision.sum(0) @ y / precision.sum()
    white = statistics.prais_winsten(y[:, None], rho, np.zeros(12, int))
    assert np.sum(white**2) == pytest.approx(rest @ precision @ rest)


@pytest.mark.parametrize("share", [0, 0.3, 0.9])
def test_explained_share_is_not_flattered_by_idle_columns(share):
    design = normal(4000, 60)
    y = share**0.5 * design[:, 1] + (1 - share) ** 0.5 * normal(4000, seed=1)
    found, lower = statistics.explained_share(y, design, [2, 60], np.arange(4000) // 100, 3)
    assert found == pytest.approx(share, abs=0.03)
    assert max(share - 0.07, 0) <= lower <= share


def test_surprise_counts_steps_and_digits():
    parts = np.abs(normal(11, 1)) * (-1) ** np.arange(11)[:, None]  # steps that are not smooth
    found = statistics.surprise(1e-3 * parts[:, 0], parts, np.zeros(11, int), n_constants=2)
    assert found == pytest.approx(8 * np.log(1000))


def test_smooth_steps_count_as_fewer():
    """Only if what is left of the sum is smooth too: noise on a smooth motion is real evidence."""
    t, run = np.linspace(0, 3, 300), np.zeros(300, int)
    parts, smooth = np.column_stack([t**2, -(t**2)]), 0.1 * np.sin(2 * t)
    assert statistics.surprise(smooth, parts, run, 1) < 20  # the cost of the plainest search
    assert statistics.surprise(smooth.std() * normal(300), parts, run, 1) > 20


@pytest.mark.parametrize(
    ("runs", "n_spare"),
    [
        ([[0, 1, 2, 3, 0, 1, 2, 3, 4, 5]], 4),
        ([[0, 1, 2, 0], [3, 4, 5, 3]], 3),  # each run has a level of its own
        ([[0, 1, 2, 0], [3, 4, 5, 0]], 4),  # a shared point ties the levels
        ([[0, 0], [1, 1], [2, 2], [3, 3], [4, 4], [5, 5]], 0),
        ([[0, 1, 2], [3, 4, 5]], np.inf),  # no grid shows
    ],
)
def test_a_point_that_comes_again_is_no_new_evidence(runs, n_spare):
    points, run = normal(6, 2)[np.ravel(runs)], np.indices(np.shape(runs))[0].ravel()
    found = statistics.most_surprise(points, run, n_constants=1)
    assert found == pytest.approx(n_spare * np.log(6))


def test_spread_leaves_out_what_a_parameter_explains():
    k, rest = uniform(1, 2, 2000, 1), 0.1 * normal(2000)
    assert statistics.own_spread(5 * k[:, 0] ** 2 + rest, k) == pytest.approx(0.1, rel=0.08)


def test_jackknife_of_a_mean_is_its_standard_error():
    y = normal(30)
    (error,) = statistics.jackknife_errors(np.ones((30, 1)), y - y.mean(), np.arange(30))
    assert 1.02 < error / (y.std(ddof=1) / 30**0.5) < 1.1  # Student's factor


@pytest.mark.parametrize("factor", [1e-200, 1, 1e200])
def test_the_explained_share_knows_no_scale(factor):
    design, unit = np.random.default_rng(0).normal(size=(400, 3)), np.arange(400) // 20
    share, _ = statistics.explained_share(
        factor * design @ [1, 1, 1], factor * design, [2], unit, 3
    )
    assert share == pytest.approx(2 / 3, abs=0.08)

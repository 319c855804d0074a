"""Differences of rows against exact answers, and the other measures that all fits share."""

import numpy as np
import pytest

from skconserve._data.roughness import differences, jitter, kinks, roughness
from skconserve._data.scaling import Scaling
from skconserve._solve.residuals import distance_weights

WHITE = np.random.default_rng(0).normal(size=20_000)


@pytest.mark.parametrize("order", [1, 2, 6])
def test_differences_vanish_on_polynomials_below_their_order(order):
    t, first = np.cumsum(np.random.default_rng(0).uniform(0.02, 0.1, 30)), np.arange(15)
    found = differences(t[:, None] ** np.arange(order + 1), first, order, stride=2, t=t)
    assert np.abs(found[:, :-1]).max() < 1e-13 and np.abs(found[:, -1]).min() > 1e-6


def test_even_times_give_the_binomial_differences():
    first, expected = np.arange(50), np.diff(WHITE[:54], 4) / 70**0.5
    for t in (None, 0.1 * np.arange(54)):
        np.testing.assert_allclose(differences(WHITE, first, 4, t=t), expected, atol=1e-12)


@pytest.mark.parametrize(("order", "stride"), [(1, 1), (2, 4), (6, 1)])
def test_roughness_is_the_deviation_of_white_noise_whatever_the_runs_levels(order, stride):
    run = np.arange(len(WHITE)) // 100
    assert roughness(0.3 * WHITE + 50 * run, run, order, stride) == pytest.approx(0.3, rel=0.02)


def test_runs_that_are_too_short_bound_no_roughness():
    assert roughness(WHITE[:6], np.repeat([0, 1, 2], 2), order=2) == np.inf


@pytest.mark.parametrize("size", [1, 5])
def test_jitter_is_the_variance_of_white_noise(size):
    values, stretch = np.linspace(0, 1, 20_000) + 0.3 * WHITE, np.zeros(20_000 // size, int)
    assert jitter(values, size, stretch).mean() == pytest.approx(0.09, rel=0.04)


def test_the_jitter_of_a_row_comes_from_its_own_stretch():
    values, stretch = np.array([0.0, 2, 6, 50, 90, 92]), np.array([0, 0, 0, 1, 2, 2])
    np.testing.assert_allclose(jitter(values, 1, stretch), [2, 5, 8, 0, 2, 2])


def test_joins_leave_kinks_and_smooth_motion_or_a_transient_does_not():
    t, run = np.linspace(0, 12, 300), np.zeros(300, int)
    assert kinks(np.sin(3 * t) + np.exp(-30 * t), run) < 1e-12
    assert kinks((t % 1) ** 2 * (1 - t % 1) ** 2 * (-1) ** (t // 1), run) > 1e-5


def test_distance_weights_undo_a_constant_slope_and_temper_a_varying_one():
    # The second run's geometric mean is 2, so its weights go as 1/3 and 1/6. Run 1 has no rows.
    weights = distance_weights(np.array([9.0, 9, 1, 4]), np.array([0, 0, 2, 2]))
    np.testing.assert_allclose(weights, [1 / 9, 1 / 9, 2 / 3, 1 / 3])


def test_an_angle_is_declared_or_varies_as_radians_do():
    scale, low = np.array([1e-3, 1e-3, 0.03, 60, 1e3, 1]), np.array([-1, -1, -1, -1, -1, 1])
    scaling = Scaling(np.zeros(6), scale, low * scale, scale, 6, angles=[0], points=[])
    assert [j for j in range(6) if scaling.may_be_angle(j)] == [0, 2, 3]

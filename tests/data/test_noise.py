from dataclasses import replace

import numpy as np
import pytest
from helpers import circles, fit, sample_of, uniform
from hypothesis import given
from hypothesis import strategies as st

from skconserve import datasets
from skconserve._data.noise import noise_profile
from skconserve._data.preparation import prepare
from skconserve._data.roles import resolve_schema
from skconserve._data.smoothing import denoised, smooth
from skconserve._data.table import read_table
from skconserve._field.weak_form import multistep_weights


@pytest.mark.parametrize("is_even", [True, False])
def test_noise_is_estimated_per_state_in_its_units(is_even):
    t = np.linspace(0, 10, 400) if is_even else np.sort(uniform(0, 10, 400))
    paths = uniform(1, 2, 10, 1, 1) * np.column_stack([t, 1e3 * np.cos(t), np.sin(t)])
    paths[..., 0] = t
    paths += [0, 5, 0.03] * np.random.default_rng(0).normal(size=paths.shape)
    np.testing.assert_allclose(fit(paths, time_column=0).noise_, [5, 0.03], rtol=0.08)


def test_the_profile_tells_relative_noise_from_even_noise():
    paths = circles(60)
    deviations = np.dstack([np.abs(paths[..., 0]), np.ones(paths.shape[:2])])
    white = np.random.default_rng(0).normal(size=paths.shape)
    profile = noise_profile(sample_of(paths + 0.02 * deviations * white).data)
    np.testing.assert_allclose(profile[:, 0], [0, 0, 1], atol=0.15)
    assert profile[:, 1].tolist() == [1, 0, 0]


def test_fast_motion_is_not_taken_for_outliers():
    kepler = datasets.make_kepler(n_trajectories=30, dt=0.1, random_state=0)
    assert "outliers" not in fit(kepler.frame, **kepler.roles, method="spectral").summary()


def test_central_difference_weights_are_the_textbook_ones():
    weights = multistep_weights(np.linspace(-1, 1, 5)[None], np.eye(5)[2:3], 4)
    np.testing.assert_allclose(weights[0] / 2, np.array([1, -8, 0, 8, -1]) / 12, atol=1e-14)


@given(st.integers(0, 1000), st.integers(1, 6))
def test_multistep_formulas_are_exact_for_polynomials_on_uneven_steps(seed, degree):
    s, b = np.sort(uniform(-1, 1, 1, 12, seed=seed)), uniform(0, 1, 1, 12, seed=seed + 1)
    p = np.polynomial.Polynomial(uniform(-1, 1, degree + 1, seed=seed))
    assert (multistep_weights(s, b, degree) * p(s)).sum() == pytest.approx((b * p.deriv()(s)).sum())


def test_smoothing_keeps_positive_amounts_positive():
    pulses = np.exp(-((np.linspace(-6, 6, 120) - uniform(-2, 2, 8, 1)) ** 2))[..., None]
    sample = sample_of(pulses * np.exp(0.05 * uniform(-1, 1, 8, 120, 2)))
    sampling, least = replace(sample.sampling, noise=np.full(2, 0.02)), sample.data.states.min(0)
    assert (smooth(sample.data) < least).any()
    smoothed = denoised(sample.data, sampling).states
    assert (smoothed >= least).all() and (smoothed != sample.data.states).any()


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("duration", "level", "is_noise"), [(40, 0.005, False), (8, 0.2, True)])
def test_fast_motion_at_random_times_is_not_taken_for_noise(duration, level, is_noise):
    t = np.sort(uniform(0, duration, 40, 30), axis=1)
    phase = t + uniform(0, 7, 40, 1, seed=1)
    paths = np.dstack([f(phase) + 0.4 * f(3 * phase) for f in (np.cos, np.sin)])
    paths += level * np.random.default_rng(0).normal(size=paths.shape)
    table = read_table(np.dstack([t, paths]))
    dataset = prepare(
        table, resolve_schema(table, {"time_column": 0}), "", np.random.default_rng(0)
    )
    assert dataset.sampling.is_noisy == is_noise

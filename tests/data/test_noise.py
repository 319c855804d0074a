import warnings
from dataclasses import replace

import numpy as np
import pytest
from helpers import circles, fit, flow, sample_of, uniform
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp

from skconserve import datasets
from skconserve._data.noise import noise_profile
from skconserve._data.preparation import prepare
from skconserve._data.roles import resolve_schema
from skconserve._data.smoothing import _Splines, denoised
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


def doubts_about(paths):
    table = read_table(paths)
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        prepare(table, resolve_schema(table, {}), "", np.random.default_rng(0))
    return " ".join(str(warning.message) for warning in said)


FRONTS = {
    "autocatalysis": (lambda a, b: (-22 * a * b, 22 * a * b), [1, 1e-10], 2.5),
    "exhaustion": (lambda s, p: (-s / (2e-3 + s), s / (2e-3 + s)), [1, 0], 2.5),
    "relaxation": (lambda x, y: (400 * (x - x**3 / 3 - y), x), [1.6, 0.2], 5.1),
}


@pytest.mark.parametrize("n_rows", [80, 250])
@pytest.mark.parametrize("name", FRONTS)
def test_a_front_is_neither_a_spike_nor_another_run(name, n_rows):
    field, start, duration = FRONTS[name]
    t, options = np.linspace(0, duration, n_rows), {"rtol": 1e-10, "atol": 1e-14}
    runs = [
        solve_ivp(lambda _, y: field(*y), t[[0, -1]], size * np.array(start), "LSODA", t, **options)
        for size in np.linspace(1, 1.3, 5)
    ]
    paths = np.stack([run.y.T for run in runs])
    said = doubts_about(paths)
    assert "outliers" not in said and "another run" not in said
    paths[0, n_rows // 20, 0] += 30
    assert f"1 in all, were set aside as outliers: {n_rows // 20}." in doubts_about(paths)


def test_stacked_runs_are_noticed():
    paths = flow(lambda q, p: (p, -q), uniform(-2, 2, 6, 2), np.linspace(0, 9, 300))
    assert "another run began" in doubts_about(np.concatenate(paths))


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
    t, states = (a[sample.data.slices()[0]] for a in (sample.data.t, sample.data.states))
    assert (_Splines(t, states).values(t) < least).any()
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

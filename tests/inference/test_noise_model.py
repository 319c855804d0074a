"""The model of the noise that the test, the score and check share, on made-up distances."""

import numpy as np
import pytest
from scipy.signal import lfilter

from skconserve._inference.drift import excess_drift, joint_distances
from skconserve._inference.noise_model import Distances, implied_correlation, visible_share

RUN, T = np.repeat(np.arange(20), 1000), np.tile(np.linspace(-1, 1, 1000), 20)
UNBOUNDED = np.full(20, np.inf)


def noise(correlation):
    """Return autoregressive noise of deviation 0.01."""
    white = np.random.default_rng(0).normal(size=len(RUN))
    return lfilter([0.01 * (1 - correlation**2) ** 0.5], [1, -correlation], white)


@pytest.mark.parametrize("stride", [4, np.inf])
def test_the_correlation_follows_from_two_roughnesses(stride):
    ratio = visible_share(0.6, stride) / visible_share(0.6, 1)
    assert implied_correlation(ratio, stride) == pytest.approx(0.6)
    assert [implied_correlation(r, stride) for r in (0.5, 1e9)] == [0, 0.9]


@pytest.mark.parametrize("correlation", [0, 0.5, 0.8])
def test_neither_a_drift_nor_a_jump_is_taken_for_noise(correlation):
    distances = Distances(noise(correlation) + 0.3 * T**2 + (T > 0.2) * (RUN < 3), RUN)
    found = distances.noise(UNBOUNDED)
    assert found.correlation == pytest.approx(correlation, abs=0.08)
    assert found.size.min() > 0.009 and found.size.max() < 0.014  # from an upper limit on rho
    assert (distances.shown_noise() < 0.045).all()


def test_the_bound_holds_noise_up_to_a_correlation_of_nine_tenths():
    bounds = [Distances(noise(rho), RUN).largest_noise for rho in (0, 0.9, 0.99)]
    assert bounds[:2] == pytest.approx([0.0203, 0.0105], rel=0.02) and bounds[2] < 0.004


def test_a_spike_is_passed_over_and_a_jump_is_not():
    values = noise(0) + (T > 0.2)
    spiked = values + np.isin(np.arange(len(T)), [0, 300, 1999])
    assert np.abs(Distances(spiked, RUN).without_spikes().values - values).max() < 0.06


@pytest.mark.parametrize("correlation", [0, 0.5, 0.9])
def test_the_score_charges_a_trend_in_full_and_noise_not_at_all(correlation):
    assert excess_drift(Distances(noise(correlation), RUN), T, bound=1) == 0
    leaking = Distances(noise(correlation) + 0.1 * T, RUN)
    assert excess_drift(leaking, T, bound=1) == pytest.approx(0.1 * T.std(), rel=0.02)


def test_a_later_law_is_measured_beyond_an_earlier_one():
    x, y = np.sin(3 * T), 0.01 * np.sin(7 * T)
    at = np.arange(0, len(T), 100)
    gradients = np.tile([[2.0, 0], [5, 3]], (len(at), 1, 1))
    found = joint_distances(np.c_[2 * x, 5 * x + 3 * y], RUN, np.ones(len(T)), gradients, at)
    np.testing.assert_allclose([d.values for d in found], [x, y], atol=2e-4)

"""The balance regression: its level and its power on made-up residuals, and drifts that hide."""

import numpy as np
import pytest
from helpers import fit, flow, noisy, uniform
from scipy.signal import lfilter

from skconserve._data.statistics import centered, from_neighbours, own_sizes, time_integrals
from skconserve._inference.balance import leaks
from skconserve._inference.leak import decay_rate
from skconserve._tolerances import RULED_OUT, SHOWN

RUN, T = np.repeat(np.arange(12), 40), np.tile(np.linspace(0, 1, 40), 12)
STEADY = centered(T, RUN)[:, None]
NO_CONSTANTS = np.empty((len(T), 0))


def estimates(leak, correlation=0.0, slopes=NO_CONSTANTS, n=400):
    """Return the sizes and the errors of many draws."""
    white = np.random.default_rng(0).normal(size=(n, 12, 40))
    errors = lfilter([0.01], [1, -correlation], white, axis=2).reshape(n, -1)
    changes = (centered(leak * T + e, RUN) for e in errors)
    return np.hstack([leaks(y, STEADY, slopes, RUN, len(T) - 12) for y in changes])


def test_an_exact_leak_is_its_change_over_a_run():
    size, error = leaks(-0.2 * STEADY[:, 0], 1e9 * STEADY, NO_CONSTANTS, RUN, len(T) - 12)
    assert size == pytest.approx(-0.2 * T.std() * 12**0.5) and error < 1e-15


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_the_errors_are_right_however_the_noise_correlates(correlation):
    size, error = estimates(0, correlation)
    assert error.mean() == pytest.approx(size.std(), rel=0.2)
    assert np.mean(abs(size) > SHOWN * error) <= 0.01


def test_a_leak_is_shown_and_never_ruled_out():
    size, error = estimates(0.015)
    assert np.mean(size > SHOWN * error) > 0.98
    assert np.mean(size + RULED_OUT * error < 0.015) <= 0.01


def test_a_constant_that_resembles_a_leak_widens_its_error():
    bend = centered(T**2, RUN)[:, None]
    (size, error), (_, rigid) = estimates(0.05, slopes=bend), estimates(0.05)
    sine = (1 - np.corrcoef(T, T**2)[0, 1] ** 2) ** 0.5
    assert error.mean() / rigid.mean() == pytest.approx(1 / sine, rel=0.1)
    assert size.mean() == pytest.approx(0.05, rel=0.05)


def test_without_an_equation_to_spare_nothing_is_ruled_out():
    assert leaks(STEADY[:, 0], STEADY, STEADY**2, RUN, 2).error == np.inf


@pytest.mark.parametrize("rest", [3.0, None])
def test_the_rate_of_an_exponential_is_exact_whether_or_not_its_rest_is_known(rest):
    values = 3 + (1 + RUN) * np.exp(-2 * T)
    share, error = decay_rate(values, T, np.ones(len(T)), RUN, RUN, rest)
    # The trapezoidal rule turns the rate g into 2/h * tanh(g*h/2).
    assert share == pytest.approx(2 / T[1] * np.tanh(T[1]), rel=1e-12) and error < 1e-12


def test_a_loss_that_does_not_grow_with_the_level_is_a_share_of_the_value():
    values = 10 + 0.01 * RUN - 0.1 * T + np.random.default_rng(0).normal(0, 0.003, len(T))
    share, error = decay_rate(values, T, np.ones(len(T)), RUN, RUN, rest=None)
    assert abs(share - 0.01) < 3 * error < 3e-4


def test_a_run_goes_on_at_its_mean_rate_across_a_gap():
    t, run = np.array([0, 1, 11, 12, 0, 2.0]), np.array([0, 0, 0, 0, 1, 1])
    rates, stretch = np.array([[1, 3, 5, 7, 1, 1.0]]).T, np.array([0, 0, 1, 1, 2, 2])
    assert time_integrals(rates, t, run, stretch)[:, 0].tolist() == [0, 2, 42, 48, 0, 2]


def test_own_sizes_are_what_the_other_columns_leave():
    columns = np.array([[3.0, 1.0], [0.0, 2.0]])
    np.testing.assert_allclose(own_sizes(columns), np.array([6 / 5**0.5, 2]) / 2**0.5)


def driven(q, p, clock):
    return p, 0.03 * np.sin(2.1 * clock) - 1.4 * q, 1 + 0 * q


def coupled(q, p, r, v):
    return p, 0.06 * r - 1.2 * q, v, 0.06 * q - 4 * r


def softening(q, p, k):
    return p, -(1.5 - k) * q, 0.008 + 0 * q


@pytest.mark.parametrize(
    ("field", "hidden", "noise", "remark"),
    [
        (driven, [0], 0, "A state may be missing"),
        (coupled, [1, 1], 0, "A state may be missing"),
        (softening, [0], 0.015, "it changes steadily with time (the test of Leak"),
    ],
)
def test_what_the_table_lacks_is_no_error_of_the_data(field, hidden, noise, remark):
    starts = uniform(-1, 1, 12, 2 + len(hidden)) * [1, 1, *hidden]
    model = fit(noisy(flow(field, starts, np.linspace(0, 25, 250))[..., :2], noise), degree=2)
    assert model.candidates_["verdict"].tolist() == ["approximate"]
    assert remark in " ".join(model.summary().split())


def test_neighbours_stay_within_their_stretch():
    rows, stretch = np.array([[1.0], [2], [4], [8], [16], [32]]), np.array([0, 0, 0, 1, 1, 2])
    assert from_neighbours(rows, stretch)[:, 0].tolist() == [2, 2.5, 2, 16, 8, 32]

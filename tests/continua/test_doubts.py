"""Simulations of fields and atoms under noise, under unknown forces and away from the data."""

import numpy as np
import pytest
import sympy
from media import evolved, fit_fields, kdv, slope, smooth

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

u, v, u_x, u_xx, u_xxx = sympy.symbols("u v u_x u_xx u_xxx")


def share(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def noisy(rows, level, seed=0):
    return rows + level * rows.std() * np.random.default_rng(seed).normal(size=rows.shape)


def assert_side(side, exact, rtol):
    found, exact = (sympy.expand(e).as_coefficients_dict() for e in (side, exact))
    assert found.keys() == exact.keys()
    for term, value in exact.items():
        assert float(found[term]) == pytest.approx(float(value), rel=rtol)


@pytest.mark.parametrize("seed", range(3))
def test_no_term_is_taken_up_to_cancel_the_noise_of_another(seed):
    def rate(w):
        return w[1], 0.9 * slope(w[0], 2, length=6) - 1.2 * w[0] - 0.8 * w[0] ** 3

    start = np.array([smooth((48,), seed + k, 0.7, 2.5, length=6) for k in (0, 50)])
    rows = evolved(rate, start, 8, 161)
    model = fit_fields([noisy(rows, 0.01, seed)], ["u", "v"], dt=0.05, spacing=1 / 8, degree=2)
    assert_side(model.equations_[1], 0.9 * u_xx - 1.2 * u - 0.8 * u**3, 0.06)
    assert share(model.simulate(rows[0].ravel(), [0, 1])[1], rows[20].ravel()) < 0.05


def test_noise_does_not_shrink_the_coefficient_of_a_high_derivative():
    model = fit_fields([noisy(kdv(1), 0.03)], degree=1)
    assert_side(model.equations_[0], -2.6 * u * u_x - 0.37 * u_xxx, 0.02)

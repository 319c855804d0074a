"""Noise of a fifth to a third of each state's deviation."""

import re

import numpy as np
import pytest
import sympy
from helpers import circles, fit, flow, law_of, noisy, sample_of, uniform

from skconserve._data.sample import noise_stencil
from skconserve._solve.residuals import unbiased_values

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
q, p = sympy.symbols("x0 x1")
T = np.linspace(0, 14, 320)


@pytest.mark.parametrize("d", [1, 2, 3, 4])
def test_the_stencil_gives_the_gaussian_moments(d):
    x, deviations = uniform(-2, 2, 5, d), uniform(0.1, 0.5, 5, d, seed=1)
    steps, weights = noise_stencil(deviations)
    points, a, s = x[:, None] + steps, x[:, -1], deviations[:, -1]
    np.testing.assert_allclose(points[..., -1] ** 3 @ weights, 3 * a * s**2)
    np.testing.assert_allclose(points[..., -1] ** 4 @ weights, 6 * a**2 * s**2 + 3 * s**4)
    if d > 1:
        np.testing.assert_allclose(points[..., 0] * points[..., -1] @ weights, 0, atol=1e-14)


def test_a_power_has_the_mean_that_it_has_without_noise():
    clean = circles(200)
    sample = sample_of(noisy(clean, 0.3))
    law, truth = law_of(sample, {(0,) * 4: 1.0}), np.mean(clean[..., 0] ** 4)
    assert law.values(sample.data.inputs).mean() > 1.2 * truth
    assert unbiased_values(law, sample).mean() == pytest.approx(truth, rel=0.04)


def test_a_quartic_well_keeps_its_law_and_its_coefficients():
    paths = flow(lambda q, p: (p, 2 * q - 1.5 * q**3), uniform(-1.7, 1.7, 30, 2), T)
    (formula,) = fit(noisy(paths, 0.25)).formulas_
    found = sympy.expand(formula / formula.coeff(p, 2)).as_coefficients_dict()
    assert found == pytest.approx({p**2: 1, q**2: -2, q**4: 0.75}, rel=0.08)


def test_a_rigid_body_keeps_both_laws():
    starts = uniform(-1, 1, 30, 3)
    paths = flow(lambda a, b, c: (0.9 * b * c, -1.6 * a * c, 0.7 * a * b), starts, T)
    assert fit(noisy(paths, 0.3)).n_laws_ == 2


@pytest.mark.parametrize("friction", [0, 0.02])
def test_a_leak_still_shows(friction):
    paths = flow(lambda q, p: (p, -3 * q - friction * p), uniform(-1, 1, 30, 2), T)
    model = fit(noisy(paths, 0.3), dt=T[1])
    assert model.n_laws_ == (friction == 0)
    if friction:
        share, error = map(float, re.search(r"leaks (\S+) \+/- (\S+) %", model.summary()).groups())
        assert abs(share - 100 * friction) < 3 * error < 1

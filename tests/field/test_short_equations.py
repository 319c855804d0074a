"""Ratios and named curves, and that the written equations are the field."""

import numpy as np
import pytest
import sympy
from helpers import fit, flow, noisy, paths_in, sheared_field, uniform

from skconserve import datasets

x0, x1 = sympy.symbols("x0 x1")
T = np.linspace(0, 8, 200)


def runs_of(sides, low, high):
    return flow(sympy.lambdify([x0, x1], sides), uniform(low, high, 16, 2), T)


def evaluated(sides, rows, symbols=(x0, x1)):
    columns = sympy.lambdify(symbols, sides, cse=True)(*np.transpose(rows))
    return np.transpose(np.broadcast_arrays(*columns))


def assert_as_in_the_textbook(model, sides, rows, rtol):
    found = model.equations_
    assert sum(map(sympy.count_ops, found)) <= sum(map(sympy.count_ops, sides)) + 4
    truth = evaluated(sides, rows)
    np.testing.assert_allclose(evaluated(found, rows), truth, atol=rtol * np.abs(truth).max())


@pytest.mark.parametrize(("noise", "rtol"), [(0, 1e-8), (0.005, 1e-2)])
@pytest.mark.parametrize(
    "sides",
    [
        [2 - 0.3 * x0 - 1.7 * x0 * x1 / (0.9 + x0), 0.6 * x0 * x1 / (0.9 + x0) - 0.3 * x1],
        [5 / (1 + x1**2.4) - x0, 0.7 * x0 - 1.1 * x1],
        [1.6 * sympy.tanh(0.9 * x1) - 0.5 * x0, 0.3 - x0],
    ],
    ids=["ratio", "fitted exponent", "named curve"],
)
def test_equations_without_a_law_are_short_and_hold_beyond_the_data(sides, noise, rtol):
    paths = runs_of(sides, 0.3, 3.5)
    model = fit(noisy(paths, noise), dt=T[1], n_laws=0, degree=1)
    assert_as_in_the_textbook(model, sides, 2 * paths[:, 0], rtol)


def test_a_denominator_from_noisy_data_keeps_the_law_exactly():
    sides = [x1, -x0 * (1 + 0.8 * x1**2) / (1 + 0.8 * x0**2)]  # a bead on a parabola
    paths = runs_of(sides, -1.2, 1.2)
    model = fit(noisy(paths, 0.005), dt=T[1])
    assert_as_in_the_textbook(model, sides, 2 * paths[:, 0], 1e-2)
    gradient = [model.formulas_[0].diff(u) for u in (x0, x1)]
    change = (evaluated(gradient, paths[:, 5]) * evaluated(model.equations_, paths[:, 5])).sum(1)
    np.testing.assert_allclose(change, 0, atol=1e-8)


def test_a_leaking_energy_shapes_the_field():
    data = datasets.make_double_pendulum(random_state=1)
    fresh = datasets.make_double_pendulum(duration=1, noise=0, random_state=2).frame
    model, paths = fit(data.frame), fresh[data.state_columns].to_numpy().reshape(5, -1, 4)
    assert sum(map(sympy.count_ops, model.equations_)) < 100
    miss = (model.simulate(paths[:, 0], fresh["t"].unique()) - paths) / paths.std((0, 1))
    assert np.sqrt(np.mean(miss**2)) < 0.03


@pytest.mark.filterwarnings("ignore::skconserve.ExtrapolationWarning")
@pytest.mark.parametrize(
    ("paths", "options"),
    [
        (lambda: runs_of([x1, -x0 - x0**3 - 0.05 * x1], -1, 1), {"n_laws": 1, "degree": 4}),
        (lambda: noisy(paths_in(x0**2 / 2 + x0**4 / 4, (-1, 1)), 0.02), {}),
        (lambda: flow(sheared_field, uniform(-0.7, 0.7, 16, 2), T), {"degree": 4, "n_laws": 1}),
    ],
    ids=["a leak is kept", "noise", "a dense field"],
)
def test_equations_are_the_field_within_the_data_and_beyond(paths, options):
    model, rows = fit(paths(), method="spectral", **options), uniform(-2.5, 2.5, 30, 2, seed=3)
    velocity = model.vector_field(rows)
    np.testing.assert_allclose(evaluated(model.equations_, rows), velocity, rtol=1e-6, atol=1e-9)
    np.testing.assert_allclose(np.einsum("nkd,nd->n", model.gradient(rows), velocity), 0, atol=1e-8)


def test_the_projection_off_a_linear_and_a_curved_law_is_written_out():
    def leaky(a, b, c):
        return a * (b - c) - 0.02 * a**2, b * (c - a) + 0.02 * a**2, c * (a - b)

    paths = flow(leaky, uniform(0.4, 1.5, 12, 3), T) * [1, 10, 100]
    model = fit(paths, degree=3, n_laws=2)
    assert model._result.model.is_projected and "less the part" in model.summary()
    found = evaluated(model.equations_, paths[:, 7], sympy.symbols("x:3"))
    np.testing.assert_allclose(found, model.vector_field(paths[:, 7]), rtol=1e-7, atol=1e-9)

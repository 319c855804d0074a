"""Which forms carry a curve, and what multiplies it."""

import numpy as np
import pytest
import sympy
import torch
from helpers import (
    assert_same_law,
    circles,
    fit,
    flow,
    problem_of,
    sample_of,
    sine_to_span,
    uniform,
)
from hypothesis import given, settings
from hypothesis import strategies as st
from sympy import cos, cosh, exp, log, sin, sqrt

from skconserve._kinds.table.structure.guides import guides
from skconserve._kinds.table.structure.pursuit import Pursuit
from skconserve._kinds.table.structure.screening import left_share, squashed_powers
from skconserve._kinds.table.structure.symmetry import stationary_frame
from skconserve._terms.products import curves_of, split

x, y, u, v = SYMBOLS = sympy.symbols("x0:4")


def paths_of(potential, size=1.3):
    forces = sympy.lambdify((x, y), [-potential.diff(x), -potential.diff(y)])
    starts = uniform(-1, 1, 30, 4) * [size, size, 0.8, 0.8]
    return flow(lambda a, b, p, q: (p, q, *forces(a, b)), starts, np.linspace(0, 25, 200))


def structure_of(paths):
    problem = problem_of(paths)
    ground, words = problem.ground(problem.space.narrow, True), problem.words
    return list(Pursuit(ground, words).steps(guides(ground, words, None)))[-1][1]


def constants_of(curve):
    return {c.role.split()[0] + str(k): c.value for k, c in enumerate(curve.fitted)}


def test_a_ridge():
    found = structure_of(paths_of(x**2 / 2 + y**2 + 2 * log(cosh(x - 1.7 * y))))
    (curve,) = curves_of(found.terms)
    assert curve.columns == (0, 1) and found.quotient < 1e-10
    assert constants_of(curve) == pytest.approx({"slope0": -1.7}, abs=1e-4)


def test_a_tilted_ellipse_off_the_origin():
    square = (x + 0.4 * y - 0.3) ** 2 + 2 * (y + 0.2) ** 2
    (curve,) = curves_of(structure_of(paths_of(2 * sqrt(0.3 + square))).terms)
    expected = {"slope0": 0.4, "centre1": 0.3, "centre2": -0.2, "weight3": 2}
    assert constants_of(curve) == pytest.approx(expected, abs=1e-4)


def test_a_product_of_two_curves():
    found = structure_of(paths_of(x**2 / 2 + 0.9 * y**2 + exp(-(x**2)) * sin(1.8 * y)))
    products = [term for term in found.terms if len(curves_of([term])) == 2]
    assert [sorted(g.columns for g in term) for term in products] == [[(0,), (1,)]]
    assert found.quotient < 1e-10


def test_a_mass_that_depends_on_the_position():
    def field(q, p):
        return p, -(p**2 * np.exp(q) / 2 + np.sinh(q)) / (1 + np.exp(q))

    found = structure_of(flow(field, uniform(-1.5, 1.5, 16, 2), np.linspace(0, 20, 200)))
    fronts = {tuple(f.column for f in split(t)[0]) for t in found.terms if curves_of([t])}
    assert {g.columns for g in curves_of(found.terms)} == {(0,)} and (1, 1) in fronts
    assert found.quotient < 1e-12


def test_a_product_is_named_beside_a_curve_of_one_factor():
    potential = -1.4 * cos(0.9 * x) - cos(1.6 * y) * (0.7 + 0.4 * cos(0.9 * x))
    paths = paths_of(potential, 1.0)
    formula = fit(paths, n_laws=1, method="spectral").formulas_[0]
    assert_same_law(formula, (u**2 + v**2) / 2 + potential.expand(), paths[:, 0], 1e-7)


def test_two_centres_are_named():
    trap = (x**2 + 1.6 * y**2) / 2
    wells = -1 / sqrt((x - 0.7) ** 2 + y**2 + 0.5) - 0.6 / sqrt((x + 0.8) ** 2 + y**2 + 0.5)
    paths = paths_of(trap + wells)
    formula = fit(paths, n_laws=1, method="spectral").formulas_[0]
    assert_same_law(formula, (u**2 + v**2) / 2 + trap + wells, paths[:, 0], 1e-7)


def test_an_angular_momentum_is_stationary_at_its_centre():
    hessian, centre = np.fliplr(np.diag([1.0, -1, -1, 1])), np.array([3.0, -2, 0, 0])
    frame = stationary_frame(-hessian @ centre, hessian, [])
    np.testing.assert_allclose(frame[:2], [centre, np.ones(4)], atol=1e-12)


def test_a_translation_shows_equal_lengths():
    strengths, unit = np.array([1.0, 2.5, 1.0, 2.5]), np.array([1.0, 3, 0.6, 2])
    centroids = [strengths / unit * along for along in ([1, 1, 0, 0], [0, 0, 1, 1])]
    found = stationary_frame(np.zeros(4), np.diag(strengths / unit**2), centroids).unit
    np.testing.assert_allclose(found / found[0], unit)


def test_three_charges_in_a_magnetic_field_keep_their_energy_in_any_frame():
    charges, pairs = np.array([1.0, 1.7, 0.6]), [(0, 1), (0, 2), (1, 2)]

    def field(*state):
        at, drift = np.array(state[:3]) + 1j * np.array(state[3:]), 0
        for k in range(3):
            gaps = at - at[k] + (np.arange(3) == k)[:, None]
            drift += 1j * charges[k] * (np.arange(3) != k)[:, None] * gaps / np.abs(gaps) ** 3
        return [*drift.real, *drift.imag]

    corners = np.array([1, -0.6, -0.5, 0, 0.9, -0.8])
    paths = flow(field, corners + uniform(-0.3, 0.3, 24, 6), np.linspace(0, 12, 200))
    factor, offset = np.array([2, 0.03, 40, 1, 7, 0.5]), np.array([3, -1, 0, 5, -4, 2])
    model = fit((paths + offset) * factor, method="spectral")
    assert model.candidates_["form"].tolist()[: model.n_laws_] == ["exact"] * 4
    rows, energy = uniform(-4, 4, 20, 6), np.zeros((20, 6))
    for i, j in pairs:
        gap = rows[:, [i, i + 3]] - rows[:, [j, j + 3]]
        force = charges[i] * charges[j] * gap / np.linalg.norm(gap, axis=1)[:, None] ** 3
        energy[:, [i, i + 3]] += force
        energy[:, [j, j + 3]] -= force
    assert sine_to_span(energy[:, None], model.gradient((rows + offset) * factor) * factor) < 1e-6


def test_the_core_leaves_out_the_runs_that_go_far():
    paths = circles(14)
    paths[[3, 9], :, 0] += np.linspace(0, 30, 300)
    kept = sample_of(paths).core().data
    assert kept.n_runs == 12
    assert sample_of(circles(14)).core().data.n_runs == 14


def test_a_few_runs_over_the_top_do_not_hide_a_periodic_potential():
    starts = np.vstack([uniform(-1, 1, 18, 2) * [1.5, 0.8], [[0, 3.1], [0, -3.4]]])
    potential = -cos(1.3 * x) - 0.4 * cos(2.6 * x)
    force = sympy.lambdify(x, -potential.diff(x))
    paths = flow(lambda q, p: (p, force(q)), starts, np.linspace(0, 20, 300))
    (formula,) = fit(paths).formulas_
    found = sympy.lambdify((x, y), formula.diff(x) / formula.diff(y))(far := uniform(-99, 99, 9), 1)
    np.testing.assert_allclose(found, -force(far), atol=1e-6)


def test_the_forecast_is_the_least_squares_gain():
    old, new, target = np.split(uniform(-1, 1, 40, 7), [3, 6], axis=1)
    frame = np.linalg.qr(old)[0]
    rest = target - frame @ frame.T @ target
    rest /= np.linalg.norm(rest)
    parts = (torch.tensor(new.T @ other)[None] for other in (new, frame, rest))
    assert left_share(*parts).item() == pytest.approx(np.linalg.lstsq(np.c_[old, new], rest)[1][0])


@given(st.floats(-30, 30), st.floats(-100, 100))
def test_the_screen_knows_no_unit_and_no_origin(exponent, offset):
    t = torch.tensor(uniform(-1, 2, 2, 30))
    powers, slopes = squashed_powers(10**exponent * (t + offset))
    np.testing.assert_allclose(powers, squashed_powers(t)[0], atol=1e-10)
    np.testing.assert_allclose(10**exponent * slopes, squashed_powers(t)[1], atol=1e-10)


@pytest.fixture(scope="module")
def bumpy():
    starts, t = uniform(-1.2, 1.2, 14, 2), np.linspace(0, 12, 150)
    return flow(lambda q, p: (p, -0.6 * q - np.sin(2.1 * q)), starts, t)


def assert_bumpy_law(bumpy, factor, offset):
    """The gradient is compared far beyond the data, where only the law's own formula is right."""
    model, rows = fit((bumpy + offset) * factor), uniform(-6, 6, 20, 2)
    assert model.candidates_["form"].tolist() == ["exact"]
    found = model.gradient((rows + offset) * factor)[:, 0] * factor
    truth = np.column_stack([0.6 * rows[:, 0] + np.sin(2.1 * rows[:, 0]), rows[:, 1]])
    np.testing.assert_allclose(found * truth[0, 1] / found[0, 1], truth, atol=1e-6)
    assert len(model.formulas_[0].atoms(cos, sin)) == 1
    assert len(model.coefficients_["term"]) == 3


@settings(max_examples=12)
@given(st.floats(-6, 6), st.floats(-6, 6), st.floats(-20, 20), st.floats(-5, 5))
def test_units_and_origins_change_nothing(bumpy, a, b, c, d):
    assert_bumpy_law(bumpy, 10.0 ** np.array([a, b]), np.round([c, d], 3))


@pytest.mark.parametrize("factor", [(1e-30, 1e-30), (1e80, 1e80), (1e-30, 1e80)])
def test_extreme_units_change_nothing(bumpy, factor):
    assert_bumpy_law(bumpy, np.array(factor), 0)


def test_an_idle_column_and_the_order_change_nothing(bumpy):
    walk = uniform(-1, 1, *bumpy.shape[:2], 1).cumsum(1)
    formula = fit(np.dstack([bumpy[..., 1:], walk, bumpy[..., :1]])).formulas_[0]
    assert_same_law(formula, x**2 / 2 + 0.3 * u**2 - cos(2.1 * u) / 2.1, bumpy[:, 0, ::-1], 1e-7)

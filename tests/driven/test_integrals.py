"""Quadrature, and equations that follow from an energy, against exact answers."""

import numpy as np
import pytest
from helpers import ROLES, polynomial, uniform, unit_scaling
from hypothesis import given
from hypothesis import strategies as st
from plants import SPRING, record

from skconserve._data.neighbours import is_pure_position
from skconserve._data.preparation import prepare
from skconserve._data.quadrature import Quadrature, course
from skconserve._data.roles import resolve_schema
from skconserve._data.table import read_table
from skconserve._data.trajectories import Trajectories
from skconserve._field.mechanics import lagrange_field
from skconserve._field.shooting import shot
from skconserve._kinds.table.solvers.decay import eigenvectors
from skconserve._terms.expansion import Expansion
from skconserve._terms.features import Identity
from skconserve._terms.products import to_basis


def run_of(t, state, drive):
    rows = np.arange(len(t))
    return Trajectories(state[:, None], t, 0 * rows, rows, np.zeros(1), 1, drive[:, None])


def power(z):
    return z[:, :1] * z[:, 1:]


@given(st.integers(0, 1000))
def test_a_smooth_power_of_degree_five_is_integrated_exactly(seed):
    t = np.append(0, np.cumsum(uniform(0.1, 0.3, 12, seed=seed)))
    found = Quadrature.of(run_of(t, t**3, t**2), ["smooth"]).integrals(power)
    np.testing.assert_allclose(found[:, 0], t**6 / 6, atol=1e-10)


def test_a_held_drive_acts_until_the_next_row():
    t, drive = np.arange(4.0), np.array([1.0, -2, 3, 100])
    found = Quadrature.of(run_of(t, t, drive), ["held"]).integrals(power)
    np.testing.assert_allclose(found[:, 0], [0, 0.5, -2.5, 5])


@given(st.integers(0, 5))
def test_lagranges_equations_give_the_energy_its_rate(seed):
    a, b, c, d = uniform(0.2, 0.6, 4, seed=seed).round(3).tolist()
    energy = polynomial(4, {(2, 2): 1, (0, 0, 3, 3): a, (3, 3): 1, (1, 2, 3): b, (0, 1, 1): c})
    loss, z = polynomial(4, {(2, 2): -d, (2, 3): a / 9}), uniform(-1, 1, 20, 4)
    velocity = lagrange_field(energy, loss, {0: (2, 1.0), 1: (3, 0.5)}, unit_scaling(4)).values(z)
    np.testing.assert_allclose(velocity[:, :2], z[:, 2:] * [1, 0.5])
    change = np.einsum("nkd,nd->nk", energy.evaluate(z)[1], velocity)
    np.testing.assert_allclose(change, loss.values(z), atol=1e-10)


def test_an_energy_that_is_odd_in_a_velocity_implies_no_equations():
    energy, loss = polynomial(2, {(1, 1): 1, (0, 1): 1}), polynomial(2, {(1, 1): -1})
    assert lagrange_field(energy, loss, {0: (1, 1.0)}, unit_scaling(2)) is None


def test_only_real_eigenvectors_decay():
    generator, integrals = np.array([[0, 1, 0], [-1, 0, 0], [0, 0, -0.3]]), uniform(-1, 1, 9, 3)
    ((rate, vector),) = eigenvectors(integrals @ generator, integrals)
    assert rate == pytest.approx(-0.3) and np.abs(vector[:2]).max() < 1e-12 < abs(vector[2])


def test_the_corners_that_a_held_drive_leaves_are_kept():
    t, drive = np.arange(20.0), uniform(-1, 1, 20)
    state = np.append(0, np.cumsum(3 * drive[:-1])) + t**2
    found = Quadrature.of(run_of(t, state, drive), ["held"]).nodes[1:, 1, 0]
    np.testing.assert_allclose(found, (state[1:] + state[:-1]) / 2 - 0.25)


def test_shooting_corrects_the_numbers_of_an_energy_and_its_rate():
    table = read_table(record(SPRING, noise=0.01))
    schema = resolve_schema(table, ROLES | {"input_columns": "f"})
    dataset = prepare(table, schema, "a test", np.random.default_rng(0))

    def function(terms):
        products = [tuple(map(Identity, term)) for term in terms]
        return Expansion(to_basis(products, dataset.wide_scaling), np.array([[*terms.values()]]).T)

    energy = function({(0, 0): 1.65, (1, 1): 1.0, (0, 0, 0, 0): 0.33})
    energy, power = shot(energy, function({(1, 2): 1.75, (1, 1): -0.72}), {0: (1, 1.0)}, dataset)
    found = np.append(energy.coefficients, power.coefficients)
    np.testing.assert_allclose(found, [1.6, 1, 0.35, 1.8, -0.7], atol=0.006)


def test_noise_at_uneven_times_is_not_magnified():
    t = np.sort(uniform(0, 10, 200))
    between = np.linspace(t[0], t[-1], 2000)
    errors = uniform(-0.01, 0.01, 200, seed=1)
    assert np.abs(course(t, np.sin(t))(between) - np.sin(between)).max() < 1e-6
    assert np.std(course(t, np.sin(t) + errors)(between) - np.sin(between)) < 2 * errors.std()


@pytest.mark.parametrize(("decay", "is_pure"), [(0.002, True), (0.1, False)])
def test_the_smooth_error_of_an_estimated_velocity_is_no_decay(decay, is_pure):
    t = np.linspace(0, 20 * np.pi, 4000)
    rate = np.cos(t) - decay * np.sin(t) + 0.01 * np.sin(3.3 * t)
    assert is_pure_position(rate, np.cos(t), np.sin(t)) == is_pure


@pytest.mark.parametrize("mass", [1.0, 0.3])
def test_the_energy_of_one_mode_implies_no_equations(mass):
    mode = polynomial(4, {(2, 2): mass, (2, 3): 2 * mass, (3, 3): mass, (0, 0): 1})
    pairs = {0: (2, 1.0), 1: (3, 1.0)}
    assert lagrange_field(mode, polynomial(4, {(2, 2): -1}), pairs, unit_scaling(4)) is None

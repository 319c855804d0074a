import numpy as np
import pytest
from helpers import flow, lotka_volterra, polynomial

from skconserve._geometry.discrete_gradient import DISCRETE_GRADIENTS, midpoint_gradient
from skconserve._geometry.integrator import Integrator
from skconserve._geometry.runge_kutta import dense_output, interpolate, runge_kutta

LAWS = polynomial(3, {(0,): 1.0, (1,): 1.0, (2,): 1.0}, {(0, 1, 2): 1.0})
CIRCLE = polynomial(2, {(0, 0): 1.0, (1, 1): 1.0})
START = np.array([[1.0, 0.5, 0.3]])
each = pytest.mark.parametrize("gradient", DISCRETE_GRADIENTS.values())


def field(z):
    return np.transpose(lotka_volterra(*z.T))


def rotation(z):
    return z[:, ::-1] * [1, -1]


def test_steps_are_of_eighth_order_and_their_interpolants_of_seventh():
    steps, misses = np.array([0.8, 0.4]), []
    for h in steps[:, None]:
        exact = flow(lotka_volterra, START, [0, 0.3 * h[0], h[0]])[0]
        end, slopes, _ = runge_kutta(field, START, field(START), h)
        within = interpolate(dense_output(field, START, end, slopes, h), [0], np.array([0.3]))
        misses.append(np.linalg.norm([end[0] - exact[2], START[0] + within[0] - exact[1]], axis=1))
    local_orders = np.log2(np.divide(misses[0], misses[1]))
    assert (local_orders > [8, 7]).all()


@each
def test_the_error_follows_the_tolerance(gradient):
    t = np.linspace(0, 20, 41)
    exact = flow(lotka_volterra, START, t)
    for tolerance in (1e-5, 1e-9):
        path = Integrator(field, LAWS, gradient, tolerance, 0.1).run(START, t)
        assert tolerance / 1000 < np.abs(path - exact).max() < 50 * tolerance


@each
@pytest.mark.parametrize("step", [1e-7, 0.3, 2.0])
def test_laws_are_kept_at_any_step(gradient, step):
    path = Integrator(field, LAWS, gradient, 1e-2, 10.0).run(START, step * np.arange(30))[0]
    assert np.ptp(path, axis=0).min() > 0
    np.testing.assert_allclose(LAWS.values(path), np.tile([1.8, 0.15], (30, 1)), atol=1e-10)


def test_a_long_run_does_not_drift():
    integrator = Integrator(rotation, CIRCLE, midpoint_gradient, 1e-8, 1.0)
    path = integrator.run(np.array([[1.0, 0]]), 0.1 * np.arange(20_001))[0]
    assert np.abs(CIRCLE.values(path) - 1).max() < 1e-12
    np.testing.assert_allclose(path[-1], [np.cos(2e3), -np.sin(2e3)], atol=1e-5)


@each
@pytest.mark.parametrize("point", [[1.0, 1, 1], [0.0, 0, 0], [2.0, 0, 0]])
def test_fixed_points_stay_although_gradients_are_dependent_there(gradient, point):
    path = Integrator(field, LAWS, gradient, 1e-9, 0.1).run(np.array([point]), np.arange(5.0))
    np.testing.assert_allclose(path[0], [point] * 5, atol=1e-12)


def test_a_step_that_does_not_converge_is_retried_smaller():
    def short_sighted(laws, start, end):
        is_far = np.linalg.norm(end - start, axis=1) > 0.3
        return np.where(is_far[:, None, None], np.nan, midpoint_gradient(laws, start, end))

    path = Integrator(rotation, CIRCLE, short_sighted, 1e-4, 10.0).run(
        np.array([[1.0, 0]]), np.array([0, 20.0])
    )
    np.testing.assert_allclose(path[0, -1], [np.cos(20), -np.sin(20)], atol=1e-8)


@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        (lambda z: z**2, r"start 1 failed at t = (1|0\.9999\d*),.*infinity"),
        (lambda z: np.where(z < 3, 1, np.nan), r"start 1 failed at t = (2|1\.999\d*),.*undefined"),
    ],
)
def test_a_failure_says_when_and_why(velocity, message):
    integrator = Integrator(velocity, polynomial(1), midpoint_gradient, 1e-9, 0.1)
    with pytest.raises(RuntimeError, match=message):
        integrator.run(np.array([[-9.0], [1]]), np.array([0, 5.0]))


@pytest.mark.parametrize("direction", [1, -1])
def test_a_stiff_system_takes_few_steps_and_keeps_its_law(direction):
    rates = np.array([[-1e6, 1e6, 0], [1e6, -1e6 - 1, 1], [0, 1, -1]])
    total, calls = polynomial(3, {(0,): 1.0, (1,): 1.0, (2,): 1.0}), []

    def exchange(z):
        calls.append(len(z))
        return direction * z @ rates

    t, starts = np.append(0, np.logspace(-7, 1, 30)), np.array([[1.0, 0, 0], [0.2, 0.5, 2]])
    paths = Integrator(exchange, total, midpoint_gradient, 1e-10, 0.1).run(
        starts, 7 + direction * t
    )
    values, axes = np.linalg.eigh(rates)
    exact = (starts @ axes)[:, None] * np.exp(t[:, None] * values) @ axes.T
    np.testing.assert_allclose(paths, exact, atol=1e-7)
    np.testing.assert_allclose(paths.sum(2).T, np.tile([1, 2.7], (len(t), 1)), atol=1e-12)
    assert len(calls) < 10_000  # explicit steps would take forty million


def test_a_stiff_system_that_blows_up_says_when():
    def runaway(z):
        return np.column_stack([z[:, 0] ** 2, 1e6 * (z[:, 0] - z[:, 1])])

    with pytest.raises(RuntimeError, match=r"failed at t = (1|0\.9999\d*),.*infinity"):
        Integrator(runaway, polynomial(2), midpoint_gradient, 1e-9, 0.1).run(
            np.ones((1, 2)), np.arange(3.0)
        )

import numpy as np
import pytest
from helpers import flow, lotka_volterra, polynomial

from skconserve._geometry.discrete_gradient import DISCRETE_GRADIENTS, midpoint_gradient
from skconserve._geometry.integrator import Integrator

LAWS = polynomial(3, {(0,): 1.0, (1,): 1.0, (2,): 1.0}, {(0, 1, 2): 1.0})
CIRCLE = polynomial(2, {(0, 0): 1.0, (1, 1): 1.0})
START = np.array([[1.0, 0.5, 0.3]])
each = pytest.mark.parametrize("gradient", DISCRETE_GRADIENTS.values())


def field(z):
    return np.transpose(lotka_volterra(*z.T))


def rotation(z):
    return z[:, ::-1] * [1, -1]


def fixed_steps(gradient):
    """With no tolerance to meet, each output interval is one step."""
    return Integrator(field, LAWS, gradient, tolerance=1e9, time_scale=10.0)


@each
def test_order_of_convergence_is_at_least_five(gradient):
    exact, counts = flow(lotka_volterra, START, [0, 4])[0, -1], np.array([32, 64, 128])
    ends = [fixed_steps(gradient).run(START, np.linspace(0, 4, n + 1))[0, -1] for n in counts]
    slope = np.polyfit(np.log(counts), np.log(np.linalg.norm(ends - exact, axis=1)), 1)[0]
    assert -7 < slope < -4.9  # the projection removes part of the leading error


@each
@pytest.mark.parametrize("step", [1e-7, 0.3, 2.0])
def test_laws_are_kept_at_any_step(gradient, step):
    path = Integrator(field, LAWS, gradient, 1e-2, 10.0).run(START, step * np.arange(30))[0]
    assert np.ptp(path, axis=0).min() > 0
    np.testing.assert_allclose(LAWS.values(path), np.tile([1.8, 0.15], (30, 1)), atol=1e-10)


def test_100_000_steps_do_not_drift():
    integrator = Integrator(rotation, CIRCLE, midpoint_gradient, 1e9, 1.0)
    path = integrator.run(np.array([[1.0, 0]]), 0.1 * np.arange(100_001))[0]
    assert np.abs(CIRCLE.values(path) - 1).max() < 1e-12
    np.testing.assert_allclose(path[-1], [np.cos(1e4), -np.sin(1e4)], atol=1e-3)


@each
@pytest.mark.parametrize("point", [[1.0, 1, 1], [0.0, 0, 0], [2.0, 0, 0]])
def test_fixed_points_stay_although_gradients_are_dependent_there(gradient, point):
    path = Integrator(field, LAWS, gradient, 1e-9, 0.1).run(np.array([point]), np.arange(5.0))
    np.testing.assert_allclose(path[0], [point] * 5, atol=1e-12)


def test_a_step_that_does_not_converge_is_retried_smaller():
    def short_sighted(laws, start, end):
        is_far = np.linalg.norm(end - start, axis=1) > 0.3
        return np.where(is_far[:, None, None], np.nan, midpoint_gradient(laws, start, end))

    path = Integrator(rotation, CIRCLE, short_sighted, 1e9, 10.0).run(
        np.array([[1.0, 0]]), np.array([0, 2.0])
    )
    np.testing.assert_allclose(path[0, -1], [np.cos(2), -np.sin(2)], atol=1e-5)


@pytest.mark.parametrize(
    ("velocity", "message"),
    [
        (lambda z: z**2, r"t = (1|0\.9999\d*),.*infinity"),
        (lambda z: np.where(z < 3, 1, np.nan), r"t = (2|1\.999\d*),.*undefined"),
    ],
)
def test_a_failure_says_when_and_why(velocity, message):
    integrator = Integrator(velocity, polynomial(1), midpoint_gradient, 1e-9, 0.1)
    with pytest.raises(RuntimeError, match=message):
        integrator.run(np.ones((1, 1)), np.array([0, 5.0]))

import numpy as np
import pytest
from helpers import polynomial
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from skconserve._geometry.discrete_gradient import (
    DISCRETE_GRADIENTS,
    coordinate_increment_gradient,
    midpoint_gradient,
)

LAWS = polynomial(3, {(0, 1, 2): 1.0}, {(0, 0, 0, 0): 0.5, (1, 2, 2): -2.0, (1,): 1.0})
points = arrays(float, (1, 3), elements=st.floats(-2, 2))
each = pytest.mark.parametrize("gradient", DISCRETE_GRADIENTS.values())


@each
@given(points, points, arrays(float, (1, 3), elements=st.sampled_from([0, 1e-12, 1e-6, 1e-4, 1])))
def test_identity_holds_also_where_coordinates_barely_move(gradient, start, move, share):
    end = start + share * move
    change = gradient(LAWS, start, end) @ (end - start)[0]
    np.testing.assert_allclose(change, LAWS.values(end) - LAWS.values(start), atol=1e-12)


@each
@given(points)
def test_without_a_move_it_is_the_gradient(gradient, point):
    np.testing.assert_allclose(gradient(LAWS, point, point), LAWS.evaluate(point)[1], atol=1e-13)


@given(points, points)
def test_midpoint_gradient_is_symmetric(a, b):
    np.testing.assert_allclose(
        midpoint_gradient(LAWS, a, b), midpoint_gradient(LAWS, b, a), atol=1e-9
    )


def test_coordinate_increment_gradient_of_a_product():
    # For xyz it is (y z, x' z, x' y'), also in the coordinate that stands still.
    found = coordinate_increment_gradient(LAWS, np.array([[1.0, 2, 3]]), np.array([[4.0, 2, 5]]))
    np.testing.assert_allclose(found[0, 0], [6, 12, 8])

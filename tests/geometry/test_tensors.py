import numpy as np
from helpers import assert_antisymmetric
from hypothesis import given
from hypothesis import strategies as st

from skconserve._geometry.tensors import full_tensor, least_tensor, skew_gradient, tangent_part


def test_order_three_in_three_dimensions_is_the_cross_product():
    gradients = np.random.default_rng(0).normal(size=(5, 2, 3))
    expected = np.cross(gradients[:, 0], gradients[:, 1])
    np.testing.assert_allclose(skew_gradient(np.ones((5, 1)), gradients), expected)


def test_least_matrix_has_its_closed_form():
    f, g = np.random.default_rng(0).normal(size=(2, 4))
    found = full_tensor(least_tensor(f[None], g[None, None]), 4, 2)[0]
    np.testing.assert_allclose(found, (np.outer(f, g) - np.outer(g, f)) / (g @ g))


@given(st.integers(2, 6), st.integers(1, 4), st.integers(0, 1000))
def test_least_tensor_is_antisymmetric_and_gives_the_tangent_velocity(d, n, seed):
    n, rng = min(n, d - 1), np.random.default_rng(seed)
    velocity, gradients = rng.normal(size=(3, d)), rng.normal(size=(3, n, d))
    components, tangent = least_tensor(velocity, gradients), tangent_part(velocity, gradients)
    np.testing.assert_allclose(gradients @ tangent[..., None], 0, atol=1e-9)
    np.testing.assert_allclose(skew_gradient(components, gradients), tangent, atol=1e-8)
    field = full_tensor(components, d, n + 1)
    assert_antisymmetric(field)
    for k in reversed(range(n)):
        field = np.einsum("n...j,nj->n...", field, gradients[:, k])
    np.testing.assert_allclose(field, tangent, atol=1e-8)


def test_vanishing_and_parallel_gradients_remove_what_they_span():
    gradients = np.array([[[0.0, 0, 0], [0, 0, 0]], [[1, 0, 0], [2, 0, 0]]])
    found = tangent_part(np.ones((2, 3)), gradients)
    np.testing.assert_allclose(found, [[1, 1, 1], [0, 1, 1]], atol=1e-9)

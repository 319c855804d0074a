import numpy as np
import pytest
from helpers import polynomial, unit_scaling

from skconserve._dynamics.ode import Ode
from skconserve._geometry.fields import Field
from skconserve._model import Model

# The gradients of z and z + x y are parallel on the z axis, and their cross product is (-x, y, 0).
LAWS = polynomial(3, {(2,): 1.0}, {(2,): 1.0, (0, 1): 1.0})
NAMBU = polynomial(3, {(): 1.0})
SADDLE = polynomial(3, {(0,): -1.0}, {(1,): 1.0}, {})


def simulate(function, order, starts, end):
    field = Field(function, order, np.full(3, -np.inf), np.full(3, np.inf))
    laws = tuple(LAWS.mix(np.eye(2)[:, [k]]) for k in range(2))
    model = Model(unit_scaling(3), [*"xyz"], laws, laws, np.ones(2), Ode(field), 0.0, 0.1)
    return model.simulate(np.array(starts), np.array([0.0, end]), "midpoint")[:, -1]


def test_a_skew_gradient_field_that_stalls_at_dependent_gradients_warns():
    with pytest.warns(UserWarning, match="start 1 comes to rest"):
        ends = simulate(NAMBU, 3, [[0.5, 0.005, 0], [0.5, 0, 0]], 5)
    np.testing.assert_allclose(ends[1], [0.5 * np.exp(-5), 0, 0], atol=1e-8)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("function", "order", "start", "end"),
    [(NAMBU, 3, 0.5, 1), (NAMBU, 3, 0.01, 1), (NAMBU, 3, 0.0, 5), (SADDLE, 1, 0.5, 5)],
    ids=["moving", "moving near the axis", "at rest from the start", "a plain field"],
)
def test_other_paths_do_not_warn(function, order, start, end):
    ends = simulate(function, order, [[start, 0, 0]], end)
    np.testing.assert_allclose(ends, [[start * np.exp(-end), 0, 0]], atol=1e-8)


@pytest.mark.filterwarnings("error")
def test_an_equilibrium_with_independent_gradients_does_not_warn():
    tensor = polynomial(3, {(0,): 1.0, (): -0.3})
    np.testing.assert_allclose(simulate(tensor, 3, [[0.5, 0, 0]], 60), [[0.3, 0, 0]], atol=1e-7)

from dataclasses import replace

import numpy as np
import pytest
import sympy
from helpers import finite_differences, polynomial, uniform, unit_scaling

from skconserve._data.scaling import Scaling
from skconserve._terms.basis import Basis
from skconserve._terms.expansion import Expansion
from skconserve._terms.features import Features, Identity
from skconserve._terms.formula import inverse, of_column, of_distance
from skconserve._terms.function import Composition, Sum, stack
from skconserve._terms.network import Network

SCALING = Scaling(
    np.array([3.0, 5, 7, 9, 2]), np.array([0.5, 1, 0.2, 2, 0.3]), np.zeros(5), np.ones(5), 4, [], []
)
FEATURES = Features(
    SCALING,
    (
        Identity(0, shift=1.0, size=2.0),
        of_column(sympy.sin, 1),
        replace(of_column(sympy.cos, 1), shift=0.3),
        of_column(sympy.log, 2),
        of_column(inverse, 4),
        of_distance(lambda square: square**-1.5, (0, 1)),
        of_distance(sympy.log, (0, 1), (2, 3)),
    ),
)
TERMS = ((), (0, 0, 0), (1, 2), (0, 3, 4), (5,), (2, 6, 6))
EXPANSION = Expansion(Basis(FEATURES, TERMS), uniform(-1, 1, 6, 2))
NETWORK = Network(FEATURES, (uniform(-1, 1, 8, 5), uniform(-1, 1, 6, 4), uniform(-1, 1, 5, 2)))
ROWS = uniform(-1, 1, 20, 5)
PARTS = (
    EXPANSION.mix(np.array([[1.0], [0]])),
    Sum((EXPANSION, NETWORK)).mix(np.array([[0], [2.0]])),
)
OUTER = Features(unit_scaling(2, 1), tuple(Identity(j) for j in range(3)))
COMPOSITION = Composition(
    Expansion(Basis(OUTER, ((0, 1), (1, 2))), np.ones((2, 1))), PARTS, SCALING
)


def test_polynomial_values_and_gradients_are_exact():
    values, gradients = polynomial(2, {(0, 0, 1): 2.0, (): 1.0}).evaluate(np.array([[3.0, 5]]))
    assert values.tolist() == [[91]]
    assert gradients.tolist() == [[[60, 18]]]


def test_features_are_functions_of_the_users_units():
    expected = [1, np.sin(5), np.cos(5) - 0.3, np.log(7), 0.5, 34**-1.5, np.log(32)]
    np.testing.assert_allclose(FEATURES.values(np.zeros((1, 5)))[:, 0], expected)


@pytest.mark.parametrize("function", [EXPANSION, NETWORK, stack(PARTS, SCALING), COMPOSITION])
def test_gradients_match_finite_differences(function):
    values, gradients = function.evaluate(ROWS)
    np.testing.assert_allclose(values, function.values(ROWS))
    np.testing.assert_allclose(gradients, finite_differences(function.values, ROWS, 4), atol=1e-5)


def test_a_stack_has_the_values_of_its_parts():
    expected = np.hstack([part.values(ROWS) for part in PARTS])
    np.testing.assert_allclose(stack(PARTS, SCALING).values(ROWS), expected)

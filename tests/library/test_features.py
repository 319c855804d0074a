"""Each kind of feature agrees with its own SymPy form."""

import numpy as np
import pytest
import sympy
from helpers import uniform
from hypothesis import given
from hypothesis import strategies as st
from skconserve._library.elementary import (
    Argument,
    Cosine,
    Exponential,
    Logarithm,
    Power,
    Sine,
    Summand,
)
from skconserve._search.projection import trust_region_step

from skconserve._io.codec import pack_state, unpack_state
from skconserve._library.features import Identity
from skconserve._library.numbers import recognised, significant, to_sympy
from skconserve._library.products import equivalent_constants
from skconserve._library.user_terms import UserTerm

SYMBOLS, ROWS = sympy.symbols("u0:3"), uniform(1, 2, 9, 3)
ARGUMENT = Argument((Summand(0, 1, 2, center=0.1), Summand(1, factor=2, weight=0.7)), 0.4, 1.3)
FEATURES = [
    Identity(1),
    *(kind(ARGUMENT) for kind in (Sine, Cosine, Exponential, Logarithm)),
    Power(ARGUMENT, -0.35),
    UserTerm(sympy.atanh(SYMBOLS[0] / 3) * SYMBOLS[1], (2, 0)),
]


@pytest.mark.parametrize("feature", FEATURES, ids=lambda f: type(f).__name__)
def test_values_jacobian_and_stored_form(feature):
    formula = feature.expression(SYMBOLS)
    np.testing.assert_allclose(feature.values(ROWS), sympy.lambdify(SYMBOLS, formula)(*ROWS.T))
    for j, found in zip(feature.columns, feature.jacobian(ROWS).T, strict=True):
        np.testing.assert_allclose(
            found, sympy.lambdify(SYMBOLS, formula.diff(SYMBOLS[j]))(*ROWS.T)
        )
    np.testing.assert_allclose(unpack_state(pack_state(feature)).values(ROWS), feature.values(ROWS))


def test_clearance_is_the_distance_to_the_singularity_in_deviations():
    feature = Logarithm(Argument((Summand(0),), offset=-1.0, scale=2.0))
    np.testing.assert_allclose(feature.clearance(ROWS, np.full(3, 0.1)), (ROWS[:, 0] - 0.5) / 0.1)


@pytest.mark.parametrize(
    ("value", "error", "written"),
    [(1.998, 0.002, 2), (0.33329, 1e-4, 1 / 3), (5 / 19 + 1e-13, 1e-12, 5 / 19), (128.4, 3, None)],
)
def test_round_numbers_are_recognised_only_beyond_chance(value, error, written):
    assert recognised(value, error) == written


@given(st.floats(1e-6, 1e6), st.floats(1e-8, 0.1))
def test_rounding_stays_within_the_error(value, share):
    assert abs(significant(value, share * value) - value) <= share * value * 1.0001


def test_numbers_print_short():
    assert [str(2 * SYMBOLS[0] * to_sympy(v / 2)) for v in (5 / 19, 3.8, 3)] == [
        "5*u0/19",
        "3.8*u0",
        "3*u0",
    ]


def test_a_trust_region_step_is_newtons_if_that_is_short():
    curvature, slope = np.diag([1.0, 1e-6]), np.array([0.5, 1e-7])
    np.testing.assert_allclose(trust_region_step(curvature, slope, 1), [0.5, 0.1], rtol=1e-6)
    short = trust_region_step(curvature, 1000 * slope * [1e-3, 1], 1)
    assert np.linalg.norm(short) <= 1 and short[0] == pytest.approx(0.5, rel=0.01)


@pytest.mark.parametrize("n", [1, 2, 5])
def test_a_sum_of_squares_is_worth_its_own_constants(n):
    squares = [(Identity(k), Identity(k)) for k in range(n)]
    assert equivalent_constants(squares) == pytest.approx(n - 1)

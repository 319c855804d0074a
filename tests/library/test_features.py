"""Each kind of feature agrees with its own SymPy form."""

import numpy as np
import pytest
import sympy
from helpers import uniform
from hypothesis import given
from hypothesis import strategies as st

from skconserve._io.codec import pack_state, unpack_state
from skconserve._terms.features import Constant, Identity
from skconserve._terms.formula import Formula, column_symbol, constant_symbol
from skconserve._terms.numbers import recognised, significant, to_sympy
from skconserve._terms.products import closure
from skconserve._terms.splines import Spline, place_knots

SYMBOLS, ROWS = sympy.symbols("u0:3"), uniform(1, 2, 9, 3)
U, V, C = column_symbol(0), column_symbol(1), constant_symbol(0)
DISTANCE = Formula(sympy.sqrt(U**2 + C * V**2), (2, 0), (Constant(0.7, "weight#"),))
CURVE = Spline(DISTANCE, place_knots(np.linspace(1.6, 2.2, 50), 9), tuple(uniform(-1, 1, 9)))
FEATURES = [
    Identity(1),
    DISTANCE,
    Formula(sympy.cos(C * (U - V)) ** 2, (0, 1), (Constant(1.3),)),
    Formula(sympy.atanh(U / 3) * V, (2, 0), is_offered=True),
    CURVE,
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


def test_a_curve_holds_a_quintic_exactly_and_goes_on_straight():
    curve, t = CURVE.through(lambda t: t**5), np.linspace(1.6, 2.2, 7)
    np.testing.assert_allclose(curve.curve(t), t**5)
    np.testing.assert_allclose(curve.curve(np.array([3.0])), 2.2**5 + 5 * 2.2**4 * 0.8)


@given(st.integers(0, 1000), st.sampled_from([9, 14, 32]))
def test_no_interval_between_knots_is_empty(seed, size):
    t = np.random.default_rng(seed).standard_cauchy(600)
    knots = np.unique(place_knots(t, size))
    assert (knots[0], knots[-1]) == (t.min(), t.max())
    assert np.histogram(t, knots)[0][[0, 1, -2, -1]].min() >= 3


def test_closure_adds_what_a_shift_would():
    a, b = Identity(0), Identity(1)
    assert set(closure([(a, b, DISTANCE)])) == {(*m, DISTANCE) for m in [(a, b), (a,), (b,), ()]}


def test_clearance_is_the_distance_to_the_singularity_in_deviations():
    feature = Formula(sympy.log(2 * U - 1), (0,))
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

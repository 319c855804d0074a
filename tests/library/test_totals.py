import numpy as np
import pytest
import sympy
from helpers import finite_differences, uniform

from skconserve._terms.features import Constant, Identity
from skconserve._terms.formula import inverse, of_column, of_distance
from skconserve._terms.sites import Sites
from skconserve._terms.splines import DEGREE, place_pooled_knots
from skconserve._terms.totals import Total, Variable, Weights

PAIRS = (0, 1, 2, 3), (0, 1, 4, 5), (2, 3, 4, 5)
DISTANCE = Variable(
    Sites("r", "pair", PAIRS, of_distance(sympy.sqrt, range(2), range(2, 4))), (), 0
)
X = Variable(Sites("x", "site", ((0,), (2,), (4,))), (), 1)
Y = Variable(Sites("y", "site", ((1,), (3,), (5,))), (), 2)
CHARGES = Weights((Constant(1.0), Constant(2.0), Constant(-3.0)), is_paired=True)
COULOMB = Total((DISTANCE,), (of_column(inverse, 0),), CHARGES)
MOMENT = Total((X, Y), (Identity(1, shift=1.0), Identity(2), Identity(2)))


def test_sums_on_a_right_triangle():
    corners = np.array([[0.0, 0, 3, 0, 0, 4]])
    assert COULOMB.values(corners) == pytest.approx(2 / 3 - 3 / 4 - 6 / 5)
    assert MOMENT.values(corners) == pytest.approx(-16)


@pytest.mark.parametrize("total", [COULOMB, MOMENT])
def test_a_sum_agrees_with_its_derivatives_and_its_formula(total):
    rows, symbols = uniform(-2, 2, 20, 6), sympy.symbols("a:f")
    np.testing.assert_allclose(
        total.jacobian(rows), finite_differences(total.values, rows, 6), 1e-6, 1e-8
    )
    written = sympy.lambdify(symbols, total.expression(symbols))
    np.testing.assert_allclose(written(*rows.T), total.values(rows))


def test_a_pair_s_weight_changes_with_both_of_its_ends():
    assert CHARGES.slopes().tolist() == [[2, 1, 0], [-3, 0, 1], [0, -3, 2]]


def test_weights_must_be_as_many_as_the_members():
    with pytest.raises(ValueError, match="do not match"):
        Total((X,), (Identity(1),), Weights((Constant(1.0), Constant(2.0))))


def test_pooled_knots_stay_apart_on_rounded_values():
    knots = place_pooled_knots(np.random.default_rng(0).normal(size=5000).round(), 21)
    assert len(knots) == 21 + DEGREE + 1 and (np.diff(knots[DEGREE:-DEGREE]) > 0).all()

"""Gauss-Newton and `polish`, against minima that are known."""

import numpy as np
import pytest
import sympy
import torch
from helpers import paths_in, problem_of

from skconserve._solve.gauss_newton import (
    DenseModel,
    batched_gauss_newton,
    damped_steps,
    gauss_newton,
    trust_region_step,
)
from skconserve._solve.quotient.projection import from_scratch, polish
from skconserve._terms.features import Constant, Identity
from skconserve._terms.formula import Formula, column_symbol, constant_symbol
from skconserve._terms.products import free_constants


def minimum(residual, jacobian, start, **options):
    def moved(p):
        return p, float(np.sum(residual(p) ** 2))

    def linearised(p):
        return DenseModel(jacobian(p), -residual(p), moved(p)[1], lambda move: moved(p + move))

    return gauss_newton(np.array(start), linearised, 100, 1e-9, **options)[0]


def test_a_curved_valley_is_followed_to_its_end():
    def residual(p):
        return np.array([10 * (p[1] - p[0] ** 2), 1 - p[0]])

    found = minimum(residual, lambda p: np.array([[-20 * p[0], 10], [-1, 0]]), [-1.2, 1.0])
    np.testing.assert_allclose(found, [1, 1], atol=1e-10)


def test_a_step_out_of_the_domain_is_shortened():
    with np.errstate(invalid="ignore"):
        found = minimum(np.log, lambda p: 1 / p[None], [9.0], radius=100, reach=100)
    np.testing.assert_allclose(found, [1], atol=1e-10)


def test_a_trust_region_step_is_newtons_if_that_is_short():
    matrix, target = np.diag([1.0, 1e-3]), np.array([0.5, 1e-4])
    np.testing.assert_allclose(trust_region_step(matrix, target, 1), [0.5, 0.1], rtol=1e-6)
    short = trust_region_step(matrix, target * [1, 1000], 1)
    assert np.linalg.norm(short) <= 1 and short[0] == pytest.approx(0.5, rel=0.01)


def test_an_undamped_step_solves_a_linear_problem():
    jacobian = torch.tensor([[[1.0, 0, 1], [0, 2, 1]]], dtype=torch.float64)
    residual = -torch.tensor([[0.3, -0.2]], dtype=torch.float64) @ jacobian[0]
    np.testing.assert_allclose(damped_steps(jacobian, residual, torch.zeros(1)), [[0.3, -0.2]])


def test_each_fit_of_a_batch_finds_its_own_rate():
    t, rates = torch.linspace(0, 1, 9).double(), torch.tensor([[-2.0], [0.3], [1.7]]).double()

    def linearised(k):
        return torch.stack([t * (k * t).exp(), (k * t).exp() - (rates * t).exp()], dim=1)

    found, squares = batched_gauss_newton(torch.zeros_like(rates), linearised, 30, idle=1e-28)
    np.testing.assert_allclose(found, rates, atol=1e-10)
    assert squares.max() < 1e-20


def test_polish_finds_the_constants_inside_a_law():
    x, u, (rate, centre) = sympy.Symbol("x0"), column_symbol(0), map(constant_symbol, range(2))
    problem = problem_of(paths_in(sympy.cosh(1.37 * (x - 0.21)), (-1, 1)))
    guess = Constant(1.0, "rate#"), Constant(0.0, "centre#")
    terms = [(Identity(1),) * 2, (Formula(sympy.cosh(rate * (u - centre)), (0,), guess),)]
    law = polish(*from_scratch(problem.ground(problem.space.final), terms))
    assert [c.value for c in free_constants(law.terms)] == pytest.approx([1.37, 0.21], rel=1e-7)
    assert law.coefficients[1] / law.coefficients[0] == pytest.approx(2, rel=1e-6)

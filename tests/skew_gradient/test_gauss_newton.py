"""The step that is solved among the equations, against the Jacobian written out."""

import numpy as np
import torch
from helpers import uniform

from skconserve._skew_gradient import gauss_newton as gn
from skconserve._terms import mlp

LAYERS = [*map(torch.tensor, mlp.initial_layers([3, 5, 4, 2], np.random.default_rng(0)))]
INPUTS, SEEDS = torch.tensor(uniform(-1, 1, 7, 3)), torch.tensor(uniform(-1, 1, 7, 2, seed=1))


def jacobian():
    blocks = torch.autograd.functional.jacobian(
        lambda *layers: (mlp.forward(layers, INPUTS) * SEEDS).sum(1), tuple(LAYERS)
    )
    return torch.cat([block.flatten(1) for block in blocks], dim=1)


def test_the_kernel_is_the_jacobian_times_its_transpose():
    kernel = gn.kernel_of(gn.factors_of(LAYERS, INPUTS, SEEDS))
    np.testing.assert_allclose(kernel, jacobian() @ jacobian().T)


def test_a_step_is_the_solution_nearest_to_the_guess():
    mixing, residual = torch.tensor(uniform(-1, 1, 4, 7)), torch.tensor(uniform(-1, 1, 4, seed=2))
    equations = gn.Equations(
        gn.factors_of(LAYERS, INPUTS, SEEDS), residual, mixing.matmul, mixing.T.matmul
    )
    step = gn.projected_step(LAYERS, equations, torch.tensor(0.0))
    guess, design = torch.cat([w.ravel() for w in LAYERS]), mixing @ jacobian()
    expected = guess - torch.linalg.pinv(design) @ (residual + design @ guess)
    np.testing.assert_allclose(torch.cat([w.ravel() for w in step]), expected, atol=1e-6)


def test_a_round_that_raises_the_cost_is_undone():
    layers = [w.float() for w in LAYERS]
    start = [w.clone() for w in layers]
    descent = gn.Descent(layers, lambda: (layers[0] - start[0]).square().sum())
    factors = gn.factors_of(layers, INPUTS.float(), SEEDS.float())
    assert descent.round(lambda _: gn.Equations(factors, torch.ones(7))) == 0
    assert all(map(torch.equal, layers, start))

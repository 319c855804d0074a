import numpy as np
import pytest
import sympy
import torch
from helpers import paths_in, polynomial, problem_of, uniform, unit_scaling
from scipy.linalg import eigh

from skconserve._compute import Compute
from skconserve._data.noise import measure_sampling
from skconserve._data.sample import Sample
from skconserve._data.trajectories import Trajectories
from skconserve._geometry.discrete_gradient import DISCRETE_GRADIENTS
from skconserve._skew_gradient.pairs import Pairs, Stencil
from skconserve._solve.quotient import rayleigh
from skconserve._solve.quotient.levenberg import follow
from skconserve._solve.quotient.objective import Fit, Ground, turns_over
from skconserve._terms import mlp
from skconserve._terms.design import Slopes, gram
from skconserve._terms.features import Identity
from skconserve._terms.network import Network
from skconserve._terms.products import monomials
from skconserve._watch import Watch

CPU = Compute(torch.device("cpu"))
BASIS = polynomial(2, {(0,): 1, (0, 1): 1, (1, 1, 1): 1}).basis


def terms(z):
    return np.column_stack([z[:, 0], z[:, 0] * z[:, 1], z[:, 1] ** 3])


@pytest.mark.parametrize("rows_per_job", [7, 1000])
def test_within_matrix_is_the_covariance_within_runs_however_it_is_chunked(
    monkeypatch, rows_per_job
):
    monkeypatch.setattr(rayleigh, "_JOB_ROWS", rows_per_job)
    z, run = uniform(-1, 1, 60, 2), np.repeat(np.arange(3), 20)
    data = Trajectories(z, np.arange(60.0), run, np.arange(60), np.arange(3), 2)
    sample = Sample(data, 1, np.arange(60), run == 2, measure_sampling(data), unit_scaling(2))
    expected = np.mean([np.cov(terms(z[run == k]).T, bias=True) for k in range(3)], axis=0)
    np.testing.assert_allclose(rayleigh.within_matrix(BASIS, sample, np.ones(60), CPU), expected)


def test_gradient_matrix():
    z = uniform(-1, 1, 9, 2)
    a, b = z.T
    by_a, by_b = np.array([a**0, b, 0 * a]), np.array([0 * a, a, 3 * b**2])
    found = Slopes(BASIS, z, CPU).gram(np.tile(np.eye(2), (9, 1, 1)))
    np.testing.assert_allclose(found, by_a @ by_a.T + by_b @ by_b.T)


@pytest.mark.parametrize("size", [10, 250])
def test_best_solves_the_generalised_eigenproblem(size):
    a, b = uniform(-1, 1, 2, size, 3 * size)
    a[0] *= 0.1
    within, gradient = gram(CPU.tensor(a)), gram(CPU.tensor(b))
    pencil = rayleigh.Pencil(within, gradient, gradient)
    assert pencil.quotient(pencil.best()) == pytest.approx(eigh(a @ a.T, b @ b.T)[0][0])


def test_network_derivatives_match_autograd():
    layers = [CPU.tensor(a) for a in mlp.initial_layers([3, 5, 4, 2], np.random.default_rng(0))]
    inputs, seeds = CPU.tensor(uniform(-1, 1, 12, 3)), CPU.tensor(uniform(-1, 1, 4, 3, 2))

    def sums(*hidden):
        return (mlp.forward([*hidden, layers[-1]], inputs).view_as(seeds) * seeds).sum((1, 2))

    blocks = torch.autograd.functional.jacobian(sums, tuple(layers[:-1]))
    expected = torch.cat([block.flatten(1) for block in blocks], dim=1)
    np.testing.assert_allclose(mlp.hidden_jacobian(layers, inputs, seeds), expected, atol=1e-12)


@pytest.mark.parametrize("kind", DISCRETE_GRADIENTS)
def test_training_and_simulation_use_the_same_discrete_gradient(kind):
    features = polynomial(3).basis.features
    layers = mlp.initial_layers([3, 6, 6, 1], np.random.default_rng(0))
    start, end = uniform(-1, 1, 2, 10, 3)
    end[:5, 1], end[0] = start[:5, 1], start[0]
    stencil = Stencil(Pairs(start, end, end - start, 1.0), features, kind, CPU)
    found = stencil.gradient([CPU.tensor(a, torch.float32) for a in layers], CPU.index(range(10)))
    expected = DISCRETE_GRADIENTS[kind](Network(features, tuple(layers)), start, end)[:, 0]
    np.testing.assert_allclose(found, expected, atol=1e-4)


@pytest.mark.parametrize(
    ("errors", "last"),
    [
        ([50, 49, 1, 1], 1),  # far from the rival, and slow
        ([50, 10, 2, 0.05, 0.01], 3),  # far, but fast enough to reach the goal
        ([2, 2.1, 0.5, 0.05, 0.01], 3),  # near the rival, a bad round is forgiven
        ([2, 1.99, 1.98, 1.97, 0.05], 3),  # a standstill
        ([1.05, 1.04, 0.5, 0.05], 1),  # level with the rival
    ],
)
def test_training_stops_at_the_goal_or_when_the_rival_is_out_of_reach(errors, last):
    assert follow(enumerate(errors), most=14, rival=1, goal=0.1, watch=Watch()) == last


@pytest.mark.parametrize(
    ("powers", "reach", "expected"),
    [
        ({2: 1.0, 4: -0.1}, 1.0, True),  # as a cosine begins
        ({2: 1.0, 4: 0.1}, 1.0, False),  # a stiffening spring
        ({2: -1.0, 4: 0.5}, 1.5, False),  # a double well, whose walls the runs climb
        ({2: 1.0, 3: -0.1}, 1.0, False),
    ],
)
def test_a_well_that_turns_over_beyond_the_data_is_a_series(powers, reach, expected):
    assert turns_over(powers, reach) is expected


def test_the_gram_form_and_the_columns_are_one_quotient():
    problem = problem_of(paths_in(sympy.Symbol("x0") ** 4, (-1, 1), n_runs=6))
    plain = problem.ground(problem.space.narrow)
    columns, sample = plain.columns, plain.columns.sample
    supplies = uniform(-1, 1, len(sample), 2).cumsum(0)
    ground = Ground(columns, problem.known, plain.metric, CPU, False, supplies)
    products = monomials([Identity(0), Identity(1)], 2)[1:]
    objective = ground.guided(Fit(tuple(products), np.ones(5), np.inf))
    weights = np.bincount(columns.blocks, objective.weights.ravel())
    within = rayleigh.within_matrix(columns.basis(products), sample, weights, CPU, supplies)
    changes = objective.design(products)[:, :-1]
    np.testing.assert_allclose(changes @ changes.T / weights.sum(), within, rtol=1e-8, atol=1e-12)

"""The choice of terms, against supports that are known and against trying every subset."""

from itertools import combinations

import numpy as np
import pytest
import torch
from helpers import uniform

from skconserve._solve.regression import Tabulated, gram_root, triangle
from skconserve._solve.selection import eliminate, select, whitened


def chosen(regression, lengths=12.0, **options):
    n = len(regression.columns)
    choices = select(regression, range(n), np.broadcast_to(lengths, n), **options)
    return [choice.kept for choice in choices]


def score_of(regression, lengths, subset):
    columns = regression.columns[list(subset)].T
    target = regression.observed / np.linalg.norm(regression.observed)
    residual = target - columns @ np.linalg.lstsq(columns, target, rcond=None)[0]
    return regression.misfit(residual @ residual) + lengths[list(subset)].sum()


@pytest.mark.parametrize("seed", range(3))
def test_each_target_gets_its_own_terms_however_small(seed):
    columns = uniform(-1, 1, 30, 200, seed=seed) + uniform(-1, 1, 1, 200, seed=9)
    targets = [[1, -1, 1e-4] @ columns[[3, 11, 20]], 5 * columns[7]]
    assert chosen(Tabulated(columns, np.array(targets), 40)) == [[3, 11, 20], [7]]


@pytest.mark.parametrize("seed", range(5))
def test_the_choice_is_the_best_of_all_subsets(seed):
    rng = np.random.default_rng(seed)
    columns, lengths = rng.normal(size=(9, 60)) + rng.normal(size=60), rng.uniform(8, 16, 9)
    target = np.geomspace(1, 0.02, 6) @ columns[:6] + 0.2 * rng.normal(size=60)
    regression = Tabulated(columns, target, 60)
    subsets = (subset for n in range(10) for subset in combinations(range(9), n))
    best = min(subsets, key=lambda subset: score_of(regression, lengths, subset))
    (choice,) = select(regression, range(9), lengths)
    assert choice.kept == list(best)
    assert choice.score == pytest.approx(score_of(regression, lengths, best), abs=1e-3)


def test_noise_and_a_constant_get_no_term():
    rng = np.random.default_rng(0)
    targets = np.array([rng.normal(size=300), np.zeros(300)])
    assert chosen(Tabulated(rng.normal(size=(40, 300)), targets, 300)) == [[], []]


def test_of_two_terms_that_are_one_function_the_shorter_stays():
    columns = uniform(-1, 1, 3, 50)[[0, 1, 1, 2]]
    regression = Tabulated(columns, columns[1] - columns[3], 40)
    assert chosen(regression, np.array([12.0, 20, 14, 12]), starts=[[range(4)]]) == [[2, 3]]


def test_a_term_that_is_not_finite_is_passed_over():
    columns = uniform(-1, 1, 4, 50)
    target = columns[2].copy()
    columns[0, 5], columns[1, 7] = np.nan, np.inf
    assert chosen(Tabulated(columns, target, 40), starts=[[range(4)]]) == [[2]]


def test_terms_that_pay_only_together_are_found_from_a_start():
    columns = np.random.default_rng(0).normal(size=(40, 200))
    target = columns[7].copy()
    columns[7] = 1e-3 * target - columns[:7].sum(0)
    regression = Tabulated(columns, target, 40)
    assert chosen(regression, starts=[[range(40)]]) == [list(range(8))]


def test_nearly_parallel_terms_are_told_apart_far_below_a_gram_matrix():
    t = np.linspace(1, 1.5, 100)
    columns = t ** np.arange(9)[:, None]
    regression = Tabulated(columns, columns[2] - 2 * columns[5] + 1e-6 * columns[8], 40, 1e-24)
    assert chosen(regression) == [[2, 5, 8]]


def test_the_root_of_a_gram_matrix_stands_in_for_the_columns():
    columns = uniform(-1, 1, 12, 500)
    columns[-1] = columns[2] + 0.3 * columns[9]
    columns /= np.linalg.norm(columns, axis=1, keepdims=True)
    root = gram_root(columns @ columns.T)
    assert chosen(Tabulated(root[:-1], root[-1], 40)) == [[2, 9]]


def test_terms_may_be_far_more_than_the_equations():
    columns = 100 + np.random.default_rng(0).normal(size=(3000, 120))
    targets = [[3, -2, -1] @ columns[[7, 250, 2031]], [1, -1] @ columns[[0, 2999]]]
    found = chosen(Tabulated(columns, np.array(targets), 40), whitening=1e-9)
    assert found == [[7, 250, 2031], [0, 2999]]


def test_many_short_terms_do_not_crowd_the_true_ones_out_of_a_shortlist():
    columns, true = np.random.default_rng(0).normal(size=(2000, 400)), [*range(1990, 2000)]
    lengths = np.where(np.arange(2000) < 100, 12.0, 16.0)
    regression = Tabulated(columns, columns[true].sum(0), 24)
    assert chosen(regression, lengths, whitening=1e-9) == [true]


def test_elimination_spares_a_term_of_no_length():
    columns = uniform(-1, 1, 5, 50)
    regression = Tabulated(columns, columns[3], 40)
    r = triangle(torch.tensor(columns), regression.targets)[0].numpy()
    assert eliminate(regression, r, range(5), np.array([12.0, 0, 12, 12, 12])) == [1, 3]


def test_whitening_parts_columns_that_are_nearly_parallel_and_keeps_a_solution():
    columns = torch.tensor(100 + np.random.default_rng(0).normal(size=(200, 50)))
    mixed, aims = whitened(columns, columns[3:4] - columns[8:9], 1e-12)
    assert (mixed @ mixed.T).triu(1).abs().max() < 0.7
    assert chosen(Tabulated(mixed.numpy(), aims.numpy(), 40)) == [[3, 8]]

"""Columns that take few values: small counts, and coarsely rounded readings."""

import numpy as np
import pytest
import sympy
from helpers import circles, fit, law_of, sample_of, verdict_on

from skconserve._inference.verdict import Verdict

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
x0, x1 = sympy.symbols("x0:2")


@pytest.mark.parametrize("is_sum", [False, True])
def test_a_few_readings_are_no_constraint(is_sum):
    """A polynomial vanishes on all that one column, or one difference, ever shows."""
    walks = np.random.default_rng(1).normal(size=(280, 5)).cumsum(0).round() + 70
    walks[:, 4] = 110 + 20 * np.digitize(walks[:, 4], np.quantile(walks[:, 4], [0.2, 0.5, 0.8]))
    walks[:, 4] += walks[:, 0] * is_sum
    assert fit(walks).n_laws_ == 0


@pytest.mark.parametrize(("n_runs", "seed"), [(1, 2), (3, 0)])
def test_a_curve_through_a_few_pairs_of_readings_is_no_law(n_runs, seed):
    """Two coarse dials on one quantity show a few pairs, and some cubic passes through them all."""
    quantity = np.random.default_rng(seed).normal(0, 0.7, (n_runs, 40, 1))
    model = fit((quantity * [1, 1.6] + [12.3, 30]).round())
    assert set(model.candidates_["verdict"]) == {"rejected"}


def test_a_sum_of_terms_that_each_vanish_on_their_column_is_no_law():
    sample = sample_of(np.random.default_rng(0).integers(-1, 2, (1, 400, 4)).astype(float))
    terms = {(j,) * power: c for j in range(4) for power, c in [(1, -1.0), (3, 1.0)]}
    found = verdict_on(law_of(sample, terms), sample)
    assert found.verdict is Verdict.REJECTED


def test_the_balance_of_a_few_molecules_is_kept():
    dimers = np.random.default_rng(0).integers(0, 4, (1, 60))
    assert fit(np.dstack([dimers, 7.0 - 2 * dimers])).formulas_ == [2 * x0 + x1]


def test_a_curved_law_of_whole_numbers_is_kept():
    counts = np.random.default_rng(0).integers(-6, 7, (8, 60))
    levels = 3.0 * np.arange(8)[:, None]
    assert fit(np.dstack([counts, counts**2 + levels])).formulas_ == [x0**2 - x1]


def test_a_curved_law_survives_coarse_rounding():
    assert fit((10 * circles(40)).round()).formulas_ == [x0**2 + x1**2]

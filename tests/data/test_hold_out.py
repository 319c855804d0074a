"""Which runs are kept from a flexible fit."""

import numpy as np
import pytest

from skconserve._data.preparation import hold_out
from skconserve._data.trajectories import Trajectories

RUNS, ROWS = 40, 5


def held_runs(states, parameters, seed):
    inputs = np.repeat(np.c_[states, parameters], ROWS, axis=0)
    rows = np.arange(len(inputs))
    data = Trajectories(inputs, rows % ROWS, rows // ROWS, rows, np.arange(RUNS), states.shape[1])
    return hold_out(data, np.random.default_rng(seed))[::ROWS]


@pytest.mark.parametrize("seed", range(5))
def test_runs_at_the_edge_of_the_states_or_of_the_parameters_are_trained_on(seed):
    # The first runs have the most unusual parameter, which the states of the last would drown.
    states = np.linspace(0, 3, RUNS)[:, None] * np.ones(4)
    is_held = held_runs(states, np.linspace(-1.7, 0, RUNS), seed)
    assert is_held.sum() == RUNS // 4
    assert not is_held[:6].any()
    assert not is_held[-6:].any()


def test_a_parameter_that_is_the_same_on_all_runs_changes_nothing():
    states = np.random.default_rng(0).normal(size=(RUNS, 2))
    np.testing.assert_array_equal(
        held_runs(states, np.ones(RUNS), 0), held_runs(states, np.empty((RUNS, 0)), 0)
    )

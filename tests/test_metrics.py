import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers import fit

from skconserve import metrics
from skconserve._functions.expansion import Expansion
from skconserve._functions.mlp import initial_layers
from skconserve._functions.network import Network
from skconserve._library.basis import Basis
from skconserve._library.features import Features, Identity


def with_laws(model, *laws):
    """Return the model with other laws, each a {term: coefficient} or "untrained"."""
    fitted = model._result.model
    features = Features(fitted.scaling, tuple(Identity(j) for j in range(len(fitted.names))))
    outputs = tuple(
        Network(
            features, tuple(initial_layers([len(features), 20, 20, 1], np.random.default_rng(k)))
        )
        if law == "untrained"
        else Expansion(Basis(features, tuple(law)), np.array([list(law.values())], float).T)
        for k, law in enumerate(laws)
    )
    other = copy.copy(model)
    other._result = replace(model._result, model=replace(fitted, outputs=outputs))
    return other


SUM, PRODUCT = {(0,): 1, (1,): 1, (2,): 1}, {(0, 1, 2): 1}


@pytest.mark.parametrize(
    ("laws", "score"),
    [
        ([SUM, PRODUCT], 1),
        ([SUM], 0.5),
        ([{(): 7}], 0),
        ([SUM, {(): 7}], 0.5),
        ([SUM, SUM], 0.5),
        ([PRODUCT, {(0, 0, 1, 1, 2, 2): 1e6}], 0.5),
    ],
)
def test_constants_and_duplicates_earn_nothing(model, table, laws, score):
    assert with_laws(model, *laws).score(table) == pytest.approx(score)


def test_a_drifting_law_earns_its_share_between_runs(model, table):
    within = (table.x - table.groupby("trajectory").x.transform("mean")).var()
    assert with_laws(model, {(0,): 1}).score(table) == pytest.approx(
        (1 - within / table.x.var()) / 2
    )


def test_untrained_networks_lose(model, table):
    assert with_laws(model, "untrained", "untrained").score(table) < 0.8


def test_parameters_earn_nothing_even_with_a_trace_of_a_state(family, oscillators):
    assert family.score(oscillators.frame) == pytest.approx(1)
    assert with_laws(family, {(2, 3): 1}).score(oscillators.frame) == 0
    state = with_laws(family, {(0,): 1}).score(oscillators.frame)
    assert with_laws(family, {(2,): 1e6, (0,): 1}).score(oscillators.frame) == pytest.approx(
        state, abs=0.01
    )


def test_one_trajectory_is_scored_against_the_training_spread(model, table):
    assert model.score(table[table.trajectory == 3]) == pytest.approx(1)


def test_weights_count_like_repeats_and_zero_drops_rows(model, table):
    is_spoilt = table.index % 7 == 0
    spoilt = table.assign(x=table.x + is_spoilt)
    assert model.score(spoilt) < 0.95
    assert model.score(spoilt, sample_weight=~is_spoilt) == pytest.approx(1)


def test_simulation_scorer_prefers_the_right_field(model, table):
    assert -1e-6 < metrics.simulation_scorer(model, table) <= 0
    assert metrics.simulation_scorer(fit(table.assign(t=2 * table.t)), table) < -0.1


def test_relative_error_runs_along_time():
    values = np.array([[[1.0], [1.5]], [[-4], [-2]]])
    assert metrics.relative_conservation_error(values)[:, 1, 0].tolist() == [0.5, -0.5]
    with pytest.raises(ValueError, match="starts at 0"):
        metrics.relative_conservation_error([0, 1])

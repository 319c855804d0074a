import copy
from dataclasses import replace

import numpy as np
import pytest
from helpers import ROLES, fit, flow, noisy, uniform
from scipy.integrate import solve_ivp
from scipy.signal import lfilter
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline

from skconserve import ConservationLawDiscoverer, metrics
from skconserve._terms.basis import Basis
from skconserve._terms.expansion import Expansion
from skconserve._terms.features import Features, Identity
from skconserve._terms.mlp import initial_layers
from skconserve._terms.network import Network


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
    changed = replace(fitted, outputs=outputs, variances=np.zeros(len(outputs)))
    findings = model._result.findings[:1] * len(outputs)
    other._result = replace(model._result, model=changed, findings=findings)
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


def test_a_noisy_law_earns_the_share_that_lies_between_runs(model, noisy_table):
    total = noisy_table[["x", "y", "z"]].sum(axis=1)
    within = (total - total.groupby(noisy_table.trajectory).transform("mean")).var()
    expected = 1 - within / (total.var() - within)
    assert with_laws(model, SUM).score(noisy_table) == pytest.approx(expected / 2)


@pytest.mark.parametrize("false", [{(0,): 1}, "untrained", {**PRODUCT, (0,): 0.05}])
def test_a_false_law_scores_below_none(model, table, noisy_table, false):
    for X in (table, noisy_table):
        assert with_laws(model, false).score(X) < 0
        assert with_laws(model, SUM, false).score(X) < with_laws(model, SUM).score(X)


def test_a_true_law_lends_nothing_to_a_false_one(model, table):
    assert with_laws(model, SUM, {**SUM, (0,): 1.002}).score(table) < 0


def test_parameters_earn_nothing_even_with_a_trace_of_a_state(family, oscillators):
    assert family.score(oscillators.frame) == pytest.approx(1)
    assert with_laws(family, {(2, 3): 1}).score(oscillators.frame) == 0
    assert with_laws(family, {(2,): 1e6, (0,): 1}).score(oscillators.frame) < 0


def spirals(loss, noise=0.003, n_runs=8, step=0.1, correlation=0.0, seed=0):
    """Return circles that lose a share of their radius over each run."""
    phase = step * np.arange(200) + uniform(0, 7, n_runs, 1, seed=seed)
    radius = uniform(0.5, 2, n_runs, 1, seed=seed + 1) * (1 - loss) ** np.linspace(0, 1, 200)
    white = np.random.default_rng(seed).normal(size=(n_runs, 200, 2))
    errors = lfilter([(1 - correlation**2) ** 0.5], [1, -correlation], white, axis=1)
    return np.dstack([radius * np.cos(phase), radius * np.sin(phase)]) + noise * errors


@pytest.mark.parametrize(
    ("options", "recording"),
    [
        ({}, {}),
        ({}, {"noise": 0}),
        ({}, {"n_runs": 1}),
        ({}, {"correlation": 0.8}),
        ({"window": 100}, {}),
        ({"dynamics": "map"}, {"step": 1.9}),
    ],
)
def test_less_drift_scores_higher(options, recording):
    model = fit(spirals(0, **recording), degree=2, **options)
    losses = 0, 0.01, 0.03, 0.1, 0.3
    scores = [model.score(spirals(loss, **recording, seed=5)) for loss in losses]
    assert (np.diff(scores) < 0).all() and 0.99 < scores[0] <= 1 and scores[3] < 0
    pipeline = make_pipeline(model)
    assert metrics.explained_ratio_scorer(pipeline, spirals(0.1, **recording, seed=5)) == scores[3]


@pytest.mark.parametrize("noise", [0, 0.01])
def test_a_wrong_law_of_a_map_scores_below_none(noise):
    model = fit(turns := spirals(0, noise, step=1.9), degree=2, dynamics="map")
    assert with_laws(model, {(0, 0): 1, (1, 1): 1.3}).score(turns) < 0


@pytest.mark.parametrize("correlation", [0, 0.8])
def test_noise_alone_is_seldom_taken_for_a_drift(correlation):
    model = fit(spirals(0), degree=2)
    tables = (spirals(0, 0.03, 3, correlation=correlation, seed=seed) for seed in range(100))
    assert sum(model.score(paths) < 0.9 for paths in tables) <= 3


def test_the_error_of_a_loose_solver_is_no_drift():
    t = np.linspace(0, 40, 400)
    paths = np.array(
        [
            solve_ivp(lambda _, s: [s[1], -s[0] - s[0] ** 3], (0, 40), start, t_eval=t).y.T
            for start in uniform(0.4, 1.6, 16, 2)
        ]
    )
    model = fit(paths[:10])
    assert "solver" in model.candidates_["reason"][0] and model.score(paths[10:]) > 0.5


def test_of_two_leaking_laws_the_better_one_wins():
    t = np.linspace(0, 15, 200)
    paths = noisy(flow(lambda q, p: (p, -q - q**3 - 0.03 * p), uniform(-1, 1, 16, 2), t), 0.005)
    rough, right = (fit(paths[:8], degree=n, n_laws=1).score(paths[8:]) for n in (2, 4))
    assert rough < right < 0


def test_a_search_picks_the_true_count(noisy_table):
    noisy_table = noisy_table[noisy_table.trajectory < 12]
    leaking = noisy_table.assign(x=noisy_table.x * np.exp(-noisy_table.t / 30))
    laws = ConservationLawDiscoverer(**ROLES, degree=3, random_state=0)
    for X, count in (noisy_table, 2), (leaking, 0):
        search = GridSearchCV(laws, {"n_laws": [1, 2, "auto"]}, cv=GroupKFold(2))
        assert search.fit(X, groups=X.trajectory).best_estimator_.n_laws_ == count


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

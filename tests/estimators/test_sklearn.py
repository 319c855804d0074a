import pickle

import joblib
import numpy as np
import pandas as pd
import polars as pl
import pytest
import sklearn
import sympy
from distributed import Client, LocalCluster, get_task_stream
from helpers import ROLES, fit
from sklearn.base import clone
from sklearn.cluster import KMeans
from sklearn.compose import make_column_transformer
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    cross_val_predict,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils import estimator_checks

from skconserve import (
    ConservationLawDiscoverer,
    FirstIntegralRegressor,
    SVDRankTransformer,
    VelocityEstimator,
    datasets,
    load,
    save,
)
from skconserve.metrics import explained_ratio_scorer, simulation_scorer

ESTIMATORS = [
    ConservationLawDiscoverer(),
    FirstIntegralRegressor(),
    SVDRankTransformer([sympy.Symbol("x0") ** 2]),
    SVDRankTransformer(ConservationLawDiscoverer(random_state=0)),
    VelocityEstimator(),
]


def expected_failures(estimator):
    checks = ["check_methods_sample_order_invariance", "check_methods_subset_invariance"]
    is_velocity = isinstance(estimator, VelocityEstimator)
    return (
        dict.fromkeys(checks, "a derivative depends on the neighbouring rows")
        if is_velocity
        else {}
    )


def discoverer(**options):
    return ConservationLawDiscoverer(**ROLES, random_state=0, **options)


@pytest.mark.filterwarnings("ignore::UserWarning")  # the checks' random tables are no trajectories
@estimator_checks.parametrize_with_checks(ESTIMATORS, expected_failed_checks=expected_failures)
def test_conformance(estimator, check):
    check(estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "check",
    [
        estimator_checks.check_transformer_general,
        estimator_checks.check_transformer_preserve_dtypes,
        estimator_checks.check_transformer_get_feature_names_out,
        estimator_checks.check_methods_subset_invariance,
        estimator_checks.check_methods_sample_order_invariance,
        estimator_checks.check_estimators_pickle,
        estimator_checks.check_fit_idempotent,
        estimator_checks.check_set_output_transform_pandas,
    ],
)
def test_conformance_with_a_law(check):
    """The checks' random tables have no law, so here one is kept whatever its verdict."""
    estimator = ConservationLawDiscoverer(n_laws=1, random_state=0)
    assert clone(estimator).fit(np.random.default_rng(0).random((20, 3))).n_laws_ == 1
    check(type(estimator).__name__, estimator)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "estimator", [ConservationLawDiscoverer(), FirstIntegralRegressor(), VelocityEstimator()]
)
def test_column_name_checks(estimator):
    estimator_checks.check_dataframe_column_names_consistency(type(estimator).__name__, estimator)


@pytest.mark.parametrize(("output", "kind"), [("pandas", pd.DataFrame), ("polars", pl.DataFrame)])
@pytest.mark.parametrize("convert", [pd.DataFrame, pl.from_pandas])
def test_set_output(table, output, kind, convert):
    for estimator, names in [
        (discoverer(), ["I1", "I2"]),
        (SVDRankTransformer(discoverer(degree=1)), ["I1"]),
        (VelocityEstimator(**ROLES), [*table.columns, "x_dot", "y_dot", "z_dot"]),
    ]:
        result = clone(estimator.set_output(transform=output)).fit_transform(
            convert(table.head(800))
        )
        assert isinstance(result, kind)
        assert list(result.columns) == names


def test_feature_names_follow_the_last_fit(table):
    model = discoverer().fit(table)
    assert model.feature_names_in_.tolist() == list(table.columns)
    model.set_params(time_column=1, trajectory_column=0).fit(table.to_numpy())
    assert not hasattr(model, "feature_names_in_")


def test_read_only_memory_map(table, tmp_path):
    np.save(tmp_path / "rows.npy", table.to_numpy())
    rows = np.load(tmp_path / "rows.npy", mmap_mode="r")
    assert fit(rows, time_column=1, trajectory_column=0).score(rows) == pytest.approx(1)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("cv", [GroupKFold(2), KFold(2), KFold(2, shuffle=True, random_state=0)])
def test_grid_search_through_a_pipeline_picks_degree_three(table, cv, routing):
    groups = {"groups": table.trajectory} if isinstance(cv, GroupKFold) else {}
    grid = {"conservationlawdiscoverer__degree": [1, 2, 3]}
    with sklearn.config_context(enable_metadata_routing=routing):
        search = GridSearchCV(
            make_pipeline(discoverer()), grid, cv=cv, n_jobs=2, error_score="raise"
        )
        search.fit(table, **groups)
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], [0.5, 0.5, 1], atol=1e-6)


@pytest.mark.parametrize("routing", [False, True])
def test_scorers_after_a_scaler(table, routing):
    scaler = make_column_transformer(
        (StandardScaler(), ["x", "y", "z"]),
        remainder="passthrough",
        verbose_feature_names_out=False,
    )
    pipeline = make_pipeline(scaler.set_output(transform="pandas"), discoverer())
    with sklearn.config_context(enable_metadata_routing=routing):
        for scoring, best in [(explained_ratio_scorer, 1), (simulation_scorer, 0)]:
            scores = cross_val_score(
                pipeline, table, cv=2, scoring=scoring, params={}, error_score="raise"
            )
            np.testing.assert_allclose(scores, best, atol=1e-5)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_search_over_the_networks(table):
    grid = {"alpha": [0.1, 100], "hidden_layer_sizes": [(4,), (8, 8)]}
    search = GridSearchCV(
        discoverer(method="penalty", n_laws=2, max_iter=3), grid, cv=2, error_score="raise"
    )
    scores = search.fit(table).cv_results_["mean_test_score"]
    assert (
        len(set(scores)) == 4 and np.isfinite(scores).all() and scores.max() < 0
    )  # barely trained


def test_velocities_before_and_models_after():
    table = datasets.make_damped_oscillator(1e-12, n_trajectories=12, random_state=0).frame
    energy = table.q**2 + table.p**2
    is_high, positions = energy > energy.median() + 1e-3, table.drop(columns="p")
    steps = VelocityEstimator(**ROLES), discoverer(), StandardScaler()
    classifier = make_pipeline(*steps, LogisticRegression(C=1e4)).fit(positions, is_high)
    assert classifier.score(positions, is_high) == 1
    assert explained_ratio_scorer(classifier, positions) == pytest.approx(1)
    clusters = make_pipeline(*steps, KMeans(3, random_state=0)).fit_predict(positions)
    assert (pd.Series(clusters).groupby(table.trajectory).nunique() == 1).all()


def test_threads_and_dask_agree_with_the_serial_result():
    table = datasets.make_lotka_volterra(n_trajectories=20, noise=0.01, random_state=0).frame
    table["y"] *= np.pi  # so that no rounding hides a difference
    rows, small = table.iloc[::500], table[table.t < 3].iloc[:4000]
    search = GridSearchCV(discoverer(), {"degree": [1, 3]}, cv=2, error_score="raise")
    serial, scores = fit(table), search.fit(small).cv_results_["mean_test_score"]
    models = [fit(table, n_jobs=2)]
    with (
        LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        with get_task_stream() as stream:
            models.append(fit(table, n_jobs=2))
            # Only a field with no short equations is regressed on whole bases.
            fit(
                table.assign(y=np.tanh(table.y / 3 + table.x * table.z)),
                degree=1,
                method="spectral",
                n_jobs=2,
            )
        search.set_params(n_jobs=2).fit(small)
    tasks = " ".join(str(task["key"]) for task in stream.data)
    assert "scatter" in tasks and "regress" in tasks
    np.testing.assert_allclose(search.cv_results_["mean_test_score"], scores)
    for model in models:
        np.testing.assert_allclose(model.predict(rows), serial.predict(rows), rtol=1e-9)
        np.testing.assert_allclose(model.vector_field(rows), serial.vector_field(rows), atol=1e-9)


@pytest.fixture(scope="module")
def cube(table):
    return table[["x", "y", "z"]].to_numpy().reshape(24, -1, 3)[:8]


@pytest.mark.parametrize("n_jobs", [None, 2])
@pytest.mark.parametrize(
    "estimator",
    [
        ConservationLawDiscoverer(degree=1),
        make_pipeline(ConservationLawDiscoverer(degree=1), KMeans(2)),
        GridSearchCV(FirstIntegralRegressor(), {"degree": [1]}, cv=2),
    ],
)
def test_cross_val_predict_never_takes_rows_for_runs(cube, estimator, n_jobs):
    with joblib.parallel_config("threading"), pytest.raises(ValueError, match="one long table"):
        cross_val_predict(estimator, cube, cv=2, n_jobs=n_jobs)


def test_a_score_may_predict_on_runs(cube):
    regressor, target = FirstIntegralRegressor(degree=1), cube.sum(2)
    scores = cross_val_score(regressor, cube, target, cv=2, error_score="raise")
    np.testing.assert_allclose(scores, 1)
    steps = make_pipeline(ConservationLawDiscoverer(degree=1), StandardScaler(), KMeans(2))
    assert np.isfinite(cross_val_score(steps, cube, cv=2, error_score="raise")).all()


@pytest.mark.parametrize("container", [None, "default", "pandas", "polars"])
@pytest.mark.parametrize("estimator", [discoverer(degree=1), VelocityEstimator(**ROLES)])
def test_the_choice_of_output_is_stored(table, estimator, container, tmp_path):
    rows, estimator = table.head(400).to_numpy(), clone(estimator).set_output(transform=container)
    model = clone(estimator).set_params(time_column=1, trajectory_column=0).fit(rows)
    save(model, tmp_path / "model")
    kinds = {"default": np.ndarray, "pandas": pd.DataFrame, "polars": pl.DataFrame}
    for twin in load(tmp_path / "model"), pickle.loads(pickle.dumps(model)):
        for setting in kinds:
            with sklearn.config_context(transform_output=setting):
                assert isinstance(twin.transform(rows), kinds[container or setting])


def test_an_older_pickle_keeps_its_choice_of_output():
    state, model = VelocityEstimator().__getstate__(), VelocityEstimator()
    state["attributes"]["_sklearn_output_config"] = {"transform": "polars"}
    model.__setstate__(state)
    assert isinstance(model.fit_transform(np.arange(9.0)[:, None]), pl.DataFrame)

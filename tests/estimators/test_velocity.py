import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import sympy
from helpers import ROLES, fit, flow, noisy, uniform
from sklearn import config_context
from sklearn.base import clone

from skconserve import VelocityEstimator


@pytest.fixture
def waves():
    t = np.sort(uniform(0, 10, 2, 300)).ravel()
    rate = np.repeat([1.0, 2.0], 300)
    table = pd.DataFrame({"trajectory": np.repeat(["a", "b"], 300), "t": t, "x": np.sin(rate * t)})
    return table, rate * np.cos(rate * t)


@pytest.mark.parametrize(("noise", "error"), [(0, 1e-4), (0.001, 0.004), (0.05, 0.1)])
def test_smoothing_follows_the_noise_on_uneven_shuffled_rows(waves, noise, error):
    table, truth = waves
    table["x"] += noise * np.random.default_rng(0).normal(size=600)
    result = VelocityEstimator(**ROLES).fit_transform(
        shuffled := table.sample(frac=1, random_state=0)
    )
    pd.testing.assert_frame_equal(result.drop(columns="x_dot"), shuffled)
    assert np.std(result.x_dot.sort_index() - truth) < error


def test_wrapped_angles():
    angle = (3 * np.arange(50) * 0.1) % (2 * np.pi)
    result = VelocityEstimator(dt=0.1, angle_columns=[0]).fit_transform(angle[:, None])
    np.testing.assert_allclose(result, np.column_stack([angle, np.full(50, 3)]))


def test_containers_are_kept(waves):
    table = waves[0]
    expected = VelocityEstimator(**ROLES).fit_transform(table).x_dot
    np.testing.assert_allclose(
        VelocityEstimator(**ROLES).fit_transform(pl.from_pandas(table))["x_dot"], expected
    )
    cube = table[["t", "x"]].to_numpy().reshape(2, 300, 2)
    np.testing.assert_allclose(
        VelocityEstimator(time_column=0).fit_transform(cube)[..., 2].ravel(), expected
    )


@pytest.mark.parametrize("container", [pd.DataFrame, pl.from_pandas, pa.table])
@pytest.mark.parametrize("library", ["pandas", "polars"])
def test_a_chosen_output_keeps_dates_and_labels(waves, container, library):
    table, truth = waves
    since = pd.to_timedelta(table.t, "s").dt.round("us")
    table["t"] = pd.Timestamp("2025-03-01", tz="Europe/Rome") + since
    table["trajectory"] = pd.array(2**61 + table.index // 300, "Int64")
    table.loc[7, "trajectory"] = None
    estimator = VelocityEstimator(**ROLES, nan_policy="omit").set_output(transform=library)
    result = clone(estimator).fit_transform(container(table))
    assert type(result).__module__.startswith(library)
    assert list(result["t"])[9] == table.t[9]
    assert list(result["trajectory"])[299:301] == [2**61, 2**61 + 1]
    assert np.nanmax(np.abs(result["x_dot"].to_numpy() - truth)) < 1e-2


@pytest.mark.parametrize("container", [np.array, list])
def test_separate_runs_come_back_as_a_frame_each(waves, container):
    cube = waves[0][["t", "x"]].to_numpy().reshape(2, 300, 2)
    with config_context(transform_output="pandas"):
        frames = VelocityEstimator(time_column=0).fit_transform(container(cube))
    assert [list(frame.columns) for frame in frames] == [["x0", "x1", "x1_dot"]] * 2
    np.testing.assert_allclose(pd.concat(frames).x1_dot, waves[1], atol=1e-2)


def test_smoothing_does_not_bias_the_fitted_gravity():
    t = np.arange(0, 30, 0.15)  # about 20 rows a swing
    paths = flow(lambda q, p: (p, -5 * np.sin(q)), uniform(-1.5, 1.5, 16, 2), t)
    states = VelocityEstimator(dt=t[1]).fit_transform(noisy(paths[..., :1], 0.01))
    q, p = sympy.symbols("x0 x1")
    found = fit(states, terms=[p**2, sympy.cos(q)], degree=0, n_laws=1).coefficients_["value"]
    assert found[1] / found[0] == pytest.approx(-10, rel=0.005)


def test_errors(waves):
    with pytest.raises(ValueError, match="'b' has 1 sample"):
        VelocityEstimator(**ROLES).fit_transform(waves[0].head(301))
    with pytest.raises(ValueError, match=r"already has .*x_dot"):
        VelocityEstimator(**ROLES).fit(waves[0].assign(x_dot=0))

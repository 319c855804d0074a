import numpy as np
import pandas as pd
import polars as pl
import pytest
from helpers import ROLES, uniform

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


def test_errors(waves):
    with pytest.raises(ValueError, match="'b' has 1 sample"):
        VelocityEstimator(**ROLES).fit_transform(waves[0].head(301))
    with pytest.raises(ValueError, match=r"already has .*x_dot"):
        VelocityEstimator(**ROLES).fit(waves[0].assign(x_dot=0))

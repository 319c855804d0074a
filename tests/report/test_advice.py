"""Velocities are advised only for tables that lack them, whatever the columns are called."""

import numpy as np
import pytest
from helpers import fit, flow, noisy, uniform

T = np.linspace(0, 15, 200)


def shaken(q, p, c, s):
    """A damped spring under a force c, which the tables leave out."""
    return p, -q - q**3 - 0.2 * p + 3 * c, 1.7 * s, -1.7 * c


@pytest.fixture(scope="module")
def paths():
    return flow(shaken, uniform(-1, 1, 8, 4), T)


def summary_of(paths):
    return " ".join(fit(paths, degree=2, method="spectral").summary().split())


@pytest.mark.parametrize(("factor", "noise"), [(1, 0), (-3, 0), (40, 0.03)])
def test_a_table_with_velocities_is_told_what_else_may_be_missing(paths, factor, noise):
    text = summary_of(noisy(paths[..., :2] * [1, factor], noise))
    assert "VelocityEstimator" not in text and "a state or a drive may be missing" in text


@pytest.mark.parametrize("columns", [[0], [0, 2]])
def test_positions_alone_need_velocities(paths, columns):
    assert "VelocityEstimator" in summary_of(paths[..., columns])


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_velocities_would_help_neither_a_decay_nor_noise():
    decay = uniform(1, 2, 8, 1, 1) * np.exp(-T / 5)[:, None]
    assert "One state" in (text := summary_of(decay)) and "VelocityEstimator" not in text
    assert "VelocityEstimator" not in summary_of(uniform(0, 1, 8, 100, 2))

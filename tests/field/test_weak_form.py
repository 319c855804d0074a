"""Each window's equation is exact for a polynomial path, however the windows are chosen."""

import numpy as np
import pytest
import torch
from helpers import polynomial, uniform

from skconserve._compute import Compute
from skconserve._data.noise import measure_sampling
from skconserve._data.trajectories import Trajectories
from skconserve._field import weak_form as module


@pytest.fixture(params=["single points", "averages"])
def windows(request, monkeypatch):
    """Windows on the path (t, t**3), whose velocity is (1, 3 x0**2), at uneven times."""
    t = np.cumsum(uniform(0.01, 0.02, 120))
    rows = np.arange(120)
    data = Trajectories(np.column_stack([t, t**3]), t, 0 * rows, rows, np.arange(1), 2)
    is_wide = request.param == "averages"
    monkeypatch.setattr(type(sampling := measure_sampling(data)), "is_noisy", is_wide)
    return module.weak_form(data, sampling, reach=0.5, most=60)


def test_the_mean_of_the_field_is_the_velocity(windows):
    for some in (windows, windows.take(np.array([31, 2, 17])), windows.take(slice(5, 9))):
        field = np.column_stack([np.ones(len(some.points)), 3 * some.points[:, 0] ** 2])
        np.testing.assert_allclose(some.average(field), some.velocity, rtol=1e-8)


def test_the_design_holds_the_terms_means_however_it_is_chunked(windows, monkeypatch):
    monkeypatch.setattr(module, "_CHUNK_ENTRIES", 50)
    basis, (a, b) = polynomial(2, {(0, 0): 1, (0, 1): 1}).basis, windows.points.T
    design = windows.design(basis, Compute(torch.device("cpu")))
    np.testing.assert_allclose(design.T, windows.average(np.column_stack([a * a, a * b])))

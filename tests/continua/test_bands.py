"""The band of a free curve of atoms or of a field holds the true curve, and little else."""

import numpy as np
import pytest
from matplotlib.figure import Figure
from media import evolved, fit_atoms, fit_fields, liquid, repulsion, slope, smooth

from skconserve.plotting import CurveDisplay


@pytest.fixture(autouse=True)
def no_names(monkeypatch):
    """A curve that is given a formula has no band."""
    monkeypatch.setattr("skconserve._kinds.sums.search.named", lambda free, _: free)


def curve_of(model):
    return CurveDisplay.from_estimator(model, ax=Figure().subplots())


def test_a_pair_potential_lies_within_a_narrow_band_at_its_own_level():
    covered, widths = [], []
    for seed in range(4):
        table, box = liquid(seed)
        noise = 0.005 * np.random.default_rng(seed).normal(size=table.shape)
        display = curve_of(fit_atoms(table + noise, box=box))
        covered.append(np.abs(display.values - repulsion(display.argument)) < 2 * display.errors)
        widths.append(np.median(2 * display.errors))
    assert np.mean(covered) > 0.88 and max(widths) < 0.05


def test_the_band_of_a_density_leaves_out_the_laws_that_could_be_added_to_it():
    def rate(u):
        return -2 * slope(u + 0.1 * np.cos(3 * u + u**2) * (3 + 2 * u)) - 0.37 * slope(u, 3)

    runs = [evolved(rate, smooth((96,), seed), 2, 61) for seed in range(4)]
    display = curve_of(fit_fields(runs, dt=2 / 60))
    u, errors = display.argument, display.errors
    miss = display.values + 0.2 / 0.37 * np.sin(3 * u + u**2)
    miss -= np.polyval(np.polyfit(u, miss, 2, w=1 / errors), u)  # u and u**2 are laws
    assert np.mean(np.abs(miss) < 2 * errors) > 0.8 and 0 < np.median(errors) < 0.02

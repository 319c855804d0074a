import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import ROLES, assert_kept, fit, noisy, uniform, x, y
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from skconserve import ConservationLawDiscoverer, FirstIntegralRegressor, load, metrics, save
from skconserve._data.reading import iterate_times
from skconserve.plotting import SimulationDisplay, plot_overview


def lens(a, b):
    return b, 0.7 * b / (1 + b**2) - a


def orbits(rule, starts, n=80):
    rows = [np.transpose(starts)]
    for _ in range(n - 1):
        rows.append(rule(*rows[-1]))
    return np.transpose(rows, (2, 0, 1))


def as_table(paths, step=1):
    n, m, _ = paths.shape
    table = pd.DataFrame(np.vstack(paths), columns=["x", "y"])
    return table.assign(t=np.tile(step * np.arange(m), n), trajectory=np.arange(n).repeat(m))


PATHS = orbits(lens, uniform(-1, 1, 12, 2))
TURNS = as_table(PATHS)


@pytest.fixture(scope="module")
def ring():
    return fit(TURNS, dynamics="map")


@pytest.mark.filterwarnings("error")
def test_a_rational_map_is_written_evaluated_and_iterated():
    ring = fit(TURNS, dynamics="map")
    assert ring.formulas_ == [x**2 * y**2 + x**2 - 0.7 * x * y + y**2]
    assert ring.equations_ == [y, 0.7 * y / (1 + y**2) - x]
    assert "next x = y" in ring.summary() and "dynamics=" not in ring.summary()
    np.testing.assert_allclose(ring.vector_field(PATHS[:, 3]), PATHS[:, 4], atol=1e-12)
    paths = ring.simulate(PATHS[:, 0], [5, 6, 9, 60])
    np.testing.assert_allclose(paths, PATHS[:, [0, 1, 4, 55]], atol=1e-10)


def test_a_noisy_map_keeps_its_law_for_good():
    model = fit(as_table(noisy(PATHS, 0.003)), dynamics="map")
    paths = model.simulate(PATHS[:3, 0], np.arange(2000))
    assert_kept(model, paths)
    np.testing.assert_allclose(paths[:, :10], PATHS[:3, :10], atol=0.02)


def test_yearly_counts_far_from_zero_with_years_missing():
    def growth(a, b):
        return 5000 + 3.7 * (a - 5000) * (5001 - a), (a + b) / 2

    paths = orbits(growth, 5000 + uniform(0.2, 0.8, 6, 2))
    table = as_table(paths).eval("t = 1900 + t").sample(frac=0.4, random_state=0)
    model = fit(table, dynamics="map", degree=1)
    np.testing.assert_allclose(model.simulate(paths[:, 0], range(8)), paths[:, :8], 0, atol=1e-6)


def test_a_few_short_series_name_their_growth_curve():
    paths = orbits(lambda n: (12 * n * np.exp(-0.02 * n),), uniform(10, 200, 5, 1), 40)
    n = sympy.Symbol("x0")
    assert fit(paths, dynamics="map").equations_ == [12 * n * sympy.exp(-0.02 * n)]


def test_an_angle_may_advance_by_about_half_a_turn():
    def kicked(angle, p):
        return angle + p + 0.2 * np.sin(angle), p + 0.2 * np.sin(angle)

    paths = orbits(kicked, uniform(2.6, 3.7, 10, 2))
    table = as_table(paths).assign(x=lambda table: table["x"] % (2 * np.pi))
    model = fit(table, dynamics="map", angle_columns=["x"], degree=1)
    miss = model.simulate(paths[:, 0], range(20)) - paths[:, :20]
    np.testing.assert_allclose(np.sin(miss / 2), 0, atol=1e-7)


@pytest.mark.parametrize(
    ("t", "expected"),
    [
        ([3, 3.5, 4.5, 5], [3, 3.5, 4.5, 5]),
        ([0, 365, 731, 1461], [0, 1, 2, 4]),
        ([0.3, 5, 12.5, 14], [0, 1, 2, 3]),
    ],
    ids=["a grid", "years", "crossings of a section"],
)
def test_times_off_a_grid_count_the_iterates(t, expected):
    assert iterate_times(np.array(t * 2, float), np.repeat([0, 1], 4)).tolist() == expected * 2


@pytest.mark.parametrize(
    ("t", "message"),
    [([0, 1.5], "whole steps of 1.*is 1.5"), ([3, 2], "forwards only"), ([0, 1e9], "limit is")],
)
def test_only_whole_steps_forwards_are_taken(ring, t, message):
    with pytest.raises(ValueError, match=message):
        ring.simulate([0.1, 0.2], t)


def test_what_a_map_lacks_is_refused(ring):
    with pytest.raises(ValueError, match="no skew tensor"):
        ring.skew_tensor(TURNS)
    with pytest.raises(ValueError, match=r"dynamics must be one of \['flow', 'map'\]"):
        fit(TURNS, dynamics="discrete")


def test_a_map_that_blows_up_says_when():
    model = fit(orbits(lambda a: (3.9 * a * (1 - a),), uniform(0.1, 0.9, 3, 1)), dynamics="map")
    assert sympy.expand(model.equations_[0]).coeff(sympy.Symbol("x0"), 2) == -3.9
    with pytest.raises(RuntimeError, match=r"failed at t = 4: .* runs off to infinity"):
        model.simulate([2.0], range(50))


@pytest.mark.filterwarnings("ignore:The sampling is too coarse")
def test_the_summary_names_the_argument_for_a_map_only(model):
    assert 'dynamics="map"' in fit(TURNS).summary()
    assert "dynamics=" not in model.summary() + fit(uniform(0, 1, 5, 100, 2)).summary()


def test_a_map_is_stored(ring, tmp_path):
    save(ring, tmp_path / "ring.skc")
    for copy in (load(tmp_path / "ring.skc"), pickle.loads(pickle.dumps(ring))):
        assert copy.dynamics == "map" and copy.equations_ == ring.equations_
        np.testing.assert_allclose(copy.simulate(PATHS[0, 0], range(9)), PATHS[0, :9], atol=1e-10)


@pytest.mark.filterwarnings("ignore:The sampling is too coarse")
def test_a_grid_search_over_a_pipeline_prefers_the_map():
    laws = ConservationLawDiscoverer(**ROLES, degree=4, random_state=0)
    grid = {"conservationlawdiscoverer__dynamics": ["flow", "map"]}
    scoring = {"laws": metrics.explained_ratio_scorer, "paths": metrics.simulation_scorer}
    pipeline = make_pipeline(FunctionTransformer(), laws)
    search = GridSearchCV(pipeline, grid, scoring=scoring, refit="paths", cv=GroupKFold(2))
    results = search.fit(TURNS, groups=TURNS["trajectory"]).cv_results_
    assert search.best_index_ == 1 and search.best_score_ > -1e-9
    assert results["mean_test_laws"][1] == pytest.approx(1)


def test_the_regressor_takes_a_map():
    model = FirstIntegralRegressor(**ROLES, dynamics="map", random_state=0).fit(TURNS)
    np.testing.assert_allclose(model.vector_field(PATHS[:, 0]), PATHS[:, 1], atol=1e-12)


def test_iterates_are_drawn_as_dots(ring):
    lines = SimulationDisplay.from_estimator(ring, TURNS).ax_.lines
    assert {line.get_linestyle() for line in lines} == {"None"}
    np.testing.assert_allclose(lines[1].get_xydata(), PATHS[0], atol=1e-9)
    _, simulation = plot_overview(ring, TURNS).axes
    assert {line.get_linestyle() for line in simulation.lines} == {"None"}

"""Fitted laws on other runs."""

import numpy as np
import pandas as pd
import pytest
from helpers import fit, flow, noisy, uniform
from scipy.signal import lfilter

from skconserve import FirstIntegralRegressor, datasets
from skconserve._inference import breaks
from skconserve._inference.noise_model import Distances
from skconserve.plotting import ConservationErrorDisplay

T = np.linspace(0, 12, 160)


def swings(n, seed, friction=0.0):
    starts = uniform([0.6, -1], [1.8, 1], n, 2, seed=seed)
    return flow(lambda q, p: (p, -3.7 * np.sin(q) - friction * p), starts, T)


@pytest.fixture(scope="module")
def pendulum():
    return fit(noisy(swings(16, 0), 0.004), dt=T[1])


@pytest.mark.parametrize("correlation", [0, 0.5, 0.85])
@pytest.mark.parametrize("rows", [12, 300])
def test_false_alarms_are_rare_however_many_runs_there_are(correlation, rows):
    rng, run, alarms = np.random.default_rng(0), np.repeat(range(100), rows), 0
    for _ in range(30):
        white = rng.normal(size=(100, rows + 50)) * rng.uniform(0.5, 2, (100, 1))
        distances = Distances(lfilter([1], [1, -correlation], white)[:, 50:].ravel(), run)
        noise = distances.noise(np.full(100, np.inf))
        alarms += breaks.excess(distances, noise, 0.01, np.zeros((2, 100))).max() > 1
    assert alarms <= 2


def test_onsets_of_a_step_and_of_a_ramp_are_exact():
    t = np.arange(50.0)
    distances = Distances(np.append(t > 20, (t - 30).clip(0)), np.repeat([0, 1], 50))
    assert breaks.onsets(distances, np.tile(t, 2), np.full(2, np.inf)).tolist() == [20, 30]


@pytest.mark.parametrize("noise", [0, 0.004])
def test_a_kick_and_a_leak_are_named_with_their_times(pendulum, noise):
    paths = swings(30, 1)
    paths[3, T > 7] *= 1.04
    paths[8] *= np.exp(-0.02 * (T - 4).clip(0))[:, None]
    found = pd.DataFrame(pendulum.check(noisy(paths, noise)))
    assert found.columns.tolist() == ["run", "law", "drift", "limit", "holds", "onset", "reason"]
    assert found.run[~found.holds].tolist() == [3, 8]
    assert found.onset[3] == pytest.approx(7, abs=0.3)
    assert found.onset[8] == pytest.approx(4, abs=1.2)
    assert found.onset.isna().equals(found.holds) and found.holds.equals(found.drift <= found.limit)


def test_noisier_runs_and_spikes_break_nothing(pendulum):
    paths = noisy(swings(20, 2), 0.004)
    paths[:3], paths[5, 40] = noisy(paths[:3], 0.03, 1), 2.5
    assert pendulum.check(paths)["holds"].all()


def test_a_run_that_blows_up_spoils_no_other(pendulum):
    paths = swings(6, 3)
    paths[2] *= np.exp(25 * (T - 6).clip(0))[:, None]
    found = pendulum.check(paths)
    assert np.flatnonzero(~found["holds"]).tolist() == [2]
    assert found["onset"][2] == pytest.approx(6, abs=0.2)


def test_leaving_the_domain_breaks_a_law():
    cycles = flow(lambda x, y: (x - x * y, x * y - y), uniform(0.5, 2, 10, 2), T)
    model = fit(cycles, dt=T[1])
    cycles[4, 100:, 0] *= -1
    found = model.check(cycles)
    assert np.flatnonzero(~found["holds"]).tolist() == [4] and found["onset"][4] == T[1] * 100


def test_labels_and_laws_make_the_rows(model, table):
    table = table.assign(trajectory=table.trajectory.map("shot {:02}".format))
    shifted = table.x + 0.01 * (table.t > 3) * (table.trajectory == "shot 05")
    found = pd.DataFrame(model.check(table.assign(x=shifted).sample(frac=1, random_state=0)))
    assert len(found) == 48
    assert found[~found.holds][["run", "law"]].values.tolist() == [["shot 05", 0], ["shot 05", 1]]


def test_tol_and_window_count_as_in_the_fit():
    slight, heavy = swings(8, 0, 0.003), swings(4, 1, 0.1)
    assert not fit(slight, dt=T[1], n_laws=1).check(slight)["holds"].any()
    for options in {"tol": 0.03}, {"window": 2.0}:
        model = fit(slight, dt=T[1], **options)
        assert model.check(slight)["holds"].tolist() == [True] * 8
        assert not model.check(heavy)["holds"].any()


def test_a_balance_is_checked_against_its_rate():
    arm = datasets.make_robot_arm(n_trajectories=4, duration=10, dt=0.02, random_state=0)
    model, log = fit(arm.frame[arm.frame.trajectory < 2], **arm.roles), arm.frame
    assert model.check(log)["holds"].all()
    found = model.check(log.assign(tau1=log.tau1.mask((log.trajectory == 3) & (log.t > 5), 0)))
    assert found["holds"].tolist() == [True, True, True, False] and 4.5 < found["onset"][3] < 7


def test_a_map_is_checked():
    x = [np.zeros(8), np.linspace(0.4, 1.5, 8)]
    for _ in range(80):
        x.append(0.7 * x[-1] / (1 + x[-1] ** 2) - x[-2])
    turns = np.stack([x[:-1], x[1:]]).T
    model = fit(turns, dynamics="map")
    turns[6, 50:] *= 1.02
    assert np.flatnonzero(~model.check(turns)["holds"]).tolist() == [6]


def test_a_regressor_is_checked_in_its_own_units(table):
    roles = {"time_column": "t", "trajectory_column": "trajectory"}
    model = FirstIntegralRegressor(**roles).fit(table, 3 * (table.x + table.y + table.z))
    spoilt = table.assign(z=table.z + 0.01 * table.t * (table.trajectory == 2))
    assert np.flatnonzero(~model.check(spoilt)["holds"]).tolist() == [2]


def test_without_laws_the_report_is_empty_and_a_lone_row_is_refused(model, table):
    assert {len(v) for v in fit(table, n_laws=0).check(table).values()} == {0}
    with pytest.raises(ValueError, match="Run 1 has one row"):
        model.check(table.iloc[: (table.trajectory == 0).sum() + 1])


def test_the_display_shows_and_marks_a_broken_run_among_many(pendulum):
    paths = swings(40, 4)
    paths[17, T > 5] *= 1.05
    display = ConservationErrorDisplay.from_estimator(pendulum, paths, n_trajectories=4)
    ((label, onset),) = display.broken.values()
    assert (label, len(display.times)) == (17, 4) and onset == pytest.approx(5, abs=0.2)
    assert [text.get_text() for text in display.ax_.texts] == ["17"]


@pytest.mark.parametrize("size", [0.1, 1, 30])
def test_random_numbers_show_nothing(pendulum, size):
    found = pendulum.check(size * np.random.default_rng(0).normal(size=(12, 160, 2)))
    assert set(found["reason"]) == {"the run is too noisy to tell"}
    assert not found["holds"].any() and np.isnan(found["onset"]).all()


def test_random_numbers_near_one_level_show_nothing(pendulum):
    rng = np.random.default_rng(0)
    near = rng.normal([0, 2], [0.3, 0.02], (12, 160, 2))
    for numbers in (near, rng.integers(-1, 2, near.shape)):
        assert set(pendulum.check(numbers)["reason"]) == {"the run is too noisy to tell"}


def test_runs_in_degrees_or_out_of_order_do_not_hold(pendulum):
    paths = noisy(swings(12, 5), 0.004)
    shuffled = np.dstack([paths[..., 0], np.random.default_rng(0).permuted(paths[..., 1], axis=1)])
    for wrong in (paths * [180 / np.pi, 1], shuffled):
        assert not pendulum.check(wrong)["holds"].any()
    assert set(pendulum.check(paths)["reason"]) == {""}


@pytest.mark.parametrize("rows", [2, 5, 12, 25])
def test_a_kick_does_not_pass_for_the_noise_of_a_short_run(pendulum, rows):
    paths = noisy(swings(12, 6), 0.004)[:, :rows]
    paths[4, rows // 2 :] *= 1.3
    found = pendulum.check(paths)
    assert np.flatnonzero(~found["holds"]).tolist() == [4]
    assert found["reason"][4] in ("it drifts", "the run is too short to tell")


def test_coarse_readings_break_no_run_however_small_its_swing(pendulum):
    starts = np.column_stack([np.geomspace(0.01, 1.5, 30), np.zeros(30)])
    paths = flow(lambda q, p: (p, -3.7 * np.sin(q)), starts, T)
    assert pendulum.check(0.05 * np.round(paths / 0.05))["holds"].all()


@pytest.mark.parametrize("kind", ["tol", "window"])
def test_a_tolerated_law_passes_its_own_table_and_scores_above_none(kind):
    paths = noisy(swings(12, 0, 0.01), 0.001)
    drift = fit(paths, dt=T[1], degree=4).candidates_["drift"][0]
    model = fit(paths, dt=T[1], **{kind: 1.05 * drift if kind == "tol" else 2.0})
    assert model.n_laws_ == 1 and model.check(paths)["holds"].all()
    assert model.score(paths) > 0.9 and model.score(swings(4, 1, 0.1)) < 0

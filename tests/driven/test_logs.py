"""Inputs as they are logged: from any origin, held or smooth, and under feedback."""

import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import ROLES, fit
from plants import ENERGY, POWER, SPRING, assert_terms, f, path_error, rate_of, record, v, x
from scipy.integrate import solve_ivp
from sklearn.base import clone

from skconserve import ConservationLawDiscoverer, ExtrapolationWarning, load, metrics, save
from skconserve._data.drives import step_means
from skconserve._inference.rest import standstill
from skconserve._inference.timing import best_timings

DRIVEN = {"input_columns": ["f"]}
STEP = 0.05


def commands(t, *_):
    return 0.5 * np.sin(0.6 * t) + 0.4 * np.sin(1.7 * t + 1) + 0.3 * np.cos(2.9 * t)


def logged(command, timing="held", noise=0.0, n_runs=2, n_rows=500):
    """Run the spring under a controller that sees noisy states, and holds each command."""
    rng, rows = np.random.default_rng(0), []
    rates = sympy.lambdify([x, v, f], sympy.Array([*SPRING.values()]))
    state, last = rng.uniform(-1.5, 1.5, (2, n_runs)), np.zeros(n_runs)
    for t in STEP * np.arange(n_rows):
        seen = state + noise * rng.normal(size=state.shape)
        force = command(t + 31 * np.arange(n_runs), *seen)
        shown = force if timing == "held" else last
        rows += zip(*seen, shown, [t] * n_runs, range(n_runs), strict=True)
        first = rates(*state, force)
        second = rates(*(state + STEP / 2 * first), force)
        third = rates(*(state + STEP / 2 * second), force)
        fourth = rates(*(state + STEP * third), force)
        state, last = state + STEP / 6 * (first + 2 * second + 2 * third + fourth), force
    table = pd.DataFrame(rows, columns=["x", "v", "f", "t", "trajectory"])
    return table.sort_values(["trajectory", "t"], ignore_index=True)


def words(model):
    return " ".join(model.summary().split())


@pytest.fixture(scope="module")
def log():
    return record(SPRING, 2, 25)


@pytest.fixture(scope="module")
def spring(log):
    return fit(log, **DRIVEN)


def test_the_mean_of_a_step_follows_its_timing():
    means = step_means(np.zeros(3), np.full(3, 2.0), ["held", "smooth", "held_before"])
    assert means.tolist() == [0, 1, 2]


def test_timings_change_one_by_one_and_only_for_a_gain():
    def misfit(timings):
        return (timings[0] != "held") + (timings[1] != "held_before") + (timings[2] != "held") / 99

    start = ("smooth",) * 3
    assert best_timings(start, [0, 1], misfit, 0.1) == ("held", "held_before", "smooth")
    assert best_timings(start, [2], misfit, 0.1) == start


def test_a_position_tells_the_origin_of_its_velocity():
    t = np.linspace(0, 9, 200)
    integrals = np.column_stack([t, np.sin(t) + 0.3 * t])
    at, error = standstill(2 * np.sin(t), integrals, np.arange(200) // 20)
    assert at == pytest.approx(0.3, abs=1e-12) and error < 1e-12


@pytest.mark.parametrize("origin", [0.25, 20, -293.15])
def test_an_input_may_have_any_origin(log, origin):
    model = fit(log.assign(f=log.f + origin), **DRIVEN)
    assert model.candidates_["verdict"].tolist() == ["balanced"]
    assert_terms(model.formulas_[0], ENERGY, 1e-7)
    assert_terms(rate_of(model), POWER.subs(f, f - origin), 1e-7)
    assert len(model.rates_["term"]) == 2 and "from the origin of 'f'" in words(model)
    assert path_error(model, log.head(100).assign(f=log.f + origin)) < 1e-6


def test_a_torque_on_a_declared_angle_may_have_a_bias():
    table = record({x: v, v: 2.5 * f - sympy.sin(x) - 0.2 * v}, 2, 30)
    model = fit(table.assign(f=table.f + 0.3), **DRIVEN, angle_columns="x")
    assert model.formulas_ == [v**2 - 2 * sympy.cos(x)]
    assert_terms(rate_of(model), 5 * (f - 0.3) * v - 0.4 * v**2, 1e-6)


def test_a_gyroscope_may_have_a_bias(log):
    model, speed = fit(log.assign(v=log.v + 0.04), **DRIVEN), v - 0.04
    assert_terms(model.formulas_[0], ENERGY.subs(v, speed), 1e-7)
    assert_terms(rate_of(model), POWER.subs(v, speed), 1e-7)


@pytest.mark.parametrize("timing", ["held", "held_before"])
@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_smooth_command_that_is_held_is_told_from_a_smooth_force(timing, noise):
    model = fit(logged(commands, timing, noise), **DRIVEN, degree=4)
    assert model.n_laws_ == 1 and f"input_timing={timing!r}" in words(model)
    assert_terms(rate_of(model), POWER, 1e-4 + 3 * noise)
    assert path_error(model, logged(commands, timing, n_runs=1, n_rows=100)) < 1e-4 + 6 * noise


def test_each_input_has_its_own_timing():
    table = logged(commands, "held_before").assign(g=lambda table: np.sin(4.3 * table.t))
    model = fit(table, input_columns=["g", "f"], input_timing={"g": "smooth"}, degree=4)
    assert "'smooth'): 'g'" in words(model) and "'held_before'): 'f'" in words(model)


def test_a_declared_timing_is_kept_and_stored(tmp_path):
    table = logged(commands)
    model = fit(table, **DRIVEN, input_timing={"f": "held"}, degree=4)
    save(model, tmp_path / "model")
    for other in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert clone(other).input_timing == {"f": "held"} and other.check(table)["holds"].all()
        assert not other.check(logged(commands, "held_before"))["holds"].any()
    assert fit(table, **DRIVEN, input_timing="smooth", degree=4).n_laws_ == 0


@pytest.mark.parametrize("timing", ["held", "held_before"])
def test_check_and_scores_read_the_timing_of_their_own_table(spring, timing):
    table = logged(commands, timing)
    assert spring.check(table)["holds"].all() and spring.score(table) > 0.999
    assert metrics.simulation_scorer(spring, table) > -1e-4


@pytest.mark.parametrize(
    ("timing", "message"),
    [
        ("zoh", "must be one of"),
        (None, "must be one of"),
        ({"f": True}, "must be one of"),
        ({"x": "held"}, "not in input_columns"),
        ({"force": "held"}, "input_timing names 'force'"),
    ],
)
def test_a_wrong_timing_is_named(log, timing, message):
    with pytest.raises(ValueError, match=message):
        ConservationLawDiscoverer(**ROLES, **DRIVEN, input_timing=timing).fit(log)


def test_the_corners_that_steps_leave_are_no_spikes():
    table = logged(lambda t, *_: commands(np.floor(t + 1e-9)), n_rows=900)
    table.loc[330, "x"] += 1
    with pytest.warns(UserWarning, match="1 in all, were set aside as outliers: 330"):
        fit(table, **DRIVEN, degree=2)


@pytest.mark.parametrize(
    ("timing", "noise", "limit"), [("held", 0, 9), ("held_before", 0.003, 9), ("held", 0.003, 0.5)]
)
def test_feedback_hides_the_gain(timing, noise, limit):
    table = logged(
        lambda _, x, v: np.clip(0.25 * v - 0.8 * x, -limit, limit), timing, noise, 4, 300
    )
    with pytest.warns(UserWarning, match="The gain of 'f' cannot be told"):
        model = fit(table, **DRIVEN, degree=4)
    assert model.n_laws_ == 0 and not any(term.has(f) for term in model.rates_["term"])
    with pytest.warns(ExtrapolationWarning, match="could not tell the gain of 'f'"):
        model.simulate([0.5, 0], [0, 0.1], inputs=[1, 1])


def test_the_noise_of_a_logged_command_is_no_signal():
    table = logged(lambda _, x, v: 0.25 * v - 0.8 * x, n_runs=4, n_rows=300)
    shaky = table.f + 0.3 * table.f.std() * np.random.default_rng(1).normal(size=len(table))
    with pytest.warns(UserWarning, match="The gain of 'f' cannot be told"):
        assert fit(table.assign(f=shaky), **DRIVEN, degree=4).n_laws_ == 0


def test_a_white_dither_is_a_signal():
    rng = np.random.default_rng(1)
    table = logged(lambda _, x, v: rng.normal(0, 0.2, len(x)) - 0.8 * x, n_runs=4, n_rows=300)
    assert_terms(rate_of(fit(table, **DRIVEN, degree=4)), POWER, 0.01)


def with_noise(table, size=0.004):
    errors = size * np.random.default_rng(2).normal(size=(len(table), 2))
    return table.assign(x=table.x + errors[:, 0], v=table.v + errors[:, 1])


@pytest.mark.parametrize("timing", ["held", "held_before"])
def test_the_errors_span_the_timings_that_a_controller_hides(timing):
    points = np.array([-1.2, -0.5, 0.1, 0.7, 1.3])
    table = with_noise(logged(lambda _, x, v: 4 * (points - x), timing, n_runs=5, n_rows=300))
    with pytest.warns(UserWarning, match="The timing of 'f' cannot be told"):
        rates = pd.DataFrame(fit(table, **DRIVEN, degree=4).rates_)
    friction = rates[rates.term == v**2].iloc[0]
    assert abs(friction.value - POWER.coeff(v**2)) < 1.5 * friction.standard_error < 0.6
    told = fit(table, **DRIVEN, degree=4, input_timing=timing)
    assert_terms(rate_of(told), POWER, 0.01)
    assert "The timing of" not in words(told)


def test_another_timing_is_no_excuse_for_another_friction():
    model = fit(with_noise(logged(commands)), **DRIVEN, degree=4)
    sound = with_noise(logged(lambda _, x, v: -4 * x, n_runs=4, n_rows=200))
    assert model.check(sound)["holds"].all()
    # A hidden damper of half a row's worth, which a smooth timing would make up for.
    worn = logged(lambda _, x, v: -4 * x - 2 * STEP * v, n_runs=4, n_rows=200)
    assert not model.check(with_noise(worn.assign(f=-4 * worn.x)))["holds"].any()


def test_each_run_may_have_its_own_timing(spring, log):
    held = logged(commands).eval("trajectory = trajectory + 2")
    assert spring.check(pd.concat([log, held], ignore_index=True))["holds"].all()


def responses(force, n_runs):
    """Run the spring from exact rest, under a force that is a function of the time and the run."""
    rates, t = sympy.lambdify([x, v, f], [*SPRING.values()]), STEP * np.arange(400)
    runs = []
    for k in range(n_runs):
        path = solve_ivp(
            lambda s, y, k=k: rates(*y, force(s, k)), t[[0, -1]], [0, 0], t_eval=t, rtol=1e-9
        )
        runs.append(pd.DataFrame({"x": path.y[0], "v": path.y[1], "f": force(t, k), "t": t}))
    return pd.concat([run.assign(trajectory=k) for k, run in enumerate(runs)], ignore_index=True)


@pytest.mark.parametrize(
    ("force", "n_runs"),
    [(lambda t, k: (0.7 * k - 1.5) * (t >= 2), 6), (lambda t, k: 2 + commands(t + 9 * k) / 2, 2)],
    ids=["steps", "a thrust that is never zero"],
)
def test_runs_may_start_at_exact_rest(force, n_runs):
    model = fit(table := responses(force, n_runs), **DRIVEN)
    assert_terms(model.formulas_[0], ENERGY, 1e-3)
    assert_terms(rate_of(model), POWER, 1e-3)
    assert model.check(table)["holds"].all()


def test_a_step_may_fall_between_two_rows(spring):
    levels = np.random.default_rng(0).uniform(-1, 1, (6, 12))
    table = responses(lambda t, k: levels[k, np.int64(t / 1.871)], 6)
    assert spring.check(with_noise(table, 0.001))["holds"].all()


def test_a_signal_of_its_own_shows_the_gain_under_feedback():
    model = fit(logged(lambda t, x, v: 0.1 * commands(t) - 0.8 * x), **DRIVEN, degree=4)
    assert_terms(model.formulas_[0], ENERGY, 1e-3)
    assert_terms(rate_of(model), POWER, 1e-3)


@pytest.mark.parametrize(
    ("t", "force"),
    [
        ([0, 1, 1.001, 2, 3, 4, 5, 6, 7], [0, 0, 1, 1, 1, 1, 1, 1, 1]),
        ([0, 1, 1.001, 4], [0, 0, 1, 1]),
        ([0, 1, 1.001, 2, 2.001, 3, 3.001, 4, 4.001], [0, 0, 1, 1, 0, 0, 1, 1, 0]),
        ([0, 1, 2, 2.001, 2.01, 2.011, 3, 4, 5, 6], [0, 0, 0, 50, 50, 0, 0, 0, 0, 0]),
    ],
    ids=["step", "few times", "square wave", "pulse"],
)
def test_a_jump_that_is_written_with_close_times_does_not_ring(spring, t, force):
    rates, state, truth = sympy.lambdify([x, v, f], [*SPRING.values()]), [0, 0], [[0, 0]]
    for span in pairwise(t):
        step = solve_ivp(lambda s, y: rates(*y, np.interp(s, t, force)), span, state, rtol=1e-9)
        truth.append(state := step.y[:, -1])
    np.testing.assert_allclose(spring.simulate([0, 0], t, inputs=force), truth, atol=1e-4)


def test_noise_in_an_input_breaks_no_run_and_a_wrong_gain_does(spring):
    table = record(SPRING, 8, 25, seed=5)
    shaky = table.f + np.random.default_rng(0).normal(0, 0.01, len(table))
    assert spring.check(table.assign(f=shaky))["holds"].all()
    assert spring.score(table.assign(f=shaky)) > 0.8
    assert set(spring.check(table.assign(f=1.05 * shaky))["reason"]) == {"it drifts"}


@pytest.mark.parametrize("origin", [2, 4, 7])
def test_the_origin_of_an_input_leaves_an_equation_linear_in_it(origin):
    nerve = {x: x - x**3 / 3 - v + f, v: 0.09 * x - 0.07 * v + 0.05}
    table = record(nerve, 3, 120, 0.2, noise=0.01, hold=40)
    model = fit(table.assign(f=table.f + origin), **DRIVEN)
    assert_terms(model.equations_[0], nerve[x] - origin, 0.03)

"""Each criterion, on constructed evidence and on constructed runs."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from helpers import circles, flow, law_of, noisy, sample_of, uniform, verdict_on
from scipy.signal import lfilter

from skconserve._inference import criteria as c
from skconserve._inference.constants import count_constants
from skconserve._inference.criteria import Outcome
from skconserve._inference.evidence import Evidence, measure
from skconserve._inference.verdict import Standard, Verdict, decide
from skconserve._inference.yardstick import shown_errors
from skconserve._terms.expansion import Expansion
from skconserve._terms.features import Constant, Identity
from skconserve._terms.formula import Formula, column_symbol, constant_symbol
from skconserve._terms.products import to_basis

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RADIUS = {(0, 0): 1.0, (1, 1): 1.0}
T = np.linspace(0, 12, 300)
BREACHES = [
    (c.DOMAIN, {"coverage": 0.3}, Verdict.REJECTED),
    (c.INDEPENDENCE, {"independence": 1e-3}, Verdict.REJECTED),
    (c.FRESH, {"fresh": 1.5}, Verdict.REJECTED),
    (c.STEADINESS, {"cycle_slow": 0.2}, Verdict.REJECTED),
    (c.STEADINESS, {"cycle_cancellation": 0.5}, Verdict.REJECTED),
    (c.STEADINESS, {"cycle_separation": 0.5}, Verdict.REJECTED),
    (c.LEAK, {"leak_lower": 1e-3}, Verdict.APPROXIMATE),
    (c.MISFIT, {"systematic": 2e-3, "error": 1e-2}, Verdict.APPROXIMATE),
    (c.REST, {"slow_lower": 2e-3, "allowance": 1e-3, "noise": 0.01}, Verdict.APPROXIMATE),
    (c.YARDSTICK, {"slow_lower": 2e-3, "allowance": 0.01}, Verdict.APPROXIMATE),
    (c.POWER, {"slow_upper": 0.04}, Verdict.APPROXIMATE),
    (c.POWER, {"leak_upper": 0.07}, Verdict.APPROXIMATE),
    (c.CONTRAST, {"fluctuation": 0.9}, Verdict.APPROXIMATE),
    (c.CONTRAST, {"excess_cancellation": 0.4}, Verdict.APPROXIMATE),
    (c.CONTRAST, {"separation": 0.4}, Verdict.APPROXIMATE),
    (c.CONTRAST, {"separation": 0.2, "clock": 0.9}, Verdict.APPROXIMATE),
    (c.CONTRAST, {"separation": 0.1, "is_short": False}, Verdict.APPROXIMATE),
    (c.EXTENT, {"n_runs": 3, "has_parameters": True}, Verdict.APPROXIMATE),
    (c.EXTENT, {"n_runs": 3, "turn": 0.005, "error": 0.001}, Verdict.APPROXIMATE),
    (c.EXTENT, {"n_runs": 1, "straightness": 0.9}, Verdict.REJECTED),
    (c.CHANCE, {"surprise": 10.0}, Verdict.REJECTED),
    (c.CHANCE, {"surprise": 9.0, "is_held_out": True}, Verdict.REJECTED),
    (c.CHANCE, {"surprise": 10.0, "is_linear": True}, Verdict.APPROXIMATE),
    (c.EXTENT, {"n_constants": 4, "clock": 0.9, "cancellation": 0.1}, Verdict.APPROXIMATE),
    (c.EXTENT, {"n_constants": 6, "clock": 0.9, "cancellation": 1e-8}, Verdict.APPROXIMATE),
    (
        c.EXTENT,
        {"n_constants": 20, "is_short": False, "n_runs": 7, "cancellation": 5e-9},
        Verdict.REJECTED,
    ),
]


def failed(checks):
    return {check.criterion for check in checks if check.has_failed}


def judge(paths, terms, earlier=()):
    sample = sample_of(paths)
    known = [verdict_on(law_of(sample, other), sample) for other in earlier]
    return verdict_on(law_of(sample, terms), sample, known)


def test_an_exact_law_passes_every_criterion():
    checks, verdict, is_constraint = decide(Evidence(fresh=0.0), Standard())
    assert (failed(checks), verdict, is_constraint) == (set(), Verdict.CONSERVED, False)
    assert {check.criterion for check in checks} == {criterion for criterion, *_ in BREACHES}
    defined = {value for value in vars(c).values() if isinstance(value, c.Criterion)}
    assert {check.criterion for check in checks} == defined - {c.TOL, c.STORAGE}


@pytest.mark.parametrize(("criterion", "figures", "expected"), BREACHES)
def test_one_breach_fails_one_criterion(criterion, figures, expected):
    checks, verdict, _ = decide(Evidence(**figures), Standard(), precision=1e-5)
    assert (failed(checks), verdict) == ({criterion}, expected)


def test_errors_that_coarse_rows_cannot_measure_are_no_solver():
    later = Evidence(slow=0.025, slow_lower=0.02, slow_upper=0.028, allowance=0.05)
    assert failed(decide(later, Standard(), precision=0.004)[0]) == set()
    coarse = replace(later, is_resolved=False)
    assert failed(decide(coarse, Standard(), precision=0.004)[0]) == {c.YARDSTICK}


def test_on_coarse_rows_only_a_plain_sum_may_drift_further_than_an_earlier_law():
    later = Evidence(
        slow=0.025, slow_lower=0.02, slow_upper=0.028, allowance=0.05, is_resolved=False
    )
    smooth, plain = replace(later, is_smooth=True), replace(later, is_linear=True, n_constants=0)
    assert failed(decide(smooth, Standard(), precision=0.004)[0]) == {c.YARDSTICK}
    assert failed(decide(plain, Standard(), precision=0.004)[0]) == set()


def test_one_approximation_is_no_yardstick_for_another():
    first = Evidence(is_short=False, drift=1e-4, slow_upper=1e-4)
    second = Evidence(is_short=False, is_smooth=True, slow=2e-4, slow_lower=2e-4, slow_upper=2.2e-4)

    def failures(earlier, is_noisy):
        precision = shown_errors(second, [earlier], is_noisy, Standard().floor)
        return failed(decide(second, Standard(), precision)[0])

    assert failures(first, is_noisy=False) == {c.YARDSTICK}
    assert failures(first, is_noisy=True) == set()
    assert failures(replace(first, is_short=True), is_noisy=False) == set()


@pytest.mark.parametrize("is_smooth", [False, True])
def test_a_formula_in_many_states_needs_a_witness_for_its_slow_drift(is_smooth):
    def failures(e, earlier=()):
        precision = shown_errors(e, earlier, not is_smooth, Standard().floor)
        return failed(decide(e, Standard(), precision)[0])

    slow = {"error": 0.01, "slow": 0.008, "slow_lower": 0.007, "slow_upper": 0.009}
    wide = Evidence(
        is_wide=True, allowance=1.0, is_smooth=is_smooth, noise=0.005 * (not is_smooth), **slow
    )
    assert failures(wide) == {c.YARDSTICK}
    vouched = replace(wide, slow=0.002, slow_lower=0.002) if is_smooth else wide
    assert failures(vouched, [Evidence(drift=0.008, slow_upper=0.006)]) == set()
    assert failures(replace(wide, is_wide=False)) == set()


def test_the_clock_says_where_a_long_formula_must_be_exact():
    close = Evidence(clock=0.6, n_constants=6, cancellation=1e-5, slow_upper=1e-5, is_held_out=True)
    long = replace(close, is_short=False)
    assert failed(decide(long, Standard())[0]) == {c.EXTENT}
    assert failed(decide(long, Standard(clock=0.75))[0]) == set()
    assert failed(decide(replace(long, cancellation=1e-12), Standard())[0]) == set()


def test_along_arcs_heavy_noise_widens_the_distance_by_its_margin_alone():
    noisy = Evidence(noise=0.3, slow_upper=0.045, clock=0.9, cancellation=1e-3)
    assert failed(decide(noisy, Standard())[0]) == set()
    for worse in {"slow_upper": 0.05}, {"noise": 0.05}, {"is_short": False}:
        assert failed(decide(replace(noisy, **worse), Standard())[0]) == {c.POWER}


@pytest.mark.parametrize("origin", [Identity(0, shift=0.5), Identity(0, shift=0.5, name="centre")])
def test_an_origin_counts_as_a_constant_whether_or_not_it_is_round(origin):
    sample = sample_of(circles() + np.array([0.5, 0]))
    basis = to_basis([(origin,) * 2, (Identity(1),) * 2], sample.scaling)
    assert measure(Expansion(basis, np.ones((2, 1))), sample, [], []).n_constants == 2


def test_numbers_inside_a_function_count_although_they_are_round():
    sample, (u, a, b, c) = sample_of(circles()), (column_symbol(0), *map(constant_symbol, range(3)))
    numbers = (Constant(0.6), Constant(3.0), Constant(0.5))
    nested = Formula(sympy.exp(a * sympy.cos(b * u)) ** c, (0,), numbers)
    basis = to_basis([(nested,), (Identity(1),) * 2], sample.scaling)
    assert measure(Expansion(basis, np.ones((2, 1))), sample, [], []).n_constants == 4


def test_a_slow_mode_of_many_states_is_no_law():
    """Its rate is a product of two states, and there are too many of those to regress on."""
    t, phases = np.linspace(0, 6, 100), uniform(0, 7, 40, 1, 30)
    waves = np.sin(phases + t[:, None] * uniform(1, 2, 30, seed=1))
    total = (
        uniform(-1, 1, 40, 1, seed=2) + 0.06 * np.cumsum(waves[..., 4] * waves[..., 9], 1) * t[1]
    )
    paths = np.dstack([waves, total - waves[..., 0]])
    assert judge(paths, {(0,): 1.0, (30,): 1.0}).fails(c.MISFIT)


@pytest.mark.parametrize(
    ("figures", "outcome"),
    [
        ({}, Outcome.SOLVER),
        ({"share": 0.9}, Outcome.FAILED),
        ({"is_smooth": False}, Outcome.FAILED),
        ({"leak_lower": 0.02}, Outcome.FAILED),
        ({"leak_lower": 0.02, "kinks": 1e-5}, Outcome.SOLVER),
        ({"leak_lower": 0.08, "kinks": 1e-3}, Outcome.FAILED),
        ({"path": 3.0}, Outcome.FAILED),
    ],
)
def test_only_a_small_smooth_unexplained_leak_is_the_solvers(figures, outcome):
    evidence = Evidence(**{"leak_lower": 0.01, "share": 0.2, "is_smooth": True} | figures)
    (check,) = (k for k in decide(evidence, Standard())[0] if k.criterion is c.LEAK)
    assert check.outcome is outcome


@pytest.mark.parametrize(
    ("figures", "most"),
    [
        ({"cancellation": 0.015}, 3),
        ({"cancellation": 0.015, "n_states": 5, "n_inputs": 5}, 6),
        ({"cancellation": 0.015, "n_states": 5, "n_inputs": 5, "n_known": 2}, 4),
        ({"cancellation": 0.15, "slow_upper": 0.0}, 3),  # merely steep
        ({"cancellation": 1e-7}, 3),
        ({"cancellation": 1e-10}, np.inf),
        ({"cancellation": 0.015, "is_held_out": True}, 3),
        ({"cancellation": 0.015, "clock": 0.1, "is_held_out": True}, np.inf),
        ({"cancellation": 0.015, "clock": 0.1}, 5),
    ],
)
def test_in_a_flow_box_constants_are_earned_by_steadiness(figures, most):
    evidence = Evidence(**{"clock": 0.9, "slow_upper": 0.02} | figures)
    assert c.length(evidence).statistic == pytest.approx(evidence.n_constants / most)


def test_nan_never_passes():
    assert failed(decide(Evidence(leak_lower=np.nan), Standard())[0]) == {c.LEAK}


def test_tol_replaces_the_errors_but_not_the_values():
    leaky = Evidence(drift=0.05, leak_lower=0.05, systematic=0.05, slow_upper=0.05)
    assert decide(leaky, Standard(tol=0.06))[1] is Verdict.CONSERVED
    assert failed(decide(leaky, Standard(tol=0.04))[0]) == {c.TOL}
    assert decide(replace(leaky, cycle_cancellation=1.0), Standard(tol=0.06))[1] is Verdict.REJECTED


def test_figures_of_a_law_under_white_noise():
    candidate = judge(noisy(circles(), 0.02), RADIUS)
    e = candidate.evidence
    assert candidate.is_conserved
    np.testing.assert_allclose([e.drift, e.noise_floor, e.noise], 0.02, rtol=0.1)
    assert e.slow_lower == 0 and e.share < 0.02 and e.clock < 0.2


def test_the_trend_is_that_of_the_radius():
    paths = circles() * np.exp(-0.002 * T)[:, None]
    candidate = judge(paths, RADIUS)
    radii = np.linalg.norm(paths / paths.std((0, 1)), axis=2)
    # The statistic averages over all rows, with weights that this simple estimate lacks.
    assert candidate.evidence.trend == pytest.approx(radii.std(1).mean(), rel=0.06)
    assert candidate.fails(c.LEAK)


def test_the_state_explains_all_of_pure_friction():
    assert judge(circles() * np.exp(-0.002 * T)[:, None], RADIUS).evidence.share > 0.95


def test_the_state_explains_a_wrong_formula_but_not_correlated_noise():
    errors = lfilter([0.005], [1, -0.9], np.random.default_rng(0).normal(size=(20, 300, 2)), axis=1)
    assert judge(circles() + errors, RADIUS).is_conserved
    assert judge(circles() + errors, RADIUS | {(1, 1): 1.04}).fails(c.MISFIT)


@pytest.mark.parametrize(("spread", "is_law"), [(0.1, False), (100, True)])
def test_a_noisy_column_is_a_law_only_if_its_levels_differ_by_far_more(spread, is_law):
    sensor = uniform(0, spread, 20, 1, 1) + uniform(-0.1, 0.1, 20, 300, 1, seed=1)
    candidate = judge(np.dstack([circles(), sensor]), {(2,): 1.0})
    assert (candidate.evidence.fluctuation == pytest.approx(1, abs=0.03)) != is_law
    assert candidate.is_conserved == is_law


def test_a_steep_function_is_judged_by_its_values():
    candidate = judge(circles() + 3, {(0,) * 16: 1.0})
    assert candidate.evidence.slow < 0.25
    assert candidate.evidence.cancellation > 0.9
    assert candidate.verdict is Verdict.REJECTED


def test_a_steep_function_of_a_leaking_energy_is_seen_to_leak():
    """Its slope differs by many decades between the runs, and a solver is no excuse."""
    starts = uniform(-1, 1, 20, 2)
    sample = sample_of(flow(lambda q, p: (p, -q - 0.015 * p), starts, T[:150:3]))
    bell = sympy.exp(constant_symbol(0) * column_symbol(0) ** 2)
    term = tuple(Formula(bell, (k,), (Constant(-50.0),)) for k in range(2))
    law = Expansion(to_basis([term], sample.scaling), np.ones((1, 1)))
    candidate = verdict_on(law, sample)
    assert candidate.evidence.share > 0.99 and candidate.fails(c.LEAK)


def test_a_known_law_lends_nothing_to_another_candidate():
    paths = noisy(np.dstack([circles(), np.sin(1.7 * T + uniform(0, 7, 20, 1))]), 0.02)
    diluted = RADIUS | {(2, 2): 0.005}
    assert judge(paths, diluted).evidence.slow < 0.005
    assert judge(paths, diluted, [RADIUS]).verdict is Verdict.REJECTED


def test_a_square_of_a_law_is_not_independent():
    square = {(0, 0, 0, 0): 1.0, (0, 0, 1, 1): 2.0, (1, 1, 1, 1): 1.0}
    assert judge(circles(), square, [RADIUS]).fails(c.INDEPENDENCE)


@pytest.mark.parametrize(
    ("numbers", "count"), [((1, 1, -1), 0), ((2, 1, 2), 1), ((1, 0.7, 1), 2), ((1, 0.7, 0.2), 2)]
)
def test_a_round_coefficient_beside_an_odd_one_was_fitted_too(numbers, count):
    sample = sample_of(np.dstack([circles(4), circles(4)[::-1]]))
    assert count_constants(law_of(sample, {(j,): n for j, n in enumerate(numbers)})) == count


@pytest.mark.parametrize(("rows", "has_power"), [(50, False), (80, True)])
def test_the_regression_needs_room_for_a_linear_field_in_all_states(rows, has_power):
    """In four states that takes 26 columns, and five runs of 50 rows allow only 20."""

    def coupled(a, b, u, v):
        return u, v, b - 2 * a - 0.02 * u, a - 3 * b

    paths = flow(coupled, uniform(-1, 1, 5, 4), np.linspace(0, 4, rows))
    energy = {(0, 0): 2.0, (0, 1): -2.0, (1, 1): 3.0, (2, 2): 1.0, (3, 3): 1.0}
    candidate = judge(paths, energy)
    assert (candidate.evidence.share < 1) == has_power and candidate.fails(c.MISFIT)


def test_a_tube_is_a_flow_box():
    paths = flow(lambda x, y: (1 + 0 * x, x), uniform(0, 0.3, 20, 2), T / 6)
    assert judge(paths, {(0, 0): 0.5, (1,): -1.0}).evidence.clock > 0.95


@pytest.mark.parametrize(("n_runs", "is_box"), [(2, True), (3, True), (12, False)])
def test_on_a_few_runs_a_formula_cannot_escape_a_flow_box_by_leaving_out_the_clock(n_runs, is_box):
    paths = np.dstack([circles(n_runs), T * uniform(0.9, 1.1, n_runs, 1)])
    candidate = judge(noisy(paths, 0.002), RADIUS)
    assert (candidate.evidence.clock > 0.5) == is_box
    assert candidate.is_conserved  # a true law on closed orbits meets the stricter limit too


@pytest.mark.parametrize(
    ("figures", "precision", "passes"),
    [
        ({"separation": 0.3}, 0.01, True),
        ({"separation": 0.5}, 0.01, False),
        ({"separation": 0.3}, 0.005, False),
        ({"separation": 0.3}, np.inf, False),
        ({"separation": 0.3, "is_short": False}, 0.01, False),
    ],
)
def test_separation_allows_for_the_errors_that_an_earlier_law_shows(figures, precision, passes):
    checks = decide(Evidence(slow_upper=0.01, clock=0.9, **figures), Standard(), precision)[0]
    assert (c.CONTRAST not in failed(checks)) == passes


def test_coloured_noise_may_be_slow_unless_the_runs_are_arcs():
    e = Evidence(noise=0.02, slow=0.04, slow_upper=0.045, allowance=0.08, error=0.045)
    assert not c.power(e).has_failed
    assert c.power(replace(e, clock=0.9)).has_failed
    assert c.power(replace(e, noise=0.002)).has_failed


def test_held_out_runs_pay_for_no_constants():
    e = Evidence(n_constants=30, is_short=False, cancellation=1e-3, surprise=20.0)
    assert failed(decide(e, Standard())[0]) == {c.CHANCE, c.EXTENT}
    assert decide(replace(e, is_held_out=True), Standard())[1] is Verdict.CONSERVED


@pytest.mark.parametrize(("refitted", "is_excused"), [(0.9, True), (0.01, False)])
@pytest.mark.parametrize("drift", [1e-4, 1e-3])
def test_no_floor_excuses_a_drift_that_other_numbers_would_remove(drift, refitted, is_excused):
    e = Evidence(slow=drift, slow_lower=drift, slow_upper=drift, is_smooth=True, refitted=refitted)
    assert (decide(e, Standard())[1] is Verdict.CONSERVED) == is_excused

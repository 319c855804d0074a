"""Data that fill less than they seem to: one level, one path, and floors that excuse a change."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import circles, fit, flow, law_of, noisy, sample_of, uniform, verdict_on
from hypothesis import given
from hypothesis import strategies as st
from media import LENGTH, evolved, fit_atoms, fit_fields, liquid, slope, smooth

from skconserve._data.preparation import hold_out, prepare
from skconserve._data.roles import resolve_schema
from skconserve._data.sample import draw_sample
from skconserve._data.sample import testing_sample as rows_for_testing
from skconserve._data.statistics import surprise
from skconserve._data.table import read_table
from skconserve._inference import criteria
from skconserve._inference.fresh import Frozen
from skconserve._inference.levels import straightness, turn
from skconserve._inference.testbed import Testbed
from skconserve._inference.verdict import Standard, judge
from skconserve._inference.yardstick import feels_solvers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
RADIUS = {(0, 0): 1.0, (1, 1): 1.0}


def dataset_of(paths):
    table = read_table(paths)
    return prepare(table, resolve_schema(table, {}), "a test", np.random.default_rng(0))


def ring(angle, n=400):
    phase = np.linspace(0, angle, n, endpoint=False)
    return np.column_stack([np.cos(phase), np.sin(phase)])


def test_the_turn_of_a_circle_and_of_a_line():
    points, run = ring(2 * np.pi), np.zeros(400, int)
    assert turn(3 * points, points, run) == pytest.approx(3 * 1.5**0.5)
    line = np.outer(np.arange(400), [1.0, 2.0])
    assert turn(line, np.outer(np.arange(1, 401), [2.0, -1.0]), run) < 1e-10


@given(st.floats(0.1, 6.0))
def test_the_straightness_of_an_arc(angle):
    points, half = ring(angle, 4000), np.sin(angle / 2)
    assert straightness(points) == pytest.approx(
        half / (2 - half) if angle > np.pi else 1, abs=1e-3
    )
    assert straightness(np.tile(points, 3)) == pytest.approx(2 * half / angle, abs=1e-3)


@pytest.mark.parametrize("n_runs", [4, 9, 40])
def test_a_quarter_of_the_runs_is_held_out_but_not_the_largest_or_the_smallest(n_runs):
    paths = circles(n_runs)
    data, radii = dataset_of(paths).data, np.linalg.norm(paths[:, 0], axis=1)
    for seed in range(10):
        is_held = hold_out(data, np.random.default_rng(seed))[data.starts]
        assert is_held.sum() == round(n_runs / 4)
        assert not is_held[[radii.argmin(), radii.argmax()]].any()


def test_a_training_sample_has_no_held_out_row():
    dataset = dataset_of(circles(8))
    sample = draw_sample(dataset, 600, 12_000, is_training=True)
    assert dataset.holds_out and sample.data.n_runs == 6
    assert not dataset.is_held[sample.rows].any()
    assert not dataset_of(circles(3)).holds_out


@pytest.mark.parametrize(("stretch", "is_kept"), [(1.0, True), (1.1, False)])
def test_a_formula_whose_frozen_constants_fail_on_held_out_runs_is_rejected(stretch, is_kept):
    dataset = dataset_of(noisy(circles(8), 0.005))
    bed = Testbed(dataset, rows_for_testing(dataset))
    frozen = Frozen(law_of(bed.sample, RADIUS | {(1, 1): stretch}), bed)
    candidate = judge(law_of(bed.sample, RADIUS), bed, [], Standard(), frozen=frozen)
    assert candidate.evidence.is_held_out
    assert (candidate.is_conserved, candidate.fails(criteria.FRESH)) == (is_kept, not is_kept)


def test_noise_is_averaged_out_of_the_evidence_but_random_walks_gain_nothing():
    rng, run = np.random.default_rng(0), np.zeros(256, int)
    part, noise = np.sin(np.arange(256) / 12), 0.5 * rng.normal(size=256)
    assert surprise(noise, (part + noise)[:, None], run, 0) > 10
    walks = rng.normal(size=(200, 256, 2)).cumsum(1)
    assert max(surprise(w.sum(1), w, run, 0) for w in walks) < 10


def test_one_decay_keeps_no_curved_formula_and_several_do():
    decay = np.exp(-np.outer(np.linspace(0, 2, 150), [1, 2]))
    one = fit(decay[None] * [1.3, 0.7])
    assert one.n_laws_ == 0 and one.candidates_["constraint"][0]
    assert fit(decay * uniform(0.5, 2, 8, 1, 2)).n_laws_ == 1


@pytest.mark.parametrize("noise", [0, 0.003])
def test_a_rise_and_a_fall_are_no_return(noise):
    t = np.linspace(0, 4, 150)
    chain = np.column_stack([np.exp(-t), np.exp(-t) - np.exp(-2 * t)])
    throw = np.column_stack([4 * t - t**2, 4 - 2 * t])
    assert [fit(noisy(path[None], noise)).n_laws_ for path in (chain, throw)] == [0, 0]


def test_one_run_keeps_a_total_and_a_quantity_that_it_goes_round():
    t = np.linspace(0, 3, 150)
    assert fit(np.column_stack([np.exp(-t), 2 - np.exp(-t)])[None]).n_laws_ == 1
    assert fit(circles(1)).n_laws_ == 1


def test_a_ripple_as_short_as_the_noise_is_no_constraint():
    paths = noisy(100 * circles(12), 0.04)
    sample = sample_of(paths)
    e = verdict_on(law_of(sample, RADIUS), sample).evidence
    rough = replace(e, fluctuation=0.7)
    assert not criteria.contrast(rough).has_failed
    assert criteria.contrast(replace(rough, spread=0.0)).has_failed


def test_what_differs_between_runs_only_as_a_law_does_is_no_constraint_and_no_law():
    """The radius of a limit cycle follows a constant column."""
    paths = circles(12)
    radii = np.linalg.norm(paths, axis=2)
    sample = sample_of(np.dstack([paths, radii**2]))
    first = verdict_on(law_of(sample, {(2,): 1.0}), sample)
    second = verdict_on(law_of(sample, RADIUS), sample, [first])
    assert first.is_conserved and second.is_tied and not second.holds


@pytest.mark.parametrize("noise", [0, 0.002])
def test_a_field_that_is_its_own_mirror_image_keeps_no_odd_density(noise):
    start = smooth((96,), 4)
    run = evolved(lambda u: 0.02 * slope(u, 2) + u - u**3, start + np.roll(start[::-1], 1))
    assert fit_fields(noisy(run[None], noise)).n_laws_ == 0


@pytest.mark.parametrize(("n_runs", "noise"), [(1, 0), (1, 0.002), (4, 0.002), (6, 0.002)])
def test_a_field_that_decays_in_two_shapes_keeps_only_its_total(n_runs, noise):
    x, t = np.arange(64) * 2 * np.pi / 64, np.linspace(0, 4, 61)[:, None]
    shapes = np.exp(-0.3 * t) * np.cos(x) + 0.4 * np.exp(-1.2 * t) * np.sin(2 * x)
    runs = shapes + uniform(0.5, 1.5, n_runs, 1, 1)
    formulas = fit_fields(noisy(runs, noise), spacing=LENGTH / 64).formulas_
    assert [str(f.function) for f in formulas] == ["u"]


def test_a_free_curve_hides_no_slow_cooling():
    table, box = liquid(3, side=4, thermostat=lambda v, _: v * (1 - 4e-6))
    model = fit_atoms(table, box=box)
    assert all(np.ptp(g, axis=0).max() < 1e-9 for g in model.gradient(table).swapaxes(0, 1))
    table, box = liquid(3, side=4)
    assert fit_atoms(table, box=box).n_laws_ == 3


def test_the_floor_does_not_excuse_a_coefficient_that_is_slightly_off():
    sample = sample_of(circles())
    wrong = verdict_on(law_of(sample, RADIUS | {(1, 1): 1.0002}), sample)
    assert wrong.evidence.slow < Standard().floor and wrong.fails(criteria.MISFIT)


def test_a_multiple_of_a_constraint_does_not_steepen_a_leak_away():
    paths = circles() * np.exp(-1e-3 * np.linspace(0, 12, 300))[:, None]
    sample = sample_of(np.dstack([paths, paths.sum(2)]))
    constraint = verdict_on(law_of(sample, {(0,): 1.0, (1,): 1.0, (2,): -1.0}), sample)
    steep = {(0, 0): 301.0, (0, 1): 300.0, (0, 2): -300.0, (1, 1): 1.0}
    plain, disguised = (
        verdict_on(law_of(sample, t), sample, [constraint]) for t in (RADIUS, steep)
    )
    assert disguised.evidence.slow == pytest.approx(plain.evidence.slow, rel=1e-6)
    assert constraint.is_constraint and not disguised.holds


def test_only_a_law_beyond_the_quadratic_feels_every_solver():
    sample = sample_of(circles())
    laws = RADIUS, {(0, 0, 1): 1.0}, RADIUS | {(0, 0, 0, 0): 0.5}
    assert [feels_solvers(law_of(sample, terms), sample) for terms in laws] == [False, False, True]


def test_an_exact_energy_leaves_no_room_for_that_of_a_weakly_coupled_part():
    def field(a, b, u, v):
        return u, v, -a - a**3 - 1e-4 * b, -2.9 * b - 1e-4 * a

    sample = sample_of(flow(field, uniform(-1, 1, 12, 4), np.linspace(0, 15, 150)))
    part = {(1, 1): 2.9, (3, 3): 1.0}
    energy = part | {(0, 0): 1.0, (0, 0, 0, 0): 0.5, (2, 2): 1.0, (0, 1): 2e-4}
    first = verdict_on(law_of(sample, energy), sample)
    assert first.is_conserved and verdict_on(law_of(sample, part), sample).is_conserved
    assert verdict_on(law_of(sample, part), sample, [first]).fails(criteria.YARDSTICK)

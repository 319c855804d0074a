"""Linear laws are found together, and written as chemists do."""

from itertools import count

import numpy as np
import pytest
import sympy
from helpers import fit, flow, noisy, problem_of, uniform
from scipy.spatial.transform import Rotation

from skconserve import _watch
from skconserve._inference.redundancy import condensed
from skconserve._kinds.table import table
from skconserve._kinds.table.solvers.totals import next_laws
from skconserve._solve.linear.space import count_alike, count_before_gap
from skconserve._solve.linear.variances import variance_components
from skconserve._solve.linear.whole import lifted, nearest_whole
from skconserve._solve.quotient.rayleigh import orthonormal
from skconserve._terms.function import gradients_of, stack
from skconserve._terms.products import to_products

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def rows_of(model, paths):
    """Return the coefficients of linear laws, in a fixed order."""
    return sorted(model.gradient(paths[0, :1])[0].round(9).tolist())


def proposed(paths):
    """Return the same of the laws that are proposed, before any test."""
    problem = problem_of(paths)
    laws, sample = [proposal.law for proposal in next_laws(problem)], problem.sample
    (rows,) = gradients_of(stack(laws, sample.scaling), sample.centers[:1]) / sample.scaling.scale
    return sorted(rows.round(9).tolist())


def reacting(stoichiometry, starts, sizes=1.0):
    """Return paths along which each reaction goes to and fro at its own pace."""
    rng, t = np.random.default_rng(0), np.linspace(0, 1, 80)[:, None]
    pace, phase = rng.uniform(2, 12, (2, len(starts), 1, len(stoichiometry)))
    return starts[:, None] + sizes * np.sin(pace * t + phase) / 10 @ stoichiometry


# Carbon, hydrogen and oxygen in CH4, O2, CO, CO2, H2, H2O, C2H6 and CH3OH.
ATOMS = np.array([[1, 0, 1, 1, 0, 0, 2, 1], [4, 0, 0, 0, 2, 2, 6, 4], [0, 2, 1, 2, 0, 1, 0, 1]])
REACTIONS = np.array(
    [
        [-2, -1, 2, 0, 4, 0, 0, 0],
        [0, -1, -2, 2, 0, 0, 0, 0],
        [0, -1, 0, 0, -2, 2, 0, 0],
        [-2, 0, 0, 0, 1, 0, 1, 0],
        [0, 0, -1, 0, -2, 0, 0, 1],
    ]
)


@pytest.mark.parametrize("trace", [1, 1e-6, 3e-11])
def test_elements_come_whole_however_scarce_a_species_is(trace):
    """No species holds carbon alone. Hydrogen comes in pairs, so its law counts those."""
    starts = uniform(1, 2, 16, 8) * [1, 1, 1, 1, 1, 1, 1, trace]
    paths = reacting(REACTIONS, starts, np.array([1, 1, 1, 1, trace]))
    model = fit(paths, degree=1)
    laws = np.array(rows_of(model, paths))
    assert len(laws) == 3 and laws.min() == 0 and laws[:, -1].any()
    assert not (laws @ REACTIONS.T).any()
    assert all(c.is_Integer for f in model.formulas_ for c in f.as_coefficients_dict().values())


def test_a_wide_network_has_no_negative_coefficient():
    rng, reactions = np.random.default_rng(3), np.eye(30, 40, 10)
    for k, reaction in enumerate(reactions):
        reaction[rng.choice(10 + k, 2, replace=False)] = -1
    moieties = np.linalg.inv(np.vstack([np.eye(10, 40), reactions]))[:, :10].T
    paths = reacting(reactions, uniform(1, 2, 40, 40))
    assert proposed(paths) == sorted(moieties.round().tolist())


def two_enzymes():
    """Columns: S, P, the enzymes E and F that turn each into the other, and their complexes."""

    def field(s, p, e, f, es, fp):
        bind, rebind = 0.2 * s * e - 4 * es, 0.1 * p * f - 3 * fp
        make, undo = 0.9 * es, 0.5 * fp
        return undo - bind, make - rebind, make - bind, undo - rebind, bind - make, rebind - undo

    starts = np.pad(uniform(0.3, 1, 20, 4) * [20, 2, 5, 5], ((0, 0), (0, 2)))
    return flow(field, starts, np.linspace(0, 25, 90))


POOLS = np.array([[0, 0, 0, 1, 0, 1], [0, 0, 1, 0, 1, 0], [1, 1, 0, 0, 1, 1]])


def with_relative_noise(paths, share, seed):
    return paths * (1 + share * np.random.default_rng(seed).normal(size=paths.shape))


def test_pools_hold_their_fast_complexes_under_relative_noise():
    paths = two_enzymes()
    assert rows_of(fit(with_relative_noise(paths, 0.04, 0), degree=1), paths) == POOLS.tolist()
    for seed in range(1, 6):
        assert proposed(with_relative_noise(paths, 0.04, seed)) == POOLS.tolist()


def test_coefficients_in_odd_units_have_honest_errors():
    units, misses = np.array([1.0, 0.37, 5.3, 0.071, 1.7, 13.3]), []
    paths = two_enzymes()
    for seed in range(6):
        for proposal in next_laws(problem_of(with_relative_noise(paths, 0.03, seed) * units)):
            at = [term[0].column for term in to_products(proposal.law.basis)]
            values, errors = proposal.values, proposal.errors
            true = (max(POOLS, key=lambda pool: pool[at].sum()) / units)[at]
            assert true.all()
            true *= (values / true)[errors.argmin()]
            misses += list(np.abs(values - true)[errors > 0] / errors[errors > 0])
    assert len(misses) >= 24 and max(misses) < 4 and 0.3 < np.median(misses) < 1.1


def test_a_spoilt_run_bends_no_law():
    paths = reacting(REACTIONS, uniform(1, 2, 16, 8))
    paths[3, :, 2] += np.linspace(0, 0.5, 80)
    laws = np.array(rows_of(fit(paths, degree=1), paths))
    assert len(laws) == 3 and not (laws @ REACTIONS.T).any()


def test_a_fixed_total_does_not_turn_a_pool_negative():
    def field(s, e, c, p):
        bind, make = 2 * s * e - c, 0.7 * c
        return -bind, make - bind, bind - make, make

    starts = uniform(0.5, 2, 12, 4) * [1, 0, 0, 1] + [0, 1, 0, 0]
    s, e, c, p = sympy.symbols("x0:4")
    model = fit(flow(field, starts, np.linspace(0, 4, 80)), degree=1)
    assert model.formulas_ == [s + c + p]
    assert list(model.candidates_["formula"][model.candidates_["constraint"]]) == [e + c]


def sensors(width, noise):
    paths = flow(lambda q, p: (p, -2.3 * q), uniform(-1, 1, 12, 2), np.linspace(0, 12, 150))
    return noisy(paths @ np.random.default_rng(width).normal(size=(2, width)), noise)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_redundant_columns_leave_with_one_test(noise, monkeypatch):
    judge, tests = table.judge, []
    monkeypatch.setattr(table, "judge", lambda *a, **k: tests.append(a) or judge(*a, **k))
    model = fit(sensors(24, noise), degree=2)
    assert (model.n_laws_, model.candidates_["constraint"].sum(), len(tests)) == (1, 22, 1)
    assert len(model.formulas_[0].free_symbols) == 2


def test_max_time_ends_the_search_for_constraints(monkeypatch):
    monkeypatch.setattr(_watch, "monotonic", count().__next__)
    with pytest.warns(UserWarning, match="max_time"):
        assert not fit(sensors(24, 0.01), max_time=5).candidates_["constraint"].any()


def test_a_few_constraints_take_as_much_of_a_gradient_as_all():
    problem = problem_of(sensors(12, 0))
    sample, every = problem.sample, [proposal.law for proposal in next_laws(problem)]
    few = condensed(every, [0, 5], sample)

    def projections(laws):
        (frame,) = orthonormal(gradients_of(stack(laws, sample.scaling), sample.centers[:1]))
        return frame.T @ frame[:, [0, 5]]

    assert (len(every), len(few)) == (10, 2)
    np.testing.assert_allclose(projections(few), projections(every), atol=1e-9)


def test_sensors_that_nearly_cancel_hide_no_law():
    starts, t = uniform(-1, 1, 16, 4), np.linspace(0, 25, 200)
    paths = flow(lambda x, y, u, v: (u, v, -x, -2.7 * y), starts, t)
    assert fit(noisy(paths @ (np.eye(4) - 0.245), 1e-5), degree=2).n_laws_ == 2


def test_a_noisy_static_field_counts_each_law_once():
    rng, t = np.random.default_rng(1), np.linspace(0, 10, 150)[:, None]
    paths = [
        np.hstack([Rotation.from_rotvec(t * field).apply(spin), field + 0 * t])
        for spin, field in rng.normal(size=(14, 2, 3))
    ]
    m, b = np.reshape(sympy.symbols("x0:6"), (2, 3))
    assert set(fit(noisy(np.array(paths), 0.01)).formulas_) == {*b, m @ m, m @ b}


def test_the_nearest_whole_vector_follows_the_data_and_else_is_zero():
    null = np.array([2.0, 3.0, 0.0])
    matrix = np.pad(100 * (np.eye(3) - np.outer(null, null) / 13), (0, 1))
    assert nearest_whole(matrix, pivot=0).tolist() == [2, 3, 0, 0]


def test_a_difference_of_elements_is_lifted_to_one_of_them():
    carbon, hydrogen, _ = ATOMS
    assert lifted(hydrogen - 2 * carbon, [carbon]).tolist() == hydrogen.tolist()
    assert lifted(carbon - hydrogen, [carbon]).tolist() == (carbon - hydrogen).tolist()


def test_single_precision_adds_no_trace_to_a_law():
    """A radical flares up for a few rows, where it trades an atom with a plentiful species."""
    t = np.linspace(0, 1, 120)
    when, height = uniform(0.3, 0.7, 2, 20, 1)
    flare = 1e-4 * height * np.exp(-(((t - when) / 0.02) ** 2))
    fuel = uniform(1, 2, 20, 1) / (1 + np.exp((t - when) / 0.03))
    burnt, inert = uniform(3, 4, 20, 1, seed=1) - fuel, uniform(5, 9, 20, 1, seed=2) - flare / 2
    paths = np.dstack([fuel, burnt, inert, flare, 1e-6 * flare**2]).astype("float32")
    assert proposed(paths.astype(float)) == [[0, 0, 2, 1, 0], [1, 1, 0, 0, 0]]


def test_a_space_ends_where_its_drifts_stop_being_alike():
    drifts = np.array([0.95, 1.0, 1.1, 1.8, 5, 20])
    assert [count_alike(drifts, n) for n in (1000, 60)] == [3, 4]
    assert count_alike(np.array([1.0, 2.2, 900]), 1000) == 2
    assert count_before_gap(np.array([1e-13, 4e-13, 1e-6, 0.5]), limit=0.03, motion=1) == 2


def test_variance_components_meet_exact_variances():
    x = np.linspace(0, 3, 50)[:, None]
    parts = np.stack([1 + 0 * x, x**2])
    np.testing.assert_allclose(variance_components(0.5 + 4 * x**2, parts), [[0.5], [4]], rtol=0.02)

"""Runs that never turn back: what they can show is kept, and a local integral is not."""

import numpy as np
import pytest
import sympy
from helpers import circles, fit, flow, law_of, noisy, problem_of, sample_of, uniform
from scipy.signal import lfilter

from skconserve._data.statistics import unexplained_share
from skconserve._inference.evidence import measure
from skconserve._solve.quotient.projection import from_scratch
from skconserve._terms.features import Identity

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROUND = {(0, 0): 1.0, (1, 1): 1.0}
SHIFTED = ROUND | {(0,): 1e-6, (1,): 1e-6}


def tube(friction, seed):
    starts = np.array([0.7, 0.4]) + uniform(0, 0.25, 8, 2, seed=seed)
    return flow(lambda q, p: (p, -q - friction * p), starts, np.linspace(0, 1.6, 120))


def test_the_unexplained_share_is_a_squared_sine():
    y, design = np.array([3.0, 4.0, 0.0]), np.array([[2e9, 0], [0, 0], [0, 1e-9]])
    assert unexplained_share(y, design) == pytest.approx(16 / 25)
    assert unexplained_share(y, design[:, :0]) == pytest.approx(1)


def test_a_centre_can_hide_a_leak_along_arcs_but_not_on_circles():
    def widening(paths):
        sample = sample_of(noisy(paths, 0.002))
        free, fixed = (measure(law_of(sample, terms), sample, [], []) for terms in (SHIFTED, ROUND))
        return free.leak_upper / fixed.leak_upper

    assert widening(tube(0, 0)) > 2 > 1.2 > widening(circles())


@pytest.mark.parametrize("seed", range(4))
def test_a_bent_energy_is_not_kept_along_damped_arcs(seed):
    model = fit(noisy(tube(0.03, seed), 0.015, seed))
    assert model.n_laws_ == 0
    assert model.candidates_["verdict"][0] == "approximate"


def test_clean_arcs_show_the_energy():
    assert fit(noisy(tube(0, 0), 1e-3)).n_laws_ == 1


def test_an_epidemic_keeps_its_logarithm():
    starts = np.column_stack([uniform(0.5, 1, 16), uniform(0.01, 0.2, 16, seed=1)])
    paths = flow(lambda s, i: (-2 * s * i, 2 * s * i - 0.8 * i), starts, np.linspace(0, 9, 150))
    (formula,) = fit(noisy(paths, 0.005)).formulas_
    assert formula.has(sympy.log)


def test_many_columns_cannot_follow_one_arc_into_constraints():
    def ring(*x):
        q, p = np.split(np.array(x), 2)
        return *p, *(np.roll(q, 1, 0) + np.roll(q, -1, 0) - 2 * q - np.sin(q))

    assert fit(flow(ring, uniform(-1, 1, 1, 18), np.linspace(0, 2, 30))).n_laws_ == 0


def cascade(seed):
    rates = np.array([[2.5], [0.5], [7.0], [0.8], [11.0]])

    def field(*x):
        flux = rates * np.array(x[:-1])
        return np.pad(flux, ((1, 0), (0, 0))) - np.pad(flux, ((0, 1), (0, 0)))

    starts = np.pad(uniform(0.2, 2, 9, 2, seed=seed), ((0, 0), (0, 4)))
    return flow(field, starts, np.linspace(0, 10, 110))


@pytest.mark.parametrize("seed", range(2))
def test_a_cascade_has_its_whole_total_and_no_law_from_its_slow_manifold(seed):
    assert fit(noisy(cascade(seed), 0.01, seed)).formulas_ == [sum(sympy.symbols("x0:6"))]


def test_a_near_constraint_does_not_hide_an_exact_law():
    """On every run, x*y soon comes close to 3*(n + 1)/2."""
    runs = np.zeros((4, 30, 3))
    for k, run in enumerate(runs):
        x, y = 1.4 - 0.2 * k, 0.9 + 0.5 * k
        for row, n in zip(run, range(k + 1, k + 31), strict=True):
            row[:] = x, y, n
            x, y = y, n / (n + 1) * x + 3 / y
    x, y, n = sympy.symbols("x0:3")
    (formula,) = fit(runs).formulas_
    assert sympy.simplify(formula / (2 * n * x * y - 3 * n * (n + 1))).is_number


def test_correlated_noise_counts_as_more_equations_only_where_runs_go_round():
    def information(paths):
        white = np.random.default_rng(0).normal(size=paths.shape)
        problem = problem_of(paths + lfilter([0.003], [1, -0.8], white, axis=1))
        terms = [(Identity(0),) * 2, (Identity(1),) * 2]
        return from_scratch(problem.ground(problem.space.narrow), terms)[0].information

    starts = np.array([0.7, 0.4]) + uniform(0, 0.25, 60, 2)
    arcs, orbits = (flow(lambda q, p: (p, -q), starts, np.linspace(0, t, 300)) for t in (2.5, 25))
    assert information(arcs) < 30 < 60 < information(orbits)

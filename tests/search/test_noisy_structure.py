"""Laws with curves, where noise is as large as what tells one structure from another."""

import numpy as np
import pytest
import sympy
from helpers import assert_same_law, circles, fit, flow, noisy, problem_of, uniform

from skconserve._data.sample import draw_sample
from skconserve._inference import criteria
from skconserve._inference.criteria import Check
from skconserve._inference.evidence import Evidence
from skconserve._inference.verdict import Candidate, Verdict
from skconserve._kinds.table.draft import Draft
from skconserve._kinds.table.drafting import written
from skconserve._kinds.table.formulas import is_misnamed
from skconserve._kinds.table.solvers.structured import _clear_of_zero
from skconserve._kinds.table.structure.guides import guides
from skconserve._kinds.table.structure.pursuit import Pursuit
from skconserve._solve.quotient.columns import Columns
from skconserve._solve.quotient.projection import from_scratch
from skconserve._terms.features import Identity
from skconserve._terms.formula import of_column
from skconserve._terms.products import curves_of, to_products

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def ground_of(paths):
    problem = problem_of(paths)
    every_run = Columns(draw_sample(problem.space.dataset, 760, rows=12_000, fewest=12))
    return problem.ground(every_run, True), problem.words


def structure_of(ground, words):
    return list(Pursuit(ground, words).steps(guides(ground, words, None)))[-1]


def test_like_terms_guide_the_search_though_noise_caps_their_gain():
    def field(a, b, c, u, v, w):
        ab, bc, ca = (k + 0.6 * k**3 for k in (a - b, b - c, c - a))
        return u, v, w, ca - ab - 1.1 * a, ab - bc - 2.3 * b, bc - ca - 3.5 * c

    paths = flow(field, uniform(-1, 1, 40, 6), np.linspace(0, 12, 250))
    first = next(guides(*ground_of(noisy(paths, 0.05)), None))
    assert {form.columns for form in first.forms} >= {(0, 1), (1, 2), (0, 2)}


def test_a_curve_has_no_ripple_that_noise_would_average_out():
    def field(x, y, u, v):
        pull = 3 * (1 - 0.8 / np.hypot(x, y))
        return u, v, -pull * x, -pull * y - 1.2

    starts = uniform(-1, 1, 36, 4) * [0.8, 0.3, 0.6, 0.6] - [0, 1.1, 0, 0]
    paths = flow(field, starts, np.linspace(0, 36, 280))
    paths *= 1 + 0.025 * np.random.default_rng(0).normal(size=paths.shape)
    (curve,) = curves_of(structure_of(*ground_of(paths))[1].terms)
    radius = np.linspace(*curve.span, 200)
    assert (
        curve.columns == (0, 1) and np.count_nonzero(np.diff(np.diff(curve.curve(radius)) > 0)) < 3
    )


def test_a_curve_is_named_clear_of_the_centre_that_noise_blurs():
    def field(x, y, u, v):
        pull = 0.8 / (x**2 + y**2)
        return u, v, -pull * x - 0.2 * x, -pull * y - 0.5 * y

    starts = uniform(-1, 1, 30, 4) * [0.4, 0.3, 0.2, 0.25] + [1.1, 0, 0, 0.55]
    ground, words = ground_of(noisy(flow(field, starts, np.linspace(0, 10, 250)), 0.05))
    is_kept = _clear_of_zero(ground, structure_of(ground, words)[1])[ground.columns.is_real]
    radius = np.hypot(*ground.columns.x[ground.columns.middle, :2].T)
    radius = radius[ground.columns.is_real.ravel()]
    assert radius.min() < 0.2 < radius[is_kept].min() and is_kept[radius > 0.7].all()


def test_a_few_noisy_runs_of_a_turning_body_give_its_own_two_laws():
    def field(a, u, w):
        return u, np.sin(a) * (w**2 * np.cos(a) - 2.6), -2 * u * w / np.tan(a)

    paths = flow(field, uniform([0.6, -0.6, 1.4], [1.2, 0.6, 2.6], 5, 3), np.linspace(0, 7, 250))
    momentum, energy = sorted(
        fit(noisy(paths, 0.004), method="spectral").formulas_, key=sympy.count_ops
    )
    a, u, w = sympy.symbols("x0:3")
    assert momentum == w * sympy.sin(a) ** 2
    assert_same_law(energy, u**2 + w * momentum - 5.2 * sympy.cos(a), paths[:, 0], 0.01)


def test_a_term_that_all_rows_show_to_be_idle_is_not_written():
    problem, (q, p) = problem_of(noisy(circles(80), 0.03)), map(Identity, (0, 1))
    step = of_column(lambda t: sympy.tanh(40 * t - 9), 0)
    state = from_scratch(problem.ground(problem.space.narrow), [(q, q), (p, p), (step,)])
    assert to_products(written(problem, Draft(*state)).law.basis) == ((q, q), (p, p))


def failing(*failed, **evidence):
    checks = tuple(Check.of(criterion, 2, 1) for criterion in failed)
    verdict = Verdict.APPROXIMATE if failed else Verdict.CONSERVED
    return Candidate(None, Evidence(**evidence), checks, verdict, False)


@pytest.mark.parametrize(
    ("other", "is_excused"), [(criteria.POWER, True), (criteria.CONTRAST, False)]
)
def test_only_power_may_fail_beside_a_misfit(other, is_excused):
    assert is_misnamed(failing(criteria.MISFIT, other)) == is_excused
    assert not is_misnamed(failing(other))

from dataclasses import replace

import numpy as np
import pytest
import sympy
from helpers import fit, flow, noisy, problem_of, uniform, x, y, z

from skconserve import datasets
from skconserve._field.coefficients import fit_equations
from skconserve._field.weak_form import weak_form
from skconserve._terms.features import Identity
from skconserve._terms.formula import of_column

x0, x1 = sympy.symbols("x0 x1")
T = np.linspace(0, 12, 300)


def test_polynomial_equations_are_written_and_shown(model):
    assert model.equations_ == [x * y - x * z, y * z - x * y, x * z - y * z]
    assert "dx/dt = x*y - x*z" in model.summary()


def test_parameters_stand_in_the_equations(family):
    q, p, m, k = sympy.symbols("q p m k")
    assert family.equations_ == [p / m, -k * q]


def test_a_laws_gradient_gives_the_terms():
    data = datasets.make_kepler(n_trajectories=24, random_state=0)
    vx, vy = sympy.symbols("vx vy")
    cube = (x**2 + y**2) ** sympy.Rational(3, 2)
    assert fit(data.frame).equations_ == [vx, vy, -x / cube, -y / cube]


def test_equations_from_noisy_data_keep_the_law_and_are_the_field():
    paths = flow(lambda a, w: (1.31 * w, -2.57 * np.sin(a)), uniform(-1.4, 1.4, 16, 2), T)
    model, rows = fit(noisy(paths, 0.02), dt=T[1]), paths[:, 0]
    (law,), sides = model.formulas_, model.equations_
    assert [side.as_coeff_Mul()[1] for side in sides] == [x1, sympy.sin(x0)]
    change = sympy.lambdify([x0, x1], law.diff(x0) * sides[0] + law.diff(x1) * sides[1])(*rows.T)
    np.testing.assert_allclose(change, 0, atol=1e-4)
    written = np.transpose(sympy.lambdify([x0, x1], sides)(*rows.T))
    np.testing.assert_allclose(written, model.vector_field(rows), atol=1e-4)


def test_equations_without_a_law():
    paths = flow(lambda a, b: (b, 0.4 * b - a - 0.4 * a**2 * b), uniform(-2, 2, 10, 2), T)
    assert fit(paths, dt=T[1]).equations_ == [x1, 0.4 * x1 - x0 - 0.4 * x0**2 * x1]


def test_terms_that_pay_only_together_are_found():
    starts = uniform(-0.4, 0.6, 16, 2)
    paths = flow(lambda a, b: (b, np.exp(-2 * a) - np.exp(-a)), starts, T)
    assert fit(paths, dt=T[1]).equations_ == [x1, sympy.exp(-2 * x0) - sympy.exp(-x0)]


def test_coarse_steps_do_not_lengthen_the_equations():
    x2, t = sympy.Symbol("x2"), np.linspace(0, 40, 300)
    paths = flow(lambda a, b, c: (b, b * c - a, 1 - b**2 - c / 4), uniform(-1, 1, 20, 3), t)
    truth = [x1, x1 * x2 - x0, 1 - x1**2 - x2 / 4]
    assert fit(paths, dt=t[1]).equations_ == truth


def test_a_wide_network_of_reactions_is_simulated():
    rng, n = np.random.default_rng(0), 40
    left, right, made = np.array([rng.choice(n, 3, replace=False) for _ in range(60)]).T
    changes = np.eye(n)[made] - np.eye(n)[left] - np.eye(n)[right]

    def field(*c):
        c = np.array(c)
        return changes.T @ (c[left] * c[right] - 0.5 * c[made])

    t = np.linspace(0, 1, 50)
    paths = flow(field, uniform(0.2, 1.5, 103, n), t)
    model = fit(paths[3:], dt=t[1], method="spectral", degree=1)
    np.testing.assert_allclose(model.simulate(paths[:3, 0], t), paths[:3], atol=1e-4)


def test_a_ring_of_masses_keeps_its_energy():
    def field(*state):
        gaps = np.diff(state[:14], axis=0, append=[state[0]])
        forces = gaps + gaps**3
        return [*state[14:], *(forces - np.roll(forces, 1, 0))]

    paths = flow(field, uniform(-1, 1, 50, 28), np.linspace(0, 10, 150))
    model, rows = fit(paths, n_laws=2, method="spectral"), paths[:, 3]
    verdicts = model.candidates_["verdict"].tolist()
    assert verdicts[:2] == ["conserved"] * 2 and "conserved" not in verdicts[2:]
    np.testing.assert_allclose(
        np.einsum("nkd,dn->nk", model.gradient(rows), field(*rows.T)), 0, atol=1e-6
    )


@pytest.mark.parametrize(("least", "is_kept"), [(-1e-3, True), (-0.5, False)])
def test_a_term_that_is_undefined_on_some_rows_ends_no_fit(least, is_kept):
    paths = flow(lambda a, b: (-a, np.sqrt(a) - b), uniform(0.5, 2, 12, 2), T / 4)
    problem = problem_of(paths)
    dataset, compute = problem.space.dataset, problem.settings.compute
    windows = weak_form(dataset.data, dataset.sampling, 1.5, 2000)
    rows = dataset.scaling.restore(windows.points)
    rows[: 1 if is_kept else 500, 0] = least
    windows = replace(windows, points=dataset.scaling.standardise(rows))
    supports = [[(Identity(0),)], [(of_column(sympy.sqrt, 0),), (Identity(1),)]]
    with np.errstate(invalid="ignore"):
        field = fit_equations(supports, windows, problem.known, dataset, compute)
    assert np.isfinite(field.coefficients).all() and len(field.basis) == 2 + is_kept


def test_a_linkage_without_friction_has_its_exact_equations():
    data = datasets.make_double_pendulum(
        friction=0, n_trajectories=3, duration=6, noise=0, random_state=1
    )
    model, rows = fit(data.frame, **data.roles), data.frame.iloc[::50]
    np.testing.assert_allclose(model.vector_field(rows), data.field(rows), atol=1e-6)


def test_a_velocity_in_a_slightly_other_unit_is_not_taken_for_exact():
    data = datasets.make_double_pendulum(n_trajectories=3, duration=8, noise=0.002, random_state=0)
    model = fit(data.frame.assign(u=data.frame.u / 1.02), **data.roles)
    assert float(model.equations_[0].coeff("u")) == pytest.approx(1.02, abs=0.003)

"""The laws that are there are found, in their shortest form."""

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import (
    assert_formulas_predict,
    assert_kept,
    finite_differences,
    fit,
    flow,
    noisy,
    sheared_energy,
    sheared_field,
    sine_to_span,
    uniform,
    x,
    y,
    z,
)

from skconserve import datasets

x0, x1, x2, x3 = sympy.symbols("x0:4")


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    "make",
    [
        datasets.make_harmonic_oscillator,
        datasets.make_henon_heiles,
        datasets.make_conservative_lorenz,
        datasets.make_lotka_volterra,
        datasets.make_point_vortices,
        datasets.make_pendulum,
        datasets.make_kepler,
    ],
)
def test_data_sets(make, noise):
    data = make(noise=noise, random_state=1)
    model = fit(data.frame, **data.roles, method="spectral")
    assert model.n_laws_ == data.n_laws
    rows = data.frame.iloc[::97, 2:].to_numpy()
    truth = finite_differences(data.laws, rows, len(data.state_columns))[:, : data.n_laws]
    assert sine_to_span(model.gradient(rows), truth) < 0.02
    assert_formulas_predict(model, data.frame)


@pytest.mark.parametrize("seed", range(4))
def test_parameters_do_not_count_against_a_law_under_heavy_noise(seed):
    data = datasets.make_harmonic_oscillator(noise=0.05, random_state=seed)
    q, p, m, k = sympy.symbols("q p m k")
    (formula,) = fit(data.frame, **data.roles, method="spectral").formulas_
    assert sympy.simplify(formula / (k * m * q**2 + p**2)) in (1, 1 / m, 1 / (k * m))


def test_henon_heiles_energy_from_exact_data():
    data = datasets.make_henon_heiles(
        n_trajectories=40, dt=0.05, integrator="accurate", random_state=0
    )
    (formula,) = fit(data.frame).formulas_
    assert sympy.expand(formula - data.formulas[0]) == 0


def test_parameters_stand_in_the_formulas():
    data = datasets.make_conservative_lorenz(integrator="accurate", random_state=0)
    sigma, rho = sympy.symbols("sigma rho")
    expected = {x**2 - 2 * sigma * z, y**2 + z**2 - 2 * rho * z}
    assert set(fit(data.frame, **data.roles).formulas_) == expected


def test_an_integrators_error_adds_no_terms():
    data = datasets.make_conservative_lorenz(random_state=0)
    assert [len(formula.args) for formula in fit(data.frame, **data.roles).formulas_] == [2, 3]


@pytest.mark.parametrize("noise", [0, 0.02])
def test_moieties_come_as_sums(noise):
    def enzyme(e, s, c, p):
        binding, release = 3 * e * s - c, 0.8 * c - 0.2 * e * p
        return release - binding, -binding, binding - release, release

    paths = flow(enzyme, uniform(0.2, 1.5, 30, 4), np.linspace(0, 4, 100))
    assert fit(noisy(paths, noise)).formulas_ == [x0 + x2, x1 + x2 + x3]


def test_logarithms():
    paths = flow(
        lambda a, b: (a - a * b, a * b - b), uniform(0.5, 2, 20, 2), np.linspace(0, 8, 150)
    )
    model = fit(paths)
    assert model.formulas_ == [x0 + x1 - sympy.log(x0) - sympy.log(x1)]
    with pytest.raises(ValueError, match="row 1: 'x0' = -1 is outside"):
        model.simulate([[1, 1], [-1, 1]], [0, 1])


def test_a_coefficient_near_a_round_number_is_not_rounded(noisy_table):
    formula = fit(noisy_table.assign(y=noisy_table.y / 1.03)).formulas_[0]
    assert float(formula.coeff(y)) == pytest.approx(1.03, abs=0.004)
    assert formula.coeff(x) == formula.coeff(z) == 1


def test_degree_limits_the_basis(table):
    assert fit(table, degree=2).formulas_ == [x + y + z]


def test_n_laws_keeps_the_best(table):
    model = fit(table, n_laws=1)
    assert model.formulas_ == [x + y + z]
    assert model.candidates_["kept"].tolist() == [True, False]


def test_no_network_is_trained_where_the_basis_suffices(model):
    assert model.loss_curve_ == []


def test_a_network_takes_over_where_the_basis_stalls():
    t = np.linspace(0, 15, 300)
    paths = flow(sheared_field, uniform(-2, 2, 56, 2), t)
    model, rows = fit(paths, dt=t[1]), paths[:, ::20].reshape(-1, 2)
    assert model.formulas_ == [None]
    assert (
        model.candidates_["drift"][0] < fit(paths, method="spectral").candidates_["drift"][0] / 10
    )
    truth = finite_differences(lambda r: sheared_energy(*r.T)[:, None], rows, 2)
    assert sine_to_span(model.gradient(rows), truth) < 1e-3
    starts = uniform(-1, 1, 5, 2, seed=1)
    simulated = model.simulate(starts, t[:100])
    assert np.abs(simulated - flow(sheared_field, starts, t[:100])).max() < 0.01
    assert_kept(model, simulated, atol=1e-9)


@pytest.mark.parametrize("n", [4, 5])
def test_a_small_ring_keeps_its_quartic_energy(n):
    def field(*state):
        gaps = np.diff(state[:n], axis=0, append=[state[0]])
        forces = gaps + 0.6 * gaps**2 + gaps**3
        return [*state[n:], *(forces - np.roll(forces, 1, 0))]

    paths = flow(field, uniform(-1, 1, 50, 2 * n), np.linspace(0, 10, 200))
    model, rows = fit(paths, method="spectral"), paths[:, 3]
    assert model.candidates_["form"][: model.n_laws_].tolist() == ["exact"] * 2
    rates = np.einsum("nkd,dn->nk", model.gradient(rows), field(*rows.T))
    np.testing.assert_allclose(rates, 0, atol=1e-7)


def test_a_dense_law_keeps_its_smallest_term():
    rng = np.random.default_rng(0)
    weights = np.append(rng.uniform(0.5, 2, 69), 1e-6)
    steps = rng.normal(size=(30, 40, 70)) / 10
    steps[..., 0] -= steps @ weights / weights[0]
    paths = rng.normal(size=(30, 1, 70)) + steps.cumsum(1)
    (gradient,) = fit(paths, degree=1, n_laws=1).gradient(paths[0, :1])[0]
    np.testing.assert_allclose(gradient / gradient[0], weights / weights[0], rtol=1e-3)


def test_thirty_species():
    rng = np.random.default_rng(0)
    a, b, c = np.array([rng.choice(30, 3, replace=False) for _ in range(24)]).T
    stoichiometry = (np.eye(30)[c] - np.eye(30)[a] - np.eye(30)[b]).T

    def field(*amounts):
        amounts = np.array(amounts)
        return stoichiometry @ (amounts[a] * amounts[b] - 0.7 * amounts[c])

    paths = flow(field, uniform(0.2, 2, 60, 30), np.linspace(0, 3, 80))
    model = fit(paths)
    assert model.n_laws_ == 30 - np.linalg.matrix_rank(stoichiometry)
    np.testing.assert_allclose(model.gradient(paths[:, 0]) @ stoichiometry, 0, atol=1e-7)


def test_a_chain_of_twenty_states_has_one_energy_per_mode():
    def field(*state):
        return [*state[10:], *np.diff(state[:10], n=2, axis=0, prepend=0, append=0)]

    paths = flow(field, uniform(-1, 1, 60, 20), np.linspace(0, 20, 150))
    model, rows = fit(paths), paths[:, 7]
    assert model.n_laws_ == 10
    energy = np.hstack([-np.diff(rows[:, :10], n=2, prepend=0, append=0), rows[:, 10:]])
    assert sine_to_span(energy[:, None], model.gradient(rows)) < 1e-6


@pytest.mark.parametrize("extra", ["constant", "duplicate", "sensor"])
def test_idle_columns_are_constraints(table, extra):
    column = {"constant": 3.0, "duplicate": table.y, "sensor": uniform(19.9, 20.1, len(table))}[
        extra
    ]
    model = fit(table.assign(w=column))
    assert model.formulas_ == [x + y + z, x * y * z]
    assert model.candidates_["constraint"].tolist() == [False, False, True]
    assert "constraint" in model.summary()


def test_a_fixed_total_is_a_constraint_that_simulation_respects():
    starts = 100 * np.random.default_rng(0).dirichlet([8, 1, 1], 20)
    paths = flow(
        lambda s, i, r: (-s * i / 50, s * i / 50 - 0.6 * i, 0.6 * i),
        starts,
        np.linspace(0, 10, 100),
    )
    model = fit([pd.DataFrame(run, columns=list("xyz")) for run in paths], dt=10 / 99)
    assert model.formulas_ == [x + y - 30 * sympy.log(x)]
    assert "x + y + z = 100" in model.summary()
    np.testing.assert_allclose(model.simulate(starts[0], np.arange(5)).sum(1), 100, rtol=1e-7)


@pytest.mark.parametrize("seed", range(2))
def test_a_fast_species_does_not_hide_the_total(seed):
    rates = np.array([2.5, 0.35, 7.0, 1.0, 10.0, 0.25])[:, None]

    def cascade(*amounts):
        flux = np.pad(rates * amounts[:-1], ((1, 1), (0, 0)))
        return -np.diff(flux, axis=0)

    starts = np.pad(uniform(0.2, 2, 8, 2, seed=seed) * [1, 0.3], ((0, 0), (0, 5)))
    model = fit(noisy(flow(cascade, starts, np.linspace(0, 10, 120)), 0.03, seed), degree=1)
    assert model.formulas_ == [sum(sympy.symbols("x:7"))]


def test_a_misfit_on_rows_far_apart_is_neither_noise_nor_a_solvers():
    def field(x, y, u, v):
        return u, v, -1.3 * x - 0.1 * x**3 - 0.1 * x * y**2, -1.9 * y - 0.1 * x**2 * y

    paths = flow(field, uniform(-1, 1, 4, 4), np.linspace(0, 36, 60)).round(4)
    assert [fit(paths, degree=degree).n_laws_ for degree in (2, 4)] == [0, 1]

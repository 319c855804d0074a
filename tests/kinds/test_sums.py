"""What every kind of sums gets from the one search: parameters, terms, rates and rivals."""

import warnings
from itertools import count

import numpy as np
import pandas as pd
import pytest
import sympy
import torch
from media import LENGTH, evolved, fit_atoms, fit_fields, kdv, liquid, slope, smooth

from skconserve import ConservationLawDiscoverer
from skconserve._kinds.sums.quadrature import node_weights, nodes_between

u, u_x, c, r, x = sympy.symbols("u u_x c r x")
NAMES = [f"u{k}" for k in range(96)]


def by_term(table, candidate):
    rows = table["candidate"] == candidate
    return dict(zip(map(str, table["term"][rows]), table["value"][rows], strict=True))


@pytest.fixture(scope="module")
def waves():
    return [kdv(seed) for seed in range(3)]


def test_the_quadrature_sums_a_steep_function_from_its_nodes():
    rng, breaks = np.random.default_rng(0), np.geomspace(0.8, 3, 30)
    t, weights = rng.uniform(0.8, 3, (3, 500)), rng.uniform(0, 2, 500)
    found = node_weights(torch.tensor(t), torch.tensor(weights), breaks).numpy()
    np.testing.assert_allclose(found @ nodes_between(breaks) ** -12, t**-12 @ weights, rtol=1e-8)


@pytest.mark.parametrize("factor", [c, 1 / c])
def test_a_density_depends_on_a_parameter(factor):
    tables = []
    for seed, value in enumerate(np.linspace(0.6, 1.4, 5)):
        k = 0.37 * float(factor.subs(c, value))
        run = evolved(
            lambda w, k=k: -1.3 * slope(w**2) - k * slope(w, 3), smooth((96,), seed), 2, 41
        )
        tables.append(pd.DataFrame(run, columns=NAMES).assign(c=value))
    model = ConservationLawDiscoverer(
        dt=0.05, grid_columns={"u": NAMES}, spacing=LENGTH / 96, parameter_columns=["c"], degree=3
    ).fit(tables)
    starts, value = np.array([smooth((96,), seed) for seed in range(9, 13)]), 0.83
    weight = 0.37 / 1.3 * 1.5 * float(factor.subs(c, value))
    energies = np.sum(starts**3 - weight * slope(starts) ** 2, axis=1)
    found = model.predict(pd.DataFrame(starts, columns=NAMES).assign(c=value))[:, 2]
    assert model.n_laws_ == 3 and found / found[0] == pytest.approx(
        energies / energies[0], rel=1e-5
    )


def test_a_constant_in_the_users_density_is_fitted(waves):
    model = fit_fields(waves, terms=[u**3 - c * u_x**2], constants={"c": 0.3}, degree=0)
    assert model.n_laws_ == 1
    assert by_term(model.coefficients_, 0)["c"] == pytest.approx(0.37 / 1.3 * 1.5, rel=1e-5)


def test_a_wrong_density_of_the_users_is_no_law(waves):
    assert fit_fields(waves, terms=[u**3 - 0.4 * u_x**2], degree=0).n_laws_ == 0


def test_a_density_may_depend_on_the_place():
    """A string on springs whose stiffness varies along it."""
    stiffness = 1 + 0.6 * np.cos(2 * np.pi * np.arange(64) / 64)

    def rate(w):
        return w[1], 0.8 * slope(w[0], 2) - stiffness * w[0]

    runs = [evolved(rate, np.array([smooth((64,), k), smooth((64,), k + 9)])) for k in range(3)]
    term = sympy.cos(2 * sympy.pi * x / LENGTH) * u**2
    model = fit_fields(runs, ["u", "v"], terms=[term], degree=2)
    values = np.array(sorted(by_term(model.coefficients_, 0).values()))
    assert model.n_laws_ >= 1 and values / values[-1] == pytest.approx([0.6, 0.8, 1, 1], rel=1e-4)


def test_the_users_pair_potential_joins_the_kinetic_energy():
    table, box = liquid(0)
    term = sympy.exp(-4 * (r**2 - 1)) * (1 + 0.3 * sympy.sin(6 * r))
    model = fit_atoms(table, box=box, terms=[term], degree=0)
    assert model.n_laws_ == 1
    assert sorted(by_term(model.coefficients_, 0).values()) == pytest.approx([0.5, 1], rel=2e-3)


def test_a_viscous_wave_gets_the_rate_of_its_square():
    model = fit_fields([kdv(seed, viscosity=0.03) for seed in range(3)])
    assert list(model.candidates_["verdict"]) == ["conserved", "approximate", "rejected"]
    assert model.candidates_["formula"][1].function == u**2
    loss = {"Integral(u_x**2, (x, 0, 24))": -0.06}
    assert by_term(model.rates_, 1) == pytest.approx(loss, rel=1e-4)


def test_the_rivals_of_a_density_lack_a_term_and_drift_more(waves):
    rivals = fit_fields(waves).rivals_
    drifts = rivals["drift"][rivals["candidate"] == 2]
    assert len(drifts) > 1 and np.sort(drifts)[1] > 1000 * drifts.min()


def test_a_heated_rod_balances_its_heat_and_no_mixture_of_its_few_modes():
    t, places = 0.05 * np.arange(200), (np.arange(32) + 0.5) / 32
    waves, decays = (
        np.cos(np.pi * np.outer(range(1, 5), places)),
        (np.pi * np.arange(1, 5) / 24) ** 2,
    )
    tables = []
    for seed in range(3):
        rng = np.random.default_rng(seed)
        pace, modes = rng.uniform(0.5, 2), rng.normal(size=4) / np.arange(1, 5)
        rows = 0.8 * np.sin(pace * t)[:, None] / pace + modes * np.exp(-np.outer(t, decays)) @ waves
        tables.append(pd.DataFrame(rows, columns=NAMES[:32]).assign(f=np.cos(pace * t)))
    model = ConservationLawDiscoverer(
        dt=0.05, grid_columns={"u": NAMES[:32]}, spacing=0.75, input_columns=["f"], random_state=0
    ).fit(tables)
    densities = [law.function for law in model.formulas_]
    assert u in densities and set(densities) <= {u, u**2}
    assert by_term(model.rates_, densities.index(u)) == pytest.approx({"f": 0.8 * 24}, rel=1e-6)


def test_a_sum_that_only_the_runs_keep_is_no_law_whenever_the_time_ends(monkeypatch):
    """One hump drifts and spreads, so that a few of its densities have a steady mixture."""
    run = evolved(lambda w: 0.1 * slope(w, 2) - 0.5 * slope(w), smooth((96,), 1))[None]
    for ticks in range(2, 26, 3):
        monkeypatch.setattr("skconserve._watch.monotonic", count().__next__)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = fit_fields(run, max_time=ticks)
        assert [law.function for law in model.formulas_] in ([], [u])


def test_tol_keeps_a_leaking_square_and_no_sum_that_fails_on_another_run():
    model = fit_fields([kdv(2, viscosity=0.001)], tol=0.02)
    assert u**2 in [law.function for law in model.formulas_]
    fresh = model.predict(kdv(5, viscosity=0.001))
    assert (fresh.std(0) < 0.05 * np.abs(fresh.mean(0))).all()

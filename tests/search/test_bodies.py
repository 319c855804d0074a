import pickle
from dataclasses import replace
from operator import attrgetter

import numpy as np
import pytest
import sympy
from helpers import (
    assert_formulas_predict,
    assert_kept,
    fit,
    flow,
    law_of,
    noisy,
    problem_of,
    uniform,
)
from scipy.spatial.distance import pdist
from sites import TIMES, Mechanical, assert_proportional, chain, table_of, trapped

from skconserve import load, save
from skconserve._data.layout import find_layouts
from skconserve._kinds.table.sites.weights import factorised
from skconserve._kinds.table.sites.workspace import with_shared_terms
from skconserve.plotting import CurveDisplay

IONS = trapped(5, lambda r: 1 / (2 * r))
NAMES = [*map(str, IONS.names)]


@pytest.fixture(scope="module")
def ion_table():
    return IONS.table()


@pytest.fixture(scope="module")
def ions(ion_table):
    return fit(ion_table)


def test_a_pair_potential_is_named_once_and_written_out_in_full(ions, ion_table):
    assert ions.n_laws_ == 1 and ions.candidates_["form"][0] == "exact"
    assert sympy.expand(ions.formulas_[0] - IONS.energy) == 0
    assert "sum over 10 pairs of 1/(2*r)" in ions.summary()
    assert "by their names: (x0, y0), (x1, y1)" in " ".join(ions.summary().split())
    assert_formulas_predict(ions, ion_table)


def test_the_field_of_many_bodies_follows_from_their_law(ions):
    fresh = IONS.paths(3, seed=1)
    simulated = ions.simulate(fresh[:, 0], TIMES[:40])
    np.testing.assert_allclose(simulated, fresh[:, :40], atol=1e-5)
    assert_kept(ions, simulated)
    found, truth = (
        sympy.lambdify(IONS.names, s)(*fresh[0].T) for s in (ions.equations_, IONS.sides)
    )
    np.testing.assert_allclose(found, truth, atol=1e-9)


def test_the_pair_potential_is_drawn(ions):
    display = CurveDisplay.from_estimator(ions)
    np.testing.assert_allclose(display.values, 0.5 / display.argument)
    assert display.ax_.get_xlabel() == "r"


def test_sums_are_stored(ions, ion_table, tmp_path):
    save(ions, tmp_path / "ions.skc")
    for copy in load(tmp_path / "ions.skc"), pickle.loads(pickle.dumps(ions)):
        assert copy.summary() == ions.summary()
        np.testing.assert_array_equal(
            copy.vector_field(ion_table[:5]), ions.vector_field(ion_table[:5])
        )


def test_point_columns_override_names_that_mislead(ion_table):
    swap = {"y0": "y1", "y1": "y0", "vy0": "vy1", "vy1": "vy0"}
    table = ion_table.rename(columns=swap)
    model = fit(
        table, point_columns=[("x0", "y1"), ("x1", "y0"), *((f"x{k}", f"y{k}") for k in (2, 3, 4))]
    )
    assert model.n_laws_ == 1 and "were taken for" not in model.summary()
    assert_proportional(model, IONS.energy.subs(swap, simultaneous=True), table)


def test_points_without_names_are_grouped_by_their_order():
    model = fit(IONS.paths(), dt=TIMES[1])
    np.testing.assert_allclose(
        model.predict(IONS.paths(2)).ravel(),
        sympy.lambdify(IONS.names, IONS.energy)(*IONS.paths(2).reshape(-1, 20).T),
    )
    assert "by their order" in " ".join(model.summary().split())


def test_masses_and_charges_are_each_body_s_own():
    system = trapped(
        5, lambda r: 1 / (2 * r), charges=[1, 2, 0.6, 1.3, 0.9], masses=[1, 1.7, 0.8, 2.4, 1.2]
    )
    model = fit(table := system.table())
    assert model.n_laws_ == 1 and "1, 1.7, 0.8, 2.4" in model.summary()
    assert_proportional(model, system.energy, table)


def test_point_vortices_have_an_energy_with_no_kinetic_part():
    def swirl(*state):
        z = np.array(state[:9]) + 1j * np.array(state[9:])
        gaps = z[:, None] - z
        velocity = (0.5j * gaps / (np.abs(gaps) ** 2 + np.eye(9)[..., None])).sum(1)
        return np.vstack([velocity.real, velocity.imag])

    rest = np.mgrid[-1:2, -1:2].ravel()
    paths = flow(swirl, rest + uniform(-0.3, 0.3, 20, 18), TIMES)
    model = fit(table_of(paths, sympy.symbols("x:9 y:9")))
    assert model.n_laws_ == 4 and "sum over 36 pairs of log(r)" in model.summary()


def test_charges_of_either_sign_are_read_off_their_products():
    charges = np.array([1, -2, 0.5, 3, -1])
    found = factorised(-4 * pdist(charges[:, None], lambda a, b: a @ b), 5)
    np.testing.assert_allclose(found / found[0], charges, rtol=0.01)  # it is only a start


@pytest.mark.parametrize("is_ring", [True, False])
def test_neighbours_are_found_whatever_the_columns_order_and_names(is_ring):
    system = chain(9, lambda d: d**2 / 2 + d**3 / 5 + d**4 / 4, lambda q: -sympy.cos(q), is_ring)
    order = np.random.default_rng(0).permutation(18)
    letters = {system.names[j]: sympy.Symbol(chr(ord("a") + k)) for k, j in enumerate(order)}
    model = fit(table := table_of(system.paths()[..., order], letters.values()))
    assert model.n_laws_ == 1 and f"sum over {8 + is_ring} bonds" in model.summary()
    assert_proportional(model, system.energy.xreplace(letters), table)


def test_a_grid_may_be_stiffer_one_way():
    q = np.reshape(sympy.symbols("q:9"), (3, 3))
    springs = (np.diff(q, axis=0) ** 2).sum() / 2 + (np.diff(q, axis=1) ** 2).sum()
    system = Mechanical([*q.ravel()], springs + sum(map(sympy.cosh, q.ravel())))
    model = fit(table := system.table())
    assert model.n_laws_ == 1 and model.summary().count("sum over 6 bonds") == 2
    assert_proportional(model, system.energy, table)


def test_a_sum_over_a_grid_is_found_under_noise():
    def advection(*u):
        return (np.roll(u, -1, 0) - np.roll(u, 2, 0)) * np.roll(u, 1, 0)

    names = sympy.symbols("u:20")
    paths = flow(advection, uniform(-1, 1, 24, 20), TIMES)
    model = fit(table_of(noisy(paths, 0.01), names), method="spectral")
    assert model.formulas_ == [sum(u**2 for u in names)]
    assert "sum over 20 sites of u**2" in model.summary()


@pytest.mark.parametrize(("n", "noise"), [(4, 0.01), (9, 0)])
def test_the_modes_of_a_weakly_damped_chain_are_no_laws(n, noise):
    system = chain(n, lambda d: d**2 / 2, lambda q: -2 * sympy.cos(q), friction=0.005)
    model = fit(table_of(noisy(system.paths(), noise), system.names), method="spectral")
    assert model.n_laws_ == 0 and model.candidates_["verdict"][0] == "approximate"


def test_many_random_walks_have_no_law():
    walks = np.random.default_rng(0).normal(size=(12, len(TIMES), 40)).cumsum(1)
    assert fit(table_of(walks, sympy.symbols("u:40")), method="spectral").n_laws_ == 0


def test_a_letter_that_the_columns_have_taken_is_primed():
    system = chain(9, lambda d: d**2 / 2, lambda q: q**4)
    names = [f"{kind}{k}" for kind in "dv" for k in range(9)]
    assert "sum over 9 bonds of d'**2/2" in fit(table_of(system.paths(), names)).summary()


def test_a_law_in_columns_is_not_read_as_one_in_members():
    problem = problem_of(IONS.paths(4))
    problem = replace(problem, formulas=(law_of(problem.sample, {(0,): 1.0, (19,): 1.0}),))
    layouts = find_layouts(*attrgetter("data", "sampling", "scaling")(problem.space.dataset), NAMES)
    problem.space.dataset = replace(problem.space.dataset, layouts=layouts)
    assert problem.kindred == problem.formulas and with_shared_terms(problem).kindred == ()

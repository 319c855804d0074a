from dataclasses import replace
from operator import attrgetter

import numpy as np
from helpers import fit, problem_of
from sites import planets, triangle

from skconserve._data.layout import find_layouts
from skconserve._kinds.kind import Search
from skconserve._kinds.table.formulas import all_formulas
from skconserve._kinds.table.sites.energy import textbook_energies
from skconserve._kinds.table.sites.weights import free_weights, tied
from skconserve._kinds.table.sites.workspace import with_shared_terms
from skconserve._kinds.table.solvers.shared import shared_laws
from skconserve._kinds.table.table import PlainTable
from skconserve._terms.function import values_of
from skconserve._terms.products import count_numbers, features_of
from skconserve._terms.totals import Weights


def summed_problem(bodies):
    """Return the search for a first law among sums, with nothing known of the masses."""
    problem = problem_of(bodies.paths)
    dataset = problem.space.dataset
    layouts = find_layouts(*attrgetter("data", "sampling", "scaling")(dataset), bodies.names)
    problem.space.dataset = replace(dataset, layouts=layouts)
    return with_shared_terms(problem)


def first_laws(bodies, n_laws):
    """Return the values of the first laws, without the long search for one more."""
    kind = problem_of(bodies.paths).search.kind
    kind = PlainTable.of(kind.dataset, bodies.names, kind.settings)
    known = [trial.candidate for trial in kind.constraints]
    for _ in range(n_laws):
        known.append(all_formulas(kind.problem(Search(kind, tuple(known))))[0].candidate)
        assert known[-1].is_conserved
    z = kind.scaling.standardise(bodies.paths.reshape(-1, len(bodies.names)))
    return np.hstack([values_of(candidate.law, z) for candidate in known[-n_laws:]])


def unexplained(laws, kept):
    """Return the largest share of a column of `laws` that is no linear function of `kept`."""
    kept = np.column_stack([np.ones(len(kept)), (kept - kept.mean(0)) / kept.std(0)])
    miss = laws - kept @ np.linalg.lstsq(kept, laws, rcond=None)[0]
    return np.max(miss.std(0) / laws.std(0))


def weights_of(found):
    return [f.numbers for f in features_of(found.terms) if isinstance(f, Weights)]


def test_planets_in_metres_keep_their_laws_with_their_masses():
    system = planets([2e-3, 4e-4])
    table = system.table.copy()
    table[[name for name in system.names if "v" not in name]] *= 3e11
    model = fit(table)
    assert unexplained(system.laws, np.asarray(model.predict(table))) < 1e-8
    assert model.summary().count("= 1, 0.002, 0.0004") == 3  # twice in the energy


def test_the_energy_of_round_orbits_is_new_beside_their_angular_momentum():
    system = planets([2e-3, 1e-5], oval=0.02)
    assert unexplained(system.laws, first_laws(system, 2)) < 1e-8


def test_a_third_axis_on_which_nothing_moves_leaves_the_bodies_as_they_are():
    system = planets([2e-3, 4e-4])
    system.paths = np.pad(system.paths, ((0, 0), (0, 0), (0, 6)))
    system.names += [f"{kind}{k}" for kind in ("z", "vz") for k in range(3)]
    assert unexplained(system.laws, first_laws(system, 2)) < 1e-8


def test_a_drifting_star_does_not_hide_the_energy_of_light_planets():
    system, masses = planets([3e-6, 1e-6], drift=0.05), np.array([1, 3e-6, 1e-6])
    momenta = masses @ system.paths.reshape(-1, 3, 4)[..., 2:]
    inner = system.laws[:, 1:] - (momenta**2).sum(1, keepdims=True) / masses.sum() / 2
    assert unexplained(inner, first_laws(system, 5)) < 1e-6


def test_the_masses_in_a_sum_over_sites_need_no_earlier_law():
    first = next(shared_laws(summed_problem(planets([2e-3, 4e-4], drift=1e-3))))
    (masses,) = weights_of(first.fit)
    np.testing.assert_allclose(masses, [1, 2e-3, 4e-4], rtol=1e-7)


def test_one_linear_fit_gives_each_spring_its_stiffness_and_its_length():
    stiffness = np.array([[0, 9, 4], [9, 0, 6], [4, 6, 0]])
    length = np.array([[0, 1, 1.1], [1, 0, 0.9], [1.1, 0.9, 0]])
    system = triangle(
        [1, 700, 3], lambda r: (stiffness * (r - length) ** 2 / 2, stiffness * (r - length))
    )
    problem = summed_problem(system)
    states = textbook_energies(problem.ground(problem.space.narrow), problem.space.words[0])
    best = tied(*min(states, key=lambda state: state[1].quotient), None)
    truth = [1, 700, 3], [9, 4, 6], [9, 4.4, 5.4]
    for found, true in zip(weights_of(best), truth, strict=True):
        np.testing.assert_allclose(found / found[0], np.divide(true, true[0]), rtol=1e-7)


def test_the_weights_of_pairs_are_tied_to_the_masses():
    problem = summed_problem(planets([2e-3, 4e-4], drift=1e-3))
    states = textbook_energies(problem.ground(problem.space.narrow), problem.space.words[0])
    best = tied(*next(state for state in states if state[1].quotient < 1e-16), None)
    assert count_numbers(best.terms) == 4  # two masses, and the coefficients of vy**2 and 1/r
    np.testing.assert_allclose(weights_of(best)[1], [2e-3, 4e-4, 8e-7], rtol=1e-7)


def test_a_pair_potential_is_named_beside_very_unequal_masses():
    system = triangle([1000, 1, 30], lambda r: (r**4 / 4 + 1 / r**2 / 2, r**3 - 1 / r**3))
    assert unexplained(system.laws, first_laws(system, 2)) < 1e-7


def test_a_weight_that_is_only_an_error_does_not_set_the_scale():
    weights = free_weights("weight pair", np.array([1e-12, -2e-12, 4, 1e-12, 6]))
    np.testing.assert_allclose(weights.numbers, [0, 0, 1, 0, 1.5], atol=1e-11)

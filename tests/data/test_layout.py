from itertools import product

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from skconserve._data.layout import sites_by_name, sites_by_order
from skconserve._data.neighbours import directions, influences, strongest_bonds, velocity_columns


@pytest.mark.parametrize(
    "pattern", ["{axis}{k}", "{axis}_{k}", "ion {k} {axis} [um]", "pos{axis}{k}", "r[{k}].{axis}"]
)
def test_columns_that_share_a_number_are_one_point(pattern):
    names = [pattern.format(axis=axis, k=k) for axis in "yx" for k in (1, 2, 10)]
    assert sites_by_name(range(6), names) == ((3, 0), (4, 1), (5, 2))


def test_columns_that_differ_only_in_an_axis_are_one_point():
    names = [f"{body}_{axis}" for body in ("sun", "earth", "moon") for axis in "xyz"]
    assert sites_by_name(range(9), names) == ((0, 1, 2), (3, 4, 5), (6, 7, 8))


def test_unrelated_names_make_no_points():
    found = sites_by_name(range(6), ["heat", "salt", "oxygen", "algae", "fish", "light"])
    assert found == tuple((j,) for j in range(6))


def test_points_are_written_one_by_one_or_axis_by_axis():
    assert sites_by_order([2, 3, 4, 5]) == [((2, 3), (4, 5)), ((2, 4), (3, 5))]
    assert sites_by_order([1, 2, 3, 4, 5]) == []


def test_a_velocity_is_told_from_its_position_by_the_sign():
    v, q, other = np.random.default_rng(0).normal(size=(3, 500))
    rates, means = np.column_stack([-q, 3 * v, q * v]), np.column_stack([v, q, other])
    assert velocity_columns(rates, means, np.zeros(3)) == {1: 0}


def test_a_force_with_no_linear_part_has_its_influence():
    x = np.random.default_rng(0).normal(size=(2000, 3))
    powers = x[..., None] ** np.arange(1, 4)
    powers -= powers.mean(0)
    np.testing.assert_allclose(influences(powers[:, 2:, 1], powers), [[0, 0, 1]], atol=0.01)


def test_bonds_are_what_stands_above_the_widest_gap():
    strength = np.random.default_rng(0).uniform(0.01, 0.02, (6, 6))
    assert strongest_bonds(strength) == []
    strength[range(5), range(1, 6)] = [1, 0.5, 2, 1, 0.7]
    assert strongest_bonds(strength) == [(k, k + 1) for k in range(5)]


@given(st.permutations(range(15)))
def test_a_grid_has_two_directions_however_its_sites_are_numbered(order):
    sites = dict(zip(order, product(range(3), range(5)), strict=True))
    steps = {(a, b): tuple(np.subtract(sites[b], sites[a])) for a, b in product(sites, repeat=2)}
    found = directions([(a, b) for (a, b), s in steps.items() if a < b and np.abs(s).sum() == 1])
    assert sorted(map(len, found)) == [10, 12]
    assert [len({steps[bond] for bond in direction}) for direction in found] == [1, 1]


@given(st.integers(4, 9).flatmap(lambda n: st.permutations(range(n))))
def test_the_bonds_of_a_ring_point_one_way_round(order):
    forward = {*zip(order, np.roll(order, 1).tolist(), strict=True)}
    (found,) = directions(sorted(tuple(sorted(bond)) for bond in forward))
    assert {*found} in (forward, {bond[::-1] for bond in forward})

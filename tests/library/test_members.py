"""One Total for every kind of members, against sums that are worked out by hand."""

from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
import sympy
import torch
from helpers import uniform

from skconserve._data.scaling import Scaling
from skconserve._io.codec import pack_state, unpack_state
from skconserve._io.module import LawModule
from skconserve._kinds.atoms import atoms as atoms_module
from skconserve._kinds.atoms.atoms import Atoms
from skconserve._kinds.grid.grid import OPEN, Axis, Grid
from skconserve._report.formulas import formula
from skconserve._terms.expansion import Expansion
from skconserve._terms.features import Identity
from skconserve._terms.formula import Formula, column_symbol, inverse, of_column, of_distance
from skconserve._terms.function import stack
from skconserve._terms.members import Members
from skconserve._terms.products import to_basis
from skconserve._terms.sites import Sites
from skconserve._terms.totals import Total, Variable, Views, monomial, repeated

N, C = 24, 24  # states, and the column of a parameter after them
A, B = map(column_symbol, range(2))
ROWS = uniform(0.5, 2.5, 3, N + 1)
SCALING = Scaling(
    np.full(N + 1, 1.5), 0.3 + np.arange(N + 1) / 9, ROWS.min(0), ROWS.max(0), N, [], []
)
NAMES = [*(f"s{k}" for k in range(N)), "c"]

GRID = Grid(("u",), np.arange(N)[None], (Axis(N, 0.5),))
U, U_X, PLACE = (Variable(GRID, k, j) for j, k in enumerate([(0, 0), (0, 1), GRID.coordinate(0)]))
ATOMS = Atoms(np.arange(N).reshape(6, 4), np.arange(6) % 2, ("A", "B"), (3.0, 3.0), 1.2)
R = Variable(ATOMS, ATOMS.distance(0, 1), 0, (0.1, 1.2))
BONDS = Sites("b", "bond", ((0, 1, 2, 3), (2, 3, 4, 5)), of_distance(sympy.sqrt, (0, 1), (2, 3)))


@dataclass(frozen=True)
class Triples(Members):
    """A newcomer's kind: each three columns in a row, with their product as the one variable."""

    size = N - 2
    states = tuple(range(N))

    def label(self, key):
        return "p"

    def view(self, x):
        product = x[:, : N - 2] * x[:, 1 : N - 1] * x[:, 2:N]
        return SimpleNamespace(variable=lambda _: product, weights=lambda _: x.new_ones(()))


def slope(x):
    k = 2j * np.pi * np.fft.rfftfreq(N, 0.5) * (np.arange(N // 2 + 1) < N // 2)
    return np.fft.irfft(k * np.fft.rfft(x[:, :N]))


def over_pairs(x, potential):
    q = x[:, :N].reshape(-1, 6, 4)[..., :2]
    r = np.linalg.norm((q[:, ::2, None] - q[:, None, 1::2] + 1.5) % 3 - 1.5, axis=3)
    c = x[:, C, None, None]
    return np.where(r < 1.2, potential(r, c) - potential(1.2, c), 0).sum((1, 2))


CASES = {
    "a density of two variables": (
        Total((U, U_X), (Formula(sympy.sqrt(1 + B**2) * A, (0, 1)),)),
        lambda x: 0.5 * np.sum(np.sqrt(1 + slope(x) ** 2) * x[:, :N], 1),
    ),
    "the place": (
        Total((U, PLACE), (Identity(0, shift=0.2), Identity(0, shift=0.2), Identity(2))),
        lambda x: 0.5 * (x[:, :N] - 0.2) ** 2 @ (0.5 * np.arange(N)),
    ),
    "a parameter in a density": (
        Total((repeated(C, 5), U), (Formula(sympy.cos(A * B), (0, 5)),)),
        lambda x: 0.5 * np.cos(x[:, :N] * x[:, [C]]).sum(1),
    ),
    "a state that all members read": (
        Total((U, repeated(3, 1)), (Identity(0), Identity(1))),
        lambda x: 0.5 * x[:, :N].sum(1) * x[:, 3],
    ),
    "no factors": (Total((U,), ()), lambda x: np.full(len(x), 12.0)),
    "a cutoff": (
        Total((R,), (of_column(inverse, 0),)),
        lambda x: over_pairs(x, lambda r, c: 1 / r),
    ),
    "a cutoff and a parameter": (
        Total((R, repeated(C, 1)), (Formula(sympy.exp(-A * B), (0, 1)), Identity(0))),
        lambda x: over_pairs(x, lambda r, c: r * np.exp(-r * c)),
    ),
    "bonds and a parameter": (
        Total((Variable(BONDS, (), 0), repeated(C, 1)), (Formula(A**B, (0, 1)),)),
        lambda x: (
            np.hypot(*np.diff(x[:, :6].T.reshape(3, 2, -1), axis=0).swapaxes(0, 1)) ** x[:, C]
        ).sum(0),
    ),
    "a new kind": (
        Total((Variable(Triples(), (), 0),), (of_column(sympy.sin, 0),)),
        lambda x: np.sin(x[:, : N - 2] * x[:, 1 : N - 1] * x[:, 2:N]).sum(1),
    ),
}


def law_of(*terms, scaling=SCALING):
    basis = to_basis([tuple(factors) for _, *factors in terms], scaling)
    return Expansion(basis, np.array([[c] for c, *_ in terms], float))


def differences(function):
    steps = 1e-6 * np.eye(N + 1)[:N]
    return np.stack([function(ROWS + h) - function(ROWS - h) for h in steps], 1) / 2e-6


@pytest.mark.parametrize("case", CASES)
def test_a_total_and_its_gradient_in_numpy_and_in_torch(case):
    total, exact = CASES[case]
    np.testing.assert_allclose(total.values(ROWS), exact(ROWS))
    np.testing.assert_allclose(Views(torch.tensor(ROWS)).total(total), exact(ROWS))

    def expected(x):
        return 3 * x[:, C] * exact(x) - x[:, 0] * (exact(x) - 0.4) / 2

    standard = replace(total, shift=0.4, size=2.0)
    law = law_of((3, Identity(C), total), (-1, Identity(0), standard))
    values, gradients = law.evaluate(SCALING.standardise(ROWS))
    np.testing.assert_allclose(values[:, 0], expected(ROWS))
    np.testing.assert_allclose(
        gradients[:, 0] / SCALING.scale[:N], differences(expected), 1e-6, 1e-6
    )

    model = SimpleNamespace(scaling=SCALING, names=NAMES, outputs=[law])
    module = LawModule(model, SimpleNamespace(inputs=range(N + 1)))
    found = module(x := torch.tensor(ROWS, requires_grad=True))[:, 0]
    np.testing.assert_allclose(found.detach(), expected(ROWS))
    slopes = torch.autograd.grad(found.sum(), x)[0][:, :N]
    np.testing.assert_allclose(slopes, differences(expected), 1e-6, 1e-6)


@pytest.mark.parametrize("case", [case for case in CASES if case != "a new kind"])
def test_a_total_is_stored(case):
    total, exact = CASES[case]
    np.testing.assert_allclose(unpack_state(pack_state(total)).values(ROWS), exact(ROWS))


def test_stored_laws_share_one_search_for_neighbours(monkeypatch):
    search, calls = atoms_module.neighbours, []
    monkeypatch.setattr(atoms_module, "neighbours", lambda *a: calls.append(1) or search(*a))
    others = Total((Variable(ATOMS, ATOMS.distance(1, 1), 0),), (Identity(0),))
    laws = unpack_state(pack_state([law_of((1, CASES["a cutoff"][0])), law_of((1, others))]))
    stack(laws, SCALING).evaluate(SCALING.standardise(ROWS))
    assert len(calls) == 1


def test_a_gap_spoils_its_row_although_it_hides_all_neighbours():
    z = SCALING.standardise(ROWS)
    z[1, 0] = np.nan
    values, gradients = law_of((1, CASES["a cutoff"][0])).evaluate(z)
    assert np.isnan(values[:, 0]).tolist() == [False, True, False]
    assert np.isnan(gradients[1]).all() and np.isfinite(gradients[[0, 2]]).all()


def test_only_a_plain_sum_of_a_linear_variable_is_linear():
    linear = [monomial(GRID, [(0, 2)]), monomial(ATOMS, [(1, 2)])]
    curved = [
        monomial(GRID, [(0, 0)] * 2),
        monomial(ATOMS, [ATOMS.squared_speed(0)]),
        monomial(ATOMS, [ATOMS.distance(0, 0)]),
        monomial(BONDS, [()]),
    ]
    assert all(law_of((2, Identity(C), total)).basis.is_linear for total in linear)
    assert not any(law_of((2, total)).basis.is_linear for total in curved)
    assert not law_of((1, *linear)).basis.is_linear


@pytest.mark.parametrize("keys", [[(0, 2), (1, 2)], [(0, 2), (0, 1, 0)]])
def test_variables_of_different_members_are_refused(keys):
    with pytest.raises(ValueError, match="do not match"):
        monomial(ATOMS, keys)


@pytest.mark.parametrize(("end_weight", "first", "extent"), [(0.5, 0, 11.5), (1.0, 0.25, 12)])
def test_the_place_runs_between_the_limits_of_the_integral(end_weight, first, extent):
    grid = replace(GRID, axes=(Axis(N, 0.5, OPEN, end_weight=end_weight),))
    law = law_of((1, monomial(grid, [grid.coordinate(0)])))
    assert grid.view(torch.tensor(ROWS)).variable(grid.coordinate(0))[0, 0] == first
    assert float(formula(law, NAMES).doit()) == extent**2 / 2
    assert law.values(SCALING.standardise(ROWS)) == pytest.approx(extent**2 / 2)

"""A box that is given as a cell."""

import pickle

import numpy as np
import pytest
from media import fit_atoms, liquid
from sklearn.base import clone

from skconserve import load, save

SIDES = np.array([3.75, 5.0, 6.25])
TURN = np.array([[0.6, 0.8, 0], [-0.8, 0.6, 0], [0, 0, 1]])


@pytest.fixture(scope="module")
def rows():
    """A cubic liquid, stretched so that each axis has a side of its own."""
    table, side = liquid(0, side=3, axes=3, rows=20)
    return table * np.tile(SIDES / side, 2 * 27)


CELLS = {
    "ASE": lambda: pytest.importorskip("ase.cell").Cell.fromcellpar([*SIDES, 90, 90, 90]),
    "rounded": lambda: np.diag(SIDES) + 2e-7 * np.tri(3, k=-1),
    "reordered": lambda: np.diag(SIDES * [1, -1, 1])[[2, 0, 1]].tolist(),
}


@pytest.mark.parametrize("kind", CELLS)
def test_a_rectangular_cell_is_its_sides(rows, kind, tmp_path):
    cell = CELLS[kind]()
    model = fit_atoms(rows, box=cell)
    save(model, tmp_path / "model")
    for twin in load(tmp_path / "model"), pickle.loads(pickle.dumps(model)), clone(model):
        np.testing.assert_array_equal(twin.box, cell)
        assert twin.fit(rows)._result.model.dynamics.atoms.box == tuple(SIDES)
    assert model.box is cell and model.n_laws_ == 3 and "box=" in repr(model)


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (np.diag(SIDES) + 0.01 * np.eye(3, k=-2), "skewed"),
        (1e-10 * np.array([[4, 0], [2, 4]]), "skewed"),
        (np.diag(SIDES) @ TURN, "turned"),
        (np.zeros((3, 3)), "no volume"),
        (np.diag([4, 4, 0]), "no volume"),
        ([[4, 0], [2, 0]], "no volume"),
        (np.diag([4, np.nan]), "finite square matrix"),
        (np.ones((2, 3)), "finite square matrix"),
        ([np.eye(3)] * 3, "finite square matrix"),
    ],
)
def test_any_other_cell_is_refused_before_the_rows_are_read(rows, cell, message):
    with pytest.raises(ValueError, match=message):
        fit_atoms(rows * np.nan, box=cell)

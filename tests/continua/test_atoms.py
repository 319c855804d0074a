"""Liquids in periodic boxes, and rotors."""

import numpy as np
import pytest
import sympy
import torch
from helpers import fit, flow, uniform
from media import DEPTHS, fit_atoms, liquid, repulsion

from skconserve import load, plotting, save
from skconserve._kinds.atoms import grouping

KINDS = np.arange(25) % 2
LABELS = np.array(["Ar", "K$r"])[KINDS].tolist()


@pytest.fixture(scope="module")
def tables():
    return [liquid(seed, species=KINDS)[0] for seed in range(3)]


@pytest.fixture(scope="module")
def mixture(tables):
    return fit_atoms(tables, box=6.25, species=LABELS)


@pytest.fixture(scope="module")
def pure():
    return liquid(0)[0]


def test_a_mixture_has_its_masses_and_a_potential_for_each_pair_of_species(mixture):
    assert mixture.n_laws_ == 3 and "of vx + sum over 12 atoms (K$r) of 1.8*vx" in mixture.summary()
    assert all(law.has(sympy.Sum) for law in mixture.formulas_) and mixture.equations_ is None
    ax = None
    for curve, depth in enumerate(DEPTHS[np.triu_indices(2)]):
        display = plotting.CurveDisplay.from_estimator(mixture, law=2, curve=curve, ax=ax)
        ax, at = display.ax_, (display.argument > 0.9) & (display.argument < 3)
        misses = display.values[at] - depth * repulsion(display.argument[at])
        assert np.ptp(misses) < 5e-3
    assert [text.get_text() for text in ax.get_legend().texts][1] == r"Ar-K\$r pairs"
    plotting.plot_overview(mixture).canvas.draw()
    assert r"\text{Ar-K\$r pairs}" in mixture.latex()[2]


def test_a_simulation_follows_a_fresh_run_across_the_walls(mixture, tmp_path):
    truth = liquid(7, species=KINDS, rows=11)[0].to_numpy()
    save(mixture, tmp_path / "model")
    path = load(tmp_path / "model").simulate(truth[0], [0, 0.2, 0.4])
    assert np.abs((path - truth[::5] + 3.125) % 6.25 - 3.125).max() < 0.03
    np.testing.assert_allclose(mixture.predict(path), mixture.predict(truth[[0] * 3]), atol=1e-9)
    np.testing.assert_allclose(mixture.to_torch()(torch.tensor(path)), mixture.predict(path))


def test_a_heated_run_is_named(mixture, tables):
    heated = liquid(5, species=KINDS, thermostat=lambda v, _: v * (1 + 3e-5))[0]
    holds = mixture.check([tables[0], liquid(6, species=KINDS)[0], heated])["holds"].reshape(3, 3)
    assert holds[:2].all() and not holds[2, 2]


@pytest.mark.parametrize("way", ["blocks", "axes", "unwrapped", "momenta", "points"])
def test_any_usual_layout_gives_the_same_energy(pure, way):
    cube, options = pure.to_numpy().reshape(len(pure), 25, 4).copy(), {}
    if way == "unwrapped":
        cube[..., :2] = np.unwrap(cube[..., :2], period=6.25, axis=0)
    cube[..., 2:] *= 7 if way == "momenta" else 1
    rows = cube.transpose(0, 2, 1) if way == "axes" else cube
    rows = np.stack(np.split(cube, 2, axis=2), axis=1) if way == "blocks" else rows
    if way == "points":
        options["point_columns"] = np.arange(100).reshape(25, 4)[:, :2].tolist()
    model = fit_atoms(rows := rows.reshape(len(pure), -1), box=6.25, **options)
    assert model.n_laws_ == 3 and model._result.model.field_error < 0.01
    assert model.predict(rows)[:, 2].std() < 1e-3 * (cube[..., 2:] ** 2 / 2).sum((1, 2)).std()


def test_far_pairs_are_left_out_among_many_atoms(monkeypatch):
    monkeypatch.setattr(grouping, "NEIGHBOURS", 24)
    table, box = liquid(0, side=8)
    model = fit_atoms(table, box=box)
    assert model.n_laws_ == 3 and "further apart than 2." in model.summary()


def test_a_trapped_cluster_has_its_energy_and_no_momentum():
    model = fit_atoms([liquid(seed, periodic=False)[0] for seed in range(2)], species=[0] * 25)
    found = dict(
        zip(map(str, model.coefficients_["term"]), model.coefficients_["value"], strict=True)
    )
    assert model.n_laws_ == 1
    assert found["sum over 25 atoms of x**2"] == pytest.approx(0.15, rel=0.01)
    assert model.candidates_["drift"][0] < 1e-3


@pytest.mark.parametrize(
    "thermostat",
    [
        lambda v, rng: v * (1 - 4e-4) + np.sqrt(8e-4) * rng.normal(size=v.shape),
        lambda v, _: v * (1 + 0.002 * (1.2 / np.mean(v**2) - 1)),
        lambda v, _: v * (1 - 2e-5),
    ],
    ids=["Langevin", "Berendsen", "friction"],
)
def test_a_thermostat_leaves_no_law(thermostat):
    tables = [liquid(seed, thermostat=thermostat)[0] for seed in range(2)]
    assert fit_atoms(tables, box=6.25).n_laws_ == 0


def test_a_thermostat_that_spares_the_momenta_leaves_just_those():
    model = fit_atoms(liquid(0, thermostat=lambda v, _: v - 2e-4 * (v - v.mean(0)))[0], box=6.25)
    assert model.n_laws_ == 2 and "v**2" not in str(model.formulas_)


def test_too_few_rows_for_the_potentials_are_told(pure):
    assert "potentials need" in " ".join(fit_atoms(pure[:30], box=6.25).summary().split())


def test_wrapped_positions_without_a_box_are_told_of_it():
    with pytest.warns(UserWarning, match="periodic box, give its sides as box"):
        fit_atoms(liquid(0, side=2, axes=3)[0], degree=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"box": 7.5}, "jump by about 6.2"),
        ({"box": 5.0}, "jump by about 6.2"),
        ({"box": [6.25] * 3}, "one for each of 2 axes"),
        ({"box": -1}, "box must be a positive number"),
        ({"box": 6.25, "species": ["Ar"] * 24}, "24 labels, but X has 25 atoms"),
        ({"box": 6.25, "species": "Ar"}, "a label for each atom"),
        ({"box": 6.25, "species": list(range(25))}, "limit is 8"),
    ],
)
def test_a_wrong_declaration_is_named(pure, options, message):
    with pytest.raises(ValueError, match=message):
        fit_atoms(pure, **options)


def test_a_box_that_is_too_small_for_unwrapped_positions_is_refused(pure):
    with pytest.raises(ValueError, match="does not fit the positions"):
        fit_atoms(pure.apply(np.unwrap, period=6.25), box=4.6)


def test_too_many_atoms_and_stray_columns_are_refused(pure):
    with pytest.raises(ValueError, match="limit is 2000"):
        fit_atoms(uniform(0, 1, 8, 6 * 2001), box=[1, 1, 1])
    with pytest.raises(ValueError, match="do not make up atoms"):
        fit_atoms(pure.assign(pressure=1.0), box=6.25)


@pytest.mark.parametrize("is_wrapped", [False, True])
def test_a_ring_of_spinning_rotors_has_its_energy(is_wrapped):
    def field(*state):
        q, v = np.split(np.array(state), 2)
        torque = 1.3 * (np.sin(np.roll(q, 1, 0) - q) + np.sin(np.roll(q, -1, 0) - q))
        return *v, *(torque - 0.6 * np.sin(q))

    paths = flow(field, uniform(-2, 4, 8, 12), np.linspace(0, 15, 200))
    paths += 0.002 * np.random.default_rng(0).normal(size=paths.shape)
    if is_wrapped:
        paths[..., :6] %= 2 * np.pi
    model = fit(paths, angle_columns=list(range(6 * is_wrapped)))
    assert model.n_laws_ == 1 and "over 6 bonds of" in model.summary()
    assert sorted(model.coefficients_["value"][:3])[:2] == pytest.approx([-1.3, -0.6], rel=0.01)

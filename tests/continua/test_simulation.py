"""Fields and atoms at work: fine grids, the stated match, and what a simulation warns of."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sympy
import torch
from media import LENGTH, evolved, fit_atoms, fit_fields, kdv, liquid, slope, smooth, wave_numbers

from skconserve import ConservationLawDiscoverer, ExtrapolationWarning
from skconserve._data.trajectories import Trajectories
from skconserve._kinds.atoms.atoms import Atoms
from skconserve._kinds.atoms.motion import Verlet
from skconserve._kinds.atoms.paces import paces, step_weights
from skconserve._kinds.grid import grid as g
from skconserve._kinds.grid.lawson import symbol
from skconserve._kinds.grid.mesh import coarsened, resampled
from skconserve._terms.formula import Formula
from skconserve._terms.whole import Whole, unwrapped

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DT = 4 / 60


def refined(u, n, modes=32):
    return np.fft.irfft(np.fft.rfft(u, norm="forward")[..., :modes], n, norm="forward")


def noisy(u, level):
    return u + level * u.std() * np.random.default_rng(0).normal(size=u.shape)


def share(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def stated(model):
    return float(re.search(r"rates to (\S+) of", " ".join(model.summary().split()))[1])


def rod(n, modes, wave, rows=40):
    """Return the rows and the rates of u_t = 0.4 u_xx on the unit interval, 0.002 apart."""
    decay, t = 0.4 * (np.pi * modes) ** 2, 0.002 * np.arange(rows)
    sizes = np.random.default_rng(1).normal(size=len(modes)) * np.exp(-np.outer(t, decay))
    shapes = wave(np.pi * np.outer(modes, np.linspace(0, 1, n)))
    return sizes @ shapes, -(sizes * decay) @ shapes


@pytest.fixture(scope="module")
def wave():
    return kdv(0, size=0.3)


def test_a_fine_grid_has_exact_gradients_rates_and_paths(wave):
    rows = refined(wave, 60_000, 48)
    model, rates = fit_fields([rows]), -1.3 * slope(wave**2) - 0.37 * slope(wave, 3)
    assert share(model.vector_field(rows[:2]), refined(rates[:2], 60_000, 48)) < 1e-5
    coarse = fit_fields([wave]).gradient(wave[:2])
    assert coarse.shape[1] == model.n_laws_ == 4
    assert share(model.gradient(rows[:2])[..., ::625] * 625, coarse) < 1e-5
    np.testing.assert_allclose(model.simulate(rows[0], DT * np.arange(8)), rows[:8], atol=1e-6)


@pytest.mark.parametrize(
    ("spoilt", "within"),
    [(lambda u: u, 1e-5), (np.float32, 1e-4), (lambda u: u.round(3), 0.1)],
    ids=["double", "single", "rounded"],
)
def test_fourth_derivatives_on_a_fine_grid_leave_out_rounding(spoilt, within):
    (k,), start = wave_numbers((96,)), np.fft.fft(smooth((96,), 0))
    growth = 0.3 * k**2 - 0.6 * k**4
    modes = start * np.exp(np.outer(DT * np.arange(24), growth))
    rows, rates = (refined(np.fft.ifft(w).real, 70_000) for w in (modes, modes * growth))
    model = fit_fields([seen := spoilt(rows)], degree=1)
    assert share(model.vector_field(seen[8:12]), rates[8:12]) < within and stated(model) < within
    assert share(model.simulate(seen[0], [0, 20 * DT])[1], rows[20]) < within / 10


@pytest.mark.parametrize(
    ("ends", "noise", "within"), [(np.cos, 0, 1e-5), (np.sin, 0, 1e-5), (np.sin, 0.003, 1e-3)]
)
def test_a_finely_gridded_rod_is_simulated(ends, noise, within):
    rows, _ = rod(20_000, np.arange(1, 5), ends)
    model = fit_fields([seen := noisy(rows, noise)], dt=0.002, spacing=1 / 19_999, degree=1)
    assert "do not join" in model.summary()
    assert share(model.simulate(seen[0], [0, 0.02])[1], rows[10]) < within


def test_ends_that_a_simulation_cannot_follow_are_warned_of():
    rows, rates = rod(48, np.arange(4) + 0.5, np.sin)  # one end is held, and the other sealed
    model = fit_fields([rows], dt=0.002, spacing=1 / 47, degree=1)
    assert share(model.vector_field(rows), rates) < 1e-4
    with pytest.warns(UserWarning, match="Along x the data's ends were neither"):
        model.simulate(rows[0], [0, 1e-5])


def test_the_mesh_follows_a_front_that_forms_and_fades_between_two_outputs():
    def solution(t, x, viscosity=0.06):
        """Burgers's, from a sine, by the transform of Cole and Hopf."""
        y = np.linspace(-LENGTH, 2 * LENGTH, 6000)[:, None]
        cost = (x - y) ** 2 / (2 * t) - np.cos(2 * np.pi * y / LENGTH) * LENGTH / (2 * np.pi)
        weights = np.exp(-(cost - cost.min(0)) / (2 * viscosity))
        return np.sum(weights * (x - y) / t, 0) / weights.sum(0)

    gentle = evolved(lambda u: -slope(u**2) / 2 + 0.06 * slope(u, 2), smooth((96,), 0, 0.05))
    model, x = fit_fields([refined(gentle, 4096)], degree=1), np.arange(4096) * LENGTH / 4096
    path = model.simulate(np.sin(2 * np.pi * x / LENGTH), [0, 12])
    np.testing.assert_allclose(path[1, ::32], solution(12, x[::32]), atol=1e-4)


def test_the_mesh_sees_harmonics_that_skip_its_finest_modes():
    def rate(u):
        return 0.05 * slope(u, 2) - u**3

    model = fit_fields([refined(evolved(rate, smooth((128,), 0, 0.3)), 2048, 64)], degree=1)
    start = 0.5 * np.sin(2 * np.pi * 31 * np.arange(512) / 512)
    end = model.simulate(refined(start, 2048), [0, 0.1])[1]
    np.testing.assert_allclose(end[::4], evolved(rate, start, 0.1, 2)[1], atol=1e-5)


def test_a_shock_that_the_grid_cannot_hold_is_warned_of():
    gentle = evolved(lambda u: -slope(u**2) / 2, smooth((96,), 0, 0.05))
    model, start = fit_fields([gentle], degree=1), smooth((96,), 1, 0.4)
    model.simulate(start, [0, 0.5])
    with pytest.warns(ExtrapolationWarning, match="from t = 15 on: .* too sharp for its grid"):
        model.simulate(start, [0, 0.5, 15])


def test_growth_far_beyond_the_data_is_warned_of():
    rows = evolved(lambda u: 0.3 * u + 0.1 * slope(u, 2), smooth((32,), 0))
    with pytest.warns(ExtrapolationWarning, match="from t = 30 on: it has grown far beyond"):
        fit_fields([rows], degree=1).simulate(rows[0], [0, 4, 30])


def test_a_law_that_bends_the_path_is_warned_of():
    rows = evolved(lambda u: 0.3 * slope(u, 2) - 0.2 * u, 1 + smooth((32,), 0))
    with pytest.warns(ExtrapolationWarning, match="do not keep the laws"):
        fit_fields([rows], degree=1, n_laws=1).simulate(rows[0], [0, 2])


@pytest.mark.parametrize("noise", [0.001, 0.01])
def test_the_stated_match_is_that_of_vector_field(wave, noise):
    model = fit_fields([seen := noisy(wave, noise)])
    miss = share(model.vector_field(seen), -1.3 * slope(wave**2) - 0.37 * slope(wave, 3))
    assert 0.8 * miss < stated(model) < 2 * miss


def test_noise_between_close_rows_is_not_held_against_the_equation():
    (k,), t = wave_numbers((64,)), np.arange(400) / 200
    rows = np.fft.ifft(np.fft.fft(smooth((64,), 0)) * np.exp(np.outer(t, -0.5 * k**2))).real
    model = fit_fields([noisy(rows, 0.003)], dt=t[1], degree=1)
    assert share(np.gradient(noisy(rows, 0.003), t, axis=0), 0.5 * slope(rows, 2)) > 3
    assert stated(model) < 0.1


def test_an_equation_is_borne_out_by_paths_where_noise_spoils_its_rates():
    rows, rates = rod(64, np.arange(1, 6), np.cos, 80)
    model = fit_fields([seen := noisy(rows, 0.02)], dt=0.002, spacing=1 / 63, degree=1)
    text = " ".join(model.summary().split())
    assert "Short simulations match" in text and "do not rely" not in text
    assert share(model.simulate(seen[0], [0, 0.04])[1], rows[20]) < 0.02
    assert share(model.vector_field(rows), rates) < 0.1
    with pytest.warns(UserWarning, match="pass smoother states"):
        assert share(model.vector_field(seen), rates) == pytest.approx(stated(model), rel=0.5)


@pytest.mark.parametrize(
    ("declared", "advice"),
    [
        (np.arange(560).reshape(20, 28), r"columns in the shape \(28, 20\)"),
        (np.arange(560).reshape(20, 28).T, r"order of the table, in the shape \(28, 20\)"),
    ],
)
def test_a_grid_in_the_wrong_shape_is_told_the_right_one(declared, advice):
    p, q = wave_numbers((28, 20))
    modes = np.fft.fft2(smooth((28, 20), 0, width=0.5))
    decay = np.exp(np.multiply.outer(DT * np.arange(30), 0.4j * p - 0.3 * p**2 - 0.1 * q**2))
    rows = np.fft.ifft2(modes * decay).real.reshape(30, -1)
    model = ConservationLawDiscoverer(dt=DT, grid_columns={"u": declared}, degree=1)
    with pytest.warns(UserWarning, match=advice):
        model.fit(rows)
    assert "could not be learned" in model.summary() and "du/dt" not in model.summary()
    with pytest.warns(UserWarning, match="do not rely on vector_field"):
        model.vector_field(rows)
    model.set_params(grid_columns={"u": np.arange(560).reshape(28, 20).T}).fit(rows)
    assert stated(model) < 1e-6


def test_names_that_are_sorted_as_text_are_told_of(wave):
    names = [f"u{k}" for k in range(96)]
    model = ConservationLawDiscoverer(dt=DT, grid_columns={"u": sorted(names)}, degree=1)
    with pytest.warns(UserWarning, match="numbers in their names, with 2 before 10"):
        model.fit(pd.DataFrame(wave, columns=names)[sorted(names)])
    assert "The field jumps" in model.summary() and "could not be learned" in model.summary()


def test_runs_of_one_row_are_warned_of(wave):
    model = ConservationLawDiscoverer(dt=DT, grid_columns={"u": range(96)}, degree=1)
    with pytest.warns(UserWarning, match="2 runs of one row show no motion"):
        model.fit([wave, wave[:1], wave[5:6]])
    assert "from 1 run" in model.summary() and "runs of one row" in model.summary()


def test_a_name_that_is_undefined_on_some_rows_is_passed_over(monkeypatch):
    asked = []

    def spelled(name, form, *_):
        asked.append(form)
        return [(Formula(sympy.sqrt(form.formula), form.places),)]

    def rate(w):
        return w[1], 1.7 * slope(w[0], 2) - 0.8 * np.sin(w[0])

    starts = (np.array([smooth((64,), seed, 1.5), smooth((64,), seed + 50)]) for seed in range(3))
    runs, texts = [evolved(rate, start) for start in starts], []
    for name, stand_in in [
        ("_solve.naming.curves.spelled", spelled),
        ("_kinds.sums.search.named", lambda free, _: free),
    ]:
        monkeypatch.setattr(f"skconserve.{name}", stand_in)
        model = fit_fields(runs, ["u", "v"])
        texts.append((model.formulas_, model.candidates_["verdict"].tolist()))
    assert asked and texts[0] == texts[1]


def test_pure_noise_has_no_law_and_no_equation():
    model = fit_fields([np.random.default_rng(0).normal(size=(40, 256))])
    assert model.n_laws_ == 0 and "could not be learned" in model.summary()


def test_densities_that_would_overflow_are_left_out(wave):
    model = fit_fields([1e28 * wave])
    assert model.n_laws_ == 3 and "up to the order 5" in model.summary()


def test_a_constant_field_changes_nothing_for_the_other(wave):
    model = fit_fields([rows := np.stack([wave, 0 * wave + 3], 1)], ["u", "c"])
    assert share(model.simulate(rows[0].ravel(), [0, DT])[1, :96], wave[1]) < 1e-5


@pytest.mark.parametrize("node", [sympy.Integral, sympy.Sum, lambda f, x: sympy.Lambda(x[0], f)])
def test_whole_parts_are_unwrapped_inside_any_node(node):
    u, x = sympy.symbols("u x")
    found = unwrapped(node(3 * sympy.exp(Whole(u - 900.5)), (x, 0, 2)))
    assert not found.has(Whole) and [e.args[0] for e in found.atoms(sympy.exp)] == [u - 900.5]


def test_odd_derivatives_of_the_nyquist_mode_vanish():
    axis, modes = g.Axis(8, np.pi / 4), np.array([3, 4, -4])
    np.testing.assert_allclose(symbol(axis, modes, 3), [-27j, 0, 0], atol=1e-12)
    np.testing.assert_allclose(symbol(axis, modes, 2), [-9, -16, -16], atol=1e-12)


def test_a_wide_stencil_is_exact_for_a_polynomial():
    x = torch.linspace(0, 1, 2001, dtype=torch.float64)
    found = g.Axis(2001, 5e-4, g.OPEN, reach=300).derivative(x**7, 3, 0)
    np.testing.assert_allclose(found, 210 * x**4, atol=1e-6)


@pytest.mark.parametrize(("end_weight", "offset"), [(0.5, 0), (1.0, 0.5)])
def test_a_mesh_keeps_the_places_of_the_walls(end_weight, offset):
    fine = g.Axis(300, 0.01, g.MIRRORED, end_weight=end_weight)
    few = coarsened(fine, 20)
    x, y = ((np.arange(axis.length) + offset) * axis.spacing for axis in (fine, few))
    np.testing.assert_allclose(resampled(x[None, None] ** 5, [fine], [few])[0, 0], y**5, atol=1e-9)


def test_step_weights_are_exact_at_uneven_times():
    t = np.array([[0, 0.3, 0.5, 1.1]])
    assert step_weights(t)[0] @ t[0] ** 3 == pytest.approx((0.5**4 - 0.3**4) / 4)


@pytest.mark.parametrize("frequency", [1e-9, 2.0])
@pytest.mark.parametrize("unit", [1, 0.99, 40])
def test_atoms_that_fly_free_or_share_one_frequency_have_their_unit(frequency, unit):
    t, (x, v) = np.arange(50) / 25, np.random.default_rng(0).normal(size=(2, 6))
    cos, sin = (f(frequency * t)[:, None] for f in (np.cos, np.sin))
    rows = np.hstack([x * cos + v * sin / frequency, unit * (v * cos - frequency * x * sin)])
    data = Trajectories(rows, t, np.zeros(50, int), np.arange(50), np.zeros(1), 12)
    atoms = Atoms(np.arange(12).reshape(2, 6).T, np.zeros(6, int), ("",), ())
    assert paces(atoms, data)[0] * unit == pytest.approx(1, abs=0 if unit == 1 else 1e-3)


KINDS = np.arange(16) % 2


@pytest.fixture(scope="module")
def atoms():
    """The shape is (rows, atoms, positions and velocities), in a box of 5."""
    return liquid(0, side=4, species=KINDS, rows=900)[0].to_numpy().reshape(900, 16, 4)


def fit_cube(cube, every=1, **options):
    rows = cube[::every].reshape(len(cube[::every]), -1)
    return fit_atoms(rows, dt=0.04 * every, box=[5, 5], species=KINDS.tolist(), **options)


@pytest.mark.parametrize(("units", "every"), [((1, 1), 3), ((1.02, 1.02), 1), ((1, 0.99), 2)])
def test_each_species_has_the_unit_of_its_velocities(atoms, units, every):
    factors = np.ones((16, 4))
    factors[:, 2:] = np.array(units)[KINDS, None]
    model = fit_cube((cube := atoms * factors)[: 300 * every], every)
    found = model.vector_field(cube[0].reshape(1, -1)).reshape(16, 4)[:2, 0] / cube[0, :2, 2]
    for pace, unit in zip(found, units, strict=True):
        assert pace * unit == pytest.approx(1, abs=1e-12 if unit == 1 else 3e-4)
    assert ("Positions change at" in model.summary()) == (units != (1, 1))
    end = model.simulate(cube[0].ravel(), [0, 0.4])[1].reshape(16, 4)
    assert share(end[:, 2:], cube[10, :, 2:]) < 2e-3


def test_atoms_on_rows_too_far_apart_for_rates_are_not_called_unreliable(atoms):
    model = fit_cube(atoms, 7)
    assert stated(model) > 0.3 and "Short simulations match" in " ".join(model.summary().split())
    end = model.simulate(atoms[0].ravel(), [0, 0.4])[1].reshape(16, 4)
    assert share(end[:, 2:], atoms[10, :, 2:]) < 0.05 and "Positions change" not in model.summary()
    model.vector_field(atoms[0].reshape(1, -1))
    assert pickle.loads(pickle.dumps(model)).summary() == model.summary()


def test_atoms_whose_energy_jumps_are_seen(atoms):
    motion, start = fit_cube(atoms[:200])._result.model.dynamics, atoms[0].reshape(1, -1)
    doubts = []
    for step in (motion.step, 0.25):
        verlet = Verlet(replace(motion, step=step), start)
        doubts.append(verlet.doubt(verlet.advance(start, 1.0, lambda _: np.zeros((1, 0)))))
    assert doubts[0] is None and "too steep" in doubts[1]

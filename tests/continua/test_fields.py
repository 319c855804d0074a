"""Conserved densities, and the equations that keep them."""

import pickle

import numpy as np
import pandas as pd
import pytest
import sympy
import torch
from helpers import finite_differences, fit
from media import LENGTH, evolved, fit_fields, flat, kdv, slope, smooth
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, KFold

from skconserve import ConservationLawDiscoverer, FirstIntegralRegressor, load, plotting, save
from skconserve._kinds.grid.chance import count_swings

u, v, u_x, u_xx, u_xxx = sympy.symbols("u v u_x u_xx u_xxx")


def densities(model):
    return [law.function.n(3) for law in model.formulas_]


def assert_close(found, expected, rel=2e-3):
    found, expected = (e.as_coefficients_dict() for e in (found, expected))
    assert found.keys() == expected.keys()
    assert [float(found[k]) for k in expected] == pytest.approx(
        [*map(float, expected.values())], rel
    )


def with_noise(runs, level):
    return runs + level * np.std(runs) * np.random.default_rng(0).normal(size=np.shape(runs))


@pytest.fixture(scope="module")
def runs():
    return np.array([kdv(seed) for seed in range(4)])


@pytest.fixture(scope="module")
def waves(runs):
    return fit_fields(runs)


@pytest.mark.parametrize(("n_runs", "noise"), [(4, 0), (1, 0), (4, 0.005)])
def test_kdv_has_its_first_laws_and_its_equation(runs, n_runs, noise):
    model = fit_fields(with_noise(runs[:n_runs], noise))
    mass, momentum, energy, *more = (law.function for law in model.formulas_)
    assert (mass, momentum) == (u, u**2) and len(more) <= 1
    assert_close(energy, u**3 - 3 * 0.37 / 2.6 * u_x**2, 5e-3)
    assert_close(model.equations_[0], -2.6 * u * u_x - 0.37 * u_xxx, 0.02)
    assert model.formulas_[0] == sympy.Integral(u, (sympy.Symbol("x"), 0, 24))
    assert "Along x the ends join." in model.summary()


def test_the_laws_at_work(waves, runs):
    rows = runs[:, 7]
    np.testing.assert_allclose(waves.predict(rows)[:, 1], np.sum(rows**2, axis=1) * LENGTH / 96)
    np.testing.assert_allclose(
        waves.gradient(rows), finite_differences(waves.predict, rows, 96), atol=1e-6
    )
    np.testing.assert_allclose(waves.to_torch()(torch.tensor(rows)), waves.predict(rows))
    assert torch.autograd.gradgradcheck(
        waves.to_torch(), torch.tensor(rows[0], requires_grad=True), fast_mode=True
    )
    assert waves.latex()[1] == r"\int u^{2}\,\mathrm{d}x" and "up to the order 6" in waves.summary()
    assert (
        "\N{INTEGRAL}" in waves._repr_html_() and len(plotting.plot_overview(waves, runs).axes) == 4
    )
    assert waves.coefficients_["term"][3] == u_x**2 and waves.score(runs) > 3.9 / 95
    report = waves.check([runs[0], kdv(1, viscosity=0.01)])
    assert report["holds"].tolist() == [True] * 5 + [False] * 3


def test_a_simulation_follows_a_fresh_run_and_keeps_the_laws(waves):
    truth, t = kdv(9, size=0.3)[:31:10], np.arange(4) * 40 / 60
    path = waves.simulate(truth[0], t)
    np.testing.assert_allclose(path, truth, atol=1e-4)
    np.testing.assert_allclose(waves.predict(path), waves.predict(truth[[0] * 4]), rtol=1e-11)
    np.testing.assert_allclose(waves.simulate(path[-1], t[::-1])[-1], truth[0], atol=1e-4)
    expected = -1.3 * slope(truth**2) - 0.37 * slope(truth, 3)
    np.testing.assert_allclose(waves.vector_field(truth), expected, atol=1e-4)


def test_a_model_is_stored_cloned_and_searched(waves, runs, tmp_path):
    save(waves, tmp_path / "model")
    for other in load(tmp_path / "model"), pickle.loads(pickle.dumps(waves)):
        assert (other.summary(), other.formulas_) == (waves.summary(), waves.formulas_)
        np.testing.assert_array_equal(
            other.simulate(runs[0, 0], [0, 0.1]), waves.simulate(runs[0, 0], [0, 0.1])
        )
    search = GridSearchCV(clone(waves).set_params(n_jobs=2), {"degree": [1, 3]}, cv=KFold(2)).fit(
        runs
    )
    assert search.best_params_ == {"degree": 3}


def test_a_regressor_gives_a_law_in_the_user_s_units(waves, runs):
    options = {k: value for k, value in waves.get_params().items() if k != "n_laws"}
    more = np.concatenate([runs, runs[:, ::-1, ::-1]])
    target = 3 * np.sum(more**2, axis=2).ravel()
    assert FirstIntegralRegressor(**options).fit(more, target).score(more, target) > 0.999


def test_viscosity_leaves_the_mass():
    model = fit_fields(with_noise([kdv(seed, viscosity=0.01) for seed in range(4)], 0.002))
    assert densities(model) == [u] and model.equations_[0].coeff(u_xx) == pytest.approx(
        0.01, rel=0.1
    )


@pytest.mark.parametrize("friction", [0, 0.02])
def test_sine_gordon_has_a_named_curve_unless_it_is_damped(friction):
    def rate(w):
        return w[1], 1.7 * slope(w[0], 2) - 0.8 * np.sin(w[0]) - friction * w[1]

    starts = ([smooth((96,), seed, 1.5), smooth((96,), seed + 50)] for seed in range(3))
    model = fit_fields([evolved(rate, np.array(start)) for start in starts], ["u", "v"])
    assert model.n_laws_ == 2 * (not friction)
    if not friction:
        assert_close(model.formulas_[1].function, v**2 / 2 + 0.85 * u_x**2 - 0.8 * sympy.cos(u))
        assert_close(model.equations_[1], 1.7 * u_xx - 0.8 * sympy.sin(u))


@pytest.mark.parametrize("shape", [(40, 48), (12, 12, 12)])
def test_a_complex_field_in_several_dimensions(shape):
    def rate(w):
        return 1j * (0.7 * sum(slope(w, 2, axis) for axis in range(w.ndim)) - abs(w) ** 2 * w)

    width = 0.3 if len(shape) == 2 else 0.15
    starts = (
        smooth(shape, s, 0.5, width) + 1j * smooth(shape, s + 9, 0.5, width) for s in range(2)
    )
    runs = [evolved(rate, start, 3 if len(shape) == 2 else 1.5, 46) for start in starts]
    model = fit_fields(runs, dt=1 / 15 / (len(shape) - 1), spacing=[LENGTH / n for n in shape])
    re, im = sympy.symbols("u_re u_im")
    assert model.formulas_[0].function == re**2 + im**2 and len(model.formulas_[0].limits) == len(
        shape
    )
    if len(shape) == 2:
        assert model.n_laws_ == 4
        path = model.simulate(runs[0][0].ravel(), [0, 1])
        np.testing.assert_allclose(path[1], runs[0][15].ravel(), atol=1e-3)


def test_a_coarse_grid_is_not_taken_for_a_noisy_one():
    phases = (
        np.random.default_rng(0).uniform(0, 7, 32)
        + np.linspace(0, 2, 40)[:, None] * np.arange(32) / 30
    )
    assert not fit_fields([smooth((32,), 0) + 0.01 * np.cos(phases)]).noise_.any()


def test_a_string_between_walls():
    k, x, t = np.pi * np.arange(1, 7) / LENGTH, np.linspace(0, LENGTH, 81), np.linspace(0, 12, 61)
    rng, shapes = np.random.default_rng(0), np.sin(np.outer(k, x))
    modes = rng.normal(size=(4, 1, 6, 2)) @ [1, 1j] * np.exp(1.3j * np.outer(t, k))
    runs = np.stack([modes.real @ shapes, (1.3j * k * modes).real @ shapes], axis=2)
    model = fit_fields(runs, ["u", "v"], dt=0.2, spacing=0.3)
    assert_close(model.formulas_[0].function, v**2 + 1.69 * u_x**2)
    assert "do not join" in model.summary()
    np.testing.assert_allclose(
        model.simulate(runs[0, 0].ravel(), t[::20]), flat(runs)[0, ::20], atol=1e-4
    )


def test_a_last_point_that_repeats_the_first_counts_once(runs):
    model = fit_fields(np.dstack([runs, runs[..., :1]]), spacing=LENGTH / 96)
    assert model.n_laws_ == 4 and "repeated" in model.summary()
    assert model.predict(np.ones((1, 97)))[0, 0] == pytest.approx(LENGTH)


@pytest.mark.parametrize("noise", [0, 0.01])
def test_two_solitons_give_no_law_that_only_their_own_shapes_keep(noise):
    x, t, k = np.arange(256) / 4 - 32, np.linspace(0, 20, 161)[:, None], np.array([1, 0.7])
    a, b = (np.exp(n * (x + start - n**2 * t)) for n, start in zip(k, (18, 12), strict=True))
    both = a * b * (np.diff(k) / k.sum()) ** 2
    f, first, second = (
        0**n + k[0] ** n * a + k[1] ** n * b + k.sum() ** n * both for n in range(3)
    )
    run = 2 * (second / f - (first / f) ** 2)
    model = fit_fields(with_noise(run[None], noise), dt=0.125, spacing=0.25)
    assert model.n_laws_ in (3, 4)
    assert_close(model.formulas_[2].function, u**3 - u_x**2 / 2, 0.02)
    for law in model.formulas_[3:]:
        assert_close(law.function, u**4 - 2 * u * u_x**2 + u_xx**2 / 5, 0.05)


def test_a_wave_that_only_travels_shows_no_law():
    model = fit_fields([[np.roll(smooth((64,), 0), step) for step in range(40)]])
    assert model.n_laws_ == 0 and "only travels" in " ".join(model.summary().split())


@pytest.mark.parametrize("seed", range(20))
def test_smooth_random_fields_have_no_law(seed):
    width, n_runs = (0.4, 0.8, 1.6)[seed % 3], (1, 2, 6, 1)[seed % 4]
    assert (
        fit_fields([smooth((80, 64), 99 * seed + k, 1, width) for k in range(n_runs)]).n_laws_ == 0
    )


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("every", [2, 3])
def test_an_undeclared_wave_is_told_of_grid_columns(runs, model, every):
    text = fit(runs[0, :, ::every], degree=1).summary()
    assert "grid_columns" in text and len(text.splitlines()) < 40
    assert "grid_columns" not in model.summary()
    with pytest.raises(
        ValueError, match=r"limit is 200\. If they are a field on a grid, give grid_col"
    ):
        fit(np.ones((10, 300)))


POINTS = [f"u{k}" for k in range(16)]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"grid_columns": POINTS}, "takes a dict"),
        ({"grid_columns": {"u": [POINTS[:9], POINTS[9:]]}}, "ragged"),
        ({"grid_columns": {"u": np.reshape(POINTS, (4, 4))}}, "at least 8 points"),
        ({"grid_columns": {"u": POINTS[:-1]}}, "column 'u15' has no role"),
        ({"grid_columns": {"u": [*POINTS, "u3"]}}, "column 'u3' more than once"),
        ({"grid_columns": {"u": [*POINTS, "t"]}}, "column 't' is given two roles"),
        ({"grid_columns": {"u": [*POINTS, "u61"]}}, "'u61', which is not among"),
        ({"grid_columns": {"u": POINTS[:8], "v": POINTS[7:]}}, "share one grid"),
        ({"spacing": [1, 2]}, "spacing must be"),
        ({"spacing": 0}, "spacing must be"),
        ({"box": 3}, "Give one kind"),
        ({"method": "penalty"}, "take no such method"),
        ({"terms": [u * sympy.Symbol("w_x")]}, "may hold"),
    ],
)
def test_a_wrong_declaration_is_named(options, message):
    table = pd.DataFrame(smooth((20, 16), 0), columns=POINTS).assign(t=range(20))
    with pytest.raises(ValueError, match=message):
        ConservationLawDiscoverer(
            **{"time_column": "t", "grid_columns": {"u": POINTS}} | options
        ).fit(table)


def test_too_many_values_are_refused():
    with pytest.raises(ValueError, match="limit is 100000"):
        fit(np.zeros((8, 100_001)), grid_columns={"u": range(100_001)})


@pytest.mark.parametrize("noise", [0, 0.001, 0.01])
@pytest.mark.parametrize("seed", [11, 12])
def test_laws_that_leak_slightly_are_not_mixed_into_a_steady_one(seed, noise):
    model = fit_fields(with_noise([kdv(seed, viscosity=0.004, n=192)], noise))
    assert densities(model) == [u]


def test_the_equation_refutes_what_one_run_of_viscous_water_keeps():
    def rate(w):
        return [-slope(w[0] * w[1]), -slope(w[1] ** 2 / 2 + 2.3 * w[0]) + 0.02 * slope(w[1], 2)]

    start = np.array([1 + smooth((64,), 0, 0.15, 0.5), smooth((64,), 9, 0.2, 0.5)])
    assert set(densities(fit_fields([evolved(rate, start)], ["u", "v"]))) == {u, v}


def test_one_brief_run_shows_its_energy_but_counts_only_its_mass():
    def rate(w):
        return -1.3 * slope(w**2) - 0.37 * slope(w, 3)

    model = fit_fields([evolved(rate, smooth((96,), 3, 0.4), 1.0)], dt=1 / 60)
    assert densities(model) == [u] and model.candidates_["constraint"][:3].all()
    assert_close(model.candidates_["formula"][2].function, u**3 - 0.37 * 3 / 2.6 * u_x**2)


@pytest.mark.parametrize("seed", [0, 1])
def test_one_noisy_run_shows_the_first_laws(seed):
    assert densities(fit_fields(with_noise([kdv(seed)], 0.01)))[:2] == [u, u**2]


def test_swings_are_counted_within_runs():
    t, run = np.linspace(0, 1, 50), np.repeat([0, 1], 50)
    assert count_swings(np.append(t - 0.5, np.cos(3 * np.pi * t)), run) == 1 + 3

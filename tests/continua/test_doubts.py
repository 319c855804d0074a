"""Simulations of fields and atoms under noise, under unknown forces and away from the data."""

import numpy as np
import pandas as pd
import pytest
import sympy
from media import LENGTH, evolved, fit_atoms, fit_fields, kdv, slope, smooth, wave_numbers

from skconserve import ConservationLawDiscoverer, ExtrapolationWarning

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

u, v, u_x, u_xx, u_xxx = sympy.symbols("u v u_x u_xx u_xxx")


def share(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def noisy(rows, level, seed=0):
    return rows + level * rows.std() * np.random.default_rng(seed).normal(size=rows.shape)


def assert_side(side, exact, rtol):
    found, exact = (sympy.expand(e).as_coefficients_dict() for e in (side, exact))
    assert found.keys() == exact.keys()
    for term, value in exact.items():
        assert float(found[term]) == pytest.approx(float(value), rel=rtol)


@pytest.mark.parametrize("seed", range(3))
def test_no_term_is_taken_up_to_cancel_the_noise_of_another(seed):
    def rate(w):
        return w[1], 0.9 * slope(w[0], 2, length=6) - 1.2 * w[0] - 0.8 * w[0] ** 3

    start = np.array([smooth((48,), seed + k, 0.7, 2.5, length=6) for k in (0, 50)])
    rows = evolved(rate, start, 8, 161)
    model = fit_fields([noisy(rows, 0.01, seed)], ["u", "v"], dt=0.05, spacing=1 / 8, degree=2)
    assert_side(model.equations_[1], 0.9 * u_xx - 1.2 * u - 0.8 * u**3, 0.06)
    assert share(model.simulate(rows[0].ravel(), [0, 1])[1], rows[20].ravel()) < 0.05


def test_noise_does_not_shrink_the_coefficient_of_a_high_derivative():
    model = fit_fields([noisy(kdv(1), 0.03)], degree=1)
    assert_side(model.equations_[0], -2.6 * u * u_x - 0.37 * u_xxx, 0.02)


DT = 0.05
U = [f"u{k}" for k in range(32)]


def fit_heated(noise, diffusivities):
    """Return a model of ``u_t = c u_xx + f``, and the first rows of a run."""

    def run(seed, c):
        t, (k,) = DT * np.arange(60), wave_numbers((32,))
        modes = np.fft.fft(smooth((32,), seed)) * np.exp(np.outer(t, -c * k**2))
        rows = np.fft.ifft(modes).real + np.sin(2 * t + seed)[:, None] / 2
        return pd.DataFrame(noisy(rows, noise, seed), columns=U).assign(c=c, f=np.cos(2 * t + seed))

    runs = [run(seed, c) for seed, c in enumerate(diffusivities)]
    roles = {"parameter_columns": ["c"], "input_columns": ["f"], "grid_columns": {"u": U}}
    model = ConservationLawDiscoverer(dt=DT, spacing=LENGTH / 32, degree=1, random_state=0, **roles)
    return model.fit(runs), runs[0].head(4)


@pytest.fixture(scope="module")
def heated():
    return fit_heated(0.001, np.linspace(0.2, 0.6, 5))


def test_an_exact_equation_reaches_far_but_not_along_a_parameter_that_never_varied():
    model, rows = fit_heated(0, np.linspace(0.2, 0.6, 5))
    model.vector_field(rows.assign(c=4, f=9))
    model, rows = fit_heated(0, [0.4] * 5)
    with pytest.warns(ExtrapolationWarning, match="'c' was seen between 0.4 and 0.4"):
        model.vector_field(rows.assign(c=0.5))


@pytest.mark.parametrize("name", ["c", "f"])
def test_rates_at_settings_outside_the_data_are_warned_of(heated, name):
    model, rows = heated
    model.vector_field(rows)
    with pytest.warns(ExtrapolationWarning, match=f"in 1 of 4 rows.* row 2, .* '{name}' was seen"):
        model.vector_field(rows.assign(**{name: [0.3, 0.3, 30, 0.3]}))


def test_a_simulation_at_settings_outside_the_data_is_warned_of(heated):
    model, rows = heated
    start, t, inputs = rows[U].iloc[0], DT * np.arange(4), rows[["f"]]
    model.simulate(start, t, parameters=[0.65], inputs=inputs)
    with pytest.warns(ExtrapolationWarning, match="t = 0: 'c' was seen between 0.2 and 0.6"):
        model.simulate(start, t, parameters=[6], inputs=inputs)
    with pytest.warns(ExtrapolationWarning, match="t = 0.1: 'f' was seen"):
        model.simulate(start, t, parameters=[0.4], inputs=inputs.assign(f=[0, 1, 30, 60]))


BOX = 3.75
ATOMS = [f"{kind}{axis}{k}" for kind in ("", "v") for k in range(9) for axis in "xy"]


def gas(seed, push=0.0, friction=0.0):
    """Return 200 rows, 0.02 apart, of nine atoms whose potential is ``12 exp(-2.5 r**2)``."""

    def rate(y):
        gaps = y[0, :, None] - y[0]
        gaps -= BOX * np.round(gaps / BOX)
        squares = (gaps**2).sum(2)
        pull = np.einsum("ij,ijk->ik", 60 * np.exp(-2.5 * squares), gaps)
        return y[1], pull - friction * y[1] + [0, push]

    rng = np.random.default_rng(seed)
    x = 1.25 * np.indices((3, 3)).reshape(2, -1).T + rng.normal(0, 0.05, (9, 2))
    rows = evolved(rate, np.array([x, rng.normal(size=x.shape)]), 3.98, 200)
    return pd.DataFrame(rows.reshape(200, -1), columns=ATOMS)


def test_atoms_under_a_push_that_was_not_logged_are_warned_of():
    runs = [gas(seed, push=0.05) for seed in range(3)]
    model = fit_atoms(runs, dt=0.02, box=BOX)
    with pytest.warns(UserWarning, match="a force may be missing"):
        model.simulate(runs[0].iloc[0], [0, 0.1])
    with pytest.warns(UserWarning, match="a force may be missing"):
        model.vector_field(runs[0].head(2))


def test_a_kept_energy_that_leaks_has_its_friction_and_is_warned_of():
    runs, t = [gas(seed, friction=0.3) for seed in range(3)], 0.02 * np.arange(100)
    free, kept = (fit_atoms(runs, dt=0.02, box=BOX, **own) for own in ({}, {"n_laws": 1}))
    assert share(kept.vector_field(runs[0]), free.vector_field(runs[0])) < 1e-9
    assert share(free.simulate(runs[0].iloc[0], t)[-1], runs[0].iloc[99]) < 0.02
    with pytest.warns(ExtrapolationWarning, match="do not keep the laws"):
        kept.simulate(runs[0].iloc[0], t)


def test_atoms_in_one_place_are_said_to_be_at_the_distance_0():
    runs, r = [gas(seed) for seed in range(3)], sympy.Symbol("r")
    terms = [sympy.exp(-2.5 * r**2) + 1e-9 / r**6]
    model = fit_atoms(runs, dt=0.02, box=BOX, terms=terms, degree=0, n_laws=1)
    with pytest.warns(UserWarning, match="'r' = 0 is outside"):
        model.predict(0 * runs[0].head(1))


def test_a_potential_of_the_users_that_multiplies_a_field_offers_its_force():
    x, places = sympy.Symbol("x"), np.arange(48) / 2

    def rate(w):
        return w[1], slope(w[0], 2) - (1 + 0.6 * np.cos(np.pi * places / 12)) * w[0]

    starts = (np.array([smooth((48,), seed + k) for k in (0, 50)]) for seed in range(3))
    potential = sympy.cos(sympy.pi * x / 12)
    runs = [evolved(rate, start) for start in starts]
    model = fit_fields(runs, ["u", "v"], terms=[u**2 * potential], degree=2)
    found = model.vector_field(runs[0][:1].reshape(1, -1))
    assert share(found, np.ravel(rate(runs[0][0]))) < 1e-5

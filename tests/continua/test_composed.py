"""Equations of fields and atoms that read parameters and inputs, against the exact ones."""

import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import sympy
import torch
from media import LENGTH, evolved, slope, smooth
from scipy.integrate import solve_ivp

from skconserve import ConservationLawDiscoverer, ExtrapolationWarning, load, save
from skconserve.plotting import BalanceDisplay

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

N, DT = 32, 0.05
U, V = ([f"{name}{k}" for k in range(N)] for name in "uv")
u, v, u_x, u_xx, u_xxx, c, f = sympy.symbols("u v u_x u_xx u_xxx c f")


def share(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


def shaking(seed, pace):
    frequencies, phases = np.random.default_rng(seed).uniform([0.4, 0], [2.2, 6.3], (3, 2)).T
    frequencies = pace * frequencies
    return lambda t: np.sin(np.multiply.outer(t, frequencies) + phases).sum(-1) / 3


def driven(rate, start, names, seed, rows, hold=0, dt=DT):
    """Return a run of ``rate(states, f)``, in which f is smooth, or held for so many rows."""
    t, force = dt * np.arange(rows), shaking(seed, 30 if hold else 1)
    logged = force(t[np.arange(rows) // hold * hold] if hold else t)
    states = [np.ravel(start)]
    for first in range(0, rows - 1, hold or rows):
        own = t[first : first + (hold or rows) + 1]

        def rates(s, y, level=logged[first]):
            return rate(y, level if hold else force(s))

        run = solve_ivp(rates, own[[0, -1]], states[-1], "DOP853", own, rtol=1e-10, atol=1e-10)
        states += [*run.y.T[1:]]
    return pd.DataFrame(states, columns=names).assign(t=t, f=logged)


def fit_field(runs, grid, **roles):
    spacing = LENGTH / len(grid["u"])
    model = ConservationLawDiscoverer(
        time_column="t", grid_columns=grid, spacing=spacing, random_state=0, **roles
    )
    return model.fit(runs)


def assert_equations(model, expected, rtol=1e-6):
    for side, exact in zip(model.equations_, expected, strict=True):
        found, exact = (sympy.expand(e).as_coefficients_dict() for e in (side, exact))
        assert found.keys() == exact.keys()
        np.testing.assert_allclose(
            [float(found[term]) for term in exact], [*map(float, exact.values())], rtol=rtol
        )


def simulated(model, run, states, **more):
    inputs = run[["f"]] if "f" in run else None
    return model.simulate(run[states].iloc[0], run["t"], inputs=inputs, **more)


def assert_works_as_on_a_table(model, run, wrong, states, tmp_path, **more):
    """The laws hold on a fresh run and not on a `wrong` one, and storage changes no answer."""
    assert model.check(run)["holds"].all() and not model.check(wrong)["holds"].all()
    assert model.score(run) > max(model.score(wrong), 0)
    module = model.to_torch()
    values = module(torch.tensor(run[module.columns].to_numpy()))
    np.testing.assert_allclose(values, model.predict(run), rtol=1e-8, atol=1e-8)
    assert len(model.latex()) == model.n_laws_
    save(model, tmp_path / "model")
    head = run.head(3)
    path = simulated(model, head, states, **more)
    for other in (load(tmp_path / "model"), pickle.loads(pickle.dumps(model))):
        assert other.summary() == model.summary() and other.equations_ == model.equations_
        np.testing.assert_array_equal(other.vector_field(head), model.vector_field(head))
        np.testing.assert_array_equal(simulated(other, head, states, **more), path)


def test_a_field_with_a_parameter(tmp_path):
    names = [f"u{k}" for k in range(64)]

    def rate(w, depth):
        return -1.3 * slope(w**2) - 0.4 / depth * slope(w, 3)

    def run(seed, depth):
        rows = evolved(lambda w: rate(w, depth), smooth((64,), seed, 0.25, 0.5), 2, 41)
        return pd.DataFrame(rows, columns=names).assign(t=DT * np.arange(41), c=depth)

    runs = [run(seed, depth) for seed, depth in enumerate(np.linspace(0.6, 1.4, 6))]
    model, fresh = fit_field(runs, {"u": names}, parameter_columns=["c"]), run(9, 0.83)
    assert_equations(model, [-2.6 * u * u_x - 0.4 * u_xxx / c])
    assert "0.4*u_xxx/c" in model.summary()
    assert share(model.vector_field(fresh), rate(fresh[names].to_numpy(), 0.83)) < 1e-5
    path = simulated(model, fresh, names, parameters=[0.83])
    assert share(path, fresh[names]) < 1e-5
    laws = model.predict(pd.DataFrame(path, columns=names).assign(c=0.83))
    assert np.ptp(laws, axis=0).max() < 1e-10
    wrong = fresh.assign(c=1.3)
    assert_works_as_on_a_table(model, fresh, wrong, names, tmp_path, parameters=[0.83])


def string(y, force, tension=0.8):
    height, speed = np.split(y, 2, axis=-1)
    pull = tension * slope(height, 2) - 1.1 * height - 0.5 * height**3
    return np.concatenate([speed, pull - 0.13 * speed + 0.7 * force], axis=-1)


def shaken(seed, rows=200, hold=0, tension=0.8):
    start = [smooth((N,), seed, 0.4, 0.4), smooth((N,), seed + 50, 0.4, 0.4)]
    return driven(lambda y, push: string(y, push, tension), start, U + V, seed, rows, hold)


@pytest.mark.parametrize(
    ("hold", "timing", "origin"),
    [(0, "smooth", 0), (0, "smooth", 290), (6, "held", 0), (1, "held_before", 0)],
)
def test_a_shaken_and_damped_string(hold, timing, origin, tmp_path):
    def logged(run):
        return run.assign(f=origin + run.f.shift(int(timing == "held_before"), fill_value=0))

    runs, exact = [logged(shaken(seed, hold=hold)) for seed in range(3)], shaken(9, 40, hold)
    model, fresh = fit_field(runs, {"u": U, "v": V}, input_columns=["f"]), logged(exact)
    assert_equations(model, [v, 0.8 * u_xx - 1.1 * u - 0.5 * u**3 - 0.13 * v + 0.7 * (f - origin)])
    rates = string(exact[U + V].to_numpy(), exact[["f"]].to_numpy())
    assert share(model.vector_field(exact.assign(f=exact.f + origin)), rates) < 1e-8
    assert share(simulated(model, fresh, U + V), fresh[U + V]) < 1e-4
    assert share(simulated(model, fresh[::-1], U + V), fresh[U + V][::-1]) < 1e-4
    assert "balanced" in model.candidates_["verdict"] and "dv/dt" in model.summary()
    assert_works_as_on_a_table(model, fresh, fresh.assign(f=origin + 1.0), U + V, tmp_path)


def test_a_simulation_follows_the_balance_of_noisy_data():
    rng, runs = np.random.default_rng(0), [shaken(seed) for seed in range(3)]
    for run in runs:
        run[U + V] += 0.003 * rng.normal(size=(len(run), 2 * N))
    model, fresh = fit_field(runs, {"u": U, "v": V}, input_columns=["f"]), shaken(9, 40)
    path = simulated(model, fresh, U + V)
    assert share(path, fresh[U + V]) < 0.01

    def rates(t, y):
        row = pd.DataFrame([y], columns=U + V)
        return model.vector_field(row.assign(f=shaking(9, 1)(t)))[0]

    free = solve_ivp(rates, (0, fresh.t.max()), path[0], "DOP853", fresh.t, rtol=1e-8).y.T
    runs = [pd.DataFrame(rows, columns=U + V).assign(t=fresh.t, f=fresh.f) for rows in (path, free)]
    followed, unaided = model.check(runs)["drift"]
    assert followed < unaided / 10
    with warnings.catch_warnings():
        # An old Matplotlib calls pyparsing by former names.
        warnings.filterwarnings("ignore", ".* deprecated - use")
        warnings.filterwarnings("ignore", ".* is deprecated, use")
        assert BalanceDisplay.from_estimator(model, fresh).ax_.lines


def test_a_field_with_a_parameter_and_an_input(tmp_path):
    def run(seed, tension, rows=120):
        return shaken(seed, rows, tension=tension).assign(c=tension)

    runs = [run(seed, tension) for seed, tension in enumerate(np.linspace(0.5, 1.5, 6))]
    model = fit_field(runs, {"u": U, "v": V}, parameter_columns=["c"], input_columns=["f"])
    assert_equations(model, [v, c * u_xx - 1.1 * u - 0.5 * u**3 - 0.13 * v + 0.7 * f])
    fresh = run(9, 1.23, 40)
    rates = string(fresh[U + V].to_numpy(), fresh[["f"]].to_numpy(), 1.23)
    assert share(model.vector_field(fresh), rates) < 1e-8
    assert share(simulated(model, fresh, U + V, parameters=[1.23]), fresh[U + V]) < 1e-5
    wrong = fresh.assign(c=0.5)
    assert_works_as_on_a_table(model, fresh, wrong, U + V, tmp_path, parameters=[1.23])


def test_an_input_that_multiplies_a_field_beside_one_that_is_redundant():
    def rate(w, gain):
        return 0.3 * slope(w, 2) - 0.5 * slope(w) + 0.6 * gain * w

    def run(seed, rows=100):
        table = driven(rate, smooth((N,), seed), U, seed, rows)
        return table.assign(g=2.0)

    with pytest.warns(UserWarning, match="gain of 'g' cannot be told"):
        model = fit_field([*map(run, range(3))], {"u": U}, input_columns=["f", "g"])
    assert_equations(model, [0.3 * u_xx - 0.5 * u_x + 0.6 * f * u])
    fresh = run(9, 30)
    with pytest.warns(ExtrapolationWarning, match="values given for it have no effect"):
        path = model.simulate(fresh[U].iloc[0], fresh["t"], inputs=fresh[["f", "g"]].assign(g=9))
    assert share(path, fresh[U]) < 1e-5


def test_a_density_of_the_users_with_a_parameter_offers_its_derivative():
    def run(seed, number):
        def rate(w):
            return w[1], slope(w[0], 2) - number * np.sin(number * w[0])

        start = np.array([smooth((N,), seed, 1.0, 0.4), smooth((N,), seed + 50, 0.4, 0.4)])
        rows = evolved(rate, start, 3).reshape(61, -1)
        return pd.DataFrame(rows, columns=U + V).assign(t=DT * np.arange(61), c=number)

    runs = [run(seed, number) for seed, number in enumerate(np.linspace(0.7, 1.3, 6))]
    terms = [v**2, u_x**2, sympy.cos(c * u)]
    model = fit_field(runs, {"u": U, "v": V}, parameter_columns=["c"], terms=terms, degree=0)
    assert sympy.expand(2 * model.formulas_[0].function) == v**2 + u_x**2 - 2 * sympy.cos(c * u)
    assert_equations(model, [v, u_xx - c * sympy.sin(c * u)])
    fresh = run(9, 1.1).head(20)
    assert share(simulated(model, fresh, U + V, parameters=[1.1]), fresh[U + V]) < 1e-4


def test_a_density_outside_its_domain_is_named_by_its_variable():
    rows = evolved(lambda w: -0.7 * slope(w), 2 + smooth((N,), 0, 0.3))
    table = pd.DataFrame(rows, columns=U).assign(t=np.arange(61) / 15)
    model = fit_field([table], {"u": U}, terms=[sympy.log(u)], degree=0, n_laws=1)
    with pytest.warns(UserWarning, match="row 0: 'u' = -0.25 is outside"):
        assert np.isnan(model.predict(table.head(1).assign(u7=-0.25))).all()


SIDE, BOX = 3, 3.75
ATOMS = [f"{kind}{axis}{k}" for kind in ("", "v") for k in range(SIDE**2) for axis in "xy"]
SPEEDS = ATOMS[len(ATOMS) // 2 :]


def gas(y, push=0.0, friction=0.0, strength=1.0):
    """Return the rates of atoms in a plane whose potential is ``20 strength exp(-3 r**2)``."""
    x, speed = y.reshape(2, -1, 2)
    gaps = x[:, None] - x
    gaps -= BOX * np.round(gaps / BOX)
    pull = np.einsum("ij,ijk->ik", 120 * strength * np.exp(-3 * (gaps**2).sum(2)), gaps)
    return np.append(speed, pull - friction * speed + [push, 0])


def atoms(rate, seed, rows=200):
    rng = np.random.default_rng(seed)
    x = 1.25 * np.indices((SIDE, SIDE)).reshape(2, -1).T + rng.normal(0, 0.05, (SIDE**2, 2))
    speed = rng.normal(size=x.shape) * rng.uniform(0.9, 1.3)
    return driven(rate, [x, speed - speed.mean(0)], ATOMS, seed, rows, dt=0.02)


def fit_gas(runs, **roles):
    return ConservationLawDiscoverer(time_column="t", box=BOX, random_state=0, **roles).fit(runs)


def assert_follows(model, run, rate, **more):
    pushes = run["f"] if "f" in run else np.zeros(len(run))
    rates = [*map(rate, run[ATOMS].to_numpy(), pushes)]
    assert share(model.vector_field(run), rates) < 3e-3
    path = simulated(model, run.head(25), ATOMS, **more)
    assert share(path[:, -len(SPEEDS) :], run[SPEEDS].head(25)) < 5e-3


def test_atoms_with_friction_slow_down(tmp_path):
    def rate(y, _):
        return gas(y, friction=0.25)

    *runs, fresh = (atoms(rate, seed).drop(columns="f") for seed in range(4))
    model = fit_gas(runs)
    assert_follows(model, fresh, rate)
    save(model, tmp_path / "model")
    assert_follows(load(tmp_path / "model"), fresh, rate)


@pytest.mark.parametrize(
    "rate",
    [lambda y, push: gas(y, 0.8 * push, 0.2), lambda y, gain: gas(y, 0, 0.1 - 0.5 * gain)],
    ids=["pushed", "heated"],
)
def test_driven_atoms(rate, tmp_path):
    *runs, fresh = (atoms(rate, seed) for seed in range(4))
    model = fit_gas(runs, input_columns=["f"])
    assert_follows(model, fresh, rate)
    assert_works_as_on_a_table(model, fresh, fresh.assign(f=fresh.f + 1), ATOMS, tmp_path)


def test_atoms_with_a_parameter(tmp_path):
    def run(seed, strength):
        table = atoms(lambda y, _: gas(y, strength=strength), seed, 120)
        return table.drop(columns="f").assign(c=strength)

    runs = [run(seed, strength) for seed, strength in enumerate(np.linspace(0.6, 1.5, 6))]
    model, fresh = fit_gas(runs, parameter_columns=["c"]), run(9, 1.1)
    assert_follows(model, fresh, lambda y, _: gas(y, strength=1.1), parameters=[1.1])
    wrong = fresh.assign(c=0.6)
    assert_works_as_on_a_table(model, fresh, wrong, ATOMS, tmp_path, parameters=[1.1])


def test_a_rate_that_is_no_push_and_no_friction_scales_all_velocities():
    runs = [atoms(lambda y, _: gas(y), seed).drop(columns="f") for seed in range(3)]
    closed = fit_gas(runs)._result.model.dynamics
    decaying = replace(closed, power=closed.energy.mix(np.array([[-0.3]])))
    x = runs[0][ATOMS].to_numpy()[::50]
    energy, gradient = closed.energy.evaluate(closed.scaling.standardise(x))
    extra = decaying.rates(x) - closed.rates(x)
    power = np.sum(gradient[:, 0] / closed.scaling.scale * extra, axis=1)
    np.testing.assert_allclose(power, -0.3 * energy[:, 0], rtol=1e-9)
    assert np.ptp((extra / x)[:, -len(SPEEDS) :], axis=1).max() < 1e-9


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(("stride", "noise"), [(4, 0), (8, 0), (12, 0), (16, 0), (1, 0.01)])
def test_rough_rows_do_not_balance_a_part_of_the_energy(stride, noise):
    runs = [shaken(seed)[::stride].copy() for seed in range(6, 9)]
    for seed, run in enumerate(runs):
        run[U + V] += noise * 0.4 * np.random.default_rng(seed).normal(size=(len(run), 2 * N))
    model = fit_field(runs, {"u": U, "v": V}, input_columns=["f"])
    energies = [law.function for law in model.formulas_ if law.function.coeff(v, 2)]
    assert all(energy.has(u_x) for energy in energies)
    assert energies or stride > 8


def noisy_string(seed, tension=0.8, friction=0.0):
    def rate(y, _):
        w, speed = y[:N], y[N:]
        return np.concatenate([speed, tension * slope(w, 2) - 1.1 * w - w**3 - friction * speed])

    start = [smooth((N,), seed, 0.4, 0.4), smooth((N,), seed + 50, 0.4, 0.4)]
    run = driven(rate, start, U + V, seed, 160).drop(columns="f")
    run[U + V] += 4e-4 * np.random.default_rng(seed).normal(size=(len(run), 2 * N))
    return run


@pytest.mark.parametrize("first", [0, 5, 10])
def test_noise_gives_an_energy_no_factor_of_the_parameter(first):
    tensions = np.random.default_rng(first).uniform(0.5, 1.6, 5)
    runs = [
        noisy_string(first + k, tension).assign(c=tension) for k, tension in enumerate(tensions)
    ]
    model = fit_field(runs, {"u": U, "v": V}, parameter_columns=["c"])
    rows = pd.concat([run.head(1).assign(c=0.3 + k / 2) for k, run in enumerate(runs)])
    w, speed, tension = rows[U].to_numpy(), rows[V].to_numpy(), rows[["c"]].to_numpy()
    energy = np.sum(speed**2 + tension * slope(w) ** 2 + 1.1 * w**2 + w**4 / 2, axis=1)
    ratios = model.predict(rows)[:, 1] / energy
    # All of it may be divided by the parameter.
    assert min(np.ptp(r) / np.abs(r).mean() for r in (ratios, ratios * tension[:, 0])) < 0.02


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("first", [0, 4, 8])
def test_a_damped_string_gives_the_rate_of_its_energy(first):
    runs = [noisy_string(first + k, friction=0.12) for k in range(4)]
    model = fit_field(runs, {"u": U, "v": V})
    losses = zip(
        model.rates_["candidate"], model.rates_["term"], model.rates_["value"], strict=True
    )
    by_density = {term.function: (k, value) for k, term, value in losses}
    k, value = by_density[v**2]
    energy = model.candidates_["formula"][k].function
    assert energy.has(u_x) and value / energy.coeff(v, 2) == pytest.approx(-0.24, rel=0.01)
